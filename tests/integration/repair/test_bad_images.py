"""What cannot be opened gets one clear line, and not a byte changes."""

import fcntl
import os
import resource
import signal
import subprocess
from pathlib import Path

import pytest

from commands import assert_one_line, forge_header, header_of, is_sanitized, patch, refused
from examining import document
from harness import (
    CHEAP_KDF, MIB, PAGE, RBSTFS, TINY, assert_same_bytes, rbstfs, require_fuse, wait_until,
)

VERSION, FEATURES, PAGES_HIGH, ALPHA, TIMES, MEMORY, PASSES, LANES, RESERVED = (
    8, 12, 20, 40, 52, 56, 60, 64, 68
)


@pytest.fixture
def image(lab):
    return lab.image(size="2M", geometry=TINY)


def assert_all_refuse(image, saying, status=2):
    before = image.path.read_bytes()
    for verb, *arguments in (["mount", image.lab.path], ["ls"]):
        assert_one_line(image.run(verb, *arguments, status=status), str(image), saying)
    assert image.path.read_bytes() == before


def test_a_wrong_passphrase(lab, image):
    image.secret = ("--passcmd", "echo another")
    assert_all_refuse(image, "wrong passphrase", status=3)


@pytest.mark.parametrize("size", [0, 7, PAGE, MIB])
def test_a_file_that_is_no_image(image, size):
    image.path.write_bytes(b"x" * size)
    assert_all_refuse(image, "not an rbstfs image")


def test_a_path_that_is_no_file(lab):
    os.mkfifo(lab.path / "fifo")
    refused("recovery-key", lab.path / "fifo", saying="not an rbstfs image")
    refused("recovery-key", lab.path, saying="it is a directory")
    refused("recovery-key", lab.path / "absent", saying="No such file")


@pytest.mark.parametrize("size", [300, PAGE, MIB, 2 * MIB - 1])
def test_a_truncated_image(image, size):
    os.truncate(image, size)
    assert_all_refuse(image, "truncated")


def test_an_image_with_bytes_after_its_end(image):
    """A raw copy of a block device is one. It can be read and judged, but not written."""
    original = image.copy()
    os.truncate(image, 2 * MIB + 1)
    before = image.path.read_bytes()
    for verb, *arguments in (["mount", image.lab.path], ["repair"]):
        assert_one_line(image.run(verb, *arguments, status=1), f"truncate -s {2 * MIB}")
    assert "for 1 byte past the end" in image.run("ls").stderr
    report = document(image, "verify", status=1)
    assert report["verdict"] == "not-canonical"
    assert f"'truncate -s {2 * MIB}'" in image.run("verify", status=1).stdout
    assert [problem["kind"] for problem in report["problems"]] == ["excess"]
    assert document(original, "diff", image, status=1)["reasons"] == ["second-not-canonical"]
    rbstfs("inspect", image, "--no-key", status=1)
    assert image.path.read_bytes() == before


def test_a_truncated_image_is_mended_as_its_error_says(image):
    original = image.copy()
    os.truncate(image, 2 * MIB - 3 * PAGE)
    assert_all_refuse(image, "extend it with 'truncate' and run 'rbstfs repair'")
    os.truncate(image, 2 * MIB)
    image.run("repair")
    assert_same_bytes(image, original)


@pytest.mark.parametrize("field, value, saying", [
    (VERSION, 3, "unknown format version 3"),
    (FEATURES, 0x10, "unknown features 0x10"),
    (PAGES_HIGH, 1, "truncated"),
    (PAGES_HIGH, 2**32 - 1, "the number of pages"),
    (ALPHA, 0, "alpha is 0"),
    (MEMORY, 2**32 - 1, "to 4 GiB of memory"),
    (PASSES, 2**32 - 1, "to 64 passes"),
    (LANES, 0, "to 16 lanes"),
    (RESERVED, 1, "reserved"),
])
def test_a_header_that_claims_too_much(image, field, value, saying):
    forge_header(image, field, value)
    assert_all_refuse(image, saying)


