"""The header with a roster, and shares, are fixed. The pins never change.

The image is v1/every-feature.img with two holders added, and the shares are of its key."""

import json

from folders import GOLDEN
from harness import Image, assert_same_bytes, rbstfs
from keyholders import add, key, passfile, sharing
from trees import digest

PINNED = GOLDEN / "holders/three-holders.img"
PINS = json.loads((GOLDEN / "holders/pins.json").read_text(encoding="utf-8"))
FIRST = GOLDEN / "v1/every-feature.img"


def test_every_holder_and_the_shares_open_it(lab):
    image = Image(lab, PINNED).copy()
    assert digest(image) == PINS["sha256"]
    for label, passphrase in PINS["holders"].items():
        listed = key(image, "list", secret=passfile(lab, passphrase)).stdout
        assert f"* {label or '(no label)'}\n" in listed
    shares = (GOLDEN / "holders/shares").read_text().splitlines()
    rbstfs("verify", image, *sharing(lab, shares[::2]))


def test_adding_and_removing_give_the_pinned_bytes(lab):
    image = Image(lab, FIRST).copy()
    image.secret = passfile(lab, PINS["holders"][""])
    added = {label: passphrase for label, passphrase in PINS["holders"].items() if label}
    for label, passphrase in added.items():
        add(image, label, passphrase)
    assert_same_bytes(image, PINNED)
    for label in added:
        key(image, "remove", "--label", label)
    assert_same_bytes(image, FIRST)
