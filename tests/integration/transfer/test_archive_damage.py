"""Cut or altered anywhere, an archive is refused with the volume unchanged, or stored as it was.

The exceptions are those that rbstfs-pack(1) lists: bytes for which the format has no checksum.
"""

import io
import random
import re
import stat
import tarfile
import zipfile

import pytest

from archives import SMALL, flipped, from_archive, member, tar_of, zip_of
from folders import folder_of, packed
from harness import SEED, assert_same_bytes, run, scaled, sh
from syscalls import noise

INNER_TAR = tar_of(member("inner", b"of a tar"))[:2048]
INNER_ZIP = zip_of({"inner": (stat.S_IFREG | 0o644, b"of a zip")})
FILES = {"a.zip": INNER_ZIP, "b.tar": INNER_TAR, "d/noise": noise(600),
         "d/" + "n" * 110: b"ab" * 99, "z.zip": INNER_ZIP}

# A command that writes the archive, and another program that extracts it from the file "$1".
TAR, UNTAR = "tar --format=pax -b1 -c *", 'bsdtar -xpf "$1"'
KINDS = {
    "gnu tar": ("tar --format=gnu -b1 -c *", 'busybox tar -xf "$1"'),
    "pax tar": (TAR, UNTAR),
    **{program: (f"{TAR} | {program} -c", f'{program} -dc < "$1" | tar -xp')
       for program in ("gzip", "bzip2", "xz", "lzip", "zstd", "lz4", "lzma", "compress")},
    "xz in gzip": (f"{TAR} | xz | gzip", 'gzip -d < "$1" | xz -d | tar -xp'),
    "stored zip": ("zip -qry0 ../z.zip *; cat ../z.zip", '7z x -snl "$1"'),
    "zip64": ("zip -qry -fz ../z.zip *; cat ../z.zip", '7z x -snl "$1"'),
    "streamed zip": ("zip -qry - * | cat", '7z x -snl "$1"'),
    "zip in gzip": ("zip -qry - * | gzip", 'gzip -d < "$1" > "$1.zip"; 7z x -snl "$1.zip"'),
    **{f"{method} zip": (f"7z a -snl -mm={method} ../z.zip * >&2; cat ../z.zip", '7z x -snl "$1"')
       for method in ("BZip2", "LZMA", "xz", "PPMd")},
}


def unchecked_bytes(kind, data):
    """Where a change may alter what is stored, and no reader can know."""
    if kind in ("lzma", "compress"):
        return set(range(len(data)))
    places = set()
    if kind.endswith(" tar"):
        for info in tarfile.open(fileobj=io.BytesIO(data)):
            places.update(range(info.offset + 512, info.offset_data - 512))  # long names, records
            places.update(range(info.offset_data, info.offset_data + info.size))
    elif data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            at = archive.start_dir
            for info in archive.infolist():
                name = len(info.filename.encode())
                places.update([at + 5, *range(at + 38, at + 42), *range(at + 46, at + 46 + name)])
                at += 46 + name + len(info.extra)
    return places


def variants(kind, data):
    """Cuts, of which some fall just where an inner archive ends, and changes of one bit."""
    rng = random.Random(f"{SEED} {kind}")
    ends = [found.end() for inner in (INNER_TAR, INNER_ZIP)
            for found in re.finditer(re.escape(inner), data)]
    for size in *ends, len(data) - 1, *rng.sample(range(len(data)), scaled(2, 150)):
        yield f"cut at {size}", data[:size], False
    unchecked = unchecked_bytes(kind, data)
    for at in rng.sample(range(len(data)), scaled(5, min(len(data), 500))):
        yield f"altered at {at}", flipped(data, at, rng.randrange(8)), at in unchecked


@pytest.mark.parametrize("kind", KINDS)
def test_an_unsound_archive_is_refused_or_stored_as_the_original(lab, kind):
    write, extract = KINDS[kind]
    folder, out, path = folder_of(lab, FILES), lab.directory(), lab.name("archive")
    (folder / "to").symlink_to("d/noise")
    data = sh(write, folder, text=False)
    path.write_bytes(data)
    run("bash", "-euo", "pipefail", "-c", extract, "-", path, cwd=out)
    original = packed(lab, out, **SMALL)
    assert_same_bytes(from_archive(lab, data), original)

    image = from_archive(lab, tar_of(member("old", b"contents")))
    before, after, refusals = image.path.read_bytes(), original.path.read_bytes(), 0
    for change, variant, is_unchecked in variants(kind, data):
        path.write_bytes(variant)
        done = image.run("pack", "--archive", path, status=None)
        stored = image.path.read_bytes()
        if done.returncode:
            assert (done.returncode, done.stderr.count("\n")) == (2, 1), (change, done.stderr)
            assert stored == before, change
            refusals += 1
        else:
            assert stored == after or is_unchecked, change
            image.path.write_bytes(before)
    assert refusals
