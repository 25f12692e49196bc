"""The header, the layout that follows from it, and the way from a secret to the keys."""

import bisect
import contextlib
import dataclasses
import functools
import hashlib
import hmac
import struct
from typing import NamedTuple

from argon2.exceptions import HashingError  # type: ignore[import]
from argon2.low_level import Type, hash_secret_raw  # type: ignore[import]
from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_unwrap

from . import holders, table_tree
from .errors import Damaged, Failure, WrongSecret, require
from .holders import Holder
from .keys import Keys
from .notation import PAGE, ceil_div, pages

MAGIC = b"RBSTFS\r\n"
FIELDS = struct.Struct("<8s2IQ12I32s40s")
CHECKSUM_AT = FIELDS.size + 32
MARK = slice(CHECKSUM_AT, CHECKSUM_AT + 12)
TAIL_AT = CHECKSUM_AT + 32
ROSTER, FINAL = 0x2, 0x4
FEATURES = {1: ROSTER, 2: ROSTER | FINAL}  # What each version may have.
ROWS = 256  # of a final image
FIRST_GROUP_PAGE = 16


class Secret(NamedTuple):
    """What to try: a key file's bytes, the master key, or each form of a passphrase."""

    candidates: list[bytes]
    is_master_key: bool = False


@dataclasses.dataclass(frozen=True)
class Header:
    magic: bytes
    version: int
    features: int
    image_pages: int  # N
    journal_pages: int  # J
    group_pages: int  # P
    chunk: int  # C
    slots: int  # F
    alpha: int
    rho: int
    inline: int  # I
    times: int
    kdf_memory: int
    kdf_passes: int
    kdf_lanes: int
    parity_rows: int  # R
    salt: bytes
    key_field: bytes  # The wrapped key or, with a roster, the hash of the tail.
    holders: tuple[Holder, ...] = ()  # Known once the header is unlocked.

    @property
    def is_known(self) -> bool:
        return self.version in FEATURES and not self.features & ~FEATURES[self.version]

    @property
    def has_tree(self) -> bool:
        return self.version == 2

    @property
    def has_roster(self) -> bool:
        return bool(self.features & ROSTER)

    @property
    def is_final(self) -> bool:
        return bool(self.features & FINAL)

    @property
    def stripes(self) -> int:  # S
        return self.image_pages // ROWS

    @functools.cached_property
    def object_pages(self) -> int:  # M
        return pages(max(self.chunk, (self.alpha + 1) * (420 + 2 * self.inline)))

    @functools.cached_property
    def table_pages(self) -> int:  # T
        return ceil_div(24 + 28 * self.group_pages, PAGE)

    @functools.cached_property
    def groups(self) -> int:  # G
        kept = (self.parity_rows + 5) * self.stripes - 2 if self.is_final else self.journal_pages
        room = self.image_pages - 18 - kept
        return bisect.bisect(range(1, room), room, key=self._pages_for)

    def _pages_for(self, groups: int) -> int:
        """What this many groups take, with their tables and the tree."""
        tree = table_tree.size(groups) if self.has_tree else 0
        return groups * (self.group_pages + self.table_pages) + tree

    @property
    def capacity(self) -> int:
        return self.groups * (self.group_pages - self.object_pages)

    @property
    def tree_start(self) -> int:
        return self.table_page(0, self.table_pages)

    @functools.cached_property
    def journal_start(self) -> int:
        return FIRST_GROUP_PAGE + self._pages_for(self.groups)

    @property
    def superblock_pages(self) -> tuple[int, int]:
        return 1, self.image_pages - 2

    def group_page(self, group: int, index: int) -> int:
        return FIRST_GROUP_PAGE + group * self.group_pages + index

    def table_page(self, group: int, index: int) -> int:
        return self.group_page(self.groups, 0) + index * self.groups + group

    def height(self, size: int) -> int:
        """The height of the slot that covers a body of this size."""
        height = 0
        while self.span(height) < size:
            height += 1
        return height

    def span(self, height: int) -> int:
        """The bytes that a slot of this height covers."""
        return int(self.chunk * self.slots**height)

    def page(self, keys: Keys) -> bytes:
        """The header for these settings and holders, whatever ROSTER and `key_field` say."""
        if holders.needs_roster(self.holders):
            tail = holders.encode(self.holders, keys)
            features, key_field = ROSTER, hashlib.sha256(tail).digest() + bytes(8)
        else:
            tail = bytes(PAGE - TAIL_AT)
            features, key_field = 0, self.holders[0].wrapped_key
        features |= self.features & FINAL
        *fields, _ = dataclasses.astuple(
            dataclasses.replace(self, features=features, key_field=key_field)
        )
        data = FIELDS.pack(*fields)
        data += keys.header_mac(data)
        return data + hashlib.sha256(data).digest() + tail


