"""A final image is fixed: its bytes are pinned, and no verb changes one."""

import errno
import sys

import pytest

from examining import document
from finals import PINNED, PINS, pinned
from folders import GOLDEN, folder_of, refused, unpacked
from harness import MIB, PAGE, assert_same_bytes, rbstfs, run
from trees import digest


def test_the_golden_image_is_strict_and_holds_its_contents(lab):
    image, folder = pinned(lab), lab.directory()
    assert digest(image) == PINS["sha256"]
    report = document(image, "verify", "--strict")
    assert (report["root_digest"], report["notes"]) == (PINS["root_digest"], [])
    passed = {check["name"] for check in report["checks"] if check["result"] == "passed"}
    assert {"parity", "strict"} <= passed
    run(sys.executable, GOLDEN / "final/contents.py", folder)
    run("diff", "-r", "--no-dereference", folder, unpacked(image))


def test_every_writer_refuses_it(lab):
    image = pinned(lab)
    new = ("--new-passfile", lab.passfile)
    for command in (("pack", folder_of(lab, {"a": b""})), ("resize", "--size", "32M"),
                    ("passwd", *new), ("repair",), ("repair", "--drop-unreadable")):
        refused(image, *command, saying="it is a final image")
    done = rbstfs("key", "add", image, "--label", "x", *new, *image.secret, status=2)
    assert "it is a final image" in done.stderr
    done = rbstfs("init", lab.name("twin"), "--like", image, *image.secret, status=2)
    assert "it is a final image" in done.stderr
    assert_same_bytes(image, PINNED)


def test_it_mounts_read_only_and_more_than_once(lab):
    image = pinned(lab)
    with image.mounted() as root, image.mounted() as again:
        assert (root / "latest").read_bytes() == (again / "exhibits/large.bin").read_bytes() != b""
        with pytest.raises(OSError) as failure:
            (root / "new").touch()
        assert failure.value.errno == errno.EROFS
    assert_same_bytes(image, PINNED)


def test_a_clone_is_a_writable_volume(lab):
    image, clone = pinned(lab), pinned(lab)
    image.run("clone", clone, "--force")
    report = document(clone, "inspect")
    assert (report["root_digest"], report["header"]["final"]) == (PINS["root_digest"], False)
    clone.run("pack", folder_of(lab, {"new": b"x" * MIB}))
    clone.verify()


def test_inspect_accounts_for_the_hashes_and_the_parity(lab):
    image = pinned(lab)
    report = document(image, "inspect")
    assert sum(report["account"].values()) == 3 * MIB // PAGE
    assert (report["account"]["parity"], report["header"]["parity_rows"]) == (16 * 3, 12)
    assert [(r["name"], r["page"] // 3, r["pages"] // 3) for r in report["regions"][-6:-3]] == [
        ("hashes", 239, 2), ("parity", 241, 12), ("hashes", 253, 2)]
    assert document(image, "inspect", "--no-key")["random"]
    assert "final, with 12 of 256 rows" in image.run("inspect").stdout
