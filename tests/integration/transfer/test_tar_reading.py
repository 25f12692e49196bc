"""Every byte of a tar, and of its compression, is stored, warned of or the cause of a refusal."""

import gzip
import os
import struct
import tarfile

import pytest

from archives import (SMALL, TIMED, filtered, from_archive, link, member, refused_archive,
                      stored_with_warning, symlink, tar_of, to_archive)
from folders import folder_of, packed, unpacked
from harness import KIB, assert_same_bytes, preloading, run, sh
from syscalls import noise
from trees import paths

MEMBERS = [member("a", b"first"), member("b", noise(700))]
WHOLE = tar_of(*MEMBERS)
UNMARKED = WHOLE[:5 * 512]
COMPRESSORS = ["gzip", "bzip2", "xz", "lzma", "lzip", "zstd", "lz4"]


def described(image, name):
    """The member that `unpack` writes for a path."""
    archive = image.lab.name("tar")
    archive.write_bytes(to_archive(image))
    with tarfile.open(archive) as tar:
        return tar.getmember(f"./{name}")


def test_an_archive_with_no_member_empties_a_volume_only_when_told(lab):
    nothing = run("tar", "-c", "missing", cwd=lab.path, text=False, status=2).stdout
    for data in nothing, gzip.compress(nothing), b"PK\5\6" + bytes(18):
        refused_archive(lab, data, saying="no members; nothing was changed, and --yes")
        assert from_archive(lab, data).run("ls").stdout == ""
    image = from_archive(lab, WHOLE)
    image.run("pack", "--archive", "-", "--yes", input=nothing, text=False)
    assert image.run("ls").stdout == ""


def test_global_records_count_until_they_are_overridden(lab):
    data = run("tar", "--format=pax", "--pax-option=uid=1234,mtime=86400.5,delete=?time", "-c", "a",
               cwd=folder_of(lab, {"a": b""}), text=False).stdout
    assert described(from_archive(lab, data, **TIMED), "a").uid == 1234

    data = tar_of(member("global", uid=1), member("own", pax_headers={"gid": "7", "mtime": "9"}),
                  member("cancelled", uid=2, pax_headers={"uid": ""}),
                  pax_headers={"uid": "5", "gid": "6", "mtime": "8.5", "SCHILY.xattr.user.a": "b"})
    image = from_archive(lab, data + tar_of(member("another", uid=3, gid=4)), **TIMED)
    found = {name: described(image, name) for name in ("global", "own", "cancelled", "another")}
    assert [(info.uid, info.gid, info.mtime) for info in found.values()] == [
        (5, 6, 8.5), (5, 7, 9), (2, 6, 8.5), (3, 4, 0)]
    assert found["own"].pax_headers["SCHILY.xattr.user.a"] == "b"


@pytest.mark.parametrize("text, nanoseconds", [("-1.75", -1_750_000_000), ("-0.25", -250_000_000)])
def test_a_time_before_1970_goes_in_and_comes_out(lab, text, nanoseconds):
    image = from_archive(lab, tar_of(member("a", pax_headers={"mtime": text})), **TIMED)
    assert (unpacked(image) / "a").stat().st_mtime_ns == nanoseconds
    assert described(image, "a").mtime == float(text)


@pytest.mark.parametrize("dialect", [tarfile.USTAR_FORMAT, tarfile.PAX_FORMAT])
def test_a_hard_link_may_bring_the_data(lab, dialect):
    bringer = member("b", b"data", type=tarfile.LNKTYPE, linkname="a", mtime=0.5)
    expected = from_archive(lab, tar_of(member("a", b"data"), link("b", "a")))
    assert_same_bytes(from_archive(lab, tar_of(member("a"), bringer, format=dialect)), expected)
    refused_archive(lab, tar_of(bringer, member("a"), format=dialect), saying="link with data")


def test_a_hard_link_may_give_a_size_and_no_data(lab):
    info = link("c", "b")[0]
    info.size = 700
    expected = from_archive(lab, tar_of(*MEMBERS, link("c", "b"), member("d")))
    assert_same_bytes(from_archive(lab, UNMARKED + info.tobuf() + tar_of(member("d"))), expected)


