"""Which group, and which pages of it, each object takes."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from .errors import Damaged
from .header import Header
from .notation import Ref, little, pages


@dataclass
class Group:
    free: int
    refs: list[Ref] = field(default_factory=list)
    passed: int = 0


def _in_order(refs: Iterable[Ref]) -> list[Ref]:
    return sorted(refs, key=lambda ref: (-pages(ref.length), bytes(ref)))


def assign_groups(header: Header, refs: Iterable[Ref]) -> list[Group]:
    """Places objects whose pages sum to no more than the header's capacity."""
    groups = [Group(header.group_pages) for _ in range(header.groups)]
    for ref in _in_order(refs):
        number = little(ref.label[8:16]) % header.groups
        while groups[number].free < pages(ref.length):
            groups[number].passed += 1
            number = (number + 1) % header.groups
        groups[number].refs.append(ref)
        groups[number].free -= pages(ref.length)
    return groups


def _probe(ref: Ref, size: int, taken: bytearray) -> int:
    start, step = little(ref.label[4:6]), little(ref.label[6:8]) | 1
    positions = len(taken) // size
    for attempt in range(positions):
        first = size * ((start + attempt * step) % positions)
        if 1 not in taken[first:first + size]:
            return first
    raise Damaged("its objects do not fit in the group")


def assign_pages(header: Header, group: int, refs: Iterable[Ref]) -> dict[Ref, list[int]]:
    """Maps each object of a group to the image's pages that hold its ciphertext, in order."""
    placed: dict[Ref, list[int]] = {ref: [] for ref in _in_order(refs)}
    pieces = [
        (1 << bit, ref)
        for ref in placed
        for bit in range(pages(ref.length).bit_length())
        if pages(ref.length) >> bit & 1
    ]
    taken = bytearray(header.group_pages)
    for size, ref in sorted(pieces, key=lambda piece: -piece[0]):
        first = _probe(ref, size, taken)
        taken[first:first + size] = b"\1" * size
        placed[ref] += (header.group_page(group, first + index) for index in range(size))
    return placed
