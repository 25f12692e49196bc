"""The pages that a final image adds to each stripe: parity, and the hashes of all the rest."""

import hashlib
from collections.abc import Iterator

from .field import inverse, products
from .header import ROWS, Header
from .notation import PAGE, little, split, u32

HASH = 16


def hash_rows(header: Header) -> tuple[int, ...]:
    return 251 - header.parity_rows, 252 - header.parity_rows, 253, 254


def parity_rows(header: Header) -> range:
    return range(253 - header.parity_rows, 253)


def data_rows(header: Header) -> list[int]:
    return [*range(251 - header.parity_rows), ROWS - 1]


def _parity(row: int, data: dict[int, int], length: int) -> bytes:
    """One parity row, from data rows of `length` bytes that are each held as one integer.

    Adding integers is much faster than multiplying bytes. A factor is the sum of its two nibbles,
    so the rows are first added up by nibble, which leaves at most 32 sums to multiply.
    """
    sums: dict[int, int] = {}
    for number, value in data.items():
        factor = inverse(row ^ number)
        for nibble in factor & 0x0F, factor & 0xF0:
            sums[nibble] = sums.get(nibble, 0) ^ value
    total = 0
    for nibble, value in sums.items():
        total ^= little(value.to_bytes(length, "little").translate(products(nibble)))
    return total.to_bytes(length, "little")


def _hash_page(header: Header, mark: bytes, stripe: int, pages: list[bytes]) -> bytes:
    page = b"".join(hashlib.sha256(data).digest()[:HASH] for data in pages)
    page += b"RBSTHASH" + u32(header.stripes) + u32(header.parity_rows) + u32(stripe) + mark
    return page + hashlib.sha256(page).digest()


def protect(header: Header, mark: bytes, stripes: range,
            data: dict[int, bytes]) -> Iterator[tuple[int, str, bytes]]:
    """Takes each data row's pages in these stripes. Yields each other row, its kind and pages."""
    values = {row: little(pages) for row, pages in data.items()}
    parity = {row: _parity(row, values, len(stripes) * PAGE) for row in parity_rows(header)}
    for row, pages in parity.items():
        yield row, "parity", pages
    rows = [split(pages) for _, pages in sorted((data | parity).items())]
    hashes = b"".join(_hash_page(header, mark, stripe, [row[index] for row in rows])
                      for index, stripe in enumerate(stripes))
    for row in hash_rows(header):
        yield row, "hashes", hashes
