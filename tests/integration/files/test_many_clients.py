"""Several programs on one mount: none stalls the others, and their order leaves no trace."""

import contextlib
import ctypes
import mmap
import os
import random
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import (CHUNK, KIB, MIB, PAGE, PATIENCE, TINY, assert_same_bytes, fsync, scaled, sh,
                     wait_until)
from layer import Layer
from syscalls import extents, noise, opened
from trees import assert_same_tree, copy_tree

CLIENTS = 8


class Client:
    """Makes each of its seeded changes in a mount and in a host folder. All clients use the same
    directories and the file "common", but each has its own names and ranges there, so the result
    does not depend on their order."""

    def __init__(self, number, seed, *roots):
        self.number, self.roots = number, roots
        self.chance = random.Random(f"{number} {seed}")

    def name(self):
        return f"{self.chance.choice('abc')}/{self.number}-{self.chance.randrange(4)}"

    def run(self, steps):
        calls = [self.write, self.write, self.write, self.truncate, self.store, self.copy,
                 self.rename, self.link, self.unlink, self.read, self.list, self.sync, self.share]
        for _ in range(steps):
            call, first, second = self.chance.choice(calls), self.name(), self.name()
            size = int(2 ** self.chance.uniform(0, 17))
            data, offset = self.chance.randbytes(size), self.chance.randrange(3 * CHUNK)
            results = []
            for root in self.roots:
                try:
                    results.append(call(root / first, root / second, data, offset))
                except OSError as error:
                    results.append(error.strerror)
            assert results[0] == results[1], f"{call.__name__} {first} {second}"

    def write(self, path, _other, data, offset):
        with opened(path) as fd:
            return os.pwrite(fd, data, offset)

    def truncate(self, path, _other, _data, offset):
        os.truncate(path, offset)

    def store(self, path, _other, data, offset):
        with opened(path) as fd:
            os.ftruncate(fd, offset + len(data))
            with mmap.mmap(fd, 0) as mapping:
                mapping[offset:] = data
                return bool(os.fstat(fd).st_blocks and extents(fd)) or not any(data)

    def copy(self, path, other, _data, _offset):
        shutil.copyfile(path, other)

    def rename(self, path, other, _data, _offset):
        os.rename(path, other)

    def link(self, path, other, _data, _offset):
        os.link(path, other)

    def unlink(self, path, _other, _data, _offset):
        os.unlink(path)

    def read(self, path, _other, _data, _offset):
        with opened(path, os.O_RDONLY) as fd:
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
            return os.read(fd, MIB), os.fstat(fd).st_nlink

    def list(self, path, _other, _data, _offset):
        return sorted(name for name in os.listdir(path.parent) if name[0] == str(self.number))

    def sync(self, path, _other, _data, offset):
        if path.is_relative_to(self.roots[0]):
            fsync(path.parent if offset % 4 else self.roots[0])

    def share(self, path, _other, data, offset):
        with opened(path.parent.parent / "common") as fd:
            place = (offset % 16 * CLIENTS + self.number) * 1000
            os.pwrite(fd, data[:1000], place)
            return os.pread(fd, len(data[:1000]), place)


@pytest.mark.parametrize("seed", range(scaled(1, 20)))
@pytest.mark.parametrize("geometry", [None, TINY], ids=["default", "tiny"])
def test_concurrent_histories_give_the_bytes_of_a_direct_copy(lab, geometry, seed):
    image, host = lab.image(size="64M", geometry=geometry), lab.directory()
    with image.mounted("cache=8M") as root, ThreadPoolExecutor(CLIENTS) as pool:
        for place in root, host:
            sh("mkdir a b c; touch common", place)
        clients = [Client(number, seed, root, host) for number in range(CLIENTS)]
        list(pool.map(lambda client: client.run(scaled(150, 1000)), clients))
        assert_same_tree(host, root)
    direct = lab.build(lambda root: copy_tree(host, root), size="64M", geometry=geometry)
    assert_same_bytes(image, direct)
    image.verify()


def read_directly(path, size):
    with opened(path, os.O_RDONLY | os.O_DIRECT) as fd, mmap.mmap(-1, size) as aligned:
        return aligned[:os.readv(fd, [aligned])]


def size_from_the_daemon(path):
    """Starts no process, whose fork would close copies of the files that wait."""
    at_cwd, force_sync, wants_size = -100, 0x2000, 0x200
    status = (ctypes.c_uint64 * 32)()
    assert ctypes.CDLL(None).statx(at_cwd, bytes(path), force_sync, wants_size, status) == 0
    return status[5]


