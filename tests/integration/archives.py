"""Archives to pack, sound and unsound, and what `pack --archive` makes of them."""

import io
import tarfile
import zipfile

from harness import TINY, assert_same_bytes, run

SMALL = {"size": "4M", "geometry": TINY}
TIMED = {**SMALL, "times": "explicit"}
GNU_TAR = ("tar", "--format=posix", "--xattrs", "--xattrs-include=*", "--acls", "--sparse")


def from_archive(lab, data, *options, **settings):
    image = lab.image(**(settings or SMALL))
    assert not image.run("pack", "--archive", "-", *options, input=data, text=False).stderr
    return image


def to_archive(image, *options):
    return image.run("unpack", "--archive", "-", *options, text=False).stdout


def member(name, data=b"", **fields):
    info = tarfile.TarInfo(name)
    info.size = len(data)
    for field, value in fields.items():
        setattr(info, field, value)
    return info, data


def symlink(name, target):
    return member(name, type=tarfile.SYMTYPE, linkname=target)


def link(name, target):
    return member(name, type=tarfile.LNKTYPE, linkname=target)


def tar_of(*members, **options):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w", **options) as archive:
        for info, data in members:
            archive.addfile(info, io.BytesIO(data))
    return out.getvalue()


def zip_of(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, (mode, data) in files.items():
            info = zipfile.ZipInfo(name)
            info.external_attr = mode << 16
            archive.writestr(info, data)
    return out.getvalue()


def flipped(data, at, bit=0):
    return data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1:]


def filtered(data, *command):
    return run(*command, input=data, text=False).stdout


def stored_with_warning(lab, data, saying):
    image = lab.image(**SMALL)
    said = image.run("pack", "--archive", "-", input=data, text=False).stderr.decode()
    assert "warning: " in said and saying in said and said.count("\n") == 1, said
    return image


def refused_archive(lab, data, *options, saying):
    """Packs it from a pipe and from a file, over other contents, which must stay."""
    image, path = from_archive(lab, tar_of(member("old", b"contents"))), lab.name("archive")
    before = image.copy()
    path.write_bytes(data)
    for source in "-", path:
        done = image.run("pack", "--archive", source, *options, input=data, text=False, status=2)
        said = done.stderr.decode()
        assert saying in said and said.count("\n") == 1, said
        assert_same_bytes(image, before)
