"""Images on block devices, on a network export, and on hosts that copy on write or fail."""

import contextlib
import os
import shutil
import socket
import subprocess

import pytest

from commands import assert_one_line, loop_device, patch, refused
from harness import (
    CHEAP_KDF, MIB, PAGE, TINY, Image, assert_same_bytes, detach, needs_root, require_fuse, run,
    sh, wait_until,
)

WORK = "mkdir directory && seq 200000 > directory/file && ln -s directory link"


def blank(lab, size):
    path = lab.name("disk")
    path.touch()
    os.truncate(path, size)
    return path


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"needs {program}")


def use_like_a_file(lab, path, *options):
    """Makes a volume at `path`, works in it, and checks that it has the bytes that a file would."""
    image = Image(lab, path)
    image.run("init", "--like", lab.empty(), *options)
    with image.mounted() as root:
        sh(WORK, root)
    image.verify()
    run("cmp", "--bytes", 16 * MIB, path, lab.build(WORK))
    return image


@contextlib.contextmanager
def host_filesystem(lab, kind, size, options="rw", prepare=None):
    require(f"mkfs.{kind}")
    disk, path = blank(lab, size), lab.directory("host")
    run(f"mkfs.{kind}", "-q", disk)
    if prepare:
        run(*prepare, disk)
    with loop_device(disk) as device:
        mount = ["mount", "--no-mtab", "-t", kind, "-o", options, device, path]
        if run(*mount, status=None).returncode:
            pytest.skip(f"needs {kind} in the kernel")
        try:
            yield path
        finally:
            run("umount", "--lazy", path)


@needs_root
def test_a_block_device_longer_than_its_image(lab):
    with loop_device(blank(lab, 20 * MIB)) as device:
        image = use_like_a_file(lab, device)
        patch(device, 0, bytes(PAGE))
        assert image.run("ls").stdout.split() == ["directory", "link"]


@needs_root
def test_init_on_a_block_device(lab):
    disk = blank(lab, 17 * MIB)
    with loop_device(disk) as device:
        image = Image(lab, device)
        assert_one_line(image.run("init", "--size", "18M", *CHEAP_KDF, status=2), "room for 17 MiB")
        image.run("init", *CHEAP_KDF)
        whole = Image(lab, shutil.copyfile(disk, lab.name("image")))
        whole.verify()
        assert_one_line(image.run("init", *CHEAP_KDF, status=2), "holds data; --force")
        assert_same_bytes(disk, whole)

        image.run("init", "--size", "16M", "--force", *CHEAP_KDF)
        assert disk.read_bytes()[-PAGE:] == bytes(PAGE), "the old image's key is still there"


@needs_root
@pytest.mark.parametrize("verb", ["clone", "init"])
def test_nothing_stays_of_a_longer_image(lab, verb):
    small = lab.empty(size="2M", geometry=TINY)
    used, fresh = lab.image(size="4M", geometry=TINY), blank(lab, 4 * MIB)
    for disk in used, fresh:
        patch(disk, 4 * MIB, b"not the image's".ljust(PAGE))
        with loop_device(disk) as device:
            if verb == "clone":
                small.run("clone", device, "--force")
            else:
                Image(lab, device).run("init", "--like", small, "--force")
    assert_same_bytes(used, fresh)
    assert b"not the image's" in fresh.read_bytes()


@needs_root
@pytest.mark.parametrize("verb", ["clone", "init"])
def test_the_end_of_an_image_without_headers_stays_with_a_warning(lab, verb):
    small, disk = lab.empty(size="2M", geometry=TINY), lab.image(size="4M", geometry=TINY).path

    def replace():
        with loop_device(disk) as device:
            if verb == "clone":
                return small.run("clone", device, "--force")
            return Image(lab, device).run("init", "--like", small, "--force")

    longer = disk.read_bytes()
    assert not replace().stderr
    patch(disk, 0, bytes(PAGE) + longer[PAGE:-PAGE] + bytes(PAGE))
    assert_one_line(replace(), "has data past the new image")
    assert disk.read_bytes() == small.path.read_bytes() + longer[2 * MIB:-PAGE] + bytes(PAGE)


@needs_root
def test_a_block_device_has_one_owner(lab):
    with loop_device(lab.image()) as device:
        image = Image(lab, device)
        with image.mounted(), pytest.raises(OSError, match="busy"):
            os.open(device, os.O_RDONLY | os.O_EXCL)
        with open(os.open(device, os.O_RDONLY | os.O_EXCL)):
            assert_one_line(image.run("init", "--force", *CHEAP_KDF, status=2), "in use")