@pytest.mark.parametrize("program", COMPRESSORS)
def test_what_follows_compressed_data_is_not_dropped(lab, program):
    data = filtered(WHOLE, program, "-c")
    refused_archive(lab, data + tar_of(member("c")), saying=f"({program}: ")
    assert_same_bytes(from_archive(lab, data + bytes(512)), from_archive(lab, WHOLE))
    if program != "lzma":
        more = filtered(tar_of(member("c")), program, "-c")
        assert from_archive(lab, data + more).run("ls").stdout == "a\nb\nc\n"


@pytest.mark.parametrize("program", COMPRESSORS)
def test_one_compression_within_itself(lab, program):
    once = filtered(WHOLE, program, "-c")
    assert_same_bytes(from_archive(lab, filtered(once, program, "-c")), from_archive(lab, WHOLE))
    refused_archive(lab, filtered(once + WHOLE, program, "-c"), saying=f"({program}: ")


@pytest.mark.parametrize("zeros", [0, 512])
def test_sound_compression_stands_in_for_the_end_marker(lab, zeros):
    data = UNMARKED + bytes(zeros)
    for program in "gzip", "xz":
        image = stored_with_warning(lab, filtered(data, program), "lacks its end marker")
        assert_same_bytes(image, from_archive(lab, WHOLE))
    refused_archive(lab, filtered(data, "compress", "-f"), saying="cut short")
    refused_archive(lab, gzip.compress(UNMARKED[:-512]), saying="b: the archive is cut short")


def test_bytes_after_the_end_marker(lab):
    image = stored_with_warning(lab, WHOLE + b"signature\n" * 100, "1000 bytes after the end")
    assert_same_bytes(image, from_archive(lab, WHOLE))
    refused_archive(lab, WHOLE + noise(512) + WHOLE, saying="a member follows bytes")
    refused_archive(lab, bytes(32 * KIB) + b"\1CD001", saying="not a tar")


def test_a_header_that_has_become_zeros_is_noticed(lab):
    data = tar_of(member("a"), member("lost"), member("c"))
    refused_archive(lab, data[:512] + bytes(512) + data[1024:], saying="overwritten with zeros")


@pytest.mark.parametrize("earlier", [member("a", b"file"), symlink("a", "/"), link("a", "kept")],
                         ids=["file", "symlink", "link"])
def test_a_later_directory_replaces_a_file(lab, earlier):
    later = tar_of(member("a", type=tarfile.DIRTYPE, mode=0o755), member("a/b", b"inside"))
    image = from_archive(lab, tar_of(member("kept"), earlier) + later)
    assert_same_bytes(image, from_archive(lab, tar_of(member("kept")) + later))


@pytest.mark.parametrize("command", ["zstd --long=30", "pzstd -q", "lz4 -l", "compress",
                                     "lzma --lzma1=dict=4096,lc=0", "xz | gzip", "gzip | bzip2"])
def test_other_ways_to_compress(lab, command):
    data = filtered(WHOLE, "sh", "-c", command)
    assert_same_bytes(from_archive(lab, data), from_archive(lab, WHOLE))


@pytest.mark.parametrize("command, saying", [
    ("bsdtar --format=7zip -cf - a", "7z, rar or cpio"),
    ("bsdtar --format=newc -cf - a", "7z, rar or cpio"),
    ("tar -c -M -L 20 -f 1 -f 2 a; cat 2", "a later volume"),
])
def test_what_cannot_be_read_is_named(lab, command, saying):
    data = sh(command, folder_of(lab, {"a": noise(30 * KIB)}), text=False)
    refused_archive(lab, data, saying=saying)


