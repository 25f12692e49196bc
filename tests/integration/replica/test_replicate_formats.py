"""replicate in each format: the use of the table tree, and a far side of release 1.1.0."""

import os

import pytest

from commands import forge_header, header_of, patch, refused
from folders import flip, folder_of
from harness import GIB, MIB, PAGE, assert_same_bytes, differing_pages
from replicas import go_between, leftovers, old_and_new, replicate

# Groups of two pages give 1,700 tables, under a tree of seven pages and their top.
DEEP = {"size": "20M", "geometry": "alpha=2,rho=2,chunk=4096,group=2,slots=2,inline=8,journal=64"}
GROUPS, TREE_PAGES, FANOUT = 1676, 8, 255
TABLES = 16 + 2 * GROUPS
TREE = TABLES + GROUPS


@pytest.fixture
def deep(lab):
    """An empty image, and the same with one small file."""
    old, new = lab.image(**DEEP), lab.image(**DEEP)
    new.run("pack", folder_of(lab, {"file": b"text"}))
    return old, new


def put_back(page, old, new):
    patch(new, page * PAGE, old.path.read_bytes()[page * PAGE:][:PAGE])


def test_only_the_tables_below_a_changed_page_are_read(deep):
    copy, new = deep
    changed = differing_pages(copy, new)
    *leaves, top = (page for page in changed if TREE <= page < TREE + TREE_PAGES)
    assert 1 <= len(leaves) <= 3 and top == TREE + TREE_PAGES - 1
    result = replicate(new, copy)
    assert_same_bytes(copy, new)
    assert result["pages_copied"] == len(changed)
    # The key decides which leaves change, and the last has fewer tables than the others.
    tables = sum(min(FANOUT, GROUPS - FANOUT * (leaf - TREE)) for leaf in leaves)
    idle = replicate(new, copy)
    for read in "source_bytes_read", "target_bytes_read":
        assert idle[read] < (64 + TREE_PAGES + 60) * PAGE
        # A changed page is compared, with the other page of its group, and then copied.
        assert result[read] - idle[read] <= (tables + 3 * len(changed)) * PAGE


@pytest.mark.parametrize("lost", ["top", "every leaf"])
def test_lost_writes_that_leave_no_way_down_hide_nothing(deep, lost):
    copy, new = deep
    for page in [TREE + TREE_PAGES - 1] if lost == "top" else range(TREE, TREE + TREE_PAGES - 1):
        put_back(page, copy, new)
    replicate(new, copy)
    assert_same_bytes(copy, new)


def test_changes_that_an_old_leaf_hid_are_copied_once_it_is_mended(lab):
    copy, new = lab.image(**DEEP), lab.image(**DEEP)
    new.run("pack", folder_of(lab, {str(i): b"%d" % i * 99 for i in range(20)}))
    put_back(next(page for page in differing_pages(copy, new) if page >= TREE), copy, new)
    replicate(new, copy)
    new.run("repair")
    replicate(new, copy)
    assert_same_bytes(copy, new)


def test_with_a_secret_every_lost_write_above_the_groups_is_noticed(deep):
    copy, new = deep
    before = copy.copy()
    for page in differing_pages(copy, new):
        if TABLES <= page < TREE + TREE_PAGES:
            stale = new.copy()
            put_back(page, copy, stale)
            refused("replicate", stale, copy, *new.secret, saying="is damaged", status=1)
            # Nor does it replace the right page.
            refused("replicate", stale, new, "--full", *new.secret, saying="is damaged", status=1)
            os.unlink(stale)
    assert_same_bytes(copy, before)
    assert replicate(new, copy, *new.secret)["pages_checked"] == len(differing_pages(before, new))


def test_a_small_change_to_40_gib_reads_under_64_mib(lab):
    """No key is used, so zeros can stand for all pages but the headers and those that differ."""
    pages, groups, leaves = 40 * GIB // PAGE, 40610, 160
    tables = 16 + 256 * groups
    tree = tables + 2 * groups
    copy, new = lab.name("copy"), lab.name("new")
    for path in copy, new:
        path.write_bytes(header_of(lab.empty()))
        os.truncate(path, pages * PAGE)
        forge_header(path, 16, pages)
        forge_header(path, 24, 8192)
    changed = {1, pages - 2, tree + leaves}
    for group in range(1000, groups, 3500):  # twice as many as a file's replacement touches
        changed |= {16 + 256 * group + 7, tables + group, tree + group // 255}
    for page in changed:
        flip(new, page)
    result = replicate(new, copy)
    assert result["pages_copied"] == len(changed)
    assert result["source_bytes_read"] < 64 * MIB > result["target_bytes_read"]


def in_format_1(lab):
    images = old_and_new(lab)
    for image in images:
        image.run("resize", "--size", "3M", "--format", "1")
    return images


def test_the_other_format_is_the_same_volume(lab):
    (copy, first), (_, second) = in_format_1(lab), old_and_new(lab)
    for source, compared in (first, "tables"), (second, "nothing"), (first, "nothing"):
        assert replicate(source, copy, *source.secret)["compared"] == compared
        assert_same_bytes(copy, source)


# What release 1.1.0 does: it shows no extension, and gives up at a request or a format that is new.
AS_1_1_0 = """
def told(kind, body): return b"" if (kind, body) == (b"P", b"\\xff") else frame(kind, body)
def asked(kind, body):
    if kind not in b"dsrbwe" or kind == b"b" and body[10] != 1:
        return frame(b"?", b"")
    return frame(kind, body)
"""


def test_a_far_side_of_1_1_0(lab):
    (old, new), options = in_format_1(lab), go_between(AS_1_1_0)
    copy = old.copy()
    refused("replicate", "-n", new, f"far:{copy}", *options, saying="1.1.0, which has no dry run")
    replicate(new, f"far:{copy}", *options)
    assert_same_bytes(copy, new)
    assert replicate(f"far:{old}", copy, *old.secret, *options)["pages_checked"]
    assert_same_bytes(copy, old)

    refused("replicate", old_and_new(lab)[1], f"far:{copy}", *options,
            saying="1.1.0, which cannot take an image of format 2")
    assert_same_bytes(copy, old)
    assert not leftovers(lab)
