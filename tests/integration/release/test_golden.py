"""Formats 1 and 2 are fixed. If one of these fails, mend the code: the pins never change."""

import json
import struct

import pytest

from folders import GOLDEN, folder_of, sample, unpacked
from harness import PAGE, Image, needs_root
from trees import assert_same_tree, digest

PINS = {version: json.loads((GOLDEN / version / "pins.json").read_text())
        for version in ("v1", "v2")}

each_format = pytest.mark.parametrize("version", PINS)


def golden_image(lab, version, path):
    image = Image(lab, path)
    image.secret = ("--passfile", GOLDEN / version / "passphrase")
    return image


def committed(lab, version, name):
    return golden_image(lab, version, GOLDEN / version / name).copy()


@each_format
def test_the_image_verifies(lab, version):
    image, pin = committed(lab, version, "every-feature.img"), PINS[version]["every_feature"]
    assert digest(image) == pin["packed"]
    assert pin["root_digest"] in image.verify().stdout
    image.run("clone", lab.path / "clone")
    assert digest(lab.path / "clone") == pin["packed"]
    image.secret = ("--recovery-keyfile", GOLDEN / version / "recovery-key")
    image.run("resize", "--size", pin["other_size"])
    assert digest(image) == pin["resized"]


@needs_root
@each_format
def test_the_image_reads_whole(lab, version):
    image, expected = committed(lab, version, "every-feature.img"), sample(lab)
    assert_same_tree(unpacked(image), expected, times=True)
    with image.mounted() as root:
        assert_same_tree(root, expected, times=True)
    assert digest(image) == PINS[version]["every_feature"]["packed"]


@each_format
def test_the_crashed_image_recovers(lab, version):
    image = committed(lab, version, "crashed.img")
    assert "recover" in image.run("verify", status=1).stdout
    assert_same_tree(unpacked(image), folder_of(lab, {"kept": b"synced\n" * 1000}))
    image.run("repair")
    assert digest(image) == PINS[version]["recovered"]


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
@pytest.mark.parametrize("version, name", [
    (version, name) for version in PINS for name in PINS[version]["builds"]
])
def test_a_fixed_header_gives_fixed_bytes(lab, version, name):
    pin = PINS[version]["builds"][name]
    image = golden_image(lab, version, lab.name("image"))
    image.run("init", "--like", header_only(lab, bytes.fromhex(pin["header"])))
    assert digest(image) == pin["empty"]
    image.run("pack", sample(lab, pin["contents"]))
    assert digest(image) == pin["packed"]
    image.run("resize", "--size", pin["other_size"])
    assert digest(image) == pin["resized"]
