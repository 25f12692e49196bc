"""rbstfs manifest, checked by the programs that are to read it."""

import hashlib
import json
import os
import pty
import re
import stat
import tarfile

import pytest

from examining import HOSTILE_NAMES, document, flip, forged, noise, pages_of
from harness import CHEAP_KDF, CHUNK, MIB, TINY, Image, run

ODD_NAMES = [*HOSTILE_NAMES, b"-", b" lead", b"trail ", b"end\r", b"#hash", b"*[a]?", b"a=b", b"\\"]
FORMS = [(), ("--mtree",), ("--json",)]


def fill(root):
    (root / "odd").mkdir()
    for number, name in enumerate(ODD_NAMES):
        (root / "odd" / os.fsdecode(name)).write_bytes(noise(number, 10 + number))
    (root / "-").write_text("not standard input")
    (root / "empty").touch()
    (root / "large").write_bytes(noise(1, 40 * CHUNK + 5))
    (root / "zero-tail").write_bytes(noise(2, 300) + bytes(2 * CHUNK))
    with open(root / "sparse", "wb") as file:
        file.seek(5 * MIB + 3)
        file.write(b"middle")
        file.truncate(9 * MIB)
    (root / "many").mkdir()
    for number in range(300):
        (root / "many" / str(number)).write_bytes(noise(number, 200))
    os.link(root / "large", root / "many" / "linked")
    os.link(root / "zero-tail", root / "odd" / "linked")
    os.symlink("with space/" + "long" * 100, root / "symlink")
    os.mkfifo(root / "fifo", 0o640)
    os.utime(root / "large", ns=(0, 1_500_000_000_000_000_007))


@pytest.fixture(scope="module")
def image(module_lab):
    return module_lab.build(fill, times="explicit")


def survey(root):
    """Each path in a mount, with its status and, for a file, its digest."""
    return {
        "/" + str(path.relative_to(root)): (
            path.lstat(),
            hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None,
        )
        for path in root.rglob("*")
    }


def unspell(name):
    spelled = re.compile(rb"\\(\\|x(..))")
    return os.fsdecode(
        spelled.sub(lambda m: bytes.fromhex(m[2].decode()) if m[2] else b"\\", name.encode())
    )


def test_sha256sum_checks_every_file_on_a_mount(image):
    sums = image.run("manifest", text=False).stdout
    check = ("sha256sum", "--check", "--strict", "--quiet")
    with image.copy().mounted() as root:
        run(*check, input=sums, cwd=root, text=False)
        assert sums.count(b"\n") == sum(bool(digest) for _, digest in survey(root).values())
        (root / "odd" / "end\r").write_text("changed")
        failed = run(*check, input=sums, cwd=root, text=False, status=1).stdout
        assert failed.count(b"FAILED") == 1


def test_json_has_every_path_in_order(image):
    manifest = document(image, "manifest")
    assert manifest["complete"]
    top, *entries = manifest["entries"]
    assert (top["path"], top["type"]) == ("/", "directory")
    with image.mounted("ro") as root:
        expected = survey(root)
    paths = [unspell(entry["path"]) for entry in entries]
    assert paths == sorted(expected, key=lambda path: os.fsencode(path).split(b"/"))
    for path, entry in zip(paths, entries):
        status, digest = expected[path]
        assert entry.get("sha256") == digest
        assert (entry["permissions"], entry["links"], entry["uid"]) == (
            stat.S_IMODE(status.st_mode), status.st_nlink, status.st_uid)
    listed = {entry.pop("name"): entry for entry in document(image, "ls")["entries"]}
    for entry in entries:
        if entry["path"][1:] in listed:
            assert entry.items() >= listed[entry["path"][1:]].items()


def test_libarchive_reads_the_mtree_form(image, lab):
    spec, archive = lab.name("spec"), lab.name("archive")
    spec.write_text(image.run("manifest", "--mtree").stdout)
    with image.mounted("ro") as root:
        expected = survey(root)
        run("bsdtar", "--format=gnutar", "-cf", archive, f"@{spec}", cwd=root)
    digests = re.findall(r"sha256digest=(\w+)", spec.read_text())
    with tarfile.open(archive) as tar:
        _, *members = tar.getmembers()
        assert {member.name[1:] for member in members} == set(expected)
        for member in members:
            status, digest = expected[member.name[1:]]
            assert member.mode == stat.S_IMODE(status.st_mode)
            assert member.isfifo() == stat.S_ISFIFO(status.st_mode)
            assert not digest or digests.pop(0) == digest
        assert tar.getmember("./symlink").linkname == "with space/" + "long" * 100
    assert re.search(r"^\./large .* nlink=2 time=1500000000\.000000007 ", spec.read_text(), re.M)


def test_it_is_the_same_under_any_key_and_geometry(image, lab):
    other = Image(lab, lab.name("other"))
    other.run("init", "--size", "24M", "--times", "explicit", "--geometry", TINY, *CHEAP_KDF)
    with other.mounted() as root:
        (root / "gone").write_text("history")
        fill(root)
        (root / "gone").unlink()
    for form in FORMS:
        assert other.run("manifest", *form).stdout == image.run("manifest", *form).stdout


def test_damage_is_named_and_the_rest_is_listed(image):
    whole = image.run("manifest").stdout.splitlines()
    damaged = image.copy()
    flip(damaged, pages_of(document(image, "inspect", "large")["entry"]["objects"][-1])[0])
    block = document(image, "inspect", "many")["entry"]["tree"]["blocks"][-1]
    flip(damaged, pages_of(block)[0])

    done = damaged.run("manifest", status=1)
    lost = {"./large", "./many/linked", *(f"./many/{name}" for name in block["names"])}
    lines = done.stdout.splitlines()
    assert [line for line in lines if not line.startswith("# incomplete: /")] == [
        line for line in whole if line[66:] not in lost
    ]
    for said in done.stderr, done.stdout, damaged.run("manifest", "--mtree", status=1).stdout:
        assert ": /large: some of this file's data" in said and ": /many: a block" in said
    manifest = document(damaged, "manifest", status=1)
    assert not manifest["complete"]
    assert {"path": "/large", "problem": "data-unreadable"} in manifest["entries"]
    assert {"path": "/many", "problem": "entries-unreadable"} in manifest["entries"]


@pytest.mark.parametrize("forgery, problem", [
    ("directory-bomb", "over-capacity"),
    ("slash-in-name", "entry-malformed"),
    ("sections-swapped", "tree-order"),
])
def test_a_forged_image_gives_a_whole_document(lab, forgery, problem):
    done = forged(lab, forgery).run("manifest", "--json", status=1)
    assert problem in {entry.get("problem") for entry in json.loads(done.stdout)["entries"]}


def test_names_cannot_control_a_terminal(lab):
    image = lab.build(lambda root: (root / "a\x1b[2J").touch())
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as screen, open(theirs, "wb") as terminal:
        image.run("manifest", stdout=terminal)
        shown = screen.readline()
    assert shown.endswith(b"  ./a\\x1b[2J\r\n")


def test_refusals(image):
    assert "not both" in image.run("manifest", "--json", "--mtree", status=2).stderr
    with open("/dev/full", "w") as full:
        assert "No space left" in image.run("manifest", stdout=full, status=2).stderr
