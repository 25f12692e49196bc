"""While replicate has a mount paused, only writers wait."""

import contextlib
import os
import subprocess
import sys
import time

from harness import MIB, PAGE
from replica.test_replicate_remote import held_midway
from syscalls import noise

# Each is given a file and its size, says when it is ready, and then waits for its input to end.
PREAMBLE = """
import mmap, os, sys
fd, size = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT), int(sys.argv[2])
os.ftruncate(fd, size)
mapping = mmap.mmap(fd, 0)
print(flush=True)
sys.stdin.read()
"""
WRITER = "os.write(fd, b'w' * size)"
MAPPER = f"""
for at in range(0, size, {2 * PAGE}):
    mapping[at] = 1
mapping.flush()
"""


@contextlib.contextmanager
def paused_beside(lab, options, code, count, size):
    """Yields the root of a paused mount, once `count` programs that run `code` wait for it."""
    def prepare(root):
        (root / "other").write_bytes(noise(MIB))

    with lab.build(prepare, size="64M").mounted(options) as root, contextlib.ExitStack() as stack:
        writers = [
            stack.enter_context(subprocess.Popen(
                [sys.executable, "-Sc", PREAMBLE + code, root / f"w{number}", str(size)],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE))
            for number in range(count)
        ]
        assert all(writer.stdout.readline() for writer in writers)
        with held_midway(lab, root, lab.name("copy")) as (replicate, release):
            for writer in writers:
                writer.stdin.close()
            time.sleep(1)
            yield root
            assert all(writer.poll() is None for writer in writers)
            release()
            assert replicate.wait() == 0
        assert all(writer.wait() == 0 for writer in writers)


def assert_ends(script, root):
    """A program that waits for a daemon cannot be killed, so none is waited for beyond the time."""
    program = subprocess.Popen(["sh", "-ec", script], cwd=root, stdout=subprocess.DEVNULL)
    assert program.wait(20) == 0


def test_reads_go_on_beside_an_msync_of_scattered_pages(lab):
    with paused_beside(lab, "", MAPPER, 1, 1024 * PAGE) as root:
        assert_ends("cat other; ls -l; df .", root)
        assert os.stat(root / "w0").st_blocks
        copy = lab.name("copy")
        assert_ends(f"cat w0 | cat > {copy}", root)
        assert copy.read_bytes() == (b"\1" + bytes(2 * PAGE - 1)) * 512


def test_reads_go_on_beside_more_writers_than_the_cache_holds(lab):
    with paused_beside(lab, "cache=16M", WRITER, 12, MIB) as root:
        assert_ends("cat other; ls -l; df .", root)
