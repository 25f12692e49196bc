"""Times: as POSIX says within a mount, and as the volume's policy says from one to the next."""

import mmap
import os
import time

import pytest

from harness import fsync, needs_root, sh
from syscalls import forget_inodes, opened

OLD = 981173106_123456789
TICK = 10_000_000  # the kernel's clock for file times may lag by this many nanoseconds
START = "mkdir d e; echo data > d/f; touch -d @981173106.123456789 d/f d e"

# A command, and the paths whose modification times it updates.
CHANGES = {
    "echo more >> d/f": ["d/f"],
    ": > d/f": ["d/f"],
    "truncate -s 1 d/f": ["d/f"],
    "touch d/f": ["d/f"],
    "fallocate -p -l 2 d/f": ["d/f"],
    "touch d/g": ["d"],
    "mkdir d/g": ["d"],
    "ln d/f e/g": ["e"],
    "touch g; mv g e/g": ["e"],
    "ln d/f g; rm d/f; ln g d/f": ["d"],
    "chmod 600 d/f; chmod 700 d": [],
    "setfattr -n user.a d/f d": [],
    "touch -a d/f d": [],
    "cat d/f; ls d": [],
    "mv d x; mv x d": [],
}


def times(path):
    status = os.lstat(path)
    return status.st_atime_ns, status.st_mtime_ns, status.st_ctime_ns


def updated(root):
    return [name for name in ("d", "d/f", "e") if times(root / name)[1] != OLD]


@pytest.mark.parametrize("change", CHANGES)
def test_an_automatic_update_clears_an_explicit_time(lab, change):
    image = lab.build(START, times="explicit")
    with image.mounted() as root:
        sh(change, root)
        assert updated(root) == CHANGES[change]
    with image.mounted() as root:
        assert updated(root) == CHANGES[change]


@pytest.mark.parametrize("change", ["chmod 600 f", "ln f g", "setfattr -n user.a f", "echo >> f",
                                    "touch -d @5 f", "mv f g; mv g f"])
def test_a_change_advances_ctime(root, change):
    (root / "f").touch()
    before = times(root / "f")[2]
    time.sleep(2 * TICK / 1e9)
    sh(change, root)
    assert before < times(root / "f")[2] <= time.time_ns()


def test_a_write_through_a_mapping_updates_the_time(lab):
    image = lab.build(START, times="explicit")
    with image.mounted() as root:
        with opened(root / "d/f") as fd, mmap.mmap(fd, 0) as mapping:
            mapping[:1] = b"D"
            mapping.flush()
        assert updated(root) == ["d/f"]
    with image.mounted() as root:
        assert updated(root) == ["d/f"]


def test_a_time_set_after_a_write_through_a_mapping_stays(lab):
    def write_then_set(root):
        with opened(root / "d/f") as fd, mmap.mmap(fd, 0) as mapping:
            mapping[:1] = b"D"
            os.utime(fd, ns=(OLD, OLD))

    with lab.build(START, write_then_set, times="explicit").mounted() as root:
        assert updated(root) == []


@needs_root
@pytest.mark.parametrize("policy", ["none", "explicit"])
def test_times_last_through_commits_and_the_kernel_forgetting(lab, policy):
    with lab.build("mkdir old; touch old/f", times=policy).mounted() as root:
        sh(START + "; echo x > new; ln new e/linked; touch -a -d @7 new", root)
        names = [".", "old", "old/f", "d", "d/f", "e", "new", "e/linked"]
        before = [times(root / name) for name in names]
        fsync(root)
        forget_inodes(root)
        assert [times(root / name) for name in names] == before


@pytest.mark.parametrize("policy", ["none", "explicit"])
def test_an_unstored_time_reads_as_the_moment_of_the_mount(lab, policy):
    image = lab.build("mkdir d; echo x > d/f; ln -s f d/s", times=policy)
    before = time.time_ns()
    with image.mounted() as root:
        (moment,) = {value for name in (".", "d", "d/f", "d/s") for value in times(root / name)}
        assert before - TICK <= moment <= time.time_ns()


def test_by_default_an_explicit_time_lasts_only_for_the_mount(lab):
    def set_and_see(root):
        sh(START, root)
        assert updated(root) == []

    image = lab.assert_one_image("mkdir d e; echo data > d/f", set_and_see)
    with image.mounted() as root:
        assert updated(root) == ["d", "d/f", "e"]


@pytest.mark.parametrize("value", [0, -1, OLD, -2**31 * 10**9 - 1, 2**33 * 10**9 + 999999999])
def test_an_explicit_time_is_kept_to_the_nanosecond(lab, value):
    names = ["f", "d", "s", "linked", "."]

    def set_times(root):
        for name in names:
            os.utime(root / name, ns=(5, value), follow_symlinks=False)

    image = lab.build("touch f g; mkdir d; ln -s f s; ln g linked", set_times, times="explicit")
    with image.mounted() as root:
        assert {times(root / name)[1] for name in names + ["g"]} == {value}


def test_only_the_last_explicit_modification_time_is_content(lab):
    lab.assert_one_image(
        "echo x > f; echo y > g; touch -m -d @9 f",
        ["touch -d @1 f g", "echo x > f; echo y > g; touch -d @9 f; touch -a -d @3 f g"],
        times="explicit",
    )
    with pytest.raises(AssertionError, match="the images differ"):
        lab.assert_one_image("touch -d @1 f", "touch -d @2 f", times="explicit")


@pytest.mark.parametrize("options", ["noatime", "atime"])
def test_noatime_keeps_access_times(lab, options):
    with lab.build("mkdir d; echo data > f; ln -s f l").mounted(options) as root:
        sh("touch -h -a -d @1000 d f l; ls d; cat f; readlink l", root)
        times = sh("stat --cached=never -c %X d f l", root).split()
        assert [time == "1000" for time in times] == [options == "noatime"] * 3
