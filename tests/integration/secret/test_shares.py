"""The master key as shares, printed and typed back."""

import hashlib
import itertools
import re

import pytest

from commands import Terminal, assert_one_line, refused
from harness import PASSPHRASE, assert_same_bytes, rbstfs
from keyholders import SMALL, key, master_of, saved, sharing, split


@pytest.fixture(scope="module")
def image(module_lab):
    return module_lab.empty(**SMALL)


@pytest.fixture(scope="module")
def shares(image):
    return split(image, "3/5")


def bytes_of(share):
    return bytes.fromhex(share.removeprefix("share").replace("-", ""))


def text_of(data):
    return "share" + (data[:38] + hashlib.sha256(data[:38]).digest()[:4]).hex()


def test_every_three_of_five_open_and_no_two(lab, image, shares):
    assert len(shares) == 5
    whole = image.run("recovery-key").stdout
    for chosen in [*itertools.combinations(shares, 3), shares[::-1]]:
        assert rbstfs("recovery-key", image, *sharing(lab, chosen)).stdout == whole
    for chosen in itertools.combinations(shares, 2):
        refused("ls", image, *sharing(lab, chosen), saying="too few shares: 2 given, and 3")
        # Nor do they when they claim to be enough.
        claiming = [text_of(data[:1] + b"\2" + data[2:]) for data in map(bytes_of, chosen)]
        refused("ls", image, *sharing(lab, claiming), saying="wrong shares", status=3)


def test_shares_are_as_the_format_defines_them(image, shares):
    def times(a, b):
        product = 0
        for bit in range(8):
            product ^= a * (b >> bit & 1)
            a = a << 1 ^ 0x11d * (a >> 7)
        return product

    assert re.fullmatch(r"share-01-03(-[0-9a-f]{8}){10}", shares[0])
    assert all(text_of(bytes_of(share)) == share.replace("-", "") for share in shares)
    points = {data[0]: data[6:38] for data in map(bytes_of, shares[1:4])}
    master = bytes(32)
    for x, values in points.items():
        for other in points.keys() - {x}:
            ratio = next(q for q in range(256) if times(q, x ^ other) == other)
            values = [times(value, ratio) for value in values]
        master = bytes(a ^ b for a, b in zip(master, values))
    assert master == master_of(image)


def test_case_spaces_and_line_ends_do_not_matter(lab, image, shares):
    retyped = [
        "\ufeff " + shares[0].upper().replace("-", " \u2013\r\n") + "\r\n\r\n",
        shares[1].replace("-", ""),
        shares[2].replace("-", "\u00a0\t").encode("utf-16"),
    ]
    rbstfs("verify", image, *sharing(lab, retyped))
    piped = "".join(share.replace("-", "\r\n") + "\r\n" for share in shares[:3])
    rbstfs("verify", image, *["--share", "-"] * 3, input=piped)


def test_shares_are_typed_at_a_terminal(image, shares):
    terminal = Terminal("ls", image, *["--share", "-"] * 3)
    for share in shares[2:]:
        terminal.answer("Next share", share + "\r")
    assert terminal.finish() == 0
    assert not any(share[-17:].encode() in terminal.screen for share in shares)


def test_a_slip_at_a_terminal_costs_only_that_share(lab, image, shares):
    terminal = Terminal("ls", image, "--share", "-", *sharing(lab, shares[:1]))
    wrong = shares[1][:25] + "01"[shares[1][25] == "0"] + shares[1][26:]
    for slip, saying in (wrong, "group 4"), (shares[0], "repeated"):
        terminal.answer("Next share", slip + "\r")
        terminal.answer(saying, "")
    for share in shares[1:3]:  # one more than was announced
        terminal.answer("Next share", share + "\r")
    assert terminal.finish() == 0


@pytest.mark.parametrize("key, status", [("\x03", -2), ("\x04", 2)])
def test_typing_can_end_within_a_share(image, shares, key, status):
    terminal = Terminal("ls", image, "--share", "-")
    terminal.answer("Next share", shares[0][:30] + "\r")
    terminal.answer("The rest", key)
    assert terminal.finish() == status


