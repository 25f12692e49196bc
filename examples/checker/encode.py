"""From contents to objects, by the format's definitions."""

import bisect
import stat
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from .contents import HAS_ATTRIBUTES, HAS_TIME, STUB, Body, File
from .header import Header
from .keys import ROOT_ID, Keys
from .notation import NULL_REF, PAGE, Kind, Ref, ceil_div, object_context, string, u64, varint


@dataclass
class Object:
    plaintext: bytes
    refs: tuple[Ref, ...]
    count: int = 0


class Encoded(NamedTuple):
    """Some bytes, and the refs among them."""

    data: bytes = b""
    refs: tuple[Ref, ...] = ()


class Slot(NamedTuple):
    ref: Ref
    load: int


HOLE = Slot(NULL_REF, 0)


def _join(fields: Iterable[bytes | Ref | Encoded]) -> Encoded:
    data, refs = bytearray(), list[Ref]()
    for field in fields:
        if isinstance(field, Encoded):
            data += field.data
            refs += field.refs
        else:
            data += bytes(field)
            if isinstance(field, Ref) and field != NULL_REF:
                refs.append(field)
    return Encoded(bytes(data), tuple(refs))


def encode(root: File, header: Header, keys: Keys) -> tuple[Ref, dict[Ref, Object]]:
    """Returns the root object's ref, and every object with its count."""
    encoder = _Encoder(header, keys)
    top = encoder.volume(root)
    objects = encoder.objects
    objects[top].count = 1
    # An object is made after all that it refers to, so this meets it after all its parents.
    for parent in reversed(objects.values()):
        for ref in parent.refs:
            objects[ref].count += parent.count
    return top, objects


