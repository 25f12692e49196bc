"""One writer at a time, by whatever path each reaches the image."""

import contextlib
import os
import subprocess
import threading

import pytest

from commands import assert_one_line, loop_device, refused
from disks import partitioned
from harness import (CHEAP_KDF, MIB, Image, assert_same_bytes, fsync, needs_root, preloading, run,
                     scaled, sh)
from layer import Layer

ANOTHER = "another writer"


def save(path, text="text"):
    """Writes a file and makes it durable."""
    path.write_text(text)
    fsync(path)


def names(image):
    return image.run("ls").stdout.split()


@contextlib.contextmanager
def partitions(disk):
    """Yields the name of a loop device over `disk`, to which "p1" and so on can be added."""
    with loop_device(disk, "--partscan") as device:
        run("partx", "--update", device, status=None)
        if not os.path.exists(f"{device}p1"):
            pytest.skip("needs partitions on loop devices")
        yield device


@contextlib.contextmanager
def two_paths(lab, kind):
    """Yields two paths that lead to one image."""
    file = lab.image()
    with contextlib.ExitStack() as stack:
        def loop(path, *options):
            return stack.enter_context(loop_device(path, *options))

        if kind == "two loops":
            yield loop(file), loop(file)
        elif kind == "a loop on a loop":
            yield file, loop(loop(file))
        else:
            disk = partitioned(lab, file)
            device = stack.enter_context(partitions(disk))
            yield f"{device}p1", loop(disk, "--offset", MIB)


@needs_root
@pytest.mark.parametrize("kind", ["a loop on a loop", "two loops", "a partition"])
def test_locks_reach_through_loop_devices_and_partitions(lab, kind):
    with two_paths(lab, kind) as paths:
        first, second = (Image(lab, path) for path in paths)
        with first.mounted("ro"):
            second.verify()
        cases = [(first, "rw", second, "ls"), (second, "ro", first, "repair")]
        cases += [(second, "rw", first, "repair"), (first, "ro", second, "repair")]
        for holder, mode, other, verb in cases[:scaled(2 if kind == "a loop on a loop" else 1, 4)]:
            with holder.mounted(mode):
                assert_one_line(other.run(verb, status=2), "in use")


@needs_root
def test_images_in_two_partitions_do_not_lock_each_other(lab):
    disk = partitioned(lab, lab.image(), lab.image())
    with partitions(disk) as device:
        first, second = Image(lab, f"{device}p1"), Image(lab, f"{device}p2")
        with first.mounted() as one, second.mounted() as two:
            save(one / "one")
            save(two / "two")
            whole = Image(lab, disk).run("init", "--force", "--size", "16M", *CHEAP_KDF, status=2)
            assert_one_line(whole, "in use")
        assert (names(first), names(second)) == (["one"], ["two"])


@needs_root
@pytest.mark.parametrize("order", [1, -1])
def test_loop_devices_on_two_parts_of_a_file_mount_in_either_order(lab, order):
    disk = lab.name("disk")
    disk.write_bytes(2 * lab.empty().path.read_bytes())
    with loop_device(disk, "--sizelimit", "16M") as low, loop_device(disk, "-o", "16M") as high:
        first, second = (Image(lab, device) for device in (low, high)[::order])
        with first.mounted() as one, second.mounted() as two:
            save(one / "one")
            save(two / "two")
        assert (names(first), names(second)) == (["one"], ["two"])


AS_IF_ON_SMB = """
#include <dlfcn.h>
#include <sys/stat.h>
#include <sys/vfs.h>

int fstatfs64(int fd, struct statfs64 *host)
{
    struct stat status;
    int result = ((int (*)(int, struct statfs64 *))dlsym(RTLD_NEXT, "fstatfs64"))(fd, host);
    if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode))
        host->f_type = 0xFE534D42;
    return result;
}
"""


@needs_root
def test_no_flock_lies_under_a_loop_device_on_smb(lab, monkeypatch):
    """There it would fail the loop driver's own reads and writes."""
    file = lab.image()
    for name, value in preloading(lab.path / "smb.so", AS_IF_ON_SMB).items():
        monkeypatch.setenv(name, value)
    with loop_device(file) as one, loop_device(file) as two, Image(lab, one).mounted():
        run("flock", "--nonblock", file, "true")
        for other in Image(lab, two), file:
            assert_one_line(other.run("ls", status=2), "in use")


@pytest.fixture
def paths(lab):
    """An image with a file in it, and the same through a FUSE layer, which hides locks."""
    image = lab.build("seq 100000 > old")
    with Layer(image) as layer:
        yield image, layer.image
    image.verify()
    assert image.run("cat", "old").stdout.endswith("\n100000\n")


def assert_stopped(mount):
    refused("unmount", mount.path, saying="failed")
    mount.wait(2)
    assert ANOTHER in mount.stderr


