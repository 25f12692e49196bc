"""Work larger than the journal, the cache or the stack, and what single changes cost."""

import contextlib
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from commands import is_sanitized, loop_device
from harness import (KIB, MIB, PAGE, Image, assert_same_bytes, fsync, needs_root, rbstfs,
                     require_fuse, run, scaled, sh)
from syscalls import create_empty, forget_inodes, noise, opened


@contextlib.contextmanager
def counted_mount(image):
    """Mounts through a loop device. Yields the root, and a function that gives what one action,
    and bringing the image to rest after it, writes to the device in bytes."""
    def written():
        return int(Path(f"/sys/block/{Path(device).name}/stat").read_text().split()[6]) * 512

    def cost(action):
        fsync(root)
        before = written()
        action()
        fsync(root)
        return written() - before

    with loop_device(image) as device, Image(image.lab, device).mounted() as root:
        yield root, cost


@needs_root
def test_one_change_beside_100000_names_writes_little(lab):
    with counted_mount(lab.image(size="128M")) as (root, cost):
        (root / "d").mkdir()
        create_empty(root / "d", (f"{number:020}" for number in range(0, 200000, 2)))
        names = [f"{2 * n + 1:020}" for n in random.Random(1).sample(range(100000), 50)]
        average = sum(cost((root / "d" / name).touch) for name in names) / len(names)
        print(f"one touch writes {average / KIB:.0f} KiB")
        assert 0 < average < 512 * KIB

        sh("mkdir -p to/here; echo x > linked; ln linked to/linked", root)
        (root / "large").write_bytes(noise(20 * MIB))
        for name in "d", "large":
            moved = cost(lambda: os.rename(root / name, root / "to/here" / name))
            print(f"renaming {name} writes {moved / KIB:.0f} KiB")
            assert 0 < moved < 256 * KIB

        copied = cost(lambda: run("cp", root / "to/here/large", root / "copy"))
        print(f"copying 20 MiB writes {copied / KIB:.0f} KiB")
        assert copied < 4 * MIB


def test_writing_and_deleting_far_more_than_the_journal_and_the_cache(lab):
    settings = {"size": scaled("256M", "3G"), "geometry": "journal=2048"}
    blocks = scaled(160, 2048)
    image = lab.image(**settings)
    mount = image.mount("cache=16M")
    with open(mount.path / "f", "wb", buffering=0) as file:
        for number in range(blocks):
            file.write(noise(MIB, number))
    peak = mount.counter("status", "VmHWM") * KIB
    mount.unmount()
    print(f"writing {blocks} MiB took {peak / MIB:.0f} MiB of memory")
    # ASan holds on to freed memory.
    assert peak < 64 * MIB or is_sanitized()

    with image.mounted("cache=16M") as root:
        with open(root / "f", "rb") as file:
            for number in range(blocks):
                assert file.read(MIB) == noise(MIB, number)
        (root / "f").unlink()
    assert_same_bytes(image, lab.empty(**settings))


def test_copying_a_vast_hole_stays_within_the_cache(lab):
    size = 20 << 30
    mount = lab.image(size="512M").mount("cache=8M")
    with opened(mount.path / "hole") as hole:
        os.ftruncate(hole, size)
        for name, start in ("extended", 0), ("overwritten", size):
            with opened(mount.path / name) as fd:
                os.ftruncate(fd, start)
                done = 0
                while done < size:
                    done += os.copy_file_range(hole, fd, size, done, done)
                assert (os.fstat(fd).st_size, os.fstat(fd).st_blocks) == (size, 0)
    assert mount.counter("status", "VmHWM") * KIB < 32 * MIB or is_sanitized()


def test_many_small_files_with_a_small_cache_and_journal(lab):
    def populate(root):
        for number in range(scaled(3000, 20000)):
            file = root / str(number % 50) / str(number)
            file.parent.mkdir(exist_ok=True)
            file.write_bytes(noise(5000, number))

    settings = {"size": scaled("64M", "320M"), "geometry": "journal=1024"}
    image = lab.build(populate, options="cache=8M", **settings)
    assert_same_bytes(image, lab.build(populate, **settings))
    with image.mounted("cache=8M") as root:
        sh("rm -r ./*", root)
    assert_same_bytes(image, lab.empty(**settings))


@contextlib.contextmanager
def descend(root, depth, create=False):
    """Yields a descriptor of d/d/…/d, which is deeper than any path can name."""
    fd = os.open(root, os.O_RDONLY)
    try:
        for _ in range(depth):
            if create:
                os.mkdir("d", dir_fd=fd)
            fd, parent = os.open("d", os.O_RDONLY, dir_fd=fd), fd
            os.close(parent)
        yield fd
    finally:
        os.close(fd)


