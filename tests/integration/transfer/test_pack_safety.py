"""pack, unpack and resize destroy nothing unasked, and garble nothing in silence."""

import errno
import itertools
import os
import struct
import tempfile
from pathlib import Path

import pytest

from commands import Terminal
from examining import document, flip, pages_of
from folders import folder_of, packed, refused, unpacked
from harness import KIB, MIB, PAGE, PASSPHRASE, RBSTFS, TINY, assert_same_bytes, preloading, sh
from layer import Layer
from syscalls import noise
from trees import assert_same_tree

OLD = {"keep": b"same", "edit": b"old", "gone/a": bytes(2048), "gone/b\033": b"", "turn/x": b""}
NEW = {"keep": b"same", "edit": b"new", "turn": b"now a file", "fresh/file": b""}


@pytest.fixture(scope="module")
def old(module_lab):
    return packed(module_lab, folder_of(module_lab, OLD))


def at_a_terminal(image, *arguments, **options):
    terminal = Terminal("pack", image, *arguments, **options)
    terminal.answer("Passphrase", PASSPHRASE + "\n")
    return terminal


@pytest.mark.parametrize("answer", ["\n", "\4", "yesterday\n", "y\n"])
def test_a_person_is_asked_before_a_deletion(lab, old, answer):
    image = old.copy()
    terminal = at_a_terminal(image, lab.directory())
    terminal.answer("Go on? [y/N] ", answer)
    assert terminal.finish() == (0 if answer == "y\n" else 2)
    assert b"would delete 7 of 7 names, with 3 KiB" in terminal.screen
    assert_same_bytes(image, lab.empty() if answer == "y\n" else old)


@pytest.mark.parametrize("redirection", ["2>&1 | cat", "2> >(head -c 11; cat >/dev/null)"])
def test_a_person_who_keeps_a_log_is_asked_too(lab, old, redirection):
    image = old.copy()
    terminal = at_a_terminal(image, lab.directory(), redirection=redirection)
    terminal.answer("Go on? [y/N] ", "n\n")
    assert terminal.finish() == 2
    assert_same_bytes(image, old)


def test_nobody_else_is_asked(lab, old):
    empty, more = lab.directory(), folder_of(lab, {**OLD, "more": b""})
    for start in [lambda image: Terminal("pack", image, empty, *lab.secret),
                  lambda image: at_a_terminal(image, empty, "--yes"),
                  lambda image: at_a_terminal(image, more)]:
        terminal = start(old.copy())
        assert terminal.finish() == 0 and b"Go on?" not in terminal.screen


def test_a_dry_run_lists_the_losses(lab, old):
    image, folder = old.copy(), folder_of(lab, NEW)
    assert image.run("pack", folder, "--dry-run").stdout.splitlines() == [
        "delete gone/a", "delete gone/b\\x1b", "delete gone", "overwrite edit", "delete turn/x",
        "delete turn", "would delete 5 of 7 names, with 2 KiB of data, and overwrite 1"]
    assert_same_bytes(image, old)
    refused(image, "pack", folder_of(lab, {"a": noise(9 * MIB)}), "-n", saying="does not fit")


def test_a_limit_on_deletions(lab, old):
    image, folder = old.copy(), folder_of(lab, NEW)
    refused(image, "pack", folder, "--max-delete", "4", saying="5 names would be deleted")
    refused(image, "pack", folder, "--max-delete", "many", saying="whole number")
    image.run("pack", folder, "--max-delete", "5")
    assert_same_bytes(image, packed(lab, folder))


@pytest.fixture(scope="module")
def preload(module_lab):
    code = Path(__file__).with_name("interfere.c").read_text()
    return {**os.environ, **preloading(module_lab.name("interfere"), code)}


@pytest.fixture
def busy(lab):
    return folder_of(lab, {"big": noise(2 * MIB), "next": b"1", "sub/file": b"2", "z": b"3"})


def pack_during(command, image, folder, preload, *arguments, status, times=1):
    """Runs a command in the folder when pack has read the first half of the file "big"."""
    env = {**preload, "INTERFERE_FILE": str(folder / "big"), "INTERFERE_TIMES": str(times),
           "INTERFERE_COMMAND": f"cd {folder} && {command}"}
    return image.run("pack", folder, *arguments, env=env, status=status).stderr


REWRITE = "dd if=/dev/urandom of=big bs=1M count=2 iflag=fullblock conv=notrunc status=none"


