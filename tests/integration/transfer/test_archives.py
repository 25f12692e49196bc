"""Archives go in and come out whole, in any order, and a refused one changes nothing."""

import gzip
import io
import os
import random
import stat
import subprocess
import tarfile
from pathlib import Path

import pytest

from archives import (GNU_TAR, SMALL, TIMED, flipped, from_archive, link, member, symlink, tar_of,
                      to_archive, zip_of)
from folders import as_nobody, flip, folder_of, packed, refused, sample, unpacked, with_damaged_file
from harness import (CHUNK, GIB, KIB, LONG, MIB, PAGE, RBSTFS, assert_same_bytes, needs_root, run,
                     scaled, sh)
from syscalls import noise
from trees import assert_same_tree, paths

COMPOSED, DECOMPOSED = "caf\u00e9", "cafe\u0301"


def shuffled(data, seed):
    """The same members, byte for byte, in another order."""
    with tarfile.open(fileobj=io.BytesIO(data)) as archive:
        starts = [info.offset for info in archive] + [archive.offset]
    pieces = [data[start:end] for start, end in zip(starts, starts[1:])]
    random.Random(seed).shuffle(pieces)
    return b"".join(pieces) + bytes(1024)


@pytest.fixture(scope="module")
def everything(module_lab):
    """A folder with one of everything that a tar can hold, and its image."""
    folder = sample(module_lab)
    sh("rm socket deep/fifo", folder)  # GNU tar does not link FIFOs
    os.utime(folder / "empty", (0, -86_400))
    for name in COMPOSED, DECOMPOSED, os.fsdecode(b"caf\xe9"):
        (folder / name).write_bytes(os.fsencode(name))
    os.link(folder / "near", folder / "nearer", follow_symlinks=False)
    os.setxattr(folder / "tail", "user.a=%41 \u00e9", b"\0\n=")
    run("setfacl", "-m", "u:root:r,g:root:w", folder / "tail")
    return folder, packed(module_lab, folder, **TIMED)


@pytest.mark.parametrize("writer", [
    GNU_TAR,
    ("tar", "--format=posix", "--xattrs", "--xattrs-exclude=system.*", "--acls", "--gzip"),
    ("bsdtar", "--format=pax", "--xz"),
], ids=["gnu", "gnu with text acls", "bsdtar"])
def test_a_tar_packs_as_its_directory_does(lab, everything, writer):
    folder, image = everything
    data = run(*writer, "-C", folder, "-cf", "-", ".", text=False).stdout
    assert_same_bytes(from_archive(lab, data, **TIMED), image)


def test_the_order_of_members_leaves_no_trace(lab, everything):
    folder, image = everything
    data = run(*GNU_TAR, "-C", folder, "-cf", "-", ".", text=False).stdout
    for seed in range(scaled(2, 30)):
        assert_same_bytes(from_archive(lab, shuffled(data, seed), **TIMED), image)


def test_the_system_headers(lab):
    folder = Path("/usr/include" if LONG else "/usr/include/asm-generic")
    settings = {"size": scaled("16M", "1G"), "times": "explicit"}
    image = packed(lab, folder, **settings)
    data = run(*GNU_TAR, "-C", folder, "-cf", "-", ".", text=False).stdout
    for archive in data, shuffled(data, 1), to_archive(image):
        assert_same_bytes(from_archive(lab, archive, **settings), image)


@pytest.mark.parametrize("suffix", ["tar", "tar.gz", "tar.zst"])
def test_there_and_back(lab, everything, suffix):
    image, archive = everything[1], lab.path / f"out.{suffix}"
    image.run("unpack", "--archive", archive)
    assert archive.stat().st_mode & 0o777 == 0o600
    assert (b"ustar" in archive.read_bytes()[257:263]) == (suffix == "tar")
    if suffix == "tar.gz":
        assert archive.read_bytes()[4:8] == bytes(4), "gzip's header has the time"
    other = packed(lab, folder_of(lab, {"deep": b"old", "else/where": b""}), **TIMED)
    other.run("pack", "--archive", archive)
    assert_same_bytes(other, image)
    refused(image, "unpack", "--archive", archive, saying="File exists")


