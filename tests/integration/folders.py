"""Folders to pack, and images packed from them, for the tests of the verbs that need no mount."""

import os
import shutil
import sys

from harness import CHUNK, PAGE, RBSTFS, SOURCE, differing_pages, run

GOLDEN = SOURCE / "tests/golden"
NOBODY = 65534


def sample(lab, scale="small"):
    """A new folder with one of everything."""
    folder = lab.directory("folder")
    run(sys.executable, GOLDEN / "contents.py", folder, scale)
    return folder


def folder_of(lab, files):
    folder = lab.directory("folder")
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def folder_of_pairs(lab, pairs, files={}):
    """As folder_of, with so many empty files that have two names each."""
    folder = folder_of(lab, files)
    for number in range(pairs):
        os.mknod(folder / f"a{number:04}")
        os.link(folder / f"a{number:04}", folder / f"b{number:04}")
    return folder


def packed(lab, folder, **settings):
    image = lab.image(**settings)
    image.run("pack", folder)
    return image


def unpacked(image):
    folder = image.lab.name("unpacked")
    image.run("unpack", folder)
    return folder


def refused(image, verb, *arguments, saying, status=2):
    """Runs a verb that must fail with one line, and leave the image as it was."""
    before = image.path.read_bytes()
    done = image.run(verb, *arguments, status=status)
    assert saying in done.stderr and done.stderr.count("\n") == 1, done.stderr
    assert image.path.read_bytes() == before
    return done


def as_nobody(image, verb, *arguments, **options):
    """Runs a verb without root, from copies of the program and passphrase that anyone can read."""
    program = shutil.copy(RBSTFS, image.lab.name("rbstfs"))
    os.chown(image, NOBODY, NOBODY)
    return run(program, verb, image, *arguments, input=image.lab.passfile.read_text(),
               user=NOBODY, group=NOBODY, extra_groups=[], **options)


def flip(path, page):
    with open(path, "r+b") as file:
        file.seek(page * PAGE)
        byte = file.read(1)[0]
        file.seek(page * PAGE)
        file.write(bytes([byte ^ 1]))


def with_damaged_file(lab, files, victim):
    """An image of these files, in which one page of the victim's data, a whole chunk, is wrong."""
    image = packed(lab, folder_of(lab, files))
    without = packed(lab, folder_of(lab, {**files, victim: b""}))
    pages = differing_pages(image, without)
    span = CHUNK // PAGE
    start = next(page for page in pages if set(range(page, page + span)) <= set(pages))
    flip(image, start + span // 2)
    return image
