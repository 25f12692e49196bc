"""replicate beside rsync, through a real ssh server, after a small change to a large image."""

import json
import os
import runpy
import shutil
import time
from pathlib import Path

from filesystems import Failure, run
from rig import GIB, MIB, Figure

TOOLS = ("rsync", "ssh", "cmp")
IMAGE_BYTES = 16 * GIB
LARGE_IMAGE_BYTES = 40 * GIB
PAGE_BYTES = 4096
SSHD = runpy.run_path(str(Path(__file__).resolve().parents[2] / "integration/sshd.py"))


def change_a_file(volume):
    with volume.mounted() as root:
        (root / "small").write_bytes(os.urandom(12_000))


def from_cold(rig, *command):
    """Returns the seconds that a command takes, and what it prints."""
    rig.start_cold()
    start = time.perf_counter()
    output = run(*command)
    return time.perf_counter() - start, output


def copy_all_but_the_groups(image, copy):
    """A sparse copy, which needs little room and leads a comparison to the same groups."""
    size = image.stat().st_size
    with open(image, "rb") as source, open(copy, "wb") as target:
        target.write(source.read(16 * PAGE_BYTES))
        target.seek(source.seek(size - size // 100 - 33 * MIB))  # the tables, tree and journal
        shutil.copyfileobj(source, target)


def large_image(rig):
    with rig.filesystem(size=LARGE_IMAGE_BYTES) as volume:
        copy = volume.home / "copy"
        change_a_file(volume)
        copy_all_but_the_groups(volume.backing, copy)
        change_a_file(volume)
        result = json.loads(run(rig.program, "replicate", "--dry-run", "--json", volume.backing,
                                copy))
    size = rig.image_bytes(LARGE_IMAGE_BYTES)
    yield Figure(f"`replicate` of a small change to a {size / GIB:g} GiB image: read of each",
                 max(result["source_bytes_read"], result["target_bytes_read"]) / MIB, "MiB", 64)


def beside_rsync(rig):
    if obstacle := SSHD["obstacle"]():
        raise Failure(obstacle)
    size = rig.image_bytes(IMAGE_BYTES)
    with rig.filesystem(size=IMAGE_BYTES) as volume, \
            SSHD["serving"](volume.home, rig.program.parent) as shell:
        with volume.mounted() as root:
            run(rig.driver, "write", root / "large", size // 2 // MIB)
        copy = volume.home / "copy"
        paths = volume.backing, f"{SSHD['HOST']}:{copy}"
        change_a_file(volume)
        run(rig.program, "replicate", volume.backing, copy)

        change_a_file(volume)
        ours, output = from_cold(rig, rig.program, "replicate", "--json", "--rsh", shell, *paths)
        run("cmp", volume.backing, copy)
        change_a_file(volume)
        theirs, _ = from_cold(rig, "rsync", "--inplace", "--no-whole-file", "--ignore-times",
                              "--fsync", "--rsh", shell, *paths)

    result = json.loads(output)
    title = f"`replicate` of a small change to a half-full {size / GIB:g} GiB image"
    for side in "source", "target":
        share = 100 * result[f"{side}_bytes_read"] / size
        yield Figure(f"{title}: read of the {side}", share, "%", 1)
    changed = result["pages_copied"] * PAGE_BYTES
    yield Figure(f"{title}: changed", changed / 1024, "KiB")
    yield Figure(f"{title}: sent", result["bytes_sent"] / 1024, "KiB",
                 round((2 * changed + size / 10_000) / 1024))
    yield Figure(f"{title}: time", ours, "s", round(theirs / 20, 2))
    yield Figure("The same by `rsync --inplace --no-whole-file`", theirs, "s")