@pytest.mark.parametrize("command", [
    REWRITE,
    f"{REWRITE} && echo more >> big",
    f"touch -r big ../time && {REWRITE} && touch -r ../time big",
    "truncate -s 5 big",
], ids=["in place", "and longer", "with its time put back", "cut"])
def test_a_rewritten_file_is_named_and_stored_whole(lab, preload, busy, command):
    image = lab.image()
    assert "/big: it changed" in pack_during(command, image, busy, preload, status=1)
    assert_same_bytes(image, packed(lab, busy))


def test_a_file_that_keeps_changing_is_called_torn(lab, preload, busy):
    image = lab.image()
    said = pack_during(REWRITE, image, busy, preload, status=1, times=99)
    assert "/big: it kept changing" in said and "torn" in said
    assert image.run("cat", "z").stdout == "3"


def test_an_append_is_no_failure(lab, preload, busy):
    image = lab.image()
    assert not pack_during("echo line >> big", image, busy, preload, status=0, times=99)
    assert image.run("cat", "big", text=False).stdout == noise(2 * MIB)


@pytest.mark.parametrize("victim", ["next", "sub", "sub/file"])
def test_a_deleted_file_is_named_and_the_rest_stored(lab, preload, busy, victim):
    image = packed(lab, folder_of(lab, {"next": b"old", "sub/file": b"old"}))
    said = pack_during(f"rm -r {victim}", image, busy, preload, status=0)
    assert f"/{victim}: it was deleted" in said and said.count("\n") == 1
    assert_same_bytes(image, packed(lab, busy))


@pytest.mark.parametrize("command, status, saying", [
    ("rm -r sub", 1, "keeps its earlier copy"),
    ("rm -r sub && touch sub", 2, "more would be deleted"),
])
def test_the_limit_holds_while_the_source_changes(lab, preload, busy, command, status, saying):
    image = packed(lab, folder_of(lab, {"sub/file": b"old"}))
    assert saying in pack_during(command, image, busy, preload, "--max-delete", "1", status=status)
    assert image.run("cat", "sub/file").stdout == "old"


SMALL = {"size": "2M", "geometry": TINY}


@pytest.mark.parametrize("limit", [("--max-delete", "0"), ()], ids=["limited", "unlimited"])
def test_a_source_that_outgrows_the_image_costs_no_other_file(lab, preload, limit):
    folder = folder_of(lab, {"big": b"1", "log": b"2", "z": b"3"})
    image = packed(lab, folder, **SMALL)
    grow = "head -c 2M /dev/urandom >> log"
    assert "does not fit" in pack_during(grow, image, folder, preload, *limit, status=2)
    assert image.run("cat", "z").stdout == "3"


@pytest.mark.parametrize("unless, status", [
    ("false", 2), ("[ $(stat -c %Y {}) = 1 ]", 1),
], ids=["before", "after"])
def test_the_limit_holds_when_room_must_be_made(lab, preload, unless, status):
    """Old and new do not fit together, and "z" vanishes before or after pack has found that out."""
    same = {"big": b"1", "z": b"kept"}
    image = packed(lab, folder_of(lab, {**same, "y": noise(6 * MIB, 1)}))
    folder = folder_of(lab, {**same, "x": noise(3 * MIB, 2), "y": b"cut"})
    os.utime(image, (1, 1))
    pack_during(f"{unless.format(image)} || rm -f z", image, folder, preload, "--max-delete", "0",
                status=status, times=99)
    assert image.run("cat", "z").stdout == "kept"


def test_making_room_cuts_no_file_through_another_name(lab, preload):
    old = folder_of(lab, {"big": b"1", "y": noise(6 * MIB, 1), "z": b"kept"})
    os.link(old / "z", old / "zz")
    image = packed(lab, old)
    new = {"big": b"1", "x": noise(3 * MIB, 2), "y": b"", "z": b"kept", "zz": b""}
    folder = folder_of(lab, new)
    os.utime(image, (1, 1))
    pack_during(f"[ $(stat -c %Y {image}) = 1 ] || rm -f z", image, folder, preload,
                "--max-delete", "0", status=1, times=99)
    assert image.run("cat", "z").stdout == "kept"


def test_room_is_made_within_the_limit(lab):
    image = packed(lab, folder_of(lab, {"gone": b"", "y/gone": noise(250 * KIB, 1)}), **SMALL)
    folder = folder_of(lab, {"x/new": noise(250 * KIB, 2), "y/new": b"", "z/new": b""})
    image.run("pack", folder, "--max-delete", "2")
    assert_same_bytes(image, packed(lab, folder, **SMALL))


