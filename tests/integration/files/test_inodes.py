"""Inode numbers, which are stored nowhere, and hard links, which are stored without them."""

import itertools
import os
import random

import pytest

from harness import TINY, needs_root, sh
from syscalls import RENAME_EXCHANGE, forget_inodes, opened, renameat2
from trees import paths

# Equal files in equal directories, so that nothing but its place tells one from another.
TREE = """for d in a b; do mkdir -p $d/sub; touch $d/{1..50} $d/sub/{1..50}; ln -s x $d/s; done
          echo x > linked; ln linked a/linked; ln linked b/sub/linked"""
EXTRA_LINKS = 2


def numbers(root):
    return {name: os.lstat(root / name).st_ino for name in paths(root)}


def test_numbers_are_unique_and_the_same_in_each_later_mount(lab):
    image = lab.build(TREE)
    with image.mounted() as root:
        first = numbers(root)
        sh("touch a/0 a/sub/0; rm b/7; mkdir c; ln a/9 c/9", root)
    assert len(set(first.values())) == len(first) - EXTRA_LINKS
    with image.mounted() as root:
        later = numbers(root)
    untouched = first.keys() - {"b/7", "a/9"}
    assert {name: later[name] for name in untouched} == {name: first[name] for name in untouched}


@needs_root
def test_a_remount_in_place_makes_the_kernel_forget(lab):
    """The tests below lean on this."""
    mount = lab.build(TREE).mount()

    def requests_to_stat_everything():
        before = mount.counter("io", "syscw")
        for name in names:
            os.lstat(mount.path / name)
        return mount.counter("io", "syscw") - before

    names = paths(mount.path)
    requests_to_stat_everything()
    assert requests_to_stat_everything() < 20
    forget_inodes(mount.path)
    assert requests_to_stat_everything() > 200


@needs_root
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", ["", "cache=8M"])
def test_numbers_follow_their_files_for_the_whole_mount(lab, options, seed):
    """A host folder goes through the same moves, and its numbers say which file is which."""
    chance, host = random.Random(seed), lab.directory()
    sh(TREE, host)
    image = lab.build(TREE)
    with image.mounted(options) as root:
        ours_by_host, pins = {}, []
        for _ in range(25):
            ours, theirs = numbers(root), numbers(host)
            for name, number in theirs.items():
                assert ours_by_host.setdefault(number, ours[name]) == ours[name], name
            assert len(set(ours.values())) == len(set(theirs.values()))
            shuffle(chance, host, root, pins)
            sh("sync .", root)
            forget_inodes(root)
        for fd in pins:
            os.close(fd)
    image.verify()


def shuffle(chance, host, root, pins):
    """Makes a few moves in both trees. `pins` keeps the host from reusing a number."""
    def replace(old, new):
        os.rename(old, new)
        old.mkdir() if new.is_dir() else old.touch()

    moves = [os.rename, replace, lambda old, new: renameat2(old, new, RENAME_EXCHANGE),
             lambda old, new: os.link(old, new, follow_symlinks=False),
             lambda old, _: old.unlink()]
    for _ in range(8):
        names = paths(host)[1:]
        directories = [name for name in names if (host / name).is_dir()]
        old = chance.choice(chance.choice([names, directories, [n for n in names if "link" in n]])
                            or names)
        new = chance.choice([chance.choice(names), f"{chance.choice(directories)}/link{len(pins)}"])
        move = chance.choice(moves)
        pins += [os.open(host / name, os.O_PATH | os.O_NOFOLLOW) for name in (old, new)
                 if os.path.lexists(host / name)]
        try:
            move(host / old, host / new)
        except OSError:
            continue
        move(root / old, root / new)


def test_a_new_file_does_not_take_the_number_of_an_open_one(root):
    with opened(root / "f") as old:
        (root / "f").unlink()
        with opened(root / "f") as new:
            assert os.fstat(old).st_ino != os.fstat(new).st_ino


def test_every_name_of_a_file_shows_every_change(lab):
    image = lab.build("mkdir d; echo one > a; ln a b; ln a d/c")
    with image.mounted() as root:
        sh("echo two >> b; chmod 600 d/c; setfattr -n user.a -v 1 a; rm b", root)
    with image.mounted() as root:
        for path in root / "d/c", root / "a":
            assert path.read_text() == "one\ntwo\n"
            assert (path.stat().st_mode, path.stat().st_nlink) == (0o100600, 2)
            assert os.getxattr(path, "user.a") == b"1"


def test_links_in_every_order_make_one_image(lab):
    lab.assert_one_image(*(
        f"mkdir -p d/e; echo x > {first}; ln {first} {second}; sync .; ln {second} {third}"
        for first, second, third in itertools.permutations(["a", "d/b", "d/e/c"])
    ), geometry=TINY)


def test_a_group_falls_back_to_whichever_name_is_left(lab):
    names = ["a", "d/b", "d/e/c"]
    for kept in names:
        lab.assert_one_image(
            f"mkdir -p d/e; seq 9000 > {kept}",
            ["mkdir -p d/e; seq 9000 > a; ln a d/b; ln a d/e/c",
             *(f"rm {name}" for name in names if name != kept)],
        )


def test_a_file_with_a_thousand_names(lab):
    def link(root, directory):
        sh(f"mkdir {directory}; echo x > f", root)
        for number in range(999):
            os.link(root / "f", root / directory / str(number))

    image = lab.assert_one_image(lambda root: link(root, "d"),
                                 [lambda root: link(root, "old"), "mv old d"])
    with image.mounted() as root:
        assert (root / "d/500").stat().st_nlink == 1000
