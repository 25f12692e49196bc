"""A mounted daemon keeps its keys in locked pages only, and its secret nowhere."""

import hmac
import re

import pytest
from argon2.low_level import Type, hash_secret_raw

from commands import header_of, is_sanitized
from harness import PAGE, PASSPHRASE, fsync, needs_root
from keyholders import master_of, sharing, split

pytestmark = [
    needs_root,
    pytest.mark.skipif(is_sanitized(), reason="a sanitizer makes mlock do nothing"),
]

PURPOSES = ("object", "table", "superblock", "journal", "roster")
NAMES = ("header", "filler", "priority", "path",
         *(f"{purpose} {use}" for purpose in PURPOSES for use in ("tag", "cipher")))


def keys_of(master):
    root = hmac.digest(b"", master, "sha256")
    keys = {name: hmac.digest(root, f"rbstfs 1 {name}\1".encode(), "sha256") for name in NAMES}
    keys.update({"master": master, "HKDF's own": root})
    padded = {f"{name} xor {pad:#x}": bytes(byte ^ pad for byte in key)
              for name, key in keys.items() for pad in (0x36, 0x5c)}
    return keys | padded


def writable_memory(pid):
    """Yields the pages of each mapping that are not zero, and whether it is locked."""
    with open(f"/proc/{pid}/smaps") as maps, open(f"/proc/{pid}/mem", "rb", 0) as memory:
        pattern = r"^(\w+)-(\w+) (..).*?^Rss: +(\d+).*?^VmFlags:(.*?)$"
        for start, end, access, resident, flags in re.findall(pattern, maps.read(), re.M | re.S):
            if access == "rw" and int(resident):
                memory.seek(int(start, 16))
                pages = (memory.read(PAGE) for _ in range(int(start, 16), int(end, 16), PAGE))
                yield b"".join(page for page in pages if page != bytes(PAGE)), " lo" in flags


def found_in(memory, keys):
    """A vector register holds half a key, and is saved wherever the stack then is."""
    return {name for name, key in keys.items() if key[:16] in memory or key[-16:] in memory}


@pytest.mark.parametrize("opener", ["passphrase", "shares"])
def test_keys_are_only_in_locked_pages(lab, opener):
    image = lab.image()
    shares = split(image, "2/2")
    keys = keys_of(master_of(image))
    secrets = {
        "passphrase": PASSPHRASE.encode(),
        "passphrase as code points": PASSPHRASE.encode("utf-32-le"),
        "share": shares[1].replace("-", "").encode(),
        "share's value": bytes.fromhex(shares[1][21:-9].replace("-", "")),
        "wrapping key": hash_secret_raw(PASSPHRASE.encode(), header_of(image)[72:104], 1, 1024, 4,
                                        32, Type.ID),
    }
    if opener == "shares":
        image.secret = sharing(lab, shares)

    mount = image.mount()
    for worked in False, True:
        if worked:
            (mount.path / "file").write_bytes(b"words" * 50000)
            (mount.path / "link").hardlink_to(mount.path / "file")
            fsync(mount.path)
        locked, exposed = set(), set()
        for memory, is_locked in writable_memory(mount.daemon.pid):
            (locked if is_locked else exposed).update(found_in(memory, keys | secrets))
        assert "master" in locked
        assert not exposed and not locked & set(secrets)