def test_what_a_tar_has_no_words_for_comes_back(lab):
    image = lab.build("mkdir d; touch d/untimed huge; touch -d @0 zero; truncate -s 9 huge;"
                      "setfacl -m u:4000000000:r huge;"
                      r"ln -s $'\xed\xa0\xbd\xed\xb8\x80' a; touch $(readlink a)", **TIMED)
    twin = packed(lab, folder_of(lab, {"d/untimed": b""}), **TIMED)
    twin.run("pack", "--archive", "-", input=to_archive(image), text=False)
    assert_same_bytes(twin, image)


@needs_root
@pytest.mark.parametrize("reader", [GNU_TAR, ("bsdtar", "--xattrs", "--acls")], ids=["gnu", "bsd"])
def test_others_read_what_it_writes(lab, everything, reader):
    folder, out = unpacked(everything[1]), lab.directory()
    # Each respells one of these in its own way.
    sh(f"setfattr -x 'user.a=%41 \u00e9' tail; rm {DECOMPOSED}", folder)
    run(*reader, "-C", out, "-xpf", "-", input=to_archive(packed(lab, folder, **TIMED)), text=False)
    assert_same_tree(out, folder)


@needs_root
def test_nothing_needs_root(lab, everything):
    shared = lab.directory()
    shared.chmod(0o777)
    as_nobody(everything[1].copy(), "unpack", "--archive", shared / "all.tar")
    image = lab.image(**TIMED)
    as_nobody(image, "pack", "--archive", shared / "all.tar")
    assert_same_bytes(image, everything[1])


def test_holes_stay_holes(lab):
    folder = lab.directory()
    sh(f"truncate -s {100 * GIB} void middle; echo x | dd of=middle bs=1G seek=50 conv=notrunc",
       folder)
    image = packed(lab, folder)
    data = to_archive(image)
    assert len(data) < 100 * KIB
    assert_same_bytes(from_archive(lab, data, size="16M"), image)


def test_a_later_member_replaces_an_earlier(lab):
    data = tar_of(member("a", b"1"), link("b", "a"), member("/a", b"2")) + tar_of(member("c/d"))
    folder = unpacked(from_archive(lab, data))
    assert paths(folder) == [".", "a", "b", "c", "c/d"]
    assert [(folder / name).read_bytes() for name in "ab"] == [b"2", b"1"]
    assert ((folder / "c").stat().st_mode & 0o7777, folder.stat().st_uid) == (0o755, os.geteuid())


def test_a_zip_from_a_file_or_a_pipe(lab):
    folder = folder_of(lab, {f"d/{COMPOSED}": noise(5 * CHUNK), "run": b"#!"})
    (folder / "run").chmod(0o700)
    (folder / "to").symlink_to("run")
    archive = lab.name("zip")
    archive.write_bytes(zip_of({
        f"d/{COMPOSED}": (stat.S_IFREG, noise(5 * CHUNK)),
        "run": (stat.S_IFREG | 0o4700, b"#!"), "to": (stat.S_IFLNK | 0o777, b"run")}))
    image = lab.image(**SMALL)
    image.run("pack", "--archive", archive)
    assert_same_bytes(image, packed(lab, folder, **SMALL))
    assert_same_bytes(image, from_archive(lab, archive.read_bytes()))


