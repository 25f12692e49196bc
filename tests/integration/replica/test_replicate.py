"""replicate between files and devices on this machine, and what an interruption leaves."""

import hashlib
import itertools
import os
import shutil
import signal
from pathlib import Path

import pytest

from commands import Terminal, header_of, loop_device, patch, refused
from folders import flip, folder_of
from harness import (CHEAP_KDF, MIB, PAGE, RBSTFS, TINY, Image, assert_same_bytes, differing_pages,
                     fsync, needs_root, rbstfs, run)
from layer import Layer
from replicas import SMALL, leftovers, old_and_new, replicate
from syscalls import noise

needs_strace = pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")


def test_a_missing_copy_is_made_and_then_kept_up(lab):
    old, new = old_and_new(lab, size="64M")
    copy = lab.name("copy")
    assert "copied 16384 of 16384 pages; read " in rbstfs("replicate", old, copy).stdout
    assert_same_bytes(copy, old)
    assert copy.stat().st_mode & 0o777 == 0o600

    changed = differing_pages(old, new)
    groups = {(page - 16) // 256 for page in changed if 16 <= page < 16 + 55 * 256}
    result = replicate(new, copy)
    assert_same_bytes(copy, new)
    assert result["compared"] == "tables" and result["pages_copied"] == len(changed)
    for side in "source", "target":  # the journal, the groups that differ, and little else
        assert 8 * MIB < result[f"{side}_bytes_read"] < (8 + len(groups) + 1.5) * MIB
    assert len(changed) * PAGE < result["bytes_sent"] < 2 * len(changed) * PAGE

    written = copy.stat().st_mtime_ns
    assert replicate(new, copy)["pages_copied"] == 0 and copy.stat().st_mtime_ns == written
    assert not leftovers(lab)


def test_full_mends_decay(lab):
    image, _ = old_and_new(lab)
    copy = image.copy()
    flip(copy, 100)
    assert replicate(image, copy)["pages_copied"] == 0
    assert replicate(image, copy, "--full")["pages_copied"] == 1
    patch(copy, 0, bytes(PAGE))
    assert replicate(image, copy)["pages_copied"] == 1
    assert_same_bytes(copy, image)


def test_repair_says_that_copies_need_full(lab):
    old, image = old_and_new(lab)
    copy = lab.name("copy")
    erased = next(page for page in differing_pages(old, image) if page >= 16)
    patch(image, erased * PAGE, old.path.read_bytes()[erased * PAGE:][:PAGE])
    replicate(image, copy)
    assert "replicate --full" in image.run("repair", "--drop-unreadable").stderr
    replicate(image, copy, "--full")
    assert_same_bytes(copy, image)
    assert not image.run("repair").stderr


def test_a_source_with_a_damaged_start_is_kept_up(lab):
    image, copy = lab.image(**SMALL), lab.name("copy")
    patch(image, 0, noise(PAGE))
    replicate(image, copy)
    assert replicate(image, copy)["pages_copied"] == 0


def test_a_bad_sector_in_the_first_filler_stops_only_a_full_comparison(lab):
    copy, new = old_and_new(lab)
    before = copy.copy()
    with Layer(new) as layer:
        layer.spoil(5)
        refused("replicate", layer.image, copy, "--full", saying="Input/output error")
        assert_same_bytes(copy, before)
        replicate(layer.image, copy)
    assert_same_bytes(copy, new)


def test_a_crashed_image_on_either_side(lab):
    for _ in range(5):  # on a busy machine it may come to rest before the kill
        rested, crashed = old_and_new(lab)
        mount = crashed.mount()
        (mount.path / "late").write_bytes(noise(MIB // 8))
        fsync(mount.path / "late")
        mount.kill()
        if crashed.run("verify", status=None).returncode:
            break
    copy = rested.copy()
    for source in crashed, rested:
        assert replicate(source, copy)["journals_differed"]
        assert_same_bytes(copy, source)


def test_a_new_passphrase_or_size_is_the_same_volume(lab):
    copy, image = old_and_new(lab)
    passfile = folder_of(lab, {"new": b"another\n"}) / "new"
    image.run("passwd", "--new-passfile", passfile)
    image.secret = ("--passfile", passfile)
    assert replicate(image, copy)["compared"] == "tables"
    assert_same_bytes(copy, image)

    image.run("resize", "--size", "4M")
    before = copy.copy()
    copy.path.chmod(0o640)
    with open(copy, "rb") as old:
        replicate(image, copy)
        assert len(differing_pages(f"/proc/self/fd/{old.fileno()}", before)) == 3 * MIB // PAGE
    assert_same_bytes(copy, image)
    assert copy.path.stat().st_mode & 0o777 == 0o640 and not leftovers(lab)


@pytest.mark.parametrize("holding, saying", [
    ("volume", "another volume"), ("text", "not an image of this volume"),
    ("noise", "not an image of this volume"), ("more", "after the end of its image"),
])
def test_anything_else_needs_force(lab, holding, saying):
    image, other = lab.image(**SMALL), Image(lab, lab.name("other"))
    if holding == "volume":
        other.run("init", "--size", "3M", "--geometry", TINY, *CHEAP_KDF)
    else:
        contents = {"text": b"a letter", "noise": noise(3 * MIB),
                    "more": image.path.read_bytes() + b"a letter"}
        other.path.write_bytes(contents[holding])
    before = other.copy()
    refused("replicate", image, other, saying=f"{saying}; --force")
    assert_same_bytes(other, before)
    replicate(image, other, "--force")
    assert_same_bytes(other, image)
    assert not leftovers(lab)


@pytest.mark.parametrize("start", [
    noise(MIB), bytes(PAGE) + noise(MIB), bytes(510) + b"\x55\xaa",
], ids=["noise", "first page zero", "partition table"])
def test_a_reformatted_copy_needs_force(lab, start):
    image, _ = old_and_new(lab)
    copy = image.copy()
    patch(copy, 0, start)
    before = copy.copy()
    refused("replicate", image, copy, saying="start has been overwritten; --force")
    assert_same_bytes(copy, before)
    assert replicate(image, copy, "--force")["compared"] == "pages"
    assert_same_bytes(copy, image)


def test_tables_are_not_trusted_without_the_first_header(lab):
    image, _ = old_and_new(lab)
    copy = image.copy()
    patch(copy, 100, bytes(8))
    flip(copy, 100)
    assert replicate(image, copy)["pages_copied"] == 2
    assert_same_bytes(copy, image)


@pytest.mark.parametrize("suffix", [".rbstfs-tmp", ".rbstfs-update"])
def test_a_source_is_not_taken_for_a_leftover(lab, suffix):
    copy, image = old_and_new(lab)
    source, link = shutil.copy(image, f"{copy}{suffix}"), lab.name("link")
    link.symlink_to(copy)
    refused("replicate", source, link, saying="rename it first")
    refused("replicate", f"far:{source}", f"far:{copy}", "-e", "false", saying="rename it first")
    assert_same_bytes(source, image)


def test_refusals(lab):
    image, copy = old_and_new(lab)
    before, missing = copy.copy(), lab.name("missing")
    refused("replicate", saying="SRC is missing")
    refused("replicate", image, saying="DST is missing")
    refused("replicate", "--finish", image, copy, saying="takes one path")
    refused("replicate", "--finish", missing, saying="No such file")
    refused("replicate", missing, copy, saying=f"{missing}: No such file")
    refused("replicate", lab.passfile, missing, saying="not an rbstfs image")
    refused("replicate", lab.path, copy, saying="no volume is mounted")
    refused("replicate", image, lab.path, saying="it is a directory")
    refused("replicate", image, image, saying="the source too")
    refused("replicate", image, missing / "copy", saying="No such file")
    refused("replicate", image, copy, "--stage", missing, saying="--stage names another")
    with copy.mounted():
        refused("replicate", image, copy, "--force", saying="in use")
        refused("replicate", copy, missing, saying="give its mount point")
    assert_same_bytes(copy, before)
    assert not missing.exists() and not leftovers(lab)


def test_progress_on_a_terminal(lab):
    terminal = Terminal("replicate", lab.empty(), lab.name("copy"))
    assert terminal.finish() == 0 and b"copying [" in terminal.screen


def inject(call, fault, *arguments):
    return run("strace", "-fqq", "-o", "/dev/null", f"-etrace={call}", f"-einject={call}:{fault}",
               RBSTFS, "replicate", *arguments, status=None,
               env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"})


def kill_at(call, number, *arguments):
    """Kills replicate as a thread makes a system call that many times. False if none does."""
    done = inject(call, f"signal=KILL:when={number}", *arguments)
    assert done.returncode in (0, -signal.SIGKILL), done.stderr
    return done.returncode != 0


def half_updated(lab):
    copy, new = old_and_new(lab)
    assert kill_at("fdatasync", 3, new, copy)
    return copy, new


@needs_strace
@pytest.mark.parametrize("call", ["fsync", "fdatasync", "pwritev", "unlink"])
@pytest.mark.parametrize("size", ["3M", "4M"])
def test_a_kill_at_every_step(lab, call, size):
    old, new = old_and_new(lab)
    new.run("resize", "--size", size)
    for number in itertools.count(1):
        copy = old.copy()
        # Some processors have only unlinkat.
        if not kill_at("/^unlink" if call == "unlink" else call, number, new, copy):
            break
        if differing_pages(copy, old) and differing_pages(copy, new):
            assert "completed" in rbstfs("replicate", "--finish", copy).stdout
            assert_same_bytes(copy, new)
        else:
            assert "no update" in rbstfs("replicate", "--finish", copy).stdout
        assert not leftovers(lab)
    assert number > 1


@needs_strace
def test_a_half_updated_image_is_refused_by_readers_and_completed_by_writers(lab):
    copy, new = half_updated(lab)
    before = copy.copy()
    for page in header_of(copy), copy.path.read_bytes()[-PAGE:]:
        # What makes any release refuse it: a whole header with an unknown feature.
        assert page[:16] == b"RBSTFS\r\n\1\0\0\0\0\0\0\x80"
        assert page[176:208] == hashlib.sha256(page[:176]).digest()
    for verb in "verify", "ls":
        assert "replicate --finish" in copy.run(verb, status=2).stderr
    refused("replicate", copy, lab.name("third"), saying="replicate --finish")
    assert_same_bytes(copy, before)

    update, = leftovers(lab)
    assert new.path.read_bytes()[PAGE:2 * PAGE] not in update.read_bytes()
    moved = Image(lab, lab.directory() / "moved")
    copy.path.rename(moved)
    update.rename(f"{moved}.rbstfs-update")
    assert "completed a replicate" in moved.run("repair").stderr
    assert_same_bytes(moved, new)
    assert not leftovers(lab)


@needs_strace
@pytest.mark.parametrize("flushes", [1, 4])
def test_headers_that_fill_their_page(lab, flushes):
    copy, new = old_and_new(lab)
    for image, label in (copy, "one"), (new, "another"):
        secret = folder_of(lab, {"new": label.encode()}) / "new"
        rbstfs("key", "add", image, "--label", label, "--new-passfile", secret, *image.secret)
    assert kill_at("fdatasync", flushes, new, copy)
    assert "completed a replicate" in copy.run("repair").stderr
    assert_same_bytes(copy, new)


@needs_strace
def test_a_disk_that_fails_midway(lab):
    copy, new = old_and_new(lab)
    said = inject("fdatasync", "error=EIO:when=3", new, copy).stderr
    assert f"{copy}: Input/output error; it may be partly updated" in said
    rbstfs("replicate", "--finish", copy)
    assert_same_bytes(copy, new)


@needs_strace
def test_finish_is_not_advised_without_an_update(lab):
    said = inject("fdatasync", "error=EIO", lab.empty(**SMALL), lab.name("copy")).stderr
    assert "Input/output error" in said and "--finish" not in said


@needs_strace
@pytest.mark.parametrize("offset, size", [(100, 8), (0, 512)])
def test_the_last_marker_stands_in_for_the_first(lab, offset, size):
    copy, new = half_updated(lab)
    patch(copy, offset, bytes(size))
    assert "replicate --finish" in copy.run("ls", status=2).stderr
    assert "completed" in rbstfs("replicate", "--finish", copy).stdout
    assert_same_bytes(copy, new)


@needs_strace
@pytest.mark.parametrize("damage, saying", [
    (lambda path: os.truncate(path, 2 * MIB), "shorter than"),
    (lambda path: patch(path, 0, bytes(16 * PAGE)), "overwritten"),
    (lambda path: [patch(path, at, bytes(PAGE)) for at in (0, -PAGE)], "neither a sound header"),
], ids=["truncated", "reformatted", "both markers lost"])
def test_an_update_outlasts_a_marker_that_cannot_be_used(lab, damage, saying):
    copy, new = half_updated(lab)
    damage(copy)
    before = copy.copy()
    refused("replicate", "--finish", copy, saying=saying)
    assert_same_bytes(copy, before)
    assert leftovers(lab)
    replicate(new, copy, "--force")
    assert_same_bytes(copy, new)
    assert not leftovers(lab)


@needs_strace
@pytest.mark.parametrize("loss", [os.unlink, lambda path: flip(path, 1)])
def test_without_its_update_only_the_source_completes_it(lab, loss):
    copy, new = half_updated(lab)
    loss(*leftovers(lab))
    refused("replicate", "--finish", copy, saying="missing or damaged")
    assert "replicate to it again" in copy.run("repair", status=2).stderr
    refused("replicate", lab.empty(), copy, saying="another volume")
    assert replicate(new, copy)["compared"] == "pages"
    assert_same_bytes(copy, new)
    assert not leftovers(lab)


@needs_root
@needs_strace
def test_block_devices(lab):
    old, new = old_and_new(lab)
    stage = ("--stage", lab.directory())
    backing = folder_of(lab, {"disk": bytes(4 * MIB)}) / "disk"

    def holds(image):
        return Path(device).read_bytes() == image.path.read_bytes().ljust(4 * MIB, b"\0")

    with loop_device(backing) as device:
        refused("replicate", lab.empty(), device, saying="no space")
        assert kill_at("fdatasync", 3, old, device)
        refused("replicate", "--finish", device, saying="never completed")
        replicate(old, device)
        assert holds(old)

        assert kill_at("fdatasync", 3, new, device, *stage)
        rbstfs("replicate", "--finish", device)
        assert holds(new) and not leftovers(lab)
        replicate(device, old)
        assert_same_bytes(old, new)

        for size in "4M", "2M":
            new.run("resize", "--size", size)
            replicate(new, device)
            assert holds(new)
