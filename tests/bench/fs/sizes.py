"""Whether the same work costs more in a large image than in a small one."""

import os
import time
from collections import defaultdict
from statistics import median

from filesystems import run
from rig import GIB, IMAGE_BYTES, MIB, Figure

LARGE_BYTES = 40 * GIB
FILE_BYTES = 100_000
CROWD_FILES = 200_000
CROWD_FILE_BYTES = 40_000


def write_files(directory, names, size, sync=False):
    for name in names:
        with open(directory / str(name), "wb") as file:
            file.write(os.urandom(size))
            if sync:
                file.flush()
                os.fsync(file.fileno())


def steps(rig, work):
    """Yields the title, the limit on the ratio, and the function of each step, in their order."""
    files = rig.scaled(5000)
    yield "Write 1 GiB", 1.25, lambda: run(rig.driver, "write", work / "large", rig.scaled(1024))
    yield "10,000 random 4 KiB writes in it", 1.25, lambda: run(
        rig.driver, "random-write", work / "large", rig.scaled(10_000))
    yield "5,000 files of 100 kB", 1.25, lambda: write_files(work, range(files), FILE_BYTES)
    yield "Replace 1,000 of them, with `fsync`", 1.25, lambda: write_files(
        work, range(0, files, 5), FILE_BYTES, sync=True)
    yield "Delete it all", 1.5, lambda: run("rm", "-rf", work)


def time_step(rig, volume, step):
    rig.start_cold()
    with volume.mounted() as root:
        (root / "work").mkdir(exist_ok=True)
        start = time.perf_counter()
        step()
        volume.rest()
        return time.perf_counter() - start


def compare(rig, small, large):
    seconds = defaultdict(list)
    for _ in range(rig.settings.scale_rounds):
        for both in zip(steps(rig, small.root / "work"), steps(rig, large.root / "work")):
            for volume, (title, _, step) in zip((small, large), both):
                seconds[title, volume].append(time_step(rig, volume, step))
    for title, limit, _ in steps(rig, small.root):
        ratios = (b / a for a, b in zip(seconds[title, small], seconds[title, large]))
        yield Figure(f"{title}, in the small image", median(seconds[title, small]), "s")
        yield Figure(f"{title}, in the large image", median(seconds[title, large]), "s")
        yield Figure(f"{title}, the second over the first", median(ratios), "×", limit)


def first_change(rig, volume):
    count = rig.scaled(CROWD_FILES)
    with volume.mounted() as root:
        for first in range(0, count, 1000):
            (root / str(first)).mkdir()
            write_files(root / str(first), range(min(1000, count - first)), CROWD_FILE_BYTES)
    rig.start_cold()
    with volume.mounted() as root:
        write_files(root / "0", ["new"], CROWD_FILE_BYTES, sync=True)
        read = volume.counter("io", "read_bytes")
    yield Figure(f"Read to mount and sync a first change, with {count:,} files of 40 kB",
                 read / MIB, "MiB", 40)


def measure(rig):
    """The same steps in a 4 GiB and a 40 GiB image in turn, each from a new mount."""
    with rig.filesystem(size=IMAGE_BYTES) as small, rig.filesystem(size=LARGE_BYTES) as large:
        yield from compare(rig, small, large)
        yield from first_change(rig, large)