def test_names_in_a_legacy_code_page(lab):
    legacy = COMPOSED.encode("cp437")
    archive = lab.name("zip")
    archive.write_bytes(zip_of({"cafX": (0o644, b"")}).replace(b"cafX", legacy))
    image = lab.image(**SMALL)
    refused(image, "pack", "--archive", archive, saying="\\x82: its name is not UTF-8; --charset")
    refused(image, "pack", "--archive", archive, "--charset", "CP9", saying="'CP9' is unknown")
    tar = tar_of(member(COMPOSED), format=tarfile.GNU_FORMAT, encoding="cp437")
    for data in archive.read_bytes(), tar:
        assert os.listdir(unpacked(from_archive(lab, data, "--charset", "CP437"))) == [COMPOSED]
    assert os.listdir(bytes(unpacked(from_archive(lab, tar)))) == [legacy]


def test_exclude_and_owner(lab):
    data = tar_of(member("hide/a", b"shared"), link("b", "hide/a"),
                  member("hide/z", noise(5 * MIB)))
    image = from_archive(lab, data, "--exclude", "hide/", "--owner", "5:6")
    plain = tar_of(member(".", type=tarfile.DIRTYPE, mode=0o755, uid=5, gid=6),
                   member("b", b"shared", uid=5, gid=6))
    assert_same_bytes(image, from_archive(lab, plain))
    assert tarfile.open(fileobj=io.BytesIO(to_archive(image, "--exclude=b"))).getnames() == ["."]


def test_a_wildcard_matches_a_letter_of_a_zip(lab):
    data = zip_of({COMPOSED: (0o644, b"secret"), "b": (0o644, b"")})
    assert from_archive(lab, data, "--exclude", "caf?").run("ls").stdout == "b\n"


