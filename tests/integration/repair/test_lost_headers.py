"""Both headers lost: repair from the master key alone, or from a backup."""

import os
import random

import pytest

from commands import assert_one_line, header_of, loop_device, patch, refused
from folders import flip, folder_of, packed, unpacked
from harness import (
    CHEAP_KDF, MIB, PAGE, PASSPHRASE, SOURCE, TINY, Image, assert_same_bytes, differing_pages,
    needs_root, rbstfs,
)
from keyholders import SMALL, add, key, passfile, recovery_key, saved, sharing, split
from trees import assert_same_tree

FILES = {"large": random.Random(1).randbytes(MIB + 5000), "in/side": b"words" * 100, "empty": b""}
FEW = {f"file{number}": bytes([number]) * 9000 for number in range(12)}


def partition(image):
    """Clears what a GPT takes at each end of a disk: both headers and both superblocks."""
    patch(image, 0, bytes(34 * 512))
    patch(image, -33 * 512, bytes(33 * 512))


def wiped(image):
    """A copy with no headers, to be opened by its recovery key."""
    lost = image.copy()
    lost.secret = recovery_key(image)
    partition(lost)
    return lost


def rescue(image, *arguments, **options):
    return image.run("repair", "--new-passfile", image.lab.passfile, *CHEAP_KDF, *arguments,
                     **options)


def assert_refused(image, repair, *words, status=2):
    before = image.copy()
    assert_one_line(repair(status), *words)
    assert_same_bytes(image, before)


@pytest.mark.parametrize("options", [
    [], ["--times", "explicit"], ["--disk", "hdd"], ["--disk", "network"],
], ids=" ".join)
def test_the_recovery_key_gives_back_every_byte(lab, options):
    image, folder = Image(lab, lab.name("image")), folder_of(lab, FILES)
    image.run("init", "--size", "21M", *CHEAP_KDF, *options)
    image.run("pack", folder)
    lost = wiped(image)
    assert "wrote a new header" in rescue(lost).stdout
    assert_same_bytes(lost, image)
    lost.secret = lab.secret
    lost.verify()
    assert_same_tree(unpacked(lost), folder)


def test_shares_do_as_well_and_the_holders_start_afresh(lab):
    image = packed(lab, folder_of(lab, FEW))
    lost = image.copy()
    add(lost, "clerk", "of clerk")
    lost.secret = sharing(lab, split(lost, "2/3")[1:])
    partition(lost)
    lost.run("repair", *CHEAP_KDF, input=PASSPHRASE)
    assert_same_bytes(lost, image)


def test_an_image_of_the_first_release_gets_a_new_salt(lab):
    golden = SOURCE / "tests/golden/v1"
    image = Image(lab, golden / "every-feature.img")
    image.secret = ("--recovery-keyfile", golden / "recovery-key")
    lost = wiped(image)
    rescue(lost, "--geometry", TINY + ",journal=48,alpha=3,rho=3,group=8")
    assert differing_pages(lost, image) == [0, 173]
    assert header_of(lost)[:56] == header_of(image)[:56]
    rbstfs("verify", lost, *lab.secret)


def test_a_crashed_image_keeps_what_was_synced(lab):
    image = lab.image()
    secret = recovery_key(image)
    mount = image.mount()
    with open(mount.path / "kept", "wb", 0) as file:
        file.write(b"synced" * 1000)
        os.fsync(file.fileno())
    mount.kill()
    image.secret = secret
    partition(image)
    rescue(image)
    assert image.run("cat", "kept").stdout == "synced" * 1000


@pytest.mark.parametrize("geometry", ["chunk=8K", "chunk=64K", "alpha=4", "inline=600"])
def test_other_settings_are_never_guessed_wrong(lab, geometry):
    image = packed(lab, folder_of(lab, {**FILES, **FEW}), geometry=geometry)
    lost = wiped(image)
    assert_refused(lost, lambda status: rescue(lost, "--drop-unreadable", status=status),
                   "give the --geometry")
    assert_refused(lost, lambda status: rescue(lost, "--geometry", "slots=3", status=status),
                   "do not fit these settings")
    rescue(lost, "--geometry", geometry)
    assert_same_bytes(lost, image)


def test_damage_that_leaves_the_settings_in_doubt(lab):
    files = {"dir/file": b"one", "other": b"two" * 100}
    image = packed(lab, folder_of(lab, files))
    changed = packed(lab, folder_of(lab, {**files, "dir/file": b"eno"}))
    lost = wiped(image)
    for page in differing_pages(image, changed):
        if 16 <= page < 16 + 7 * 256:
            flip(lost, page)
    assert_refused(lost, lambda status: rescue(lost, status=status), "likeliest is '--disk ssd'")
    rescue(lost, "--disk", "ssd", status=1)
    assert header_of(lost) == header_of(image)


def test_refusals_write_nothing(lab):
    lost = wiped(lab.empty())
    assert_refused(lost, lambda status: rbstfs("repair", lost, *lab.secret, status=status),
                   "needs --recovery-keyfile, --share or --header")
    assert_refused(lost, lambda status: lost.run("repair", status=status),
                   "the new passphrase is empty")
    assert_refused(lost, lambda status: rescue(lost, "--kdf-passes", "0", status=status), "passes")
    os.truncate(lost, 15 * MIB)
    assert_refused(lost, lambda status: rescue(lost, status=status), "truncated")
    lost.secret = recovery_key(lab.empty(**SMALL))
    assert_refused(lost, lambda status: rescue(lost, status=status), "wrong recovery key", status=3)


def test_an_interrupted_rescue_is_run_again(lab):
    image = lab.empty()
    lost = wiped(image)
    patch(lost, 0, header_of(image))
    assert "the header is not lost" in rescue(lost).stderr
    assert_same_bytes(lost, image)