def test_only_a_pack_with_no_limit_empties_the_image(lab):
    """The old attributes are in the way, and making room leaves those."""
    old = folder_of(lab, {f"z{number}": b"" for number in range(40)})
    folder = folder_of(lab, {"a": noise(250 * KIB), **dict.fromkeys(os.listdir(old), b"")})
    for number, path in enumerate(old.iterdir()):
        os.setxattr(path, "user.x", noise(3000, number))
    image = packed(lab, old, **SMALL)
    assert "emptied first" in image.run("pack", folder, "--max-delete", "0", status=2).stderr
    assert at_a_terminal(image, folder).finish() == 0
    assert_same_bytes(image, packed(lab, folder, **SMALL))


@pytest.mark.parametrize("kind", ["data", "index"])
def test_damaged_data_is_stored_again(lab, kind):
    folder = folder_of(lab, {"m": noise(8 * PAGE), "twin": noise(8 * PAGE)})
    sound = packed(lab, folder, **SMALL)
    image = sound.copy()
    objects = document(image, "inspect", "/m")["entry"]["objects"]
    flip(image, pages_of(next(each for each in objects if each["kind"] == kind))[0])
    assert "overwrite m" in image.run("pack", folder, "--dry-run").stdout
    assert "/m: its copy in the image was damaged" in image.run("pack", folder).stderr
    assert_same_bytes(image, sound)


def test_data_on_a_bad_sector_is_stored_again(lab):
    folder = folder_of(lab, {"m": noise(8 * PAGE)})
    sound = packed(lab, folder, **SMALL)
    objects = document(sound, "inspect", "/m")["entry"]["objects"]
    with Layer(sound.copy()) as layer:
        layer.spoil(pages_of(next(each for each in objects if each["kind"] == "data"))[0])
        assert "/m: its copy in the image was damaged" in layer.image.run("pack", folder).stderr
        assert_same_bytes(layer.image, sound)


def test_a_table_that_cannot_be_derived_needs_repair_first(lab):
    """The damaged index hides objects, without which a lost table cannot be derived."""
    folder = folder_of(lab, {"m": noise(8 * PAGE, 1), "n": noise(8 * PAGE, 2)})
    image = packed(lab, folder, **SMALL)
    (folder / "n").unlink()
    sound = packed(lab, folder, **SMALL)
    objects = document(image, "inspect", "/n")["entry"]["objects"]
    index = next(each for each in objects if each["kind"] == "index")
    regions = document(image, "inspect")["regions"]
    tables = next(each for each in regions if each["name"] == "tables")
    for page in pages_of(index) + pages_of({"runs": [tables]}):
        flip(image, page)
    assert "run 'rbstfs repair'" in image.run("pack", folder, status=2).stderr
    assert image.run("cat", "m", text=False).stdout == noise(8 * PAGE, 1)
    image.run("repair", "--drop-unreadable")
    image.run("pack", folder)
    assert_same_bytes(image, sound)


def test_a_damaged_directory_needs_repair_first(lab, old):
    image, folder = old.copy(), folder_of(lab, OLD)
    flip(image, pages_of(document(image, "inspect", "/gone")["entry"]["tree"]["blocks"][0])[0])
    said = image.run("pack", folder, status=1).stderr
    assert "'rbstfs repair --drop-unreadable', and then pack again" in said
    image.run("repair", "--drop-unreadable", status=None)
    image.run("pack", folder)
    assert_same_bytes(image, old)


def test_a_file_that_changes_between_its_names(lab, preload, busy):
    os.link(busy / "z", busy / "a")
    image = lab.image()
    assert "/z: it changed" in pack_during("echo later > z", image, busy, preload, status=1)
    assert image.run("cat", "z").stdout == "later\n"


@pytest.mark.parametrize("other_name", ["c", "../outside"])
def test_a_linked_file_is_not_rewritten_through_a_name_that_has_left_it(lab, preload, other_name):
    old = folder_of(lab, {"a": b"old", "big": b"1"})
    os.link(old / "a", old / "z")
    image = packed(lab, old, **SMALL)
    folder = folder_of(lab, {"a": b"new", "big": b"1", "z": b"old"})
    os.link(folder / "a", folder / other_name)
    pack_during("rm z", image, folder, preload, "--max-delete", "0", status=1)
    assert [image.run("cat", name).stdout for name in "az"] == ["new", "old"]


def test_a_file_that_keeps_its_names_needs_no_room_for_a_second_copy(lab):
    folder = folder_of(lab, {"a": noise(250 * KIB, 1), "sub/other": b""})
    for name in "b", "sub/c":
        os.link(folder / "a", folder / name)
    image = packed(lab, folder, **SMALL)
    (folder / "a").write_bytes(noise(250 * KIB, 2))
    image.run("pack", folder, "--max-delete", "0")
    assert_same_bytes(image, packed(lab, folder, **SMALL))


