"""Final images, sound and forged, for the tests that examine and mend them."""

import json

from examining import FORGE
from folders import GOLDEN, folder_of
from harness import PASSPHRASE, Image, run

PINNED = GOLDEN / "final/final.img"
PINS = json.loads((GOLDEN / "final/pins.json").read_text(encoding="utf-8"))


def pinned(lab):
    """A copy of the golden final image: 3 MiB, so it has three stripes."""
    image = Image(lab, PINNED).copy()
    image.secret = ("--passfile", GOLDEN / "v1/passphrase")
    return image


def made_final(image, forgery="sound"):
    """A final image with the key, layout and contents of `image`, whatever they are.

    tests/support/forge_final.c lists the forgeries.
    """
    final = Image(image.lab, image.lab.name("final"))
    run(FORGE.with_name("forge_final"), forgery, image, final, PASSPHRASE)
    return final


def plain_volume(lab, change=lambda folder: None, owner="0:0", **settings):
    """A volume of plain contents, unless `change` or the arguments make them otherwise."""
    folder = folder_of(lab, {"dir/file": b"x" * 5000, "other": b"y"})
    change(folder)
    image = lab.image(**settings)
    image.run("pack", folder, "--owner", owner)
    return image


def overwrite(image, offset, data):
    with open(image, "r+b") as file:
        file.seek(offset)
        file.write(data)