@needs_root
@pytest.mark.parametrize("last_is_lost", [False, True])
def test_the_end_is_found_on_a_longer_device(lab, last_is_lost):
    image = lab.empty(size="16404K")
    lost = wiped(image)
    patch(lost, 0, bytes(16 * PAGE))
    if not last_is_lost:
        patch(lost, -PAGE, header_of(image))
    os.truncate(lost, 40 * MIB)
    with loop_device(lost.path) as path:
        device = Image(lab, path)
        device.secret = lost.secret
        assert ("wrote a new header" in rescue(device).stdout) == last_is_lost
    os.truncate(lost, 16404 * 1024)
    assert_same_bytes(lost, image)


def test_a_backup_brings_back_every_holder(lab):
    image, backup = lab.image(**SMALL), lab.name("backup")
    add(image, "clerk", "of clerk")
    rbstfs("header-backup", image, backup)
    assert backup.read_bytes() == header_of(image) and backup.stat().st_mode & 0o777 == 0o600
    assert rbstfs("header-backup", image, "-", text=False).stdout == header_of(image)
    image.run("pack", folder_of(lab, FEW))
    image.run("resize", "--size", "3M")

    lost = image.copy()
    key(lost, "remove", "--label", "clerk")
    lost.secret = passfile(lab, "of clerk")
    for damage in partition, lambda path: patch(path, 0, header_of(lab.empty())), lambda path: None:
        damage(lost)
        lost.run("repair", "--header", backup)
        assert_same_bytes(lost, image)


def test_a_backup_that_does_not_belong_is_refused(lab):
    image = packed(lab, folder_of(lab, FEW), **SMALL)
    foreign, cousin = lab.name("image"), lab.name("image")
    image.run("clone", foreign, "--new-key")
    image.run("clone", cousin, "--geometry", "chunk=8K")
    for target in image, wiped(image):
        for data, saying, status in [
            (header_of(foreign), "header of another volume", 2),
            (header_of(cousin), "with other settings", 2),
            (header_of(image)[:-1], "not a header", 2),
            (header_of(image)[:100] + bytes(PAGE - 100), "damaged", 1),
        ]:
            command = ("repair", target, "--header", saved(lab, data), *lab.secret)
            assert_refused(target, lambda code: rbstfs(*command, status=code), saying,
                           status=status)
    backup = saved(lab, header_of(image))
    refused("repair", image, "--header", backup, input="wrong", saying="wrong pass", status=3)
    refused("repair", image, "--header", backup, "--times", "none", saying="has no use")


@pytest.mark.parametrize("way", ["backup", "key"])
def test_an_earlier_volume_is_not_restored_over_a_later_one(lab, way):
    earlier = lab.empty()
    disk = wiped(earlier)
    patch(disk, 0, lab.empty(**SMALL).path.read_bytes())
    for page in 0, 511:
        patch(disk, page * PAGE, bytes(PAGE))
    options = {"backup": ("--header", saved(lab, header_of(earlier))),
               "key": ("--disk", "ssd", "--new-passfile", lab.passfile, *CHEAP_KDF)}[way]
    assert_refused(disk, lambda status: disk.run("repair", *options, status=status),
                   "may be a later volume", "--force")
    disk.run("repair", *options, "--force", status=None)
    assert header_of(disk) == header_of(earlier)


def test_the_last_header_of_a_later_volume_comes_before_that_of_an_earlier_one(lab):
    disk, later = lab.image(), lab.empty(**SMALL)
    patch(disk, 0, bytes(PAGE) + later.path.read_bytes()[PAGE:])
    assert "goes on past the end" in disk.run("repair", status=1).stderr
    os.truncate(disk, later.path.stat().st_size)
    disk.run("repair")
    assert_same_bytes(disk, later)


def test_a_backup_overwrites_only_a_backup_and_only_when_forced(lab):
    image, backup = lab.image(**SMALL), saved(lab, "earlier")
    refused("header-backup", image, backup, saying="--force")
    refused("header-backup", image, image, "--force", saying="no earlier backup")
    refused("header-backup", image, backup, "--force", "--passcmd", "echo wrong", status=3,
            saying="wrong passphrase")
    assert backup.read_text() == "earlier"

    patch(image, 0, header_of(lab.empty(size="2M", geometry=TINY, times="explicit")))
    refused("header-backup", image, backup, "--force", saying="passphrase is empty")
    image.run("header-backup", backup, "--force")
    assert backup.read_bytes() == header_of(lab.empty(**SMALL))


def in_format(lab, number, size):
    image = Image(lab, lab.name("image"))
    image.run("init", "--size", size, "--format", number, "--geometry", TINY, *CHEAP_KDF)
    image.run("pack", folder_of(lab, FEW))
    return image


# 3M has 29 groups in either format. 2M has 14 in format 1, and no page to spare for a tree.
@pytest.mark.parametrize("number, size", [(1, "2M"), (1, "3M"), (2, "2M"), (2, "3M")])
def test_the_pages_show_the_format(lab, number, size):
    image = in_format(lab, number, size)
    lost = wiped(image)
    rescue(lost, "--geometry", TINY)
    assert_same_bytes(lost, image)


@pytest.mark.parametrize("before, after", [(1, 2), (2, 1)])
def test_a_backup_may_be_from_before_a_change_of_format(lab, before, after):
    image, backup = in_format(lab, before, "3M"), lab.name("header")
    rbstfs("header-backup", image, backup)
    image.run("resize", "--size", "3M", "--format", after)
    lost = image.copy()
    for page in 0, -1:
        patch(lost, page * PAGE, bytes(PAGE))
    lost.run("repair", "--header", backup)
    assert_same_bytes(lost, image)
