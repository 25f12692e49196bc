"""unpack and cat: everything comes back, nothing lands outside, and losses are named."""

import os
import stat

import pytest

from examining import document, flip, pages_of
from folders import (NOBODY, as_nobody, folder_of, packed, refused, sample, unpacked,
                     with_damaged_file)
from harness import CHUNK, MIB, TINY, assert_same_bytes, needs_root, run
from syscalls import noise
from trees import assert_same_tree, snapshot


@pytest.mark.parametrize("scale, settings", [
    ("large", {"size": "32M", "times": "explicit"}),
    ("small", {"geometry": TINY}),
])
def test_there_and_back(lab, scale, settings):
    folder = sample(lab, scale)
    image = packed(lab, folder, **settings)
    before = image.copy()
    copy = unpacked(image)
    assert_same_tree(copy, folder, times="times" in settings)
    assert (copy / "zeros").stat().st_blocks == 0
    assert_same_bytes(image, before)


def test_the_destination_passes_nothing_on(lab):
    folder, parent = sample(lab), lab.directory()
    run("setfacl", "-d", "-m", "u:77:rwx", parent)
    parent.chmod(0o2755)
    packed(lab, folder).run("unpack", parent / "new")
    assert_same_tree(parent / "new", folder)


def test_symlinks_are_not_followed(lab):
    outside = folder_of(lab, {"file": b"untouched"})
    before = snapshot(outside, times=True)
    folder = lab.directory()
    (folder / "absolute").symlink_to(outside / "file")
    (folder / "relative").symlink_to(f"../{outside.name}")
    os.link(folder / "absolute", folder / "again", follow_symlinks=False)
    assert_same_tree(unpacked(packed(lab, folder, times="explicit")), folder, times=True)
    assert_same_tree(outside, before, times=True)


def test_only_an_empty_destination_is_used(lab):
    image = packed(lab, folder_of(lab, {"door/file": b"new"}))
    outside, destination = lab.directory(), lab.directory()
    (destination / "door").symlink_to(outside)
    refused(image, "unpack", destination, saying="must be empty")
    assert os.listdir(destination) == ["door"] and not os.listdir(outside)
    refused(image, "unpack", lab.passfile, saying="Not a directory")
    refused(image, "unpack", lab.path / "no/parent", saying="No such file")


