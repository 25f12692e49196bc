"""The Linux calls that Python's os module lacks, and a few idioms built on those that it has."""

import contextlib
import ctypes
import errno
import os
import random

import pytest

RENAME_NOREPLACE, RENAME_EXCHANGE, RENAME_WHITEOUT = 1, 2, 4
KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE = 0x01, 0x03, 0x08, 0x10

_AT_FDCWD = -100
_MS_REMOUNT = 32
_libc = ctypes.CDLL(None, use_errno=True)


class _Dirent(ctypes.Structure):
    _fields_ = [
        ("ino", ctypes.c_uint64),
        ("off", ctypes.c_int64),
        ("reclen", ctypes.c_ushort),
        ("type", ctypes.c_ubyte),
        ("name", ctypes.c_char * 256),
    ]


_libc.opendir.restype = ctypes.c_void_p
_libc.readdir64.restype = ctypes.POINTER(_Dirent)
_libc.telldir.restype = ctypes.c_long


def _check(succeeded):
    if not succeeded:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def renameat2(old, new, flags):
    _check(_libc.renameat2(_AT_FDCWD, os.fsencode(old), _AT_FDCWD, os.fsencode(new), flags) == 0)


def fallocate(fd, mode, offset, size):
    _check(_libc.fallocate64(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(size)) == 0)


def extents(fd):
    """The start and end of each run of data, by SEEK_DATA and SEEK_HOLE."""
    found, end = [], 0
    while True:
        try:
            start = os.lseek(fd, end, os.SEEK_DATA)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            return found
        end = os.lseek(fd, start, os.SEEK_HOLE)
        assert end > start
        found.append((start, end))


def forget_inodes(root):
    """Makes the kernel forget the unused inodes of one mount, as a remount in place does."""
    flags = os.statvfs(root).f_flag & (os.ST_RDONLY | os.ST_NOSUID | os.ST_NODEV)
    _check(_libc.mount(None, os.fsencode(root), None, _MS_REMOUNT | flags, None) == 0)


class Listing:
    """A libc directory stream. Iterating yields names, "." and ".." among them."""

    def __init__(self, path):
        self._stream = ctypes.c_void_p(_libc.opendir(os.fsencode(path)))
        _check(self._stream)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _libc.closedir(self._stream)

    def __iter__(self):
        return (name for name, _, _ in self.entries())

    def entries(self):
        """Yields each name with its d_ino and d_type."""
        while True:
            ctypes.set_errno(0)
            entry = _libc.readdir64(self._stream)
            if not entry:
                return _check(ctypes.get_errno() == 0)
            yield os.fsdecode(entry.contents.name), entry.contents.ino, entry.contents.type

    def tell(self):
        return _libc.telldir(self._stream)

    def seek(self, position):
        _libc.seekdir(self._stream, ctypes.c_long(position))

    def rewind(self):
        _libc.rewinddir(self._stream)


@contextlib.contextmanager
def opened(path, flags=os.O_RDWR | os.O_CREAT, mode=0o644):
    fd = os.open(path, flags, mode)
    try:
        yield fd
    finally:
        os.close(fd)


@contextlib.contextmanager
def fails_with(number):
    with pytest.raises(OSError) as caught:
        yield
    assert caught.value.errno == number, f"{caught.value}, not {os.strerror(number)}"


def create_empty(directory, names):
    with opened(directory, os.O_RDONLY) as fd:
        for name in names:
            os.mknod(name, 0o644, dir_fd=fd)


def noise(size, seed=0):
    """Bytes that neither repeat nor compress, and are the same for the same seed."""
    return random.Random(seed).randbytes(size)
