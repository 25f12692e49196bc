"""Writes the contents of final.img into a new folder. They never change.

usage: contents.py FOLDER
"""

import hashlib
import sys
from pathlib import Path


def noise(name: str, size: int) -> bytes:
    return hashlib.shake_128(name.encode()).digest(size)


def main(folder: Path) -> None:
    files = {
        "README.txt": b"A final image.\n",
        "empty": b"",
        "exhibits/large.bin": noise("large", 1_100_000),
        "exhibits/copy of small.bin": noise("small", 10_000),
        "exhibits/small.bin": noise("small", 10_000),
        "exhibits/Büro/sparse.bin": bytes(100_000) + b"end",
        **{f"ballots/{number:03}": noise(str(number), number) for number in range(150)},
    }
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    (folder / "nothing").mkdir()
    (folder / "latest").symlink_to("exhibits/large.bin")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
