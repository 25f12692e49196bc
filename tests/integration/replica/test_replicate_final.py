"""replicate copies a final image and mends a copy of it, but makes nothing else of one."""

import os

import pytest

from commands import refused
from finals import made_final, pinned, plain_volume
from folders import flip
from harness import MIB, PAGE, Image, assert_same_bytes, rbstfs
from replicas import go_between, leftovers, replicate

# In the golden image, whose rows have three pages.
DATA, HASHES, PARITY = 100, 239 * 3, 245 * 3


def test_it_is_copied_with_its_parity(lab):
    image, copy, from_mount = pinned(lab), lab.name("copy"), lab.name("copy")
    replicate(image, f"far:{copy}", *go_between())
    assert_same_bytes(copy, image)
    assert replicate(image, copy)["pages_copied"] == 0
    with image.mounted() as root:
        replicate(root, from_mount)
    assert_same_bytes(from_mount, image)


@pytest.mark.parametrize("secret", [False, True])
def test_a_decayed_copy_is_mended(lab, secret):
    image, copy = pinned(lab), pinned(lab)
    options = image.secret if secret else ()
    for page in 1, DATA, HASHES, PARITY:
        flip(copy, page)
    assert replicate(image, copy, *options)["pages_checked"] == 3
    assert replicate(image, copy, "--full", *options)["pages_checked"] == 1
    assert_same_bytes(copy, image)

    os.truncate(copy, 2 * MIB)
    assert replicate(image, copy, *options)["pages_checked"] == 3 * MIB // PAGE - 2
    assert_same_bytes(copy, image)


@pytest.mark.parametrize("page", [1, DATA, HASHES, PARITY])
def test_decay_in_the_source_shows_with_no_key(lab, page):
    image, copy = pinned(lab), pinned(lab)
    flip(image, page)
    refused("replicate", f"far:{image}", copy, "--full", *go_between(),
            saying=f"page {page} is damaged", status=1)
    assert_same_bytes(copy, pinned(lab))
    rbstfs("repair", "--no-key", image)
    assert replicate(image, copy, "--full")["pages_copied"] == 0


@pytest.mark.parametrize("other", ["its clone", "other contents"])
def test_only_force_makes_something_else_of_it(lab, other):
    final = made_final(plain_volume(lab))
    if other == "its clone":
        source = Image(lab, lab.name("clone"))
        final.run("clone", source)
    else:
        source = made_final(plain_volume(lab, lambda folder: (folder / "other").write_text("z")))
    before = final.copy()
    refused("replicate", source, final, saying="a final image, and the source is not that image")
    assert_same_bytes(final, before)
    replicate(source, final, "--force")
    assert_same_bytes(final, source)
    assert not leftovers(lab)