@needs_root
def test_read_only_media(lab):
    with loop_device(lab.build(WORK), "--read-only") as device:
        image = Image(lab, device)
        assert_one_line(image.run("mount", lab.directory(), status=2), "-o ro")
        with image.mounted("ro") as root:
            assert (root / "link/file").read_text().endswith("200000\n")
        image.verify()


@contextlib.contextmanager
def nbd_export(lab, *server):
    """Serves a disk over TCP on loopback, and yields the file that nbdfuse makes of it."""
    require("nbdkit", "nbdfuse")
    require_fuse()
    path, ready = lab.directory("nbd"), lab.name("pid")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        # The server inherits the socket, so no other program can come to have the port.
        activate = f'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&{listener.fileno()}'
        command = ["bash", "-c", activate, "bash", "nbdkit", "--foreground", *server]
        uri = f"nbd://127.0.0.1:{listener.getsockname()[1]}"
        with subprocess.Popen(command, pass_fds=[listener.fileno()]) as nbdkit:
            with subprocess.Popen(["nbdfuse", "--pidfile", ready, path, uri]) as client:
                try:
                    wait_until(lambda: ready.exists() or client.poll() is not None, "connected")
                    yield path / "nbd"
                finally:
                    detach(path)
                    client.terminate()
                    nbdkit.terminate()


@needs_root
def test_an_nbd_export(lab):
    disk = blank(lab, 16 * MIB)
    with nbd_export(lab, "file", disk) as export, loop_device(export) as device:
        use_like_a_file(lab, device)
    Image(lab, disk).verify()


def test_an_nbd_export_as_a_file(lab):
    disk = blank(lab, 16 * MIB)
    with nbd_export(lab, "file", disk) as export:
        use_like_a_file(lab, export, "--force")
    Image(lab, disk).verify()


@needs_root
def test_unmount_reports_a_host_that_stopped_taking_writes(lab):
    disk, trigger = lab.image(), lab.name("trigger")
    failing = ("error-pwrite-rate=1", f"error-pwrite-file={trigger}")
    with nbd_export(lab, "--log=null", "--filter=error", "file", disk, *failing) as export:
        mount = Image(lab, export).mount()
        trigger.touch()
        (mount.path / "secret name").touch()
        refused("unmount", mount.path, saying="the last commit failed")
        mount.wait(2)
    assert "the last commit failed" in mount.stderr and "secret name" not in mount.stderr


@needs_root
def test_init_warns_on_btrfs_and_asks_it_not_to_copy(lab):
    with host_filesystem(lab, "btrfs", 256 * MIB) as host:
        image = Image(lab, host / "image")
        assert_one_line(image.run("init", "--size", "16M", *CHEAP_KDF), "copy-on-write")
        assert "C" in run("lsattr", image).stdout.split()[0]
        image.verify()


@needs_root
@pytest.mark.parametrize("kind, options, in_sight, saying", [
    ("btrfs", "rw", True, "copy-on-write"), ("btrfs", "rw", False, "copy-on-write"),
    ("ext4", "data=journal", True, "journals the data"), ("ext4", "rw", True, None),
])
def test_an_overlay_is_warned_of_as_its_upper_layer_is(lab, kind, options, in_sight, saying):
    source, merged = lab.empty(size="2M", geometry=TINY), lab.directory()
    with contextlib.ExitStack() as stack:
        host = stack.enter_context(host_filesystem(lab, kind, 128 * MIB, options))
        sh("mkdir lower upper work", host)
        layers = "lowerdir=lower,upperdir=upper,workdir=work"
        if run("mount", "--no-mtab", "-t", "overlay", "-o", layers, "overlay", merged, cwd=host,
               status=None).returncode:
            pytest.skip("needs overlayfs")
        try:
            if not in_sight:
                stack.close()
            said = Image(lab, merged / "image").run("init", "--like", source).stderr
        finally:
            run("umount", merged)
    assert saying in said if saying else not said


@needs_root
@pytest.mark.parametrize("way", ["mount option", "default option", "flag", "not at all"])
def test_init_and_clone_warn_on_a_host_that_journals_data(lab, way):
    options = "data=journal" if way == "mount option" else "rw"
    prepare = {
        "default option": ["tune2fs", "-o", "journal_data"],
        # As chattr +j on the directory would, with no need for CAP_SYS_RESOURCE.
        "flag": ["debugfs", "-w", "-R", "set_inode_field / flags 0x84000"],
    }.get(way)
    with host_filesystem(lab, "ext4", 32 * MIB, options, prepare) as host:
        source = lab.empty(size="2M", geometry=TINY)
        made = Image(lab, host / "image").run("init", "--like", source)
        for done in made, source.run("clone", host / "clone"):
            assert ("journals the data" in done.stderr) == (way != "not at all")
