"""clone and resize: the result is canonical, and no moment is without one whole image."""

import contextlib
import os
import re
import resource
import signal
import subprocess
from pathlib import Path

import pytest

from folders import folder_of, folder_of_pairs, packed, refused, sample, unpacked, with_damaged_file
from harness import (CHUNK, MIB, RBSTFS, TINY, Image, assert_same_bytes, differing_pages, fsync,
                     needs_root, run, wait_until)
from syscalls import noise
from trees import assert_same_tree, xattrs


def spare_of(image):
    return Path(f"{image}.rbstfs-tmp")


def cloned(image, *options):
    copy = Image(image.lab, image.lab.name("clone"))
    image.run("clone", copy, *options)
    return copy


def fresh_like(image, folder):
    """The same header and contents, by way of init and pack."""
    twin = Image(image.lab, image.lab.name("twin"))
    twin.secret = image.secret
    twin.run("init", "--like", image)
    twin.run("pack", folder)
    return twin


@pytest.mark.parametrize("scale, sizes, settings", [
    ("large", ["32M", "50M", "24M"], {}),
    ("small", ["4M", "2M", "9M"], {"geometry": TINY, "times": "explicit"}),
])
def test_resize_there_and_back(lab, scale, sizes, settings):
    folder = sample(lab, scale)
    image = packed(lab, folder, size=sizes[0], **settings)
    first = image.copy()
    for size in sizes[1:]:
        image.run("resize", "--size", size)
        assert image.path.stat().st_size == int(size[:-1]) * MIB
        assert_same_bytes(image, fresh_like(image, folder))
    image.run("resize", "--size", sizes[0])
    assert_same_bytes(image, first)
    assert not spare_of(image).exists()


def test_a_chosen_journal_survives_a_size_whose_default_it_is(lab):
    image = lab.image(geometry="journal=2052")
    first = image.copy()
    image.run("resize", "--size", "513M")
    image.run("resize", "--size", "16M")
    assert_same_bytes(image, first)


def test_resize_wipes_the_old_file_and_keeps_its_access(lab):
    image = packed(lab, sample(lab))
    first = image.copy()
    run("setfacl", "-m", "u:77:r", image)
    os.setxattr(image, "user.note", b"kept")
    access = image.path.stat().st_mode, xattrs(image)
    alias = Image(lab, lab.name("symlink"))
    alias.path.symlink_to(image)
    with open(image, "rb") as old:
        alias.run("resize", "--size", "20M")
        assert differing_pages(f"/proc/self/fd/{old.fileno()}", first) == list(range(4096))
        assert len(old.read()) == 16 * MIB
    assert alias.path.is_symlink() and image.path.stat().st_size == 20 * MIB
    assert (image.path.stat().st_mode, xattrs(image)) == access


def test_the_least_size_is_named_and_works(lab):
    folder = folder_of(lab, {"large": noise(12 * MIB)})
    image = packed(lab, folder, size="32M")
    complaint = refused(image, "resize", "--size", "16M", saying="too small").stderr
    least = int(re.search(r"an image of (\d+)M", complaint)[1])
    refused(image, "resize", "--size", f"{least - 1}M", saying="too small")
    image.run("resize", "--size", f"{least}M")
    image.verify()
    empty = lab.directory()
    image.run("pack", empty)
    assert_same_bytes(image, fresh_like(image, empty))


def test_the_least_size_allows_for_hard_links(lab):
    image = packed(lab, folder_of_pairs(lab, 3000, {"large": noise(6 * MIB)}), size="32M")
    complaint = refused(image, "resize", "--size", "16M", saying="too small").stderr
    image.run("resize", "--size", re.search(r"an image of (\d+M)", complaint)[1])


def test_a_full_volume_grows_and_shrinks_back(lab):
    image = lab.build("! cat /dev/urandom >large; for n in $(seq 40); do mkdir $n || break; done")
    full = image.copy()
    image.run("resize", "--size", "20M")
    image.run("resize", "--size", "16M")
    assert_same_bytes(image, full)
    done = image.run("clone", lab.name("clone"), "--new-key", status=None)
    assert not done.returncode or "larger --size" in done.stderr


def test_shrinking_leaves_room_to_delete(lab):
    folder = folder_of(lab, {str(number): b"" for number in range(300)})
    image = packed(lab, folder, size="4M", geometry=TINY)
    refused(image, "resize", "--size", "2100K", saying="deleting would not have room")
    assert not spare_of(image).exists()


def test_resize_refusals(lab):
    image = packed(lab, sample(lab))
    refused(image, "resize", saying="--size is missing")
    refused(image, "resize", "--size", "1M", saying="too small")
    refused(image, "resize", "--size", "100T", saying="no space")
    spare_of(image).symlink_to(lab.passfile)
    refused(image, "resize", "--size", "20M", saying="in the way")
    spare_of(image).unlink()
    os.link(image, lab.name("link"))
    refused(image, "resize", "--size", "20M", saying="hard links")
    assert not spare_of(image).exists()


def test_a_failed_resize_leaves_only_the_old_image(lab):
    image = with_damaged_file(lab, {"m": noise(CHUNK)}, "m")
    refused(image, "resize", "--size", "20M", saying="damaged", status=1)
    refused(image, "clone", lab.path / "copy", "--new-key", saying="/m: ", status=1)
    done = packed(lab, sample(lab)).run(
        "resize", "--size", "20M", status=2,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (MIB, MIB)))
    assert "too large" in done.stderr
    assert not list(lab.path.glob("*.rbstfs-tmp")) and not (lab.path / "copy").exists()


