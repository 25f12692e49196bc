"""A signal in the middle of long work: the verb says what is left, and no part passes for whole."""

import itertools
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from harness import CHEAP_KDF, MIB, RBSTFS, Image, assert_same_bytes, wait_until
from syscalls import noise

SIZE = 96 * MIB
ATTEMPTS = 20


def interrupt(image, verb, *arguments, after, number=signal.SIGINT):
    """Signals a verb once it has written `after` bytes. Returns its stderr, or None if it won."""
    def written():
        return int(Path(f"/proc/{process.pid}/io").read_text().split("write_bytes:")[1].split()[0])

    command = ["env", "--default-signal", RBSTFS, verb, image, *arguments, *image.secret]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: process.poll() is not None or written() >= after, "work began")
        process.send_signal(number)
        said = process.communicate()[1]
    assert process.returncode in (0, -number), said
    return said or None


def first_success(attempt):
    """The verb may finish before the signal comes."""
    return next(filter(None, (attempt() for _ in itertools.repeat(None, ATTEMPTS))))


@pytest.fixture(scope="module")
def source(module_lab):
    folder = module_lab.directory()
    (folder / "large").write_bytes(noise(SIZE))
    return folder


# Only root may read the counters of a process that forbids tracing.
pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_init_leaves_nothing(lab, number):
    def attempt():
        image.path.unlink(missing_ok=True)
        return interrupt(image, "init", "--size", "2G", *CHEAP_KDF, after=8 * MIB, number=number)

    image = Image(lab, lab.name("image"))
    said = first_success(attempt)
    assert said == f"rbstfs: {image}: interrupted; nothing was made\n"
    assert not image.path.exists()


def test_resize_names_what_it_leaves(lab):
    def attempt():
        shutil.copyfile(lab.empty(), image)
        return interrupt(image, "resize", "--size", "2G", after=8 * MIB)

    image = lab.image()
    said = first_success(attempt)
    assert said.startswith(f"rbstfs: {image}.rbstfs-tmp: interrupted")
    assert_same_bytes(image, lab.empty())


def test_pack_and_unpack_leave_a_short_file(lab, source):
    def pack():
        image = lab.image(size="160M")
        said = interrupt(image, "pack", source, after=60 * MIB)
        data = image.run("cat", "large", text=False, status=None).stdout
        assert whole.startswith(data)
        return 0 < len(data) < SIZE and "run pack again" in said and image

    def unpack():
        folder = lab.name("unpacked")
        said = interrupt(image, "unpack", folder, after=MIB)
        data = (folder / "large").read_bytes()
        assert whole.startswith(data)
        return len(data) < SIZE and "it is incomplete" in said

    whole = (source / "large").read_bytes()
    image, direct = first_success(pack), lab.image(size="160M")
    for each in image, direct:
        each.run("pack", source)
    assert_same_bytes(image, direct)
    assert first_success(unpack)
