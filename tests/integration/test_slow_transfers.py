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


def test_unpack_has_many_reads_in_flight(lab, image):
    with Layer(image) as layer:
        layer.delay("read", 10)
        command = [RBSTFS, "unpack", layer.image, lab.path / "out", *image.secret]
        with subprocess.Popen(command) as process:
            wait_until(lambda: process.poll() is not None or any(lab.path.glob("out/0/*/file")),
                       "a file came")
            while layer.waiting("read") < 3:
                assert process.poll() is None, "it read one object at a time"
            layer.delay("read", 0)
    assert process.returncode == 0 and len(list(lab.path.glob("out/*/*/file"))) == FILES
