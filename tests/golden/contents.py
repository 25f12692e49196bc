"""Fills an empty folder with one of everything that the format can store.

usage: contents.py FOLDER small|large

"small" reaches every structure in the tiny geometry, and "large" in the default one. The pinned
hashes follow from these contents, so they must never change. Without root, the files that need it
are left out.
"""

import hashlib
import os
import stat
import struct
import sys
from pathlib import Path

NOBODY = 0xFFFFFFFF


def noise(seed, size):
    return hashlib.shake_128(seed.encode()).digest(size)


def write_at(path, size, *runs):
    with open(path, "wb") as file:
        file.truncate(size)
        for offset, data in runs:
            file.seek(offset)
            file.write(data)


def acl(user):
    """u::rwx, u:USER:r-x, g::r--, m::r-x, o::---"""
    entries = [(1, 7, NOBODY), (2, 5, user), (4, 4, NOBODY), (16, 5, NOBODY), (32, 0, NOBODY)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)


def make_files(chunk, chunks):
    Path("empty").touch()
    Path("inline").write_bytes(b"inline\0")
    Path("chunks").write_bytes(noise("chunks", chunks * chunk + 100))
    Path("twin").write_bytes(noise("chunks", 2 * chunk))
    write_at("sparse", 11 * chunk, (9 * chunk + 5, b"island"))
    Path("zeros").write_bytes(bytes(2 * chunk))
    Path("tail").write_bytes(noise("tail", chunk * 11 // 16 - 7))
    os.symlink("inline", "near")
    os.symlink("/far/" + "away/" * 40, "far")
    os.mkfifo("fifo")
    os.mknod("socket", stat.S_IFSOCK | 0o700)


def make_names(width):
    os.makedirs("deep/er/est")
    os.mkdir("wide")
    for name in [*(b"%d" % number for number in range(width)), b"\xff\n\\", b"n" * 255]:
        os.mknod(b"wide/" + name, 0o644)


def make_links():
    Path("linked").write_bytes(noise("linked", 300))
    os.link("linked", "deep/er/linked")
    os.link("linked", "deep/linked")
    os.link("fifo", "deep/fifo")


def make_attributes():
    os.setxattr("inline", "user.a", b"")
    os.setxattr("linked", "user.long", noise("xattr", 700))
    os.setxattr("linked", "system.posix_acl_access", acl(1234))
    os.setxattr("deep", "system.posix_acl_default", acl(4321))
    os.setxattr(".", "user.r", b"1")
    for path, mode in [("chunks", 0o4755), ("twin", 0o444), ("deep/er", 0o2750), (".", 0o1775)]:
        os.chmod(path, mode)


def make_privileged():
    os.mknod("character", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    os.mknod("block", stat.S_IFBLK | 0o600, os.makedev(4095, 70000))
    os.chown("empty", 4_000_000_000, 4_000_000_001)
    os.chown("near", 7, 8, follow_symlinks=False)
    os.chown(".", 0, 50)
    os.setxattr("far", "trusted.t", b"\0\xff", follow_symlinks=False)


def set_times():
    for path in [".", *Path().rglob("*")]:
        os.utime(path, ns=(0, 1_000_000_000_123_456_789), follow_symlinks=False)
    os.utime("empty", ns=(0, -86_400_000_000_001))
    os.utime("zeros", ns=(0, 0))


def main(folder, scale):
    chunk, chunks, width = {"small": (4096, 4, 10), "large": (65536, 129, 1500)}[scale]
    os.umask(0o022)
    os.chdir(folder)
    make_files(chunk, chunks)
    make_names(width)
    make_links()
    if os.geteuid() == 0:
        make_privileged()
    make_attributes()
    set_times()


if __name__ == "__main__":
    main(*sys.argv[1:])
