#!/usr/bin/python3 -I
"""Some verbs of workload.c, as someone would write them in a script: script.py VERB PATH [N...]

The work is the same, but the calls are not. Python's open also asks for the file's status and
whether it is a terminal, and its random bytes come from the kernel.
"""

import os
import random
import select
import sys
import time
from pathlib import Path

SMALL, LARGE = 4096, 1 << 20
WRITES_PER_SYNC = 500
SAVE_PAUSE = 0.002


def write_durably(path, size, times):
    with open(path, "wb") as file:
        for _ in range(times):
            file.write(os.urandom(size))
        file.flush()
        os.fsync(file.fileno())


def create_fsync(path, count):
    for number in range(count):
        write_durably(path / f"file{number}", SMALL, 1)


def write(path, count):
    write_durably(path, LARGE, count)


def offsets(path, count, seed):
    chance, pages = random.Random(seed), path.stat().st_size // SMALL
    return [chance.randrange(pages) * SMALL for _ in range(count)]


def random_read(path, count, seed=0):
    with open(path, "rb", buffering=0) as file:
        for offset in offsets(path, count, f"read {seed}"):
            file.seek(offset)
            file.read(SMALL)


def random_write(path, count, seed=0):
    with open(path, "r+b", buffering=0) as file:
        for offset in offsets(path, count, f"write {seed}"):
            file.seek(offset)
            file.write(os.urandom(SMALL))
        os.fsync(file.fileno())


def random_write_loop(path, milliseconds):
    end = time.monotonic() + milliseconds / 1000
    while (now := time.monotonic()) < end:
        random_write(path, WRITES_PER_SYNC, now)


def probe_save(path):
    print(flush=True)
    times = []
    while not times or not select.select([sys.stdin], [], [], SAVE_PAUSE)[0]:
        start = time.perf_counter_ns()
        (path / f"file{len(times)}").write_bytes(b"x")
        times.append(time.perf_counter_ns() - start)
    print(*times, sep="\n")


VERBS = {verb.__name__.replace("_", "-"): verb for verb in (
    create_fsync, write, random_read, random_write, random_write_loop, probe_save)}

if __name__ == "__main__":
    VERBS[sys.argv[1]](Path(sys.argv[2]), *map(int, sys.argv[3:]))
