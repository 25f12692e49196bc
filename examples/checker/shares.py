"""Recovers the master key from Shamir shares."""

import hashlib
from typing import NamedTuple

from .errors import Failure

LENGTH = 42
MODULUS = 0x11D


class Share(NamedTuple):
    x: int
    needed: int  # K
    split: bytes
    values: bytes


def parse(data: bytes) -> Share:
    share = Share(data[0], data[1], data[2:6], data[6:38])
    if hashlib.sha256(data[:38]).digest()[:4] != data[38:]:
        raise Failure("a share fails its checksum")
    if share.x < 1 or share.needed < 2:
        raise Failure(f"a share cannot be number {share.x} with {share.needed} needed")
    return share


def _multiply(a: int, b: int) -> int:
    product = 0
    for bit in reversed(range(8)):
        product <<= 1
        if product & 0x100:
            product ^= MODULUS
        if b >> bit & 1:
            product ^= a
    return product


def combine(shares: list[Share]) -> bytes:
    """Each polynomial's value at 0, by Lagrange interpolation."""
    if len({(share.needed, share.split) for share in shares}) > 1:
        raise Failure("the shares are from different splits")
    points = {share.x: share.values for share in shares}
    if len(points) < shares[0].needed:
        raise Failure(f"{shares[0].needed} different shares are needed, not {len(points)}")
    inverse = {a: b for a in range(256) for b in range(256) if _multiply(a, b) == 1}
    master = bytes(32)
    for x, values in points.items():
        weight = 1
        for other in points.keys() - {x}:
            weight = _multiply(weight, _multiply(other, inverse[other ^ x]))
        master = bytes(total ^ _multiply(weight, value) for total, value in zip(master, values))
    return master
