"""The workloads that every filesystem runs, and the order in which they take turns."""

import contextlib
import random
import shutil
from dataclasses import dataclass, replace
from typing import Callable, Optional

from filesystems import Failure, run
from probe import percentile, probing
from rig import MIB, timed

PROCESSES = 8
TREE_FILE_BYTES = 12_000  # as the driver writes them
DATABASE_ROWS = 400_000
UPDATES_IN_COMMIT = 5


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    step: Callable  # (rig, filesystem, directory, count) -> the figure; less is better
    count: int = 0  # of names, files, calls, MiB or milliseconds
    table: Optional[str] = "workloads"  # its key in the results; None if it only prepares
    warms: bool = True  # whether it touches disk or memory that the steps before it did not


def expect(seen, expected, what):
    """A filesystem that returns less than it was given has not won."""
    if seen != expected:
        raise Failure(f"saw {seen} {what} where {expected} were written")


def driven(verb, writes, file=""):
    """The step that runs one of the driver's verbs on the directory, or on a file in it."""
    def step(rig, filesystem, directory, count):
        return timed(filesystem, [rig.driver, verb, directory / file, count], writes=writes)[0]
    return step


def driven_apart(verb):
    """The step in which several processes write at once, each in a directory of its own."""
    def step(rig, filesystem, directory, count):
        own = [directory / str(number) for number in range(PROCESSES)]
        for path in own:
            path.mkdir()
        return timed(filesystem, *([rig.driver, verb, path, count] for path in own), writes=True)[0]
    return step


def list_long(rig, filesystem, directory, count):
    seconds, output = timed(filesystem, ["ls", "-ln", directory], writes=False)
    expect(output.count("\n") - 1, count, "names")
    return seconds


def untar(rig, filesystem, directory, count):
    run("cat", rig.tarball, quiet=True)  # the archive is not under test, so it comes from memory
    return timed(filesystem, ["tar", "-xf", rig.tarball, "-C", directory], writes=True)[0]


def read_tree(rig, filesystem, directory, count):
    seconds, output = timed(filesystem, [rig.driver, "read", directory], writes=False)
    expect(int(output), rig.tree[1], "bytes")
    return seconds


def remove_tree(rig, filesystem, directory, count):
    return timed(filesystem, ["rm", "-rf", directory], writes=True)[0]


def read_large(rig, filesystem, directory, count):
    seconds, output = timed(filesystem, [rig.driver, "read", directory / "large"], writes=False)
    expect(int(output), count * MIB, "bytes")
    return seconds


def read_scattered_together(rig, filesystem, directory, count):
    commands = ([rig.driver, "random-read", directory / "large", count, number * count]
                for number in range(PROCESSES))
    return timed(filesystem, *commands, writes=False)[0]


def read_trees_together(rig, filesystem, directory, count):
    commands = ([rig.driver, "read", directory / str(number)] for number in range(PROCESSES))
    seconds, output = timed(filesystem, *commands, writes=False)
    expect(sum(map(int, output.split())), PROCESSES * count * TREE_FILE_BYTES, "bytes")
    return seconds


def copy_database(rig, filesystem, directory, count):
    """The database is made once, on the host, so that every filesystem gets the same pages."""
    original = rig.scratch / f"database-{count}"
    if not original.exists():
        run("sqlite3", "-bail", original, f"""
            PRAGMA journal_mode = WAL;
            CREATE TABLE items (id INTEGER PRIMARY KEY, value BLOB);
            INSERT INTO items SELECT value, randomblob(200) FROM generate_series(1, {count});""")
    shutil.copyfile(original, directory / "database")


def commit_updates(rig, filesystem, directory, count):
    chance, rows = random.Random(1), rig.scaled(DATABASE_ROWS)
    lines = ["PRAGMA synchronous = FULL;"]
    for _ in range(count):
        updates = (f"UPDATE items SET value = randomblob(200) WHERE id = {chance.randint(1, rows)};"
                   for _ in range(UPDATES_IN_COMMIT))
        lines += ["BEGIN;", *updates, "COMMIT;"]
    script = rig.scratch / "updates.sql"
    script.write_text("\n".join([*lines, "SELECT total_changes();\n"]))
    run("sqlite3", "-version")
    command = ["sqlite3", "-bail", "-init", script, directory / "database", ".quit"]
    seconds, output = timed(filesystem, command, writes=True)
    expect(int(output), count * UPDATES_IN_COMMIT, "updates")
    return seconds


def saving_beside(load):
    """The step whose figure is the 99th percentile, in ms, of small saves made during `load`."""
    def step(rig, filesystem, directory, count):
        saved = directory / f"saved by {rig.driver.name}"
        saved.mkdir()
        with probing(rig, "probe-save", saved) as waits:
            load(rig, filesystem, directory, count)
        return 1e3 * percentile(waits, 99)
    return step


