"""From objects to every page of the canonical image."""

from collections.abc import Iterator
from typing import NamedTuple

from . import parity, table_tree
from .contents import File
from .encode import encode
from .errors import require
from .header import FIRST_GROUP_PAGE, MARK, Header
from .keys import TAG, Keys
from .notation import PAGE, Kind, ceil_div, pages, split, u32, u64
from .placement import Group, assign_groups, assign_pages

PAGE_BATCH = 256
STRIPE_BATCH = 16


class Page(NamedTuple):
    number: int
    region: str
    data: bytes


def _batches(total: int, size: int) -> Iterator[range]:
    return (range(first, min(first + size, total)) for first in range(0, total, size))


class Rebuilt:
    """The canonical image for a header, its keys and some contents. It never sees an image."""

    def __init__(self, header: Header, keys: Keys, contents: File) -> None:
        self._header, self._keys = header, keys
        self.root, self.objects = encode(contents, header, keys)
        self._used = sum(pages(ref.length) for ref in self.objects)
        self.walked = sum(
            pages(ref.length) * (entry.count if ref.kind in (Kind.NODE, Kind.LINK_NODE) else 1)
            for ref, entry in self.objects.items()
        )
        require(self.walked <= header.capacity,
                f"the contents need {self.walked} pages, where {header.capacity} is the limit")
        require(all(entry.count < 1 << 64 for entry in self.objects.values()),
                "an object's count does not fit in 64 bits")
        self.groups = assign_groups(header, self.objects)
        self._fixed = {page.number: page for page in self._fixed_pages()}
        self._seated = {
            place: (ref, index)
            for number, group in enumerate(self.groups)
            for ref, places in assign_pages(header, number, group.refs).items()
            for index, place in enumerate(places)
        }

    def pages(self) -> Iterator[Page]:
        """Yields each page of the image once."""
        header = self._header
        if header.is_final:
            for stripes in _batches(header.stripes, STRIPE_BATCH):
                yield from self._stripes(stripes)
        else:
            for numbers in _batches(header.image_pages, PAGE_BATCH):
                yield from self._run(numbers.start, len(numbers))

    def _stripes(self, stripes: range) -> Iterator[Page]:
        """Every page of these stripes of a final image."""
        header, data = self._header, {}
        for row in parity.data_rows(header):
            run = list(self._run(row * header.stripes + stripes.start, len(stripes)))
            yield from run
            data[row] = b"".join(page.data for page in run)
        for row, kind, computed in parity.protect(header, self._fixed[0].data[MARK], stripes, data):
            for stripe, page in zip(stripes, split(computed)):
                yield Page(row * header.stripes + stripe, f"{kind} of stripe {stripe}", page)

    def _run(self, first: int, count: int) -> Iterator[Page]:
        filler = self._keys.filler(self._header.image_pages, first, count)
        for number, data in enumerate(split(filler), first):
            if number in self._fixed:
                yield self._fixed[number]
            elif number in self._seated:
                yield self._object_page(number)
            else:
                yield Page(number, self._filler_region(number), data)

    def _fixed_pages(self) -> Iterator[Page]:
        """The headers, the superblocks, the tables and their tree."""
        header = self._header
        for copy, number in enumerate((0, header.image_pages - 1)):
            yield Page(number, f"header, copy {copy}", header.page(self._keys))
        tables = [self._table(number, group) for number, group in enumerate(self.groups)]
        tree = table_tree.build(tables, self._keys) if header.has_tree else []
        top = tree[-1][:TAG] if tree else b""
        superblock = bytes(self.root) + u32(0)
        superblock += u64(len(self.objects)) + u64(self._used) + u64(self.walked) + top
        for copy, number in enumerate(header.superblock_pages):
            sealed = self._keys.superblock.seal(u64(copy), superblock, PAGE - TAG)
            yield Page(number, f"superblock, copy {copy}", sealed)
        for number, data in enumerate(tree, header.tree_start):
            yield Page(number, "table tree", data)
        for number, table in enumerate(tables):
            for index, data in enumerate(split(table)):
                yield Page(header.table_page(number, index), f"table of group {number}", data)

    def _table(self, number: int, group: Group) -> bytes:
        table = u32(len(group.refs)) + u32(group.passed)
        table += b"".join(bytes(ref) + u64(self.objects[ref].count) for ref in group.refs)
        padded = ceil_div(TAG + len(table), PAGE) * PAGE - TAG
        return self._keys.table.seal(u64(number), table, padded)

    def _object_page(self, number: int) -> Page:
        ref, index = self._seated[number]
        data = self.objects[ref].plaintext[index * PAGE:(index + 1) * PAGE].ljust(PAGE, b"\0")
        return Page(number, f"{Kind(ref.kind)} in group {self._group_of(number)}",
                    self._keys.object.crypt_page(ref.label, index, data))

    def _group_of(self, number: int) -> int:
        return (number - FIRST_GROUP_PAGE) // self._header.group_pages

    def _filler_region(self, number: int) -> str:
        header = self._header
        tables = header.table_page(0, 0)
        if number < FIRST_GROUP_PAGE:
            return "filler before the groups"
        if number < tables:
            return f"filler in group {self._group_of(number)}"
        if number < header.tree_start:
            return f"filler after the table of group {(number - tables) % header.groups}"
        if header.is_final:
            return "filler after the table tree"
        if number < header.journal_start + header.journal_pages:
            return "journal"
        return "filler after the journal"
