"""A final image is the least that holds its contents, however full that makes it."""

import random

import pytest

from examining import document, noise
from finals import overwrite
from folders import folder_of, packed
from harness import CHEAP_KDF, CHUNK, MIB, PAGE, Image, assert_same_bytes, rbstfs
from keyholders import saved


def handed_over(lab, files, *arguments, size="16M"):
    """handover itself verifies it strictly."""
    source = packed(lab, folder_of(lab, files), size=size)
    final = Image(lab, lab.name("final"))
    final.secret = "--passfile", saved(lab, "the recipient's passphrase")
    source.run("handover", final, "--new-passfile", final.secret[1], *CHEAP_KDF, *arguments)
    return final


def mib_of(image):
    return image.path.stat().st_size / MIB


@pytest.mark.parametrize("files", [{}, {"small": noise(0, 50_000)}], ids=["nothing", "one"])
def test_little_takes_two_mib(lab, files):
    assert mib_of(handed_over(lab, files)) == 2


def test_large_files_take_little_more_than_their_size_and_survive_scattered_loss(lab):
    final = handed_over(lab, {f"{n}": noise(n, 25 * MIB) for n in range(4)}, size="128M")
    assert mib_of(final) == 116
    sound, pages = final.copy(), 116 * MIB // PAGE
    for page in random.Random(0).sample(range(pages), pages // 200):
        overwrite(final, page * PAGE + page % PAGE, b"decay"[:PAGE - page % PAGE])
    rbstfs("repair", final, "--no-key")
    assert_same_bytes(final, sound)


@pytest.mark.parametrize("beyond, mib", [(0, 2), (1, 3)])
def test_the_last_page_of_a_size_is_used(lab, beyond, mib):
    """Two MiB hold 244 pages: here the root, a block, an index and the data."""
    final = handed_over(lab, {"file": noise(0, (241 + beyond) * PAGE)})
    assert (document(final, "inspect")["fill"]["pages"], mib_of(final)) == (244 + beyond, mib)


def test_equal_data_counts_once(lab):
    assert mib_of(handed_over(lab, {f"{n}/same": noise(0, 16 * CHUNK) for n in range(60)})) == 2


@pytest.mark.parametrize("percent, rows, mib", [(0, 0, 2), (1, 3, 2), (100, 126, 3)])
def test_the_parity_is_at_least_what_is_asked(lab, percent, rows, mib):
    final = handed_over(lab, {"file": noise(0)}, "--parity", percent)
    assert (document(final, "inspect")["header"]["parity_rows"], mib_of(final)) == (rows, mib)
    sound = final.copy()
    overwrite(final, 0, bytes(rows * mib * PAGE))
    rbstfs("repair", final, "--no-key")
    assert_same_bytes(final, sound)
