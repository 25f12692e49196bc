"""How long a `stat` of a cached file waits while rbstfs does something long for another caller.

Each line brings a volume to the state that it needs, which `--keep` saves for the next run.
"""

import contextlib
import os
import signal
import subprocess
import threading
import time

from filesystems import Failure, run
from probe import percentile, probing
from rig import IMAGE_BYTES, Figure

MANY_NAMES = 1_000_000
HELD_READS = 3


def ensure(volume, name, fill):
    """Calls `fill` with a new directory, unless a kept volume has had that done to the end."""
    with volume.mounted() as root:
        (root / "probe").touch()
        if not (root / name).exists():
            run("rm", "-rf", root / "unfinished")
            (root / "unfinished").mkdir()
            fill(root / "unfinished")
            (root / "unfinished").rename(root / name)


def stat_beside(rig, volume, title, load):
    """Probes a new mount from the start of `load` until the volume is at rest."""
    if rig.settings.set_up:
        return
    rig.start_cold()
    with volume.mounted() as root:
        (root / "probe").stat()
        with probing(rig, "probe-stat", root / "probe") as waits:
            load(root)
            volume.rest()
    yield Figure(f"`stat` beside {title}: 99.9th percentile",
                 1e3 * percentile(waits, 99.9), "ms", 20)
    yield Figure(f"`stat` beside {title}: worst of {len(waits):,}", 1e3 * max(waits), "ms", 100)


def commit(rig):
    """Names in no order fall all over the directory, so each commit rebuilds much of it."""
    count, changed = rig.scaled(MANY_NAMES), rig.scaled(MANY_NAMES // 20)
    with rig.filesystem(label="names") as volume:
        def load(root):
            for verb in "create", "unlink":
                run(rig.driver, verb, root / "names", changed, count)
                volume.rest()

        ensure(volume, "names", lambda path: run(rig.driver, "create", path, count))
        yield from stat_beside(rig, volume, f"commits of a directory of {count:,} names", load)


def copy(rig):
    """The copy starts one byte into its source, so no chunk can be shared."""
    count = rig.scaled(1024)
    with rig.filesystem(label="speed") as volume:
        volume.clear()
        ensure(volume, "work", lambda path: run(rig.driver, "write", path / "large", count))
        yield from stat_beside(rig, volume, f"a `copy_file_range` of {count:,} MiB",
                               lambda root: run(rig.driver, "copy-range", root / "work/large"))


def delete(rig):
    count = rig.scaled(10 * 1024)
    with rig.filesystem(size=4 * IMAGE_BYTES, label="huge") as volume:
        ensure(volume, "work", lambda path: run(rig.driver, "write", path / "large", count))
        yield from stat_beside(rig, volume, f"the deletion of a file of {count:,} MiB",
                               lambda root: run("rm", "-r", root / "work"))


def wait_for(path, process):
    while not path.exists():
        if process.poll() is not None:
            raise Failure(f"{process.args[0]} exited {process.returncode}")
        time.sleep(0.005)


@contextlib.contextmanager
def served_over_nbd(volume):
    """Puts nbdfuse and nbdkit between a volume and its image, and yields the nbdkit process."""
    image, home = volume.backing, volume.home / "nbd"
    run("rm", "-rf", home)
    (home / "export").mkdir(parents=True)
    with contextlib.ExitStack() as stack:
        def start(program, *arguments):
            ready = home / f"{program}.pid"
            command = [program, "--pidfile", ready, *arguments]
            process = stack.enter_context(subprocess.Popen(command, cwd=home))
            stack.callback(process.terminate)
            wait_for(ready, process)
            return process

        server = start("nbdkit", "--foreground", "--unix", "socket", "file", image)
        start("nbdfuse", home / "export/disk", "--unix", "socket")
        stack.callback(run, "fusermount3", "-uz", home / "export")
        stack.callback(setattr, volume, "backing", image)
        volume.backing = home / "export/disk"
        yield server


def held_read(rig, server, path, delay):
    """Reads a file while the disk's server is stopped for `delay` seconds."""
    resume = threading.Timer(delay, server.send_signal, [signal.SIGCONT])
    server.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, server.pid, os.WSTOPPED)  # on a busy machine its threads go on for a while
    start = time.perf_counter()
    resume.start()
    try:
        run(rig.driver, "read", path)
        if time.perf_counter() - start < delay:
            raise Failure("the read did not wait for the device")
    finally:
        resume.join()


def slow_read(rig):
    delay = max(0.1, 1 / rig.settings.quick)

    def fill(path):
        for number in range(HELD_READS):
            run(rig.driver, "write", path / str(number), 1)

    with rig.filesystem(size=0, label="slow") as volume:
        ensure(volume, "work", fill)
        with served_over_nbd(volume) as server:
            def load(root):
                for path in list((root / "work").iterdir()):
                    path.stat()
                    held_read(rig, server, path, delay)

            yield from stat_beside(rig, volume, f"reads that the device delays {delay:g} s", load)
