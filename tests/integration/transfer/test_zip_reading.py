"""A zip is what its central directory says, and that must account for all of it."""

import io
import stat
import struct
import zipfile
import zlib

import pytest

from archives import (SMALL, TIMED, filtered, flipped, from_archive, refused_archive,
                      stored_with_warning, zip_of)
from folders import folder_of, packed, unpacked
from harness import KIB, assert_same_bytes, sh
from syscalls import noise
from trees import paths

FILES = {"a": (0o644, noise(300)), "b": (0o644, b"second")}
PLAIN = zip_of(FILES)
DOS, UNIX = 0, 3


def zip_with(name, system=UNIX, extra=b"", comment=b"", **fields):
    """A zip of one empty member, whose name is these bytes and is not marked as UTF-8."""
    stand_in = b"?" * len(name)
    out, info = io.BytesIO(), zipfile.ZipInfo(stand_in.decode(), **fields)
    info.create_system, info.extra = system, extra
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr(info, b"")
        archive.comment = comment
    return out.getvalue().replace(stand_in, name)


def extra_field(tag, data):
    return struct.pack("<HH", tag, len(data)) + data


def as_zip64(data, disks):
    _, _, _, _, count, size, offset, _ = struct.unpack("<IHHHHIIH", data[-22:])
    return (data[:-22] + struct.pack("<4sQHHIIQQQQ", b"PK\6\6", 44, 45, 45, 0, 0, count, count,
                                     size, offset)
            + struct.pack("<4sIQI", b"PK\6\7", 0, len(data) - 22, disks)
            + b"PK\5\6" + bytes(4) + b"\xff" * 12 + bytes(2))


def names(lab, data, *options):
    return paths(unpacked(from_archive(lab, data, *options)))[1:]


@pytest.mark.parametrize("beyond", [0, 10, 200])
def test_a_zip_cut_after_a_zip_within_it(lab, beyond):
    outer = zip_of({"letter.docx": (0o644, PLAIN), "z": (0o644, noise(1000))})
    assert names(lab, outer) == ["letter.docx", "z"]
    cut = outer[:outer.index(PLAIN) + len(PLAIN) + beyond]
    refused_archive(lab, cut, saying="the zip is cut short")


def test_two_zips_in_one_file(lab):
    refused_archive(lab, PLAIN + zip_with(b"other"), saying="another zip follows")
    refused_archive(lab, PLAIN + zip_of({"c": (0o644, noise(200 * KIB))}), saying="joined")


def test_a_member_that_the_directory_lacks(lab):
    out = io.BytesIO(PLAIN)
    with zipfile.ZipFile(out, "a") as archive:
        archive.filelist.pop()
        archive.comment = b""
    refused_archive(lab, out.getvalue(), saying="a member that the list at its end lacks")


def test_members_that_share_their_data(lab):
    at = PLAIN.rindex(b"PK\1\2") + 42
    refused_archive(lab, PLAIN[:at] + bytes(4) + PLAIN[at + 4:], saying="overlap")


def test_bytes_that_belong_to_no_member(lab):
    expected = from_archive(lab, PLAIN)
    assert_same_bytes(from_archive(lab, PLAIN + bytes(10_000)), expected)
    assert_same_bytes(stored_with_warning(lab, PLAIN + b"trailer", "7 bytes"), expected)
    at = PLAIN.index(b"PK\1\2")
    signed = PLAIN[:at] + noise(100) + PLAIN[at:-6] + struct.pack("<IH", at + 100, 0)
    assert_same_bytes(stored_with_warning(lab, signed, "100 bytes"), expected)


@pytest.mark.parametrize("count", [1, 2])
def test_a_zip64_whose_locator_counts_no_disks(lab, count):
    data = zip_of(dict(list(FILES.items())[:count]))
    for disks in 0, 1:
        assert_same_bytes(from_archive(lab, as_zip64(data, disks)), from_archive(lab, data))


def test_a_backslash_separates_names_only_on_windows(lab):
    assert names(lab, zip_with(rb"a\x2db.mount", UNIX)) == [r"a\x2db.mount"]
    assert names(lab, zip_with(rb"dir\file", DOS)) == ["dir", "dir/file"]


@pytest.mark.parametrize("charset, code_page, name", [
    ("SHIFT_JIS", "cp932", "\u8868~1\\\u2460.txt"), ("euc-kr", "cp949", "d\\\ub620")])
def test_a_code_page_is_the_one_that_windows_means(lab, charset, code_page, name):
    found = names(lab, zip_with(name.encode(code_page), DOS), "--charset", charset)
    assert found[-1] == name.replace("\\", "/")


def test_a_unicode_path_wins_unless_it_is_stale(lab):
    def zipped(known_as):
        field = struct.pack("<BI", 1, zlib.crc32(known_as)) + "\u0434\u043e\u043c".encode()
        return zip_with(b"\xa4\xae\xac", DOS, extra_field(0x7075, field))

    for options in (), ("--charset", "CP437"):
        assert names(lab, zipped(b"\xa4\xae\xac"), *options) == ["\u0434\u043e\u043c"]
    assert names(lab, zipped(b"other"), "--charset", "CP437") == [b"\xa4\xae\xac".decode("cp437")]


