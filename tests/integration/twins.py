"""Applies the same operations to a mount and to a host folder, and holds one to the other.

An operation is a method of Folder. The name of each parameter says what kind of argument it takes,
and Twins makes that argument out of any number. So a history is only names and numbers, which a
seeded generator and Hypothesis can both supply.
"""

import contextlib
import errno
import inspect
import itertools
import mmap
import os
import stat
import struct

import pytest

import syscalls
from harness import CHUNK, PAGE, assert_same_bytes, fsync
from syscalls import noise, opened
from trees import assert_same_tree, copy_tree, paths, snapshot, xattrs

# Times set by value lie before this moment, and automatic ones after it.
EXPLICIT_BEFORE_NS = 1_500_000_000 * 10**9

NAMES = ["a", "b", "c", "d", "e", "f", "g", "é", "\udcff\n", "n" * 255]
EDGES = [0, 1, 8, 9, 128, 129, 1000, PAGE - 1, PAGE, PAGE + 1, 2 * PAGE, 5 * PAGE + 7,
         CHUNK - 1, CHUNK, CHUNK + 1, 2 * CHUNK]
CHOICES = {
    "offset": EDGES,
    "to_offset": EDGES,
    "size": EDGES[1:],
    "length": EDGES,
    "seed": range(3),
    "mode": [0o700, 0o755, 0o777, 0o2770, 0o4755, 0o1777],
    "uid": [-1, 0, 1000, 2**32 - 2],
    "gid": [-1, 0, 1001],
    "node": [stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR, stat.S_IFBLK, stat.S_IFREG],
    "open_flags": [0, os.O_CREAT, os.O_CREAT | os.O_EXCL, os.O_TRUNC, os.O_APPEND, os.O_SYNC],
    "allocation": [0, syscalls.KEEP_SIZE, syscalls.PUNCH_HOLE, syscalls.ZERO_RANGE,
                   syscalls.ZERO_RANGE | syscalls.KEEP_SIZE],
    "key": ["user.a", "user.b", "user.aa", "trusted.t"],
    "short": [0, 1, 9, 200],
    "xattr_flags": [0, 0, os.XATTR_CREATE, os.XATTR_REPLACE],
    "acl_kind": ["access", "default"],
    "time": [0, 1, -10**9 - 1, 10**18 + 123456789, None],
}


def encode_acl(named_user):
    """An ACL as the kernel takes it. Without a named user it says no more than a mode."""
    nobody = 0xFFFFFFFF
    entries = [(0x01, 7, nobody), (0x04, 5, nobody), (0x20, 4, nobody)]
    if named_user >= 0:
        entries += [(0x02, 6, named_user), (0x10, 7, nobody)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *e) for e in sorted(entries))


def payload(size, seed):
    return noise(size, seed) if seed else bytes(size)


