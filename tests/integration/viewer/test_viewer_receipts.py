"""Receipts, and cancelling, in the viewer."""

from examining import flip
from finals import PINS, pinned
from folders import GOLDEN, folder_of, packed
from harness import PASSPHRASE, TINY
from keyholders import saved

GOLDEN_PASSPHRASE = (GOLDEN / "v1/passphrase").read_text(encoding="utf-8").strip()
RECEIPT = (f"rbstfs receipt 1\nimage-sha256: {PINS['sha256']}\nimage-bytes: 3145728\n"
           f"root-digest: {PINS['root_digest']}\nkeep: none\n")


def test_a_receipt_that_has_been_through_mail(lab, viewer):
    viewer.open(pinned(lab), GOLDEN_PASSPHRASE)
    viewer.click("#show-verify")
    viewer.paste("#receipt", RECEIPT.replace("root-digest", "root"))
    viewer.click("#verify-go")
    assert "not a receipt" in viewer.until("#verify-message .notice")
    viewer.paste("#receipt", "")
    mailed = f"\ufeff{RECEIPT}later: name\n".replace("\n", "\r\n")
    viewer.find("#receipt-file").send_keys(str(saved(lab, mailed)))
    viewer.until("#receipt:not(:placeholder-shown)")
    viewer.click("#verify-go")
    assert "This is the image on the receipt" in viewer.until("#receipt-verdict")


def test_each_field_must_match(lab, viewer):
    viewer.open(pinned(lab), GOLDEN_PASSPHRASE)
    for right in PINS["sha256"], "3145728", PINS["root_digest"]:
        result = viewer.verify(RECEIPT.replace(right, "1" * len(right)))
        assert "is not the image" in result["receipt"] and not viewer.each(".banner.good")
        viewer.click("#verify-again")


def test_what_handover_makes_is_strict_and_matches_its_receipt(lab, viewer):
    final, receipt = lab.name("final"), lab.name("receipt")
    volume = packed(lab, folder_of(lab, {"file": b"x"}), size="2M", geometry=TINY)
    shares = volume.run("handover", final, "--split", "2/2", "--receipt", receipt).stdout
    viewer.open(final, shares, "shares")
    result = viewer.verify(receipt.read_text())
    assert "This is the image" in result["receipt"] and result["notes"] == []
    assert "The image is strict" in viewer.until("#findings")


def test_a_decayed_image_is_told_from_another_one(lab, viewer):
    image = pinned(lab)
    flip(image, 3)
    viewer.open(image, GOLDEN_PASSPHRASE)
    assert "same root digest" in viewer.verify(RECEIPT)["receipt"]


def test_verifying_and_saving_can_be_cancelled(lab, viewer):
    folder = folder_of(lab, {"vast": b""})
    with open(folder / "vast", "wb") as file:
        file.truncate(1 << 35)
    image = packed(lab, folder)
    with open(image, "ab") as file:
        file.truncate(1 << 35)
    viewer.open(image, PASSPHRASE)
    viewer.pick("vast")
    viewer.paste("#receipt", RECEIPT)  # so that all 32 GiB must be hashed before the result
    before = list(viewer.downloads.iterdir())
    for start, bar, cancel in ((".save", "#saving-bar[value]", "#saving-close"),
                               ("#verify-go", "#verify-bar:not([value='0'])", "#verify-cancel")):
        viewer.click(start)
        viewer.until(bar)
        viewer.click(cancel)
        viewer.click("#show-verify")
    viewer.until("#verify-start")
    assert list(viewer.downloads.iterdir()) == before