# The first workload of a series makes what the others work on.
SERIES = {
    "names": [
        Workload("create", "Create 100,000 empty files in one directory",
                 driven("create", True), 100_000),
        Workload("stat", "stat them in random order",
                 driven("stat", False), 100_000, warms=False),
        Workload("ls", "`ls -ln`", list_long, 100_000, warms=False),
        Workload("unlink", "Unlink them in random order",
                 driven("unlink", True), 100_000, warms=False),
    ],
    "tree": [
        Workload("untar", "Untar `/usr/include`", untar),
        Workload("read-tree", "Read that tree", read_tree, warms=False),
        Workload("rm", "`rm -rf` it", remove_tree, warms=False),
    ],
    "large": [
        Workload("write", "Write 1 GiB in 1 MiB calls, fsync",
                 driven("write", True, "large"), 1024),
        Workload("read", "Read it", read_large, 1024),
        Workload("random-read", "10,000 random 4 KiB reads in it",
                 driven("random-read", False, "large"), 10_000, warms=False),
        Workload("readers", "8 processes, each 2,500 random 4 KiB reads in one 1 GiB file",
                 read_scattered_together, 2500, table="together", warms=False),
        Workload("random-write", "10,000 random 4 KiB writes in it, fsync",
                 driven("random-write", True, "large"), 10_000, warms=False),
        Workload("save-by-syncs", "Small save beside random writes and fsyncs: 99th percentile, ms",
                 saving_beside(driven("random-write-loop", True, "large")), 3000,
                 table="together", warms=False),
    ],
    "durable": [
        Workload("create-fsync", "2,000 times: create, write 4 KiB, fsync",
                 driven("create-fsync", True), 2000),
    ],
    "trees": [
        Workload("make-trees", "", driven_apart("create-tree"), count=1000, table=None),
        Workload("tree-readers", "8 processes, each reading its own 1,000 files of 12,000 bytes",
                 read_trees_together, 1000, table="together", warms=False),
    ],
    "syncs": [
        Workload("syncers", "8 processes, each 500 times: create, write 4 KiB, fsync",
                 driven_apart("create-fsync"), 500, table="together"),
    ],
    "database": [
        Workload("make-database", "", copy_database, count=DATABASE_ROWS, table=None),
        Workload("sqlite", "SQLite in WAL mode, 400,000 rows: 1,000 commits of 5 random updates",
                 commit_updates, 1000, table="together", warms=False),
    ],
    "copy": [
        Workload("save-by-copy", "Small save beside a 1,500 MiB copy: 99th percentile, ms",
                 saving_beside(driven("write", True, "large")), 1500, table="together"),
    ],
}
SCRIPTED = ("readers", "random-write", "save-by-syncs", "syncers", "save-by-copy")


def scripted(workload):
    """The same work, done by a Python script."""
    return replace(workload, name=f"{workload.name}-script", title=f"{workload.title}; from Python",
                   step=lambda rig, *others: workload.step(rig.scripted(), *others))


def with_scripts(all_series):
    """Adds each scripted workload after its twin, or as a series of its own if that starts one."""
    for name, (first, *others) in all_series.items():
        series = [first]
        for workload in others:
            series += [workload, scripted(workload)] if workload.name in SCRIPTED else [workload]
        yield name, series
        if first.name in SCRIPTED:
            yield f"{name}-script", [scripted(first)]


SERIES = dict(with_scripts(SERIES))
WORKLOADS = {workload.name: workload
             for series in SERIES.values() for workload in series if workload.table}


def measure(rig, filesystem, workload, count):
    """Runs one workload from a new mount and an empty page cache, and returns its figure."""
    directory = filesystem.root / "work"
    rig.start_cold()
    with filesystem.mounted():
        if any(workload is series[0] for series in SERIES.values()):
            directory.mkdir()
        return workload.step(rig, filesystem, directory, count)


def run_round(rig, filesystems, chosen, counted):
    """Yields (workload, filesystem's name, figure) for each chosen workload that it runs."""
    for first, *others in SERIES.values():
        if not any(workload.name in chosen for workload in [first, *others]):
            continue
        wanted = [each for each in others if each.name in chosen and (counted or each.warms)]
        for workload in first, *wanted:
            for name, filesystem in filesystems:
                figure = measure(rig, filesystem, workload, rig.scaled(workload.count))
                if workload.name in chosen:
                    yield workload, name, figure
        for _, filesystem in filesystems:
            filesystem.clear()


def run_rounds(rig, chosen, names):
    """Yields what the counted rounds do. Each round starts with a different filesystem."""
    settings = rig.settings
    with contextlib.ExitStack() as stack:
        filesystems = [(name, stack.enter_context(rig.filesystem(name, label="speed")))
                       for name in names]
        for _, filesystem in filesystems:
            filesystem.clear()
        if settings.set_up:
            return
        if settings.warm_up:
            # `init` has written the whole image. On a virtual machine the others would pay for
            # the first touch of each disk block and page of memory, were it not for this round.
            rig.note("uncounted round")
            for workload, name, figure in run_round(rig, filesystems, chosen, counted=False):
                rig.note(f"  {workload.name:13} {name:10} {figure:8.3f}")
        for number in range(settings.rounds):
            rig.note(f"round {number + 1} of {settings.rounds}")
            turn = number % len(filesystems)
            yield from run_round(rig, filesystems[turn:] + filesystems[:turn], chosen, counted=True)
