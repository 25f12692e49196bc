"""pack, unpack and verify, beside tar with age."""

import shlex

from filesystems import run
from rig import GIB, MIB, Figure, paired, time_and_peak

TOOLS = ("age", "age-keygen", "tar", "time")


def shell(line, *words):
    """The command that runs a line of shell, with each word quoted in place of a {}."""
    return ["bash", "-eo", "pipefail", "-c", line.format(*(shlex.quote(str(w)) for w in words))]


def measure(rig):
    """The tree and one large file, 1 GiB in all, in an image that is two thirds full."""
    with rig.filesystem(size=3 * GIB // 2) as volume:
        folder, output, archive, identity, empty = (
            volume.home / name for name in ("files", "output", "archive", "identity", "empty"))
        for directory in folder, empty:
            directory.mkdir()
        run("tar", "-xf", rig.tarball, "-C", folder)
        run(rig.driver, "write", folder / "large", max(1, (rig.scaled(GIB) - rig.tree[1]) // MIB))
        run("age-keygen", "-o", identity)
        pairs = {
            "pack": (volume.verb("pack", folder),
                     shell("tar -cC {} . | age -e -i {} > {}; sync -f {}",
                           folder, identity, archive, archive)),
            "unpack": (shell("{} {} {} {} {} {}; sync -f {}",
                             *volume.verb("unpack", output), output),
                       shell("mkdir {}; age -d -i {} {} | tar -xC {}; sync -f {}",
                             output, identity, archive, output, output)),
            "verify": (volume.verb("verify"),
                       shell("age -d -i {} {} | tar -t > /dev/null", identity, archive)),
        }
        seconds = {verb: ([], []) for verb in pairs}
        for _ in range(rig.settings.scale_rounds):
            run(*volume.verb("pack", empty, "--yes"))
            for verb, commands in pairs.items():
                for command, samples in zip(commands, seconds[verb]):
                    run("rm", "-rf", output)
                    samples.append(time_and_peak(rig, command)[0])
    for verb, (ours, theirs) in seconds.items():
        yield Figure(f"`{verb}`", paired(ours)[0], "s")
        yield Figure("The same with tar and age", paired(theirs)[0], "s")
        ratio, least, most = paired(theirs, ours)
        yield Figure(f"tar and age ÷ `{verb}`", ratio, f"({least:.2f} to {most:.2f})")