def start_waiting(pool, call, count):
    """Returns the futures of `count` calls, once the kernel shows each waiting for a daemon."""
    threads = []

    def announced(number):
        threads.append(threading.get_native_id())
        return call(number)

    def waits(thread):
        return "request_wait_answer" in Path(f"/proc/self/task/{thread}/wchan").read_text()

    calls = [pool.submit(announced, number) for number in range(count)]
    wait_until(lambda: len(threads) == count and all(map(waits, threads)), "all calls wait")
    return calls


@pytest.mark.parametrize("held, count, size", [
    ("read", 1, 64 * KIB), ("read", 100, 64 * KIB), ("read", 100, PAGE),
    ("flush", 1, 0), ("flush", 100, 0)])
def test_a_stat_is_answered_while_the_device_is_held(lab, held, count, size):
    def prepare(root):
        for number in range(count):
            (root / str(number)).write_bytes(noise(64 * KIB, number))

    def read(number):
        assert read_directly(mount.path / str(number), size) == noise(64 * KIB, number)[:size]

    def change_and_sync(number):
        os.chmod(mount.path / str(number), 0o600)
        fsync(mount.path / str(number))

    image = lab.build(prepare, size="32M")
    with Layer(image) as layer, ThreadPoolExecutor(count + 1) as pool:
        mount = layer.image.mount()
        sh("for f in *; do stat $f; done; getfattr -d .", mount.path)
        with layer.holding(held):
            calls = start_waiting(pool, read if held == "read" else change_and_sync, count)
            layer.await_held(held)
            for _ in range(3):
                asked = pool.submit(size_from_the_daemon, mount.path / "0")
                assert asked.result(PATIENCE / 20) == 64 * KIB
            assert not any(call.done() for call in calls)
            assert mount.counter("status", "Threads") < 100
        for call in calls:
            call.result()
        mount.unmount()
    image.verify()


@contextlib.contextmanager
def stopped(mount):
    """Lets requests queue up, so that the daemon finds them all at once."""
    mount.daemon.send_signal(signal.SIGSTOP)
    try:
        os.waitid(os.P_PID, mount.daemon.pid, os.WSTOPPED | os.WNOWAIT)
        yield
    finally:
        mount.daemon.send_signal(signal.SIGCONT)


def test_a_small_read_is_not_left_behind_a_sync_that_waits(lab):
    image = lab.build(lambda root: (root / "f").write_bytes(noise(CHUNK)))
    with Layer(image) as layer, ThreadPoolExecutor(2) as pool:
        mount = layer.image.mount()
        with (opened(mount.path / "f", os.O_RDONLY | os.O_DIRECT) as fd,
              opened(mount.path / "g", os.O_WRONLY | os.O_CREAT) as other,
              mmap.mmap(-1, PAGE) as page, layer.holding("flush")):
            os.fstat(fd)
            os.write(other, b"x")
            with stopped(mount):
                [read] = start_waiting(pool, lambda _: os.readv(fd, [page]), 1)
                [sync] = start_waiting(pool, lambda _: os.fsync(other), 1)
            assert page[:read.result(PATIENCE / 20)] == noise(CHUNK)[:PAGE]
            assert not sync.done()
        sync.result()
        mount.unmount()


def test_readers_that_keep_coming_starve_none(lab):
    """There are more of them than the daemon serves at once. A chunk that is read whole is not
    cached, so every read needs the device."""
    readers, served = 60, set()

    def read_until_all_are_served(number):
        with mmap.mmap(-1, CHUNK) as chunk:
            while len(served) < readers:
                os.preadv(fd, [chunk], number * CHUNK)
                served.add(number)

    image = lab.build(lambda root: (root / "f").write_bytes(noise(readers * CHUNK)))
    with Layer(image) as layer:
        mount = layer.image.mount()
        with (opened(mount.path / "f", os.O_RDONLY | os.O_DIRECT) as fd,
              ThreadPoolExecutor(readers) as pool):
            read_directly(mount.path / "f", 2 * MIB)
            layer.delay("read", 10)
            with stopped(mount):
                calls = start_waiting(pool, read_until_all_are_served, readers)
            try:
                for call in calls:
                    call.result(PATIENCE / 20)
            finally:
                served.update(range(readers))
        mount.unmount()


def test_more_bulk_than_the_daemon_may_hold_is_served_in_the_end(lab):
    def copy(number):
        with opened(root / str(number), os.O_WRONLY | os.O_CREAT) as fd:
            os.write(fd, noise(2 * MIB, number))
        return read_directly(root / str(number), 2 * MIB) == noise(2 * MIB, number)

    image = lab.image(size="64M")
    with image.mounted("cache=8M") as root, ThreadPoolExecutor(12) as pool:
        assert all(pool.map(copy, range(12)))
    image.verify()
