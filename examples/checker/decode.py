"""From stored objects to contents.

This checks the format's rules for contents, such as what a name may be. It skips every stored
figure that follows from the contents, because encode.py computes those afresh.
"""

import stat

from .contents import HAS_ATTRIBUTES, HAS_TIME, STUB, Body, File
from .errors import Damaged, require
from .header import Header
from .keys import ROOT_ID, Keys
from .listing import printable
from .notation import NULL_REF, Cursor, Kind, Ref, pages
from .stored import Store


class Decoder:
    """Reads as much as it can reach. The contents are whole only if `faults` stays empty."""

    def __init__(self, store: Store, header: Header, keys: Keys) -> None:
        self._store, self._header, self._keys = store, header, keys
        self._slots: dict[tuple[Ref, int, int], Body] = {}
        self._links: dict[bytes, bytes] = {}
        self._linked_files: dict[bytes, File] = {}
        self._node_pages = 0
        self._path: list[bytes] = []
        self.faults: list[str] = []

    def volume(self, root: Ref) -> File:
        cursor = Cursor(self._store.get(root, Kind.ROOT))
        file, top = self._record(cursor)
        require(stat.S_ISDIR(file.mode), "the root is not a directory")
        cursor.varint()  # names in all directories
        if cursor.varint():
            self._links = self._tree(cursor.ref(), Kind.LINK_NODE)
        if top:
            self._directory(file, top, ROOT_ID)
        return file

    def _note(self, fault: Damaged) -> None:
        self.faults.append(f"/{printable(b'/'.join(self._path))}: {fault}")

    def _tree(self, top: Ref, kind: Kind) -> dict[bytes, bytes]:
        items = {}
        pending = [top]
        # Shared nodes could make a walk endless, so it stops for good at the format's bound.
        while pending and self._node_pages <= self._header.capacity:
            ref = pending.pop()
            try:
                block = Cursor(self._store.get(ref, kind))
                self._node_pages += pages(ref.length)
                require(self._node_pages <= self._header.capacity, "more nodes than can fit")
                keys, fan_out = block.varint(), block.varint()
                for _ in range(keys):
                    key = block.take(block.varint() // 2)
                    items[key] = block.string()
                pending += [block.ref() for _ in range(fan_out) if block.varint()]
            except Damaged as fault:
                self._note(fault)
        return items

    def _directory(self, directory: File, top: Ref, directory_id: bytes) -> None:
        for name, value in self._tree(top, Kind.NODE).items():
            self._path.append(name)
            try:
                require(_is_name(name) and b"/" not in name and name not in (b".", b".."),
                        "not a valid name")
                directory.entries[name] = self._entry(value, self._keys.path_id(directory_id, name))
            except Damaged as fault:
                self._note(fault)
            self._path.pop()

    def _entry(self, value: bytes, path_id: bytes) -> File:
        peek = Cursor(value)
        peek.varint()  # type
        if peek.integer(1) == STUB:
            return self._linked_file(path_id)
        file, top = self._record(Cursor(value))
        if top:
            self._directory(file, top, path_id)
        return file

    def _linked_file(self, path_id: bytes) -> File:
        leader = self._links.get(b"N" + path_id)
        if leader is None or b"G" + leader not in self._links:
            raise Damaged("the link tree has no record for this name")
        if leader not in self._linked_files:
            cursor = Cursor(self._links[b"G" + leader])
            cursor.varint()  # names
            file, _ = self._record(cursor)
            require(not stat.S_ISDIR(file.mode), "a directory is hard-linked")
            self._linked_files[leader] = file
        return self._linked_files[leader]

    def _record(self, cursor: Cursor) -> tuple[File, Ref | None]:
        """Returns a file and, for a directory with entries, the top block of their tree."""
        mode, flags = cursor.varint(bits=16), cursor.integer(1)
        require(not flags & ~(HAS_TIME | HAS_ATTRIBUTES), f"a record has the flags {flags:#x}")
        file = File(mode, uid=cursor.varint(bits=32), gid=cursor.varint(bits=32))
        if flags & HAS_TIME:
            require(self._header.times != 0, "a time is stored, which the header rules out")
            file.time = _time(cursor)
        if flags & HAS_ATTRIBUTES:
            file.attributes = _attributes(bytes(self._body(cursor, 131072)))
        top = None
        match stat.S_IFMT(mode):
            case stat.S_IFREG:
                file.body = self._body(cursor, 1 << 60)
            case stat.S_IFLNK:
                file.body = self._body(cursor, 4095)
                require(file.body.size > 0 and 0 not in bytes(file.body), "not a valid target")
                require(stat.S_IMODE(mode) == 0o777, "a symlink's permissions are not 0777")
            case stat.S_IFCHR | stat.S_IFBLK:
                file.device = cursor.varint(bits=32), cursor.varint(bits=32)
            case stat.S_IFDIR:
                if cursor.varint():
                    top = cursor.ref()
                    cursor.varint()  # subdirectories
                    cursor.varint()  # linked
            case other:
                require(other in (stat.S_IFIFO, stat.S_IFSOCK), f"unknown file type {other:#o}")
        return file, top

    def _body(self, cursor: Cursor, limit: int) -> Body:
        size = cursor.varint()
        require(size <= limit, f"a body has {size} bytes, where {limit} is the limit")
        if size <= self._header.inline:
            return Body.of(cursor.take(size))
        if not cursor.varint():
            return Body(size)
        return self._slot(cursor.ref(), self._header.height(size), size)

    def _slot(self, ref: Ref, height: int, size: int) -> Body:
        """The first `size` bytes that a slot covers."""
        if (ref, height, size) not in self._slots:
            if height == 0:
                body = Body(size, head=self._store.get(ref, Kind.DATA)[:size])
            else:
                body = Body(size, parts=self._index(ref, height, size))
            self._slots[ref, height, size] = body
        return self._slots[ref, height, size]

    def _index(self, ref: Ref, height: int, size: int) -> list[tuple[int, Body]]:
        index = Cursor(self._store.get(ref, Kind.INDEX))
        span = self._header.span(height - 1)
        parts = []
        for offset in range(0, size, span):
            if not index:
                break
            child = index.ref()
            index.take(8)  # load
            if child != NULL_REF:
                parts.append((offset, self._slot(child, height - 1, min(span, size - offset))))
        return parts


def _is_name(name: bytes) -> bool:
    return 1 <= len(name) <= 255 and 0 not in name


def _time(cursor: Cursor) -> tuple[int, int]:
    folded, nanoseconds = cursor.varint(), cursor.varint()
    require(nanoseconds < 10**9, f"a time has {nanoseconds} nanoseconds")
    return (-(folded + 1) // 2 if folded % 2 else folded // 2), nanoseconds


def _attributes(data: bytes) -> dict[bytes, bytes]:
    cursor = Cursor(data)
    attributes = {}
    while cursor:
        name, value = cursor.string(), cursor.string()
        require(_is_name(name), "an attribute's name is not valid")
        require(len(value) <= 65536, "an attribute's value is too long")
        attributes[name] = value
    return attributes