def test_an_altered_header_is_not_a_wrong_passphrase(image):
    forge_header(image, TIMES, 1)
    assert_all_refuse(image, "altered", status=1)


@pytest.mark.parametrize("lost, other", [(0, -PAGE), (-PAGE, 0)])
def test_one_header_copy_is_enough(image, lost, other):
    key = image.run("recovery-key").stdout
    patch(image, lost, bytes(PAGE))
    assert image.run("recovery-key").stdout == key
    patch(image, other + 100, b"damage")
    assert_all_refuse(image, "the header is damaged", status=1)


@pytest.mark.parametrize("options", [["--new-key"], ["--size", "1600K"], ["--size", "3M"],
                                     ["--new-key", "--size", "1600K"]], ids=" ".join)
def test_a_first_header_from_another_image_is_replaced(lab, image, options):
    original, other = image.copy(), lab.name("clone")
    image.run("clone", other, *options)
    patch(image, 0, header_of(other))
    image.run("verify", status=1)
    image.run("repair")
    assert_same_bytes(image, original)


@pytest.mark.parametrize("offset", [0, -PAGE])
def test_the_passphrase_of_a_foreign_header_overwrites_nothing(lab, image, offset):
    other, passfile = lab.name("clone"), lab.name("passphrase")
    passfile.touch(mode=0o600)
    passfile.write_text("another")
    image.run("clone", other, "--new-key", "--new-passfile", passfile)
    patch(image, offset, header_of(other))
    before = image.copy()
    rbstfs("repair", image, "--passfile", passfile, status=3)
    assert_same_bytes(image, before)


def test_the_last_header_is_found_in_a_file_that_goes_on(image):
    key = image.run("recovery-key").stdout
    os.truncate(image, 5 * MIB)
    patch(image, 0, bytes(PAGE))
    assert image.run("recovery-key").stdout == key


def test_a_bad_mount_point(lab, image):
    assert_one_line(image.run("mount", lab.path / "absent", status=2), "does not exist")
    assert_one_line(image.run("mount", image, status=2), "not a directory")
    assert_one_line(rbstfs("unmount", image, status=2), "give the mount point")
    assert_same_bytes(image, lab.empty(size="2M", geometry=TINY))


def test_a_mount_point_that_holds_files_gets_a_warning(lab, image):
    require_fuse()
    path = lab.directory()
    (path / "plain").touch()
    for options, warned in ("rw", True), ("nonempty", False):
        assert ("is not encrypted" in image.run("mount", path, "-o", options).stderr) == warned
        assert_one_line(image.run("verify", status=2), f"it is mounted on {path}")
        rbstfs("unmount", path)


def test_an_image_that_another_program_has_locked(lab, image):
    with open(image) as file:
        fcntl.flock(file, fcntl.LOCK_SH)
        image.run("recovery-key")
        done = image.run("init", "--size", "16M", "--force", *CHEAP_KDF, status=2)
    assert_one_line(done, "in use")
    assert_same_bytes(image, lab.empty(size="2M", geometry=TINY))


@pytest.mark.skipif(is_sanitized(), reason="a sanitizer needs unlimited address space")
def test_too_little_memory_for_key_derivation(lab, image):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (200 * MIB, 200 * MIB))

    forge_header(image, MEMORY, 512 * 1024)
    assert_one_line(image.run("recovery-key", status=2, preexec_fn=limit), "needs 512 MiB")
    new = lab.name("image")
    done = rbstfs("init", new, "--size", "16M", *lab.secret, status=2, preexec_fn=limit)
    assert_one_line(done, "needs 256 MiB")
    assert not new.exists()


def test_key_derivation_that_the_kernel_kills_for_its_memory(image):
    forge_header(image, MEMORY, 300 * 1024)
    forge_header(image, PASSES, 64)
    command = [RBSTFS, "recovery-key", image, *image.secret]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        wait_until(children.read_text, "key derivation began")
        os.kill(int(children.read_text()), signal.SIGKILL)
        assert "needs 300 MiB" in process.communicate()[1]
    assert process.returncode == 2
