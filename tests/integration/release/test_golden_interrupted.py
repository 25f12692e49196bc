"""Images that release 1.1.0 left in the middle of rare work, as tests/golden/interrupted says."""

import json

import pytest

from folders import GOLDEN
from harness import Image
from trees import digest

FOLDER = GOLDEN / "interrupted"
PINS = json.loads((FOLDER / "pins.json").read_text())


def golden(lab, name):
    image = Image(lab, FOLDER / name)
    image.secret = ("--passfile", GOLDEN / "v1/passphrase")
    return image.copy()


def assert_whole(root, pin):
    expected = {"/".join("d" * depth): None for depth in range(1, pin["depth"] + 1)}
    for n in range(pin["files"]):
        expected[str(n)] = "".join(f"{n}.{line}\n" for line in range(500 + 397 * n % 2500))
    assert expected == {str(path.relative_to(root)): None if path.is_dir() else path.read_text()
                        for path in root.rglob("*")}


@pytest.mark.parametrize("name", PINS)
def test_it_is_read_whole_and_not_written(lab, name):
    image = golden(lab, name)
    image.run("verify", status=1)
    image.run("unpack", lab.path / "unpacked")
    assert_whole(lab.path / "unpacked", PINS[name])
    with image.mounted("ro") as root:
        assert_whole(root, PINS[name])
    assert digest(image) == digest(FOLDER / name)


@pytest.mark.parametrize("name", PINS)
def test_repair_makes_it_canonical(lab, name):
    image = golden(lab, name)
    image.run("repair")
    assert digest(image) == PINS[name]["canonical"]


@pytest.mark.parametrize("name", ["relocation.img", "exchange.img"])
def test_a_mount_recovers_it(lab, name):
    image = golden(lab, name)
    with image.mounted() as root:
        assert_whole(root, PINS[name])
    assert digest(image) == PINS[name]["canonical"]