GOOD = member("good", noise(3000))
STORED = gzip.compress(tar_of(GOOD), compresslevel=0)
ZIP = zip_of({"a": (0o644, noise(3000)), "b": (0o644, b"")})
BAD = {
    "dots": (lambda: tar_of(GOOD, member("a/../../b")), "a/../../b: a path with '..'"),
    "dots in a link": (lambda: tar_of(GOOD, link("a", "../good")), "'..'"),
    "dots in a zip": (lambda: zip_of({"../a": (0o644, b"")}), "'..'"),
    "symlink first": (lambda: tar_of(symlink("s", "."), member("s/a")), "through the symlink 's'"),
    "symlink last": (lambda: tar_of(member("s/a"), symlink("s", ".")), "through this symlink"),
    "two types": (lambda: tar_of(member("a", type=tarfile.DIRTYPE), member("a")), "both as"),
    "link to nothing": (lambda: tar_of(GOOD, link("a", "b")), "hard link to 'b'"),
    "links in a ring": (lambda: tar_of(link("a", "b"), link("b", "a")), "no file of the archive"),
    "long name": (lambda: tar_of(member("n" * 256)), "longer than 255"),
    "long target": (lambda: tar_of(symlink("s", "n" * 4096)), "1 to 4095"),
    "owner": (lambda: tar_of(member("a", uid=1 << 32)), "out of range"),
    "acl": (lambda: tar_of(member("a", pax_headers={
        "SCHILY.acl.access": "user::rw-,user:5:r--,group::r--,other::r--"})), "ACL is not valid"),
    "stranger": (lambda: tar_of(member("a", pax_headers={
        "SCHILY.acl.access": "user:no-such-user:r--,mask::r--"})), "'no-such-user'"),
    "nothing": (lambda: b"", "empty"),
    "text": (lambda: b"words\n" * 200, "not a tar"),
    "cut gzip": (lambda: STORED[:-4], "cut short"),
    "garbled gzip": (lambda: flipped(STORED, 1000), "incorrect data check"),
    "cut zip": (lambda: ZIP[:ZIP.index(b"PK\1\2")], "zip is cut short"),
    "garbled zip": (lambda: flipped(ZIP, 1000), "CRC"),
    "too large": (lambda: tar_of(member("a", noise(3 * MIB + MIB // 2))), "does not fit"),
    "far too large": (lambda: tar_of(member("a", noise(5 * MIB))), "more than the image's size"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_refused_archive_changes_nothing(lab, everything, case):
    make, saying = BAD[case]
    image = everything[1].copy()
    said = image.run("pack", "--archive", "-", input=make(), text=False, status=2).stderr.decode()
    assert saying in said and said.count("\n") == 1, said
    assert_same_bytes(image, everything[1])


def test_a_tar_cut_anywhere_is_refused(lab):
    image, archive = lab.image(**SMALL), lab.name("tar")
    data = tar_of(member("a", b"x" * 600), member("n" * 200, b"y")).rstrip(b"\0")
    for size in [*range(512, len(data), 512), 700, len(data) + 511]:
        archive.write_bytes(data.ljust(size, b"\0")[:size])
        refused(image, "pack", "--archive", archive, saying="cut short")


def test_no_plain_text_touches_the_host(lab):
    """While the pipe is still open, the data is in a nameless file that only root could look at."""
    image, words = lab.image(), b"".join(b"secret %d\n" % number for number in range(200_000))
    command = [RBSTFS, "pack", image, "--archive", "-", *image.secret]
    before = sorted(os.listdir(lab.path))
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        process.stdin.write(tar_of(member("a", words)))
        process.stdin.flush()
        assert sorted(os.listdir(lab.path)) == before
        if os.geteuid() == 0:
            held, = (path.read_bytes() for path in Path(f"/proc/{process.pid}/fd").iterdir()
                     if os.readlink(path).endswith("(deleted)") and int(path.name) > 2)
            assert len(held) > MIB and b"secret" not in held
    assert process.returncode == 0 and image.run("cat", "a", text=False).stdout == words


def test_losses_on_the_way_out_are_named(lab):
    image = with_damaged_file(lab, {"a": b"first", "m": noise(CHUNK), "z": b"last"}, "m")
    archive = lab.name("tar")
    refused(image, "unpack", "--archive", archive, saying="./m: cannot restore it", status=1)
    assert tarfile.open(archive).getnames() == [".", "./a", "./z"]

    folder = lab.directory()
    os.mknod(folder / "socket", stat.S_IFSOCK)
    image = packed(lab, folder, **SMALL)
    refused(image, "unpack", "--archive", lab.name("tar"), saying="cannot hold a socket")
    refused(lab.empty(), "unpack", "--archive", "/dev/full", saying="No space left")


def pages_in(image):
    data = image.path.read_bytes()
    return [data[at:at + PAGE] for at in range(0, len(data), PAGE)]


def test_damage_deep_in_a_file_leaves_no_whole_archive(lab):
    image = packed(lab, folder_of(lab, {"a": b"first", "m": noise(MIB) + noise(CHUNK, 1)}))
    without = packed(lab, folder_of(lab, {"a": b"first", "m": noise(MIB)}))
    # Chunks that the last one displaced have the same bytes elsewhere, and so has filler.
    known = {*pages_in(without), *pages_in(lab.empty())}
    new = {number for number, page in enumerate(pages_in(image)) if page not in known}
    flip(image, next(page for page in sorted(new) if new >= set(range(page, page + 8))) + 4)
    refused(image, "unpack", "--archive", lab.path / "out", saying="--exclude", status=1)
    assert not (lab.path / "out").exists()
    part = image.run("unpack", "--archive", "-", text=False, status=1).stdout
    run("tar", "-t", input=part, text=False, status=2)
    assert tarfile.open(fileobj=io.BytesIO(to_archive(image, "--exclude=m"))).getnames()[1] == "./a"


@pytest.mark.parametrize("arguments, saying", [
    ("pack", "SRC is missing"), ("pack . --archive a", "not both"),
    ("pack . --charset CP437", "needs --archive"), ("unpack", "DEST is missing"),
    ("unpack --archive a.zip", "not a zip"),
])
def test_misuse(lab, arguments, saying):
    refused(lab.empty(**SMALL), *arguments.split(), saying=saying)
