"""examples/check_image.py on keyholders, shares and the forms of a passphrase."""

import dataclasses
import hashlib
import json
import random
import unicodedata

import pytest

from folders import GOLDEN
from harness import PAGE, Image
from keyholders import SMALL, key, master_of, passfile, saved, sharing, split
from examine.test_checker import assert_reproduced, check, flip, overwrite

# Importing test_checker puts examples/ on the path.
from checker import header as headers, secret as secrets
from checker.errors import Damaged, Failure, WrongSecret
from checker.forms import Form, forms
from checker.holders import Holder
from checker.keys import Keys

PINNED = GOLDEN / "holders/three-holders.img"
HOLDERS = json.loads((GOLDEN / "holders/pins.json").read_text(encoding="utf-8"))["holders"]
SHARES = (GOLDEN / "holders/shares").read_text().splitlines()
RECOVERY_KEY = GOLDEN / "v1/recovery-key"
MASTER = secrets.from_recovery_keyfile(RECOVERY_KEY)
KEYS = Keys(*MASTER.candidates)


def first_page(path):
    with open(path, "rb") as file:
        return file.read(PAGE)


def unlock(page, secret):
    return headers.unlock(headers.intact_copies(page, page), secret)[0]


def pinned(lab, secret=("--recovery-keyfile", RECOVERY_KEY)):
    image = Image(lab, PINNED).copy()
    image.secret = secret
    return image


def test_reproduces_the_golden_holders_with_each_secret(lab):
    report = assert_reproduced(pinned(lab, sharing(lab, SHARES[::2])), "--list")
    assert "\nholders: 3\n    holder, no label\n    holder Büro\n    holder agent\n" in report
    page = first_page(PINNED)
    for passphrase in HOLDERS.values():
        assert unlock(page, secrets.from_passfile(saved(lab, passphrase))).page(KEYS) == page
    with pytest.raises(WrongSecret):
        unlock(page, headers.Secret([b"of nobody"]))


def test_reproduces_one_holder_with_a_label_and_none(lab):
    image = pinned(lab)
    for label in "agent", "Büro":
        key(image, "remove", "--label", label)
    key(image, "rename", "--new-label", "x" * 80)
    assert [holder.label for holder in unlock(first_page(image), MASTER).holders] == [b"x" * 80]
    key(image, "remove", "--force")
    assert "\nholders: 0\nrebuilt" in check(image).stdout


def test_reproduces_a_full_key_list(lab):
    """The checker writes 31 holders, and rbstfs adds the last."""
    image, keyfile = pinned(lab), saved(lab, b"\xff\0\n")
    others = tuple(Holder(bytes([8 * number]) * 40, b"%d" % number) for number in range(31))
    page = dataclasses.replace(unlock(first_page(image), MASTER), holders=others).page(KEYS)
    for offset in 0, PINNED.stat().st_size - PAGE:
        overwrite(image, offset, page)
    key(image, "add", "--label", "file", "--new-keyfile", keyfile)
    image.secret = ("--keyfile", keyfile)
    assert "\nholders: 32\n" in check(image).stdout


