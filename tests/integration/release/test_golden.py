"""Format version 1 is fixed. If one of these fails, mend the code: the pins never change."""

import json
import struct

import pytest

from folders import GOLDEN, folder_of, sample, unpacked
from harness import PAGE, Image, needs_root
from trees import assert_same_tree, digest

VERSION_1 = GOLDEN / "v1"
PINS = json.loads((VERSION_1 / "pins.json").read_text())


def golden_image(lab, path):
    image = Image(lab, path)
    image.secret = ("--passfile", VERSION_1 / "passphrase")
    return image


def committed(lab, name):
    return golden_image(lab, VERSION_1 / name).copy()


def test_the_image_verifies(lab):
    image, pin = committed(lab, "every-feature.img"), PINS["every_feature"]
    assert digest(image) == pin["packed"]
    assert pin["root_digest"] in image.verify().stdout
    image.run("clone", lab.path / "clone")
    assert digest(lab.path / "clone") == pin["packed"]
    image.secret = ("--recovery-keyfile", VERSION_1 / "recovery-key")
    image.run("resize", "--size", pin["other_size"])
    assert digest(image) == pin["resized"]


@needs_root
def test_the_image_reads_whole(lab):
    image, expected = committed(lab, "every-feature.img"), sample(lab)
    assert_same_tree(unpacked(image), expected, times=True)
    with image.mounted() as root:
        assert_same_tree(root, expected, times=True)
    assert digest(image) == PINS["every_feature"]["packed"]


def test_the_crashed_image_recovers(lab):
    image = committed(lab, "crashed.img")
    assert "recover" in image.run("verify", status=1).stdout
    assert_same_tree(unpacked(image), folder_of(lab, {"kept": b"synced\n" * 1000}))
    image.run("repair")
    assert digest(image) == PINS["recovered"]


def header_only(lab, header):
    """A file of the right length with nothing in it but the two headers."""
    path = lab.name("header")
    pages, = struct.unpack_from("<Q", header, 16)
    with open(path, "wb") as file:
        for page in 0, pages - 1:
            file.seek(page * PAGE)
            file.write(header.ljust(PAGE, b"\0"))
    return path


@needs_root
@pytest.mark.parametrize("name", PINS["builds"])
def test_a_fixed_header_gives_fixed_bytes(lab, name):
    pin = PINS["builds"][name]
    image = golden_image(lab, lab.name("image"))
    image.run("init", "--like", header_only(lab, bytes.fromhex(pin["header"])))
    assert digest(image) == pin["empty"]
    image.run("pack", sample(lab, pin["contents"]))
    assert digest(image) == pin["packed"]
    image.run("resize", "--size", pin["other_size"])
    assert digest(image) == pin["resized"]
