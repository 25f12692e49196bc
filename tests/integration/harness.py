"""Runs the built rbstfs as a user would: its verbs, its images and its mounts.

A test takes the `lab` fixture and works from there:

    image = lab.image()                 # a copy of one empty image
    with image.mounted() as root:       # a Path; unmounted and checked on the way out
        (root / "a").write_text("x")
    image.verify()

RBSTFS_BUILD names the build directory. RBSTFS_LONG=1 runs every test at its full size.
RBSTFS_SEED chooses the keys of the empty images, and with them every tree's shape and every
object's position.
"""

import contextlib
import hashlib
import itertools
import os
import shlex
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

import pytest

SOURCE = Path(__file__).resolve().parents[2]
BUILD = (SOURCE / os.environ.get("RBSTFS_BUILD", "build")).resolve()
RBSTFS = BUILD / "rbstfs"
LONG = os.environ.get("RBSTFS_LONG", "") not in ("", "0")
SEED = os.environ.get("RBSTFS_SEED", "0")

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
PAGE = 4 * KIB
CHUNK = 32 * KIB

PASSPHRASE = "correct horse battery staple"
CHEAP_KDF = ("--kdf-memory", "1M", "--kdf-passes", "1")
# A few dozen names or pages reach deep trees, tall files, overflowing groups and split commits.
TINY = "alpha=2,rho=2,chunk=4096,group=16,slots=2,inline=8,journal=256"

SEEDED_RANDOM = """
#include <stdlib.h>
#include <string.h>

long getrandom(char *out, size_t size, unsigned flags)
{
    const char *bytes = getenv("SEEDED_BYTES");
    for (size_t i = 0; i < size; i++)
        out[i] = bytes[i % strlen(bytes)];
    return size;
}
"""

# Far above any honest run: it turns a hang into a failure.
PATIENCE = 3000 if LONG else 300

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def scaled(quick, full):
    """The size of a workload: `full` under RBSTFS_LONG."""
    return full if LONG else quick


def run(*command, status=0, **options):
    """Runs a program and returns its CompletedProcess, with text output unless text=False.

    Fails the test unless it exits with `status`; None accepts any.
    """
    command = [os.fsdecode(word) if isinstance(word, bytes) else str(word) for word in command]
    if options.setdefault("text", True):
        options.setdefault("errors", "surrogateescape")
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    options.setdefault("stdout", subprocess.PIPE)
    options.setdefault("stderr", subprocess.PIPE)
    options.setdefault("timeout", PATIENCE)
    done = subprocess.run(command, check=False, **options)
    assert status in (None, done.returncode), (
        f"{shlex.join(command)} exited {done.returncode}, not {status}\n"
        f"{(done.stdout or '')[-2000:]}{(done.stderr or '')[-8000:]}"
    )
    return done


def rbstfs(*arguments, **options):
    """Runs the binary under test, as `run` does."""
    return run(RBSTFS, *arguments, **options)


def routinely():
    """The environment for a command that ends most tests. The search for leaks is a third of a
    short run under ASan, and that verb's own tests make it."""
    return {**os.environ, "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":detect_leaks=0"}


def sh(script, cwd, **options):
    """Runs a bash script that stops at its first failure, and returns what it printed."""
    return run("bash", "-euo", "pipefail", "-c", script, cwd=cwd, **options).stdout


def preloading(library, code):
    """Builds a library of C code, unless it is there. Returns the variables that preload it."""
    if not library.exists():
        run("cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", library, "-xc", "-", input=code)
    return {"LD_PRELOAD": str(library),
            "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}


def wait_until(condition, what):
    """Looks less often as it waits, so as to leave the processors to what it waits for."""
    start = time.monotonic()
    while not condition():
        waited = time.monotonic() - start
        assert waited < PATIENCE, f"gave up waiting until {what}"
        time.sleep(min(0.002 + waited / 8, 0.01))


def mount_points():
    """The paths in the mount table, those of dead daemons included."""
    lines = Path("/proc/self/mountinfo").read_bytes().splitlines()
    fields = (line.split(b" ")[4] for line in lines)
    return [Path(os.fsdecode(f.decode("unicode_escape").encode("latin-1"))) for f in fields]


def detach(path):
    """Takes a mount out of the mount table, whatever state it is in."""
    if path in mount_points():
        run("fusermount3", "-uz", path, status=None)


def require_fuse():
    """Skips a test that cannot mount here. In CI it fails instead."""
    if os.access("/dev/fuse", os.R_OK | os.W_OK) and shutil.which("fusermount3"):
        return
    reason = "needs FUSE: fusermount3, and access to /dev/fuse"
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def fsync(path):
    """Makes a file durable. On the root of a mount it also brings the image to rest."""
    fd = os.open(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def differing_pages(first, second):
    """The numbers of the pages in which two images, or any two files, differ."""
    pages = []
    with open(first, "rb") as one, open(second, "rb") as other:
        for start in itertools.count(0, MIB):
            a, b = one.read(MIB), other.read(MIB)
            if not a and not b:
                return pages
            if a != b:
                pages += [
                    (start + at) // PAGE
                    for at in range(0, max(len(a), len(b)), PAGE)
                    if a[at:at + PAGE] != b[at:at + PAGE]
                ]


def assert_same_bytes(first, second):
    pages = differing_pages(first, second)
    assert not pages, f"the images differ in {len(pages)} pages, starting with {pages[:8]}"


class Mount:
    """A daemon in the foreground, serving `image` at `path`."""

    def __init__(self, image, options="", arguments=(), path=None):
        require_fuse()
        self.image = image
        self.path = path or image.lab.directory("mnt")
        self._log = image.lab.name("log")
        # A background job inherits ignored signals.
        command = ["env", "--default-signal", RBSTFS, "mount", image.path, self.path, "-f"]
        command += [*image.secret, *arguments]
        if options:
            command += ["-o", options]
        with open(self._log, "wb") as log:
            self.daemon = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log)
        # Nothing but the daemon's death frees a process that waits for its answer.
        self._watchdog = threading.Timer(PATIENCE, self.daemon.kill)
        self._watchdog.daemon = True
        self._watchdog.start()
        image.lab.mounts.append(self)
        wait_until(lambda: self.daemon.poll() is not None or os.path.ismount(self.path), "mounted")
        if self.daemon.poll() is not None:
            self.wait()
            pytest.fail("the daemon exited without mounting")

    @property
    def stderr(self):
        return self._log.read_text(errors="replace")

    def counter(self, file, name):
        """A figure from one of the daemon's /proc files, such as ("io", "write_bytes").

        The daemon forbids tracing, which leaves some of them to root. Others then skip the test.
        """
        try:
            lines = Path(f"/proc/{self.daemon.pid}/{file}").read_text().splitlines()
        except PermissionError:
            pytest.skip(f"needs root, to read the daemon's {file} file")
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))

    def unmount(self):
        rbstfs("unmount", self.path, env=routinely())
        self.wait()

    def wait(self, status=0):
        """Waits for the daemon to exit with `status`. A success must also be silent."""
        self.daemon.wait()
        self._watchdog.cancel()
        self.image.lab.mounts.remove(self)
        detach(self.path)
        assert self.daemon.returncode == status, (
            f"the daemon exited {self.daemon.returncode}, not {status}\n{self.stderr}"
        )
        assert status > 0 or not self.stderr, f"the daemon complained:\n{self.stderr}"

    def kill(self):
        """Crashes the daemon, leaving the image as it is."""
        self.daemon.kill()
        self.wait(-signal.SIGKILL)