class Folder:
    """The operations, on one tree. `handles` are its open files, which may have lost their name."""

    def __init__(self, root):
        self.root = root
        self.handles = []

    def mkdir(self, new, mode):
        os.mkdir(self.root / new, mode)

    def create(self, new, mode, length, seed):
        with opened(self.root / new, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode) as fd:
            return os.write(fd, payload(length, seed))

    def mknod(self, new, node, short):
        os.mknod(self.root / new, node | 0o644, os.makedev(4000, short * 1000))

    def symlink(self, new, short):
        os.symlink("x" * short, self.root / new)

    def link(self, leaf, new):
        os.link(self.root / leaf, self.root / new, follow_symlinks=False)

    def unlink(self, old):
        os.unlink(self.root / old)

    def rmdir(self, old):
        os.rmdir(self.root / old)

    def rename(self, old, new):
        os.rename(self.root / old, self.root / new)

    def rename_directory(self, subdirectory, new):
        os.rename(self.root / subdirectory, self.root / new)

    def rename_noreplace(self, old, new):
        syscalls.renameat2(self.root / old, self.root / new, syscalls.RENAME_NOREPLACE)

    def exchange(self, old, other):
        syscalls.renameat2(self.root / old, self.root / other, syscalls.RENAME_EXCHANGE)

    def chmod(self, old, mode):
        os.chmod(self.root / old, mode)

    def chown(self, old, uid, gid):
        os.lchown(self.root / old, uid, gid)

    def utime(self, old, time):
        by_value = {} if time is None else {"ns": (time, time)}
        os.utime(self.root / old, follow_symlinks=False, **by_value)

    def setxattr(self, old, key, short, xattr_flags):
        os.setxattr(self.root / old, key, noise(short), xattr_flags, follow_symlinks=False)

    def removexattr(self, old, key):
        os.removexattr(self.root / old, key, follow_symlinks=False)

    def setfacl(self, old, acl_kind, uid):
        os.setxattr(self.root / old, f"system.posix_acl_{acl_kind}", encode_acl(uid))

    def listdir(self, old):
        return sorted(os.listdir(self.root / old))

    def stat(self, old):
        status = os.lstat(self.root / old)
        shape = None if stat.S_ISDIR(status.st_mode) else (status.st_size, status.st_nlink)
        return status.st_mode, status.st_uid, status.st_gid, shape, xattrs(self.root / old)

    def open(self, file, open_flags):
        self.handles.append(os.open(self.root / file, os.O_RDWR | open_flags))

    def close(self, handle):
        os.close(self.handles.pop(handle))

    def fsync(self, handle):
        os.fsync(self.handles[handle])

    def read(self, handle, offset, size):
        fd = self.handles[handle]
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        return os.pread(fd, size, offset), os.fstat(fd).st_size, os.fstat(fd).st_nlink

    def write(self, handle, offset, size, seed):
        return os.pwrite(self.handles[handle], payload(size, seed), offset)

    def write_mapped(self, handle, offset, size, seed):
        room = os.fstat(self.handles[handle]).st_size - offset
        if room > 0:
            with mmap.mmap(self.handles[handle], 0) as mapping:
                mapping[offset:offset + size] = payload(min(size, room), seed)

    def truncate(self, handle, length):
        os.ftruncate(self.handles[handle], length)

    def fallocate(self, handle, allocation, offset, size):
        fd = self.handles[handle]
        # Kernels differ on whether a call that can change nothing counts as a modification.
        if allocation & syscalls.KEEP_SIZE or offset + size <= os.fstat(fd).st_size:
            os.utime(fd)
        syscalls.fallocate(fd, allocation, offset, size)

    def copy_range(self, handle, offset, to_handle, to_offset, size):
        copied, source, target = 0, self.handles[handle], self.handles[to_handle]
        size = max(0, min(size, os.fstat(source).st_size - offset))
        while copied < size:
            copied += os.copy_file_range(
                source, target, size - copied, offset + copied, to_offset + copied
            )
        return copied

    def read_by_extents(self, handle):
        """Filesystems may differ on where the holes are, but not on what the extents add up to."""
        fd = self.handles[handle]
        data = bytearray(os.fstat(fd).st_size)
        for start, end in syscalls.extents(fd):
            data[start:end] = os.pread(fd, end - start, start)
        return data


OPERATIONS = {
    name: list(inspect.signature(method).parameters)[1:]
    for name, method in vars(Folder).items()
    if not name.startswith("_")
}
# These act on the mount alone, and must change nothing that a program can see.
INTERRUPTIONS = ["remount", "rest", "forget"]
LINKS_AND_MOVES = ["mkdir", "create", "link", "link", "link", "unlink", "rmdir", "rename",
                   "rename_directory", "exchange", "chmod", "open", "write", "close", "stat"]