def _validate(header: Header) -> None:
    def check(name: str, value: int, least: int, most: int, power_of_two: bool = False) -> None:
        valid = least <= value <= most and (value.bit_count() == 1 or not power_of_two)
        require(valid, f"the header's {name} cannot be {value}")

    if not header.is_known:
        raise Failure(f"unknown format: version {header.version}, features {header.features:#x}")
    if header.is_final:
        require(header.image_pages % ROWS == 0 and header.stripes >= 2,
                f"a final image's page count cannot be {header.image_pages}")
        check("journal size", header.journal_pages, 0, 0)
    else:
        check("journal size", header.journal_pages, 16, 65536)
    check("number of parity rows", header.parity_rows, 0, 126 if header.is_final else 0)
    check("chunk size", header.chunk, 4096, 1 << 20, power_of_two=True)
    check("slot count", header.slots, 2, 146)
    check("alpha", header.alpha, 1, 256)
    check("rho", header.rho, 0, 64 * header.alpha)
    check("inline size", header.inline, 0, 1024)
    check("group size", header.group_pages, 2 * header.object_pages, 1024, power_of_two=True)
    check("page count", header.image_pages, 0, 1 << 36)
    require(header.groups > 0, f"the header's page count cannot be {header.image_pages}")
    check("times field", header.times, 0, 2)
    check("Argon2 lanes", header.kdf_lanes, 1, 16)
    check("Argon2 memory", header.kdf_memory, 8 * header.kdf_lanes, 1 << 22)
    check("Argon2 passes", header.kdf_passes, 1, 64)
    if header.has_roster:
        require(not any(header.key_field[32:]), "the header's bytes 136 to 143 are not zero")


def _wrapping_key(header: Header, secret: bytes) -> bytes:
    try:
        return bytes(hash_secret_raw(
            secret, header.salt, time_cost=header.kdf_passes, memory_cost=header.kdf_memory,
            parallelism=header.kdf_lanes, hash_len=32, type=Type.ID, version=0x13,
        ))
    except HashingError as error:
        raise Failure(f"cannot derive the key: {error}") from None


def _master_key(header: Header, tail: bytes, secret: Secret) -> bytes:
    if secret.is_master_key:
        return secret.candidates[0]
    entries = holders.key_list(tail) if header.has_roster else [header.key_field]
    for candidate in secret.candidates:
        wrapping_key = _wrapping_key(header, candidate)
        for entry in entries:
            with contextlib.suppress(InvalidUnwrap):
                return aes_key_unwrap(wrapping_key, entry)
    raise WrongSecret("wrong passphrase or key file")


def _unlock_copy(page: bytes, secret: Secret) -> tuple[Header, Keys]:
    header, tail = Header(*FIELDS.unpack_from(page)), page[TAIL_AT:]
    _validate(header)
    keys = Keys(_master_key(header, tail, secret))
    if not hmac.compare_digest(keys.header_mac(page[:FIELDS.size]), page[FIELDS.size:CHECKSUM_AT]):
        if secret.is_master_key:
            raise WrongSecret("wrong recovery key or shares")
        raise Damaged("the header fails authentication")
    if not header.has_roster:
        return dataclasses.replace(header, holders=(Holder(header.key_field),)), keys
    header = dataclasses.replace(header, holders=holders.decode(tail, keys))
    require(header.page(keys) == page, "the header is not the one that its holders give")
    return header, keys


def is_intact(page: bytes) -> bool:
    """Tells whether a page is a header that passes its checksum, and its tail's hash if any."""
    checksum = hashlib.sha256(page[:CHECKSUM_AT]).digest()
    if not page.startswith(MAGIC) or page[CHECKSUM_AT:TAIL_AT] != checksum:
        return False
    header = Header(*FIELDS.unpack_from(page))
    if not header.is_known or not header.has_roster:
        return True
    return header.key_field.startswith(hashlib.sha256(page[TAIL_AT:]).digest())


def last_page(page: bytes) -> int | None:
    """The number of the image's last page, if this page is an intact header."""
    return Header(*FIELDS.unpack_from(page)).image_pages - 1 if is_intact(page) else None


def intact_copies(first: bytes, last: bytes) -> list[bytes]:
    """Of an image's first and last pages, the distinct ones that are intact headers."""
    marked = [page for page in dict.fromkeys((first, last)) if page.startswith(MAGIC)]
    if not marked:
        raise Failure("not an rbstfs image")
    intact = list(filter(is_intact, marked))
    require(bool(intact), "neither copy of the header passes its checksum")
    return intact


def unlock(copies: list[bytes], secret: Secret) -> tuple[Header, Keys]:
    """Opens the first copy that the secret fits, or fails as the first copy did."""
    failures = []
    for page in copies:
        try:
            return _unlock_copy(page, secret)
        except Failure as failure:
            failures.append(failure)
    raise failures[0]
