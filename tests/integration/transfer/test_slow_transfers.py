"""unpack and clone ask a slow disk for much at a time."""

import subprocess

import pytest

from folders import folder_of, packed
from harness import RBSTFS, assert_same_bytes, wait_until
from layer import Layer
from syscalls import noise

FILES = 300


@pytest.fixture(scope="module")
def image(module_lab):
    """Directories of one file each, so that nothing is gained by looking only at neighbours."""
    files = {f"{number % 5}/{number}/file": noise(4000, number) for number in range(FILES)}
    return packed(module_lab, folder_of(module_lab, files))


def test_clone_reads_many_objects_in_each_request(lab, image):
    with Layer(image) as layer:
        layer.image.run("clone", lab.path / "clone")
        assert layer.calls("read") < FILES // 2
    assert_same_bytes(lab.path / "clone", image)


def is_seen_to_read_much_at_once(image, out):
    seen = False
    with Layer(image) as layer:
        layer.delay("read", 10)
        with subprocess.Popen([RBSTFS, "unpack", layer.image, out, *image.secret]) as process:
            wait_until(lambda: process.poll() is not None or any(out.glob("0/*/file")), "a file")
            while not seen and process.poll() is None:
                seen = layer.waiting("read") >= 3
            layer.delay("read", 0)
    assert process.returncode == 0 and len(list(out.glob("*/*/file"))) == FILES
    return seen


def test_unpack_has_many_reads_in_flight(lab, image):
    assert any(is_seen_to_read_much_at_once(image, lab.name("out")) for _ in range(3))