def test_very_deep_nesting(lab):
    depth, size = scaled(5000, 20000), scaled("64M", "256M")
    image = lab.image(size=size)
    with image.mounted() as root:
        (root / "top").write_text("linked")
        with descend(root, depth, create=True) as fd:
            os.link(root / "top", "bottom", dst_dir_fd=fd)
    image.verify()
    with image.mounted() as root:
        os.rename(root / "d", root / "e")
    image.verify()
    with image.mounted() as root:
        with descend(root / "e", depth - 1) as fd:
            assert os.stat("bottom", dir_fd=fd).st_ino == (root / "top").stat().st_ino
        sh("rm -r e top", root)
    assert_same_bytes(image, lab.empty(size=size))


def test_df_reads_nothing_however_many_files_there_are(lab):
    count = scaled(5000, 1000000)
    image = lab.build(lambda root: create_empty(root, map(str, range(count))),
                      size=scaled("16M", "512M"))
    mount = image.mount()
    with opened(image, os.O_RDONLY) as fd:
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    before = mount.counter("io", "read_bytes"), mount.counter("io", "rchar")
    status = os.statvfs(mount.path)
    assert mount.counter("io", "read_bytes") - before[0] < 256 * KIB
    assert mount.counter("io", "rchar") - before[1] < PAGE
    assert status.f_files - status.f_ffree in (count, count + 1)
    assert status.f_namemax == 255


# The program, its libraries and the buffers of a commit, as performance.md has them, and a margin.
FIXED_MEMORY = 26 * MIB


@pytest.mark.parametrize("layout, cache", [
    (None, 16), ("chunk=256K,group=1024", 16), ("chunk=1M,group=1024", 64),
], ids=["ssd", "network", "hdd"])
def test_many_writers_stay_within_the_cache_in_every_layout(lab, layout, cache):
    def write(number):
        with opened(mount.path / str(number)) as fd:
            os.write(fd, noise(2 * MIB, number))
            os.fsync(fd)
            os.pwrite(fd, b"x", MIB + 1)

    mount = lab.image(size="128M", geometry=layout).mount(f"cache={cache}M")
    with ThreadPoolExecutor(32) as writers:
        list(writers.map(write, range(32)))
    fsync(mount.path)
    assert mount.counter("status", "VmHWM") * KIB < cache * MIB + FIXED_MEMORY or is_sanitized()


def test_a_cache_that_is_too_small_for_the_chunks_is_raised(lab):
    image, path = lab.image(size="128M", geometry="chunk=1M,group=1024"), lab.directory()
    require_fuse()
    said = image.run("mount", path, "-o", "cache=16M").stderr
    rbstfs("unmount", path)
    assert "cache is raised to 64M" in said


def link_farm(count, top):
    """A step that gives each of `count` files a name in `files`, and another below `top`."""
    def step(root):
        sh(f"mkdir -p files {top}/{{0..9}}", root)
        create_empty(root / "files", map(str, range(count)))
        for number in range(count):
            os.link(root / f"files/{number}", root / f"{top}/{number % 10}/{number}")
    return step


def test_a_folder_of_many_hard_links_moves_within_the_cache(lab):
    count = scaled(15000, 100000)
    image = lab.build(link_farm(count, "old"), size=scaled("64M", "256M"))
    mount = image.mount("cache=8M")
    with ThreadPoolExecutor() as threads:
        renaming = threads.submit(os.rename, mount.path / "old", mount.path / "new")
        answers = 0
        while not renaming.done():
            answers += os.statvfs(mount.path).f_files > 0
            time.sleep(0.005)
        renaming.result()
    fsync(mount.path)
    peak = mount.counter("status", "VmHWM") * KIB
    assert peak < 8 * MIB + FIXED_MEMORY + 48 * count or is_sanitized()
    assert answers > 10
    mount.unmount()
    image.verify()


def test_a_folder_of_many_hard_links_moves_while_others_are_made(lab):
    def numbers(folder):
        return {path.name: path.stat().st_ino for path in folder.rglob("*") if path.is_file()}

    def link_more(root):
        for number in range(100):
            os.link(root / f"files/{number}", root / f"files/more{number}")
            time.sleep(0.002)

    image = lab.build(link_farm(1000, "old"))
    with image.mounted("cache=8M") as root, ThreadPoolExecutor() as threads:
        before = numbers(root / "old")
        os.mkdir(root / "to")
        linking = threads.submit(link_more, root)
        os.rename(root / "old", root / "to/new")
        linking.result()
        if os.geteuid() == 0:
            forget_inodes(root)
        assert numbers(root / "to/new") == before
    assert_same_bytes(image, lab.build(link_farm(1000, "to/new"), link_more))
