"""Damage through a real mount: EIO for the files it touches, never wrong bytes; then repair."""

import errno
import os

import pytest

from examining import document, flip, noise, pages_of, read_page, write_page
from harness import CHUNK, PAGE, assert_same_bytes, fsync, rbstfs
from syscalls import fails_with, opened

WIDE = [f"wide/{i:03}" for i in range(400)]
FILES = {"a": noise(1), "b": noise(2), "sub/c": noise(3), "sub/c2": noise(3), "small": b"hi"}
FILES.update((name, name.encode()) for name in WIDE)


def fill(root, without=(), files=FILES):
    (root / "sub").mkdir()
    (root / "wide").mkdir()
    for name, data in files.items():
        if name == "sub/c2" and name not in without:
            os.link(root / "sub/c", root / name)
        elif name not in without:
            (root / name).write_bytes(data)


@pytest.fixture(scope="module")
def sound(module_lab):
    return module_lab.build(fill)


@pytest.fixture(scope="module")
def older(module_lab):
    return module_lab.build(lambda root: fill(root, files={**FILES, "a": noise(4), "d": noise(5)}))


def page_in(image, path, kind="data"):
    objects = document(image, "inspect", path)["entry"]["objects"]
    return pages_of(next(item for item in objects if item["kind"] == kind))[0]


def unreadable(image):
    """The files that give EIO. Every other one must give its own bytes."""
    failed = set()
    mount = image.mount("ro")
    for name, data in FILES.items():
        try:
            assert (mount.path / name).read_bytes() == data
        except OSError as error:
            assert error.errno == errno.EIO
            failed.add(name)
    mount.unmount()
    return failed


def named(image):
    problems = document(image, "verify", status=1)["problems"]
    return {problem["path"][1:] for problem in problems if "path" in problem}


def assert_repairs_to(image, lost):
    """Repair must keep the damage until told to drop it, and then leave a fresh build's bytes."""
    before = image.copy()
    foretold = image.run("repair", status=1).stdout
    assert "--drop-unreadable" in foretold
    assert_same_bytes(image, before)
    told = image.run("repair", "--drop-unreadable").stdout
    assert_same_bytes(image, image.lab.build(lambda root: fill(root, without=lost)))
    return foretold, told


@pytest.mark.parametrize("harm, lost", [
    ("changed", {"a"}), ("zeroed", {"sub/c", "sub/c2"}), ("swapped", {"a", "b"}),
    ("rolled back", {"a"}), ("index", {"b"}),
])
def test_damaged_data_costs_only_its_files(sound, older, harm, lost):
    image = sound.copy()
    a, b = page_in(sound, "a"), page_in(sound, "b")
    if harm == "changed":
        flip(image, a)
    elif harm == "zeroed":
        write_page(image, page_in(sound, "sub/c"))
    elif harm == "swapped":
        write_page(image, a, read_page(sound, b))
        write_page(image, b, read_page(sound, a))
    elif harm == "rolled back":
        write_page(image, a, read_page(older, a))
    else:
        flip(image, page_in(sound, "b", "index"))
    assert unreadable(image) == named(image) == lost
    foretold, told = assert_repairs_to(image, lost)
    assert all(f"would drop /{name}\n" in foretold for name in lost)
    assert {line[10:] for line in told.splitlines() if line.startswith("dropping /")} == lost


def test_deleted_data_that_damage_keeps_in_the_image_is_told_of(sound):
    image = sound.copy()
    flip(image, page_in(sound, "b", "index"))
    crashing = image.mount()
    with fails_with(errno.ENOTCONN), opened(crashing.path / "a"):
        os.unlink(crashing.path / "a")
        fsync(crashing.path)
        crashing.kill()
    mount = image.mount()
    with fails_with(errno.EUCLEAN):
        fsync(mount.path)
    said = rbstfs("unmount", mount.path, status=2).stderr
    assert "all changes are saved" in said and "rbstfs repair" in said
    mount.wait(status=2)
    assert_repairs_to(image, {"a", "b"})