class Image:
    """An image file, which may stand wherever a path does. `secret` holds its key options."""

    def __init__(self, lab, path):
        self.lab = lab
        self.path = Path(path)
        self.secret = lab.secret

    def __fspath__(self):
        return str(self.path)

    __str__ = __fspath__

    def run(self, verb, *arguments, **options):
        """Runs `rbstfs VERB IMAGE ARGUMENTS` with the image's secret."""
        return rbstfs(verb, self.path, *arguments, *self.secret, **options)

    def verify(self):
        return self.run("verify", env=routinely())

    def copy(self):
        twin = Image(self.lab, shutil.copyfile(self.path, self.lab.name("image")))
        twin.secret = self.secret
        return twin

    def mount(self, options="", arguments=(), path=None):
        """Starts a Mount. One that the test leaves running is unmounted and checked after it."""
        return Mount(self, options, arguments, path)

    @contextlib.contextmanager
    def mounted(self, options="", arguments=(), path=None):
        """Yields the root of a mount, and leaves the image at rest."""
        mount = self.mount(options, arguments, path)
        yield mount.path
        mount.unmount()


class Lab:
    """A scratch directory, `path`, with the images and mounts that one test makes in it."""

    def __init__(self, path, templates):
        self.path = path
        self.mounts = []
        self.passfile = templates / "passphrase"
        self.secret = ("--passfile", self.passfile)
        self._templates = templates
        self._numbers = itertools.count()

    def name(self, stem):
        """A path that is not yet in use."""
        return self.path / f"{stem}{next(self._numbers)}"

    def directory(self, stem="dir"):
        path = self.name(stem)
        path.mkdir()
        return path

    def empty(self, size="16M", times="none", geometry=None):
        """The empty image with these settings. Tests share it, so it must not be changed."""
        image = Image(self, self._templates / f"{size}-{times}-{geometry}".replace(",", "-"))
        if not image.path.exists():
            layout = ("--geometry", geometry) if geometry else ()
            image.run("init", "--size", size, "--times", times, *layout, *CHEAP_KDF,
                      env=self.seeding(image.path.name))
        return image

    def seeding(self, name):
        """An environment in which a verb draws the key that the name and the seed stand for."""
        return {**os.environ, **preloading(self._templates / "seeded.so", SEEDED_RANDOM),
                "SEEDED_BYTES": hashlib.sha256(f"{SEED} {name}".encode()).hexdigest()}

    def image(self, **settings):
        """A copy of `empty(**settings)`."""
        return self.empty(**settings).copy()

    def build(self, *steps, options="", **settings):
        """An image made by calling each step with the root of a new mount of it."""
        image = self.image(**settings)
        for step in steps:
            with image.mounted(options) as root:
                sh(step, root) if isinstance(step, str) else step(root)
        return image

    def assert_one_image(self, *ways, **settings):
        """Checks that each way leads from the empty image to the same, canonical bytes.

        A way is a step, or a list of steps with a remount between them. A step is a function of
        the mount's root, or a bash script that runs there. Returns the first way's image.
        """
        first, *others = (
            self.build(*(way if isinstance(way, list) else [way]), **settings) for way in ways
        )
        for other in others:
            assert_same_bytes(first, other)
        first.verify()
        return first

    def close(self):
        """Ends every mount and removes the directory. Fails if a daemon did not end cleanly."""
        with contextlib.ExitStack() as stack:
            stack.callback(run, "rm", "-rf", "--one-file-system", self.path, status=None)
            stack.callback(self._detach_strays)
            for mount in list(self.mounts):
                stack.callback(mount.wait)
                stack.callback(mount.daemon.terminate)

    def _detach_strays(self):
        for path in reversed(mount_points()):
            if self.path in path.parents:
                detach(path)