class _Encoder:
    def __init__(self, header: Header, keys: Keys) -> None:
        self._header, self._keys = header, keys
        self._slots: dict[tuple[Body, int], Slot] = {}
        self._places: dict[File, dict[bytes, bytes]] = defaultdict(dict)  # by the id of each name
        self._linked: dict[File, int] = defaultdict(int)  # stubs in and below a directory
        self.objects: dict[Ref, Object] = {}

    def volume(self, root: File) -> Ref:
        self._find_places(root, ROOT_ID)
        names = sum(map(len, self._places.values()))
        record = self._record(root)
        links = self._link_items()
        top = [self._tree(links, Kind.LINK_NODE)] if links else []
        return self._object(Kind.ROOT, _join([record, varint(names), varint(len(links)), *top]))

    def _object(self, kind: Kind, encoded: Encoded) -> Ref:
        length = len(encoded.data)
        ref = Ref(self._keys.object.tag(object_context(length, kind), encoded.data), length, kind)
        self.objects.setdefault(ref, Object(encoded.data, encoded.refs))
        return ref

    # Trees

    def _tree(self, items: dict[bytes, Encoded], kind: Kind) -> Ref:
        keys = sorted(items, key=lambda key: (self._keys.priority(key), key))
        return self._block(keys, items, kind)

    def _block(self, keys: list[bytes], items: dict[bytes, Encoded], kind: Kind) -> Ref:
        """The tree of `keys`, which are in priority order."""
        alpha, rho = self._header.alpha, self._header.rho
        held, rest = keys[:alpha], keys[alpha:]
        if not rest:
            fan_out = 1
        elif rho == 0:
            fan_out = alpha + 1
        else:
            fan_out = min(alpha + 1, ceil_div(len(rest), rho))
        separators = sorted(keys[:fan_out - 1])
        sections: list[list[bytes]] = [[] for _ in range(fan_out)]
        for key in rest:
            sections[bisect.bisect(separators, key)].append(key)

        fields: list[bytes | Ref | Encoded] = [varint(len(held)), varint(fan_out)]
        for key in sorted(held):
            fields += [varint(2 * len(key) + (key in separators)), key]
            fields += [varint(len(items[key].data)), items[key]]
        for section in sections:
            fields.append(varint(len(section)))
            if section:
                fields.append(self._block(section, items, kind))
        return self._object(kind, _join(fields))

    # Bodies

    def _body(self, body: Body) -> Encoded:
        if body.size <= self._header.inline:
            return Encoded(string(bytes(body)))
        ref, load = self._slot(body, self._header.height(body.size))
        return _join([varint(body.size), varint(load), *([ref] if load else [])])

    def _slot(self, body: Body, height: int) -> Slot:
        if not body.head and not body.parts:
            return HOLE
        if (body, height) not in self._slots:
            self._slots[body, height] = self._index(body, height) if height else self._chunk(body)
        return self._slots[body, height]

    def _chunk(self, body: Body) -> Slot:
        data = bytes(body).rstrip(b"\0")
        if not data:
            return HOLE
        return Slot(self._object(Kind.DATA, Encoded(data)), ceil_div(len(data), PAGE))

    def _index(self, body: Body, height: int) -> Slot:
        span = self._header.span(height - 1)
        slots = [self._slot(body.cut(at, at + span), height - 1)
                 for at in range(0, body.size, span)]
        while slots and slots[-1] == HOLE:
            slots.pop()
        if not slots:
            return HOLE
        index = _join(_join([slot.ref, u64(slot.load)]) for slot in slots)
        return Slot(self._object(Kind.INDEX, index), sum(slot.load for slot in slots))

    # Directories

    def _record(self, file: File) -> Encoded:
        flags = HAS_TIME * (file.time is not None) + HAS_ATTRIBUTES * bool(file.attributes)
        fields: list[bytes | Encoded] = [varint(file.mode), bytes([flags])]
        fields += [varint(file.uid), varint(file.gid)]
        if file.time is not None:
            seconds, nanoseconds = file.time
            fields.append(varint(2 * seconds if seconds >= 0 else -2 * seconds - 1))
            fields.append(varint(nanoseconds))
        if file.attributes:
            pairs = sorted(file.attributes.items())
            attributes = b"".join(string(name) + string(value) for name, value in pairs)
            fields.append(self._body(Body.of(attributes)))
        match stat.S_IFMT(file.mode):
            case stat.S_IFREG | stat.S_IFLNK:
                fields.append(self._body(file.body))
            case stat.S_IFCHR | stat.S_IFBLK:
                fields += map(varint, file.device)
            case stat.S_IFDIR:
                fields.append(self._directory(file))
        return _join(fields)

    def _directory(self, directory: File) -> Encoded:
        if not directory.entries:
            return Encoded(varint(0))
        items = {}
        subdirectories = linked = 0
        for name, file in directory.entries.items():
            if len(self._places[file]) > 1:
                items[name] = Encoded(varint(stat.S_IFMT(file.mode)) + bytes([STUB]))
                linked += 1
            else:
                items[name] = self._record(file)
            if stat.S_ISDIR(file.mode):
                subdirectories += 1
                linked += self._linked[file]
        self._linked[directory] = linked
        top = self._tree(items, Kind.NODE)
        return _join([varint(len(items)), top, varint(subdirectories), varint(linked)])

    # Hard links

    def _find_places(self, directory: File, directory_id: bytes) -> None:
        for name, file in directory.entries.items():
            path_id = self._keys.path_id(directory_id, name)
            self._places[file][path_id] = directory_id + name
            self._find_places(file, path_id)

    def _link_items(self) -> dict[bytes, Encoded]:
        """The link tree's keys and values. The directories must have been encoded."""
        items = {}
        for file, places in self._places.items():
            leader = min(places)
            if self._linked.get(file):
                items[b"D" + leader] = Encoded(places[leader])
            if len(places) > 1:
                items[b"G" + leader] = _join([varint(len(places)), self._record(file)])
                for path_id, place in places.items():
                    items[b"G" + leader + path_id] = Encoded(place)
                    items[b"N" + path_id] = Encoded(leader)
        return items
