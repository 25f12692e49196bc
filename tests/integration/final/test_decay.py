"""Finding and mending decay in a final image with no key. tests/parity tries every stretch."""

import json
import os
import random

import pytest

from examining import document, flip, write_page
from finals import PINNED, made_final, overwrite, pinned, plain_volume
from folders import refused
from harness import CHEAP_KDF, MIB, PAGE, assert_same_bytes, rbstfs, scaled
from layer import Layer

SIZE = 3 * MIB
STRETCH = SIZE * 4 // 100


def keyless(image, status):
    return json.loads(rbstfs("verify", image, "--no-key", "--json", status=status).stdout)


def runs_of(report):
    return [(found["kind"], found["page"], found["pages"]) for found in report["problems"]]


def assert_mended(image):
    report = keyless(image, 1)
    assert report["verdict"] == "damaged" and report["mendable_pages"] == report["wrong_pages"] > 0
    done = rbstfs("repair", image, "--no-key")
    assert f"rewrote {report['wrong_pages']} page" in done.stdout and "intact" in done.stdout
    assert_same_bytes(image, PINNED)


def test_a_sound_image_is_intact_and_is_not_written(lab):
    image = pinned(lab)
    assert keyless(image, 0)["verdict"] == "intact"
    os.utime(image, (0, 0))
    assert rbstfs("repair", image, "--no-key").stdout.startswith("intact")
    assert image.path.stat().st_mtime == 0


@pytest.mark.parametrize("start", [0, 1_000_001, SIZE - 2 * STRETCH + 40_000, SIZE - STRETCH])
def test_a_zeroed_stretch_is_mended(lab, start):
    image = pinned(lab)
    overwrite(image, start, bytes(STRETCH))
    assert_mended(image)


def test_a_stretch_is_reported_as_one(lab):
    image = pinned(lab)
    write_page(image, 100, bytes(20 * PAGE))
    assert runs_of(keyless(image, 1)) == [("page-decayed", 100, 20)]
    assert "'rbstfs repair --no-key'" in image.run("verify", status=1).stdout


@pytest.mark.parametrize("also_header", [False, True])
def test_a_cut_end_is_mended(lab, also_header):
    image = pinned(lab)
    os.truncate(image, SIZE - STRETCH)
    assert "repair --no-key" in image.run("ls", status=2).stderr
    if also_header:
        write_page(image, 0)
    assert "cut short" in rbstfs("verify", image, "--no-key", status=1).stderr
    assert_mended(image)


def test_a_bad_sector_is_rewritten(lab):
    image = pinned(lab)
    write_page(image, 50)
    with Layer(image) as layer:
        layer.spoil(50)
        assert ("page-unreadable", 50, 1) in runs_of(keyless(layer.image, 2))
        rbstfs("repair", layer.image, "--no-key")
    assert_same_bytes(image, PINNED)


def test_past_the_parity_it_says_so_and_mends_the_rest(lab):
    image, beyond = pinned(lab), pinned(lab)
    for page in range(30, 30 + 13 * 3, 3):
        flip(image, page)
        flip(beyond, page)
    write_page(image, 31, bytes(2 * PAGE))
    text = rbstfs("repair", image, "--no-key", status=1).stdout
    assert "rewrote 2 pages" in text and "parity cannot mend 13 pages" in text
    assert_same_bytes(image, beyond)


def test_what_has_no_parity_is_refused(lab):
    cut, volume, other = pinned(lab), lab.image(), lab.image()
    os.truncate(cut, SIZE // 2)
    other.path.write_bytes(random.Random(0).randbytes(MIB + 1))
    for image, saying in (cut, "past what parity"), (volume, "not a final"), (other, "not a final"):
        image.secret = ()
        for verb in "verify", "repair":
            refused(image, verb, "--no-key", saying=saying)
    refused(volume, "verify", "--no-key", "--strict", saying="--strict cannot go with --no-key")


def test_a_change_to_any_byte_is_caught(lab):
    """It tries the first and last byte of each region, and others at random."""
    image = pinned(lab)
    sound = image.path.read_bytes()
    edges = [(region["page"] + region["pages"] * last) * PAGE - last
             for region in document(image, "inspect")["regions"] for last in (0, 1)]
    for offset in edges + random.Random(0).sample(range(SIZE), scaled(4, 2000)):
        overwrite(image, offset, bytes([sound[offset] ^ 1]))
        assert [run[1:] for run in runs_of(keyless(image, 1))] == [(offset // PAGE, 1)]
        assert document(image, "verify", status=1)["verdict"] == "damaged"
        overwrite(image, offset, sound[offset:offset + 1])


@pytest.mark.parametrize("forgery, page", [("parity-wrong", 2 * 244), ("hashes-wrong", 2 * 254)])
def test_a_message_under_right_checksums_is_caught(lab, forgery, page):
    image = made_final(plain_volume(lab), forgery)
    for report in keyless(image, 1), document(image, "verify", status=1):
        assert (report["verdict"], runs_of(report)) == ("not-canonical", [(forgery, page, 1)])
    before = image.copy()
    rbstfs("repair", image, "--no-key", status=1)
    assert_same_bytes(image, before)


def test_a_recovery_key_does_not_turn_it_into_a_volume(lab):
    """At some sizes a volume has the same groups, and its journal where the parity is."""
    image = pinned(lab)
    write_page(image, 0)
    write_page(image, SIZE // PAGE - 1)
    assert "--no-key" in image.run("repair", status=2).stderr
    image.secret = ("--recovery-keyfile", PINNED.with_name("recovery-key"))
    before = image.copy()
    done = image.run("repair", "--new-passfile", lab.passfile, "--geometry", "journal=49",
                     *CHEAP_KDF, status=2)
    assert "it is a final image" in done.stderr
    assert_same_bytes(image, before)
    assert_mended(image)