@pytest.mark.parametrize("rests", [True, False], ids=["at rest", "journal live"])
@pytest.mark.parametrize("order", [1, -1], ids=["direct first", "layered first"])
def test_the_later_writer_stops_before_its_first_write(paths, order, rests):
    first, second = (image.mount() for image in paths[::order])
    assert os.listdir(second.path) == ["old"]
    sh("seq 200000 > first", first.path)
    fsync(first.path if rests else first.path / "first")
    before = paths[0].copy()
    with pytest.raises(OSError):
        save(second.path / "second")
    assert_stopped(second)
    if rests:
        assert_same_bytes(paths[0], before)
    save(first.path / "third")
    first.unmount()
    assert names(paths[0]) == ["first", "old", "third"]


def test_a_mount_that_only_read_writes_nothing_and_ends_well(paths):
    with paths[1].mounted() as idle:
        assert (idle / "old").read_text().startswith("1\n")
        with paths[0].mounted() as root:
            save(root / "new")
        after = paths[0].copy()
    assert_same_bytes(paths[0], after)


@pytest.mark.parametrize("verb", ["mount", "pack", "repair"])
def test_a_live_journal_is_not_recovered(lab, paths, verb):
    source = lab.directory()
    (source / "packed").touch()
    arguments = {"mount": [lab.directory()], "pack": [source], "repair": []}[verb]
    saved, stop = [], threading.Event()

    def work(root):
        while not stop.wait(0.01):
            save(root / f"{len(saved):05}")
            saved.append(f"{len(saved):05}")

    # Changes that wait for no flush, so that a slow one does not let the first writer come to rest.
    restless = ["bash", "-c", "until read -t .02; [ $? = 1 ]; do echo > start; done"]
    with paths[0].mounted() as root, subprocess.Popen(restless, cwd=root, stdin=subprocess.PIPE):
        save(root / "start")
        worker = threading.Thread(target=work, args=[root])
        worker.start()
        try:
            done = paths[1].run(verb, *arguments, status=None)
        finally:
            stop.set()
            worker.join()
        assert done.returncode != 0 and ANOTHER in done.stderr
    assert names(paths[0]) == [*saved, "old", "start"]


@pytest.mark.parametrize("attempt", range(scaled(2, 40)))
def test_two_writers_that_start_together(paths, attempt):
    mounts = [image.mount() for image in paths]
    start, saved = threading.Barrier(2), []

    def work(root, name):
        with contextlib.suppress(OSError):
            try:
                (root / name).write_text(name * 100000)
            finally:
                start.wait()
            fsync(root / name)
            saved.append(name)

    workers = [threading.Thread(target=work, args=[m.path, n]) for m, n in zip(mounts, "ab")]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    for mount, name in zip(mounts, "ab"):
        mount.unmount() if name in saved else assert_stopped(mount)
    assert len(saved) < 2 and names(paths[0]) == [*saved, "old"]


def replace(image):
    os.rename(image.copy(), image)


def replace_one_of_two_names(image):
    os.link(image, image.lab.name("link"))
    replace(image)


@pytest.mark.parametrize("dirty", [True, False], ids=["dirty", "clean"])
@pytest.mark.parametrize("harm, saying", [
    (replace, "was replaced"),
    (replace_one_of_two_names, "was replaced"),
    (os.unlink, "was deleted"),
])
def test_losing_the_image_is_reported(lab, harm, saying, dirty):
    image = lab.image()
    mount = image.mount()
    save(mount.path / "before")
    fsync(mount.path)
    harm(image)
    with pytest.raises(OSError):
        save(mount.path / "after") if dirty else fsync(mount.path / "before")
    refused("unmount", mount.path, saying="failed")
    mount.wait(2)
    assert saying in mount.stderr


def test_an_unmount_alone_reports_a_deleted_image(lab):
    image = lab.image()
    mount = image.mount()
    os.unlink(image)
    refused("unmount", mount.path, saying="failed")
    mount.wait(2)
    assert "was deleted" in mount.stderr


def test_an_image_that_is_overwritten_in_place_is_reported(lab):
    image = lab.image()
    mount = image.mount()
    save(mount.path / "lost")
    fsync(mount.path)
    run("dd", f"if={lab.empty()}", f"of={image}", "bs=1M", "conv=notrunc")
    assert_stopped(mount)
    assert_same_bytes(image, lab.empty())


def test_an_image_may_be_renamed_while_it_is_mounted(lab):
    image = lab.image()
    moved = Image(lab, lab.directory() / "moved")
    with image.mounted() as root:
        os.rename(image, moved)
        save(root / "one")
        image.path.touch()
        save(root / "two")
    assert_same_bytes(moved, lab.build("printf text > one; printf text > two"))
