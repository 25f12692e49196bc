"""put, rm and ls -R: changing part of a volume with no mount."""

import json
import os
import random
import subprocess

import pytest

from folders import folder_of, packed, refused, sample, unpacked
from harness import MIB, RBSTFS, assert_same_bytes, differing_pages, rbstfs, run, wait_until
from trees import assert_same_tree


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


@pytest.mark.parametrize("times", ["none", "explicit"])
def test_a_folder_is_stored_as_pack_stores_it(lab, times):
    folder = sample(lab)
    image = lab.image(times=times)
    for _ in range(2):
        image.run("put", folder, "/")
        assert_same_bytes(image, packed(lab, folder, times=times))
    image.run("put", folder, "again/")
    assert_same_tree(folder, unpacked(image) / "again")
    image.verify()


def test_a_folder_merges_and_deletes_nothing_else(lab):
    old = folder_of(lab, {"d/kept": b"1", "d/e/replaced": b"2", "d/e/kept": b"3", "d/skip": b"4"})
    os.link(old / "d/e/replaced", old / "other-name")
    new = folder_of(lab, {"e/replaced": b"5", "f/added": b"6", "skip": b"7"})
    image = packed(lab, old)
    image.run("put", new, "d", "--exclude", "skip")
    assert_same_bytes(image, packed(lab, folder_of(lab, {
        "d/kept": b"1", "other-name": b"2", "d/e/kept": b"3", "d/skip": b"4",
        "d/e/replaced": b"5", "d/f/added": b"6"})))


def test_files_and_streams(lab):
    large = noise(2 * MIB + 1)
    source = folder_of(lab, {"a": b"one"})
    (source / "link").symlink_to("a")
    image = packed(lab, folder_of(lab, {"d/a": noise(MIB, 1), "piped": b"old"}))
    image.run("put", source / "a", "d")
    image.run("put", "link", "/d/../named", cwd=source)
    image.run("put", "-", "piped", input=large, text=False)
    image.run("put", "/dev/stdin", "d/empty", input="")
    assert_same_bytes(image, packed(lab, folder_of(lab, {
        "d/a": b"one", "named": b"one", "piped": large, "d/empty": b""})))

    image.run("put", "-", "owned", "--owner", "7:8", input="x", umask=0o077)
    assert image.run("ls", "-l", "owned").stdout.split()[:4] == ["-rw-------", "1", "7", "8"]
    said = rbstfs("put", image, "-", "x", input="data\n", status=2, start_new_session=True).stderr
    assert "--passfile" in said


def test_a_put_that_is_refused_changes_nothing(lab):
    image = packed(lab, folder_of(lab, {"d/f": noise(4 * MIB), "d/sub/g": b"g"}), times="explicit")
    small = folder_of(lab, {"a": b"first", "sub": b"not a directory", "z/f/x": b""})
    large = folder_of(lab, {"a": b"first", "f": noise(9 * MIB, 1), "g": noise(5 * MIB, 2)})
    for source, path, saying in [
        (small / "none", "x", "none: No such file"),
        (small / "a", "none/x", "none/x: No such file"),
        (small, "none/x", "none/x: No such file"),
        (small / "a", "new/", "Not a directory"),
        (small / "a", "../x", "leads out of the volume"),
        (small / "sub", "d", "Is a directory"),
        ("-", "d", "Is a directory"),
        (small, "d/f", "Not a directory"),
        (small, "d", "sub: the volume has a directory in its place"),
        (small / "z", "d", "f: the volume has something other than a directory there"),
        (image, "x", "cannot hold itself"),
        (large / "f", "d/f", "the volume is too full; 'rbstfs resize' makes room"),
        (large, "d", "the volume is too full; 'rbstfs resize' makes room"),
        ("/dev/urandom", "d/f", "the volume is too full"),
    ]:
        refused(image, "put", source, path, saying=saying)


def test_a_put_that_is_killed_leaves_the_old_file_and_no_trace(lab):
    before = packed(lab, folder_of(lab, {"f": b"old"}))
    image = before.copy()
    with subprocess.Popen([RBSTFS, "put", image, "-", "f", *image.secret],
                          stdin=subprocess.PIPE) as put:
        put.stdin.write(noise(2 * MIB))
        put.stdin.flush()
        wait_until(lambda: len(differing_pages(image, before)) > 256, "part of it is stored")
        put.kill()
    assert image.run("cat", "f").stdout == "old"
    image.run("repair")
    assert_same_bytes(image, before)


def test_a_folder_that_only_seems_too_large_goes_in(lab):
    image = packed(lab, folder_of(lab, {"kept": b"1"}))
    copies = {f"d/{number}": noise(4 * MIB) for number in range(5)}
    image.run("put", folder_of(lab, copies) / "d", "d")
    assert_same_bytes(image, packed(lab, folder_of(lab, {"kept": b"1", **copies})))


def test_rm_leaves_no_trace(lab):
    kept = folder_of(lab, {"kept": b"1", "d/kept": b"2"})
    folder = folder_of(lab, {"kept": b"1", "d/kept": b"2", "d/gone": noise(MIB), "-r": b""})
    run("cp", "-a", sample(lab), folder / "tree")
    (folder / "link").symlink_to("d")
    os.link(folder / "kept", folder / "tree/other-name")
    image = packed(lab, folder)
    for arguments, saying in [
        (["kept", "none"], "none: No such file"),
        (["kept", "tree"], "tree: it is a directory; -r removes it"),
        (["-r", "/"], "cannot be removed"),
        (["-r", "d/.."], "cannot be removed"),
        (["-r", "link/"], "Not a directory"),
        ([], "PATH is missing"),
    ]:
        refused(image, "rm", *arguments, saying=saying)
    rbstfs("rm", *image.secret, image, "-r", "--", "link", "link/gone", "-r", "tree/",
           "tree/other-name", "link")
    assert_same_bytes(image, packed(lab, kept))


def test_ls_lists_every_depth(lab):
    folder = folder_of(lab, {"a/b/c\n": b"123", "a/d": b"", "e": b""})
    (folder / "a/empty").mkdir()
    (folder / "link").symlink_to("a")
    image = packed(lab, folder)
    paths = ["a", "a/b", "a/b/c\n", "a/d", "a/empty", "e", "link"]
    assert image.run("ls", "-R", "--zero").stdout.split("\0") == [*paths, ""]
    assert image.run("ls", "-R", "a", "--to", "e").stdout == "b\nb/c\\x0a\nd\n"
    assert image.run("ls", "-R", "--count").stdout == "7\n"
    assert image.run("ls", "-lR").stdout.splitlines()[2].split()[-2:] == ["3", "a/b/c\\x0a"]
    listed = json.loads(image.run("ls", "-R", "--json").stdout)
    assert listed["count"] == 7 and [entry["type"][0] for entry in listed["entries"]] == [
        *"ddffdfs"]
