"""File data: holes, mappings, copies, locks, and files that lose their names while open."""

import errno
import fcntl
import mmap
import os
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import CHUNK, GIB, MIB, PAGE, assert_same_bytes, fsync, run, sh
from syscalls import (COLLAPSE_RANGE, KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, extents, fails_with,
                      fallocate, noise, opened)


def read_from_daemon(fd, size=16 * MIB):
    os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    return os.pread(fd, size, 0)


def test_overwriting_a_long_file_leaves_no_tail(lab):
    with lab.build("seq 100000 > f", "echo short > f").mounted() as root:
        assert (root / "f").read_text() == "short\n"


def test_appending_to_100_gibibytes_of_nothing(lab):
    image = lab.build("truncate -s 100G f; echo end >> f")
    with image.mounted() as root, opened(root / "f") as fd:
        assert os.fstat(fd).st_blocks * 512 <= CHUNK
        assert os.pread(fd, 10, 100 * GIB - 2) == b"\0\0end\n"
        assert extents(fd) == [(100 * GIB, 100 * GIB + 4)]
    image.verify()


def test_the_largest_file(root):
    with opened(root / "f") as fd:
        os.pwrite(fd, b"x", 2**60 - 1)
        os.fsync(fd)
        assert extents(fd) == [(2**60 - CHUNK, 2**60)]
        with fails_with(errno.EFBIG):
            os.pwrite(fd, b"x", 2**60)
        with fails_with(errno.EFBIG):
            os.ftruncate(fd, 2**60 + 1)


@pytest.mark.parametrize("synced", [False, True], ids=["unwritten", "synced"])
def test_seek_data_and_seek_hole(root, synced):
    with opened(root / "f") as fd:
        for chunk in 1, 2, 3, 300:
            os.pwrite(fd, noise(CHUNK, chunk), chunk * CHUNK)
        os.ftruncate(fd, 400 * CHUNK)
        fallocate(fd, PUNCH_HOLE, 2 * CHUNK, CHUNK)
        if synced:
            os.fsync(fd)
        assert extents(fd) == [(n * CHUNK, (n + 1) * CHUNK) for n in (1, 3, 300)]
        assert os.lseek(fd, CHUNK + 5, os.SEEK_DATA) == CHUNK + 5
        assert os.lseek(fd, 5, os.SEEK_HOLE) == 5
        with fails_with(errno.ENXIO):
            os.lseek(fd, 400 * CHUNK, os.SEEK_HOLE)


def test_du_counts_data_that_is_not_yet_written(root):
    """tar --sparse and cp take a file with no blocks for one with no data."""
    for size in 1, 200, PAGE, MIB:
        (root / "f").write_bytes(noise(size))
        assert size <= (root / "f").stat().st_blocks * 512 <= size + CHUNK


def test_written_zeros_become_a_hole(lab):
    with lab.build("head -c 1M /dev/zero > f").mounted() as root, opened(root / "f") as fd:
        assert extents(fd) == []
        assert os.fstat(fd).st_blocks == 0


@pytest.mark.parametrize("mode, size, zeroed", [
    (0, 4 * CHUNK, False),
    (KEEP_SIZE, 3 * CHUNK, False),
    (PUNCH_HOLE, 3 * CHUNK, True),
    (ZERO_RANGE, 4 * CHUNK, True),
    (ZERO_RANGE | KEEP_SIZE, 3 * CHUNK, True),
])
def test_fallocate(root, mode, size, zeroed):
    data = noise(3 * CHUNK)
    with opened(root / "f") as fd:
        os.write(fd, data)
        fallocate(fd, mode, 1000, 4 * CHUNK - 1000)
        assert read_from_daemon(fd) == (data[:1000] if zeroed else data).ljust(size, b"\0")
        with fails_with(errno.EOPNOTSUPP):
            fallocate(fd, COLLAPSE_RANGE, 0, CHUNK)


def test_a_shared_mapping_that_outlives_its_descriptor(lab):
    def through_a_mapping(root):
        with opened(root / "f") as fd:
            os.ftruncate(fd, MIB)
            mapping = mmap.mmap(fd, MIB)
        with mapping:
            mapping[:] = noise(MIB, 1)
            mapping.flush()
            mapping[:] = noise(MIB)
            assert (root / "f").read_bytes() == noise(MIB)

    lab.assert_one_image(through_a_mapping, lambda root: (root / "f").write_bytes(noise(MIB)))


@pytest.mark.parametrize("start, to", [(0, 0), (CHUNK, 3 * CHUNK), (5, 5), (7, CHUNK - 1)])
def test_copy_file_range_gives_an_independent_copy(root, start, to):
    data = noise(5 * CHUNK + 77)
    with opened(root / "a") as source, opened(root / "b") as target:
        os.write(source, data)
        assert os.copy_file_range(source, target, GIB, start, to) == len(data) - start
        os.pwrite(source, b"changed", 2 * CHUNK)
        os.ftruncate(source, 3 * CHUNK)
        assert read_from_daemon(target) == bytes(to) + data[start:]


