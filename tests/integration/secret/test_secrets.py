"""Passphrases as people type, pipe and save them; key files, passwd and recovery keys."""

import re
import signal
import unicodedata

import pytest

from commands import Terminal, header_of, patch, refused
from harness import (
    CHEAP_KDF, PAGE, PASSPHRASE, TINY, Image, assert_same_bytes, differing_pages, rbstfs,
)

SMALL = dict(size="2M", geometry=TINY)
SETTINGS = ("--size", "2M", "--geometry", TINY, *CHEAP_KDF)
ACCENTED = " Ångström café 한글 🔑 "
DECOMPOSED = unicodedata.normalize("NFD", ACCENTED)


@pytest.fixture(scope="module")
def typed(module_lab):
    """An image whose passphrase, ACCENTED, was typed at a terminal."""
    path = module_lab.name("image")
    terminal = Terminal("init", path, *SETTINGS)
    terminal.answer("New passphrase", ACCENTED + "\r")
    terminal.answer("Repeat", DECOMPOSED + "\r")
    assert terminal.finish() == 0
    assert b" caf" not in terminal.screen
    return path


def saved(lab, data):
    path = lab.name("secret")
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("encoding, text", [
    ("utf-8", ACCENTED),
    ("utf-8", ACCENTED + "\n"),
    ("utf-8", ACCENTED + "\r\n"),
    ("utf-8", DECOMPOSED + "\nuser: someone\n"),
    ("utf-8", "\ufeff" + ACCENTED + "\r\n"),
    ("utf-16-le", "\ufeff" + ACCENTED + "\r\n"),
    ("utf-16-be", "\ufeff" + DECOMPOSED),
    ("utf-16-le", ACCENTED + "\n"),
], ids=range(8))
def test_saved_text_opens_what_was_typed(lab, typed, encoding, text):
    data = text.encode(encoding)
    path = saved(lab, data)
    rbstfs("recovery-key", typed, "--passfile", path)
    rbstfs("recovery-key", typed, "--passcmd", f"cat {path}")
    rbstfs("recovery-key", typed, input=data, text=False)
    rbstfs("recovery-key", typed, "--passfile", "-", input=data, text=False)


def test_the_secret_is_the_passphrase_in_nfc(lab, typed):
    rbstfs("recovery-key", typed, "--keyfile", saved(lab, ACCENTED.encode()))
    rbstfs("recovery-key", typed, "--keyfile", saved(lab, DECOMPOSED.encode()), status=3)
    rbstfs("recovery-key", typed, input=ACCENTED.strip(), status=3)
    refused("recovery-key", typed, input=ACCENTED + " ", saying="ends in a space", status=3)


@pytest.mark.parametrize("option, data, saying", [
    ("--passfile", "café\n".encode("cp1252"), "code page"),
    ("--passfile", b"\nsecond line\n", "empty"),
    ("--passfile", b"x" * 5000, "longer than 4096"),
    ("--keyfile", b"", "empty"),
    ("--recovery-keyfile", b"0123-4567\n", "64 hexadecimal digits"),
    ("--recovery-keyfile", b"0" * 65, "64 hexadecimal digits"),
], ids=range(6))
def test_what_is_no_secret_is_named(lab, typed, option, data, saying):
    refused("recovery-key", typed, option, saved(lab, data), saying=saying)


def test_a_source_that_fails_is_named(lab, typed):
    refused("recovery-key", typed, saying="standard input: the passphrase is empty")
    refused("recovery-key", typed, "--passfile", lab.path / "p", saying="/p: No such file")
    refused("mount", typed, lab.path, "-o", f"keyfile={lab.path}/k", saying="/k: No such file")
    refused("recovery-key", typed, "--keyfile", "/dev/zero", saying="larger than 8 MiB")
    refused("recovery-key", typed, "--passcmd", "echo x; exit 4", saying="--passcmd: the command")


def test_a_key_file_counts_to_its_last_byte(lab):
    start = b"\xff\0 line\n" * 5000
    image = lab.name("image")
    rbstfs("init", image, *SETTINGS, "--keyfile", saved(lab, start + b"a"))
    rbstfs("recovery-key", image, "--keyfile", saved(lab, start + b"a"))
    rbstfs("recovery-key", image, "--keyfile", saved(lab, start + b"b"), status=3)


def test_a_typist_gets_three_tries(typed):
    for last, status in ((ACCENTED, 0), ("third", 3)):
        terminal = Terminal("recovery-key", typed)
        for attempt in ("first", "second", last):
            terminal.answer("Passphrase for", attempt + "\r")
        assert terminal.finish() == status


