"""The viewer's verdict, root digest and notes, against those of verify."""

import dataclasses
import hashlib
import os
import re
import stat

import pytest

from examine.test_checker import (GEOMETRIES, File, Body, Rebuilt, add_everything, flip, rebuild,
                                  unlock, write)
from examining import document, forged, forgeries, noise, read_page, write_page
from finals import made_final, pinned, plain_volume
from folders import GOLDEN, folder_of, packed
from harness import CHUNK, LONG, MIB, PAGE, PASSPHRASE, TINY, Image, fsync, scaled

from checker import encode  # test_checker has put it on the path
from checker.notation import varint

LOSSES = ("data-unreadable", "entries-unreadable", "xattrs-unreadable", "record-unreadable")
OF_PARITY = {"page-decayed", "hashes-damaged", "parity-wrong", "hashes-wrong"}
GOLDEN_PASSPHRASE = (GOLDEN / "v1/passphrase").read_text(encoding="utf-8").strip()


def assert_same_verdict(viewer, image, verdict=None, passphrase=PASSPHRASE, on_screen=LONG):
    """Returns the viewer's result."""
    expected = document(image, "verify", status=None)
    if on_screen:
        viewer.open(image, passphrase)
    found = viewer.verify() if on_screen else viewer.judge(image, passphrase)
    assert found["verdict"] == expected["verdict"], (found["problems"], expected["problems"])
    assert verdict in (None, found["verdict"])
    assert found["root_digest"] == expected["root_digest"]
    assert found["notes"] == [[note["kind"], note["count"]] for note in expected["notes"]]
    assert {path for kind in LOSSES for path in found["problems"].get(kind, [])} == {
        problem["path"] for problem in expected["problems"] if problem["kind"] in LOSSES}
    assert OF_PARITY & set(found["problems"]) == OF_PARITY & {
        problem["kind"] for problem in expected["problems"]}
    return found


@pytest.mark.parametrize("name", forgeries())
def test_a_forgery(lab, viewer, name):
    assert_same_verdict(viewer, forged(lab, name))


@pytest.mark.parametrize("seed", range(scaled(4, 400)))
def test_a_mutant(lab, viewer, seed):
    assert_same_verdict(viewer, forged(lab, f"mutant-{seed}"))


