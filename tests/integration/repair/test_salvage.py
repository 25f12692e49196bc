"""repair gives up as little as it can: --from, --zero-unreadable and /lost+found."""

import contextlib
import os

import pytest

from examining import document, flip, noise, pages_of, read_page, write_page
from folders import folder_of, packed, refused, unpacked
from harness import CHUNK, PAGE, TINY, assert_same_bytes, differing_pages, fsync
from trees import digest

SETTINGS = {"size": "3M", "geometry": TINY}
FILES = {"a": noise(1, 9 * PAGE + 5), "d/b": noise(2, 5 * PAGE), "d/e/c": noise(3, 100)}
FILES.update((f"wide/{i:02}", noise(10 + i, 50)) for i in range(20))


def built(lab, files=FILES, **settings):
    return packed(lab, folder_of(lab, files), **{**SETTINGS, **settings})


@pytest.fixture(scope="module")
def sound(module_lab):
    return built(module_lab)


@pytest.fixture(scope="module")
def older(module_lab):
    return built(module_lab, {**FILES, "a": noise(4), "deleted": noise(5)})


def pages_in(image, path, kind="data"):
    """The first page of each of a file's chunks or indexes, in the order of their offsets."""
    objects = document(image, "inspect", path)["entry"]["objects"]
    return [pages_of(item)[0] for item in objects if item["kind"] == kind]


def top_block(image, path, status=0):
    tree = document(image, "inspect", path, status=status)["entry"]["tree"]
    return pages_of(tree["blocks"][0])[0]


def region(image, name):
    regions = document(image, "inspect")["regions"]
    return pages_of({"runs": [each for each in regions if each["name"] == name]})


def damaged(image, *pages):
    image = image.copy()
    for page in pages:
        flip(image, page)
    return image


def test_an_older_copy_of_another_size_format_and_passphrase_gives_what_is_lost(lab, sound, older):
    copy, other = older.copy(), lab.name("passphrase")
    other.write_text("another one")
    copy.run("resize", "--size", "4M", "--format", "1")
    copy.run("passwd", "--new-passfile", other)
    before = digest(copy)
    image = damaged(sound, top_block(sound, "d"), top_block(sound, "d/e"), top_block(sound, "wide"),
                    pages_in(sound, "d/b", "index")[0], pages_in(sound, "d/b")[2])
    assert "restored 5 pages" in image.run("repair", "--from", copy).stdout
    assert_same_bytes(image, sound)
    assert digest(copy) == before


def test_copies_that_are_damaged_elsewhere_add_up(sound):
    one, two, three = pages_in(sound, "a")[:3]
    image = damaged(sound, one, two, three)
    first, second = damaged(sound, two, three), damaged(sound, one, three)
    said = image.run("repair", "--from", first, "--from", second, status=1).stdout
    assert "restored 2 pages" in said and "would drop /a\n" in said
    assert differing_pages(image, sound) == [three]


def test_a_copy_mends_the_loss_of_every_object_and_table(sound):
    image = sound.copy()
    for page in region(sound, "groups") + region(sound, "tables"):
        write_page(image, page)
    image.run("repair", "--from", sound)
    assert_same_bytes(image, sound)


def test_old_tables_bring_nothing_back_from_an_old_copy(lab, sound, older):
    image = damaged(sound, top_block(sound, "/"))
    for page in region(sound, "tables"):
        write_page(image, page, read_page(older, page))
    image.run("repair", "--from", older, "--drop-unreadable")
    kept = {path.read_bytes() for path in unpacked(image).rglob("*") if path.is_file()}
    assert not any(data[:100] in noise(4) + noise(5) for data in kept)


@pytest.mark.parametrize("root_is_lost", [False, True])
def test_old_superblocks_do_not_bring_an_old_copy_back(sound, older, root_is_lost):
    image = sound.copy()
    if root_is_lost:
        tries = (damaged(sound, page) for page in differing_pages(sound, older))
        image = next(each for each in tries if "root object" in each.run("verify", status=1).stdout)
    for page in region(sound, "superblock"):
        write_page(image, page, read_page(older, page))
    before = image.copy()
    image.run("repair", "--from", older, status=int(root_is_lost))
    assert_same_bytes(image, before if root_is_lost else sound)


def test_what_cannot_serve_as_a_copy_is_refused(lab, sound):
    image = damaged(sound, *region(sound, "tables"))
    refused(image, "repair", "--from", lab.image(size="2M", geometry=TINY), saying="another key")
    refused(image, "repair", "--from", image, saying="another image")
    refused(image, "repair", "--from", lab.path / "absent", saying="absent: No such file")


def zeroed(data, start, end):
    return data[:start] + bytes(len(data[start:end])) + data[end:]


