"""Reads a passphrase, a key file or a recovery key."""

import codecs
import getpass
import re
import sys
import unicodedata
from typing import BinaryIO

from .errors import Failure
from .header import Secret

LIMIT = 1 << 24  # Ends the reading of a device that was named by mistake.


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
    try:
        return Secret(unicodedata.normalize("NFC", line).encode())
    except UnicodeError:
        raise Failure("the passphrase is neither UTF-8 nor UTF-16") from None


def from_passfile(path: str) -> Secret:
    with open(path, "rb") as file:
        return _passphrase(_text(_read(file)))


def from_keyfile(path: str) -> Secret:
    with open(path, "rb") as file:
        data = _read(file)
    if not data:
        raise Failure("the key file is empty")
    return Secret(data)


def from_recovery_keyfile(path: str) -> Secret:
    with open(path, "rb") as file:
        digits = re.sub(r"[-\s]", "", _text(_read(file)))
    if not re.fullmatch("[0-9a-fA-F]{64}", digits):
        raise Failure("a recovery key is 64 hexadecimal digits")
    return Secret(bytes.fromhex(digits), is_master_key=True)


def from_user() -> Secret:
    """Prompts if standard input is a terminal, and reads it otherwise."""
    try:
        if sys.stdin and not sys.stdin.isatty():
            return _passphrase(_text(_read(sys.stdin.buffer)))
        return _passphrase(getpass.getpass("Passphrase: "))
    except (EOFError, UnicodeError):
        raise Failure("cannot read a passphrase from the terminal") from None