@pytest.mark.parametrize("path", sorted(GOLDEN.glob("*/*.img")),
                         ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_golden_image(lab, viewer, path):
    image = Image(lab, path)
    image.secret = ("--passfile", GOLDEN / "v1/passphrase")
    if path.stem in ("relocation", "exchange"):
        viewer.choose(image)
        assert "Ask the sender to run “rbstfs repair”" in viewer.unlock(GOLDEN_PASSPHRASE)
    else:
        assert_same_verdict(viewer, image, passphrase=GOLDEN_PASSPHRASE, on_screen=True)
        assert viewer.sha256() == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize("geometry", scaled(["tiny"], GEOMETRIES))
def test_every_feature(lab, viewer, geometry):
    image = lab.build(add_everything, size="32M", times="explicit", geometry=GEOMETRIES[geometry])
    assert_same_verdict(viewer, image, "canonical")


@pytest.fixture(scope="module")
def sample(module_lab):
    """A small image with every kind of object, and tables of two pages."""
    folder = folder_of(module_lab, {"big": noise(1), "d/f": b"x", "d/h": noise(2, 300)})
    os.link(folder / "d/f", folder / "g")
    return packed(module_lab, folder, size="4M", geometry="journal=64")


@pytest.fixture(scope="module")
def regions(sample):
    """The first page of each region of the sample, by the region's name less any number."""
    first = {}
    for page in rebuild(sample).pages():
        first.setdefault(re.sub(r" (in|of) group \d+", "", page.region), page.number)
    return first


@pytest.mark.parametrize("region, offset", [
    ("header, copy 0", 20), ("header, copy 0", 4095), ("header, copy 1", 150),
    ("superblock, copy 0", 20), ("superblock, copy 0", 79),
    ("superblock, copy 1", 4095), ("table", 2), ("table", 4095),
    ("data object", 2), ("index object", 2), ("node object", 2), ("link node object", 2),
    ("root object", 2), ("root object", 4095), ("node object", 4095), ("filler", 0),
    ("filler before the groups", 7), ("filler after the table", 7), ("journal", 7),
    ("filler after the journal", 7), ("table tree", 20), ("table tree", 4095),
])
def test_a_changed_byte(sample, regions, viewer, region, offset):
    image = sample.copy()
    flip(image, regions[region] * PAGE + offset)
    assert assert_same_verdict(viewer, image)["verdict"] != "canonical"


def test_both_superblocks_lost(sample, viewer):
    image = sample.copy()
    for page in 1, 4 * MIB // PAGE - 2:
        write_page(image, page)
    assert assert_same_verdict(viewer, image, "damaged", on_screen=True)["root_digest"] is None


def test_bytes_past_the_end(sample, viewer):
    image = sample.copy()
    os.truncate(image, 4 * MIB + 1)
    assert_same_verdict(viewer, image, "not-canonical")


def test_tables_from_an_earlier_time(lab, sample, viewer):
    image = sample.copy()
    image.run("pack", folder_of(lab, {"new": noise(3)}))
    for page in rebuild(sample).pages():
        if page.region.startswith("table"):
            write_page(image, page.number, read_page(sample, page.number))
    assert_same_verdict(viewer, image, "not-canonical", on_screen=True)


def test_a_crash_shows_what_was_synced(lab, viewer):
    image = lab.image()
    mount = image.mount()
    (mount.path / "kept").write_bytes(noise(1, 40 * CHUNK))
    fsync(mount.path / "kept")
    mount.kill()
    assert_same_verdict(viewer, image, "needs-recovery", on_screen=True)
    viewer.click("#show-files")
    assert "not closed properly" in viewer.until("#volume-message")
    viewer.pick("kept")
    assert viewer.save(".save")[1].read_bytes() == noise(1, 40 * CHUNK)


def test_a_file_that_repeats_for_an_exbibyte(lab, sample, viewer):
    image, body = sample.copy(), Body.of(b"x" * CHUNK)
    while body.size < 1 << 60:
        body = Body(2 * body.size, parts=[(0, body), (body.size, body)])
    root = File(stat.S_IFDIR | 0o755, 0, 0, entries={b"f": File(stat.S_IFREG, 0, 0, body=body)})
    write(image, Rebuilt(*unlock(image), root))
    assert_same_verdict(viewer, image, "canonical", on_screen=True)
    viewer.click("#show-files")
    assert "only the start" in viewer.pick("f")
    assert "too large" in viewer.save(".save")[0]


@pytest.mark.parametrize("name, file", [
    (b"..", File(stat.S_IFIFO, 0, 0)),
    (b"f", File(stat.S_IFIFO, 1 << 32, 0)),
    (b"f", File(stat.S_IFLNK | 0o755, 0, 0, body=Body.of(b"t"))),
], ids=["name", "owner", "symlink"])
def test_contents_that_the_format_rules_out(sample, viewer, name, file):
    image = sample.copy()
    write(image, Rebuilt(*unlock(image), File(stat.S_IFDIR, 0, 0, entries={name: file})))
    assert_same_verdict(viewer, image, "not-canonical")


def test_data_behind_a_group_of_links_that_has_no_name(sample, viewer, monkeypatch):
    """The group's index is not stored, so no walk can account for the objects in the image."""
    hidden = File(stat.S_IFREG, 0, 0, body=Body.of(noise(1, 3 * CHUNK)))

    def link_items(encoder):
        data, refs = encoder._record(hidden)
        value = varint(2) + data.replace(refs[0].label, refs[0].label[::-1])
        return {b"G" + bytes(16): encode.Encoded(value, refs)}

    monkeypatch.setattr(encode._Encoder, "_link_items", link_items)
    image = sample.copy()
    write(image, Rebuilt(*unlock(image), File(stat.S_IFDIR, 0, 0)))
    assert_same_verdict(viewer, image, "damaged")


def test_groups_that_overflow(lab, viewer):
    """320 chunks in 116 groups of four: under one key in 10⁷ leaves every group room."""
    geometry = "alpha=8,rho=8,chunk=16384,group=16,slots=64,inline=8,journal=48"
    image = packed(lab, folder_of(lab, {"f": noise(1, 5 * MIB)}), size="8M", geometry=geometry)
    assert any(group.passed for group in rebuild(image).groups)
    assert_same_verdict(viewer, image, "canonical")


@pytest.fixture(scope="module")
def plain(module_lab):
    return plain_volume(module_lab)


@pytest.mark.parametrize("forgery, verdict, notes", [
    ("sound", "canonical", []), ("salt", "canonical", ["salt"]), ("size", "canonical", ["size"]),
    ("holders", "canonical", ["holders", "labels"]),
    ("parity-wrong", "not-canonical", []), ("hashes-wrong", "not-canonical", []),
])
def test_a_forged_final_image(plain, viewer, forgery, verdict, notes):
    found = assert_same_verdict(viewer, made_final(plain, forgery), verdict)
    assert [kind for kind, _ in found["notes"]] == notes


def test_the_layout_and_times_of_a_final_image(lab, viewer):
    found = assert_same_verdict(viewer, made_final(plain_volume(lab, times="files", geometry=TINY)))
    assert dict(found["notes"]) == {"layout": 1, "times": 4}


@pytest.mark.parametrize("row", scaled([60, 238, 239, 240, 241, 252, 253, 254, 255], range(256)))
def test_decay_in_a_row_of_a_final_image(lab, viewer, row):
    image = pinned(lab)
    flip(image, (3 * row + row % 3) * PAGE + 4000)
    assert_same_verdict(viewer, image, "damaged", GOLDEN_PASSPHRASE)


@pytest.mark.parametrize("stripes, rows", [(2, 0), (2, 1), (3, 126)])
def test_other_amounts_of_parity(lab, plain, viewer, stripes, rows):
    header, keys = unlock(made_final(plain))
    header = dataclasses.replace(header, image_pages=256 * stripes, parity_rows=rows)
    image = Image(lab, lab.name("final"))
    image.path.touch()
    write(image, Rebuilt(header, keys, File(stat.S_IFDIR | 0o755, 0, 0)))
    assert_same_verdict(viewer, image, "canonical")


@pytest.mark.parametrize("room", [5 * 255 + 1, 5 * 256 + 2, 5 * 256 + 3])
def test_a_table_tree_of_each_shape(lab, viewer, room):
    image = lab.image(size=str((18 + 256 + room) * PAGE), geometry=TINY + ",group=4")
    assert_same_verdict(viewer, image, "canonical")
