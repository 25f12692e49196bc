"""Measures the viewer in a browser, and prints a table. Exits with 1 if a figure misses its bound.

It needs seven times --mib of disk. Images are in the page cache, and have a cheap key derivation.
"""

import argparse
import contextlib
import filecmp
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[3]
sys.path.insert(0, str(SOURCE / "tests/integration"))
from browser import Viewer  # noqa: E402

MIB = 1 << 20
CHEAP_KDF = ("--kdf-memory", "1M", "--kdf-passes", "1")

# From now on, the page notes the longest time for which it could not have answered a click.
WATCH = """
    let last = performance.now();
    window.longest = 0;
    setInterval(() => {
        longest = Math.max(longest, performance.now() - last);
        last = performance.now();
    }, 20);
"""
SINCE_UNLOCKED = """
    const at = name => performance.getEntriesByName(name)[0].startTime;
    return (at("listed") - at("unlocked")) / 1000;
"""


def private_mib(viewer):
    """The memory of all the browser's processes, less the files that they map."""
    kib = 0
    for process in viewer.processes():
        for line in Path(f"/proc/{process}/status").read_text().splitlines():
            if line.startswith(("RssAnon:", "RssShmem:")):
                kib += int(line.split()[1])
    return kib / 1024


@contextlib.contextmanager
def peak_memory(viewer):
    """Yields a list that fills with the browser's memory, four times a second."""
    samples, done = [], threading.Event()

    def sample():
        while not done.wait(0.25 if samples else 0):
            with contextlib.suppress(OSError):
                samples.append(private_mib(viewer))

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield samples
    finally:
        done.set()
        sampler.join()


def timed(action, *arguments, **options):
    start = time.perf_counter()
    result = action(*arguments, **options)
    return time.perf_counter() - start, result


class Bench:
    def __init__(self, settings, work):
        self.settings, self.work, self.missed = settings, work, False

    def passfile(self, image):
        """Each image has its own name for a passphrase."""
        path = image.with_suffix(".passphrase")
        path.touch(mode=0o600)
        path.write_text(image.name)
        return path

    def rbstfs(self, verb, image, *arguments):
        command = [self.settings.build / "rbstfs", verb, image, *arguments]
        subprocess.run([*command, "--passfile", self.passfile(image)], check=True,
                       stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)

    def row(self, name, value, unit, bound=None):
        missed = bound is not None and value > bound
        self.missed |= missed
        limit = "" if bound is None else f"{bound:.3g}{': MISSED' * missed}"
        print(f"| {name} | {value:.{0 if value >= 100 else 2}f} {unit} | {limit} |", flush=True)

    @contextlib.contextmanager
    def opened(self, image):
        """A new browser each time, so that its memory is that of one task."""
        with tempfile.TemporaryDirectory(dir=self.work, ignore_cleanup_errors=True) as home:
            viewer = Viewer(self.settings.build / "fs/viewer/viewer.html", Path(home), 3000)
            try:
                viewer.open(image, image.name)
                viewer.run(WATCH)
                yield viewer
            finally:
                viewer.quit()

    def pack(self, name, mib, folder):
        image = self.work / name
        self.rbstfs("init", image, "--size", f"{mib}M", *CHEAP_KDF)
        self.rbstfs("pack", image, folder)
        return image

    def browse(self):
        mib, names, folder = self.settings.mib, self.settings.names, self.work / "browsed"
        (folder / "many").mkdir(parents=True)
        for number in range(names):
            os.mknod(folder / "many" / f"ballot {number}")
        with open(folder / "large", "wb") as file:
            for _ in range(mib):
                file.write(os.urandom(MIB))
        image = self.pack("browsed.img", 4 * mib, folder)
        with self.opened(image) as viewer:
            self.row(f"Top folder of a {4 * mib} MiB image", viewer.run(SINCE_UNLOCKED), "s", 2)
            viewer.pick("large")
            seconds, (said, path) = timed(viewer.save, ".save")
            assert path and filecmp.cmp(path, folder / "large", shallow=False), said
            self.row(f"Save a file of {mib} MiB", seconds, "s")
            self.row(f"Open a folder of {names:,} names", timed(viewer.pick, "many")[0], "s")
            assert f"{names:,} items" in viewer.until("#status")
            self.row("Longest pause of the page in these", viewer.run("return longest"), "ms", 500)
        image.unlink()
        (folder / "large").unlink()

    def verify(self, name, image):
        ours, checkers, hashing, memory, pauses = [], [], [], [], []
        checker = [sys.executable, SOURCE / "examples/check_image.py", image,
                   "--passfile", self.passfile(image)]
        for _ in range(self.settings.rounds):
            seconds, done = timed(subprocess.run, checker, check=True, capture_output=True)
            checkers.append(seconds)
            with self.opened(image) as viewer, peak_memory(viewer) as samples:
                seconds, result = timed(viewer.verify)
                hashing.append(timed(viewer.sha256)[0])
                pauses.append(viewer.run("return longest"))
            assert result["verdict"] == "canonical"
            assert result["root_digest"].encode() in done.stdout
            ours.append(seconds)
            memory.append((max(samples) - samples[0], max(samples)))
        checked = statistics.median(checkers)
        self.row(f"Check {name} with the Python checker", checked, "s")
        self.row("Verify it in the viewer", statistics.median(ours), "s", checked)
        self.row("Its SHA-256, which follows the verdict", statistics.median(hashing), "s")
        self.row("Most memory that this adds to the browser", max(memory)[0], "MiB", 512)
        self.row("The whole browser's memory then", max(memory)[1], "MiB")
        self.row("Longest pause of the page", max(pauses), "ms", 500)

    def verify_both(self):
        """Three quarters of the volume are full: half in files of 8 MiB, the rest of 100 kB."""
        mib, folder = self.settings.mib, self.work / "verified"
        sizes = [8 * MIB] * (mib // 16) + [100_000] * (mib * MIB // 4 // 100_000)
        for number, size in enumerate(sizes):
            (folder / f"{number % 50}").mkdir(parents=True, exist_ok=True)
            (folder / f"{number % 50}/{number}").write_bytes(os.urandom(size))
        volume, final = self.pack("volume.img", mib, folder), self.work / "final.img"
        self.verify(f"a volume of {mib} MiB", volume)
        self.rbstfs("handover", volume, final, "--new-passfile", self.passfile(final), *CHEAP_KDF)
        self.verify(f"its final image, of {final.stat().st_size // MIB} MiB,", final)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=SOURCE / "build")
    parser.add_argument("--dir", type=Path, default="/var/tmp", help="where to work")
    parser.add_argument("--mib", type=int, default=1024, help="the size to save and to verify")
    parser.add_argument("--names", type=int, default=100_000, help="in the large folder")
    parser.add_argument("--rounds", type=int, default=3, help="of verifying; the median counts")
    settings = parser.parse_args()
    settings.build = settings.build.resolve()
    with tempfile.TemporaryDirectory(dir=settings.dir, prefix="rbstfs-") as work:
        bench = Bench(settings, Path(work).resolve())
        print("| What | Figure | At most |\n|---|---|---|")
        bench.browse()
        bench.verify_both()
    return bench.missed


if __name__ == "__main__":
    sys.exit(main())
