"""Diff: identical, different contents, or equal contents in different bytes."""

import pytest

from examining import document, flip, pages_of
from harness import TINY, differing_pages

BASE = """
    mkdir dir gone && echo x > gone/x
    seq 60000 > dir/data && truncate -s 1G dir/data && echo end >> dir/data
    touch mode xattr time type one three && ln one two && ln three four && ln -s there symlink
    setfattr -n user.a -v $(printf %0300d 1) xattr
"""
CHANGES = """
    rm -r gone type two four && mkdir type && touch new && ln one four && ln three two
    printf X | dd of=dir/data bs=1 seek=500000000 conv=notrunc status=none
    chmod 600 mode && touch -d @5 time && ln -sfn where symlink
    setfattr -n user.a -v $(printf %0300d 2) xattr
"""
EXPECTED = {
    "/dir/data": ["data"], "/gone": ["only-in-first"], "/mode": ["permissions"],
    "/new": ["only-in-second"], "/symlink": ["data"], "/time": ["mtime"], "/type": ["type"],
    "/xattr": ["xattrs"], "/one": ["links"], "/three": ["links"], "/two": ["links"],
}


@pytest.fixture(scope="module")
def base(module_lab):
    return module_lab.build(BASE, times="explicit")


def test_a_copy_is_identical(base):
    assert base.run("diff", base.copy()).stdout.startswith("identical")
    assert document(base, "diff", base)["result"] == "identical"


@pytest.mark.parametrize("geometry", [None, TINY], ids=["same key", "another key and geometry"])
def test_each_difference_is_named(base, geometry):
    other = base.lab.build(BASE, CHANGES, times="explicit", geometry=geometry)
    report = document(base, "diff", other, status=1)
    assert report["result"] == "different"
    assert {entry["path"]: entry["differences"] for entry in report["paths"]} == EXPECTED
    if geometry:
        assert report["pages"] is None
    else:
        assert pages_of(report["pages"]) == differing_pages(base, other)
    text = base.run("diff", other, status=1).stdout
    assert f"/gone: only in {base}\n" in text and "/mode: differs in permissions\n" in text


def test_equal_contents_under_another_key_and_geometry(base):
    other = base.lab.build(BASE, times="explicit", geometry=TINY)
    report = document(base, "diff", other, status=1)
    assert (report["result"], report["reasons"]) == ("same-contents", ["key", "geometry"])

    flip(other, pages_of(document(other, "inspect", "dir/data")["entry"]["objects"][-1])[0])
    paths = document(base, "diff", other, status=1)["paths"]
    assert paths == [{"path": "/dir/data", "differences": ["unreadable"]}]


def test_damage_under_an_equal_label_is_not_equal_contents(base):
    other = base.copy()
    flip(other, pages_of(document(other, "inspect", "dir/data")["entry"]["objects"][-1])[0])
    report = document(base, "diff", other, status=1)
    assert report["result"] == "different" and report["reasons"] == ["second-not-canonical"]
    assert report["paths"] == [{"path": "/dir/data", "differences": ["unreadable"]}]


def test_equal_contents_under_another_passphrase(base):
    other, passfile = base.copy(), base.lab.name("passphrase")
    passfile.write_text("another\n")
    other.run("passwd", "--new-passfile", passfile)
    base.run("diff", other, status=3)
    other.secret = ("--passfile", passfile, *base.secret)
    assert document(other, "diff", base, status=1)["reasons"] == ["passphrase"]


def test_it_says_which_is_not_canonical(base):
    other = base.copy()
    flip(other, 7)
    report = document(base, "diff", other, status=1)
    assert report["reasons"] == ["second-not-canonical"] and pages_of(report["pages"]) == [7]
    assert [image["verdict"] for image in report["images"]] == ["canonical", "not-canonical"]
    assert f"{other}: not canonical" in base.run("diff", other, status=1).stdout
