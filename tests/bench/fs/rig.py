"""What every measurement shares: sizes, scratch space, cold starts and the clock."""

import copy
import os
import shutil
import stat
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import median
from typing import Optional

from filesystems import PEERS, Rbstfs, created, run

MIB = 1 << 20
GIB = 1 << 30
IMAGE_BYTES = 4 * GIB
IMAGE_BYTES_LEAST = 128 * MIB
TREE = Path("/usr/include")
SCRIPT = Path(__file__).resolve().with_name("script.py")


@dataclass(frozen=True)
class Figure:
    title: str
    value: float
    unit: str
    limit: Optional[float] = None


class Rig:
    def __init__(self, settings, scratch):
        self.settings = settings
        self.scratch = scratch
        self.program = settings.program
        self.driver = settings.build / "tests/bench/fs/workload"

    def scripted(self):
        """The same rig, with the Python script for its driver."""
        rig = copy.copy(self)
        rig.driver = SCRIPT
        return rig

    def scaled(self, count):
        return max(1, count // self.settings.quick)

    def image_bytes(self, size=IMAGE_BYTES):
        return max(IMAGE_BYTES_LEAST, self.scaled(size) // MIB * MIB)

    def filesystem(self, name="rbstfs", size=IMAGE_BYTES, label=None):
        """A context that holds an unmounted filesystem, which is new and empty unless it was kept.

        `--keep` keeps those that have a label, so whoever gives one deals with what is there.
        """
        settings = self.settings
        home = self.scratch / f"{name}-{label or size}-{settings.quick}"
        if name in PEERS:
            filesystem = PEERS[name](home)
        else:
            program = settings.against if name == "other" else self.program
            filesystem = Rbstfs(home, program, self.image_bytes(size), settings.options)
        return created(filesystem, keep=settings.keep and label)

    @cached_property
    def tree(self):
        """The paths to archive, relative to TREE, and the bytes in their regular files."""
        paths = sorted(TREE.rglob("*"))
        paths = paths[:self.scaled(len(paths))]
        files = [status for status in map(os.lstat, paths) if stat.S_ISREG(status.st_mode)]
        return [path.relative_to(TREE) for path in paths], sum(file.st_size for file in files)

    @cached_property
    def tarball(self):
        path = self.scratch / "tree.tar"
        names = "\0".join(map(str, self.tree[0]))
        run("tar", "-cf", path, "-C", TREE, "--no-recursion", "--null", "-T", "-", input=names)
        return path

    def drop_caches(self):
        """Empties the page cache and makes the kernel forget every unused inode."""
        if not self.settings.keep_cache:
            os.sync()
            Path("/proc/sys/vm/drop_caches").write_text("3")

    def start_cold(self):
        """Drops the caches, then reads back the tools, which are not under test."""
        self.drop_caches()
        if self.settings.keep_cache:
            return
        tools = [shutil.which(tool) for tool in ("ls", "rm", "tar", "openssl")]
        run("cat", self.driver, *tools, quiet=True)
        for tool in (self.program, "ls", "tar"):
            run(tool, "--version")
        run(SCRIPT, "create-fsync", self.scratch, 0)

    def note(self, text):
        print(text, file=sys.stderr, flush=True)


def paired(figures, others=None):
    """The median, least and most of some figures, each divided by the other of its round."""
    ratios = [a / b for a, b in zip(figures, others)] if others else figures
    return median(ratios), min(ratios), max(ratios)


def timed(filesystem, *commands, writes):
    """Runs commands side by side. Returns the seconds until all is at rest, and their output."""
    environment = {**os.environ, "LC_ALL": "C"}
    start = time.perf_counter()
    with ThreadPoolExecutor(len(commands)) as pool:
        output = "".join(pool.map(lambda command: run(*command, env=environment), commands))
    if writes:
        filesystem.rest()
    return time.perf_counter() - start, output


def time_and_peak(rig, command):
    """A child inherits its parent's peak, so a small program has to start the command."""
    rig.start_cold()
    start = time.perf_counter()
    output = run("time", "--format=%M", "--output=/dev/stdout", *command)
    return time.perf_counter() - start, int(output.split()[-1]) * 1024
