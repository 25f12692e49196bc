"""What survives when the daemon is stopped, is killed, or loses its device."""

import errno
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tarfile
import time

import pytest

from harness import (KIB, MIB, PAGE, RBSTFS, TINY, assert_same_bytes, fsync, rbstfs, require_fuse,
                     run, scaled, sh)
from syscalls import fails_with, noise
from trees import assert_same_tree, copy_tree, paths, snapshot

UNWRITTEN = "mkdir d; seq 200000 > d/f; ln d/f g"


@pytest.fixture(scope="module")
def archive(module_lab):
    """A tar file, and the name and bytes of each member in order: None for a directory."""
    source, path = module_lab.directory(), module_lab.name("tar")
    chance = random.Random(1)
    for number in range(600):
        file = source / f"{number % 17}" / f"{number % 3}" / f"{number}"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(noise(int(2 ** chance.uniform(0, 17.5)), number))
    run("tar", "-C", source, "-cf", path, "--sort=name", *sorted(os.listdir(source)))
    with tarfile.open(path) as tar:
        return path.read_bytes(), [
            (m.name, tar.extractfile(m).read() if m.isfile() else None)
            for m in tar
        ]


def untar_until_killed(mount, data, synced_up_to, killed_at):
    """Feeds tar a part of an archive, syncs, feeds it more, and kills the daemon meanwhile.

    Returns the names that were there before the sync.
    """
    with subprocess.Popen(["tar", "x"], cwd=mount.path, stdin=subprocess.PIPE, bufsize=0,
                          stderr=subprocess.DEVNULL) as tar:
        tar.stdin.write(data[:synced_up_to])
        seen = paths(mount.path)
        fsync(mount.path / "marker")
        # More syncs, so that the kill often lands within a commit or a checkpoint.
        with subprocess.Popen(["sh", "-c", "while sync marker .; do :; done"], cwd=mount.path,
                              stderr=subprocess.DEVNULL):
            tar.stdin.write(data[synced_up_to:killed_at])
            mount.kill()
        tar.kill()
    return set(seen) - {".", "marker"}


def assert_prefix_of(members, root, synced):
    """The tree must hold the first so many members, of which only the last may be cut short."""
    present = set(paths(root)) - {".", "marker"}
    assert synced <= present
    kept = members[:len(present)]
    assert present == {name for name, _ in kept}
    for name, data in kept:
        if data is not None:
            found = (root / name).read_bytes()
            assert found == (data[:len(found)] if name == kept[-1][0] else data), name


@pytest.mark.parametrize("seed", range(scaled(8, 100)))
def test_sigkill_in_mid_untar(lab, archive, seed):
    data, members = archive
    chance = random.Random(seed)
    settings = {"size": "48M", "geometry": TINY if seed % 4 == 3 else None}
    image = lab.image(**settings)
    mount = image.mount()
    (mount.path / "marker").write_text("kept")
    with open(mount.path / "orphan", "wb", buffering=0) as orphan:
        orphan.write(noise(300 * KIB))
        os.unlink(orphan.name)
        if seed % 2:
            orphan.close()
        synced = untar_until_killed(mount, data, *sorted(chance.sample(range(len(data)), 2)))
        close_on_dead_mount(orphan)

    if seed % 3 == 0:
        image.run("repair")
        image.verify()
    with image.mounted() as root:
        assert (root / "marker").read_text() == "kept"
        assert_prefix_of(members, root, synced)
        direct = lab.build(lambda fresh: copy_tree(root, fresh), **settings)
    assert_same_bytes(image, direct)
    image.verify()


def close_on_dead_mount(file):
    try:
        file.close()
    except OSError as error:
        assert error.errno in (errno.ENOTCONN, errno.ECONNABORTED)


@pytest.mark.parametrize("how", ["SIGTERM", "SIGINT", "SIGHUP", "fusermount3"])
def test_every_way_of_stopping_commits_and_the_next_verb_waits(lab, how):
    image = lab.image()
    mount = image.mount()
    sh(UNWRITTEN, mount.path)
    if how == "fusermount3":
        run("fusermount3", "-u", mount.path)
    else:
        mount.daemon.send_signal(getattr(signal, how))
    image.verify()
    assert not os.path.ismount(mount.path)
    at_once = image.copy()
    mount.wait()
    assert_same_bytes(at_once, lab.build(UNWRITTEN))


def test_sigterm_with_files_open(lab):
    image = lab.image()
    mount = image.mount()
    files = [open(mount.path / name, "wb", buffering=0) for name in ("kept", "deleted")]
    for file in files:
        file.write(noise(MIB))
    os.unlink(mount.path / "deleted")
    mount.daemon.terminate()
    mount.wait()
    for file in files:
        close_on_dead_mount(file)
    assert_same_bytes(image, lab.build(lambda root: (root / "kept").write_bytes(noise(MIB))))