UNSTORABLE = {
    "owner": member("bad", uid=4294967295),
    "name": member("bad/" + "n" * 256),
    "dots": member("bad/../a"),
    "target": symlink("bad", "n" * 4096),
    "link": link("bad", "nothing"),
    "device": member("bad", type=tarfile.CHRTYPE, devmajor=5000),
    "acl": member("bad", pax_headers={"SCHILY.acl.access": "user:no-such-user:r--,mask::r--"}),
    "attribute": member("bad", pax_headers={"SCHILY.xattr.user.a": "x" * 70_000}),
}


@pytest.mark.parametrize("case", UNSTORABLE)
def test_excluding_a_member_gets_past_it(lab, case):
    data = tar_of(MEMBERS[0], UNSTORABLE[case], MEMBERS[1])
    assert b"bad" in lab.image(**SMALL).run("pack", "--archive", "-", input=data, text=False,
                                            status=2).stderr
    assert_same_bytes(from_archive(lab, data, "--exclude", "bad"), from_archive(lab, WHOLE))


def test_another_owner_gets_past_one_out_of_range(lab):
    assert_same_bytes(from_archive(lab, tar_of(UNSTORABLE["owner"]), "--owner", "5:6"),
                      from_archive(lab, tar_of(member("bad")), "--owner", "5:6"))


def test_a_link_to_an_excluded_member_that_cannot_be_stored(lab):
    data = tar_of(member("bad", b"earlier"), UNSTORABLE["owner"], link("b", "bad"))
    refused_archive(lab, data, "--exclude", "bad", saying="/b: ")


DOMAIN_USERS = """
#include <grp.h>
#include <string.h>

struct group *getgrnam(const char *name)
{
    static char *members[] = {0};
    static struct group group = {"domain users", "x", 4321, members};
    return strcmp(name, "domain users") == 0 ? &group : 0;
}
"""


@pytest.mark.parametrize("name", ["domain\\040users", "domain users"])
def test_an_acl_names_a_group_with_a_space(lab, name):
    text = f"user::rw-\ngroup::r--\ngroup:{name}:rw-\t#effective:r--\nmask::r--\nother::---\n"
    image = lab.image(**SMALL)
    image.run("pack", "--archive", "-", text=False,
              input=tar_of(member("a", pax_headers={"SCHILY.acl.access": text})),
              env={**os.environ, **preloading(lab.path / "groups.so", DOMAIN_USERS)})
    assert struct.pack("<HHI", 8, 6, 4321) in os.getxattr(unpacked(image) / "a",
                                                          "system.posix_acl_access")


@pytest.mark.parametrize("options", [
    "--format=gnu -S", "--format=pax --sparse-version=0.0", "--format=pax --sparse-version=0.1",
    "--format=pax --sparse-version=1.0", "--format=gnu --label=x -g ../snapshot", "--format=ustar",
])
def test_the_dialects_of_gnu_tar(lab, options):
    folder = folder_of(lab, {f"{'d' * 90}/{'n' * 90}": b"far", "void": b""})
    os.truncate(folder / "void", 64 * KIB)
    with open(folder / "holes", "wb") as file:
        for run_number in range(30):
            os.pwrite(file.fileno(), noise(100, run_number), (1 + run_number) * 12 * KIB)
    data = run("tar", *options.split(), "-c", ".", cwd=folder, text=False).stdout
    assert_same_bytes(from_archive(lab, data), packed(lab, folder, **SMALL))


def test_the_oldest_tars_and_those_of_solaris(lab):
    acl = b"01000007\0user::rwx,user:joe:r--:5,group::r-x,mask:r-x,other:---,"
    defaults = b"defaultuser::rwx,defaultgroup::---,defaultother:---\0"
    data = tar_of(member("d/", acl + defaults, type=b"A"), member("d/", type=tarfile.AREGTYPE))
    sized = member("e/", b"?")[0].tobuf()  # a directory's size means no data
    folder = unpacked(from_archive(lab, sized + data))
    assert paths(folder) == [".", "d", "e"]
    assert run("getfacl", "-cn", folder / "d").stdout.split() == [
        "user::rwx", "user:5:r--", "group::r-x", "mask::r-x", "other::---",
        "default:user::rwx", "default:group::---", "default:other::---"]
