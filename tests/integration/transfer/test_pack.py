"""pack gives the bytes that cp -a gives, whatever the image held, and loses nothing on the way."""

import os
import random
import resource
import shutil
import stat
import tempfile

import pytest

from folders import NOBODY, as_nobody, folder_of, folder_of_pairs, packed, refused, sample, unpacked
from harness import CHUNK, GIB, LONG, MIB, TINY, assert_same_bytes, needs_root, run, scaled, sh
from syscalls import noise
from trees import assert_same_tree, copy_tree


@pytest.mark.parametrize("scale, settings", [
    ("large", {"size": "32M"}),
    ("small", {"times": "explicit"}),
    ("small", {"times": "explicit", "geometry": TINY}),
])
def test_pack_equals_cp(lab, scale, settings):
    folder = sample(lab, scale)
    image = packed(lab, folder, **settings)
    image.verify()
    assert_same_bytes(image, lab.build(lambda root: copy_tree(folder, root), **settings))


EDITS = {
    "data": "printf X | dd of=chunks bs=1 seek=5000 conv=notrunc; truncate -s 9 linked; "
            "truncate -s 1M inline; fallocate -p -o 0 -l 4096 chunks; cp tail zeros",
    "types": "rm -r wide empty near far; touch wide; mkdir -p empty/x; ln -s empty near; "
             "mkfifo far; rm -r deep; ln -s . deep",
    "links split": "cp -a linked copy; mv copy deep/linked; rm fifo",
    "links joined": "ln -f inline empty; ln -f inline linked; ln -P near wide/near",
    "attributes": "setfacl -b linked; setfacl -k deep; setfattr -x user.r .; chmod 700 . twin; "
                  "setfattr -n user.a -v new inline; setfacl -d -m u:9:r .; touch -d @5 tail",
    "everything": "find . -mindepth 1 -delete",
}


@pytest.mark.parametrize("edit", EDITS)
def test_earlier_contents_leave_no_trace(lab, edit):
    settings = {"size": "4M", "times": "explicit", "geometry": TINY}
    before, after = sample(lab), sample(lab)
    sh(EDITS[edit], after)
    first = packed(lab, before, **settings)
    image = first.copy()
    image.run("pack", after)
    assert_same_bytes(image, packed(lab, after, **settings))
    assert_same_tree(unpacked(image), after, times=True)
    image.run("pack", before)
    assert_same_bytes(image, first)


def random_folder(lab, rng):
    """Few names and few contents, so that any two such folders overlap in every way."""
    folder = lab.directory()
    directories, files = [folder], []
    for _ in range(25):
        path = rng.choice(directories) / rng.choice("abcde")
        kind = rng.choice(["directory", "file", "file", "link", "link", "symlink"])
        if os.path.lexists(path):
            continue
        if kind == "directory":
            path.mkdir(mode=rng.choice([0o755, 0o700]))
            directories.append(path)
            continue
        if kind == "link" and files:
            os.link(rng.choice(files), path, follow_symlinks=False)
        elif kind == "symlink":
            path.symlink_to(rng.choice("ab"))
        else:
            with open(path, "wb") as file:
                file.seek(rng.choice([0, 0, 8192]))
                file.write(noise(rng.choice([0, 5, 4096, 9000]), rng.randrange(2)))
        files.append(path)
    return folder


def test_random_folders_in_turn(lab):
    rng = random.Random(1)
    image = lab.image(size="4M", geometry=TINY)
    for _ in range(scaled(8, 300)):
        folder = random_folder(lab, rng)
        image.run("pack", folder)
        assert_same_bytes(image, packed(lab, folder, size="4M", geometry=TINY))
        assert_same_tree(unpacked(image), folder)


def blocks_written(action):
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
    action()
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - before


def test_what_is_right_is_not_written_again(lab):
    folder = sample(lab, "large")
    image = lab.image(size="32M", times="explicit")
    whole = blocks_written(lambda: image.run("pack", folder))
    os.utime(image, (1, 1))
    image.run("pack", folder)
    assert image.path.stat().st_mtime == 1

    sh("printf X | dd of=chunks bs=1 seek=500000 conv=notrunc", folder)
    assert blocks_written(lambda: image.run("pack", folder)) <= whole // 4


def test_old_and_new_need_not_fit_together(lab):
    old = folder_of(lab, {"a": b"", "z": noise(4 * MIB, 1)})
    new = folder_of(lab, {"a": noise(4 * MIB, 2), "z": b""})
    image = packed(lab, old)
    image.run("pack", new)
    assert_same_bytes(image, packed(lab, new))


def test_a_folder_that_fits_only_by_sharing(lab):
    folder = folder_of(lab, {"zeros": bytes(8 * MIB), "same": noise(CHUNK) * 128})
    image = packed(lab, sample(lab))
    image.run("pack", folder)
    assert_same_bytes(image, packed(lab, folder))
    assert not list(lab.path.glob(".*"))


@pytest.mark.parametrize("occupied", [False, True])
def test_a_folder_too_large_changes_nothing(lab, occupied):
    image = packed(lab, sample(lab)) if occupied else lab.image()
    folder = folder_of(lab, {"a/small": b"fits", "large": noise(9 * MIB)})
    refused(image, "pack", folder, saying="does not fit")