def test_a_mistyped_new_passphrase_makes_nothing(lab):
    path = lab.name("image")
    terminal = Terminal("init", path, *SETTINGS)
    terminal.answer("New passphrase", "one\r")
    terminal.answer("Repeat", "two\r")
    assert terminal.finish() == 2
    assert b"differ" in terminal.screen and not path.exists()


def test_an_interrupted_prompt_gives_the_echo_back(typed):
    terminal = Terminal("recovery-key", typed)
    terminal.answer("Passphrase for", "half\x03")
    assert terminal.finish() == -signal.SIGINT


def test_the_end_of_input_ends_a_prompt_at_once(typed):
    terminal = Terminal("recovery-key", typed)
    terminal.answer("Passphrase for", "\x04")
    assert terminal.finish() == 2


def test_a_passfile_that_is_the_terminal_is_not_echoed(typed):
    terminal = Terminal("ls", typed, "--passfile", "-")
    terminal.answer("Passphrase for", ACCENTED + "\r")
    assert terminal.finish() == 0 and b" caf" not in terminal.screen


@pytest.mark.parametrize("data", ["пароль".encode("utf-16-le"), b"left\x1b[D"], ids=range(2))
def test_a_new_passphrase_that_nobody_could_type_is_refused(lab, data):
    path, secret = lab.name("image"), saved(lab, data)
    refused("init", path, *SETTINGS, "--passfile", secret, saying="control character")
    rbstfs("init", path, *SETTINGS, "--keyfile", secret)
    rbstfs("verify", path, "--passfile", secret)


def test_passwd_there_and_back_gives_the_first_bytes(lab):
    image, first = lab.image(**SMALL), lab.empty(**SMALL)
    rbstfs("passwd", image, "--kdf-passes", "2", input=f"{PASSPHRASE}\r\nnew\r\n")
    assert differing_pages(image, first) == [0, 511]
    image.run("verify", status=3)
    rbstfs("verify", image, input="new")
    rbstfs("passwd", image, "--kdf-passes", "1", "--new-passfile", lab.passfile, input="new")
    assert_same_bytes(image, first)


def test_a_refused_passwd_changes_nothing(lab):
    image = lab.image(**SMALL)
    refused("passwd", image, input=PASSPHRASE, saying="the new passphrase is empty")
    refused("passwd", image, "--kdf-passes", "0", input=PASSPHRASE, saying="passes")
    assert_same_bytes(image, lab.empty(**SMALL))


@pytest.mark.parametrize("use_new", [False, True])
def test_a_mount_settles_an_interrupted_passwd(lab, use_new):
    changed, image = lab.image(**SMALL), lab.image(**SMALL)
    changed.run("passwd", input="new")
    patch(image, -PAGE, header_of(changed))
    if use_new:
        image.secret = ("--passcmd", "echo new")
    image.mount().unmount()
    assert_same_bytes(image, changed if use_new else lab.empty(**SMALL))


def test_a_recovery_key_replaces_a_forgotten_passphrase(lab):
    image = lab.image(**SMALL)
    key = image.run("recovery-key").stdout
    assert re.fullmatch(r"([0-9a-f]{8}-){7}[0-9a-f]{8}\n", key)
    image.run("passwd", input="soon forgotten")
    refused("ls", image, input=key, saying="needs --recovery-keyfile", status=3)

    retyped = key.upper().replace("-", " \u2013\r\n").encode("utf-16")
    image.secret = ("--recovery-keyfile", saved(lab, retyped))
    image.verify()
    image.run("passwd", "--new-passfile", lab.passfile)
    assert_same_bytes(image, lab.empty(**SMALL))

    refused("init", lab.name("image"), *SETTINGS, *image.secret, saying="recovery key cannot")
    wrong = saved(lab, b"0" * 64)
    refused("ls", image, "--recovery-keyfile", wrong, saying="wrong recovery key", status=3)


def test_two_images_may_have_two_secrets(lab):
    first, second = lab.empty(**SMALL), Image(lab, lab.name("image"))
    rbstfs("init", second, *SETTINGS, input="other")
    first.run("diff", second, status=3)
    rbstfs("diff", first, second, input=PASSPHRASE, status=3)
    rbstfs("diff", first, second, input=f"{PASSPHRASE}\nother\n", status=1)
    rbstfs("diff", first, second, *lab.secret, "--passcmd", "echo other", status=1)
