"""For tests of the command line: refusals, forged headers, terminals and background mounts."""

import contextlib
import hashlib
import os
import pty
import select
import struct
import subprocess
import termios

import pytest

from harness import PAGE, PATIENCE, RBSTFS, rbstfs, require_fuse, run

CHECKSUM = 176


def is_sanitized():
    return b"__asan_init" in RBSTFS.read_bytes()


def assert_one_line(done, *words):
    """Checks that a failed command printed one line, which has each of `words`."""
    assert done.stdout == ""
    assert done.stderr.startswith("rbstfs: ") and done.stderr.count("\n") == 1, done.stderr
    for word in words:
        assert word in done.stderr


def refused(*arguments, saying, status=2, **options):
    assert_one_line(rbstfs(*arguments, status=status, **options), saying)


def patch(path, offset, data):
    """Overwrites bytes of a file. A negative offset counts from its end."""
    with open(path, "r+b") as file:
        file.seek(offset, os.SEEK_END if offset < 0 else os.SEEK_SET)
        file.write(data)


def header_of(path):
    with open(path, "rb") as file:
        return file.read(PAGE)


def forge_header(path, offset, value):
    """Sets a 32-bit field in both copies and renews the checksum, as anyone without the key can."""
    header = bytearray(header_of(path))
    struct.pack_into("<I", header, offset, value)
    header[CHECKSUM:CHECKSUM + 32] = hashlib.sha256(header[:CHECKSUM]).digest()
    patch(path, 0, header)
    patch(path, -PAGE, header)


def mount_in_background(image, *arguments, **options):
    require_fuse()
    path = image.lab.directory("mnt")
    image.run("mount", path, *arguments, **options)
    return path


@contextlib.contextmanager
def loop_device(path, *options):
    done = run("losetup", "--find", "--show", *options, path, status=None)
    if done.returncode:
        pytest.skip(f"needs a loop device: {done.stderr}")
    try:
        yield done.stdout.strip()
    finally:
        run("losetup", "--detach", done.stdout.strip())


class Terminal:
    """rbstfs with a terminal of its own. `screen` is all that it has shown.

    `redirection` is what follows it in a shell, such as "2>&1 | cat".
    """

    def __init__(self, *arguments, redirection=None):
        self._master, self._slave = pty.openpty()
        self._seen = 0
        self.screen = b""
        shell = ["bash", "-o", "pipefail", "-c", f'"$@" {redirection}', "-"] if redirection else []
        command = ["env", "--default-signal", "setsid", "--ctty", *shell, RBSTFS, *arguments]
        self._process = subprocess.Popen(
            command, stdin=self._slave, stdout=self._slave, stderr=self._slave
        )

    def answer(self, prompt, keys):
        while (at := self.screen.find(prompt.encode(), self._seen)) < 0:
            assert select.select([self._master], [], [], PATIENCE)[0], self.screen
            self.screen += os.read(self._master, 4096)
        self._seen = at + len(prompt)
        os.write(self._master, keys.encode())

    def finish(self):
        """Returns the exit status, having checked that the terminal echoes again."""
        while True:
            running = self._process.poll() is None
            if select.select([self._master], [], [], 0.01)[0]:
                self.screen += os.read(self._master, 4096)
            elif not running:
                break
        assert termios.tcgetattr(self._master)[3] & termios.ECHO
        os.close(self._master)
        os.close(self._slave)
        return self._process.returncode
