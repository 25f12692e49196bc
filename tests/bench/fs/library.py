"""librbstfs beside a mount, adding small files to one directory."""

from statistics import median

from filesystems import PASSPHRASE, Failure, run
from rig import Figure, timed

FILES = 10_000


def by_mount(rig, volume, count):
    with volume.mounted() as root:
        rig.start_cold()
        return timed(volume, [rig.driver, "create-small", root, count], writes=True)[0]


def by_library(rig, volume, count):
    rig.start_cold()
    return float(run(rig.driver.with_name("library_workload"), volume.backing, PASSPHRASE, count))


def measure(rig):
    count = rig.scaled(FILES)
    samples = {by_mount: [], by_library: []}
    with rig.filesystem() as volume:
        for _ in range(1 + rig.settings.scale_rounds):
            for way, seconds in samples.items():
                seconds.append(way(rig, volume, count))
                if int(run(*volume.verb("ls", "--count"))) != count:
                    raise Failure(f"{way.__name__} did not store {count} files")
                volume.clear()
    mount, library = (median(seconds[1:]) for seconds in samples.values())
    title = f"Adding {count:,} files of 4 KiB to one directory, to rest"
    yield Figure(f"{title}: through a mount", mount, "s")
    yield Figure(f"{title}: through librbstfs, with one commit", library, "s", round(mount / 2, 3))
