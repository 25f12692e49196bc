"""Files as examiners bring them: whole disks, containers and split copies."""

import gzip
import lzma
import os
import random
import struct

import pytest

from commands import assert_one_line
from disks import SECTOR, partitioned, with_gpt
from harness import MIB, TINY, Image, assert_same_bytes, run

SMALL = {"size": "2M", "geometry": TINY}


@pytest.fixture(scope="module")
def evidence(module_lab):
    return module_lab.build("echo ballot > note", **SMALL)


def holding(lab, data, name=None):
    path = lab.path / name if name else lab.name("file")
    path.write_bytes(data)
    return Image(lab, path)


def refusal(image, *sayings, verb=("verify",)):
    """The line with which a verb refuses a file, and leaves it alone."""
    before = image.path.read_bytes()
    done = image.run(*verb, status=2)
    assert_one_line(done, *sayings)
    assert image.path.read_bytes() == before
    return done.stderr


@pytest.mark.parametrize("start", [MIB, 63 * SECTOR])
def test_from_a_whole_disk_to_a_verdict(lab, evidence, start):
    disk = Image(lab, partitioned(lab, lab.empty(**SMALL), evidence, start=start))
    second = start + 2 * MIB
    refusal(disk, "dos partition table", f"partition 1 holds an image, which '--offset {start}'",
            f"partition 2 holds an image, which '--offset {second}'")
    assert disk.run("verify", "--offset", second).stdout == evidence.verify().stdout
    refusal(disk, "no image starts at that offset", f"'--offset {second}'",
            verb=["verify", "--offset", "4K"])
    refusal(disk, "not within the file", verb=["verify", "--offset", "1P"])


@pytest.mark.parametrize("sector", [512, 4096])
@pytest.mark.parametrize("dumped", [4 * MIB, 3 * MIB + SECTOR, 2 * MIB])
def test_a_gpt_with_any_sectors_even_in_a_short_dump(lab, evidence, sector, dumped):
    disk = holding(lab, with_gpt(evidence, sector)[:dumped])
    refusal(disk, "gpt partition table", f"partition 1 holds an image, which '--offset {MIB}'")


@pytest.mark.parametrize("verb", [["verify"], ["resize", "--size", "4M"], ["diff", "b"],
                                  ["repair"]])
def test_a_mount_point_or_a_remote_path_for_an_image(lab, evidence, verb):
    with evidence.mounted("ro") as root:
        assert_one_line(Image(lab, root).run(*verb, status=2), f"its image is {evidence}")
    assert_one_line(Image(lab, "host:a.img").run(*verb, status=2), "only 'rbstfs replicate'")


def test_every_reading_verb_takes_an_offset(lab, evidence):
    disk, at = Image(lab, partitioned(lab, evidence)), ("--offset", "1M")
    before = disk.copy()
    assert disk.run("ls", *at).stdout == "note\n"
    assert disk.run("cat", "note", *at).stdout == "ballot\n"
    assert disk.run("recovery-key", *at).stdout == evidence.run("recovery-key").stdout
    disk.run("inspect", *at)
    assert disk.run("manifest", *at).stdout == evidence.run("manifest").stdout
    disk.run("diff", evidence, *at)
    evidence.run("diff", disk, "--second-offset", "1M")
    disk.run("unpack", lab.path / "out", *at)
    assert (lab.path / "out/note").read_text() == "ballot\n"
    disk.run("clone", lab.path / "clone", *at)
    assert_same_bytes(lab.path / "clone", evidence)
    with disk.mounted("ro,offset=1M") as root:
        assert (root / "note").read_text() == "ballot\n"
    refusal(disk, "-o ro", verb=["mount", lab.directory(), *at])
    assert_same_bytes(disk, before)


def test_an_image_at_the_end_of_some_other_file(lab, evidence):
    file = holding(lab, bytes(1001) + evidence.path.read_bytes())
    refusal(file, "'--offset 1001'")
    file.run("verify", "--offset", 1001)


def qcow2(data):
    return struct.pack(">4sIQIIQ", b"QFI\xfb", 3, 0, 0, 16, len(data)).ljust(65536, b"\0") + data


def e01(data):
    return b"EVF\t\r\n\xff\0\1\1\0\0\0header".ljust(1024, b"\0") + data + b"done".ljust(76, b"\0")


@pytest.mark.parametrize("wrap, kind, way", [
    (lambda data: gzip.compress(data, 1), "gzip compressed", "gzip -dc"),
    (lambda data: lzma.compress(data[:9999]), "XZ compressed", "xz -dc"),
    (qcow2, "QCOW", "qemu-img convert"),
    (e01, "EWF", "ewfmount"),
], ids=["gzip", "xz", "qcow2", "e01"])
def test_a_container_is_named_with_the_way_in(lab, evidence, wrap, kind, way):
    refusal(holding(lab, wrap(evidence.path.read_bytes())), "not an rbstfs image", kind, way)


def test_ciphertext_is_not_given_the_name_of_a_short_pattern(lab):
    openpgp = b"\x99\x01\x0d\x04" + random.Random(1).randbytes(MIB)
    assert refusal(holding(lab, openpgp)).endswith(": not an rbstfs image\n")
    refusal(holding(lab, b"%PDF-1.4\n" + bytes(MIB)), "looks like PDF")


def test_pack_into_the_wrong_kind_of_file(lab, evidence):
    pack = ["pack", lab.directory()]
    refusal(holding(lab, gzip.compress(b"notes")), "gzip", verb=pack)
    refusal(Image(lab, partitioned(lab, evidence)), f"'losetup --offset {MIB}'", verb=pack)


@pytest.mark.parametrize("naming", [["--numeric-suffixes=1", "-a3"], ["-d"], []])
def test_each_part_of_a_split_copy_says_so(lab, evidence, naming):
    parts = lab.directory()
    run("split", "-b", 800000, *naming, evidence, parts / "copy.")
    for part, saying in zip(sorted(parts.iterdir()), ["first part", "a part", "last part"]):
        line = refusal(Image(lab, part), saying, "split copy", "cat")
        assert "truncate" not in line and "repair" not in line


def test_a_part_is_known_without_the_others(lab, evidence):
    data = evidence.path.read_bytes()
    assert "truncate" not in refusal(holding(lab, data[:MIB], "copy.001"), "first part")
    assert "truncate" not in refusal(holding(lab, data[MIB:], "unnamed"), "last part")


def test_numbered_images_are_not_taken_for_parts(lab, evidence):
    first, _ = (holding(lab, evidence.path.read_bytes(), name) for name in ["day01", "day02"])
    os.truncate(first, MIB)
    refusal(first, "the image is truncated")
