"""What a volume holds, as its user sees it: no refs, counts, weights or positions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

HAS_TIME, HAS_ATTRIBUTES = 2, 4  # A record's flags.
STUB = 1


@dataclass(frozen=True, eq=False)
class Body:
    """A string of `size` bytes: zeros, but for `head` at the start and `parts` at their offsets.

    Parts may be shared, so even 2**60 bytes that are sparse or repetitive take little memory.
    Where the parts were cut has no bearing on the bytes, nor on what is built from them.
    """

    size: int
    head: bytes = b""
    parts: Sequence[tuple[int, Body]] = ()

    @staticmethod
    def of(data: bytes) -> Body:
        return Body(len(data), data)

    def __bytes__(self) -> bytes:
        if not self.parts:
            return self.head.ljust(self.size, b"\0")
        data = bytearray(self.head.ljust(self.size, b"\0"))
        for offset, part in self.parts:
            data[offset:offset + part.size] = bytes(part)
        return bytes(data)

    def cut(self, start: int, end: int) -> Body:
        """The bytes [start:end]. If those are just one part, it is that very part."""
        start, end = max(start, 0), min(end, self.size)
        if (start, end) == (0, self.size):
            return self
        parts = [
            (max(offset - start, 0), part.cut(start - offset, end - offset))
            for offset, part in self.parts
            if offset < end and start < offset + part.size
        ]
        if len(parts) == 1 and parts[0][1].size == end - start:
            return parts[0][1]
        return Body(end - start, self.head[start:end], parts)


@dataclass(eq=False)
class File:
    """A file of any type. Hard links are entries that hold the same File."""

    mode: int
    uid: int
    gid: int
    time: tuple[int, int] | None = None  # seconds and nanoseconds
    attributes: dict[bytes, bytes] = field(default_factory=dict)
    body: Body = Body(0)  # of a regular file or a symlink
    device: tuple[int, int] = (0, 0)
    entries: dict[bytes, File] = field(default_factory=dict)
