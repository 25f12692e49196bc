"""Starting and ending mounts: the daemon, the lock, idle and read-only mounts, and fstab."""

import fcntl
import os
import re
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from commands import Terminal, assert_one_line, is_sanitized, mount_in_background, refused
from harness import (
    BUILD, MIB, PASSPHRASE, RBSTFS, Image, assert_same_bytes, fsync, mount_points, needs_root,
    rbstfs, require_fuse, run, sh,
)

CLOSING_MARK = 2**62 + 2


def mount_entry(path):
    """The source, type and set of options that the mount table has for a path."""
    source, kind, options = (
        run("findmnt", "-nvo", column, "-M", path).stdout.rstrip("\n")
        for column in ("SOURCE", "FSTYPE", "OPTIONS")
    )
    return source, kind, set(options.split(","))


def assert_unlocked(image):
    with open(image) as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_mount_returns_serving_and_unmount_returns_at_rest(lab):
    image = Image(lab, lab.image().path.rename(lab.path / "a b,c\\d.img"))
    path = lab.directory("my mount")
    require_fuse()
    # Every pipe must reach its end, or this would never return.
    script = f"{RBSTFS} mount {shlex.quote(image.path.name)} '{path.name}/' 3>&1 2>&1 | cat"
    assert sh(script, lab.path, input=PASSPHRASE) == ""
    assert path in mount_points()
    (path / "file").write_text("words")
    assert rbstfs("unmount", f"{path.name}/", cwd=lab.path).stderr == ""
    assert_unlocked(image)
    assert_same_bytes(image, lab.build("printf words > file"))


def test_a_daemon_outlives_its_terminal(lab):
    require_fuse()
    path = lab.directory()
    terminal = Terminal("mount", lab.image(), path)
    terminal.answer("Passphrase for", PASSPHRASE + "\r")
    assert terminal.finish() == 0
    (path / "file").touch()
    rbstfs("unmount", path)


def test_a_mounted_image_is_in_use(lab):
    image = lab.image()
    with image.mounted() as root:
        overwrite = ["init", "--like", lab.empty(), "--force"]
        rivals = [
            subprocess.Popen([RBSTFS, verb, image, *rest, *image.secret], stderr=subprocess.PIPE)
            for verb, *rest in (["mount", lab.directory()], ["verify"], overwrite)
        ]
        for rival in rivals:
            assert b"in use: it is mounted" in rival.communicate()[1]
            assert rival.returncode == 2
        assert_one_line(lab.image().run("mount", root, status=2), "already mounted")
    assert_same_bytes(image, lab.empty())


@pytest.mark.parametrize("ending", ["fusermount3", "SIGTERM", "SIGINT", "SIGHUP"])
def test_a_verb_straight_after_any_ending_sees_the_last_write(lab, ending):
    image = lab.image()
    mount = image.mount()
    data = os.urandom(3 * MIB)
    (mount.path / "file").write_bytes(data)
    if ending == "fusermount3":
        run("fusermount3", "-u", mount.path)
    else:
        mount.daemon.send_signal(signal.Signals[ending])
    assert image.run("cat", "file", text=False).stdout == data
    mount.wait()
    image.verify()


def test_a_last_commit_is_awaited_for_longer_than_a_serving_mount(lab):
    """The test holds one image as a closing daemon does, and another as any process might."""
    closing, held = lab.image(), lab.image()
    with open(closing) as first, open(held) as second:
        fcntl.flock(first, fcntl.LOCK_EX)
        fcntl.lockf(first, fcntl.LOCK_SH, 1, CLOSING_MARK)
        fcntl.flock(second, fcntl.LOCK_EX)
        waiter = subprocess.Popen([RBSTFS, "verify", closing, *lab.secret], stdout=subprocess.PIPE)
        for _ in range(2):
            assert_one_line(held.run("verify", status=2), "in use")
        assert waiter.poll() is None
    waiter.communicate()
    assert waiter.returncode == 0


def test_unmount_refuses_what_it_cannot_end(lab, root):
    refused("unmount", lab.path, saying="no rbstfs image is mounted here")
    refused("unmount", lab.path / "absent", saying="No such file")
    with open(root / "file", "w"):
        assert "busy" in rbstfs("unmount", root, status=2).stderr
    assert os.listdir(root) == ["file"]


@needs_root
def test_another_user_cannot_unmount(root):
    with open(RBSTFS) as program:  # that user may have no path to it
        done = run(f"/proc/self/fd/{program.fileno()}", "unmount", root, status=2,
                   user=65534, group=65534, pass_fds=[program.fileno()])
    assert_one_line(done, "fusermount3")


def test_unmount_clears_a_dead_mount_and_no_lock_is_left(lab):
    image = lab.image()
    mount = image.mount()
    mount.daemon.kill()
    mount.daemon.wait()
    assert_unlocked(image)
    assert_one_line(image.run("mount", mount.path, status=2), "rbstfs unmount")
    refused("unmount", f"{mount.path}/", saying="the daemon had died")
    assert mount.path not in mount_points()
    mount.wait(-signal.SIGKILL)


