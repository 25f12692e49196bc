"""For tests of holders, shares and lost headers."""

import hashlib
import hmac
import struct

from argon2.low_level import Type, hash_secret_raw
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.keywrap import aes_key_wrap

from harness import TINY, rbstfs

SMALL = dict(size="2M", geometry=TINY)


def saved(lab, data):
    path = lab.name("secret")
    path.touch(mode=0o600)
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def passfile(lab, text):
    return ("--passfile", saved(lab, text))


def key(image, action, *arguments, secret=None, **options):
    """Runs `rbstfs key ACTION IMAGE`, by default with the image's secret."""
    return rbstfs("key", action, image, *arguments, *(secret or image.secret), **options)


def add(image, label, passphrase, **options):
    return key(image, "add", "--label", label, input=passphrase, **options)


def recovery_key(image):
    """The options that open the image by its recovery key."""
    return ("--recovery-keyfile", saved(image.lab, image.run("recovery-key").stdout))


def master_of(image):
    return bytes.fromhex(image.run("recovery-key").stdout.replace("-", ""))


def split(image, ratio):
    return image.run("recovery-key", "--split", ratio).stdout.splitlines()


def sharing(lab, shares):
    return tuple(word for share in shares for word in ("--share", saved(lab, share)))


def header_by_the_book(model, master, holders, hidden=()):
    """The header with a roster that docs/format.md defines for {label: secret}. The secrets in
    `hidden` get a wrapped key that the roster calls a blank, which the format forbids."""
    def working(name):
        return hmac.digest(hmac.digest(b"", master, "sha256"), b"rbstfs 1 %b\1" % name, "sha256")

    def ctr(name, iv, data):
        return Cipher(algorithms.AES(working(name)), modes.CTR(iv)).encryptor().update(data)

    def wrap(secret):
        memory, passes, lanes = struct.unpack_from("<3I", model, 56)
        stretched = hash_secret_raw(secret, model[72:104], passes, memory, lanes, 32, Type.ID)
        return aes_key_wrap(stretched, master)

    entries = {wrap(secret.encode()): b"\1" + label.encode() for label, secret in holders.items()}
    entries |= {wrap(secret.encode()): b"" for secret in hidden}
    blanks = ctr(b"filler", bytes(16), bytes(1280))
    entries |= {blanks[40 * i:40 * i + 40]: b"" for i in range(32 - len(entries))}
    key_list = b"".join(sorted(entries))
    roster = b"".join(entries[entry].ljust(81, b"\0") for entry in sorted(entries))
    tag = hmac.digest(working(b"roster tag"), key_list + roster, "sha256")[:16]
    rest = key_list + tag + ctr(b"roster cipher", tag, roster)

    start = model[:12] + b"\2\0\0\0" + model[16:104] + hashlib.sha256(rest).digest() + bytes(8)
    start += hmac.digest(working(b"header"), start, "sha256")
    return start + hashlib.sha256(start).digest() + rest
