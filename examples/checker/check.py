"""Takes an unlocked image to a verdict, and prints what it finds."""

import sys
from collections.abc import Iterator

from . import listing
from .choices import Choices
from .contents import File
from .decode import Decoder
from .errors import Damaged, require
from .header import Header
from .notation import PAGE, Ref
from .rebuild import Rebuilt
from .stored import Image, Store

SHOWN = 10


def _print_first(lines: list[str], total: int) -> None:
    for line in lines[:SHOWN]:
        print(line)
    if total > SHOWN:
        print(f"and {total - SHOWN} more")


def _print_holders(header: Header, list_labels: bool) -> None:
    """The verdict takes other holders' wrapped keys on trust, so it says who they are."""
    print(f"holders: {len(header.holders)}")
    if list_labels:
        for label in sorted(holder.label for holder in header.holders):
            print(f"    holder {listing.printable(label)}" if label else "    holder, no label")


def _read(image: Image, choices: Choices, list_contents: bool) -> tuple[Ref, File]:
    """Returns the stored root ref and the contents, or fails if any of them cannot be read."""
    header, keys = choices.header, choices.keys
    store = Store(image, header, keys)
    _print_first(store.faults, len(store.faults))
    root = store.root()
    print(f"root digest: {root.label.hex()}")
    if header.has_roster:
        _print_holders(header, list_contents)
    decoder = Decoder(store, header, keys)
    choices.contents = contents = decoder.volume(root)
    if list_contents:
        for line in listing.lines(contents):
            print(line)
    _print_first(decoder.faults, len(decoder.faults))
    require(not decoder.faults, "the contents cannot be read in full, so nothing was rebuilt")
    return root, contents


def _differences(image: Image, rebuilt: Rebuilt) -> Iterator[tuple[int, str]]:
    for page in rebuilt.pages():
        if image.read(page.number) != page.data:
            yield page.number, page.region


def _compare(image: Image, choices: Choices, list_contents: bool) -> bool:
    header = choices.header
    length = header.image_pages * PAGE
    right_length = image.size == length or (image.may_go_on and image.size > length)
    if not right_length:
        print(f"the image has {image.size} bytes, but its header says {length}")
    require(image.size >= header.tree_start * PAGE, "the image ends before its tables do")

    root, contents = _read(image, choices, list_contents)
    rebuilt = Rebuilt(header, choices.keys, contents)
    choices.walked = rebuilt.walked
    if rebuilt.root != root:
        print(f"these contents should have the root digest {rebuilt.root.label.hex()}")
    overflowed = sum(group.passed > 0 for group in rebuilt.groups)
    print(f"rebuilt: {len(rebuilt.objects)} objects in {header.groups} groups, "
          f"of which {overflowed} overflow")

    wrong = sorted(_differences(image, rebuilt))
    _print_first([f"page {page} differs: {region}" for page, region in wrong[:SHOWN]], len(wrong))
    canonical = right_length and not wrong
    print(f"{'canonical' if canonical else 'not canonical'}: "
          f"{header.image_pages - len(wrong)} of {header.image_pages} pages are as rebuilt")
    return canonical


def check(image: Image, choices: Choices, list_contents: bool) -> bool:
    """Tells whether the image is canonical, and fills in as much of `choices` as can be read.

    The last line printed is the verdict.
    """
    # Directories nest without limit. Since 3.11, Python's own calls take no room on the C stack.
    sys.setrecursionlimit(2**31 - 1)
    try:
        return _compare(image, choices, list_contents)
    except Damaged as fault:
        print(f"damaged: {fault}")
        return False
