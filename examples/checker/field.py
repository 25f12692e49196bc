"""Bytes as elements of GF(2**8), in which shares and parity are computed. Addition is `^`."""

import functools

MODULUS = 0x11D


def multiply(a: int, b: int) -> int:
    product = 0
    for bit in reversed(range(8)):
        product <<= 1
        if product & 0x100:
            product ^= MODULUS
        if b >> bit & 1:
            product ^= a
    return product


@functools.cache
def products(factor: int) -> bytes:
    """The table with which bytes.translate multiplies every byte by `factor`."""
    return bytes(multiply(factor, byte) for byte in range(256))


def inverse(a: int) -> int:
    return products(a).index(1)
