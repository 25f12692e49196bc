"""handover beside clone and beside tar, age and par2; and its memory, and that of mending."""

import shlex
from pathlib import Path
from statistics import median

from filesystems import CHEAP_KDF, Rbstfs, run
from rig import GIB, MIB, Figure, Rig, time_and_peak

TOOLS = ("age", "age-keygen", "par2", "tar", "time")
LARGE_BYTES = 10 * GIB
PEAK_MIB_MAX = 256


def new_secret(volume: Rbstfs) -> list[object]:
    path = volume.home / "new-passphrase"
    path.write_text("another benchmark\n")
    return ["--new-passfile", path]


def handing_over(volume: Rbstfs, final: Path) -> list[object]:
    return [*volume.verb("handover", final, "--traces=keep", "--yes"), *new_secret(volume),
            *CHEAP_KDF]


def archiving(folder: Path, archive: Path) -> list[object]:
    """What one would do without rbstfs, to the same point: encrypted, with parity, and durable."""
    recipient = run("age-keygen", "-y", input=run("age-keygen")).strip()
    source, target = shlex.quote(str(folder)), shlex.quote(str(archive))
    return ["bash", "-eo", "pipefail", "-c",
            f"tar -cC {source} . | age -r {recipient} > {target}\n"
            f"par2 create -qq -r5 {target}; sync -f {target}"]


def mend(rig: Rig, final: Path) -> tuple[float, int]:
    """Zeroes 4% of a final image, and returns the seconds and the memory that mending takes."""
    size = final.stat().st_size
    with open(final, "r+b") as file:
        file.seek(size // 3)
        for _ in range(size // 25 // 4096):
            file.write(bytes(4096))
    cost = time_and_peak(rig, [rig.program, "repair", "--no-key", final])
    run(rig.program, "verify", "--no-key", final)
    return cost


def speed(rig: Rig) -> list[Figure]:
    """The tree, and one large file that brings it to 1 GiB, in an image that is two thirds full."""
    total = rig.scaled(GIB)
    with rig.filesystem(size=3 * GIB // 2) as volume:
        folder, output = volume.home / "files", volume.home / "output"
        folder.mkdir()
        run("tar", "-xf", rig.tarball, "-C", folder)
        run(rig.driver, "write", folder / "large", max(1, (total - rig.tree[1]) // MIB))
        run(*volume.verb("pack", folder))

        commands = {
            "`clone --new-key`": [*volume.verb("clone", output / "clone", "--new-key"),
                                  *new_secret(volume)],
            "`tar \\| age`, and par2 at 5%": archiving(folder, output / "archive"),
            "`handover`": handing_over(volume, output / "final"),
        }
        samples: dict[str, list[tuple[float, int]]] = {title: [] for title in commands}
        for _ in range(rig.settings.scale_rounds):
            for title, command in commands.items():
                run("rm", "-rf", output)
                output.mkdir()
                samples[title].append(time_and_peak(rig, command))
        mending, mending_peak = mend(rig, output / "final")

    size = f"{total / GIB:.3g} GiB"
    seconds = {title: median(taken for taken, _ in runs) for title, runs in samples.items()}
    clone, archive, ours = seconds.values()
    return [
        *(Figure(f"{title}, {size}", taken, "s") for title, taken in seconds.items()),
        Figure("`handover` over `clone --new-key`", ours / clone, "×", 2.5),
        Figure("`handover` over tar, age and par2", ours / archive, "×", 0.333),
        *peaks(size, max(peak for _, peak in samples["`handover`"]), mending, mending_peak),
    ]


def peaks(size: str, peak: int, mending: float, mending_peak: int) -> list[Figure]:
    return [
        Figure(f"Peak resident memory of `handover`, {size}", peak / MIB, "MiB", PEAK_MIB_MAX),
        Figure(f"`repair --no-key` of 4% in one stretch, {size}", mending, "s"),
        Figure(f"Peak resident memory of `repair --no-key`, {size}", mending_peak / MIB, "MiB",
               PEAK_MIB_MAX),
    ]


def memory(rig: Rig) -> list[Figure]:
    total = rig.scaled(LARGE_BYTES)
    with rig.filesystem(size=3 * LARGE_BYTES // 2) as volume:
        with volume.mounted() as root:
            run(rig.driver, "write", root / "large", max(1, total // MIB))
        final = volume.home / "final"
        seconds, peak = time_and_peak(rig, handing_over(volume, final))
        size = f"{total / GIB:.3g} GiB"
        return [Figure(f"`handover`, {size}", seconds, "s"), *peaks(size, peak, *mend(rig, final))]
