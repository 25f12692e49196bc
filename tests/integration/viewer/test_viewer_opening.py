"""Each kind of secret, and what the viewer says of a file that it cannot open."""

import hashlib
import json
import os

import pytest

from examine.test_checker_keys import FORGERIES, FORMS, with_rows
from examining import read_page, write_page
from finals import pinned
from folders import GOLDEN
from harness import MIB, PAGE, PASSPHRASE, Image
from keyholders import SMALL, saved, split

HOLDERS = GOLDEN / "holders/three-holders.img"
PASSPHRASES = json.loads((GOLDEN / "holders/pins.json").read_text(encoding="utf-8"))["holders"]
SHARES = (GOLDEN / "holders/shares").read_text().splitlines()
RECOVERY_KEY = (GOLDEN / "v1/recovery-key").read_text()
ENTER = "\ue007"


def assert_open(viewer):
    assert "chunks" in viewer.names()


def test_a_wrong_passphrase_and_then_a_right_one_typed_at_the_keyboard(viewer):
    viewer.choose(HOLDERS)
    assert "is missing" in viewer.unlock("")
    assert "does not open this image" in viewer.unlock("of nobody")
    viewer.driver.switch_to.active_element.send_keys(PASSPHRASES["agent"] + ENTER)
    assert_open(viewer)
    assert viewer.each("#passphrase", "e.value") == [""]
    assert ["holders", 2] in viewer.verify()["notes"]


def test_a_recovery_key(lab, viewer):
    viewer.choose(HOLDERS)
    assert "not a recovery key" in viewer.unlock(RECOVERY_KEY[1:], "recovery-key")
    assert "does not open" in viewer.unlock("0" * 64, "recovery-key")
    text = RECOVERY_KEY.upper().replace("-", "\u2013\u00a0\r\n").encode("utf-16")
    viewer.paste("#recovery-key", "")
    viewer.find("#recovery-key-file").send_keys(str(saved(lab, text)))
    viewer.until("#recovery-key:not(:placeholder-shown)")
    viewer.click("#unlock-go")
    assert_open(viewer)
    assert ["holders", 3] in viewer.verify()["notes"]


def test_shares(lab, viewer):
    foreign = split(lab.image(**SMALL), "2/2")
    mistyped = SHARES[1][:-1] + ("1" if SHARES[1].endswith("0") else "0")
    viewer.choose(HOLDERS)
    for shares, message in (
        ([RECOVERY_KEY], "not a share"), (SHARES[:1], "It takes 2 shares"),
        ([SHARES[0], mistyped], "Share 2 in your list"), (SHARES[:1] * 2, "there twice"),
        ([SHARES[0], foreign[0]], "do not belong together"), (foreign, "made for another"),
    ):
        assert message in viewer.unlock("\n".join(shares), "shares")
    assert not viewer.unlock(" ".join(SHARES[::2]).upper(), "shares")
    assert_open(viewer)


def test_a_key_file(lab, viewer):
    image, key = lab.image(**SMALL), b"\xff\xfe\n\0 all of these bytes are the key\r\n"
    image.run("passwd", "--new-keyfile", saved(lab, key))
    viewer.choose(image)
    assert "does not open" in viewer.unlock(saved(lab, key[:-1]), "key-file")
    assert not viewer.unlock(saved(lab, key), "key-file")


@pytest.mark.parametrize("name", ["composite", "hangul, then a final", "mark of 15", "mark of 17"])
def test_a_passphrase_in_the_form_of_an_older_release(lab, viewer, name):
    typed, (_, older) = FORMS[name]
    image = lab.image(**SMALL)
    image.run("passwd", "--new-keyfile", saved(lab, older))
    viewer.open(image, typed)


def test_a_dropped_file(viewer):
    viewer.start()
    viewer.run("""
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([new Uint8Array(arguments[0])], "<b>dropped.img"));
        document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
    """, list(read_page(HOLDERS, 0)))
    assert "It has 4,096 bytes, and should have 712,704" in viewer.until("#choose-message .notice")


@pytest.mark.parametrize("data, message", [
    (b"", "is empty"), (b"PK\3\4", "a zip archive"), (b"rbstfs receipt 1\n", "is a receipt"),
    (bytes(510) + b"\x55\xaa" + bytes(MIB), "a whole disk"), (b"x" * 9000, "not an rbstfs image"),
], ids=["empty", "zip", "receipt", "disk", "other"])
def test_another_kind_of_file(lab, viewer, data, message):
    assert message in viewer.choose(saved(lab, data))


def test_a_cut_image(lab, viewer):
    image = pinned(lab)
    os.truncate(image, 3 * MIB - 1)
    assert "is incomplete" in viewer.choose(image)


def rewrite_headers(image, change):
    page = change(bytearray(read_page(image, 0)))
    for number in 0, image.path.stat().st_size // PAGE - 1:
        write_page(image, number, page)


@pytest.mark.parametrize("offset, value, message", [
    (8, 3, "newer viewer"), (12, 1, "newer viewer"), (52, 3, "newer viewer"),
    (12, 1 << 31, "never finished"), (28, 0, "too damaged"), (56, 1 << 31, "too damaged"),
    (52, 1, "has been altered"),
])
def test_a_header_with_a_fresh_checksum(lab, viewer, offset, value, message):
    def change(page):
        page[offset:offset + 4] = value.to_bytes(4, "little")
        page[176:208] = hashlib.sha256(page[:176]).digest()
        return page

    image = lab.image(**SMALL)
    rewrite_headers(image, change)
    assert message in (viewer.choose(image) or viewer.unlock(PASSPHRASE))


@pytest.mark.parametrize("name", FORGERIES)
def test_a_roster_that_the_format_rules_out(lab, viewer, name):
    image = Image(lab, HOLDERS).copy()
    rewrite_headers(image, lambda _: with_rows(sorted(FORGERIES[name][0])))
    viewer.choose(image)
    assert "has been altered" in viewer.unlock(RECOVERY_KEY, "recovery-key")


def test_a_file_that_goes_away_once_open(lab, viewer):
    image = lab.image(**SMALL)
    viewer.open(image, PASSPHRASE)
    os.truncate(image, PAGE)
    viewer.click("#show-verify")
    viewer.click("#verify-go")
    assert "can no longer be read" in viewer.until("#verify-message .notice")
