"""--exclude and --owner give the image that never had what they leave out."""

import os
import struct

import pytest

from examining import document
from folders import folder_of, packed, refused, unpacked
from harness import MIB, Image, assert_same_bytes, needs_root, rbstfs, run, sh
from syscalls import noise
from trees import assert_same_tree

FILES = dict.fromkeys(["a.o", "build", "src/a.c", "src/a.o", "src/build/out", "x/src/a.c"], b"data")


def cloned(image, *arguments):
    clone = Image(image.lab, image.lab.name("clone"))
    image.run("clone", clone, *arguments)
    return clone


@pytest.fixture(scope="module")
def whole(module_lab):
    folder = folder_of(module_lab, FILES)
    os.link(folder / "a.o", folder / "x/alias")
    return folder, packed(module_lab, folder)


@pytest.mark.parametrize("patterns, gone", [
    (["*.o", "x"], "a.o src/a.o x"),
    (["build/"], "src/build"),
    (["src/*.c"], "src/a.c x/src/a.c"),
    (["/src/*.c", "./build"], "src/a.c build"),
    (["**/a.o", "src/**ut"], "a.o src/a.o src/build/out"),
])
def test_exclude(lab, whole, patterns, gone):
    folder, image = whole
    options = [f"--exclude={pattern}" for pattern in patterns]
    rest = lab.directory()
    sh(f"cp -a {folder}/. . && rm -r {gone}", rest)
    expected = packed(lab, rest)

    repacked = image.copy()
    assert not repacked.run("pack", folder, *options).stderr
    assert_same_bytes(repacked, expected)
    assert_same_bytes(cloned(image, *options), expected)
    image.run("unpack", lab.path / "out", *options)
    assert_same_tree(lab.path / "out", rest)


def test_two_stars_between_slashes_match_no_directory_too(lab):
    kept = ["a.key", "case/a.txt", "showcase/a.key", "p/q/r"]
    gone = ["case/a.key", "case/x/y/a.key", "x/case/a.key", "p/q/r.s", "p/x/q/x/r.s"]
    image = packed(lab, folder_of(lab, dict.fromkeys(kept + gone, b"")))
    out = lab.name("out")
    image.run("unpack", out, "--exclude=case/**/*.key", "--exclude=/p/**/q/**/**/r.s")
    assert {str(path.relative_to(out)) for path in out.rglob("*") if path.is_file()} == set(kept)


def test_a_wildcard_matches_a_character_or_a_stray_byte(lab):
    stray = os.fsdecode(b"\xe9")
    names = ["draft-\u00e9.txt", f"draft-{stray}.txt", f"{stray}/draft-\u00e9.txt", "draft-ab.txt"]
    folder = folder_of(lab, dict.fromkeys(names, b""))
    image, pattern = packed(lab, folder), "--exclude=draft-?.txt"
    image.run("unpack", lab.path / "out", pattern)
    assert {path.name for path in (lab.path / "out").rglob("*")} == {"draft-ab.txt", stray}
    clone = cloned(image, pattern)
    image.run("pack", folder, pattern)
    assert_same_bytes(image, clone)
    assert_same_bytes(image, packed(lab, lab.path / "out"))


@pytest.mark.parametrize("pattern, gone", [
    ("priv\u00e9", "prive\u0301/a"), ("prive\u0301", "priv\u00e9/a"), ("priv?/", "prive\u0301/a"),
    ("\ud55c*", "\udce9/\u1112\u1161\u11ab.txt"), ("/x/**/[\u00e9]", "x/y/e\u0301"),
    ("Photos [2020]", "Photos [2020]/a"), ("Photos [2020]/*.raw", "Photos [2020]/a.raw"),
    ("[e\u0301]*", "[\u00e9] notes"), ("a\\x2db.mount", "a\\x2db.mount"), ("end\\", "end\\"),
], ids=ascii)
def test_a_pattern_matches_as_text_and_in_either_normal_form(lab, pattern, gone):
    image = packed(lab, folder_of(lab, {gone: b"secret", "kept": b""}))
    out = lab.name("out")
    assert not image.run("unpack", out, "--exclude", pattern).stderr
    assert [path.name for path in out.rglob("*") if path.is_file()] == ["kept"]


def test_a_pattern_that_matches_nothing_is_pointed_out(lab, whole):
    folder, image = whole
    for verb, path in ("pack", folder), ("unpack", lab.name("out")), ("clone", lab.name("clone")):
        said = image.copy().run(verb, path, "--exclude", "biuld", "--exclude", "x").stderr
        assert said.endswith("rbstfs: warning: --exclude 'biuld' matched nothing\n")
        assert said.count("matched nothing") == 1


def test_what_is_excluded_need_not_fit(lab):
    large = packed(lab, folder_of(lab, {"large": noise(9 * MIB), "small": b"1"}), size="32M")
    clone = cloned(large, "--exclude", "large", "--size", "16M", "--new-key")
    assert os.listdir(unpacked(clone)) == ["small"]


@pytest.mark.parametrize("option, saying", [
    ("--exclude=/", "needs a name"), ("--owner=5", "two numbers"), ("--owner=me:us", "two numbers"),
    ("--owner=1:4294967295", "two numbers"),
])
def test_bad_values(whole, option, saying):
    refused(whole[1], "pack", whole[0], option, saying=saying)


@needs_root
def test_one_owner_for_all(lab, whole):
    folder, image = whole
    given = unpacked(image)
    run("chown", "-R", "7:4000000000", given)
    expected = packed(lab, given)
    repacked = image.copy()
    repacked.run("pack", folder, "--owner", "7:4000000000")
    assert_same_bytes(repacked, expected)
    assert_same_bytes(cloned(image, "--owner", "7:4000000000"), expected)


def test_clone_strips_times(lab):
    first, second = folder_of(lab, FILES), folder_of(lab, FILES)
    os.utime(second / "a.o", (5, 5))
    images = [packed(lab, folder, times="explicit") for folder in (first, second)]
    assert document(images[1], "ls", "a.o")["entries"][0]["mtime"] == 5
    assert_same_bytes(*(cloned(image, "--times", "none") for image in images))


@needs_root
def test_a_new_owner_keeps_capabilities(lab):
    folder = folder_of(lab, {"ping": b"program"})
    capability = struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0)
    os.setxattr(folder / "ping", "security.capability", capability)
    image = packed(lab, folder)
    image.run("pack", folder, "--owner", "7:8")
    assert os.getxattr(unpacked(image) / "ping", "security.capability") == capability


def test_a_new_key_says_that_other_holders_are_left_behind(lab, whole):
    image = whole[1].copy()
    rbstfs("key", "rename", image, "--new-label", "agent", *image.secret)
    assert "only with this one secret" in image.run("clone", lab.name("new"), "--new-key").stderr
    assert not image.run("clone", lab.name("same")).stderr
