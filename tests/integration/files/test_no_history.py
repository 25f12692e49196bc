"""One test for each way in which a past could get into an image: two ways, one image."""

import os
import resource
import signal
from pathlib import Path

import pytest

from harness import TINY, assert_same_bytes, fsync, needs_root, sh
from syscalls import noise, opened

# `data N` prints the first N bytes of one stream that never repeats.
PRELUDE = 'data() { head -c "$1" <(seq 1000000); }; '

# The short way, then the steps of the long way.
WAYS = {
    "automatic times": ("echo x > f", ["echo x > f", "cat f; touch f .; touch -a f; chmod 644 f"]),
    "inode numbers": ("touch a b c; mkdir d", ["mkdir d; touch x c y", "touch b a; rm x y"]),
    "number of mounts": ("touch f", ["touch f", "true", "ls", "true"]),
    "number of commits": ("seq 20 > f", ["for i in $(seq 20); do echo $i >> f; sync f; done"]),
    "freed space": (
        "data 300000 > f",
        ["seq 5 3 900000 > big", "data 300000 > f", "rm big"],
    ),
    "journal residue": ("true", ["for i in $(seq 30); do data ${i}000 > f; sync f; done; rm f"]),
    "padding": ("data 5000 > f", ["data 8000 > f; sync f; data 5000 > f"]),
    "bytes past a truncated end": ("data 70001 > f", ["data 200000 > f", "truncate -s 70001 f"]),
    "a tail cut and grown again": (
        "data 100 > f; truncate -s 200000 f",
        ["data 200000 > f; truncate -s 100 f; truncate -s 200000 f"],
    ),
    "written zeros": ("truncate -s 1M f", ["head -c 1M /dev/zero > f"]),
    "data overwritten with zeros": (
        "truncate -s 300000 f",
        ["data 300000 > f", "dd if=/dev/zero of=f bs=1000 count=300 conv=notrunc"],
    ),
    "a punched hole": (
        "{ data 1000; head -c 199000 /dev/zero; } > f",
        ["data 200000 > f", "fallocate -p -o 1000 -l 1M f"],
    ),
    "a reservation": ("truncate -s 1M f", ["fallocate -l 1M f; fallocate -n -l 2M f"]),
    "order of attributes": (
        "touch f; setfattr -n user.a -v 1 f; setfattr -n user.b -v 2 f",
        ["touch f; setfattr -n user.c f; setfattr -n user.b -v 2 f",
         "setfattr -n user.a -v 1 f; setfattr -x user.c f"],
    ),
    "attributes that are gone": (
        "mkdir d",
        ["mkdir d; setfattr -n user.a -v $(data 20000 | tr -d '\\n') d", "setfattr -x user.a d"],
    ),
    "an ACL that is gone": (
        "mkdir d",
        ["mkdir d; setfacl -m u:7:r,d:u:7:r d", "setfacl -b d; chmod 755 d"],
    ),
    "an ACL that equals a mode": (
        "touch f; chmod 640 f",
        ["touch f; setfacl --set u::rw,g::r,o::- f"],
    ),
    "a second link that is gone": ("echo x > f", ["mkdir d; echo x > d/g; ln d/g f", "rm -r d"]),
    "a link that was renamed over": (
        "echo x > f; echo y > g",
        ["echo x > f; ln f g", "echo y > h; mv h g"],
    ),
    "order of links": (
        "mkdir d; echo x > a; ln a b; ln a d/c",
        ["mkdir d; echo x > d/c; ln d/c z", "ln z b; ln b a; rm z"],
    ),
    "links in a renamed directory": (
        "mkdir -p p/q; echo x > a; ln a p/q/b; ln a p/c",
        ["mkdir -p u/v; echo x > u/v/b; ln u/v/b a; ln a u/c", "mv u/v u/q", "mv u p"],
    ),
    "once too large to be inline": ("data 5 > f", ["data 100000 > f", "truncate -s 5 f"]),
    "once inline": ("data 5000 > f", ["data 5 > f", "data 5000 | tail -c +6 >> f"]),
    "once a taller file": ("data 5000 > f", ["data 5000 > f; truncate -s 1T f; echo x >> f",
                                             "truncate -s 5000 f"]),
    "once a wide directory": ("mkdir d; touch d/7", ["mkdir d; touch d/{1..600}",
                                                     "rm d/{1..6} d/{8..600}"]),
    "a deleted file that was open": (
        "true",
        ["exec 3> f; data 200000 >&3; sync f; rm f; data 100000 >&3; sync ."],
    ),
    "shared chunks": (
        "data 300000 > f; data 300000 > g",
        ["data 300000 > f; cp f h; cp h g", "rm h"],
    ),
    "a mode changed back": ("touch f", ["touch f; chmod 4700 f .", "chmod 644 f; chmod 00755 ."]),
    "another type under the same name": (
        "mkfifo n",
        ["mkdir n", "rmdir n; ln -s x n", "rm n; mkfifo n"],
    ),
}


