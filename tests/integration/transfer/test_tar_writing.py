"""What `unpack --archive` writes comes out right in other programs, and never more open."""

import io
import os
import stat
import sys
import tarfile

import pytest

from archives import (GNU_TAR, SMALL, TIMED, filtered, flipped, from_archive, refused_archive,
                      to_archive)
from folders import folder_of, packed, refused
from harness import GIB, KIB, RBSTFS, assert_same_bytes, run, sh
from syscalls import noise
from trees import assert_same_tree, snapshot, xattrs

EXTRACT = ("import sys, tarfile; tar = tarfile.open(sys.argv[1]);"
           "tar.extraction_filter = lambda member, path: member; tar.extractall()")
WITH_ACLS = {"gnu with acls": (*GNU_TAR, "-xpf"), "bsdtar with acls": ("bsdtar", "--acls", "-xpf")}
WITHOUT_ACLS = {
    "gnu": ("tar", "-xpf"),
    "bsdtar": ("bsdtar", "-p", "--no-acls", "-xf"),
    "7-zip": ("7z", "x"),
    "busybox": ("busybox", "tar", "-xf"),
    "python": (sys.executable, "-c", EXTRACT),
}
READERS = {**WITH_ACLS, **WITHOUT_ACLS}


def extracted(image, reader, *options):
    archive, out = image.lab.name("archive").with_suffix(".tar"), image.lab.directory()
    image.run("unpack", "--archive", archive, *options)
    run(*READERS[reader], archive, cwd=out, umask=0, env={**os.environ, "LC_ALL": "C.UTF-8"})
    return out


def bodies(folder):
    return {name: (entry.mode[0], entry.body) for name, entry in snapshot(folder).items()}


@pytest.fixture(scope="module")
def ordinary(module_lab):
    far = "/".join(["d" * 80] * 4)
    folder = folder_of(module_lab, {
        "zeros": b"a" + bytes(200_000) + b"z", "void": bytes(100_000), "empty": b"",
        "caf\u00e9": b"composed", "cafe\u0301": b"decomposed", "n" * 98: b"", "n" * 99: b"",
        f"{far}/\u00e9": noise(513), f"{far}/e\u0301": b"far"})
    (folder / "to").symlink_to(f"{far}/\u00e9")
    os.link(folder / far / "\u00e9", folder / "link")
    os.utime(folder / "empty", ns=(0, -1_750_000_000))
    return folder, packed(module_lab, folder, **TIMED)


@pytest.mark.parametrize("reader", READERS)
def test_every_reader_gets_the_files(ordinary, reader):
    folder, image = ordinary
    assert bodies(extracted(image, reader)) == bodies(folder)


# Each file's ACL, and the most that its mode may be without it.
GUARDED = {
    "masked": ("u::rw,u:1234:r,g::rw,m::-,o::-", 0o600),
    "shared": ("u::rw,u:1234:rw,g::-,m::rw,o::-", 0o600),
    "narrowed": ("u::rwx,g::rwx,g:1234:rwx,m::r,o::r", 0o744),
}


@pytest.fixture(scope="module")
def guarded(module_lab):
    folder = folder_of(module_lab, dict.fromkeys([*GUARDED, "denied"], b""))
    for name, (acl, _) in GUARDED.items():
        run("setfacl", "--set", acl, folder / name)
    sh("setfacl -m u:1234:- denied; mkdir -m 3750 d; setfacl -d -m u:1234:rx d", folder)
    return folder, packed(module_lab, folder, **SMALL)


@pytest.mark.parametrize("reader", WITHOUT_ACLS)
def test_a_reader_that_drops_an_acl_gives_nobody_more(guarded, reader):
    out = extracted(guarded[1], reader)
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in out.iterdir()}
    assert modes.pop("d") & 0o777 == 0o750
    # bsdtar takes the mode from the ACL's own rules for the group and for others.
    assert modes.pop("denied") == (0o644 if reader == "bsdtar" else 0o600)
    assert modes == {name: mode for name, (_, mode) in GUARDED.items()}


