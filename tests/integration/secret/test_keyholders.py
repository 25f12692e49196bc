"""Several holders of one image: rbstfs key, and what the other verbs make of them."""

import json
import random

import pytest

from commands import Terminal, assert_one_line, header_of, patch, refused
from examining import document
from folders import folder_of
from harness import (
    PAGE, PASSPHRASE, RBSTFS, Image, assert_same_bytes, differing_pages, rbstfs, run, scaled,
)
from keyholders import (
    SMALL, add, header_by_the_book, key, master_of, passfile, recovery_key, saved,
)
from release.test_command_line import complete

HOLDERS = {"": PASSPHRASE, "agent": "of agent", "clerk": "of clerk"}


@pytest.fixture(scope="module")
def three(module_lab):
    image = module_lab.image(**SMALL)
    add(image, "clerk", "of clerk")
    add(image, "agent", "of agent")
    return image


@pytest.fixture
def image(three):
    return three.copy()


def labels(image, secret=None):
    listed = json.loads(key(image, "list", "--json", secret=secret).stdout)["holders"]
    return [holder["label"] for holder in listed]


def test_the_header_is_as_the_format_defines_it(lab, three):
    first = lab.empty(**SMALL)
    assert header_of(three) == header_by_the_book(header_of(first), master_of(first), HOLDERS)
    assert differing_pages(three, first) == [0, 511]
    assert b"agent" not in three.path.read_bytes()


def test_each_holder_opens_and_is_listed(lab, three):
    for secret in HOLDERS.values():
        rbstfs("verify", three, input=secret)
    refused("ls", three, input="of judge", saying="wrong passphrase", status=3)
    agent = passfile(lab, "of agent")
    assert key(three, "list", secret=agent).stdout == "  (no label)\n* agent\n  clerk\n"
    assert json.loads(key(three, "list", "--json", secret=agent).stdout) == {
        "holders": [{"label": label, "caller": label == "agent"} for label in HOLDERS]
    }
    assert "*" not in key(three, "list", secret=recovery_key(three)).stdout


def test_a_full_set_opens_with_one_key_derivation(lab):
    image = lab.image(**SMALL)
    holders = {f"holder {number}": f"secret {number}" for number in range(31)}
    header = header_by_the_book(header_of(image), master_of(image), holders)
    for offset in 0, -PAGE:
        patch(image, offset, header)
    image.secret = passfile(lab, "secret 30")
    key(image, "add", "--label", "x" * 80, "--new-keyfile", saved(lab, b"\0\xff\n"))
    assert_one_line(add(image, "more", "more", status=2), "at most 32 holders")
    assert len(labels(image, ("--keyfile", saved(lab, b"\0\xff\n")))) == 32

    # Each derivation is a child process, whose end is a signal.
    for secret, status in ("secret 7", 0), ("wrong", 3):
        done = run("strace", "-e", "trace=none", "-E", "LSAN_OPTIONS=detect_leaks=0", RBSTFS,
                   "recovery-key", image, input=secret, status=status)
        assert done.stderr.count("--- SIGCHLD") == 1


@pytest.mark.parametrize("seed", range(scaled(2, 20)))
def test_any_order_of_changes_gives_the_same_bytes(lab, three, seed):
    rng = random.Random(seed)
    image, holders = lab.image(**SMALL), {"": PASSPHRASE}
    image.secret = recovery_key(image)
    steps = [(rng.choice([*HOLDERS, "judge"]), rng.choice([None, f"for now {step}"]))
             for step in range(6)]
    steps += rng.sample([*HOLDERS.items(), ("judge", None)], 4)
    for label, secret in steps:
        if secret and label in holders:
            image.run("passwd", "--label", label, input=secret)
        elif secret:
            add(image, label, secret)
        elif label in holders:
            key(image, "remove", "--label", label, "--force")
        holders = {name: text for name, text in {**holders, label: secret}.items() if text}
    assert_same_bytes(image, three)


def test_one_holder_with_no_label_has_the_first_header(lab, image):
    clerk = passfile(lab, "of clerk")
    said = key(image, "remove", "--label", "agent", secret=clerk).stdout
    assert "agent" in said and "old copy of the header" in said and "clone --new-key" in said
    rbstfs("ls", image, input="of agent", status=3)
    key(image, "remove", "--label", "", secret=clerk)
    assert labels(image, clerk) == ["clerk"] and header_of(image)[12] == 2
    key(image, "rename", "--new-label", "", secret=clerk)
    rbstfs("passwd", image, *clerk, input=PASSPHRASE)
    assert_same_bytes(image, lab.empty(**SMALL))


