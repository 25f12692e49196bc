"""An accepted change is committed, however much it displaces and however small the journal."""

import errno
import os
import re

import pytest

from examining import noise
from harness import CHEAP_KDF, Image, assert_same_bytes, scaled


@pytest.mark.parametrize("journal", [16, 32])
def test_a_volume_with_a_small_journal_can_be_filled_and_emptied(lab, journal):
    settings = {"size": scaled("6M", "64M"), "geometry": f"journal={journal}"}
    image = lab.image(**settings)
    with image.mounted() as root, pytest.raises(OSError) as full:
        for count in range(9999):
            (root / str(count)).write_bytes(noise(count, 50000))
    assert full.value.errno == errno.ENOSPC
    assert count * 50000 > image.path.stat().st_size / 2
    image.verify()
    with image.mounted() as root:
        for number in range(count):
            assert (root / str(number)).read_bytes() == noise(number, 50000)
        for name in os.listdir(root):
            (root / name).unlink()
    assert_same_bytes(image, lab.empty(**settings))


def test_init_names_the_least_journal_that_works(lab):
    image = Image(lab, lab.name("image"))

    def init(journal, status):
        return image.run("init", "--size", f"{4 * (277 + journal)}K", *CHEAP_KDF, "--geometry",
                         f"chunk=4096,alpha=3,journal={journal}", status=status)

    least = int(re.search(r"journal is too small.* (\d+) pages", init(16, 2).stderr)[1])
    init(least - 1, 2)
    assert not image.path.exists()
    init(least, 0)
    image.verify()
