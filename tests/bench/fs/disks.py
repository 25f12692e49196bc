"""rbstfs and gocryptfs on disks that are slow for each request: a loop device over nbdkit."""

import contextlib
import os
import statistics
import subprocess
import time
from dataclasses import dataclass

from filesystems import Failure, Gocryptfs, Rbstfs, created, run
from rig import MIB, Figure
from stalls import wait_for
from workloads import TREE_FILE_BYTES, expect

TOOLS = ("nbdkit", "nbdfuse", "losetup", "mkfs.ext4", "gocryptfs")
DISK_BYTES = 1024 * MIB
SMALL_FILES = 320
# A large file must move at 0.8 times gocryptfs's speed, or better.
SLOWDOWN_MAX = 1.25


@dataclass(frozen=True)
class Disk:
    kind: str  # as --disk calls it
    title: str
    delay_ms: int
    serial: bool
    large_mib: int


HDD = Disk("hdd", "8 ms a request, one at a time", 8, True, 32)
NETWORK = Disk("network", "1 ms a request, many at once", 1, False, 256)


@contextlib.contextmanager
def attached(disk, file):
    """Yields a block device over the file, of which nothing is cached above the delay."""
    home = file.parent / "nbd"
    run("rm", "-rf", home)
    (home / "export").mkdir(parents=True)
    run("cat", file, quiet=True)  # only the delay is to cost time
    # The host's own flushes are no part of the disk that is modelled.
    filters = ["--filter=noparallel"] * disk.serial + ["--filter=fua", "--filter=delay"]
    with contextlib.ExitStack() as stack:
        def start(program, *arguments):
            ready = home / f"{program}.pid"
            process = stack.enter_context(
                subprocess.Popen([program, "--pidfile", ready, *arguments], cwd=home,
                                 start_new_session=True))
            stack.callback(process.terminate)
            wait_for(ready, process)
            return process

        start("nbdkit", "--foreground", "--unix", "socket", *filters, "file", file,
              f"rdelay={disk.delay_ms}ms", f"wdelay={disk.delay_ms}ms", "fuamode=discard",
              *["serialize=all-requests"] * disk.serial)
        # It exits once it is unmounted and unused.
        stack.callback(start("nbdfuse", home / "export/disk", "--unix", "socket").wait, 30)
        stack.callback(run, "fusermount3", "-uz", home / "export")
        device = run("losetup", "--find", "--show", "--direct-io=on", home / "export/disk").strip()
        stack.callback(run, "losetup", "--detach", device)
        yield device


class RbstfsOnDisk(Rbstfs):
    def __init__(self, home, rig, size, *layout):
        super().__init__(home, rig.program, size, rig.settings.options)
        self.file = self.backing
        self.layout = layout

    def create(self):
        run(*self.verb("init", "--size", self.size, *self.layout, "--kdf-memory", "64K"))

    @contextlib.contextmanager
    def mounted_on(self, disk):
        with attached(disk, self.file) as self.backing, self.mounted():
            yield

    def rest(self):
        run("sync", self.root)


class GocryptfsOnDisk(Gocryptfs):
    def __init__(self, home, size):
        super().__init__(home)
        self.file, self.size, self.ext4 = home / "disk", size, home / "ext4"
        self.backing = self.ext4 / "backing"

    @contextlib.contextmanager
    def ext4_on(self, device):
        run("mount", device, self.ext4)
        try:
            yield
        finally:
            run("umount", self.ext4)

    def create(self):
        self.ext4.mkdir()
        with open(self.file, "wb") as file:
            os.posix_fallocate(file.fileno(), 0, self.size)
        run("mkfs.ext4", "-qb4096", "-Enodiscard,lazy_itable_init=0,lazy_journal_init=0", self.file)
        with self.ext4_on(self.file):
            super().create()

    @contextlib.contextmanager
    def mounted_on(self, disk):
        with attached(disk, self.file) as device, self.ext4_on(device), self.mounted():
            yield

    def rest(self):
        run("sync", "--file-system", self.ext4)


def run_round(rig, disk, filesystem):
    """Returns the seconds for each step, from a new mount until all is at rest."""
    large, files = rig.scaled(disk.large_mib), rig.scaled(SMALL_FILES)
    steps = {
        f"write {large} MiB": ("write", "large", large),
        f"read {large} MiB": ("read", "large", large * MIB),
        f"write {files} files of 12,000 bytes": ("create-tree", "small", files),
        f"read {files} files of 12,000 bytes": ("read", "small", files * TREE_FILE_BYTES),
    }
    seconds = {}
    for title, (verb, name, count) in steps.items():
        with filesystem.mounted_on(disk):
            start = time.perf_counter()
            if verb == "create-tree":
                (filesystem.root / name).mkdir()
            if verb == "read":
                expect(int(run(rig.driver, verb, filesystem.root / name)), count, "bytes")
            else:
                run(rig.driver, verb, filesystem.root / name, count)
                filesystem.rest()
            seconds[title] = time.perf_counter() - start
    return seconds


def figures(rig, disk):
    if os.geteuid() != 0:
        raise Failure("a loop device needs root")
    size, home = rig.image_bytes(DISK_BYTES), rig.scratch / disk.kind
    makers = {
        "gocryptfs": lambda: GocryptfsOnDisk(home, size),
        "the default layout": lambda: RbstfsOnDisk(home, rig, size),
        f"`--disk {disk.kind}`": lambda: RbstfsOnDisk(home, rig, size, "--disk", disk.kind),
    }
    rounds = {name: [] for name in makers}
    for _ in range(rig.settings.scale_rounds):
        for name, make in makers.items():
            with created(make(), keep=False) as filesystem:
                rounds[name].append(run_round(rig, disk, filesystem))
    for number, step in enumerate(rounds["gocryptfs"][0]):
        medians = [statistics.median(each[step] for each in rounds[name]) for name in makers]
        for name, seconds in zip(makers, medians):
            yield Figure(f"{disk.title}: {step}, {name}", seconds, "s")
        limit = SLOWDOWN_MAX if number < 2 else None
        yield Figure(f"{disk.title}: {step}, `--disk {disk.kind}` over gocryptfs",
                     medians[-1] / medians[0], "times as long", limit)


def hdd(rig):
    return figures(rig, HDD)


def network(rig):
    return figures(rig, NETWORK)
