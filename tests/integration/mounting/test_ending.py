"""A mount ends only itself, only when unused, and `rbstfs unmount` tells the truth."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import time

import pytest

from commands import assert_one_line, refused
from harness import (RBSTFS, SOURCE, assert_same_bytes, mount_points, needs_root, preloading,
                     rbstfs, require_fuse, run, sh)
from syscalls import opened

IDLE = "idle=3s"
FSTAB_GENERATOR = "/usr/lib/systemd/system-generators/systemd-fstab-generator"


def outlast_the_idle_time(lab):
    lab.image().mount("idle=4s").wait()


@contextlib.contextmanager
def bound(lab, source):
    place = lab.directory("bind")
    run("mount", "--bind", source, place)
    yield place
    run("umount", place)


def test_an_idle_mount_stays_while_it_is_in_use(lab):
    """The ways share one wait. The kernel alone knows of the first two, and could answer the
    third from its cache."""
    with contextlib.ExitStack() as stack:
        def use(script, cwd):
            user = stack.enter_context(subprocess.Popen(
                ["sh", "-c", script], cwd=cwd, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL))
            stack.callback(user.kill)

        # Each is put to use at once: on a busy machine, the next can take the idle time to start.
        entered = lab.image().mount(IDLE)
        use("read line", entered.path)
        held = lab.image().mount(IDLE)
        stack.enter_context(opened(held.path, os.O_PATH))
        watched = lab.image().mount(IDLE)
        (watched.path / "file").touch()
        use(f"while stat {watched.path}/file; do sleep .1; done", "/")

        mounts = entered, held, watched
        outlast_the_idle_time(lab)
        for mount in mounts:
            (mount.path / "saved").write_text("words")
    for mount in mounts:
        mount.wait()
        assert os.listdir(mount.path) == []
        assert mount.image.run("cat", "saved").stdout == "words"


def test_an_idle_mount_ends_though_df_looks_or_its_parent_is_renamed(lab):
    parent = lab.directory()
    (parent / "m").mkdir()
    moved, polled = lab.image().mount(IDLE, path=parent / "m"), lab.image().mount(IDLE)
    parent = parent.rename(lab.name("renamed"))
    for _ in range(300):
        run("df", polled.path)
        if polled.daemon.poll() is not None:
            break
        time.sleep(0.1)
    assert polled.daemon.poll() == 0 and polled.path not in mount_points()
    polled.wait()
    moved.wait()
    assert parent / "m" not in mount_points()


def test_a_mount_that_was_detached_leaves_its_successor_alone(lab):
    signalled, idle = lab.image().mount(), lab.image().mount(IDLE)
    with contextlib.ExitStack() as stack:
        successors = []
        for first in idle, signalled:
            stack.enter_context(opened(first.path, os.O_PATH))
            run("fusermount3", "-uz", first.path)
            successors.append(lab.image().mount(path=first.path))
        signalled.daemon.terminate()
        outlast_the_idle_time(lab)
    for first, second in zip((idle, signalled), successors):
        assert first.daemon.wait() == 0
        assert second.path in mount_points()
        second.unmount()
        first.wait()


@needs_root
def test_an_idle_mount_stays_while_it_is_bound_or_covered(lab):
    shared = lab.image().mount(IDLE)
    with bound(lab, shared.path) as place:
        covered = lab.image().mount(IDLE)
        run("mount", "-t", "tmpfs", "cover", covered.path)
        try:
            (covered.path / "on top").touch()
            outlast_the_idle_time(lab)
            assert shared.daemon.poll() is None and covered.daemon.poll() is None
            (place / "file").touch()
            assert os.listdir(shared.path) == ["file"]
            assert os.listdir(covered.path) == ["on top"]
        finally:
            run("umount", covered.path)
    for mount in shared, covered:
        mount.daemon.wait()
        assert mount.path not in mount_points()
        mount.wait()


@needs_root
def test_a_signal_leaves_no_dead_mount(lab):
    parent, place = lab.directory(), lab.directory()
    (parent / "m").mkdir()
    mount = lab.image().mount(path=parent / "m")
    (mount.path / "d").mkdir()
    run("mount", "--bind", mount.path / "d", place)
    parent.rename(lab.name("renamed"))
    mount.daemon.terminate()
    mount.daemon.wait()
    assert not [path for path in mount_points() if lab.path in path.parents]
    mount.wait()


@needs_root
@pytest.mark.parametrize("case", ["odd name", "renamed", "read-only"])
def test_unmount_fails_while_a_bind_mount_is_served(lab, case):
    image = lab.image()
    image.path = image.path.rename(lab.path / ("vault#2 \\\n.img" if case == "odd name" else "a"))
    mount = image.mount("ro" if case == "read-only" else "")
    if case == "renamed":
        image.path = image.path.rename(lab.path / "b")
    place = lab.directory("bind#")
    run("mount", "--bind", mount.path, place)
    refused("unmount", mount.path, saying="a bind mount or another namespace still has it")
    rbstfs("unmount", place)
    mount.wait()


def test_a_refusal_names_the_mount_of_an_image_with_an_odd_name(lab):
    image = lab.image()
    image.path = image.path.rename(lab.path / "vault#2.img")
    with image.mounted() as root:
        assert_one_line(image.run("verify", status=2), f"mounted on {root}")


@needs_root
def test_unmount_of_a_mount_made_read_only_still_waits_for_the_commit(lab):
    image = lab.image()
    mount = image.mount()
    (mount.path / "file").write_text("words")
    run("mount", "-o", "remount,bind,ro", mount.path)
    rbstfs("unmount", mount.path)
    assert_same_bytes(image.copy(), lab.build("printf words > file"))
    mount.wait()


FLOCK_AS_ON_NFS = """
#include <fcntl.h>
#include <sys/file.h>