@needs_root
def test_without_root(lab):
    folder = folder_of(lab, {"a/closed/file": b"linked", "setuid": b"", "z": b"last"})
    os.link(folder / "a/closed/file", folder / "link")
    os.setxattr(folder / "link", "user.x", b"1")
    run("setfacl", "-m", "u::r,u:5:r", folder / "link")
    os.mknod(folder / "null", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    for path, mode in [("a/closed", 0), ("a", 0o500), ("setuid", 0o6755)]:
        (folder / path).chmod(mode)
    destination = lab.directory()
    os.chown(destination, NOBODY, NOBODY)

    done = as_nobody(packed(lab, folder), "unpack", destination, status=2)
    assert done.stderr.splitlines() == [
        f"rbstfs: {destination}/null: cannot restore it: Operation not permitted"]
    (folder / "null").unlink()
    (folder / "setuid").chmod(0o755)
    run("chown", "-R", f"{NOBODY}:{NOBODY}", folder)
    assert_same_tree(destination, folder)


def test_damage_costs_only_its_file(lab):
    image = with_damaged_file(lab, {"a": b"first", "m": noise(CHUNK), "z": b"last"}, "m")
    destination = lab.name("copy")
    refused(image, "unpack", destination, saying="/m: cannot restore it", status=1)
    assert_same_tree(destination, folder_of(lab, {"a": b"first", "z": b"last"}))
    assert not refused(image, "cat", "m", saying="damaged", status=1).stdout
    assert image.run("cat", "z").stdout == "last"


@pytest.mark.parametrize("geometry", [None, TINY], ids=["default", "tiny"])
def test_damaged_blocks_cost_only_the_names_within_their_range(lab, geometry):
    names = [f"{number:04}" for number in range(300 if geometry else 3000)]
    image = packed(lab, folder_of(lab, dict.fromkeys(names, b"")), geometry=geometry)
    blocks = document(image, "inspect", "/")["entry"]["tree"]["blocks"]
    leaves = [block for block in blocks if block["weight"] == len(block["names"])]
    for block in leaves[0], leaves[len(leaves) // 2]:
        flip(image, pages_of(block)[0])
    destination = lab.name("copy")
    said = image.run("unpack", destination, status=1).stderr
    assert said.count("cannot restore it") == said.count("repair --drop-unreadable") == 2
    said = image.run("unpack", "--archive", lab.name("tar"), status=1).stderr
    assert said.count("repair --drop-unreadable") == 2
    assert 0.6 * len(names) < len(os.listdir(destination)) < len(names)
    assert (destination / names[-1]).exists()


DATA = noise(MIB) + bytes(MIB) + noise(5, 1)


@pytest.fixture(scope="module")
def library(module_lab):
    folder = folder_of(module_lab, {"a/b/file": DATA, "empty": b""})
    for name, target in [("a/up", "../a/b"), ("chain", "a/up/file"), ("loop", "loop"),
                         ("absolute", "/empty"), ("out", "../empty")]:
        (folder / name).symlink_to(target)
    os.mkfifo(folder / "fifo")
    return packed(module_lab, folder)


@pytest.mark.parametrize("path", ["a/b/file", "//a/./b/../b/file", "a/up/file", "chain"])
def test_cat(library, path):
    assert library.run("cat", path, text=False).stdout == DATA


def test_cat_of_nothing(library):
    assert library.run("cat", "empty").stdout == ""


@pytest.mark.parametrize("path, saying", [
    ("missing\033", "missing\\x1b: No such file"),
    ("a", "Is a directory"),
    ("", "Is a directory"),
    ("empty/", "Not a directory"),
    ("fifo", "not a regular file"),
    ("loop", "Too many levels"),
    ("absolute", "leads out of the volume"),
    ("out", "leads out of the volume"),
    ("n" * 256, "too long"),
])
def test_cat_refuses(library, path, saying):
    assert not refused(library, "cat", path, saying=saying).stdout


def test_cat_reports_a_full_disk(library):
    with open("/dev/full", "wb") as full:
        assert "No space" in library.run("cat", "chain", stdout=full, status=2).stderr


PAPERS = {"a/b/c": b"1", "a/b/d": b"2", "a/bc": b"3", "e[1]*": b"4", "e1": b"5", "z/b/c": b"6"}


def unpacked_only(image, is_archive, *options):
    folder = image.lab.directory()
    if is_archive:
        data = image.run("unpack", "--archive", "-", *options, text=False).stdout
        run("tar", "-xp", input=data, text=False, cwd=folder)
    else:
        image.run("unpack", folder, *options)
    return folder


@pytest.mark.parametrize("is_archive", [False, True], ids=["folder", "archive"])
def test_only_takes_literal_paths_to_their_places(lab, is_archive):
    source = folder_of(lab, PAPERS)
    (source / "a").chmod(0o750)
    os.link(source / "a/bc", source / "a/b/linked")
    os.link(source / "a/bc", source / "z/linked")
    folder = unpacked_only(packed(lab, source), is_archive, "--only", "/a/b/", "--only", "e[1]*",
                           "--only", "./a/b/c", "--only", "z/linked", "--exclude", "d")
    for name in "a/b/d", "a/bc", "e1", "z/b":
        run("rm", "-r", source / name)
    assert_same_tree(folder, source)


@pytest.mark.parametrize("destination", [(), ("--archive",)], ids=["folder", "archive"])
def test_only_writes_nothing_if_a_path_is_missing(lab, destination):
    image, out = packed(lab, folder_of(lab, PAPERS)), lab.name("out")
    for path, saying in ("a/*", "a/*: there is no such path"), ("b/c", "no such"), ("", "empty"):
        refused(image, "unpack", *destination, out, "--only", "e1", "--only", path, saying=saying)
        assert not out.exists()
