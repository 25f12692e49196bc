"""The workloads that every filesystem runs, and the order in which they take turns."""

import contextlib
from dataclasses import dataclass
from typing import Optional

from filesystems import Failure, run
from rig import MIB, timed


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    writes: bool
    floor: float  # the least that gocryptfs's time over ours may be
    count: int = 0  # of names, files or calls
    ceiling: Optional[float] = None  # that ratio for a FUSE filesystem that stores nothing


# The first workload of a series makes what the others work on.
SERIES = {
    "names": [
        Workload("create", "Create 100,000 empty files in one directory", True, 2.0, 100_000, 2.7),
        Workload("stat", "stat them in random order", False, 2.0, 100_000, 2.9),
        Workload("ls", "`ls -ln`", False, 2.5, 100_000, 3.2),
        Workload("unlink", "Unlink them in random order", True, 2.0, 100_000, 3.2),
    ],
    "tree": [
        Workload("untar", "Untar `/usr/include`", True, 1.8),
        Workload("read-tree", "Read that tree", False, 1.5),
        Workload("rm", "`rm -rf` it", True, 2.0),
    ],
    "large": [
        Workload("write", "Write 1 GiB in 1 MiB calls, fsync", True, 1.2, 1024),
        Workload("read", "Read it", False, 1.0, 1024),
        Workload("random-read", "10,000 random 4 KiB reads in it", False, 0.7, 10_000),
        Workload("random-write", "10,000 random 4 KiB writes in it, fsync", True, 0.4, 10_000),
    ],
    "durable": [
        Workload("create-fsync", "2,000 times: create, write 4 KiB, fsync", True, 0.7, 2000),
    ],
}
WORKLOADS = {workload.name: workload for series in SERIES.values() for workload in series}


def command_for(rig, workload, directory, count):
    if workload.name == "ls":
        return ["ls", "-ln", directory]
    if workload.name == "untar":
        return ["tar", "-xf", rig.tarball, "-C", directory]
    if workload.name == "read-tree":
        return [rig.driver, "read", directory]
    if workload.name == "rm":
        return ["rm", "-rf", directory]
    target = directory / "large" if workload in SERIES["large"] else directory
    return [rig.driver, workload.name, target, count]


def check_output(rig, workload, count, output):
    """A filesystem that returns less than it was given has not won."""
    if workload.name == "ls":
        seen, expected = output.count("\n") - 1, count
    elif workload.name == "read-tree":
        seen, expected = int(output), rig.tree[1]
    elif workload.name == "read":
        seen, expected = int(output), count * MIB
    else:
        return
    if seen != expected:
        raise Failure(f"{workload.name} saw {seen} where {expected} was written")


def measure(rig, filesystem, workload, count):
    """Runs one workload from a new mount and an empty page cache, and returns its seconds."""
    directory = filesystem.root / "work"
    command = command_for(rig, workload, directory, count)
    rig.start_cold(*([rig.tarball] if workload.name == "untar" else []))
    with filesystem.mounted():
        if any(workload is series[0] for series in SERIES.values()):
            directory.mkdir()
        seconds, output = timed(filesystem, command, workload.writes)
    check_output(rig, workload, count, output)
    return seconds


def clear(filesystem):
    with filesystem.mounted() as root:
        run("rm", "-rf", root / "work")
        filesystem.rest()


def run_series(rig, filesystems, workloads):
    for workload in workloads:
        for name, filesystem in filesystems:
            seconds = measure(rig, filesystem, workload, rig.scaled(workload.count))
            yield workload.name, name, seconds
    for _, filesystem in filesystems:
        clear(filesystem)


def run_rounds(rig, chosen, names):
    """Yields (workload, filesystem, seconds). Each round starts with a different filesystem."""
    with contextlib.ExitStack() as stack:
        filesystems = [(name, stack.enter_context(rig.filesystem(name))) for name in names]
        for number in range(rig.settings.rounds):
            rig.note(f"round {number + 1} of {rig.settings.rounds}")
            for first, *others in SERIES.values():
                wanted = [workload for workload in others if workload.name in chosen]
                if wanted or first.name in chosen:
                    yield from run_series(rig, filesystems, [first, *wanted])
            filesystems.append(filesystems.pop(0))
