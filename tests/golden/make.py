"""Makes a set of golden images and pins, for tests/integration/release/test_golden.py.

usage: make.py RBSTFS FORMAT NEW_DIRECTORY

The images are of the given format, whose set is kept in v1, v2 and so on. Needs root and FUSE.
Every run draws new keys. A set that has been released is never made again: a later format adds a
directory beside it.
"""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
CHECKER = HERE.parents[1] / "examples/check_image.py"
PASSPHRASE = "gólden\n"
HEADER_BYTES = 208
TINY = "alpha=2,rho=2,chunk=4096,group=16,slots=2,inline=8,journal=48"
CROWDED = ["--size", "696K", "--geometry", TINY + ",alpha=3,rho=3,group=8"]

# Each has the contents to pack, the options of init, and another size to clone to.
BUILDS = {
    "tiny": ("small", ["--size", "2M", "--geometry", TINY, "--times", "explicit"], "3M"),
    "tiny-no-buffers": ("small", ["--size", "2M", "--geometry", TINY + ",rho=0"], "3M"),
    "default": ("large", ["--size", "24M"], "32M"),
    "default-explicit": ("large", ["--size", "24M", "--times", "explicit"], "32M"),
    # With over 255 groups, a table tree has two levels. At the other size it has one.
    "many-groups": ("small", ["--size", "6M", "--geometry", TINY + ",group=4"], "4M"),
}


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


class Maker:
    def __init__(self, program, version, directory, scratch):
        self.program = program
        self.version = version
        self.directory = directory
        self.scratch = scratch
        self.secret = ["--passfile", directory / "passphrase"]

    def run(self, *arguments, status=0):
        done = subprocess.run([self.program, *arguments, *self.secret], stdout=subprocess.PIPE)
        assert done.returncode == status, arguments
        return done.stdout

    def init(self, image, options):
        self.run("init", image, "--format", self.version, *options,
                 "--kdf-memory", "1M", "--kdf-passes", "2", "--force")

    def confirm(self, image):
        """Has the second implementation confirm the image, too, and returns its report."""
        return subprocess.check_output([sys.executable, CHECKER, image, *self.secret], text=True)

    def overflowed_groups(self, image):
        return int(re.search(r"(\d+) overflow", self.confirm(image))[1])

    def pin_build(self, image, contents, options, other_size):
        folder = tempfile.mkdtemp(dir=self.scratch)
        subprocess.run([sys.executable, HERE / "contents.py", folder, contents], check=True)
        self.init(image, options)
        pin = {"header": image.read_bytes()[:HEADER_BYTES].hex(), "empty": sha256(image)}
        self.run("pack", image, folder)
        pin.update(contents=contents, packed=sha256(image),
                   overflowed_groups=self.overflowed_groups(image),
                   root_digest=json.loads(self.run("verify", image, "--json"))["root_digest"])
        self.run("clone", image, self.scratch / "other", "--size", other_size, "--force")
        self.confirm(self.scratch / "other")
        pin.update(other_size=other_size, resized=sha256(self.scratch / "other"))
        return pin

    def pin_every_feature(self):
        """Draws keys until one makes a group overflow."""
        image = self.directory / "every-feature.img"
        while True:
            pin = self.pin_build(image, "small", [*CROWDED, "--times", "explicit"], "2M")
            if pin["overflowed_groups"]:
                (self.directory / "recovery-key").write_bytes(self.run("recovery-key", image))
                return pin

    def crash(self, image):
        """Kills a daemon with commits in its journal, and a deleted file still open."""
        root = self.scratch / "mount"
        root.mkdir()
        daemon = subprocess.Popen([self.program, "mount", image, root, "-f", *self.secret])
        try:
            while not os.path.ismount(root):
                assert daemon.poll() is None
                time.sleep(0.01)
            with open(root / "deleted", "wb", 0) as deleted:
                deleted.write(b"never to be seen again" * 500)
                os.fsync(deleted.fileno())
                os.unlink(deleted.name)
                with open(root / "kept", "wb", 0) as kept:
                    kept.write(b"synced\n" * 1000)
                    os.fsync(kept.fileno())
                daemon.kill()
                daemon.wait()
        except OSError:
            if daemon.poll() is None:
                raise
        finally:
            daemon.kill()
            subprocess.run(["fusermount3", "-uz", root], check=True)

    def pin_crash(self):
        image = self.directory / "crashed.img"
        self.init(image, CROWDED)
        self.crash(image)
        self.run("verify", image, status=1)
        recovered = Path(shutil.copy(image, self.scratch / "recovered"))
        self.run("repair", recovered)
        self.run("verify", recovered)
        self.confirm(recovered)
        return sha256(recovered)


def main(program, version, directory):
    directory = Path(directory)
    directory.mkdir()
    (directory / "passphrase").write_text(PASSPHRASE, encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        maker = Maker(Path(program).resolve(), version, directory, Path(scratch))
        pins = {
            "every_feature": maker.pin_every_feature(),
            "recovered": maker.pin_crash(),
            "builds": {name: maker.pin_build(maker.scratch / name, *build)
                       for name, build in BUILDS.items()},
        }
    (directory / "pins.json").write_text(json.dumps(pins, indent=2) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
