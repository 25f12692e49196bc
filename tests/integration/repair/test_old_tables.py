"""Writing to a volume whose tables are damaged, or are from an earlier time, loses nothing."""

import pytest

from examining import document, flip, noise, pages_of, read_page, write_page
from harness import assert_same_bytes


def files(first, end):
    def write(root):
        for number in range(first, end):
            (root / str(number)).write_bytes(noise(number, 50000))
    return write


def table_pages(image):
    regions = document(image, "inspect")["regions"]
    return pages_of({"runs": [region for region in regions if region["name"] == "tables"]})


@pytest.mark.parametrize("harm, how_many", [("old", 1), ("flipped", 1), ("old", None)])
def test_a_writer_mends_the_tables(lab, harm, how_many):
    older = lab.build(files(0, 10))
    image = lab.build(files(0, 40))
    for page in table_pages(image)[:how_many]:
        if harm == "old":
            write_page(image, page, read_page(older, page))
        else:
            flip(image, page)
    image.run("verify", status=1)
    with image.mounted() as root:
        files(40, 80)(root)
    assert_same_bytes(image, lab.build(files(0, 80)))


def test_an_old_count_does_not_erase_shared_data(lab):
    older = lab.build("seq 99999 > a")
    image = lab.build("seq 99999 > a && cp a b")
    for page in table_pages(image):
        write_page(image, page, read_page(older, page))
    with image.mounted() as root:
        (root / "a").unlink()
    assert_same_bytes(image, lab.build("seq 99999 > b"))
