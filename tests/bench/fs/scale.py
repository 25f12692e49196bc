"""How rbstfs alone behaves as directories, images, writes and fill grow."""

import os
import struct
import time
from collections import defaultdict
from dataclasses import dataclass
from math import prod
from statistics import median
from typing import Callable

import archives
import disks
import handover
import library
import replication
import sizes
import stalls
from filesystems import run
from rig import GIB, IMAGE_BYTES, MIB, Figure, time_and_peak, timed
from stalls import MANY_NAMES
from workloads import SERIES, WORKLOADS, measure

PAGE = 4096
FILL_PERCENTS = (10, 50, 80, 86)


def size_text(size):
    return f"{size / GIB:g} GiB" if size >= GIB else f"{size / MIB:g} MiB"


def used_bytes(filesystem):
    with filesystem.mounted() as root:
        status = os.statvfs(root)
    return (status.f_blocks - status.f_bfree) * status.f_frsize


def directory(rig):
    """The four name workloads in one directory of 100,000 names and of ten times that."""
    few, many = rig.scaled(MANY_NAMES // 10), rig.scaled(MANY_NAMES)
    samples = defaultdict(list)
    with rig.filesystem() as volume:
        empty = used_bytes(volume)
        for _ in range(rig.settings.scale_rounds):
            for count in few, many:
                for workload in SERIES["names"]:
                    seconds = measure(rig, volume, workload, count)
                    samples[workload.name, count].append(1e6 * seconds / count)
                    if workload.name == "create" and count == many:
                        used = used_bytes(volume) - empty
                with volume.mounted() as root:
                    (root / "work").rmdir()
    for workload in SERIES["names"]:
        before, after = (median(samples[workload.name, count]) for count in (few, many))
        yield Figure(f"{workload.name}, each of {few:,} names", before, "µs")
        yield Figure(f"{workload.name}, each of {many:,} names", after, "µs")
        yield Figure(f"{workload.name}, the second over the first", after / before, "×", 1.5)
    yield Figure("Image for each empty file with a 20-byte name", used / many, "bytes", 128)


def first_lookup(rig, volume):
    """Seconds from starting the daemon to an answered lookup, and the bytes read by then."""
    rig.start_cold()
    start = time.perf_counter()
    with volume.mounted() as root:
        os.lstat(root / "work" / rig.tree[0][-1])
        return time.perf_counter() - start, volume.counter("io", "read_bytes")


def groups_of(volume):
    """How many groups the image has, and the bytes in each."""
    with open(volume.backing, "rb") as image:
        pages, journal, group = struct.unpack_from("<QII", image.read(PAGE), 16)
    return (pages - 18 - journal) // (group + (24 + 28 * group + PAGE - 1) // PAGE), group * PAGE


def mounting(rig):
    """Mounts a 4 GiB and a 32 GiB image that hold the same tree."""
    with rig.filesystem() as small, rig.filesystem(size=8 * IMAGE_BYTES) as large:
        samples = {small: [], large: []}
        for volume in samples:
            measure(rig, volume, WORKLOADS["untar"], 0)
        for _ in range(3 * rig.settings.scale_rounds):
            for volume in samples:
                samples[volume].append(first_lookup(rig, volume))
        seconds, read = {}, {}
        for volume in samples:
            seconds[volume], read[volume] = map(median, zip(*samples[volume]))
            size = size_text(volume.size)
            yield Figure(f"Mount and first lookup, {size}", 1e3 * seconds[volume], "ms")
            yield Figure(f"Read from the device by then, {size}", read[volume] / MIB, "MiB")
        yield Figure("Time, the larger over the smaller", seconds[large] / seconds[small], "×", 2)
        added = max(1, groups_of(large)[0] - groups_of(small)[0])
        yield Figure("Extra reading for each extra group (a table is 4,096 or more)",
                     (read[large] - read[small]) / added, "bytes", PAGE - 1)


def memory(rig):
    """The daemon's peak while it writes one large file. Key derivation is not counted."""
    count = rig.scaled(10 * 1024)
    with rig.filesystem(size=4 * IMAGE_BYTES) as volume:
        for title, options, limit in [("by default", [], 256),
                                      ("with `-o cache=32M`", ["-o", "cache=32M"], None)]:
            rig.start_cold()
            with volume.mounted(*options) as root:
                seconds, _ = timed(volume, [rig.driver, "write", root / "large", count],
                                   writes=True)
                peak = volume.counter("status", "VmHWM")
                if not options:
                    (root / "large").unlink()
            task = f"writing {size_text(count * MIB)} {title}"
            yield Figure(f"Peak resident memory, {task}", peak / MIB, "MiB", limit)
            yield Figure(f"Speed, {task}", count / seconds, "MiB/s")


def growth_per_inode(rig, volume, verb, after_batch):
    """The slope of resident memory over ten batches of names. The first two fill the caches."""
    names, directories = rig.scaled(MANY_NAMES // 100), 10
    resident = []
    with volume.mounted("-o", "cache=16M") as root:
        for number in range(10):
            for index in range(number * directories, (number + 1) * directories):
                (root / str(index)).mkdir(exist_ok=True)
                run(rig.driver, verb, root / str(index), names, index * names)
            volume.rest()
            after_batch()
            resident.append(volume.counter("status", "RssAnon"))
    return (resident[-1] - resident[1]) / (8 * directories * names)


def inodes(rig):
    with rig.filesystem() as volume:
        yield Figure("Memory for each inode that this mount changed and the kernel forgot",
                     growth_per_inode(rig, volume, "create", rig.drop_caches), "bytes", 200)
        yield Figure("Memory for each inode that the kernel holds",
                     growth_per_inode(rig, volume, "stat", lambda: None), "bytes", 200)


def write_cost(rig, volume, verb, count, stored):
    """Writes and then removes a probe. Returns its seconds, and device bytes per byte stored."""
    rig.start_cold()
    with volume.mounted() as root:
        (root / "probe").mkdir()
        target = root / "probe" / "large" if verb == "write" else root / "probe"
        before = volume.counter("io", "write_bytes")
        seconds, _ = timed(volume, [rig.driver, verb, target, count], writes=True)
        written = volume.counter("io", "write_bytes") - before
        run("rm", "-rf", root / "probe")
    return seconds, written / stored


def add_ballast(rig, volume, mebibytes):
    """Brings the large files in the root directory to this size in all."""
    with volume.mounted() as root:
        present = sum(path.stat().st_size for path in root.glob("ballast-*")) // MIB
        run(rig.driver, "write", root / f"ballast-{mebibytes}", mebibytes - present)


def fill(rig):
    """Fill is file bytes over the bytes of all groups, halfway through the sequential probe."""
    large, small = rig.image_bytes() // MIB // 32, rig.scaled(5000)
    probes = {f"Write {large} MiB": ("write", large, large * MIB),
              f"Write {small:,} files of 4 KiB": ("create-small", small, small * PAGE)}
    seconds = {}
    with rig.filesystem() as volume:
        for percent in FILL_PERCENTS:
            add_ballast(rig, volume, prod(groups_of(volume)) * percent // 100 // MIB - large // 2)
            for title, probe in probes.items():
                samples = [write_cost(rig, volume, *probe)
                           for _ in range(rig.settings.scale_rounds)]
                seconds[title, percent], cost = map(median, zip(*samples))
                yield Figure(f"{title} at {percent}% full", seconds[title, percent], "s")
                yield Figure(f"{title} at {percent}% full, device bytes per byte", cost, "×")
                if percent == 80:
                    yield Figure(f"{title}, time at 80% over time at 10%",
                                 seconds[title, 80] / seconds[title, 10], "×", 4)


def verify(rig):
    with rig.filesystem() as volume:
        for state in "empty", "a tree and 70% of large files":
            if state != "empty":
                measure(rig, volume, WORKLOADS["untar"], 0)
                add_ballast(rig, volume, volume.size // MIB * 70 // 100)
            commands = volume.verb("verify"), ["openssl", "dgst", "-sha256", volume.backing]
            samples = [[time_and_peak(rig, command) for command in commands]
                       for _ in range(rig.settings.scale_rounds)]
            ours, theirs = (median(seconds for seconds, _ in side) for side in zip(*samples))
            state = f"{size_text(volume.size)}, {state}"
            yield Figure(f"`verify`, {state}", ours, "s")
            yield Figure(f"`openssl dgst -sha256`, {state}", theirs, "s")
            yield Figure(f"The first over the second, {state}", ours / theirs, "×", 2)
            yield Figure(f"Peak resident memory of `verify`, {state}",
                         max(peak for (_, peak), _ in samples) / MIB, "MiB")


def idle(rig):
    pause = 10 / rig.settings.quick
    with rig.filesystem(size=0) as volume, volume.mounted() as root:
        run(rig.driver, "create-small", root, 100)
        volume.rest()
        time.sleep(pause / 5)
        before = volume.cpu_seconds()
        time.sleep(pause)
        yield Figure(f"Processor time of a mount left idle for {pause:g} s",
                     1e3 * (volume.cpu_seconds() - before), "ms", 1)


@dataclass(frozen=True)
class Line:
    measure: Callable
    disk: int  # bytes of images that exist at once
    tools: tuple = ()


STALLS = {
    "stall-commit": Line(stalls.commit, IMAGE_BYTES),
    "stall-copy": Line(stalls.copy, IMAGE_BYTES),
    "stall-delete": Line(stalls.delete, 4 * IMAGE_BYTES),
    "stall-read": Line(stalls.slow_read, 0, ("nbdkit", "nbdfuse")),
}
LINES = {
    "directory": Line(directory, IMAGE_BYTES),
    "mount": Line(mounting, 9 * IMAGE_BYTES),
    "sizes": Line(sizes.measure, IMAGE_BYTES + sizes.LARGE_BYTES),
    "memory": Line(memory, 4 * IMAGE_BYTES),
    "inodes": Line(inodes, IMAGE_BYTES),
    "fill": Line(fill, IMAGE_BYTES),
    "verify": Line(verify, IMAGE_BYTES),
    "idle": Line(idle, 0),
    "library": Line(library.measure, IMAGE_BYTES),
    **STALLS,
    "disk-hdd": Line(disks.hdd, disks.DISK_BYTES, disks.TOOLS),
    "disk-network": Line(disks.network, disks.DISK_BYTES, disks.TOOLS),
    "archives": Line(archives.measure, 5 * GIB, archives.TOOLS),
    "handover": Line(handover.speed, 6 * GIB, handover.TOOLS),
    "handover-large": Line(handover.memory, 9 * handover.LARGE_BYTES // 2, ("time",)),
    "replicate": Line(replication.beside_rsync, 2 * replication.IMAGE_BYTES, replication.TOOLS),
    "replicate-large": Line(replication.large_image, replication.LARGE_IMAGE_BYTES),
}