@pytest.mark.parametrize("covered", [False, True])
def test_unmount_brings_to_rest_an_image_that_was_renamed_or_covered(lab, covered):
    image, path = lab.image(), lab.directory()
    if covered:
        image.path = image.path.rename(path / "image")
    mount = image.mount("nonempty", path=path)
    (path / "file").write_text("words")
    if not covered:
        image.path = image.path.rename(lab.name("image"))
    rbstfs("unmount", path)
    assert_same_bytes(image.copy(), lab.build("printf words > file"))
    mount.wait()


def test_read_only_mounts_share_an_image_and_never_write(lab):
    image = lab.build("echo words > file")
    before = image.path.stat()
    with image.mounted("ro") as first, image.mounted("rw,ro") as second:
        assert (first / "file").read_text() == (second / "file").read_text() == "words\n"
        with pytest.raises(OSError, match="Read-only"):
            (first / "new").touch()
        image.verify()
    assert image.path.stat().st_mtime_ns == before.st_mtime_ns


def test_expect_root_refuses_a_rolled_back_image(lab):
    image, older = lab.build("echo words > file"), lab.image()
    digest = re.search(r"\b[0-9a-f]{32}\b", image.verify().stdout)[0]
    image.mount(arguments=("--expect-root", digest.upper())).unmount()
    done = older.run("mount", lab.directory(), "-o", f"expect-root={digest}", status=1)
    assert_one_line(done, "root digest")
    assert_same_bytes(older, lab.empty())


def test_an_idle_mount_ends_itself_but_not_under_an_open_file(lab):
    image = lab.image()
    mount = image.mount("idle=3s")
    with open(mount.path / "file", "w") as file:
        lab.image().mount("idle=4s").wait()
        file.write("words")
    mount.wait()
    assert image.run("cat", "file").stdout == "words"
    image.verify()


@needs_root
@pytest.mark.skipif(is_sanitized(), reason="a sanitizer has its own memory, and ignores mlock")
def test_the_daemon_holds_locked_keys_and_nothing_of_their_derivation(lab):
    image = Image(lab, lab.name("image"))
    image.run("init", "--size", "16M", "--kdf-memory", "96M", "--kdf-passes", "1")
    mount = image.mount()
    fsync(mount.path)
    assert mount.counter("status", "VmHWM") < 48 * 1024
    assert mount.counter("status", "VmLck") > 0
    limits = Path(f"/proc/{mount.daemon.pid}/limits").read_text()
    assert re.search(r"Max core file size +0 +0 ", limits)


def test_no_state_is_kept_outside_the_image(lab):
    home = lab.directory()
    places = ("HOME", "TMPDIR", "XDG_RUNTIME_DIR", "XDG_STATE_HOME", "XDG_CACHE_HOME")
    environment = os.environ | {name: str(home) for name in places}
    image = lab.image()
    path = mount_in_background(image, env=environment, cwd=home)
    assert set(lab.path.iterdir()) == {home, image.path, path} and not os.listdir(home)
    rbstfs("unmount", path, env=environment, cwd=home)
    assert not os.listdir(home)


@needs_root
@pytest.mark.parametrize("by_type", [False, True])
def test_an_fstab_line(lab, by_type):
    """mount(8) clears PATH, so it finds an uninstalled program only in the PROGRAM#IMAGE form."""
    require_fuse()
    image, path, fstab = lab.image(), lab.directory(), lab.name("fstab")
    options = f"passfile={lab.passfile},defaults,nofail,_netdev,noauto,x-systemd.automount"
    options += ",noexec,nosuid,noatime,allow_other"
    if by_type:
        helper = shutil.which("mount.fuse3", path="/sbin:/usr/sbin")
        run(helper, image, path, "-o", options, "-t", "fuse.rbstfs", env={"PATH": BUILD})
    else:
        fstab.write_text(f"{RBSTFS}#{image} {path} fuse {options} 0 0\n")
        run("mount", "--no-mtab", "--fstab", fstab, path, env={"PATH": os.defpath})
    source, kind, flags = mount_entry(path)
    assert (source, kind) == (str(image), "fuse.rbstfs")
    assert {"rw", "noexec", "nosuid", "noatime", "allow_other"} <= flags and "nodev" not in flags
    (path / "file").write_text("words")
    run("umount", path)
    assert image.run("cat", "file").stdout == "words"


def test_the_example_unit_mounts_and_is_valid(lab):
    require_fuse()
    unit = (BUILD / "dist/rbstfs@.service").read_text().replace("\\\n", " ")
    image, path = lab.image(), lab.directory()
    for example, ours in (
        (r"/\S*/bin/rbstfs", RBSTFS),
        ("/var/lib/rbstfs/%i.img", image),
        ("/srv/%i", path),
        ("/etc/rbstfs/%i.pass", lab.passfile),
    ):
        unit = re.sub(example, str(ours), unit)
    if os.geteuid() == 0:
        run(*re.search(r"^ExecStart=(.*)", unit, re.M)[1].split(), cwd="/", env={})
        assert "allow_other" in mount_entry(path)[2]
        rbstfs("unmount", path)
    if not os.path.exists("/usr/bin/systemd-analyze"):
        pytest.skip("needs systemd-analyze")
    (lab.path / "volume.service").write_text(unit)
    assert run("systemd-analyze", "verify", "--man=no", lab.path / "volume.service").stderr == ""
