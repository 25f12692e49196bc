"""A change that is accepted is committed: deep paths and damage fail only the calls concerned."""

import contextlib
import errno
import os
import resource

import pytest

from examining import document, flip, pages_of
from harness import CHUNK, MIB, PAGE, assert_same_bytes, fsync, rbstfs, scaled, sh
from syscalls import create_empty, fails_with, noise

# Each level of a path takes a page, and this many are 60% of the image and more than its journal.
SETTINGS, TOO_DEEP = scaled(({"size": "7M", "geometry": "journal=256"}, 700),
                            ({"size": "64M"}, 7500))


@contextlib.contextmanager
def bottom_of(top, grow_by=0):
    """Goes down a chain of directories, lengthening it while there is room. Yields descriptors of
    the last one and its parent, its name, and its depth."""
    parent, fd, name, depth = os.dup(0), os.open(top, os.O_RDONLY), None, 0
    try:
        while True:
            names = os.listdir(fd)
            if not names and grow_by:
                names, grow_by = [f"{top.name}{depth}"], grow_by - 1
                try:
                    os.mkdir(names[0], dir_fd=fd)
                except OSError as error:
                    assert error.errno == errno.ENOSPC
                    break
            if not names:
                break
            os.close(parent)
            parent, fd, name = fd, os.open(names[0], os.O_RDONLY, dir_fd=fd), names[0]
            depth += 1
        yield fd, parent, name, depth
    finally:
        os.close(fd)
        os.close(parent)


def assert_the_bottom_can_go(image, depth):
    with image.mounted() as root:
        (root / "other").write_text("kept")
        with bottom_of(root / "a") as (_, parent, name, found):
            assert found == depth
            os.rmdir(name, dir_fd=parent)
        fsync(root / "other")
    image.verify()
    with image.mounted() as root:
        assert (root / "other").read_text() == "kept"
        with bottom_of(root / "a") as (_, _, _, found):
            assert found == depth - 1
        sh("rm -r a other", root)
    assert_same_bytes(image, image.lab.empty(**SETTINGS))


def test_the_mkdir_that_would_go_too_far_is_refused(lab):
    image = lab.image(**SETTINGS)
    with image.mounted() as root:
        (root / "a").mkdir()
        with bottom_of(root / "a", grow_by=TOO_DEEP) as (_, _, _, depth):
            assert TOO_DEEP // 2 < depth < TOO_DEEP
    assert_the_bottom_can_go(image, depth)


def test_a_path_that_renames_made_too_deep_to_store_twice_can_be_deleted(lab):
    image, piece, depth = lab.image(**SETTINGS), TOO_DEEP // 7, -1
    with image.mounted() as root:
        for number in range(10):
            (root / f"{number}-").mkdir()
            with bottom_of(root / f"{number}-", grow_by=piece) as (fd, _, _, made):
                assert made == piece
                if number:
                    os.rename(root / "a", "a", dst_dir_fd=fd)
            os.rename(root / f"{number}-", root / "a")
            fsync(root)
            depth += piece + 1
        space = os.statvfs(root)
        assert space.f_bfree < space.f_blocks // 5
    assert_the_bottom_can_go(image, depth)


NAMES = [f"{number:04}" for number in range(3000)]


@pytest.fixture(scope="module")
def wide(module_lab):
    def populate(root):
        (root / "wide").mkdir()
        create_empty(root / "wide", NAMES)

    return module_lab.build(populate)


def with_a_damaged_leaf(wide):
    """The image, and the names in its top block, in the damaged leaf, and in a leaf far from it."""
    image = wide.copy()
    blocks = document(wide, "inspect", "wide")["entry"]["tree"]["blocks"]
    leaves = [block for block in blocks if block["weight"] == len(block["names"])]
    far, *_, leaf = sorted(leaves, key=lambda block: block["names"])
    flip(image, pages_of(leaf)[0])
    return image, blocks[0]["names"], set(leaf["names"]), far["names"]