def test_copies_share_their_chunks(root):
    (root / "original").write_bytes(noise(8 * MIB))
    sh("for i in {1..10}; do cp original $i; done; sync .; cmp original 10", root)
    status = os.statvfs(root)
    assert (status.f_blocks - status.f_bfree) * status.f_frsize < 10 * MIB


def test_direct_io(root):
    sh("seq 300000 > a; dd if=a of=b bs=64K oflag=direct; dd if=b iflag=direct bs=1M | cmp a", root)


def test_a_handle_that_made_a_read_only_file_can_write(root):
    with opened(root / "f", os.O_WRONLY | os.O_CREAT, 0o444) as fd:
        os.write(fd, b"written")
        os.ftruncate(fd, 5)
    assert (root / "f").read_text() == "writt"


def test_renaming_over_an_open_file(root):
    (root / "f").write_bytes(noise(MIB, 1))
    (root / "g").write_bytes(noise(MIB, 2))
    with opened(root / "f") as fd:
        os.rename(root / "g", root / "f")
        fsync(root)
        assert read_from_daemon(fd) == noise(MIB, 1)
    assert (root / "f").read_bytes() == noise(MIB, 2)


def test_writes_follow_a_file_as_it_and_its_directory_move(lab):
    lab.assert_one_image(
        "mkdir -p a z/b; seq 4 > z/b/g",
        """mkdir a b z; exec 3> a/f; echo 1 >&3; mv a/f b/g; echo 2 >&3; sync .
           mv b z; echo 3 >&3; sync .; echo 4 >&3""",
    )


@pytest.mark.parametrize("linked", [False, True], ids=["plain", "linked"])
def test_a_deleted_file_works_while_it_is_open(lab, linked):
    image = lab.build("mkdir d; seq 100000 > d/f" + "; ln d/f d/g" * linked)
    with image.mounted() as root, opened(root / "d/f") as fd:
        head = os.read(fd, 70000)
        sh("rm -r d; sync .", root)
        assert os.listdir(root) == []
        os.write(fd, noise(MIB))
        os.ftruncate(fd, 200000)
        os.fchmod(fd, 0o600)
        os.setxattr(fd, "user.a", noise(5000))
        os.fsync(fd)
        assert read_from_daemon(fd) == (head + noise(MIB))[:200000]
        assert (os.fstat(fd).st_mode, os.fstat(fd).st_nlink) == (0o100600, 0)
        assert os.getxattr(fd, "user.a") == noise(5000)
        with opened(f"/proc/self/fd/{fd}", os.O_RDONLY) as again:
            assert os.read(again, 10) == head[:10]
    assert_same_bytes(image, lab.empty())


def test_a_running_program_can_be_deleted(root):
    script = "rm shell; sync .; echo still here"
    assert sh(f"cp /bin/bash shell; ./shell -c '{script}'", root) == "still here\n"


def test_locks_exclude_other_processes_through_any_name(root):
    sh("touch f; ln f g", root)
    with opened(root / "f") as fd:
        fcntl.flock(fd, fcntl.LOCK_EX)
        run("flock", "--nonblock", root / "g", "true", status=1)
    run("flock", "--nonblock", root / "g", "true")


def test_a_socket_can_be_bound_and_reached(root):
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
        server.bind(str(root / "s"))
        server.listen()
        fsync(root)
        client.connect(str(root / "s"))
        with server.accept()[0] as peer:
            client.send(b"hello")
            assert peer.recv(5) == b"hello"


def test_readers_always_see_a_whole_version_of_a_file_that_is_being_replaced(root):
    versions = [noise(3 * CHUNK, seed) for seed in range(2)]

    def replace(number):
        (root / "new").write_bytes(versions[number % 2])
        os.rename(root / "new", root / "f")
        os.symlink(str(number % 2) * 1000, root / "new")
        os.rename(root / "new", root / "s")
        fsync(root)

    replace(0)
    overtaken = 0
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(lambda: [replace(number) for number in range(40)])
        while not writer.done():
            try:
                assert (root / "f").read_bytes() in versions
                assert os.readlink(root / "s") in ("0" * 1000, "1" * 1000)
            except OSError as error:
                overtaken += 1  # twice in a row, by a whole commit
                assert error.errno == errno.ESTALE and overtaken < 2
        writer.result()


def test_an_o_path_descriptor_does_not_keep_deleted_data(lab):
    image = lab.build("seq 100000 > f; ln -s $(seq -s/ 200) s")
    flags = os.O_PATH | os.O_NOFOLLOW
    with image.mounted() as root:
        with opened(root / "f", flags) as fd, opened(root / "s", flags) as link:
            sh("rm f s; sync .", root)
            assert_same_bytes(image, lab.empty())
            assert os.fstat(fd).st_nlink == 0
            with fails_with(errno.ESTALE):
                os.open(f"/proc/self/fd/{fd}", os.O_RDONLY)
            with fails_with(errno.ESTALE):
                os.readlink("", dir_fd=link)
