"""Recovers the master key from Shamir shares."""

import hashlib
from typing import NamedTuple

from .errors import Failure
from .field import inverse, multiply

LENGTH = 42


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


def combine(shares: list[Share]) -> bytes:
    """Each polynomial's value at 0, by Lagrange interpolation."""
    if len({(share.needed, share.split) for share in shares}) > 1:
        raise Failure("the shares are from different splits")
    points = {share.x: share.values for share in shares}
    if len(points) < shares[0].needed:
        raise Failure(f"{shares[0].needed} different shares are needed, not {len(points)}")
    master = bytes(32)
    for x, values in points.items():
        weight = 1
        for other in points.keys() - {x}:
            weight = multiply(weight, multiply(other, inverse(other ^ x)))
        master = bytes(total ^ multiply(weight, value) for total, value in zip(master, values))
    return master
