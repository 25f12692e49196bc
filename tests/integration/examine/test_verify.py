"""Verify as users run it, and its agreement with the second implementation on forged images."""

import contextlib
import os
import sys

import pytest

from examining import document, flip, forged, forgeries, noise, pages_of, write_page
from folders import folder_of, packed
from harness import (PAGE, SOURCE, TINY, assert_same_bytes, fsync, needs_root, require_fuse, run,
                     scaled)
from layer import Layer


def assert_second_opinion(image, status):
    checker = SOURCE / "examples" / "check_image.py"
    done = run(sys.executable, checker, image, *image.secret, status=status)
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("name, problem", forgeries().items())
def test_both_implementations_judge_a_forgery_alike(lab, name, problem):
    image = forged(lab, name)
    status = 0 if problem == "none" else 1
    report = document(image, "verify", status=status)
    assert (report["verdict"] == "canonical") == (problem == "none")
    assert problem in ({found["kind"] for found in report["problems"]} or {"none"})
    assert_second_opinion(image, status)


@pytest.mark.parametrize("seed", range(scaled(4, 400)))
def test_both_implementations_judge_a_mutant_alike(lab, seed):
    image = forged(lab, f"mutant-{seed}")
    status = image.run("verify", status=None).returncode
    assert status in (0, 1)
    assert_second_opinion(image, status)


def test_a_changed_byte_in_free_space_is_named_and_left_alone(lab):
    image = lab.image()
    flip(image, 3)
    before = image.copy()
    text = image.run("verify", status=1).stdout
    assert text.startswith("page 3: free space holds something other than filler\nnot canonical")
    report = document(image, "verify", status=1)
    assert [(p["kind"], p["page"], p["pages"]) for p in report["problems"]] == [("filler", 3, 1)]
    assert [c["name"] for c in report["checks"] if c["result"] == "failed"] == ["filler"]
    assert_same_bytes(image, before)


def test_a_bad_sector_is_named_with_what_it_costs(lab):
    folder = folder_of(lab, {"dir/file": b"x"})
    image = packed(lab, folder, size="2M", geometry=TINY)
    block = pages_of(document(image, "inspect", "/dir")["entry"]["tree"]["blocks"][0])[0]
    with Layer(image) as layer:
        layer.spoil(block)
        report = document(layer.image, "inspect", "/dir", status=2)
        assert report["verdict"] == "damaged"
        assert {(p["kind"], p.get("path", p.get("page"))) for p in report["problems"]} == {
            ("page-unreadable", block), ("object-damaged", block), ("entries-unreadable", "/dir")}

        layer.spoil(0)
        assert "page 0: the device cannot read" in layer.image.run("verify", status=2).stdout

        layer.spoil(3)
        report = document(layer.image, "verify", status=2)
        assert [(p["kind"], p["page"]) for p in report["problems"]] == [("page-unreadable", 3)]
        assert {c["name"]: c["result"] for c in report["checks"] if c["result"] != "passed"} == {
            "reading": "failed", "filler": "skipped", "root": "skipped"}
        other = packed(lab, folder, size="3M", geometry=TINY)
        assert "Input/output error" in layer.image.run("diff", other.path, status=2).stderr


def test_trailing_bytes_fail(lab):
    image = lab.image()
    with open(image, "ab") as file:
        file.write(b"x")
    assert "past the end" in image.run("verify", status=1).stderr


def test_expect_root_tells_a_rolled_back_image(lab):
    old, new = lab.image(), lab.build("touch newer")
    digest = document(new, "verify")["root_digest"]
    assert f"root digest: {digest}\n" in new.run("verify", "--expect-root", digest.upper()).stdout
    assert document(old, "verify", "--expect-root", digest, status=1)["verdict"] == "wrong-root"
    assert "32 hexadecimal" in old.run("verify", "--expect-root", digest[1:], status=2).stderr


def test_a_crashed_image_is_examined_untouched_and_then_recovered(lab):
    image = lab.image()
    mount = image.mount()
    with contextlib.suppress(OSError), open(mount.path / "deleted", "wb", 0) as file:
        file.write(noise(1))
        os.fsync(file.fileno())
        os.unlink(file.name)
        (mount.path / "kept").write_bytes(noise(2))
        fsync(mount.path / "kept")
        mount.kill()
    assert mount not in lab.mounts
    crashed = image.copy()
    clean = lab.build(lambda root: (root / "kept").write_bytes(noise(2)))

    assert "needs recovery" in image.run("verify", status=1).stdout
    report = document(image, "inspect", "/kept", status=1)
    assert report["verdict"] == "needs-recovery"
    assert {problem["check"] for problem in report["problems"]} == {"journal"}
    assert report["entry"]["size"] == len(noise(2))
    assert document(image, "diff", clean, status=1)["reasons"] == ["first-not-canonical"]
    assert_same_bytes(image, crashed)

    image.run("repair")
    assert_same_bytes(image, clean)


@needs_root
def test_the_examining_verbs_work_on_read_only_media(lab):
    require_fuse()
    image, media = lab.build("echo x > file"), lab.directory()
    run("mount", "--bind", "-o", "ro", lab.path, media)
    try:
        image.path = media / image.path.name
        assert "Read-only" in image.run("repair", status=2).stderr
        image.run("verify")
        image.run("inspect", "/file")
        image.run("diff", image)
    finally:
        run("umount", media)


@needs_root
def test_the_forensics_example_tells_the_systems_apart():
    require_fuse()
    if not os.path.exists("/dev/loop-control"):
        pytest.skip("needs loop devices")
    text = run(SOURCE / "examples" / "forensics.sh").stdout
    _, ext4, gocryptfs, rbstfs = text.split("== What an examiner finds")
    for found in ext4, gocryptfs:
        found = " ".join(found.split())
        assert "monday order: dora bert anna carl withdrawn: emil" in found
        assert "tuesday order: anna carl bert dora withdrawn: fern" in found
    assert "emil" not in rbstfs and "fern" not in rbstfs
    assert "The two rbstfs images are the same file." in rbstfs


def blamed_pages(report):
    return {page for found in report["problems"] if "page" in found
            for page in range(found["page"], found["page"] + found["pages"])}


@pytest.mark.parametrize("with_tables", [False, True])
def test_a_lost_stretch_is_not_blamed_on_intact_pages(lab, with_tables):
    """Every object here is one page. Some are lost together with all that refers to them."""
    files = {f"{number // 8}/{number}": noise(number, 8 * PAGE) for number in range(64)}
    image = packed(lab, folder_of(lab, files), size="8M", geometry=TINY)
    regions = {r["name"]: r for r in document(image, "inspect")["regions"]}
    first = regions["tables"]["page"] - 200 if with_tables else 700
    lost = range(first, first + 240)
    write_page(image, first, bytes(len(lost) * PAGE))

    report = document(image, "verify", status=1)
    assert report["verdict"] == "damaged" and not report["contents"]["complete"]
    assert blamed_pages(report) and blamed_pages(report) <= set(lost)
    if not with_tables:
        assert blamed_pages(report) == set(lost) or report["problems_omitted"]