def test_the_other_chunks_of_a_damaged_file_can_be_read(sound):
    image = sound.copy()
    flip(image, page_in(sound, "a"))
    with image.mounted("ro") as root, open(root / "a", "rb", buffering=0) as file:
        assert os.pread(file.fileno(), CHUNK, CHUNK) == FILES["a"][CHUNK:2 * CHUNK]


@pytest.mark.parametrize("which", [0, -1], ids=["top", "leaf"])
def test_a_damaged_block_costs_only_its_own_entries(sound, which):
    image = sound.copy()
    block = document(sound, "inspect", "wide")["entry"]["tree"]["blocks"][which]
    lost = {f"wide/{name}" for name in block["names"]}
    flip(image, pages_of(block)[0])
    failed = unreadable(image)
    assert lost <= failed <= set(WIDE) and len(failed) == block["weight"]
    assert named(image) == {"wide"}
    _, told = assert_repairs_to(image, lost)
    assert f"dropping {len(lost)} unreadable entr" in told


def test_what_has_lost_its_name_is_kept(sound):
    image = sound.copy()
    flip(image, pages_of(document(sound, "inspect", "/")["entry"]["tree"]["blocks"][0])[0])
    assert "in /lost+found\n" in image.run("repair", "--drop-unreadable").stdout
    with image.mounted("ro") as root:
        assert os.listdir(root) == ["lost+found"]
        assert (root / "lost+found").stat().st_mode & 0o777 == 0o700
        kept = {path.read_bytes() for path in root.rglob("*") if path.is_file()}
    assert kept == {FILES[name] for name in [*WIDE, "sub/c", "a", "b"]}


def test_a_link_that_loses_its_other_name_is_a_plain_file_again(lab):
    image = lab.build("mkdir d && seq 9999 > f && ln f d/g")
    flip(image, pages_of(document(image, "inspect", "d")["entry"]["tree"]["blocks"][0])[0])
    image.run("repair", "--drop-unreadable")
    assert_same_bytes(image, lab.build("mkdir d && seq 9999 > f"))


def test_damaged_attributes_do_not_cost_the_directory(lab):
    image = lab.build("mkdir d && touch d/f && setfattr -n user.x -v $(printf %0999d 1) d")
    flip(image, page_in(image, "d"))
    assert "extended attributes of /d\n" in image.run("repair", "--drop-unreadable").stdout
    assert_same_bytes(image, lab.build("mkdir d && touch d/f"))


@pytest.mark.parametrize("harm, end", [("zeroed", 0), ("rolled back", 0), ("zeroed", -1)])
def test_all_that_can_be_derived_may_be_lost_at_once(sound, older, harm, end):
    image = sound.copy()
    of = {}
    for region in document(sound, "inspect")["regions"]:
        of.setdefault(region["name"], []).append(region)
    for region in [of["header"][end], of["superblock"][end], *of["tables"], *of["filler"]]:
        for page in pages_of({"runs": [region]}):
            write_page(image, page, bytes(PAGE) if harm == "zeroed" else read_page(older, page))
    assert unreadable(image) == named(image) == set()
    image.run("repair")
    assert_same_bytes(image, sound)


def test_a_full_volume_can_be_repaired(lab):
    image = lab.image()
    with image.mounted() as root, pytest.raises(OSError) as full:
        fill(root)
        for i in range(9999):
            (root / "wide" / f"more{i}").write_bytes(noise(i, PAGE))
    assert full.value.errno == errno.ENOSPC
    flip(image, pages_of(document(image, "inspect", "wide")["entry"]["tree"]["blocks"][0])[0])
    image.run("repair", "--drop-unreadable")
    with image.mounted("ro") as root:
        assert all((root / name).read_bytes() == FILES[name] for name in FILES.keys() - WIDE)
