"""Power cuts under the real daemon, with all its threads, and eight clients at once.

The daemon's writes and flushes are recorded at its device. tests/layer/cuts.c then cuts, tears and
reorders them, recovers each state, checks its bytes and lists its files. Here each client's files
must be as they were after one of its steps: no earlier than the last that it had synced.
"""

import hashlib
import os
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, PAGE, PASSPHRASE, fsync, run, scaled
from layer import PROGRAM, Layer

CLIENTS = 8
SCRATCH = "scratch"


class Client:
    """Works in a directory of its own. Each step changes the files atomically, and is synced."""

    def __init__(self, path, log, seed):
        self.path, self.log, self.random = path, log, random.Random(seed)
        self.files = {}
        # For each state: its listing, and the length of the log before its step and after it.
        self.states = [(set(), 0, 0)]

    def replace(self, name):
        large = self.random.random() < 0.1
        data = self.random.randbytes(280 * KIB if large else self.random.randrange(1, 30 * KIB))
        (self.path / SCRATCH).write_bytes(data)
        fsync(self.path / SCRATCH)
        (self.path / SCRATCH).rename(self.path / name)
        fsync(self.path)
        self.files[name] = data

    def overwrite(self, name):
        """Writes one page, with fdatasync or O_SYNC."""
        old, page = self.files[name], self.random.randbytes(PAGE)
        at = self.random.randrange(len(old) // PAGE + 1) * PAGE
        flag = self.random.choice([0, os.O_SYNC])
        with open(os.open(self.path / name, os.O_WRONLY | flag), "wb", buffering=0) as file:
            os.pwrite(file.fileno(), page, at)
            if not flag:
                os.fdatasync(file)
        self.files[name] = old[:at] + page + old[at + PAGE:]

    def delete(self, name):
        """The file stays open across the commit, and now and then across a checkpoint."""
        with open(self.path / name, "rb"):
            (self.path / name).unlink()
            fsync(self.path.parent if self.random.random() < 0.3 else self.path)
        del self.files[name]

    def work(self, steps):
        self.path.mkdir()
        for _ in range(steps):
            name = self.random.choice("ab")
            choices = [self.replace, self.overwrite, self.overwrite, self.delete]
            began = self.log.stat().st_size
            self.random.choice(choices if name in self.files else choices[:1])(name)
            synced = self.log.stat().st_size
            listing = {
                f"{self.path.name}/{name}:{hashlib.sha256(data).hexdigest()}"
                for name, data in self.files.items()
            }
            self.states.append((listing, began, synced))

    def check(self, position, entries):
        """`entries` were recovered from a cut when the log had this length."""
        own = {entry for entry in entries if entry.startswith(f"{self.path.name}/")}
        own = {entry for entry in own if f"/{SCRATCH}:" not in entry}
        last = max(i for i, (_, _, synced) in enumerate(self.states) if synced <= position)
        allowed = [listing for listing, began, _ in self.states[last:] if began <= position]
        assert own in allowed, f"{self.path.name} is not as step {last} synced it, at {position}"


# Each with its size, and the crash states to try: a large image makes each one slow.
LAYOUTS = {
    "small": ("chunk=8192,group=32,alpha=4,rho=8,journal=256", "8M", scaled(64, 2000)),
    "hdd": ("chunk=1M,group=1024,journal=512", "19M", scaled(16, 200)),
    "network": ("chunk=256K,group=1024,journal=512", "15M", scaled(16, 200)),
}


@pytest.mark.parametrize("seed", range(scaled(1, 10)))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_recorded_crash_recovers_all_that_was_synced(lab, layout, seed):
    geometry, size, states = LAYOUTS[layout]
    image = lab.image(size=size, geometry=geometry)
    before, log = image.copy(), lab.name("recorded")
    with Layer(image, log) as layer, layer.image.mounted() as root:
        # An fsync that is answered too soon then returns before its flush is in the log.
        layer.delay("flush", 3)
        clients = [Client(root / f"client{n}", log, seed * CLIENTS + n) for n in range(CLIENTS)]
        with ThreadPoolExecutor(CLIENTS) as pool:
            list(pool.map(lambda client: client.work(scaled(12, 40)), clients))
    image.verify()

    lines = run(PROGRAM.with_name("cuts"), before, log, PASSPHRASE, states).stdout.splitlines()
    assert len(lines) == states
    for position, *entries in map(str.split, lines):
        for client in clients:
            client.check(int(position), entries)
    assert len({line.partition(" ")[2] for line in lines}) > CLIENTS