def keeps_what_is_five_seconds_old(lab):
    """One volume is never idle for long enough to commit for that reason; the other is at once."""
    busy, idle = lab.image().mount(), lab.image().mount()
    (idle.path / "f").write_text("x")
    written_at = []
    file = open(busy.path / "f", "wb", buffering=0)
    while not written_at or written_at[-1] - written_at[0] < 5.5:
        file.write(b"x")
        written_at.append(time.monotonic())
        time.sleep(0.005)
    killed_at = time.monotonic()
    busy.kill()
    close_on_dead_mount(file)
    idle.kill()

    kept = [mount.image.run("cat", "f", status=None).stdout for mount in (busy, idle)]
    return len(kept[0]) >= sum(at < killed_at - 5 for at in written_at) and kept[1] == "x"


def test_nothing_older_than_five_seconds_is_lost(lab):
    """A busy machine may stall a daemon once. One that commits late does so every time."""
    assert any(keeps_what_is_five_seconds_old(lab) for _ in range(3))


def test_a_crashed_image_can_be_read_without_being_written(lab):
    image = lab.image()
    mount = image.mount()
    sh(UNWRITTEN, mount.path)
    expected = snapshot(mount.path)
    # The open, deleted file keeps the image from coming to rest however slowly this runs.
    orphan = open(mount.path / "orphan", "wb", buffering=0)
    orphan.write(noise(100 * KIB))
    os.unlink(orphan.name)
    fsync(mount.path / "g")
    mount.kill()
    close_on_dead_mount(orphan)
    crashed = image.copy()

    with image.mounted("ro") as root:
        assert_same_tree(expected, root)
        with fails_with(errno.EROFS):
            (root / "new").touch()
    verdict = image.run("verify", status=1)
    assert "recover" in verdict.stdout + verdict.stderr
    assert_same_bytes(image, crashed)

    with image.mounted():
        pass
    assert_same_bytes(image, lab.build(UNWRITTEN))


def assert_turns_read_only(mount):
    """Call this once the host has begun to fail, with the file "old" synced before."""
    with pytest.raises(OSError):
        (mount.path / "new").write_bytes(noise(MIB))
        fsync(mount.path / "new")
    with fails_with(errno.EROFS):
        (mount.path / "later").mkdir()
    with pytest.raises(OSError):
        fsync(mount.path / "old")
    assert "read-only" in mount.stderr
    assert rbstfs("unmount", mount.path, status=2).stderr
    mount.wait(status=2)


def assert_recovers(image):
    with image.mounted() as root:
        assert (root / "old").read_text() == "synced\n"
    image.verify()


def test_a_host_that_refuses_writes(lab):
    image = lab.image()
    mount = image.mount()
    sh("echo synced > old; sync old", mount.path)
    resource.prlimit(mount.daemon.pid, resource.RLIMIT_FSIZE, (PAGE, PAGE))
    assert_turns_read_only(mount)
    assert_recovers(image)


def test_a_host_that_goes_away(lab):
    """The image lies on another volume, whose daemon is killed."""
    host = lab.image(size="64M").mount()
    image = lab.image()
    image.path = shutil.copyfile(image, host.path / "inner")
    mount = image.mount()
    sh("echo synced > old; sync old", mount.path)
    host.kill()
    assert_turns_read_only(mount)
    with host.image.mounted(path=host.path):
        assert_recovers(image)


def test_a_second_writer_is_refused_and_no_lock_outlives_its_process(lab):
    image = lab.image()
    mount = image.mount()
    sh(UNWRITTEN, mount.path)
    other = lab.directory()
    assert "in use" in image.run("mount", other, status=2).stderr
    assert not os.path.ismount(other)
    fsync(mount.path / "g")
    mount.kill()
    with image.mounted(path=other):
        pass
    assert_same_bytes(image, lab.build(UNWRITTEN))


def test_mounting_again_straight_after_a_plain_unmount(lab):
    require_fuse()
    image, path = lab.image(size="32M"), lab.directory()
    for number, unmount in enumerate([["fusermount3", "-u"], [RBSTFS, "unmount"]] * 2):
        image.run("mount", path)
        for earlier in range(number):
            assert (path / str(earlier)).read_bytes() == noise(2 * MIB, earlier)
        (path / str(number)).write_bytes(noise(2 * MIB, number))
        run(*unmount, path)
    image.verify()


APPENDER = """
import os
log, other = (os.open(name, os.O_WRONLY | os.O_CREAT) for name in ("log", "other"))
if os.fork() == 0:
    while True:
        os.fsync(other)
for number in range(1000):
    os.write(log, bytes([1 + number % 255]) * 6000)
    if number == 100:
        os.fsync(log)
        print(flush=True)
"""


def test_a_kill_keeps_a_first_part_of_what_was_appended(lab):
    """The kernel passes a write on in pieces, which end where its pages do."""
    appended = b"".join(bytes([1 + number % 255]) * 6000 for number in range(1000))
    for attempt in range(scaled(4, 40)):
        mount = lab.image().mount()
        with subprocess.Popen([sys.executable, "-Sc", APPENDER], cwd=mount.path,
                              stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as appender:
            assert appender.stdout.readline()
            time.sleep(0.005 + attempt / 500)
            mount.kill()
        kept = mount.image.run("cat", "log", text=False).stdout
        assert len(kept) > 600000 and appended.startswith(kept)
        assert len(kept) % 6000 == 0 or len(kept) % PAGE == 0
