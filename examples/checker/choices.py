"""What an image's maker was free to choose, and so could have used to carry a message."""

import dataclasses
import stat
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from .contents import File
from .header import ROWS, Header
from .keys import Keys
from .notation import PAGE

DEFAULT_LAYOUT = 256, 32768, 128, 64, 256, 128
TIMES_FILES = 2
PLAIN_PERMISSIONS = {stat.S_IFDIR: 0o755, stat.S_IFLNK: 0o777}
DESCRIPTIONS = {
    "not-final": "the image is not final, so its size, journal and version were chosen",
    "salt": "the salt is not the one that the key gives",
    "holders": "holders that this secret does not open",
    "labels": "holders with a label",
    "layout": "the layout is not the standard one",
    "size": "the image is larger than its contents need",
    "past-end": "more bytes follow the image",
    "times": "files with a time, which the header allows",
    "owners": "files whose owner or group is not 0",
    "modes": "files whose permissions are not plain",
    "xattrs": "files with extended attributes or ACLs",
    "links": "names of files that have several",
}


class Note(NamedTuple):
    kind: str
    number: int

    def __str__(self) -> str:
        return f"{self.kind} ({self.number}): {DESCRIPTIONS[self.kind]}"


def _count_names(root: File) -> Counter[File]:
    names, pending = Counter[File](), [root]
    while pending:
        file = pending.pop()
        names[file] += 1
        pending += file.entries.values()
    return names


def _is_plain(file: File) -> bool:
    return stat.S_IMODE(file.mode) == PLAIN_PERMISSIONS.get(stat.S_IFMT(file.mode), 0o644)


def _ladder() -> Iterator[int]:
    """The numbers from 2 up that have at most five significant bits."""
    rung = 2
    while True:
        yield rung
        rung += 1 << max(rung.bit_length() - 5, 0)


def _least_stripes(header: Header, walked: int) -> int:
    sizes = (dataclasses.replace(header, image_pages=ROWS * rung) for rung in _ladder())
    return next(size.stripes for size in sizes if size.capacity >= walked)


@dataclasses.dataclass
class Choices:
    """The facts that the notes follow from. Those that damage hides stay None."""

    header: Header
    keys: Keys
    opened_holders: int
    file_size: int  # From the image's start to the end of its file or device.
    contents: File | None = None
    walked: int | None = None  # The contents' pages, with each node taken count times.

    def notes(self) -> list[Note]:
        header = self.header
        names = _count_names(self.contents) if self.contents else Counter()
        layout = (header.group_pages, header.chunk, header.slots, header.alpha, header.rho,
                  header.inline)
        counts = {
            "not-final": not header.is_final,
            "salt": header.salt != self.keys.salt,
            "holders": len(header.holders) - self.opened_holders,
            "labels": sum(bool(holder.label) for holder in header.holders),
            "layout": layout != DEFAULT_LAYOUT or (header.is_final and header.times == TIMES_FILES),
            "size": (header.is_final and self.walked is not None
                     and header.stripes != _least_stripes(header, self.walked)),
            "past-end": self.file_size > header.image_pages * PAGE,
            "times": sum(file.time is not None for file in names),
            "owners": sum(bool(file.uid or file.gid) for file in names),
            "modes": sum(not _is_plain(file) for file in names),
            "xattrs": sum(bool(file.attributes) for file in names),
            "links": sum(count for count in names.values() if count > 1),
        }
        return [Note(kind, int(count)) for kind, count in counts.items()
                if count or (kind == "times" and header.times)]
