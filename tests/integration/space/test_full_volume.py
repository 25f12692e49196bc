"""A volume that fills: ENOSPC comes from the call that does not fit, and deleting always works."""

import errno
import itertools
import mmap
import os
import struct

import pytest

from harness import CHUNK, GIB, LONG, MIB, PAGE, TINY, Image, assert_same_bytes, fsync, sh
from syscalls import PUNCH_HOLE, fails_with, fallocate, noise, opened
from trees import assert_same_tree, snapshot

BLOCK = noise(MIB)


def distinct(number):
    """A mebibyte that shares no page with that of any other number."""
    block = bytearray(BLOCK)
    for at in range(0, MIB, PAGE):
        struct.pack_into("<Q", block, at, number)
    return block


def until_full(action):
    """Calls action(0), action(1) and so on up to ENOSPC, and returns how many succeeded."""
    for number in itertools.count():
        try:
            action(number)
        except OSError as error:
            assert error.errno == errno.ENOSPC, error
            return number


def fill(path):
    """Writes a file until the volume is full, and returns the bytes that were accepted."""
    accepted = 0

    def write(_):
        nonlocal accepted
        accepted += os.write(fd, distinct(accepted // MIB)[accepted % MIB:])

    with opened(path) as fd:
        until_full(write)
        os.fsync(fd)
    return accepted


def available(root):
    status = os.statvfs(root)
    return status.f_bavail * status.f_frsize


@pytest.mark.parametrize("size, share", [(128 * MIB, 0.75)] + [(4 * GIB, 0.85)] * LONG)
def test_a_large_file_fills_most_of_the_image(lab, size, share):
    image = lab.image(size=str(size))
    with image.mounted() as root:
        (root / "older").write_bytes(noise(100000, 1))
        promised = available(root)
        accepted = fill(root / "f")
    print(f"filled {accepted / size:.1%} of {size // MIB} MiB")
    assert accepted >= share * size
    assert accepted >= promised
    image.verify()

    with image.mounted() as root:
        assert (root / "older").read_bytes() == noise(100000, 1)
        assert (root / "f").stat().st_size == accepted
        with open(root / "f", "rb") as file:
            for number in range(accepted // MIB + 1):
                assert file.read(MIB) == distinct(number)[:accepted - number * MIB]
        sh("rm f older", root)
    assert_same_bytes(image, lab.empty(size=str(size)))


def hard_link(root, number):
    if number % 100 == 0:
        (root / f"target{number // 100}").touch()
    os.link(root / f"target{number // 100}", root / f"{number:0200}")


def attribute(root, number):
    (root / str(number)).touch()
    os.setxattr(root / str(number), "user.a", noise(20000, number))


def scattered_page(root, number):
    with opened(root / "sparse") as fd:
        os.pwrite(fd, noise(100, number), number * 997 * CHUNK + number)


def subdirectory(root, number):
    (root / str(number)).mkdir()
    (root / str(number) / str(number)).touch()


FILLERS = {
    "small files": lambda root, n: (root / str(n)).write_bytes(noise(3000, n)),
    "long names": lambda root, n: (root / f"{n:0255}").touch(),
    "symlinks": lambda root, n: (root / str(n)).symlink_to(f"{n:04000}"),
    "directories": subdirectory,
    "hard links": hard_link,
    "attributes": attribute,
    "scattered pages": scattered_page,
}


@pytest.mark.parametrize("filler", FILLERS)
@pytest.mark.parametrize(
    "settings",
    [{"size": "16M"}, {"size": "4M", "geometry": TINY}],
    ids=["default", "tiny"],
)
def test_filling_and_emptying_gives_the_empty_image(lab, settings, filler):
    image = lab.image(**settings)
    with image.mounted() as root:
        if not LONG:
            (root / "ballast").write_bytes(noise(max(0, available(root) - MIB), "ballast"))
        assert until_full(lambda number: FILLERS[filler](root, number)) > 20
        fsync(root)
        names = sorted(os.listdir(root))
    image.verify()
    with image.mounted() as root:
        assert sorted(os.listdir(root)) == names
        sh("find . -mindepth 1 -delete", root)
    assert_same_bytes(image, lab.empty(**settings))


def test_a_full_volume_can_be_tidied_in_every_way(lab):
    image = lab.image()
    with image.mounted() as root:
        sh("mkdir -p d/e; seq 90000 > d/a; seq 2 90000 > b; ln d/a d/e/c; touch d/{1..300}", root)
        sh("setfattr -n user.a -v 1 b", root)
        fill(root / "f")
        until_full(lambda number: (root / f"small{number}").write_bytes(noise(200, number)))
    with image.mounted() as root:
        sh("setfattr -x user.a b; truncate -s 70001 b; rm d/e/c; rmdir d/e; rm d/1*; : > f", root)
        (root / "g").write_bytes(noise(MIB, 7))
    image.verify()


def test_space_comes_back_without_a_sync(lab):
    with lab.image().mounted() as root:
        first = fill(root / "f")
        for _ in range(2):
            (root / "f").unlink()
            assert fill(root / "f") >= first - 2 * CHUNK


def test_a_copy_that_shares_chunks_cannot_overcommit(lab):
    image = lab.image()
    with image.mounted() as root:
        size = available(root) * 2 // 3
        (root / "a").write_bytes(noise(size))
        sh("cp a b", root)
        with opened(root / "b") as fd:
            overwritten = until_full(lambda n: os.pwrite(fd, noise(CHUNK, n + 1), n * CHUNK))
            assert overwritten < size // CHUNK
        expected = snapshot(root)
    with image.mounted() as root:
        assert_same_tree(expected, root)
    image.verify()


@pytest.mark.parametrize("cached", [False, True], ids=["cold", "cached"])
def test_no_byte_of_a_refused_or_short_write_is_read_back(lab, cached):
    image = lab.image()
    expected = bytearray(16 * MIB)
    with image.mounted() as root, opened(root / "f") as fd:
        os.ftruncate(fd, len(expected))

        def write(offset, size):
            data = noise(size, offset + size)
            if cached:
                os.pread(fd, size, offset)
            accepted = 0
            try:
                accepted = os.pwrite(fd, data, offset)
            finally:
                expected[offset:offset + accepted] = data[:accepted]
                assert os.pread(fd, size, offset) == expected[offset:offset + size]

        assert until_full(lambda number: write(number * MIB, MIB)) < 15
        until_full(lambda number: write(14 * MIB + number * CHUNK, 1))
        for start in 0, 1, PAGE - 1:
            for size in 1, 100, PAGE, PAGE + 1, CHUNK, 5 * CHUNK + 7:
                with fails_with(errno.ENOSPC):
                    write(15 * MIB + start, size)
    assert image.run("cat", "f", text=False).stdout == expected


def test_a_refused_append_does_not_show_once_the_file_is_longer(root):
    with opened(root / "f") as fd:
        fill(root / "ballast")
        until_full(lambda number: os.write(fd, noise(CHUNK + 1, number)))
        size = os.fstat(fd).st_size
        (root / "ballast").unlink()
        os.pwrite(fd, b"end", size + 2 * CHUNK)
        assert os.pread(fd, 3 * CHUNK, size) == bytes(2 * CHUNK) + b"end"


def test_a_refused_store_to_a_mapping_is_not_read_back(lab):
    image = lab.image()
    with image.mounted() as root:
        with opened(root / "f") as fd:
            os.ftruncate(fd, 16 * MIB)
            with mmap.mmap(fd, 0) as mapping, fails_with(errno.ENOSPC):
                mapping[:] = noise(16 * MIB)
                mapping.flush()
            succeeds_or_is_refused(lambda: os.close(os.dup(fd)))
        seen = (root / "f").read_bytes()
    assert image.run("cat", "f", text=False).stdout == seen


def test_fallocate_refuses_more_than_there_is(root):
    with opened(root / "f") as fd:
        with fails_with(errno.ENOSPC):
            fallocate(fd, 0, 0, GIB)
        assert os.fstat(fd).st_size == 0
        fallocate(fd, 0, 0, MIB)
        assert os.fstat(fd).st_size == MIB


def succeeds_or_is_refused(action):
    try:
        action()
    except OSError as error:
        assert error.errno == errno.ENOSPC, error


def move_links(root):
    os.rename(root / "links", root / "moved")


def lengthen_names(root):
    for name in os.listdir(root / "plain"):
        os.rename(root / "plain" / name, root / "plain" / name.ljust(255, "x"))


def cut_shared_chunks(root):
    for number in range(100):
        os.truncate(root / f"copy{number}", 2 * CHUNK - 1 - number)


def halve_shared_files(root):
    for number in range(100):
        os.truncate(root / f"copy{number}", CHUNK - 1 - number)


def punch_shared_chunks(root):
    for number in range(100):
        with opened(root / f"copy{number}") as fd:
            fallocate(fd, PUNCH_HOLE, CHUNK - 1 - number, 2)


def inherit_a_large_acl(root):
    for number in range(1000):
        os.mkdir(root / "acl" / str(number), number % 0o100 | 0o700)


def thin_out_equal_directories(root):
    for number in range(10):
        os.unlink(root / f"twin{number}" / str(number))


@pytest.fixture(scope="module")
def crowded(module_lab):
    """A full volume in which changes that look free are not."""
    def populate(root):
        (root / "original").write_bytes(noise(2 * CHUNK))
        sh("""mkdir links plain acl twin{0..9}; touch plain/{1..1500} twin{0..9}/{0..300}
              for i in {0..99}; do cp original copy$i; done; seq -f d:u:%g:r 400 | setfacl -M - acl
           """, root)
        for number in range(4000):
            os.link(root / "plain" / str(number % 1500 + 1), root / "links" / f"{number:0200}")
        fill(root / "f")

    return module_lab.build(populate)


@pytest.mark.parametrize("change", [move_links, lengthen_names, cut_shared_chunks,
                                    halve_shared_files, punch_shared_chunks, inherit_a_large_acl,
                                    thin_out_equal_directories])
def test_a_change_that_needs_hidden_room_never_fails_a_commit(lab, crowded, change):
    image = Image(lab, crowded).copy()
    with image.mounted() as root:
        succeeds_or_is_refused(lambda: change(root))
        fsync(root)
        (root / "f").unlink()
    image.verify()


def test_a_full_volume_keeps_room_to_give_every_link_a_new_key(lab):
    def populate(root):
        sh("mkdir links; touch file", root)
        for number in range(6000):
            os.link(root / "file", root / "links" / f"{number:0250}")
        fill(root / "f")

    # A commit that outgrows the journal stores its new blocks before it releases the old.
    settings = {"size": "20M", "geometry": "journal=512"}
    image = lab.build(populate, **settings)
    with image.mounted() as root:
        for old, new in ("links", "moved"), ("moved", "links"):
            os.rename(root / old, root / new)
            fsync(root)
        sh("rm -r links file f", root)
    assert_same_bytes(image, lab.empty(**settings))


def test_msync_fails_unless_every_store_was_kept(lab):
    image, size, synced = lab.image(), 23 * CHUNK, []

    def store(number):
        data = noise(size, number)
        mapping[number * size:(number + 1) * size] = data
        mapping.flush(number * size, size)
        synced.append(data)

    with image.mounted() as root, opened(root / "f") as fd:
        os.ftruncate(fd, 32 * MIB)
        with mmap.mmap(fd, 0) as mapping:
            assert until_full(store) > 1
    with image.mounted() as root, opened(root / "f") as fd:
        assert [os.read(fd, size) == data for data in synced] == [True] * len(synced)
