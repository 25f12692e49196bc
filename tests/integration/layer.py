"""An image behind a FUSE layer that can record, delay, hold and fail its device calls.

    with Layer(lab.build(...)) as layer, layer.image.mounted() as root:
        with layer.holding("read"):     # or "write", or "flush"
            ...start something that reads...
            layer.await_held("read")
            ...look at what still works...
        layer.delay("read", 1000)       # milliseconds

Locks do not pass through it. After a crash on it, recovery waits 6 s for a sign of life.
tests/layer/layer.c is the program, and describes the log.
"""

import contextlib
import os
import subprocess

from harness import SOURCE, BUILD, Image, detach, require_fuse, wait_until

# RBSTFS_BUILD may name a build that has the product alone.
PROGRAM = next(
    (path for build in (BUILD, SOURCE / "build") if (path := build / "tests/layer/layer").exists()),
    BUILD / "tests/layer/layer",
)


class Layer:
    """Serves `image` as `self.image`. With `log`, a path, it records every write and flush."""

    def __init__(self, image, log=None):
        require_fuse()
        self._path = image.lab.directory("layer")
        self._process = subprocess.Popen([PROGRAM, image, self._path, *([log] if log else [])])
        wait_until(lambda: self._process.poll() is not None or os.path.ismount(self._path), "up")
        assert self._process.poll() is None
        self.image = Image(image.lab, self._path / "image")
        self.image.secret = image.secret

    def __enter__(self):
        return self

    def __exit__(self, *_):
        detach(self._path)
        self._process.kill()
        self._process.wait()

    def _tell(self, command):
        with open(self._path / "control", "r+b", buffering=0) as control:
            control.write(command.encode())

    def spoil(self, page):
        """Makes this page the one bad sector: reading it fails until it is written."""
        self._tell(f"bad {page}")

    def delay(self, call, milliseconds):
        """Delays each "read", "write" or "flush" from now on. A negative time holds it."""
        self._tell(f"{call} {milliseconds}")

    @contextlib.contextmanager
    def holding(self, call):
        self.delay(call, -1)
        try:
            yield
        finally:
            self.delay(call, 0)

    def _counts(self, call):
        with open(self._path / "control", "rb", buffering=0) as control:
            lines = (line.split() for line in control.read(4096).decode().splitlines())
        return next((int(calls), int(held)) for name, calls, held in lines if name == call)

    def calls(self, call):
        """How many such calls have arrived."""
        return self._counts(call)[0]

    def waiting(self, call):
        """How many such calls are being delayed or held."""
        return self._counts(call)[1]

    def await_held(self, call, count=1):
        wait_until(lambda: self._counts(call)[1] >= count, f"a {call} was held")
