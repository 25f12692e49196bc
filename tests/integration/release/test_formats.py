"""An image has format 1 or 2, and keeps it until it is asked to change."""

import pytest

from examining import document, noise
from folders import folder_of, refused
from harness import CHEAP_KDF, TINY, Image, assert_same_bytes


def made(lab, *options):
    image = Image(lab, lab.name("image"))
    image.run("init", "--size", "24M", "--geometry", TINY, *CHEAP_KDF, *options)
    return image


def format_of(image):
    return document(image, "inspect")["header"]["version"]


def root_of(image):
    return document(image, "verify")["root_digest"]


def test_the_default_is_format_2(lab):
    assert format_of(made(lab)) == 2


@pytest.mark.parametrize("version", [1, 2])
def test_no_verb_changes_the_format_unasked(lab, version):
    image = made(lab, "--format", version)
    image.run("pack", folder_of(lab, {"a": noise(1)}))
    with image.mounted() as root:
        (root / "b").write_bytes(noise(2))
    image.run("repair")
    image.run("resize", "--size", "20M", "--new-key")
    twin, clone = Image(lab, lab.name("twin")), Image(lab, lab.name("clone"))
    twin.run("init", "--like", image)
    image.run("clone", clone, "--disk", "ssd")
    assert [format_of(each) for each in (image, twin, clone)] == [version] * 3


def test_there_and_back_keeps_the_root_and_gives_the_first_bytes(lab):
    image = made(lab, "--format", "1")
    image.run("pack", folder_of(lab, {"a": noise(1), "d/b": noise(2)}))
    first, clone = image.copy(), Image(lab, lab.name("clone"))
    image.run("clone", clone, "--format", "2")
    image.run("resize", "--format", "2")
    assert format_of(image) == 2 and root_of(image) == root_of(first)
    assert_same_bytes(image, clone)
    image.run("resize", "--format", "1")
    assert_same_bytes(image, first)


def test_a_tree_of_two_levels_shows_no_history(lab):
    def at_once(root):
        (root / "kept").write_bytes(noise(1, 1_000_000))

    def by_detours(root):
        (root / "gone").write_bytes(noise(2, 2_000_000))
        (root / "draft").write_bytes(noise(1, 1_000_000))

    image = lab.assert_one_image(at_once, [by_detours, "rm gone; mv draft kept"],
                                 size="24M", geometry=TINY)
    assert document(image, "inspect")["header"]["groups"] > 255


def test_another_format_is_refused(lab):
    image = made(lab)
    refused(image, "resize", "--format", "3", saying="--format is '1' or '2'")
    twin = Image(lab, lab.name("twin"))
    assert "--like" in twin.run("init", "--like", image, "--format", "1", status=2).stderr
