"""Reads what an image stores: its pages, its superblock, and objects by their refs."""

import fcntl
import os
import stat

from .errors import Damaged, Failure, require
from .header import Header, last_page
from .keys import TAG, Keys
from .notation import PAGE, Cursor, Kind, Ref, little, object_context, u64
from .placement import assign_pages

SUPERBLOCK_LENGTH = 48  # without the top of a table tree


class Image:
    """A regular file or a block device from `offset` on, opened read-only."""

    def __init__(self, path: str, offset: int = 0) -> None:
        # Without O_NONBLOCK, opening a FIFO would wait for a writer.
        self._fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        mode = os.fstat(self._fd).st_mode
        if not stat.S_ISBLK(mode) and not stat.S_ISREG(mode):
            raise Failure("an image is a regular file or a block device")
        try:
            fcntl.flock(self._fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Failure("the image is in use; unmount it first") from None
        self._offset = offset
        self.size = os.lseek(self._fd, 0, os.SEEK_END) - offset
        if offset and self.size <= 0:
            raise Failure("the offset is not within the file")
        self.may_go_on = stat.S_ISBLK(mode) or offset > 0  # after the image's last page

    def read(self, number: int) -> bytes:
        """Returns a whole page, with zeros for what lies beyond the end."""
        return os.pread(self._fd, PAGE, self._offset + number * PAGE).ljust(PAGE, b"\0")

    def end_pages(self) -> tuple[bytes, bytes]:
        first, last = self.read(0), max(self.size // PAGE - 1, 0)
        if self.may_go_on:
            # Only a header says where the image ends, and another image may follow it.
            stated = last_page(first)
            if stated is None:
                last = next((n for n in range(last) if last_page(self.read(n)) == n), last)
            elif 0 <= stated < last:
                last = stated
        return first, self.read(last)


class Store:
    """The objects that an image's tables list. `faults` names the tables that are unreadable."""

    def __init__(self, image: Image, header: Header, keys: Keys) -> None:
        self._image, self._header, self._keys = image, header, keys
        self._pages: dict[Ref, list[int]] = {}
        self.faults: list[str] = []
        for group in range(header.groups):
            try:
                self._pages |= assign_pages(header, group, self._table(group))
            except Damaged as fault:
                page = header.table_page(group, 0)
                self.faults.append(f"the table of group {group}, from page {page}: {fault}")

    def _table(self, group: int) -> list[Ref]:
        header, purpose = self._header, self._keys.table
        numbers = [header.table_page(group, index) for index in range(header.table_pages)]
        sealed = b"".join(map(self._image.read, numbers))
        tag, ciphertext = sealed[:TAG], sealed[TAG:]
        # The tag covers no padding, so the length has to be read before it can be trusted.
        count = little(purpose.crypt(tag, ciphertext[:4]))
        plaintext = purpose.unseal(u64(group), tag, ciphertext[:8 + 28 * count])
        if plaintext is None:
            raise Damaged("it fails authentication")
        return [Cursor(plaintext[8 + 28 * row:][:20]).ref() for row in range(count)]

    def root(self) -> Ref:
        """The root object's ref, from the first copy of the superblock that is authentic."""
        length = SUPERBLOCK_LENGTH + TAG * self._header.has_tree
        for copy, number in enumerate(self._header.superblock_pages):
            page = Cursor(self._image.read(number))
            tag, ciphertext = page.take(TAG), page.take(length)
            if plaintext := self._keys.superblock.unseal(u64(copy), tag, ciphertext):
                return Cursor(plaintext).ref()
        raise Damaged("both copies of the superblock fail authentication")

    def get(self, ref: Ref, kind: Kind) -> bytes:
        require(ref.kind == kind and ref.length > 0, f"a ref is not that of any {kind}")
        require(ref in self._pages, f"{kind} {ref.label.hex()} is in no readable table")
        ciphertext = b"".join(map(self._image.read, self._pages[ref]))[:ref.length]
        context = object_context(ref.length, kind)
        plaintext = self._keys.object.unseal(context, ref.label, ciphertext)
        if plaintext is None:
            raise Damaged(f"the {kind} from page {self._pages[ref][0]} fails authentication")
        return plaintext