def kill_when(image, condition, *arguments):
    with subprocess.Popen([RBSTFS, "resize", image, *arguments, *image.secret]) as process:
        wait_until(lambda: process.poll() is not None or condition(), "the moment to interrupt")
        process.send_signal(signal.SIGKILL)


@pytest.mark.parametrize("moment", ["building", "wiping"])
def test_an_interrupted_resize(lab, moment):
    small = packed(lab, sample(lab))
    large = cloned(small, "--size", "64M")
    old, new = (small, large) if moment == "building" else (large, small)
    size = new.path.stat().st_size
    for _ in range(100):
        image = old.copy()
        kill_when(image, spare_of(image).exists if moment == "building"
                  else lambda: image.path.stat().st_size == size, "--size", str(size))
        assert not differing_pages(image, old) or not differing_pages(image, new)
        if spare_of(image).exists():
            break
    assert spare_of(image).name in image.run("ls").stderr
    with open(spare_of(image), "rb") as spare:
        tail = spare.read()[-MIB:]
        assert "wiped and removed" in image.run("resize", "--size", size).stderr
        spare.seek(0)
        assert not tail or spare.read()[-MIB:] != tail
    assert not spare_of(image).exists()
    assert_same_bytes(image, new)


def test_clone_equals_a_copy_and_a_resize(lab):
    image = packed(lab, sample(lab))
    first = image.copy()
    assert_same_bytes(cloned(image), first)
    larger = cloned(image, "--size", "24M")
    assert_same_bytes(image, first)
    image.run("resize", "--size", "24M")
    assert_same_bytes(larger, image)
    assert larger.path.stat().st_mode & 0o777 == 0o600


def test_clone_more_than_a_batch(lab):
    folder = folder_of(lab, {"large": noise(70 * MIB)})
    image = packed(lab, folder, size="96M")
    assert_same_bytes(cloned(image), image)


@pytest.mark.parametrize("times", ["none", "explicit"])
def test_new_key(lab, times):
    folder = sample(lab)
    image = packed(lab, folder, times=times)
    copy = cloned(image, "--new-key")
    assert len(differing_pages(image, copy)) == 4096
    assert_same_tree(unpacked(copy), folder, times=times == "explicit")
    assert_same_bytes(copy, fresh_like(copy, folder))


def test_new_key_stores_only_the_times_that_were_stored(lab):
    image = lab.build("touch automatic; touch -d @7 explicit", times="explicit")
    listing = cloned(image, "--new-key").run("ls", "--json").stdout
    assert listing == image.run("ls", "--json").stdout and listing.count('"mtime"') == 1


def test_new_key_and_passphrase(lab):
    image = packed(lab, folder_of(lab, {"file": b"text"}))
    passfile = folder_of(lab, {"new": b"another\n"}) / "new"
    refused(image, "clone", lab.name("copy"), "--new-passfile", passfile, saying="needs --new-key")
    copy = cloned(image, "--new-key", "--new-passfile", passfile, "--size", "17M")
    copy.run("ls", status=3)
    copy.secret = ("--passfile", passfile)
    assert copy.run("cat", "file").stdout == "text"


@pytest.mark.parametrize("options", [[], ["--new-key"]])
def test_clone_of_a_crashed_image(lab, options):
    image = lab.image()
    mount = image.mount()
    (mount.path / "kept").write_bytes(noise(CHUNK))
    with contextlib.suppress(OSError), open(mount.path / "deleted", "wb", buffering=0) as file:
        file.write(noise(CHUNK, 1))
        os.fsync(file.fileno())
        os.unlink(file.name)
        fsync(mount.path / "kept")
        mount.kill()
    crashed = image.copy()
    image.run("verify", status=1)
    copy = cloned(image, *options)
    assert_same_bytes(copy, fresh_like(copy, folder_of(lab, {"kept": noise(CHUNK)})))
    assert_same_bytes(image, crashed)


def test_clone_replaces_only_with_force(lab):
    image, other = packed(lab, sample(lab)), lab.image()
    refused(image, "clone", other, saying="already exists")
    refused(image, "clone", image, "--force", saying="is being cloned")
    refused(image, "clone", lab.path, "--force", saying="not a file or block device")
    assert_same_bytes(other, lab.empty())
    backup = lab.name("backup")
    os.link(other, backup)
    image.run("clone", other, "--force")
    assert_same_bytes(other, image)
    assert_same_bytes(backup, lab.empty())


def test_a_mounted_image_is_left_alone(lab):
    image = lab.image()
    with image.mounted():
        refused(image, "resize", "--size", "20M", saying="mounted")
        refused(lab.image(), "clone", image, "--force", saying="mounted")
    assert_same_bytes(image, lab.empty())


@needs_root
def test_block_devices(lab):
    image = packed(lab, sample(lab))
    backing = folder_of(lab, {"disk": bytes(20 * MIB)}) / "disk"
    attached = run("losetup", "--find", "--show", backing, status=None)
    if attached.returncode:
        pytest.skip("needs a loop device")
    device = Image(lab, attached.stdout.strip())
    try:
        refused(image, "clone", device, "--size", "21M", saying="no space")
        image.run("clone", device, "--size", "20M")
        refused(image, "clone", device, saying="holds data")
        refused(device, "resize", "--size", "16M", saying="block device")
        assert_same_bytes(cloned(device, "--size", "16M"), image)
    finally:
        run("losetup", "--detach", device)
