"""The working keys, and everything that is computed with them."""

import hmac

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from .notation import PAGE, little

TAG = 16
ROOT_ID = bytes(16)


def _derive(master: bytes, name: str) -> bytes:
    info = f"rbstfs 1 {name}".encode("ascii")
    return HKDF(hashes.SHA256(), length=32, salt=None, info=info).derive(master)


def _hmac(key: bytes, message: bytes) -> bytes:
    return hmac.digest(key, message, "sha256")


def _ctr(key: bytes, iv: bytes, data: bytes) -> bytes:
    return Cipher(algorithms.AES(key), modes.CTR(iv)).encryptor().update(data)


class Purpose:
    """The SIV construction under one purpose's pair of keys."""

    def __init__(self, master: bytes, name: str) -> None:
        self._tag_key = _derive(master, f"{name} tag")
        self._cipher_key = _derive(master, f"{name} cipher")

    def tag(self, context: bytes, plaintext: bytes) -> bytes:
        return _hmac(self._tag_key, context + plaintext)[:TAG]

    def crypt(self, tag: bytes, data: bytes) -> bytes:
        """Encrypts or decrypts, without authenticating."""
        return _ctr(self._cipher_key, tag, data)

    def crypt_page(self, tag: bytes, index: int, data: bytes) -> bytes:
        """As crypt, for the one page that comes after `index` others."""
        counter = (int.from_bytes(tag, "big") + 256 * index) % (1 << 128)
        return self.crypt(counter.to_bytes(TAG, "big"), data)

    def seal(self, context: bytes, plaintext: bytes, padded: int) -> bytes:
        """Returns the tag followed by `padded` bytes of ciphertext."""
        tag = self.tag(context, plaintext)
        return tag + self.crypt(tag, plaintext.ljust(padded, b"\0"))

    def unseal(self, context: bytes, tag: bytes, ciphertext: bytes) -> bytes | None:
        """Returns the plaintext of an unpadded ciphertext, or None if it is not authentic."""
        plaintext = self.crypt(tag, ciphertext)
        return plaintext if hmac.compare_digest(self.tag(context, plaintext), tag) else None


class Keys:
    def __init__(self, master: bytes) -> None:
        self._header = _derive(master, "header")
        self._filler = _derive(master, "filler")
        self._priority = _derive(master, "priority")
        self._path = _derive(master, "path")
        self.salt = _derive(master, "salt")
        self.object = Purpose(master, "object")
        self.table = Purpose(master, "table")
        self.superblock = Purpose(master, "superblock")
        self.roster = Purpose(master, "roster")

    def header_mac(self, fields: bytes) -> bytes:
        return _hmac(self._header, fields)

    def filler(self, image_pages: int, first: int, count: int) -> bytes:
        """The filler of consecutive pages: each one's counter ends where the next one's starts."""
        iv = image_pages.to_bytes(8, "big") + (256 * first).to_bytes(8, "big")
        return _ctr(self._filler, iv, bytes(count * PAGE))

    def blanks(self, length: int) -> bytes:
        """The bytes from which a key list's blanks are cut."""
        return _ctr(self._filler, bytes(16), bytes(length))

    def priority(self, key: bytes) -> int:
        return little(_hmac(self._priority, key)[:8])

    def path_id(self, directory_id: bytes, name: bytes) -> bytes:
        return _hmac(self._path, directory_id + name)[:16]
