"""Reads a passphrase, a key file, a recovery key or shares."""

import codecs
import getpass
import re
import string
import sys
import unicodedata
from typing import BinaryIO

from . import shares
from .errors import Failure
from .forms import forms
from .header import Secret

LIMIT = 1 << 23  # The longest key file. It also ends the reading of a device named by mistake.
PASSPHRASE_LIMIT = 4096


def _read(file: BinaryIO) -> bytes:
    data = file.read(LIMIT + 1)
    if len(data) > LIMIT:
        raise Failure(f"{file.name} is too long to hold a secret")
    return data


def _text(data: bytes) -> str:
    """Decodes UTF-8 or UTF-16. The text ends in a lone surrogate if it stops being valid."""
    if data.startswith(codecs.BOM_UTF16_LE) or data[1:2] == b"\0":
        encoding = "utf-16-le"
    elif data.startswith((codecs.BOM_UTF16_BE, b"\0")):
        encoding = "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        text = data[:error.start].decode(encoding) + "\udcff"
    return text.removeprefix("\ufeff")


def _passphrase(text: str) -> Secret:
    line = re.split("[\r\n]", text, maxsplit=1)[0]
    if not line:
        raise Failure("the passphrase is empty")
    if "\0" in line:
        raise Failure("the passphrase contains U+0000")
    try:
        length = len(line.encode())
    except UnicodeError:
        raise Failure("the passphrase is neither UTF-8 nor UTF-16") from None
    if length > PASSPHRASE_LIMIT:
        raise Failure(f"the passphrase is longer than {PASSPHRASE_LIMIT} bytes")
    return Secret([form.encode() for form in forms(line)])


def _hexadecimal(path: str, word: str, length: int, otherwise: str) -> bytes:
    """The bytes that a file spells after `word`, in any case and with any spaces and dashes."""
    with open(path, "rb") as file:
        text = "".join(
            character for character in _text(_read(file))
            if character not in string.whitespace
            and unicodedata.category(character) not in ("Zs", "Pd")
        )
    if not re.fullmatch(f"{word}[0-9a-f]{{{2 * length}}}", text, re.ASCII | re.IGNORECASE):
        raise Failure(otherwise)
    return bytes.fromhex(text[len(word):])


def from_passfile(path: str) -> Secret:
    with open(path, "rb") as file:
        return _passphrase(_text(_read(file)))


def from_keyfile(path: str) -> Secret:
    with open(path, "rb") as file:
        data = _read(file)
    if not data:
        raise Failure("the key file is empty")
    return Secret([data])


def from_recovery_keyfile(path: str) -> Secret:
    master = _hexadecimal(path, "", 32, "a recovery key is 64 hexadecimal digits")
    return Secret([master], is_master_key=True)


def from_shares(paths: list[str]) -> Secret:
    otherwise = f"a share is the word share and {2 * shares.LENGTH} hexadecimal digits"
    given = [shares.parse(_hexadecimal(path, "share", shares.LENGTH, otherwise)) for path in paths]
    return Secret([shares.combine(given)], is_master_key=True)


def from_user() -> Secret:
    """Prompts if standard input is a terminal, and reads it otherwise."""
    try:
        if sys.stdin and not sys.stdin.isatty():
            return _passphrase(_text(_read(sys.stdin.buffer)))
        return _passphrase(getpass.getpass("Passphrase: "))
    except (EOFError, UnicodeError):
        raise Failure("cannot read a passphrase from the terminal") from None