def test_a_terminal_shows_one_share_at_a_time(lab, image):
    terminal = Terminal("recovery-key", image, "--split", "2/3", *image.secret)
    for _ in range(3):
        terminal.answer("Enter to show", "\r\r")  # a key that bounces skips nothing
        terminal.answer("Enter to hide", "\r")
    assert terminal.finish() == 0
    screens = [re.findall(r"share-[0-9a-f-]+", screen)
               for screen in terminal.screen.decode().split("\033[H\033[J")]
    assert [len(shown) for shown in screens] == [0, 0, 1, 0, 1, 0, 1, 0]
    rbstfs("verify", image, *sharing(lab, screens[2] + screens[6]))

    terminal = Terminal("recovery-key", image, "--split", "2/3", *image.secret)
    terminal.answer("Enter to show", "\r")
    terminal.answer("Enter to hide", "\x03")
    assert terminal.finish() == -2 and b"share-" not in terminal.screen.split(b"\033[J")[-1]


def test_a_short_share_does_not_swallow_the_next(image, shares):
    command, short = ("ls", image, *["--share", "-"] * 3), shares[0][:20] + shares[0][21:-1]
    digits = f"typing mistake: the share has {len(short.replace('-', '')) - 5} digits"
    refused(*command, input="\n".join([short, *shares[1:3]]), saying=digits)
    terminal = Terminal(*command)
    terminal.answer("Next share", shares[1][:50] + "\r")
    terminal.answer("The rest", shares[1][50:] + "\r")
    terminal.answer("Next share", short + "\r")
    terminal.answer(digits, "")
    terminal.answer("Next share", "\x04")
    assert terminal.finish() == 2


def test_each_mistake_is_named_with_its_file(lab, image, shares):
    share = shares[2]
    at = next(at for at in range(30, 37) if share[at] != share[at + 1])
    for text, saying in [
        (share[:at] + share[at + 1] + share[at + 1:], "typing mistake in group 5"),
        (share[:at] + share[at + 1] + share[at] + share[at + 2:], "typing mistake in group 5"),
        (share[:at] + "O" + share[at + 1:], "typing mistake in group 5"),
        (share[:9] + "02" + share[11:], "typing mistake in group 2"),
        (share[:-8] + share[12:20], "does not match its checksum"),
        (share[:-1], "typing mistake: the share has 83 digits"),
        (share + "0", "typing mistake: the share has 85 digits"),
        (share + "\nkept in the safe", "other text"),
        ("\n", "the share is empty"),
        (b"\xff" * 10000, "not a share"),
        ("\n".join(shares), "more than one share"),
        (shares[0].upper(), "share 01 is repeated"),
        (split(image, "3/5")[2], "another split"),
        (text_of(b"\0" + bytes_of(share)[1:]), "no share that rbstfs made"),
        (image.run("recovery-key").stdout, "needs --recovery-keyfile"),
    ]:
        path = saved(lab, text)
        done = rbstfs("ls", image, *sharing(lab, shares[:2]), "--share", path, status=2)
        assert_one_line(done, f"{path}: ", saying)
    refused("ls", image, input=share, saying="needs --share", status=3)
    refused("ls", image, "--recovery-keyfile", saved(lab, share), saying="needs --share")
    refused("ls", image, *lab.secret, *sharing(lab, shares), saying="one secret too many")
    refused("ls", lab.empty(), *sharing(lab, shares), saying="another volume's key", status=3)


def test_the_limits_of_a_split(lab, image):
    for ratio in "1/3", "4/3", "2/256", "3", "3/", "/5", "3/5x", "-3/5", "4294967299/5":
        refused("recovery-key", image, "--split", ratio, saying="--split needs K/N")
    most = split(image, "255/255")
    rbstfs("ls", image, *["--share", "-"] * 255, input="\n".join(most))


def test_only_the_shares_may_be_left(lab, image, shares):
    box = image.copy()
    assert_one_line(key(box, "remove", status=2), "last holder", "--force")
    assert "only the recovery key or its shares" in key(box, "remove", "--force").stdout
    box.run("ls", status=3)
    box.secret = sharing(lab, shares[1:4])
    assert key(box, "list").stdout == ""
    box.verify()
    box.mount().unmount()
    rbstfs("diff", image, box, *lab.secret, *box.secret, status=1)
    box.run("passwd", input=PASSPHRASE)
    assert_same_bytes(box, image)