int flock(int fd, int how)
{
    struct flock all = {.l_type = how & LOCK_EX ? F_WRLCK : how & LOCK_SH ? F_RDLCK : F_UNLCK};
    return fcntl(fd, how & LOCK_NB ? F_OFD_SETLK : F_OFD_SETLKW, &all);
}
"""


def test_unmount_where_flock_locks_every_byte(lab, monkeypatch):
    image = lab.image()
    for name, value in preloading(lab.name("nfs"), FLOCK_AS_ON_NFS).items():
        monkeypatch.setenv(name, value)
    for number in range(3):
        with image.mounted() as root:
            (root / "file").write_text(str(number))
    image.verify()


@pytest.mark.parametrize("saying", ["was deleted", "was replaced"])
def test_unmount_says_what_became_of_the_image(lab, saying):
    mount = lab.image().mount()
    (mount.path / "file").touch()
    os.unlink(mount.image) if "deleted" in saying else os.rename(lab.image(), mount.image)
    refused("unmount", mount.path, saying=saying)
    mount.wait(2)
    assert saying in mount.stderr


def test_remounting_is_refused_and_changes_nothing(lab, root):
    refused(lab.empty(), root, "-o", "remount,ro", saying="unmount, and mount again")
    (root / "file").touch()


@pytest.mark.parametrize("options, shown", [("noatime,atime", False), ("atime,noatime", True)])
def test_the_last_of_atime_and_noatime_holds(lab, options, shown):
    with lab.image().mounted(options) as root:
        assert bool(os.statvfs(root).f_flag & os.ST_NOATIME) == shown


@pytest.mark.skipif(not os.path.exists(FSTAB_GENERATOR), reason="needs systemd")
def test_the_manuals_fstab_line_waits_for_the_filesystem_of_the_image(lab):
    manual = (SOURCE / "docs/man/rbstfs-mount.1.scd").read_text()
    line = re.search(r"^/srv/a.img .*", manual, re.M)[0]
    advice = re.search(r"\*(x-systemd.requires\S*=)\*(\S*),", manual)
    fstab, units = lab.name("fstab"), lab.directory()
    fstab.write_text(line.replace("nofail", f"nofail,_netdev,{advice[1]}{advice[2]}") + "\n")
    run(FSTAB_GENERATOR, units, units, units, env={"SYSTEMD_FSTAB": str(fstab)})
    assert "RequiresMountsFor=/srv/a.img\n" in (units / "srv-a.mount").read_text()


# A new namespace has a copy of every mount, which would keep other tests' daemons from ending.
SHUTDOWN = """
findmnt -rno TARGET -t fuse.rbstfs | xargs -r umount -ncil || :
mount -t tmpfs run /run
mount -t overlay -o "lowerdir=$PWD/sbin:/sbin" sbin /sbin
for round in 1 2 3; do
    mount -t tmpfs host host
    cp empty host/vault.img
    mount --fstab fstab "$PWD/vault"
    head -c 20M /dev/urandom > vault/f
    umount "$PWD/vault"
    umount host