class Twins:
    def __init__(self, lab, **settings):
        self.lab, self.settings = lab, settings
        self.image = lab.image(**settings)
        self.mount = self.image.mount()
        self.ours = Folder(self.mount.path)
        self.host = Folder(lab.directory("host"))
        self.log = []

    def step(self, name, numbers):
        """Runs one operation on both sides, unless there is nothing yet for it to act on."""
        candidates = [self._candidates(kind) for kind in OPERATIONS[name]]
        if not all(candidates):
            return
        arguments = [among[number % len(among)] for among, number in zip(candidates, numbers)]
        self.log.append((name, *arguments))
        self._apply(name, arguments)

    def _apply(self, name, arguments):
        expected = self._attempt(self.host, name, arguments)
        # A host on tmpfs, say, cannot answer for every operation.
        if expected != ("error", errno.errorcode[errno.EOPNOTSUPP]):
            assert self._attempt(self.ours, name, arguments) == expected, self.log[-20:]

    def remount(self):
        self.close()
        self.compare()
        self.mount.unmount()
        self.mount = self.image.mount(path=self.mount.path)
        self.log.append(("remount",))
        self.compare()

    def rest(self):
        self.log.append(("rest",))
        fsync(self.mount.path)

    def forget(self):
        if os.geteuid() == 0:
            self.log.append(("forget",))
            syscalls.forget_inodes(self.mount.path)

    def close(self):
        for folder in self.ours, self.host:
            while folder.handles:
                folder.close(-1)

    def compare(self):
        assert_same_tree(self._contents(self.host.root), self._contents(self.ours.root))

    def finish(self):
        """Checks the image against that of a direct copy of the host folder."""
        self.remount()
        self.mount.unmount()
        self.image.verify()
        assert_same_bytes(self.image, self.lab.build(self._copy_host, **self.settings))

    def _copy_host(self, root):
        copy_tree(self.host.root, root)
        for name, entry in self._contents(self.host.root).items():
            if entry.mtime is None:
                os.utime(root / name, follow_symlinks=False)

    def _contents(self, root):
        entries = snapshot(root, times=self.settings.get("times") == "explicit")
        return {
            name: entry._replace(mtime=None) if (entry.mtime or 0) > EXPLICIT_BEFORE_NS else entry
            for name, entry in entries.items()
        }

    def _candidates(self, kind):
        if kind in CHOICES:
            return CHOICES[kind]
        if kind.endswith("handle"):
            return range(len(self.host.handles))
        root = self.host.root
        modes = {path: os.lstat(f"{root}/{path}").st_mode for path in paths(root)}
        if kind == "new":
            parents = [p for p, mode in modes.items() if stat.S_ISDIR(mode) and len(p) < 1000]
            return [f"{parent}/{name}" for parent in parents for name in NAMES]
        wanted = {
            "file": stat.S_ISREG,
            "subdirectory": stat.S_ISDIR,
            "leaf": lambda mode: not stat.S_ISDIR(mode),
        }.get(kind, bool)
        return [path for path, mode in modes.items() if wanted(mode) and path != "."]

    @staticmethod
    def _attempt(folder, name, arguments):
        try:
            return "result", getattr(folder, name)(*arguments)
        except OSError as error:
            return "error", errno.errorcode[error.errno]


# Each of these is refused whole, or says how much of it was done.
ON_A_FULL_VOLUME = ["write"] * 6 + ["copy_range", "truncate", "fallocate", "open", "close", "fsync",
                                    "mkdir", "mknod", "link", "unlink", "rename", "setxattr"]


class FullTwins(Twins):
    """Twins whose volume is kept full by a deleted file. The host does only what the mount
    accepted, and after each refusal both are read, through whatever the kernel has cached."""

    refusals = 0
    ballast = None

    def fill(self):
        if self.ballast is None:
            self.ballast = os.open(self.mount.path / "ballast", os.O_RDWR | os.O_CREAT)
            os.unlink(self.mount.path / "ballast")
            os.ftruncate(self.ballast, 1 << 30)
        with contextlib.suppress(OSError):
            for number in itertools.count():
                os.pwrite(self.ballast, noise(CHUNK, f"ballast {number}"), number * CHUNK)

    def relieve(self):
        """Makes room for a few calls."""
        if self.ballast is not None:
            with contextlib.suppress(OSError):
                syscalls.fallocate(self.ballast, syscalls.PUNCH_HOLE, 0, 4 * CHUNK)

    def close(self):
        super().close()
        if self.ballast is not None:
            os.close(self.ballast)
        self.ballast = None

    def _apply(self, name, arguments):
        if name == "copy_range":
            outcome = self._copy_once(*arguments)
        else:
            outcome = self._attempt(self.ours, name, arguments)
        if outcome == ("error", "ENOSPC"):
            self._check_refusal()
        elif name == "write" and outcome[0] == "result":
            handle, offset, size, seed = arguments
            os.pwrite(self.host.handles[handle], payload(size, seed)[:outcome[1]], offset)
            if outcome[1] < size:
                self._check_refusal()
        elif name == "copy_range":
            if outcome[0] == "result":
                self.host.copy_range(*arguments[:-1], outcome[1])
        else:
            expected = self._attempt(self.host, name, arguments)
            if expected == ("error", errno.errorcode[errno.EOPNOTSUPP]):
                pytest.skip("the host's filesystem cannot do all that a volume can")
            assert outcome == expected, self.log[-20:]

    def _copy_once(self, handle, offset, to_handle, to_offset, size):
        source, target = self.ours.handles[handle], self.ours.handles[to_handle]
        return self._attempt(os, "copy_file_range", (source, target, size, offset, to_offset))

    def _check_refusal(self):
        self.refusals += 1
        for ours, host in zip(self.ours.handles, self.host.handles):
            assert os.pread(ours, 1 << 22, 0) == os.pread(host, 1 << 22, 0), self.log[-20:]
        self.compare()