def refused(action, names):
    """Those of the names for which the action gives EIO."""
    failed = set()
    for name in names:
        try:
            action(name)
        except OSError as error:
            assert error.errno == errno.EIO
            failed.add(name)
    return failed


CHANGES = {
    "unlink": lambda root, name: os.unlink(root / "wide" / name),
    "move out": lambda root, name: os.rename(root / "wide" / name, root / name),
    "rename": lambda root, name: os.rename(root / "wide" / name, root / "wide" / f"{name}x"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_damaged_block_fails_only_the_changes_that_need_it(wide, change):
    """Every removal from the top block moves the same name up, so all may need the damaged leaf."""
    image, top, lost, far = with_a_damaged_leaf(wide)
    with image.mounted() as root:
        (root / "other").write_text("kept")
        failed = refused(lambda name: CHANGES[change](root, name), far + top)
        assert failed & set(top) and set(far) - failed
        fsync(root / "other")
        (root / "later").write_text("written")
    image.run("repair", "--drop-unreadable")
    with image.mounted() as root:
        assert (root / "other").read_text() + (root / "later").read_text() == "keptwritten"
        done = set(far + top) - failed
        expected = set(NAMES) - lost - done | {f"{name}x" for name in done if change == "rename"}
        assert set(os.listdir(root / "wide")) == expected


def test_a_damaged_index_fails_only_the_writes_below_it(lab):
    image = lab.build(lambda root: (root / "f").write_bytes(noise(MIB)))
    objects = document(image, "inspect", "f")["entry"]["objects"]
    flip(image, pages_of(next(item for item in objects if item["kind"] == "index"))[0])
    with image.mounted() as root:
        (root / "other").write_text("kept")
        with fails_with(errno.EIO), open(root / "f", "r+b", buffering=0) as file:
            file.write(b"x")
        (root / "f").unlink()
    image.run("repair")
    assert_same_bytes(image, lab.build("printf kept > other"))


def test_directories_list_after_a_failed_commit(wide):
    image = wide.copy()
    blocks = document(wide, "inspect", "wide")["entry"]["tree"]["blocks"]
    mount = image.mount()
    (mount.path / "wide" / "new").touch()
    (mount.path / "wide" / blocks[0]["names"][0]).unlink()
    resource.prlimit(mount.daemon.pid, resource.RLIMIT_FSIZE, (PAGE, PAGE))
    with pytest.raises(OSError):
        (mount.path / "wide" / "new").chmod(0o600)
        fsync(mount.path / "wide")
    assert os.listdir(mount.path) == ["wide"]
    assert set(os.listdir(mount.path / "wide")) == {*NAMES, "new"} - {blocks[0]["names"][0]}
    rbstfs("unmount", mount.path, status=2)
    mount.wait(status=2)


def test_listing_reads_only_the_blocks_that_it_lists(wide):
    """A listing that first made the pending changes would meet the damage in `wide`."""
    image, top, *_ = with_a_damaged_leaf(wide)
    with image.mounted() as root:
        refused(lambda name: os.unlink(root / "wide" / name), top)
        (root / "new").touch()
        assert sorted(os.listdir(root)) == ["new", "wide"]


def test_no_write_is_kept_after_one_that_was_accepted_and_lost(lab):
    image = lab.build(lambda root: (root / "f").write_bytes(noise(2 * MIB)))
    objects = document(image, "inspect", "f")["entry"]["objects"]
    flip(image, pages_of([item for item in objects if item["kind"] != "index"][40])[0])
    mount = image.mount()
    refused = []
    with open(mount.path / "f", "r+b", buffering=0) as file:
        for offset in range(1, 2 * MIB, CHUNK):
            try:
                os.pwrite(file.fileno(), b"x", offset)
            except OSError:
                refused.append(offset)
    with contextlib.suppress(OSError):
        (mount.path / "later").touch()
    status = rbstfs("unmount", mount.path, status=None).returncode
    mount.wait(status)
    assert 1 + 40 * CHUNK in refused or (status == 2 and image.run("ls").stdout == "f\n")
