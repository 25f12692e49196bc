"""The filesystems under test: how each is made, mounted, watched and unmounted."""

import contextlib
import os
import select
import shutil
import subprocess
from pathlib import Path

PASSPHRASE = "benchmark"
CHEAP_KDF = ("--kdf-memory", "64K", "--kdf-passes", "1")


class Failure(Exception):
    """Trouble that is reported in one message, with no traceback."""


def run(*command, quiet=False, **options):
    """Runs a command to its end and returns what it printed, unless `quiet` discards that."""
    words = [str(word) for word in command]
    options["stdout"] = subprocess.DEVNULL if quiet else subprocess.PIPE
    result = subprocess.run(words, stderr=subprocess.PIPE, text=True, errors="replace", **options)
    if result.returncode:
        raise Failure(f"{' '.join(words)} exited {result.returncode}: {result.stderr.strip()}")
    return result.stdout


class Host:
    """A plain directory, and the base of the others. All that it stores is under `home`."""

    def __init__(self, home):
        self.home = home
        self.root = home / "root"
        self.root.mkdir(parents=True, exist_ok=True)

    def create(self):
        pass

    def mount(self, *options):
        pass

    def unmount(self):
        pass

    @contextlib.contextmanager
    def mounted(self, *options):
        try:
            self.mount(*options)
            yield self.root
        finally:
            self.unmount()

    def clear(self):
        """Removes every file, while not mounted."""
        with self.mounted() as root:
            run("find", root, "-mindepth", "1", "-delete")

    def rest(self):
        """`sync MOUNTPOINT`, then `sync`."""
        fd = os.open(self.root, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)
        os.sync()


class Fuse(Host):
    """Served by a daemon in the foreground, so that its costs can be read from /proc.

    Key derivation is outside every timed step, so each one gets its cheapest setting.
    """

    def __init__(self, home):
        super().__init__(home)
        self.backing = home / "backing"
        self.passfile = home / "passphrase"
        self.passfile.write_text(PASSPHRASE + "\n")
        self.log = home / "log"
        self.daemon = None

    def _is_mounted(self):
        """Asks the kernel's table, which unlike stat sends the daemon no request."""
        escaped = bytes(self.root)
        for special in b"\\ \t\n":
            escaped = escaped.replace(bytes([special]), b"\\%03o" % special)
        return b" " + escaped + b" " in Path("/proc/self/mounts").read_bytes()

    def mount(self, *options):
        with open("/proc/self/mounts") as table, open(self.log, "w") as log:
            changes = select.poll()
            changes.register(table, select.POLLPRI)
            with open(self.passfile) as secret:
                self.daemon = subprocess.Popen([*self.command(), *options], stdin=secret,
                                               stdout=log, stderr=log, start_new_session=True)
            while not self._is_mounted():
                if self.daemon.poll() is not None:
                    self.daemon = None
                    raise Failure(f"cannot mount {self.root}: {self.log.read_text().strip()}")
                changes.poll(100)

    def unmount(self):
        daemon, self.daemon = self.daemon, None
        if not daemon:
            return
        if self._is_mounted():
            run("fusermount3", "-uz", self.root)
        else:
            daemon.terminate()
        if daemon.wait():
            raise Failure(f"{daemon.args[0]} exited {daemon.returncode}: "
                          f"{self.log.read_text().strip()}")

    def counter(self, file, name):
        """A field of the daemon's /proc/PID/FILE, in bytes if it is a size."""
        for line in Path(f"/proc/{self.daemon.pid}/{file}").read_text().splitlines():
            label, value, *unit = line.split() + [""]
            if label == name + ":":
                return int(value) * (1024 if "kB" in unit else 1)
        raise Failure(f"/proc/PID/{file} has no {name}")

    def cpu_seconds(self):
        threads = Path(f"/proc/{self.daemon.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


class Rbstfs(Fuse):
    def __init__(self, home, program, size, options):
        super().__init__(home)
        self.program = program
        self.size = size
        self.options = ["-o", options] if options else []

    def verb(self, name, *arguments):
        return [self.program, name, self.backing, *arguments, "--passfile", self.passfile]

    def create(self):
        run(*self.verb("init", "--size", self.size, *CHEAP_KDF))

    def command(self):
        return self.verb("mount", self.root, "-f", *self.options)


class Stacked(Fuse):
    """Keeps a host file for each file. Removing those is much quicker than asking the daemon."""

    own_files = ""  # a pattern for the names of its settings, in the top directory

    def clear(self):
        stored = set(self.backing.iterdir()) - set(self.backing.glob(self.own_files))
        run("rm", "-rf", *stored)


class Gocryptfs(Stacked):
    own_files = "gocryptfs.*"

    def create(self):
        self.backing.mkdir()
        run("gocryptfs", "-init", "-q", "-scryptn", "10", "-passfile", self.passfile, self.backing)

    def command(self):
        return ["gocryptfs", "-fg", "-q", "-passfile", self.passfile, self.backing, self.root]


class Securefs(Stacked):
    own_files = ".*"

    def create(self):
        run("securefs", "create", "--rounds", "1", "--pass", PASSPHRASE, self.backing)

    def command(self):
        return ["securefs", "mount", "--pass", PASSPHRASE, self.backing, self.root]


class Cryfs(Fuse):
    """Makes its volume at the first mount, and has no setting for key derivation."""

    def create(self):
        self.backing.mkdir()

    def command(self):
        return ["env", "CRYFS_FRONTEND=noninteractive", "CRYFS_NO_UPDATE_CHECK=true",
                f"CRYFS_LOCAL_STATE_DIR={self.home / 'state'}", "cryfs", "-f", self.backing,
                self.root]


PEERS = {"gocryptfs": Gocryptfs, "securefs": Securefs, "cryfs": Cryfs, "host": Host}


@contextlib.contextmanager
def created(filesystem, keep):
    """Makes a filesystem, and removes it afterwards. With `keep` it stays, for the next run."""
    made = filesystem.home / "made"
    try:
        if not made.exists():
            filesystem.create()
            made.touch()
        yield filesystem
    finally:
        if not (keep and made.exists()):
            shutil.rmtree(filesystem.home)