def test_passwd_and_remove_act_on_the_caller(lab, image):
    rbstfs("passwd", image, input="of clerk\nchanged\n")
    holders = HOLDERS | {"clerk": "changed"}
    expected = header_by_the_book(header_of(image), master_of(image), holders)
    assert header_of(image) == expected
    key(image, "remove", secret=passfile(lab, "changed"))
    assert labels(image) == ["", "agent"]


def test_a_holder_is_added_at_a_terminal(lab, three):
    image = three.copy()
    key(image, "remove", "--label", "clerk")
    terminal = Terminal("key", "add", image, "--label", "clerk")
    terminal.answer(f"Passphrase for {image}", "of agent\r")
    terminal.answer(f"New passphrase for {image}", "of clerk\r")
    terminal.answer("Repeat", "of clerk\r")
    assert terminal.finish() == 0
    assert_same_bytes(image, three)


def test_labels_are_text(image):
    add(image, "Cafe\u0301 \\ \u202e", "of usher")
    assert "  Caf\u00e9 \\\\ \\xe2\\x80\\xae\n" in key(image, "list").stdout
    key(image, "rename", "--label", "Caf\u00e9 \\ \u202e", "--new-label", "usher")
    assert labels(image) == [*HOLDERS, "usher"]


def test_refusals_change_nothing(three, image):
    by_key = recovery_key(image)
    for command, typed, saying in [
        (["key", "add", "--label", "clerk"], "", "already has the label 'clerk'"),
        (["key", "add"], "new", "needs one"),
        (["key", "add", "--label", "judge"], "of clerk", "already opens"),
        (["key", "add", "--label", "x" * 81], "new", "may have 80"),
        (["key", "add", "--label", "a\x1b[2J"], "new", "no control character"),
        (["key", "add", "--label", b"\xff"], "new", "UTF-8"),
        (["key", "remove", "--label", "judge"], "", "no holder has the label 'judge'"),
        (["key", "remove"], "", "name one with --label"),
        (["key", "rename", "--label", "clerk", "--new-label", "agent"], "", "already has"),
        (["key", "rename", "--label", "clerk"], "", "--new-label is missing"),
        (["key", "list", "--force"], "", "takes no --force"),
        (["key", "delete"], "", "not 'delete'"),
        (["passwd"], "new", "name one with --label"),
        (["passwd", "--label", "clerk"], "of agent", "already opens"),
        (["passwd", "--label", "clerk", "--kdf-passes", "2"], "new", "share one cost"),
    ]:
        refused(*command, image, *by_key, input=typed, saying=saying)
    assert_same_bytes(image, three)
    assert complete("key", "re") == {"remove", "rename"}


def test_the_cost_changes_for_a_lone_holder(lab):
    image = lab.image(**SMALL)
    key(image, "rename", "--new-label", "me")
    image.run("passwd", "--kdf-passes", "2", input=PASSPHRASE)
    assert header_of(image)[60] == 2 and labels(image) == ["me"]


def test_no_holder_can_hide_among_the_blanks(image):
    header = header_by_the_book(header_of(image), master_of(image), HOLDERS, hidden=["back door"])
    for offset in 0, -PAGE:
        patch(image, offset, header)
    assert_one_line(image.run("verify", status=1), "more than its list of holders shows")


@pytest.mark.parametrize("offset", [300, 2000, -1])
def test_damage_anywhere_in_one_copy_is_mended(three, image, offset):
    patch(image, offset, bytes([three.path.read_bytes()[offset] ^ 1]))
    assert document(image, "verify", status=1)["problems"][0]["kind"] == "header-differs"
    image.run("repair")
    assert_same_bytes(image, three)


def test_other_verbs_keep_the_holders(lab, three, image):
    twin, fresh = Image(lab, lab.name("image")), lab.name("image")
    twin.run("init", "--like", three)
    assert_same_bytes(twin, three)
    twin.run("pack", folder_of(lab, {"file": b"words"}))
    twin.run("resize", "--size", "3M")
    assert rbstfs("cat", twin, "file", input="of clerk").stdout == "words"

    assert document(three, "diff", lab.empty(**SMALL), status=1)["reasons"] == ["passphrase"]
    assert "agent" not in rbstfs("inspect", three, "--no-key").stdout
    rbstfs("clone", three, fresh, "--new-key", input="of clerk")
    assert labels(fresh, passfile(lab, "of clerk")) == [""]

    image.secret = passfile(lab, "of agent")
    image.mount().unmount()
    assert_same_bytes(image, three)
