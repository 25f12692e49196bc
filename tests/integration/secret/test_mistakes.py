"""A secret that does not protect what its user thinks it does is pointed out."""

import pytest

from commands import refused
from harness import CHEAP_KDF, PASSPHRASE, Image, rbstfs
from keyholders import SMALL, add, key, recovery_key, saved

PEM = "-----BEGIN PRIVATE KEY-----\nMC4CAQAwBQYDK2VwBCIEIA\n-----END PRIVATE KEY-----\n"
AGE = "# created: 2026-01-01T00:00:00Z\n# public key: age1x\nAGE-SECRET-KEY-1X\n"
SAME_PASSPHRASE = "also opens the old image"


@pytest.fixture
def image(lab):
    return lab.image(**SMALL)


@pytest.mark.parametrize("option", ["--exclude=x", "--owner=5:5"])
def test_a_partial_clone_says_that_its_key_opens_the_original(lab, image, option):
    assert f"also opens {image}" in image.run("clone", lab.name("clone"), option).stderr
    fresh = "--new-key", "--new-passfile", saved(lab, "another passphrase")
    assert "also opens" not in image.run("clone", lab.name("clone"), option, *fresh).stderr


def test_a_new_key_needs_a_new_passphrase_to_shut_a_holder_out(lab, image):
    add(image, "clerk", "the clerk's own")
    add(image, "agent", "the agent's own")
    assert "new passphrase" in key(image, "remove", "--label", "clerk").stdout
    assert SAME_PASSPHRASE in image.run("clone", lab.name("clone"), "--new-key").stderr
    for old in PASSPHRASE, "the agent's own":
        said = rbstfs("clone", image, lab.name("clone"), "--new-key", *recovery_key(image),
                      input=old).stderr
        assert SAME_PASSPHRASE in said
    assert SAME_PASSPHRASE in image.run("resize", "--new-key").stderr


def test_a_new_key_says_that_the_recovery_key_and_shares_no_longer_fit(lab, image):
    old, clone = recovery_key(image), Image(lab, lab.name("clone"))
    for said in image.run("clone", clone, "--new-key"), image.run("resize", "--new-key"):
        assert "recovery key and its shares no longer fit" in said.stderr
    rbstfs("verify", image, *old, status=3)


@pytest.mark.parametrize("text, saying", [
    (PEM, "--keyfile"), (AGE, "--keyfile"),
    (AGE.replace("\n", "\r\n").encode("utf-16"), "--keyfile"),
    ('{\n  "private_key": "x"\n}', "--keyfile"), ("a", "fewer than 8 characters"),
    ("\u5bc6\u7801\u5bc6\u7801\n", "fewer than 8 characters"),
    ("12345678", None), ("\ufeffa long passphrase\r\n\r\n \r\n", None),
], ids=range(8))
def test_a_weak_new_passphrase_file(lab, image, text, saying):
    file = saved(lab, text)
    for done in (
        rbstfs("init", lab.name("new"), "--size=16M", *CHEAP_KDF, "--passfile", file),
        image.run("passwd", "--new-passfile", file),
    ):
        assert saying in done.stderr and done.stderr.count("\n") == 1 if saying else not done.stderr
    assert not rbstfs("ls", image, "--passfile", file).stderr


def test_a_weak_new_secret_from_elsewhere(lab, image):
    def said(*arguments, **options):
        return image.copy().run("passwd", *arguments, **options).stderr

    assert "--new-keyfile" in said(input=PEM)
    assert "--new-keyfile" in said("--new-passcmd", f"cat {saved(lab, PEM)}")
    assert "fewer than 8 bytes" in said("--new-keyfile", saved(lab, "a\n"))
    assert not said("--new-passcmd", "echo a long passphrase; echo login: agent")
    assert not said("--new-keyfile", saved(lab, PEM))


def test_a_refusal_says_what_would_open_the_image(lab, image):
    def refusal(*secret):
        return rbstfs("ls", image, *secret, status=3).stderr

    for encoding in "utf-8", "utf-16":
        file = saved(lab, f"{PASSPHRASE}\r\n".encode(encoding))
        refused("ls", image, "--keyfile", file, status=3, saying="opens it as --passfile")
    assert "--" not in refusal("--keyfile", saved(lab, "another passphrase\n"))

    recovery, file = recovery_key(image), saved(lab, PEM)
    image.run("passwd", "--new-keyfile", file)
    assert "opens it as --keyfile" in refusal("--passfile", file)
    key(image, "remove", "--force", secret=recovery)
    assert "only with --share or --recovery-keyfile" in refusal("--keyfile", file)
