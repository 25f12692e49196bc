"""From objects to every page of the canonical image."""

from collections.abc import Iterator
from typing import NamedTuple

from . import table_tree
from .contents import File
from .encode import encode
from .errors import require
from .header import FIRST_GROUP_PAGE, Header
from .keys import TAG, Keys
from .notation import PAGE, Kind, ceil_div, pages, split, u32, u64
from .placement import Group, assign_groups, assign_pages

FILLER_BATCH = 256


class Page(NamedTuple):
    number: int
    region: str
    data: bytes


class Rebuilt:
    """The canonical image for a header, its keys and some contents. It never sees an image."""

    def __init__(self, header: Header, keys: Keys, contents: File) -> None:
        self._header, self._keys = header, keys
        self.root, self.objects = encode(contents, header, keys)
        self._used = sum(pages(ref.length) for ref in self.objects)
        self._walked = sum(
            pages(ref.length) * (entry.count if ref.kind in (Kind.NODE, Kind.LINK_NODE) else 1)
            for ref, entry in self.objects.items()
        )
        require(self._walked <= header.capacity,
                f"the contents need {self._walked} pages, where {header.capacity} is the limit")
        require(all(entry.count < 1 << 64 for entry in self.objects.values()),
                "an object's count does not fit in 64 bits")
        self.groups = assign_groups(header, self.objects)

    def pages(self) -> Iterator[Page]:
        """Yields each page of the image once, the filler last."""
        total = self._header.image_pages
        defined = bytearray(total)
        for page in self._defined_pages():
            defined[page.number] = True
            yield page
        for first in range(0, total, FILLER_BATCH):
            filler = self._keys.filler(total, first, min(FILLER_BATCH, total - first))
            for number, data in enumerate(split(filler), first):
                if not defined[number]:
                    yield Page(number, self._filler_region(number), data)

    def _defined_pages(self) -> Iterator[Page]:
        header = self._header
        for copy, number in enumerate((0, header.image_pages - 1)):
            yield Page(number, f"header, copy {copy}", header.page(self._keys))
        tables = [self._table(number, group) for number, group in enumerate(self.groups)]
        tree = table_tree.build(tables, self._keys) if header.has_tree else []
        top = tree[-1][:TAG] if tree else b""
        superblock = bytes(self.root) + u32(0)
        superblock += u64(len(self.objects)) + u64(self._used) + u64(self._walked) + top
        for copy, number in enumerate(header.superblock_pages):
            sealed = self._keys.superblock.seal(u64(copy), superblock, PAGE - TAG)
            yield Page(number, f"superblock, copy {copy}", sealed)
        for number, data in enumerate(tree, header.tree_start):
            yield Page(number, "table tree", data)
        for number, group in enumerate(self.groups):
            for index, data in enumerate(split(tables[number])):
                yield Page(header.table_page(number, index), f"table of group {number}", data)
            yield from self._object_pages(number, group)

    def _table(self, number: int, group: Group) -> bytes:
        table = u32(len(group.refs)) + u32(group.passed)
        table += b"".join(bytes(ref) + u64(self.objects[ref].count) for ref in group.refs)
        padded = ceil_div(TAG + len(table), PAGE) * PAGE - TAG
        return self._keys.table.seal(u64(number), table, padded)

    def _object_pages(self, number: int, group: Group) -> Iterator[Page]:
        for ref, places in assign_pages(self._header, number, group.refs).items():
            padded = self.objects[ref].plaintext.ljust(len(places) * PAGE, b"\0")
            for place, data in zip(places, split(self._keys.object.crypt(ref.label, padded))):
                yield Page(place, f"{Kind(ref.kind)} in group {number}", data)

    def _filler_region(self, number: int) -> str:
        header = self._header
        tables = header.table_page(0, 0)
        if number < FIRST_GROUP_PAGE:
            return "filler before the groups"
        if number < tables:
            return f"filler in group {(number - FIRST_GROUP_PAGE) // header.group_pages}"
        if number < header.tree_start:
            return f"filler after the table of group {(number - tables) % header.groups}"
        if number < header.journal_start + header.journal_pages:
            return "journal"
        return "filler after the journal"