def test_only_the_lost_chunks_are_zeroed(lab, sound):
    chunks = pages_in(sound, "a")
    image = damaged(sound, chunks[1], chunks[2], chunks[9])
    said = image.run("repair", "--zero-unreadable").stdout.splitlines()
    assert [line for line in said if line.startswith(("zeroing", "dropping"))] == [
        "zeroing bytes 4096-12287 of /a", "zeroing bytes 36864-36868 of /a"]
    left = zeroed(zeroed(FILES["a"], PAGE, 3 * PAGE), 9 * PAGE, 10 * PAGE)
    assert_same_bytes(image, built(lab, {**FILES, "a": left}))


def test_a_lost_index_is_zeroed_under_every_name_and_a_symlink_dropped(lab):
    def contents(data, symlink):
        folder = folder_of(lab, {"f": data, "same": data})
        os.link(folder / "f", folder / "linked")
        if symlink:
            os.symlink("x" * 300, folder / "symlink")
        return packed(lab, folder, size="16M")

    sound = contents(noise(1), symlink=True)
    image = damaged(sound, pages_in(sound, "f", "index")[0], pages_in(sound, "symlink")[0])
    said = image.run("repair", "--zero-unreadable").stdout
    for name in "f", "linked", "same":
        assert f"zeroing bytes 0-{3 * CHUNK + 99} of /{name}\n" in said
    assert "dropping /symlink\n" in said
    assert_same_bytes(image, contents(bytes(len(noise(1))), symlink=False))


def test_data_whose_entry_is_lost_is_found_under_names_that_have_no_history(lab):
    files = {"d/large": noise(1), "d/small": noise(2, 200), "d/short": b"short" + bytes(999),
             "d/sparse": bytes(CHUNK) + noise(3, 300) + bytes(200 * CHUNK), "kept": noise(4)}

    def found(before):
        image = packed(lab, folder_of(lab, before), size="16M")
        image.run("pack", folder_of(lab, files), "--yes")
        flip(image, top_block(image, "d"))
        assert "would keep 4 nameless items in /lost+found" in image.run("repair", status=1).stdout
        image.run("repair", "--drop-unreadable")
        return image

    image = found({})
    assert_same_bytes(image, found({"d/deleted": noise(5), "d/large": noise(6)}))
    tree = unpacked(image)
    assert {path.read_bytes() for path in (tree / "lost+found").iterdir()} == {
        data.rstrip(b"\0") for name, data in files.items() if name != "kept"}
    assert {path.stat().st_mode for path in (tree / "lost+found").iterdir()} == {0o100600}
    assert_same_bytes(image, packed(lab, tree, size="16M"))


def test_found_data_that_is_damaged_too_is_kept_with_zeros(lab):
    sound = packed(lab, folder_of(lab, {"d/f": noise(1)}), size="16M")
    image = damaged(sound, top_block(sound, "d"), pages_in(sound, "d/f")[1])
    assert "zeroing bytes 32768-65535 of /lost+found/" in image.run(
        "repair", "--zero-unreadable").stdout
    found, = (unpacked(image) / "lost+found").iterdir()
    assert found.read_bytes() == zeroed(noise(1), CHUNK, 2 * CHUNK)


def test_an_old_block_that_turns_up_fetches_nothing_from_an_old_copy(lab):
    older = packed(lab, folder_of(lab, {"d/kept": noise(1), "d/deleted": noise(2)}), size="16M")
    sound = packed(lab, folder_of(lab, {"d/kept": noise(1)}), size="16M")
    image, block = damaged(sound, top_block(sound, "d")), top_block(older, "d")
    for page in block, region(sound, "tables")[(block - 16) // 256]:
        write_page(image, page, read_page(older, page))
    image.run("repair", "--from", older, "--zero-unreadable")
    kept = [path.read_bytes() for path in unpacked(image).rglob("*") if path.is_file()]
    assert noise(1) in kept
    assert not any(noise(2)[:100] in data for data in kept)


def test_found_data_is_mended_from_a_copy_that_lacks_its_directory(lab):
    older = packed(lab, folder_of(lab, {"d/e/f": noise(1)}), size="16M")
    sound = packed(lab, folder_of(lab, {"d/e/f": noise(1), "d/new": b""}), size="16M")
    image = damaged(sound, top_block(sound, "d"), top_block(sound, "d/e"),
                    pages_in(sound, "d/e/f")[1])
    image.run("repair", "--from", older, "--zero-unreadable")
    found, = (unpacked(image) / "lost+found").iterdir()
    assert (found / "f").read_bytes() == noise(1)


def test_after_a_crash_repair_warns_that_what_it_finds_may_have_been_deleted(lab):
    sound = packed(lab, folder_of(lab, {"d/f": noise(1), "deleted": noise(2)}), size="16M")
    crashed = sound.copy()
    mount = crashed.mount()
    with contextlib.suppress(OSError), open(mount.path / "deleted") as file:
        os.unlink(file.name)
        fsync(mount.path)
        mount.daemon.kill()
    mount.kill()
    for image in sound, crashed:
        block = top_block(image, "d", status=int(image is crashed))
        said = damaged(image, block).run("repair", "--drop-unreadable").stderr
        assert ("may hold data that had been deleted" in said) == (image is crashed)
