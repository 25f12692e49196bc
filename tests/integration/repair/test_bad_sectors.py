"""A bad sector costs what a flipped bit costs, in every verb and call."""

import os

import pytest

from examining import document, flip, noise, pages_of
from folders import folder_of, packed
from harness import PAGE, TINY, differing_pages
from layer import Layer
from trees import digest

FILES = {f"wide/{i:02}": bytes([65 + i]) * 20 for i in range(40)} | {"z": noise(1, 9000)}


@pytest.fixture(scope="module")
def folder(module_lab):
    folder = folder_of(module_lab, FILES)
    os.link(folder / "z", folder / "linked")
    return folder


@pytest.fixture(scope="module")
def sound(module_lab, folder):
    return packed(module_lab, folder, size="3M", geometry=TINY)


def directory_block(image):
    """The first leaf, so that most names come after it."""
    blocks = document(image, "inspect", "wide")["entry"]["tree"]["blocks"]
    leaves = [block for block in blocks if block["weight"] == len(block["names"])]
    return pages_of(min(leaves, key=lambda block: min(block["names"])))[0]


def link_block(image):
    """The first page whose loss hides a hard link and nothing else."""
    plain = packed(image.lab, folder_of(image.lab, FILES), size="3M", geometry=TINY)
    for page in differing_pages(image, plain):
        flipped = image.copy()
        flip(flipped, page)
        problems = document(flipped, "verify", status=1)["problems"]
        if {"links-unreadable", "record-unreadable"} <= {problem["kind"] for problem in problems}:
            return page
    pytest.fail("no page holds the record of the hard link")


def attempt(call):
    try:
        return call()
    except OSError as error:
        return error.errno


def files_below(root):
    """What a program gets from each listing and each file."""
    seen = {name: attempt((root / name).read_bytes) for name in [*FILES, "linked"]}
    for name in ".", "wide":
        listed = []
        error = attempt(lambda: listed.extend(entry.name for entry in os.scandir(root / name)))
        seen[name] = sorted(listed), error
    return seen


def outcomes(image, sound, folder):
    """What each verb says and makes, with the paths that are this image's own taken out."""
    place, said = image.lab.directory("outcomes"), {}
    for command in (["unpack", place / "tree"], ["unpack", "--archive", "-"], ["ls", "wide"],
                    ["ls", "-l"], ["cat", "z"], ["clone", place / "clone"],
                    ["manifest"], ["pack", folder, "--dry-run"]):
        done = image.run(*command, status=None)
        text = done.stdout + done.stderr
        text = text.replace(str(image), "IMAGE").replace(str(place), "PLACE")
        said[" ".join(map(str, command)).replace(str(place), "PLACE")] = done.returncode, text
    said["unpacked"] = files_below(place / "tree")
    # The verbs that verify also name the cause, and have a status of their own for it.
    said["problems"] = [problem for problem in document(image, "verify", status=None)["problems"]
                        if problem["kind"] != "page-unreadable"]
    said["diff"] = document(image, "diff", sound, status=None)["paths"]
    with image.mounted("ro") as root:
        said["mounted"] = files_below(root)
    told = image.run("repair", "--drop-unreadable").stdout.splitlines()
    said["told"] = [line for line in told if "the device cannot read" not in line]
    said["repaired"] = digest(image)
    return said


@pytest.mark.parametrize("choose", [directory_block, link_block])
def test_every_verb_does_as_for_a_flipped_bit(sound, folder, choose):
    page, flipped = choose(sound), sound.copy()
    flip(flipped, page)
    expected = outcomes(flipped, sound, folder)
    for view in expected["unpacked"], expected["mounted"]:
        assert view["wide/39"] == FILES["wide/39"] and "wide" in view["."][0]
    with Layer(sound.copy()) as layer:
        layer.spoil(page)
        found = outcomes(layer.image, sound, folder)
    assert {key: (found[key], expected[key]) for key in found if found[key] != expected[key]} == {}


def test_a_page_that_neither_image_can_read_is_not_called_identical(sound):
    with Layer(sound.copy()) as one, Layer(sound.copy()) as other:
        one.spoil(5)
        other.spoil(5)
        assert document(one.image, "diff", other.image, status=2)["pages"]["count"] == 1


@pytest.mark.parametrize("page", [0, 1, -2, -1])
def test_repair_rewrites_a_header_or_superblock_on_a_bad_sector(sound, page):
    with Layer(sound.copy()) as layer:
        layer.spoil(page % (sound.path.stat().st_size // PAGE))
        layer.image.run("repair")
        assert digest(layer.image) == digest(sound)