def test_a_source_that_cannot_be_read_is_not_blamed_on_the_image(lab, preload):
    folder = folder_of(lab, {"file": b"data"})
    image = packed(lab, folder, **SMALL)
    for number, shown in (errno.EIO,) * 2, (errno.EUCLEAN,) * 2, (errno.EBADMSG, errno.EIO):
        env = {**preload, "INTERFERE_FILE": str(folder / "file"),
               "INTERFERE_READ_ERRNO": str(number)}
        cause = f"/file: {os.strerror(shown)}"
        said = image.run("pack", folder, env=env, status=2).stderr
        assert said.endswith(f"{cause}; the image is half packed, so run pack again\n")
        rehearsal = image.run("pack", folder, "--dry-run", env=env, status=2)
        assert cause in rehearsal.stderr and not rehearsal.stdout


@pytest.mark.parametrize("number", [errno.EIO, errno.ENOSPC])
def test_a_failed_flush_gives_its_own_cause(lab, preload, busy, number):
    env = {**preload, "INTERFERE_ERRNO": str(number)}
    said = lab.image().run("pack", busy, env=env, status=2).stderr
    assert os.strerror(number) in said and "does not fit" not in said and "Read-only" not in said


@pytest.mark.parametrize("option, victim", [((), "out/keep"), (("--archive",), "out")],
                         ids=["folder", "archive"])
def test_unpack_heeds_an_error_at_close(lab, preload, old, option, victim):
    env = {**preload, "INTERFERE_FILE": str(lab.path / victim),
           "INTERFERE_CLOSE_ERRNO": str(errno.EDQUOT)}
    assert "quota" in old.run("unpack", *option, lab.path / "out", env=env, status=2).stderr
    assert not (lab.path / victim).exists()


def test_output_to_a_file_heeds_an_error_at_close(lab, preload, old):
    env = {**preload, "INTERFERE_FILE": str(lab.path / "out"),
           "INTERFERE_CLOSE_ERRNO": str(errno.EDQUOT)}
    with open(lab.path / "out", "w") as out:
        assert "quota" in old.run("cat", "keep", env=env, stdout=out, status=2).stderr


@pytest.mark.parametrize("wait, times", [
    ("false", "1"), ("! cmp -s -n 8 $INTERFERE_FILE {}", "99"),
], ids=["before the copy", "once it has its header"])
def test_resize_spares_the_work_of_a_writer_that_no_lock_shows(lab, preload, busy, wait, times):
    image = lab.image()
    with Layer(image) as layer:
        command = f"{RBSTFS} pack {layer.image} {busy} --passfile {lab.passfile}"
        env = {**preload, "INTERFERE_FILE": f"{image}.rbstfs-tmp", "INTERFERE_TIMES": times,
               "INTERFERE_COMMAND": f"{wait.format(image)} || {command}"}
        assert "another writer" in image.run("resize", "--size", "17M", env=env, status=2).stderr
    assert_same_bytes(image, packed(lab, busy))


def fill(root):
    for size in MIB // 8, 5000, 0:
        with pytest.raises(OSError, match="No space"):
            for number in itertools.count():
                (root / f"{size}-{number:0200}").write_bytes(noise(size, size + number))


@pytest.mark.parametrize("settings", [{}, {"size": "2M", "geometry": TINY}], ids=["usual", "tiny"])
def test_what_a_mount_took_fits_in_its_twin(lab, settings):
    full = lab.build(fill, **settings)
    folder = unpacked(full)
    for twin in lab.image(**settings), packed(lab, folder_of(lab, OLD), **settings):
        twin.run("pack", folder)
        assert_same_bytes(twin, full)


def acl_of(entries):
    users = [(2, 4, 1000 + number) for number in range(entries - 4)]
    listed = [(1, 6, -1), *users, (4, 4, -1), (16, 4, -1), (32, 4, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in listed)


@pytest.mark.parametrize("kind", ["access", "default"])
def test_an_acl_is_refused_or_usable(lab, old, kind):
    image, name = old.copy(), f"system.posix_acl_{kind}"
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        sh("mkdir shared", folder)
        os.setxattr(f"{folder}/shared", name, acl_of(512))
        refused(image, "pack", folder, saying="shared: its ACL has more than the 511 entries")
        os.setxattr(f"{folder}/shared", name, acl_of(511))
        image.run("pack", folder)
        with image.mounted() as root:
            assert_same_tree(root, folder)