def test_accents_are_composed_and_nothing_else_changes(lab):
    assert names(lab, zip_of({"e\u0301\ufa19": (0o644, b"")})) == ["\u00e9\ufa19"]


TICKS = 131 * 10**15 + 1
NTFS_TIME = extra_field(0xa, bytes(4) + extra_field(1, struct.pack("<3Q", TICKS, 0, 0)))


@pytest.mark.parametrize("extra, year, nanoseconds", [
    (NTFS_TIME, 2016, 1_455_526_400_000_000_100),
    (extra_field(0x5455, struct.pack("<Bi", 1, 5)) + NTFS_TIME, 2016, 1_455_526_400_000_000_100),
    (extra_field(0x5455, struct.pack("<Bi", 1, -5)), 1980, -5 * 10**9),
    (extra_field(0x5455, struct.pack("<BI", 1, 1 << 31)), 2038, (1 << 31) * 10**9),
], ids=["ntfs", "both", "before 1970", "after 2038"])
def test_the_most_exact_time_counts(lab, extra, year, nanoseconds):
    data = zip_with(b"name", extra=extra, date_time=(year, 1, 1, 0, 0, 0))
    folder = unpacked(from_archive(lab, data, **TIMED))
    assert (folder / "name").stat().st_mtime_ns == nanoseconds


def test_the_directory_names_a_member(lab):
    assert names(lab, zip_with(b"right").replace(b"right", b"wrong", 1)) == ["right"]


def test_a_symlink_fails_its_checksum(lab):
    data = zip_of({"to": (stat.S_IFLNK | 0o777, b"target")})
    refused_archive(lab, flipped(data, data.index(b"target")), saying="to: the zip is damaged")
    refused_archive(lab, flipped(data, data.index(b"PK\1\2") + 8), saying="to: it is encrypted")


def test_a_long_comment_that_holds_a_zip(lab):
    comment = PLAIN.rjust(65535, b"#")
    assert names(lab, zip_with(b"name", comment=comment)) == ["name"]


@pytest.mark.parametrize("command", [
    "zip -qry -s 1m ../z.zip .", "zip -qry - . | cat > ../z.zip", "zip -qry -fz ../z.zip .",
    "zip -qry -Z bzip2 ../z.zip .", "bsdtar --format=zip -cf - * | cat > ../z.zip",
    *(f"7z a -snl -mm={kind} ../z.zip . >&2" for kind in ("LZMA", "LZMA:eos=off", "xz", "PPMd")),
])
def test_the_zips_of_other_programs(lab, command):
    folder = folder_of(lab, {"d/text": b"words " * 30_000, "empty": b"", "inner.zip": PLAIN})
    (folder / "to").symlink_to("d/text")
    data = sh(f"{command}; cat ../z.zip", folder, text=False)
    assert_same_bytes(from_archive(lab, data), packed(lab, folder, **SMALL))


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_python_compresses_even_an_empty_file(lab, method):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", method) as archive:
        archive.writestr("empty", b"")
        archive.writestr("short", b"x")
    folder = unpacked(from_archive(lab, out.getvalue()))
    assert [(folder / name).read_bytes() for name in ("empty", "short")] == [b"", b"x"]


def test_a_compressed_zip(lab):
    assert_same_bytes(from_archive(lab, filtered(PLAIN, "gzip")), from_archive(lab, PLAIN))


@pytest.mark.parametrize("adjust", ["true", "zip -qA z.zip"])
def test_a_self_extracting_zip_is_refused_with_advice_that_works(lab, adjust):
    folder = folder_of(lab, {"z.zip": b"MZ" + noise(5000) + PLAIN})
    refused_archive(lab, sh(f"{adjust}; cat z.zip", folder, text=False), saying="'zip -AJ'")
    assert names(lab, sh("zip -qAJ z.zip >&2; cat z.zip", folder, text=False)) == ["a", "b"]


def test_a_split_zip_is_refused_with_advice_that_works(lab):
    folder = folder_of(lab, {"a": noise(100 * KIB)})
    sh("zip -q -s 64k z.zip a; zip -q -s 0 z.zip --out whole.zip", folder)
    for part in "z.z01", "z.zip":
        refused_archive(lab, (folder / part).read_bytes(), saying="a split zip; 'zip -s 0")
    assert names(lab, (folder / "whole.zip").read_bytes()) == ["a"]


@pytest.mark.parametrize("option, saying", [("-mm=Deflate64", "Deflate64"), ("-pa", "encrypted")])
def test_a_member_that_cannot_be_read_can_be_excluded(lab, option, saying):
    folder = folder_of(lab, {"z.zip": PLAIN, "bad": b"words " * 1000})
    data = sh(f"7z a {option} z.zip bad >&2; cat z.zip", folder, text=False)
    refused_archive(lab, data, saying=saying)
    assert names(lab, data, "--exclude", "bad") == ["a", "b"]


def test_a_name_that_occurs_twice_or_is_no_text_can_be_excluded(lab):
    twice = zip_of({**FILES, "bad1": (0o644, b"1"), "bad2": (0o644, b"2")})
    for second, saying in (b"bad1", "two members"), (b"bad\xff", "not UTF-8"):
        data = twice.replace(b"bad2", second)
        refused_archive(lab, data, saying=saying)
        assert names(lab, data, "--exclude", "bad*") == ["a", "b"]