@pytest.mark.parametrize("geometry", [None, TINY], ids=["default", "tiny"])
@pytest.mark.parametrize("case", WAYS)
def test_two_ways_one_image(lab, case, geometry):
    short, long = WAYS[case]
    lab.assert_one_image(
        PRELUDE + short, [PRELUDE + step for step in long], geometry=geometry, times="explicit"
    )


@pytest.mark.parametrize(
    "change", ["chmod 600 f", "echo y > f", "mv f h", "ln -f f g", "setfattr -n user.a f"]
)
def test_other_contents_are_another_image(lab, change):
    start = "echo x > f; echo x > g"
    with pytest.raises(AssertionError, match="the images differ"):
        lab.assert_one_image(start, [start, change])


@needs_root
def test_an_owner_changed_back(lab):
    lab.assert_one_image("touch f", ["touch f; chown 4000000000:7 f .", "chown 0:0 f ."])


def test_sync_of_the_mount_point_brings_the_image_to_rest(lab):
    image = lab.image()
    with image.mounted() as root:
        sh("seq 50000 > secret; sync secret; echo x > f; rm secret; sync .", root)
        at_rest = image.copy()
    assert_same_bytes(at_rest, lab.build("echo x > f"))


def test_a_deleted_file_is_erased_by_the_sync_after_its_last_close(lab):
    image = lab.image()
    with image.mounted() as root:
        for seed in range(20):
            with opened(root / "f") as fd:
                os.write(fd, noise(100000, seed))
                os.unlink(root / "f")
                fsync(root)
            fsync(root)
            assert_same_bytes(image, lab.empty())


def test_a_sync_does_not_overtake_many_closes(lab):
    """The kernel passes on only 64 closes at a time."""
    image = lab.image()
    with image.mounted() as root, opened(root, os.O_RDONLY) as top:
        fds = []
        for seed in range(500):
            fds.append(os.open(root / "f", os.O_WRONLY | os.O_CREAT))
            os.write(fds[-1], noise(3000, seed))
            os.unlink(root / "f")
        os.fsync(top)
        for fd in fds:
            os.close(fd)
        os.fsync(top)
        assert_same_bytes(image, lab.empty())


def test_the_image_never_has_holes(lab):
    image = lab.image()
    for held in lab.empty(), image:
        with opened(held, os.O_RDONLY) as fd:
            assert os.lseek(fd, 0, os.SEEK_HOLE) == os.fstat(fd).st_size
        with image.mounted() as root:
            sh("seq 300000 > f; sync .; rm f", root)


def test_a_mount_leaves_nothing_outside_the_image(lab, monkeypatch):
    home = lab.directory()
    for name in "HOME", "TMPDIR", "XDG_STATE_HOME", "XDG_CACHE_HOME", "XDG_RUNTIME_DIR":
        monkeypatch.setenv(name, str(home))
    monkeypatch.chdir(home)
    lab.build("mkdir d; echo x > d/f; ! rmdir d; ! cat missing; rm -r d")
    assert not os.listdir(home)


def test_the_daemon_cannot_dump_core(lab):
    limits = resource.getrlimit(resource.RLIMIT_CORE)
    resource.setrlimit(resource.RLIMIT_CORE, (limits[1], limits[1]))
    try:
        mount = lab.image().mount()
    finally:
        resource.setrlimit(resource.RLIMIT_CORE, limits)
    lines = Path(f"/proc/{mount.daemon.pid}/limits").read_text().splitlines()
    assert next(line for line in lines if "core file" in line).split()[4] == "0"
    mount.daemon.send_signal(signal.SIGQUIT)
    ending = os.waitid(os.P_PID, mount.daemon.pid, os.WEXITED | os.WNOWAIT)
    assert ending.si_code == os.CLD_KILLED
    mount.wait(-signal.SIGQUIT)
