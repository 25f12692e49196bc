"""Room that was promised is there: after fallocate, inside a file's size, and after a deletion."""

import errno
import os
import shutil
import sys
from pathlib import Path

import pytest

from harness import CHUNK, LONG, MIB, PAGE, fsync, needs_root, run, sh
from syscalls import (KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, fails_with, fallocate, forget_inodes,
                      noise, opened)
from space.test_full_volume import available, fill, until_full


def fill_in_every_way(root):
    """Takes all the room that other files can: by growth, and then inside a file's size."""
    with opened(root / "sparse") as fd:
        os.ftruncate(fd, 1 << 30)
        fill(root / "filler")
        until_full(lambda number: os.pwrite(fd, noise(CHUNK, -1 - number), number * CHUNK))


@pytest.mark.parametrize("mode, zeros_first", [(0, False), (KEEP_SIZE, False), (ZERO_RANGE, False),
                                               (0, True)])
def test_what_was_allocated_can_be_written_on_a_full_volume(lab, mode, zeros_first):
    image, data = lab.image(size="32M"), noise(8 * MIB, "allocated")
    with image.mounted() as root:
        with opened(root / "f") as fd:
            before = available(root)
            fallocate(fd, mode, 0, len(data))
            assert before - available(root) >= len(data)
            if zeros_first:
                os.write(fd, bytes(len(data)))
                os.fsync(fd)
        fill_in_every_way(root)
        with opened(root / "f") as fd:
            assert os.write(fd, data) == len(data)
    with image.mounted() as root:
        assert (root / "f").read_bytes() == data
    image.verify()


@needs_root
def test_room_stays_set_aside_for_a_file_that_the_kernel_has_forgotten(root):
    with opened(root / "f") as fd:
        fallocate(fd, 0, 0, 4 * MIB)
    fsync(root)
    forget_inodes(root)
    fill_in_every_way(root)
    with opened(root / "f") as fd:
        assert os.write(fd, noise(4 * MIB, 1)) == 4 * MIB


SHARING = {
    "cp": "cp a b; fallocate -l 4M b",
    "equal data": "cat a > b; fallocate -l 4M b",
    "with itself": "head -c 32K a > p; for _ in {1..128}; do cat p; done > b; fallocate -l 4M b",
    "zeroed": "cp a b; fallocate -z -l 4M b",
    "copied into": "fallocate -l 4M b; " + sys.executable + """ -Sc 'import os
os.copy_file_range(os.open("a", os.O_RDONLY), os.open("b", os.O_WRONLY), 4 << 20)'""",
}


