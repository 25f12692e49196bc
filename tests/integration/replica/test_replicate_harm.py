"""replicate never makes a sound copy worse when it could have known."""

import fcntl
import json
import os
import signal
import subprocess
import time

import pytest

from commands import Terminal, patch, refused
from folders import flip, folder_of
from harness import (CHUNK, MIB, PAGE, RBSTFS, assert_same_bytes, differing_pages, rbstfs, scaled,
                     wait_until)
from replicas import SMALL, go_between, leftovers, old_and_new, replicate
from syscalls import noise

LEFT = "left as it was; 'rbstfs repair'"


def test_decay_in_an_old_file_stops_a_copy_from_a_mount_point(lab):
    image = lab.image()
    with image.mounted() as root:
        (root / "old").write_bytes(noise(MIB))
    copy, sound = image.copy(), image.copy()
    # Only a chunk fills eight aligned pages, and none of these is needed to mount.
    used = set(differing_pages(image, lab.empty()))
    for page in [page for page in used if page % 8 == 0 and used >= {*range(page, page + 8)}]:
        flip(image, page)
    with image.mounted() as root:
        for number in range(20):
            (root / f"new{number}").write_bytes(noise(CHUNK, number + 1))
        refused("replicate", root, copy, saying=LEFT, status=1)
        refused("replicate", f"far:{root}", copy, *go_between(), saying=LEFT, status=1)
        assert_same_bytes(copy, sound)
        assert not leftovers(lab)

        rescued = lab.name("rescued")
        assert "is damaged" in rbstfs("replicate", root, rescued, *image.secret).stderr
    assert_same_bytes(rescued, image)

    image.run("repair", "--from", copy)
    replicate(image, copy, *image.secret)
    copy.verify()