done
"""


@needs_root
def test_the_filesystem_of_the_image_can_be_unmounted_right_after_an_fstab_line(lab):
    require_fuse()
    line = re.search(r"^/srv/vault.img .*", (SOURCE / "docs/usage.md").read_text(), re.M)[0]
    for example, ours in (("/srv/vault.img", lab.path / "host/vault.img"),
                          ("/srv/vault", lab.path / "vault"),
                          ("/etc/rbstfs/vault.pass", lab.passfile)):
        line = line.replace(example, str(ours))
    (lab.path / "fstab").write_text(line + "\n")
    sh(f"mkdir host vault sbin; ln -s {RBSTFS} sbin; cp {lab.empty(size='64M')} empty", lab.path)
    helper = lab.path / "sbin/umount.fuse.rbstfs"
    source = (SOURCE / "dist/umount.fuse.rbstfs.in").read_text()
    helper.write_text(source.replace("@bindir@", str(RBSTFS.parent)))
    helper.chmod(0o755)
    run("unshare", "--mount", "sh", "-ec", SHUTDOWN, cwd=lab.path)


MAPPER = """
import mmap, os, sys
fd = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT)
os.ftruncate(fd, 64 << 20)
mapping = mmap.mmap(fd, 0)
print(flush=True)
while True:
    for at in range(0, 4 << 20, 4096):
        mapping[at] = 1
    os.fstat(fd)
    os.ftruncate(fd, 0)
    os.ftruncate(fd, 64 << 20)
"""


def kill_during_a_write_back(lab):
    """Returns a mount whose killed daemon cannot exit, and the program that it was serving."""
    for _ in range(20):
        mount = lab.image().mount()
        mapper = subprocess.Popen([sys.executable, "-Sc", MAPPER, mount.path / "f"],
                                  stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        with mapper.stdout:
            assert mapper.stdout.readline()
        time.sleep(0.2)
        mount.daemon.kill()
        try:
            mount.daemon.wait(1)
        except subprocess.TimeoutExpired:
            return mount, mapper
        mapper.wait()
        mount.wait(-signal.SIGKILL)
    pytest.skip("this kernel lets the daemon exit")


@needs_root
def test_unmount_frees_a_daemon_that_was_killed_during_a_write_back(lab):
    mount, mapper = kill_during_a_write_back(lab)
    with subprocess.Popen([RBSTFS, "unmount", mount.path], stderr=subprocess.PIPE) as unmount:
        try:
            said = unmount.communicate(timeout=20)[1]
        finally:
            is_left = mount.path in mount_points()
            if is_left:
                run("umount", "-ncfl", mount.path)
            mapper.wait()
            mount.wait(-signal.SIGKILL)
    assert not is_left and unmount.returncode == 2 and b"had died" in said
    mount.image.run("repair")


@pytest.mark.parametrize("script, named", [
    ("mkdir -p .Trash-1000/{files,info}; touch .Trash-1000/files/.f", ".Trash-1000"),
    ("mkdir -p .Trash-0/files .Trash-7/files/folder; touch ' ' .A z", ".Trash-7"),
    ("mkdir -p .Trash/5/info; touch .Trash/5/info/f.trashinfo", ".Trash"),
    ("mkdir -p .Trash-1000/{files,info} .Trash/5/files .Trash-talk/a/b d/.Trash-1/a/b", None),
    ("mkdir -p d/files/f; ln -s d .Trash-1000", None),
])
def test_unmount_warns_of_a_trash_folder_that_holds_anything(lab, script, named):
    mount = lab.image().mount()
    sh(script, mount.path)
    said = rbstfs("unmount", mount.path).stderr
    mount.wait()
    assert f"trash folder {named} is not empty" in said if named else not said
