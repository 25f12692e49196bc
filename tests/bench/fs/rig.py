"""What every measurement shares: sizes, scratch space, cold starts and the clock."""

import itertools
import os
import shutil
import stat
import subprocess
import sys
import time
from functools import cached_property
from pathlib import Path

from filesystems import PEERS, Rbstfs, created, run

MIB = 1 << 20
GIB = 1 << 30
IMAGE_BYTES = 4 * GIB
IMAGE_BYTES_LEAST = 128 * MIB
TREE = Path("/usr/include")


class Rig:
    def __init__(self, settings, scratch):
        self.settings = settings
        self.scratch = scratch
        self.program = settings.build / "rbstfs"
        self.driver = settings.build / "tests/bench/fs/workload"
        self._homes = itertools.count()

    def scaled(self, count):
        return max(1, count // self.settings.quick)

    def image_bytes(self, size=IMAGE_BYTES):
        return max(IMAGE_BYTES_LEAST, self.scaled(size) // MIB * MIB)

    def filesystem(self, name="rbstfs", size=IMAGE_BYTES):
        """A context that holds a new, empty, unmounted filesystem."""
        home = self.scratch / f"{name}-{next(self._homes)}"
        if name == "rbstfs":
            return created(Rbstfs(home, self.program, self.image_bytes(size)))
        return created(PEERS[name](home))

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

    def start_cold(self, *inputs):
        """Drops the caches, then reads back the tools and inputs, which are not under test."""
        self.drop_caches()
        if self.settings.keep_cache:
            return
        tools = [shutil.which(tool) for tool in ("ls", "rm", "tar", "openssl")]
        run("cat", self.driver, *tools, *inputs, stdout=subprocess.DEVNULL)
        for tool in (self.program, "ls", "tar"):
            run(tool, "--version")

    def note(self, text):
        print(text, file=sys.stderr, flush=True)


def timed(filesystem, command, writes):
    """The seconds that a command takes, with what it wrote durable and at rest, and its output."""
    start = time.perf_counter()
    output = run(*command, env={**os.environ, "LC_ALL": "C"})
    if writes:
        filesystem.rest()
    return time.perf_counter() - start, output
