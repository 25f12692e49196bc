"""Room that was promised is there: after fallocate, inside a file's size, and after a deletion."""

import errno
import os
import shutil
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


@pytest.mark.parametrize("zeroing", ["fallocate -z -l 4M b",
                                     "fallocate -l 4M b; head -c 4M /dev/zero 1<>b"])
def test_zeroing_shared_data_takes_no_room_that_was_promised(lab, zeroing):
    with lab.image().mounted() as root:
        for name in "ab":
            (root / name).write_bytes(noise(MIB) * 4)
        sh("fallocate -l 1M promised", root)
        fill(root / "filler")
        sh(f"{zeroing}; sync b; mv a c", root)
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
