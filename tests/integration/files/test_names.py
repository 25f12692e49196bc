"""Names: what they may hold, renaming them, and listing them while they change."""

import errno
import itertools
import os
import random
import stat

import pytest

from harness import TINY, needs_root, sh
from syscalls import (RENAME_EXCHANGE, RENAME_NOREPLACE, RENAME_WHITEOUT, Listing, create_empty,
                      fails_with, opened, renameat2)
from trees import assert_same_tree, snapshot


def test_any_bytes_make_a_name_and_are_listed_in_byte_order(lab):
    names = [b"n" * 255, b"n" * 254, b"new\nline", b"\xff\xfe", b"\x01", b" ", b"...", b"A", b"a",
             "\u00e9".encode(), "e\u0301".encode(), b"back\\slash", b".fuse_hidden0000000200000001"]
    image = lab.image()
    with image.mounted() as root:
        for name in names:
            (root / os.fsdecode(name)).write_bytes(name)
    with image.mounted() as root:
        assert os.listdir(bytes(root)) == sorted(names)
        assert [(root / os.fsdecode(name)).read_bytes() for name in names] == names


@pytest.mark.parametrize("call", [os.stat, os.mkdir, os.mknod, os.unlink, os.rmdir])
def test_256_bytes_are_too_long(root, call):
    with fails_with(errno.ENAMETOOLONG):
        call(root / ("n" * 256))


def test_the_longest_symlink_target(lab):
    with lab.build(lambda root: os.symlink("t" * 4095, root / "s")).mounted() as root:
        assert os.readlink(root / "s") == "t" * 4095
        assert os.lstat(root / "s").st_size == 4095


@pytest.mark.parametrize("old, new, flags, error", [
    ("empty", "full", 0, errno.ENOTEMPTY),
    ("full", "full/below/x", 0, errno.EINVAL),
    ("file", "empty", 0, errno.EISDIR),
    ("empty", "file", 0, errno.ENOTDIR),
    ("file", "full/inner", RENAME_NOREPLACE, errno.EEXIST),
    ("file", "missing", RENAME_EXCHANGE, errno.ENOENT),
    ("file", "empty", RENAME_WHITEOUT | RENAME_EXCHANGE, errno.EINVAL),
])
def test_a_refused_rename_loses_nothing(lab, old, new, flags, error):
    def attempt(root):
        with fails_with(error):
            renameat2(root / old, root / new, flags)

    start = "mkdir -p empty full/below; echo 1 > file; echo 2 > full/inner"
    lab.assert_one_image(start, [start, attempt])


def test_exchanging_a_file_with_a_directory(lab):
    def exchange(root):
        renameat2(root / "p/x", root / "q/y", RENAME_EXCHANGE)
        assert [(root / name).stat().st_nlink for name in "pq"] == [2, 3]

    lab.assert_one_image(
        "mkdir -p p q/y; echo 1 > q/y/f; ln q/y/f p/x",
        ["mkdir -p p/x q; echo 1 > p/x/f; ln p/x/f q/y", exchange],
    )


def test_listings_give_types_and_inode_numbers(lab):
    image = lab.build("mkdir -p d/dir; cd d; touch file; ln file link; ln -s x sym; mkfifo fifo")
    with image.mounted() as root, Listing(root / "d") as listing:
        entries = list(listing.entries())
        assert len(entries) == 7
        for name, number, kind in entries:
            status = os.lstat(f"{root}/d/{name}")
            assert (number, kind) == (status.st_ino, stat.S_IFMT(status.st_mode) >> 12), name


def test_one_pass_empties_a_directory_of_20000(root):
    (root / "d").mkdir()
    create_empty(root / "d", map(str, range(20000)))
    with os.scandir(root / "d") as entries:
        for entry in entries:
            os.unlink(entry)
    (root / "d").rmdir()


@pytest.mark.parametrize("geometry", [None, TINY], ids=["default", "tiny"])
def test_a_listing_returns_each_lasting_name_once_under_changes(lab, geometry):
    chance = random.Random(1)
    names = [f"{number:0100}" for number in range(2400)]
    lasting, passing = names[::3], sorted(set(names) - set(names[::3]))
    image = lab.build(lambda root: create_empty(root, lasting + passing[::2]), geometry=geometry)
    with image.mounted() as root, Listing(root) as listing:
        seen = []
        for name in listing:
            seen.append(name)
            other = root / chance.choice(passing)
            other.unlink() if other.exists() else other.touch()
            if len(seen) % 400 == 0:
                sh("sync .; ls", root)
    assert len(seen) == len(set(seen))
    assert set(lasting) <= set(seen)


@pytest.mark.parametrize("changing", [False, True], ids=["still", "changing"])
def test_seekdir_returns_to_what_telldir_saw(root, changing):
    create_empty(root, (f"{number:04}" for number in range(1000, 3000)))
    with Listing(root) as listing:
        positions, names = [listing.tell()], []
        for name in listing:
            names.append(name)
            positions.append(listing.tell())
        if changing:
            create_empty(root, (f"{number:04}" for number in range(300)))
        for index in random.Random(1).sample(range(2, len(names)), 100) + [len(names)]:
            listing.seek(positions[index])
            following = (name for name in listing if name >= "1000")
            assert list(itertools.islice(following, 3)) == names[index:index + 3]


def test_a_position_holds_in_another_handle_of_an_unchanged_directory(root):
    """File servers resume a listing this way."""
    create_empty(root, map(str, range(1000)))
    with Listing(root) as listing:
        list(itertools.islice(listing, 500))
        position, rest = listing.tell(), list(listing)
    with Listing(root) as listing:
        listing.seek(position)
        assert list(listing) == rest


def test_rewinding_shows_changes(root):
    (root / "old").touch()
    with Listing(root) as listing:
        assert list(listing) == [".", "..", "old"]
        os.rename(root / "old", root / "new")
        listing.rewind()
        assert list(listing) == [".", "..", "new"]


def test_a_removed_directory_that_is_still_open(root):
    (root / "d").mkdir()
    with opened(root / "d", os.O_RDONLY) as fd:
        (root / "d").rmdir()
        assert os.fstat(fd).st_nlink == 0
        assert os.listdir(fd) == []
        os.fchmod(fd, 0o700)
        os.fsync(fd)
        with fails_with(errno.ENOENT):
            os.mkdir("below", dir_fd=fd)


@needs_root
def test_special_files_keep_their_type_and_numbers(lab):
    def make(root):
        sh("mkfifo fifo; mknod zero c 1 5; mknod block b 4095 1048575; ln zero linked", root)
        os.mknod(root / "socket", stat.S_IFSOCK | 0o644)

    host = lab.directory()
    make(host)
    with lab.build(make).mounted("dev") as root:
        assert_same_tree(snapshot(host), root)
        assert sh("echo through > fifo & cat fifo; head -c 2 zero", root) == "through\n\0\0"
