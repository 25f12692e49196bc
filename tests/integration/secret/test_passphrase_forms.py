"""Passphrases that versions of Unicode, or of utf8proc, normalise differently."""

import pytest

from commands import refused
from harness import CHEAP_KDF, rbstfs
from keyholders import SMALL, saved

# What is typed, and each secret that some utf8proc from 2.7.0 to 2.11.3 makes of it.
FORMS = {
    "composite": ("\U00016d63\U00016d67", ["\U00016d63\U00016d67", "\U00016d69"]),
    "hangul": ("\uac00\u11a7", ["\uac00", "\uac00\u11a7"]),
    "mark of 15": ("a\U0001e08f\u0323", ["a\U0001e08f\u0323", "\u1ea1\U0001e08f"]),
    "mark of 17": ("e\u0301a\u1acf\u0323", ["\u00e9a\u1acf\u0323", "\u00e9\u1ea1\u1acf"]),
    "unassigned": ("e\u0301\U000e0fff", ["\u00e9\U000e0fff"]),
}


@pytest.mark.parametrize("name", FORMS)
def test_an_image_opens_whichever_library_set_its_passphrase(lab, name):
    typed, secrets = FORMS[name]
    for secret in secrets:
        image = lab.image(**SMALL)
        image.run("passwd", "--new-keyfile", saved(lab, secret))
        rbstfs("ls", image, input=typed + "x", status=3)
        rbstfs("passwd", image, input=typed + "\nplain\n")
        rbstfs("ls", image, input="plain")


@pytest.mark.parametrize("name", FORMS)
def test_no_such_passphrase_is_set_anew(lab, name):
    path = lab.name("image")
    refused("init", path, "--size", "16M", *CHEAP_KDF, input=FORMS[name][0], saying="a key file")
    assert not path.exists()
