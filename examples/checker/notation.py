"""The format's units: pages, integers, strings and refs."""

import enum
from typing import NamedTuple

from .errors import require

PAGE = 4096


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def pages(length: int) -> int:
    """The pages that an object of this length occupies: a number with at most two bits set."""
    count = ceil_div(length, PAGE)
    while count.bit_count() > 2:
        count += 1
    return count


def split(data: bytes, width: int = PAGE) -> list[bytes]:
    return [data[at:at + width] for at in range(0, len(data), width)]


def little(data: bytes) -> int:
    return int.from_bytes(data, "little")


def u32(value: int) -> bytes:
    return value.to_bytes(4, "little")


def u64(value: int) -> bytes:
    return value.to_bytes(8, "little")


def varint(value: int) -> bytes:
    out = bytearray()
    while value >= 0x80:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    out.append(value)
    return bytes(out)


def string(data: bytes) -> bytes:
    return varint(len(data)) + data


class Kind(enum.IntEnum):
    DATA = 1
    INDEX = 2
    NODE = 3
    LINK_NODE = 4
    ROOT = 5

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ") + " object"


def object_context(length: int, kind: int) -> bytes:
    return length.to_bytes(3, "little") + bytes([kind])


class Ref(NamedTuple):
    label: bytes
    length: int
    kind: int

    def __bytes__(self) -> bytes:
        return self.label + object_context(self.length, self.kind)


NULL_REF = Ref(bytes(16), 0, 0)


class Cursor:
    """Reads a plaintext from front to back. It is true while bytes remain."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def __bool__(self) -> bool:
        return self._at < len(self._data)

    def take(self, length: int) -> bytes:
        start, self._at = self._at, self._at + length
        require(self._at <= len(self._data), "a field runs past the end of its plaintext")
        return self._data[start:self._at]

    def integer(self, length: int) -> int:
        return little(self.take(length))

    def varint(self, bits: int = 64) -> int:
        value = 0
        for shift in range(0, 64, 7):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        require(byte < 0x80 and value < 1 << bits, f"a number does not fit in {bits} bits")
        return value

    def string(self) -> bytes:
        return self.take(self.varint())

    def ref(self) -> Ref:
        return Ref(self.take(16), self.integer(3), self.integer(1))
