"""examples/check_image.py on final images, on what a maker could choose, and at an offset."""

import dataclasses
import hashlib
import os
import random
import re
import stat

import pytest

from examining import document
from finals import PINS, made_final, pinned, plain_volume
from folders import GOLDEN
from harness import MIB, PAGE, Image, scaled
from keyholders import sharing
from examine.test_checker import assert_reproduced, check, flip, overwrite, unlock, write

# Importing test_checker puts examples/ on the path.
from checker.contents import Body, File
from checker.rebuild import Rebuilt


def notes_of(done):
    return [(kind, int(count))
            for kind, count in re.findall(r"^check_image.py: note: (\S+) \((\d+)\): ",
                                          done.stderr, re.MULTILINE)]


def agreed_notes(image, *options, status=0):
    """The notes by kind, once both implementations have given the same ones."""
    ours = notes_of(check(image, *options, status=status))
    theirs = document(image, "verify", *options, status=status)["notes"]
    assert ours == [(note["kind"], note["count"]) for note in theirs]
    return dict(ours)


@pytest.fixture(scope="module")
def plain(module_lab):
    return plain_volume(module_lab)


def test_reproduces_the_golden_image_and_has_no_note(lab):
    image = pinned(lab)
    assert PINS["root_digest"] in assert_reproduced(image)
    assert check(image).stderr == ""


def test_reproduces_a_handover_that_shares_open(lab, plain):
    image = Image(lab, lab.name("final"))
    done = plain.run("handover", image, "--split", "2/2", "--receipt", lab.name("receipt"))
    image.secret = sharing(lab, done.stdout.splitlines())
    assert_reproduced(image)
    assert agreed_notes(image) == {}


def test_names_a_changed_byte_in_each_kind_of_row(lab):
    image = pinned(lab)
    changes = [(238, 2, 7, "filler after the table tree"), (239, 0, 0, "hashes of stripe 0"),
               (240, 1, 4044, "hashes of stripe 1"), (241, 0, 0, "parity of stripe 0"),
               (252, 2, 4095, "parity of stripe 2"), (253, 2, 4052, "hashes of stripe 2"),
               (254, 0, 4095, "hashes of stripe 0"), (255, 0, 7, "filler after the table tree")]
    for row, stripe, offset, _ in changes:
        flip(image, (3 * row + stripe) * PAGE + offset)
    named = "".join(f"page {3 * row + stripe} differs: {region}\n"
                    for row, stripe, _, region in changes)
    assert f"overflow\n{named}not canonical" in check(image, status=1).stdout


def test_compares_every_page_of_a_final_image_once(plain):
    header, keys = unlock(made_final(plain))
    rebuilt = Rebuilt(header, keys, File(stat.S_IFDIR, 0, 0))
    assert sorted(page.number for page in rebuilt.pages()) == list(range(header.image_pages))


@pytest.mark.parametrize("seed", range(scaled(2, 300)))
def test_catches_a_changed_byte_anywhere(lab, seed):
    image = pinned(lab)
    flip(image, random.Random(seed).randrange(3 * MIB))
    check(image, status=1)


@pytest.mark.parametrize("forgery, line", [
    ("parity-wrong", f"page {2 * 244} differs: parity of stripe 0"),
    ("hashes-wrong", f"page {2 * 254} differs: hashes of stripe 0"),
])
def test_catches_a_message_under_right_checksums(plain, forgery, line):
    assert f"\n{line}\n" in check(made_final(plain, forgery), status=1).stdout


@pytest.mark.parametrize("stripes, rows, mebibytes, notes", [
    (2, 0, 0, {}), (3, 126, 0, {}), (3, 12, 0, {"size": 1}), (34, 1, 29, {}),
])
def test_rbstfs_accepts_a_final_image_that_the_checker_wrote(lab, plain, stripes, rows, mebibytes,
                                                             notes):
    """The large contents would just fit in 33 stripes, but 33 is not on the ladder."""
    header, keys = unlock(made_final(plain))
    header = dataclasses.replace(header, image_pages=256 * stripes, parity_rows=rows)
    body = Body.of(random.Random(0).randbytes(mebibytes * MIB))
    root = File(stat.S_IFDIR | 0o755, 0, 0,
                entries={b"f": File(stat.S_IFREG | 0o644, 0, 0, body=body)})
    image = Image(lab, lab.name("final"))
    image.path.touch()
    write(image, Rebuilt(header, keys, root))
    assert agreed_notes(image) == notes


@pytest.mark.parametrize("offset, value, status, message", [
    (8, 1, 2, "version 1, features 0x4"), (16, 767, 1, "page count cannot be 767"),
    (16, 256, 1, "page count cannot be 256"), (68, 127, 1, "parity rows cannot be 127"),
])
def test_rejects_a_final_header_with_a_fresh_checksum(lab, offset, value, status, message):
    image = pinned(lab)
    fields = bytearray(image.path.read_bytes()[:176])
    fields[offset:offset + 4] = value.to_bytes(4, "little")
    for page in (0, 767):
        overwrite(image, page * PAGE, fields + hashlib.sha256(fields).digest())
    assert message in check(image, status=status).stderr


@pytest.mark.parametrize("forgery", ["salt", "holders", "labels", "size"])
def test_notes_a_forged_header_as_rbstfs_does(plain, forgery):
    assert forgery in agreed_notes(made_final(plain, forgery))


def test_notes_one_of_everything_as_rbstfs_does(lab):
    image = Image(lab, GOLDEN / "holders/three-holders.img")
    image.secret = ("--recovery-keyfile", GOLDEN / "v1/recovery-key")
    assert list(agreed_notes(image)) == ["not-final", "salt", "holders", "labels", "layout",
                                         "times", "owners", "modes", "xattrs", "links"]


def test_notes_the_time_policy_as_rbstfs_does(lab):
    assert agreed_notes(lab.image(times="explicit"))["times"] == 0
    assert agreed_notes(made_final(plain_volume(lab, times="files"))) == {"layout": 1, "times": 4}


def test_notes_what_is_left_of_a_damaged_image(lab, plain):
    image = made_final(plain, "salt")
    for page in 1, 510:
        flip(image, page * PAGE)
    assert agreed_notes(image, status=1) == {"salt": 1}


def test_checks_an_image_at_an_offset(lab, plain):
    image, start = made_final(plain), 63 * 512
    bare, data = check(image).stdout, image.path.read_bytes()
    image.path.write_bytes(bytes(start) + data + pinned(lab).path.read_bytes())
    assert check(image, "--offset", start).stdout == bare
    assert agreed_notes(image, "--offset", start) == {"past-end": 1}
    for offset, message in (("1k", "not an rbstfs image"), ("1T", "not within the file"),
                            ("-1", "needs a size")):
        assert message in check(image, f"--offset={offset}", status=2).stderr

    flip(image, start + 20)
    assert "\npage 0 differs: header" in check(image, "--offset", start, status=1).stdout

    image.path.write_bytes(bytes(MIB) + data)
    assert agreed_notes(image, "--offset", "1M") == {}
    os.truncate(image, 3 * MIB - 1)
    check(image, "--offset", "1M", status=1)