@pytest.mark.parametrize("where", ["here", "far"])
def test_with_a_secret_no_damaged_page_is_sent(lab, where):
    """Each page that changed is damaged in turn, and so is a sample of all the others."""
    copy, new = old_and_new(lab)
    before, changed = copy.copy(), differing_pages(copy, new)
    source, options = (new, ()) if where == "here" else (f"far:{new}", go_between())
    pages = {*changed, *range(0, 3 * MIB // PAGE, scaled(59, 1)), 3 * MIB // PAGE - 1}
    for page in sorted(pages)[::1 if where == "here" else 7]:
        sound = new.path.read_bytes()[(page + 1) * PAGE - 1]
        patch(new, (page + 1) * PAGE - 1, bytes([sound ^ 1]))  # in the padding, if there is any
        refused("replicate", source, copy, "--full", *new.secret, *options, saying=LEFT, status=1)
        patch(new, (page + 1) * PAGE - 1, bytes([sound]))
    assert_same_bytes(copy, before)

    result = replicate(source, copy, *new.secret, *options)
    assert result["pages_checked"] == result["pages_copied"] == len(changed)
    assert_same_bytes(copy, new)


def test_a_sound_image_passes_whole(lab):
    image, copy = lab.image(size="24M"), lab.image(size="24M")
    copy.run("resize", "--size", "16M")  # so that every page is sent
    with image.mounted() as root:
        (root / "large").write_bytes(noise(6 * MIB))
        for number in range(300):
            (root / f"small{number}").write_bytes(noise(200 + 37 * number, number))
        assert replicate(root, copy)["pages_checked"] == 24 * MIB // PAGE - 2
    assert replicate(image, lab.name("copy"), *image.secret)["pages_damaged"] == 0
    assert replicate(image, lab.name("copy"))["pages_checked"] == 0


def test_a_resized_source_is_checked_too(lab):
    copy, new = old_and_new(lab)
    before = copy.copy()
    new.run("resize", "--size", "4M")
    flip(new, 100)
    refused("replicate", new, copy, *new.secret, saying="page 100 is damaged", status=1)
    assert_same_bytes(copy, before)
    assert not leftovers(lab)


def test_a_wrong_secret_changes_nothing(lab):
    wrong, copy = folder_of(lab, {"wrong": b"wrong\n"}) / "wrong", lab.name("copy")
    refused("replicate", lab.empty(**SMALL), copy, "--passfile", wrong, saying="wrong", status=3)
    assert not copy.exists() and not leftovers(lab)


@pytest.mark.parametrize("offset", [100, 3000, 100 - PAGE])
def test_a_damaged_header_shows_with_no_key(lab, offset):
    copy, new = old_and_new(lab)
    before = copy.copy()
    patch(new, offset, b"decay")
    refused("replicate", new, copy, saying="header is damaged", status=1)
    assert_same_bytes(copy, before)


def written_in_order(*images):
    for seconds, image in enumerate(images, 1):
        os.utime(image, (seconds, seconds))


@pytest.mark.parametrize("answer, status", [("\n", 2), ("y\n", 0)])
@pytest.mark.parametrize("change", ["contents", "size"])
def test_the_wrong_way_round_is_asked_about(lab, change, answer, status):
    old, current = old_and_new(lab)
    if change == "size":
        current.run("resize", "--size", "4M")
    before = current.copy()
    written_in_order(old, current)
    terminal = Terminal("replicate", old, current)
    terminal.answer(f"{current} was changed after {old}", answer)
    assert terminal.finish() == status
    assert_same_bytes(current, before if status else old)
    assert not leftovers(lab)


def test_no_other_run_is_asked_about(lab):
    copy, new = old_and_new(lab)
    old = copy.copy()
    written_in_order(old, copy, new)
    assert Terminal("replicate", new, copy).finish() == 0
    flip(copy, 1)
    assert Terminal("replicate", new, copy, "--full").finish() == 0
    assert_same_bytes(copy, new)
    assert Terminal("replicate", old, copy, "--yes").finish() == 0
    assert replicate(new, copy)["target_was_newer"]


@pytest.mark.parametrize("far", [False, True])
def test_a_dry_run_changes_nothing(lab, far):
    old, current = old_and_new(lab)
    before, missing, larger = current.copy(), lab.name("missing"), old.copy()
    larger.run("resize", "--size", "4M")
    written_in_order(old, larger, current)

    def dry_run(source, target, *options):
        target, shell = (f"far:{target}", go_between()) if far else (target, ())
        return rbstfs("replicate", "-n", source, target, *shell, *options).stdout

    said = dry_run(old, current)
    assert f"would copy {len(differing_pages(old, current))} of" in said and "changed after" in said
    assert json.loads(dry_run(old, missing, "--json"))["pages_copied"] == 3 * MIB // PAGE
    assert "would copy 1024 of" in dry_run(larger, current, *old.secret)
    assert_same_bytes(current, before)
    assert current.path.stat().st_mtime == 3 and not missing.exists() and not leftovers(lab)

    patch(current, 0, bytes(3 * MIB))
    dry_run(old, current, "--force")
    assert current.path.read_bytes() == bytes(3 * MIB)


@pytest.mark.parametrize("harm, saying", [("rm {0}", "deleted"),
                                          ("cp {0} {0}2; mv {0}2 {0}", "replaced")])
@pytest.mark.parametrize("size", ["3M", "4M"])
def test_losing_the_copy_during_the_run_is_an_error(lab, size, harm, saying):
    copy, new = old_and_new(lab)
    new.run("resize", "--size", size)
    script = ("def asked(kind, body):\n"
              f" if kind == b'e': os.system({harm.format(copy)!r})\n"
              " return frame(kind, body)")
    refused("replicate", f"far:{new}", copy, *go_between(script), saying=saying)
    assert not leftovers(lab)


@pytest.mark.parametrize("first, held_at, saying", [
    (True, "b", "starts again"), (True, "e", "starts again"), (False, "d", "starts again"),
    (False, "e", "completes it")])
def test_what_an_interruption_says_is_true(lab, first, held_at, saying):
    copy, new = old_and_new(lab)
    copy, held = lab.name("copy") if first else copy, lab.name("held")
    script = ("def asked(kind, body):\n"
              f" if kind == b'{held_at}':\n"
              f"  open('{held}', 'w').close()\n"
              "  sys.stdin.buffer.read(); os._exit(0)\n"
              " return frame(kind, body)")
    command = [RBSTFS, "replicate", new, f"far:{copy}", *go_between(script)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: held.exists() or process.poll() is not None, "it was held")
        process.terminate()
        assert saying in process.stderr.read()
    assert process.returncode == -signal.SIGTERM
    wait_until(lambda: not leftovers(lab), "the far side had cleared up")
    rbstfs("replicate", new, copy)
    assert_same_bytes(copy, new)


def test_a_run_may_start_while_the_last_is_clearing_up(lab):
    image, copy = lab.empty(**SMALL), lab.name("copy")
    with open(f"{copy}.rbstfs-tmp", "wb") as spare:
        fcntl.flock(spare, fcntl.LOCK_EX)
        with subprocess.Popen([RBSTFS, "replicate", image, copy]) as process:
            time.sleep(0.3)  # of the second for which it waits
            os.unlink(spare.name)
            spare.close()
    assert process.returncode == 0
    assert_same_bytes(copy, image)