def test_a_reader_that_keeps_an_acl_gives_the_same_rights(lab, guarded):
    folder, image = guarded
    assert_same_bytes(from_archive(lab, to_archive(image)), image)
    assert_same_tree(extracted(image, "gnu with acls"), folder)
    expected = lab.name("expected")
    run("cp", "-a", folder, expected)
    sh("setfacl -n -m g::- masked; setfacl -n -m g::r narrowed", expected)
    assert_same_tree(extracted(image, "bsdtar with acls"), expected)


def test_the_names_of_attributes(lab):
    folder = folder_of(lab, {"usual": b"", "odd": b""})
    for name in "user.my caf\u00e9", "user.100%":
        os.setxattr(folder / "usual", name, b"\0\n=")
    os.setxattr(folder / "odd", "user.a=%41%25", b"")
    image = packed(lab, folder, **SMALL)
    assert_same_tree(extracted(image, "gnu with acls"), folder)
    assert xattrs(extracted(image, "bsdtar with acls") / "usual") == xattrs(folder / "usual")
    assert_same_bytes(from_archive(lab, to_archive(image)), image)


def sparse_members(data):
    return [info.name for info in tarfile.open(fileobj=io.BytesIO(data)) if info.issparse()]


def test_only_vast_holes_make_a_sparse_member_unasked(lab, ordinary):
    folder, image = ordinary
    assert sparse_members(to_archive(image, "--sparse", "always")) == ["./void", "./zeros"]
    for reader in "gnu", "bsdtar", "python":
        assert bodies(extracted(image, reader, "--sparse", "always")) == bodies(folder)

    folder = folder_of(lab, {"vast": b"start", "small": bytes(100 * KIB)})
    os.truncate(folder / "vast", 2 * GIB)
    image = packed(lab, folder, **SMALL)
    done = image.run("unpack", "--archive", "-", text=False)
    assert sparse_members(done.stdout) == ["./vast"]
    assert b"vast is written as a sparse file, which 7-Zip and BusyBox" in done.stderr
    start = sh(f"{RBSTFS} unpack {image} --passfile {lab.passfile} --archive - --sparse never"
               "| head -c 200K || true", lab.path, text=False)
    with tarfile.open(fileobj=io.BytesIO(start)) as tar:
        *_, vast = (tar.next() for _ in range(3))
    assert (vast.name, vast.size, vast.issparse()) == ("./vast", 2 * GIB, False)
    refused(image, "unpack", "--archive", "-", "--sparse", "often", saying="auto, always or never")


@pytest.mark.parametrize("suffix, program", [
    ("TAR.GZ", "gzip"), ("tgz", "gzip"), ("tbz2", "bzip2"), ("txz", "xz"), ("tzst", "zstd"),
    ("tar.lz4", "lz4"), ("tar.lz", "lzip"), ("tar.lzma", "lzma"), ("tar.Z", "compress"),
])
def test_a_suffix_keeps_its_promise(lab, guarded, suffix, program):
    image, archive = guarded[1], lab.path / f"out.{suffix}"
    image.run("unpack", "--archive", archive)
    assert filtered(archive.read_bytes(), program, "-dc") == to_archive(image)
    assert archive.read_bytes() != to_archive(image)


@pytest.mark.parametrize("suffix", ["7z", "ZIP", "tar.age", "tar.gz.gpg"])
def test_a_promise_that_cannot_be_kept_is_refused(lab, suffix):
    archive = lab.path / f"out.{suffix}"
    refused(lab.empty(**SMALL), "unpack", "--archive", archive, saying="writes a tar, not a")
    assert not archive.exists()


@pytest.mark.parametrize("suffix", ["zst", "lz4", "xz"])
def test_compressed_output_has_a_checksum(lab, suffix):
    archive = lab.path / f"out.tar.{suffix}"
    packed(lab, folder_of(lab, {"a": noise(50_000)}), **SMALL).run("unpack", "--archive", archive)
    refused_archive(lab, flipped(archive.read_bytes(), 25_000), saying="damaged")