@pytest.mark.parametrize("piece", scaled([5000], [100, 5000, 40_000]))
def test_at_the_limit_it_is_all_or_nothing(lab, piece):
    """A binary search ends at two folders that only just fit, and only just do not."""
    first = packed(lab, folder_of(lab, {"old": noise(CHUNK)}), size="2M", geometry=TINY)
    fits, overflows = 0, MIB // max(piece, 4096)
    while overflows - fits > 1:
        count = (fits + overflows) // 2
        folder = folder_of(lab, {f"{n % 3}/{n}": noise(piece, n) for n in range(count)})
        image = first.copy()
        done = image.run("pack", folder, status=None)
        if done.returncode:
            assert "does not fit" in done.stderr
            assert_same_bytes(image, first)
            overflows = count
        else:
            assert_same_tree(unpacked(image), folder)
            fits = count
    assert 0 < fits < MIB // max(piece, 4096) - 1


def test_the_room_that_links_need_is_known_beforehand(lab):
    image = packed(lab, folder_of(lab, {"old": b"kept"}), geometry="rho=0")
    refused(image, "pack", folder_of_pairs(lab, 400), saying="does not fit")


@pytest.mark.skipif(not LONG, reason="takes a while: set RBSTFS_LONG=1")
def test_the_most_names_that_a_file_may_have(lab):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        os.mknod(f"{folder}/0")
        for number in range(1, 65_000):
            os.link(f"{folder}/0", f"{folder}/{number}")
        image = packed(lab, folder, size="200M")
        assert (unpacked(image) / "0").stat().st_nlink == 65_000
        os.link(f"{folder}/0", f"{folder}/more")
        refused(image, "pack", folder, saying="Too many links")


def test_bad_sources_change_nothing(lab):
    image = packed(lab, sample(lab))
    refused(image, "pack", lab.path / "missing", saying="No such file")
    refused(image, "pack", lab.passfile, saying="Not a directory")
    refused(image, "pack", lab.path, saying="cannot hold itself")
    folder = lab.directory()
    os.link(image, folder / "alias")
    refused(image, "pack", folder, saying="alias: this is the image")


@needs_root
@pytest.mark.parametrize("closed", ["z", "z/file"])
def test_an_unreadable_source_changes_nothing(lab, closed):
    image = packed(lab, sample(lab))
    before = image.copy()
    folder = folder_of(lab, {"a": b"readable", "z/file": b"secret"})
    (folder / closed).chmod(0)
    assert f"{closed}: Permission denied" in as_nobody(image, "pack", folder, status=2).stderr
    assert_same_bytes(image, before)


@needs_root
def test_anyone_packs_the_same_bytes(lab):
    folder = folder_of(lab, {"a": b"root's", "b/c": noise(CHUNK)})
    os.chown(folder / "b", NOBODY, 12)
    os.mknod(folder / "null", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    image = lab.image()
    as_nobody(image, "pack", folder)
    assert_same_bytes(image, packed(lab, folder))


def test_a_huge_sparse_file(lab):
    folder = lab.directory()
    with open(folder / "sparse", "wb") as file:
        file.seek(500 * GIB)
        file.write(b"middle")
        file.truncate(1000 * GIB)
    with open(unpacked(packed(lab, folder)) / "sparse", "rb") as file:
        status = os.fstat(file.fileno())
        assert (status.st_size, status.st_blocks < 1000) == (1000 * GIB, True)
        assert os.pread(file.fileno(), 8, 500 * GIB - 1) == b"\0middle\0"


def make_deep(folder, depth):
    """A file at the top is also at the bottom, whose path is many times PATH_MAX long."""
    (folder / "top").write_bytes(b"linked")
    fd = os.open(folder, os.O_RDONLY)
    for _ in range(depth):
        os.mkdir("d" * 200, dir_fd=fd)
        fd, above = os.open("d" * 200, os.O_RDONLY, dir_fd=fd), fd
        os.close(above)
    os.link(folder / "top", "bottom", dst_dir_fd=fd)
    os.symlink("bottom", "symlink", dir_fd=fd)
    os.close(fd)


def test_depth_needs_no_stack_and_no_descriptors(lab):
    def tight():
        resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32))
        resource.setrlimit(resource.RLIMIT_STACK, (MIB // 4, MIB // 4))

    folder, copy, depth = lab.directory(), lab.name("copy"), scaled(400, 5000)
    make_deep(folder, depth)
    image = lab.image(size=scaled("16M", "128M"))
    empty = image.copy()
    image.run("pack", folder, preexec_fn=tight)
    image.run("unpack", copy, preexec_fn=tight)
    found = run("find", copy, "!", "-type", "d", "-printf", "%d %f %n\n").stdout
    assert set(found.splitlines()) == {
        "1 top 2", f"{depth + 1} bottom 2", f"{depth + 1} symlink 1"}
    image.run("pack", lab.directory(), preexec_fn=tight)
    assert_same_bytes(image, empty)


def test_too_many_attributes_change_nothing(lab):
    folder = tempfile.mkdtemp(dir="/dev/shm")
    try:
        try:
            for name in "abc":
                os.setxattr(folder, f"user.{name}", bytes(60_000))
        except OSError:
            pytest.skip("needs a tmpfs that stores large extended attributes")
        refused(packed(lab, sample(lab)), "pack", folder, saying="exceed 128 KiB")
    finally:
        shutil.rmtree(folder)