@pytest.mark.parametrize("way", SHARING)
def test_shared_data_that_was_allocated_can_be_overwritten_on_a_full_volume(lab, way):
    with lab.image(size="20M").mounted() as root:
        (root / "a").write_bytes(noise(4 * MIB, "a"))
        sh(SHARING[way], root)
        fill_in_every_way(root)
        with opened(root / "b") as fd:
            for number in range(4 * MIB // CHUNK):
                assert os.pwrite(fd, noise(CHUNK, f"b{number}"), number * CHUNK) == CHUNK


def test_room_is_set_aside_for_shared_data_alone_and_until_it_is_overwritten(root):
    (root / "own").write_bytes(noise(4 * MIB, "own"))
    (root / "a").write_bytes(noise(4 * MIB, "a"))
    sh("cp a b; cp a c; sync .", root)
    before = available(root)
    sh("fallocate -l 4M own; fallocate -l 4M b", root)
    assert 4 * MIB <= before - available(root) < 5 * MIB
    with opened(root / "b") as fd:
        os.write(fd, noise(4 * MIB, "b"))
        os.fsync(fd)
    assert before - available(root) < 5 * MIB
    fill(root / "filler")
    sh("fallocate -l 4M own", root)
    with opened(root / "c") as fd, fails_with(errno.ENOSPC):
        fallocate(fd, 0, 0, 4 * MIB)


@pytest.mark.parametrize("script, blocks", [
    ("fallocate -l 2M f", 4096),
    ("touch f; fallocate -n -l 2M f", 4096),
    ("fallocate -l 2M f; seq 99999 1<>f; sync f", 4096),
    ("yes | head -c 1M > f || :; fallocate -o 3M -l 1M f", 4096),
    ("fallocate -l 2M f; fallocate -p -l 1M f", 2048),
    ("fallocate -l 2M f; truncate -s 0 f", 0),
])
def test_du_counts_what_is_set_aside(root, script, blocks):
    assert int(sh(f"{script}; stat -c %b f", root)) == blocks


def test_zeroing_shared_data_takes_no_room_that_was_promised(lab):
    with lab.image().mounted() as root:
        (root / "b").write_bytes(noise(4 * MIB, "b"))
        sh("fallocate -l 4M b; cp b a; fallocate -l 1M promised", root)
        fill(root / "filler")
        sh("head -c 4M /dev/zero 1<>b; sync b; mv a c", root)
        with opened(root / "b") as fd:
            until_full(lambda number: os.pwrite(fd, noise(CHUNK, -1 - number), number * CHUNK))
        with opened(root / "promised") as fd:
            assert os.write(fd, noise(MIB, "promised")) == MIB


def test_zeroing_keeps_the_room_of_the_data_that_it_frees(lab):
    with lab.image().mounted() as root, opened(root / "f") as fd:
        fallocate(fd, 0, 0, 2 * MIB)
        os.write(fd, noise(2 * MIB, "first"))
        fill(root / "first")
        os.pwrite(fd, bytes(2 * MIB), 0)
        os.fsync(fd)
        fill_in_every_way(root)
        assert os.pwrite(fd, noise(2 * MIB, "second"), 0) == 2 * MIB


GIVING_BACK = {
    "unlink": lambda path, fd: path.unlink(),
    "truncate": lambda path, fd: os.ftruncate(fd, PAGE),
    "punch": lambda path, fd: fallocate(fd, PUNCH_HOLE, CHUNK, 1 << 30),
}


@pytest.mark.parametrize("way", GIVING_BACK)
def test_room_is_set_aside_once_and_given_back(root, way):
    size = available(root) * 2 // 3
    with opened(root / "f") as fd, opened(root / "g") as other:
        for _ in range(2):
            fallocate(fd, 0, 0, size)
        with fails_with(errno.ENOSPC):
            fallocate(other, 0, 0, size)
        os.write(fd, noise(size // 2))
        os.fsync(fd)
        fallocate(other, 0, 0, size // 3)
        GIVING_BACK[way](root / "f", fd)
    with opened(root / "g") as other:
        fallocate(other, 0, 0, size)


def test_setting_room_aside_is_no_history(lab):
    lab.assert_one_image("fallocate -l 3M f; fallocate -n -l 1M -o 5M f", "truncate -s 3M f")


def test_a_log_of_zeros_can_be_written_on_a_full_volume(lab):
    image = lab.image(size="64M")
    with image.mounted() as root, opened(root / "log") as log:
        os.write(log, bytes(16 * MIB))
        os.fsync(log)
        fill(root / "filler")
        until_full(lambda number: (root / f"small{number}").write_bytes(noise(PAGE, number)))
        for number in range(128):
            os.pwrite(log, noise(2 * PAGE, -1 - number), number * 2 * PAGE)
            os.fdatasync(log)
    image.verify()


@pytest.mark.parametrize("command", ["rm f", "truncate -s 1 f", "touch g; mv g f"])
def test_space_shows_as_soon_as_it_is_given_up(root, command):
    empty = available(root)
    fill(root / "f")
    sh(command, root)
    assert empty - MIB < available(root) <= empty


@needs_root
@pytest.mark.skipif(not LONG, reason="takes a while: set RBSTFS_LONG=1")
def test_postgresql_commits_a_deletion_on_a_full_volume(lab):
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
    if not programs:
        pytest.skip("needs the package postgresql")
    image, sockets = lab.image(size="256M"), lab.directory()
    shutil.chown(sockets, "postgres")

    def postgres(program, *arguments, **options):
        return run(programs / program, *arguments, user="postgres", cwd="/", **options).stdout

    def sql(text):
        return postgres("psql", "-h", sockets, "-Atc", text)

    with image.mounted("allow_other") as root:
        sh("install -d -o postgres -m 700 db", root)
        postgres("initdb", "--no-sync", root / "db")
        postgres("pg_ctl", "start", "-D", root / "db", "-l", sockets / "log",
                 "-o", f"-k {sockets} -c listen_addresses=")
        try:
            sql("CREATE TABLE t AS SELECT n, md5(n::text) FROM generate_series(1, 100000) n")
            sql("CHECKPOINT")
            fill(root / "filler")
            assert sql("DELETE FROM t WHERE n <= 10000") == "DELETE 10000\n"
            assert sql("SELECT count(*) FROM t") == "90000\n"
        finally:
            postgres("pg_ctl", "stop", "-D", root / "db", "-m", "immediate", status=None)
    image.verify()
