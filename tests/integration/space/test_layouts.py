"""--disk, a clone under another layout, and what two images of one key give away together."""

import struct

import pytest

from commands import header_of
from folders import folder_of, packed, refused, sample, unpacked
from harness import CHEAP_KDF, KIB, MIB, PAGE, TINY, Image, assert_same_bytes, scaled, sh
from syscalls import noise
from transfer.test_clone import cloned, fresh_like
from space.test_full_volume import available, fill, until_full
from trees import assert_same_tree

PRESETS = {"ssd": (256, 32 * KIB), "hdd": (1024, MIB), "network": (1024, 256 * KIB)}


def group_and_chunk(image):
    return struct.unpack_from("<II", header_of(image), 28)


def pages_of(image):
    data = image.path.read_bytes()
    return {data[at:at + PAGE] for at in range(0, len(data), PAGE)}


@pytest.mark.parametrize("disk", PRESETS)
def test_init_for_a_disk(lab, disk):
    image = Image(lab, lab.name("image"))
    image.run("init", "--size", "64M", "--disk", disk, "--times", "explicit", *CHEAP_KDF)
    assert group_and_chunk(image) == PRESETS[disk]
    if disk == "ssd":
        assert header_of(image)[:72] == header_of(lab.empty("64M", "explicit"))[:72]


@pytest.mark.parametrize("disk", ["hdd", "network"])
def test_a_volume_for_a_slow_disk_can_be_filled_and_emptied(lab, disk):
    image = Image(lab, lab.name("image"))
    image.run("init", "--size", scaled("32M", "256M"), "--disk", disk, *CHEAP_KDF)
    empty = image.copy()
    with image.mounted() as root:
        promised = available(root)
        assert fill(root / "large") >= promised
        assert until_full(lambda n: (root / str(n)).write_bytes(noise(20 * KIB, n))) > 0
    image.verify()
    with image.mounted() as root:
        sh("truncate -s -1 large; rm ./*", root)
    assert_same_bytes(image, empty)


def test_refusals(lab):
    image = packed(lab, folder_of(lab, {"large": noise(5 * MIB)}))
    copy = lab.name("clone")
    refused(image, "clone", copy, "--disk", "tape", saying="'ssd', 'hdd' or 'network'")
    refused(image, "clone", copy, "--geometry", "chunk=5000", saying="power of two")
    said = refused(image, "clone", copy, "--geometry", "journal=3000", saying="too small").stderr
    refused(image, "clone", copy, "--geometry", "journal=3000,chunk=16K", saying="larger --size")
    refused(image, "resize", "--size", "20M", "--new-keyfile", copy, saying="needs --new-key")
    assert not list(lab.path.glob("clone*"))
    cloned(image, "--geometry", "journal=3000", "--size", said.split()[-1]).verify()


@pytest.mark.parametrize("layout", [
    ("--disk", "hdd"), ("--geometry", "group=128"), ("--geometry", TINY.replace("256", "512")),
])
def test_clone_to_another_layout_and_back(lab, layout):
    folder = sample(lab)
    with open(folder / "sparse", "wb") as file:
        for offset in 5, 70 * KIB, MIB - 1, 5 * MIB:
            file.seek(offset)
            file.write(noise(100, offset))
    image = packed(lab, folder, times="explicit")
    other = cloned(image, "--size", "64M", *layout)
    assert group_and_chunk(other) != group_and_chunk(image)
    assert_same_bytes(other, fresh_like(other, folder))
    assert_same_bytes(cloned(other, "--size", "16M", "--disk", "ssd"), image)


@pytest.mark.parametrize("verb", ["clone", "resize"])
@pytest.mark.parametrize("new_key", [[], ["--new-key"]])
def test_a_shared_key_shows_the_fill_and_is_warned_of(lab, verb, new_key):
    folder = folder_of(lab, {"file": noise(MIB)})
    old = packed(lab, folder)
    if verb == "clone":
        new = Image(lab, lab.name("clone"))
        said = old.run("clone", new, "--size", "20M", *new_key).stderr
    else:
        new = old.copy()
        said = new.run("resize", "--size", "20M", *new_key).stderr
    shared = len(pages_of(old) & pages_of(new))
    if new_key:
        assert not shared and "how full it is" not in said
    else:
        assert shared >= MIB // PAGE and "how full it is; --new-key" in said
    assert_same_tree(unpacked(new), folder, times=False)


def test_no_warning_where_nothing_shows(lab):
    image = lab.image()
    assert not image.run("clone", lab.name("clone")).stderr
    assert not image.run("resize", "--size", "16M").stderr


def test_resize_renews_the_key_and_passphrase_alone(lab):
    image = packed(lab, folder_of(lab, {"file": b"text"}))
    before = pages_of(image)
    passfile = folder_of(lab, {"new": b"another\n"}) / "new"
    image.run("resize", "--new-key", "--new-passfile", passfile)
    assert image.path.stat().st_size == 16 * MIB and not before & pages_of(image)
    image.run("ls", status=3)
    image.secret = ("--passfile", passfile)
    assert image.run("cat", "file").stdout == "text"
