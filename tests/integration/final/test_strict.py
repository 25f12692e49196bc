"""Each way to put a message in a canonical image gets a note, and fails --strict."""

import os

import pytest

from examining import document
from finals import made_final, plain_volume
from harness import MIB, rbstfs
from keyholders import add


def notes_of(report):
    return {note["kind"]: note["count"] for note in report["notes"]}


def assert_noted(image, notes, *options):
    done = image.run("verify", *options)
    assert done.stderr.count("note: ") == len(notes) and "note" not in done.stdout
    plain = document(image, "verify", *options)
    assert (plain["verdict"], notes_of(plain)) == ("canonical", notes)
    strict = document(image, "verify", "--strict", *options, status=1)
    assert (strict["verdict"], notes_of(strict)) == ("not-strict", notes)
    assert [check["name"] for check in strict["checks"] if check["result"] == "failed"] == [
        "strict"]


@pytest.fixture(scope="module")
def plain(module_lab):
    return plain_volume(module_lab)


def test_a_plain_final_image_has_no_note(plain):
    final = made_final(plain)
    assert final.run("verify", "--strict").stderr == ""
    assert final.path.stat().st_size == 2 * MIB
    assert "needs --strict" in final.run("verify", "--keep", "times", status=2).stderr


def test_a_volume_is_never_strict(plain):
    assert_noted(plain, {"not-final": 1})


@pytest.mark.parametrize("forgery, notes", [
    ("salt", {"salt": 1}),
    ("holders", {"holders": 31, "labels": 31}),
    ("labels", {"labels": 1}),
    ("size", {"size": 1}),
])
def test_a_forged_header_is_noted(plain, forgery, notes):
    final = made_final(plain, forgery)
    assert_noted(final, notes)
    final.run("verify", "--strict", "--keep", "times,owners,modes,xattrs", status=1)


def test_a_second_holder_of_a_volume_is_noted(plain):
    image = plain.copy()
    add(image, "agent", "a passphrase of the agent's")
    assert_noted(image, {"not-final": 1, "holders": 1, "labels": 1})


def test_a_recovery_key_cannot_check_a_holder(plain):
    final = made_final(plain)
    key = final.lab.name("key")
    key.touch(mode=0o600)
    key.write_text(final.run("recovery-key").stdout)
    final.secret = ("--recovery-keyfile", key)
    assert_noted(final, {"holders": 1})


@pytest.mark.parametrize("geometry", ["alpha=63", "rho=255", "chunk=16384", "group=128",
                                      "slots=127", "inline=127"])
def test_another_layout_is_noted(lab, geometry):
    assert_noted(made_final(plain_volume(lab, geometry=geometry)), {"layout": 1})


def test_what_follows_the_image_is_noted(plain):
    final = made_final(plain)
    final.path.write_bytes(bytes(MIB) + final.path.read_bytes() + b"a message")
    assert_noted(final, {"past-end": 1}, "--offset", "1M")
    rbstfs("verify", final, "--no-key", "--offset", "1M")


def set_attribute(folder):
    try:
        os.setxattr(folder / "other", "user.xdg.origin.url", b"https://example.org/leak")
    except OSError:
        pytest.skip("needs extended attributes on the host")


@pytest.mark.parametrize("kind, count, settings", [
    ("times", 4, {"times": "explicit"}),
    ("owners", 4, {"owner": "0:7"}),
    ("modes", 1, {"change": lambda folder: (folder / "other").chmod(0o755)}),
    ("modes", 1, {"change": lambda folder: folder.chmod(0o750)}),
    ("xattrs", 1, {"change": set_attribute}),
])
def test_what_handover_drops_is_noted_and_can_be_kept(lab, kind, count, settings):
    final = made_final(plain_volume(lab, **settings))
    assert_noted(final, {kind: count})
    assert "note: " in final.run("verify", "--strict", "--keep", kind).stderr
    others = {"times", "owners", "modes", "xattrs"} - {kind}
    final.run("verify", "--strict", "--keep", ",".join(others), status=1)


def test_the_time_policy_is_no_choice(lab):
    final = made_final(plain_volume(lab, times="files"))
    assert_noted(final, {"layout": 1, "times": 4})


def test_hard_links_are_noted(lab):
    image = plain_volume(lab, lambda folder: os.link(folder / "other", folder / "twin"))
    assert_noted(made_final(image), {"links": 2})
