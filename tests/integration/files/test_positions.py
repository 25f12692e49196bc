"""Positions in directory streams, and the memory that they take."""

import contextlib
import itertools
import os
import random

import pytest

from commands import is_sanitized
from harness import scaled
from syscalls import Listing, create_empty

NAMES = [f"{number:05}".ljust(200, "x") for number in range(scaled(6000, 20000))]


@pytest.fixture(scope="module")
def crowded(module_lab):
    return module_lab.build(lambda root: create_empty(root, NAMES), size="64M")


def positions_in(listing):
    """The position before each name."""
    positions = [listing.tell()] + [listing.tell() for _ in listing]
    return positions[2:-1]


@pytest.mark.skipif(is_sanitized(), reason="a sanitizer has its own memory")
def test_open_streams_stay_within_the_memory_bound(crowded):
    mount = crowded.mount("cache=8M")
    assert len(os.listdir(mount.path)) == len(NAMES)
    before = mount.counter("status", "VmRSS")
    with contextlib.ExitStack() as stack:
        for _ in range(scaled(16, 100)):
            assert sum(1 for _ in stack.enter_context(Listing(mount.path))) == len(NAMES) + 2
        assert mount.counter("status", "VmRSS") - before < 4 * 1024
    mount.unmount()


def test_a_position_outlasts_the_memory_of_its_name(crowded):
    with crowded.copy().mounted("cache=8M") as root, Listing(root) as listing:
        positions = positions_in(listing)
        create_empty(root, ["0", "00"])
        os.unlink(root / NAMES[5])
        for index in random.Random(1).sample(range(100, len(NAMES)), 50):
            listing.seek(positions[index])
            assert list(itertools.islice(listing, 30)) == NAMES[index:index + 30]


def test_an_offset_that_was_never_given_out_goes_on_from_a_neighbour(root):
    names = [f"name{number:03}" for number in range(300)]
    create_empty(root, names)
    with Listing(root) as listing:
        positions = positions_in(listing)
        for index in range(10, 290, 9):
            for offset in range(positions[index], positions[index + 1] + 1):
                listing.seek(offset)
                assert list(listing) in (names[index:], names[index + 1:])
        listing.seek(2**40)
        assert list(listing) == []


def test_positions_keep_their_names_when_a_changed_part_is_read_again(root):
    chance = random.Random(1)
    present = set(chance.sample(range(1000, 2000), 400))
    create_empty(root, map(str, present))
    with Listing(root) as listing:
        after = dict(zip(positions_in(listing)[1:], sorted(present)))
        for _ in range(60):
            for number in chance.sample(range(1000, 2000), 10):
                (os.unlink if number in present else os.mknod)(root / str(number))
                present ^= {number}
            position, last = chance.choice(sorted(after.items()))
            listing.seek(position)
            for expected in sorted(number for number in present if number > last)[:150]:
                assert next(iter(listing)) == str(expected)
                assert after.setdefault(listing.tell(), expected) == expected
