"""A table that a disk has lost or put back costs no file, in either format, in a real mount."""

import errno
import os

import pytest

from examining import document, flip, noise, pages_of, read_page, write_page
from harness import CHEAP_KDF, Image, assert_same_bytes, differing_pages, fsync, rbstfs

THESIS = noise(1, 1_000_000)


@pytest.fixture(params=[1, 2])
def image(request, lab):
    image = Image(lab, lab.name("image"))
    image.run("init", "--size", "32M", "--format", request.param, *CHEAP_KDF)
    with image.mounted() as root:
        (root / "thesis").write_bytes(THESIS)
        (root / "folder").mkdir()
        (root / "folder/note").write_bytes(noise(2))
    return image


def tables(image):
    """The first page of each table."""
    header = document(image, "inspect")["header"]
    start = 16 + header["groups"] * header["group_pages"]
    return range(start, start + header["groups"])


def test_deleting_a_copy_under_old_tables_spares_the_original(image):
    before = image.copy()
    with image.mounted() as root:
        (root / "copy").write_bytes(THESIS)
    changed = [page for page in differing_pages(before, image) if page in tables(before)]
    assert changed
    for page in changed[::2]:
        write_page(image, page, read_page(before, page))
    with image.mounted() as root:
        (root / "copy").unlink()
    assert_same_bytes(image, before)


def test_a_second_fault_stops_writing_and_names_repair(image):
    block = pages_of(document(image, "inspect", "folder")["entry"]["tree"]["blocks"][0])[0]
    for page in [block, *tables(image)]:
        flip(image, page)
    mount = image.mount()
    with pytest.raises(OSError) as failure:
        (mount.path / "new").write_bytes(noise(3, 8_000_000))  # some for every group
        fsync(mount.path / "new")
    assert failure.value.errno in (errno.EROFS, errno.EIO)
    with pytest.raises(OSError, match=os.strerror(errno.EROFS)):
        (mount.path / "thesis").unlink()
    assert (mount.path / "thesis").read_bytes() == THESIS
    assert "rbstfs repair" in mount.stderr
    assert "rbstfs repair" in rbstfs("unmount", mount.path, status=2).stderr
    mount.wait(status=2)

    image.run("repair", "--drop-unreadable")
    image.verify()
    assert image.run("cat", "thesis", text=False).stdout == THESIS