@pytest.mark.parametrize("copy, offset", [(0, 1000), (1, PAGE - 1)])
def test_names_the_copy_whose_holders_changed(lab, copy, offset):
    image = pinned(lab)
    page = copy * (PINNED.stat().st_size // PAGE - 1)
    flip(image, page * PAGE + offset)
    report = check(image, status=1).stdout
    assert f"overflow\npage {page} differs: header, copy {copy}\nnot canonical" in report


def test_copies_with_different_holders_are_not_canonical(lab):
    image = pinned(lab, passfile(lab, HOLDERS["agent"]))
    overwrite(image, 0, first_page(GOLDEN / "v1/every-feature.img"))
    assert "overflow\npage 0 differs: header, copy 0\nnot" in check(image, status=1).stdout


def flipped(page, offset):
    return page[:offset] + bytes([page[offset] ^ 1]) + page[offset + 1:]


def test_any_changed_byte_damages_a_header_with_a_roster():
    page = first_page(PINNED)
    assert headers.is_intact(page)
    assert not any(headers.is_intact(flipped(page, offset)) for offset in range(PAGE))


def resigned(page):
    """The page with the hash, the HMAC and the checksum that its other bytes call for."""
    start = page[:104] + hashlib.sha256(page[208:]).digest() + page[136:144]
    start += KEYS.header_mac(start)
    return start + hashlib.sha256(start).digest() + page[208:]


@pytest.mark.parametrize("offset, message", [
    (136, "not zero"), (143, "not zero"),
    *((offset, "roster fails authentication") for offset in (208, 1487, 1488, 1504, 4095)),
])
def test_rejects_a_changed_byte_under_a_fresh_hmac(offset, message):
    with pytest.raises(Damaged, match=message):
        unlock(resigned(flipped(first_page(PINNED), offset)), MASTER)


def with_rows(rows):
    """The pinned header, authentic in every way, with these entries and rows of the roster."""
    entries = b"".join(entry for entry, _ in rows)
    roster = b"".join(row.ljust(81, b"\0") for _, row in rows)
    return resigned(first_page(PINNED)[:208] + entries + KEYS.roster.seal(entries, roster, 2592))


def blanks(first, end):
    return [(KEYS.blanks(1280)[40 * index:][:40], b"") for index in range(first, end)]


A, B = b"a" * 40, b"b" * 40
NOT_REBUILT = "not the one that its holders give"
FORGERIES = {
    "a key that passes for a blank": ([(A, b"\1a"), (B, b""), *blanks(0, 30)], NOT_REBUILT),
    "the wrong blanks": ([(A, b"\1a"), *blanks(1, 32)], NOT_REBUILT),
    "bytes after a label": ([(A, b"\1a\0z"), *blanks(0, 31)], NOT_REBUILT),
    "a blank with a label": ([(A, b"\1a"), (blanks(0, 1)[0][0], b"\0z"), *blanks(1, 31)],
                             NOT_REBUILT),
    "a mark of 2": ([(A, b"\2a"), *blanks(0, 31)], NOT_REBUILT),
    "a needless roster": ([(A, b"\1"), *blanks(0, 31)], NOT_REBUILT),
    "one label twice": ([(A, b"\1a"), (B, b"\1a"), *blanks(0, 30)], "one label"),
    "one key twice": ([(A, b"\1a"), (A, b"\1b"), *blanks(0, 30)], "one wrapped key"),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_rejects_a_roster_that_the_format_rules_out(name):
    rows, message = FORGERIES[name]
    with pytest.raises(Damaged, match=message):
        unlock(with_rows(sorted(rows)), MASTER)


def test_accepts_a_key_list_only_in_order():
    rows = sorted([(A, b"\1a"), *blanks(0, 31)])
    assert unlock(with_rows(rows), MASTER).holders == ((A, b"a"),)
    with pytest.raises(Damaged, match=NOT_REBUILT):
        unlock(with_rows(rows[::-1]), MASTER)


def test_combines_shares(lab):
    def read(*shares):
        return secrets.from_shares([saved(lab, share) for share in shares])

    image = lab.image(**SMALL)
    shares, master = split(image, "3/5"), master_of(image)
    for chosen in shares[:3], shares[2:], [share.upper() for share in shares]:
        assert read(*chosen).candidates == [master]
    mistyped = shares[2][:-1] + ("1" if shares[2].endswith("0") else "0")
    for third, message in ((shares[0], "3 different shares"), (SHARES[0], "different splits"),
                           (mistyped, "checksum"), (master.hex(), "the word share")):
        with pytest.raises(Failure, match=message):
            read(*shares[:2], third)


def test_ignores_only_spaces_and_dashes_in_a_recovery_key(lab):
    digits = MASTER.candidates[0].hex()
    text = "\u2013\u00a0\t\r\n".join(digits).encode("utf-16")
    assert secrets.from_recovery_keyfile(saved(lab, text)) == MASTER
    with pytest.raises(Failure, match="64 hexadecimal digits"):
        secrets.from_recovery_keyfile(saved(lab, digits + "\u2028"))


# What is typed, and all its forms.
FORMS = {
    "composite": ("\U00016d63\U00016d67", ["\U00016d69", "\U00016d63\U00016d67"]),
    "hangul": ("\uac00\u11a7", ["\uac00\u11a7", "\uac00"]),
    "hangul, then a final": ("\u1100\u1161\u11a7\u11a8", ["\uac00\u11a7\u11a8", "\uac01"]),
    "hangul with a final": ("\uac01\u11a7", ["\uac01\u11a7"]),
    "mark of 15": ("a\U0001e08f\u0323", ["\u1ea1\U0001e08f", "a\U0001e08f\u0323"]),
    "mark of 16": ("a\u0897\u0323", ["\u1ea1\u0897", "a\u0897\u0323"]),
    "mark of 17": ("a\u1acf\u0323", ["\u1ea1\u1acf", "a\u1acf\u0323"]),
    "nested composite": ("\U0001611e\U00016123", ["\U00016126", "\U0001611e\U00016123"]),
}


@pytest.mark.parametrize("name", FORMS)
def test_opens_an_image_under_any_form_of_its_passphrase(lab, name):
    """A key file sets the bytes that a release with another utf8proc makes of the passphrase."""
    typed, expected = FORMS[name]
    assert forms(typed) == expected
    for form in expected:
        image = lab.image(**SMALL)
        image.run("passwd", "--new-keyfile", saved(lab, form))
        unlock(first_page(image), secrets.from_passfile(saved(lab, typed)))


def test_normalises_older_text_as_python_does():
    rng = random.Random(1)
    alphabet = ("aesu\u00e9\u1ea1\u1e69\u212b\u03b1\u0301\u0302\u0304\u0307\u0308\u031b\u0323"
                "\u0344\u0345\u0958\u093c\u0b47\u0b3e\u0dd9\u0dcf\u0dca\u0f73\u1100\u1161\u11a8")
    for _ in range(1000):
        text = "".join(rng.choices(alphabet, k=6))
        assert Form(17, False).of(text) == unicodedata.normalize("NFC", text), ascii(text)


@pytest.mark.parametrize("read, good, bad, message", [
    (secrets.from_passfile, "ab\n\0", "ab\0", "U\\+0000"),
    (secrets.from_passfile, "e\u0301" * 1365 + "x", "e\u0301" * 1365 + "xx", "longer than 4096"),
    (secrets.from_keyfile, bytes(1 << 23), bytes((1 << 23) + 1), "too long"),
], ids=["NUL", "long passphrase", "long key file"])
def test_holds_a_secret_to_its_limits(lab, read, good, bad, message):
    read(saved(lab, good))
    with pytest.raises(Failure, match=message):
        read(saved(lab, bad))
