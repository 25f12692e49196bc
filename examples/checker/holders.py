"""A set of keyholders, and the key list and roster that a header has for it."""

from collections.abc import Sequence
from typing import NamedTuple

from .errors import Damaged, require
from .keys import TAG, Keys
from .notation import split

ENTRIES = 32
WRAPPED = 40
ROW = 81
KEY_LIST = ENTRIES * WRAPPED


class Holder(NamedTuple):
    wrapped_key: bytes
    label: bytes = b""


def needs_roster(holders: Sequence[Holder]) -> bool:
    return [holder.label for holder in holders] != [b""]


def key_list(tail: bytes) -> list[bytes]:
    """The wrapped keys and blanks in a header's tail, which is all that follows its checksum."""
    return split(tail[:KEY_LIST], WRAPPED)


def decode(tail: bytes, keys: Keys) -> tuple[Holder, ...]:
    """Reads off the holders. It skips blanks and padding, because encode() makes those afresh."""
    sealed = tail[KEY_LIST:]
    roster = keys.roster.unseal(tail[:KEY_LIST], sealed[:TAG], sealed[TAG:])
    if roster is None:
        raise Damaged("the roster fails authentication")
    holders = tuple(
        Holder(entry, row[1:].partition(b"\0")[0])
        for entry, row in zip(key_list(tail), split(roster, ROW)) if row[0]
    )
    require(len({holder.label for holder in holders}) == len(holders),
            "two holders have one label")
    require(len({holder.wrapped_key for holder in holders}) == len(holders),
            "two holders have one wrapped key")
    return holders


def encode(holders: Sequence[Holder], keys: Keys) -> bytes:
    """The tail of a header with a roster."""
    rows = [(holder.wrapped_key, b"\1" + holder.label) for holder in holders]
    rows += [(blank, b"") for blank in split(keys.blanks(KEY_LIST), WRAPPED)]
    rows = sorted(rows[:ENTRIES])
    entries = b"".join(entry for entry, _ in rows)
    roster = b"".join(row.ljust(ROW, b"\0") for _, row in rows)
    return entries + keys.roster.seal(entries, roster, len(roster))
