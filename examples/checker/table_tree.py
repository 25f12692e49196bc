"""The hash tree that, in format 2, ties the tables to the superblock."""

from .keys import TAG, Keys
from .notation import PAGE, ceil_div, split, u64

FAN_OUT = 255


def size(groups: int) -> int:
    """The pages of the tree over this many tables."""
    level = ceil_div(groups, FAN_OUT)
    return level if level <= 1 else level + size(level)


def build(tables: list[bytes], keys: Keys) -> list[bytes]:
    """The tree's pages, in order, over these sealed tables. The last one starts with the top."""
    tree: list[bytes] = []
    level = tables
    while not tree or len(level) > 1:
        runs = split(b"".join(sealed[:TAG] for sealed in level), FAN_OUT * TAG)
        level = [keys.table.seal(u64(context), run, PAGE - TAG)
                 for context, run in enumerate(runs, len(tables) + len(tree))]
        tree += level
    return tree
