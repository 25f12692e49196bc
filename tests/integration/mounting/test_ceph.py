"""A volume on Ceph RBD, in a one-node cluster on loopback. Runs only under RBSTFS_LONG.

It needs root, and Debian's ceph-mon, ceph-osd, ceph-common and rbd-fuse.
"""

import contextlib
import os
import shutil
import socket
import subprocess
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import (CHEAP_KDF, LONG, MIB, Image, assert_same_bytes, detach, fsync, needs_root, run,
                     wait_until)
from replicas import replicate
from syscalls import noise

TOOLS = ("ceph", "ceph-mon", "ceph-osd", "monmaptool", "rbd", "rbd-fuse")
pytestmark = [
    needs_root,
    pytest.mark.skipif(not LONG, reason="a long test"),
    pytest.mark.skipif(not all(map(shutil.which, TOOLS)), reason="needs Ceph"),
]

CONFIGURATION = """
[global]
fsid = {fsid}
mon host = {address}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
auth cluster required = none
auth service required = none
auth client required = none
run dir = {home}
crash dir = {home}
admin socket = ""
log file = {home}/$name.log
mon cluster log file = {home}/cluster.log
mon data = {home}/mon
mon data avail crit = 0
osd data = {home}/osd
osd objectstore = bluestore
bluestore block size = 2147483648
osd pool default size = 1
osd crush chooseleaf type = 0
# Two clients share each image, so neither may keep its own idea of it.
rbd cache = false
rbd default features = 1
"""


@contextlib.contextmanager
def daemon(*command):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def cluster(module_lab):
    """The options that lead Ceph's programs to a running cluster, which has the pool `rbd`."""
    home, fsid = module_lab.directory("ceph"), str(uuid.uuid4())
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"[v2:127.0.0.1:{probe.getsockname()[1]}]"
    (home / "conf").write_text(CONFIGURATION.format(home=home, fsid=fsid, address=address))
    conf = ("-c", str(home / "conf"))
    (home / "osd").mkdir()
    run("monmaptool", *conf, "--create", "--addv", "a", address, "--fsid", fsid, home / "map")
    run("ceph-mon", *conf, "--mkfs", "-i", "a", "--monmap", home / "map")
    with daemon("ceph-mon", *conf, "-f", "-i", "a"):
        osd = str(uuid.uuid4())
        number = run("ceph", *conf, "osd", "new", osd).stdout.strip()
        run("ceph-osd", *conf, "--mkfs", "-i", number, "--osd-uuid", osd)
        with daemon("ceph-osd", *conf, "-f", "-i", number):
            run("ceph", *conf, "osd", "pool", "create", "rbd", "8")
            run("rbd", *conf, "pool", "init", "rbd")
            yield conf


@contextlib.contextmanager
def exported(lab, cluster, name):
    """The RBD image as a file, through a client of its own, as another machine would have."""
    place = lab.directory("rbd")
    with daemon("rbd-fuse", "-f", *cluster, "-p", "rbd", "-r", name, place) as client:
        try:
            wait_until(lambda: client.poll() is not None or os.path.ismount(place), "exported")
            yield Image(lab, place / name)
        finally:
            detach(place)


@contextlib.contextmanager
def kept_busy(path):
    """Appends to a file and syncs it, again and again, and then removes it."""
    def append():
        log.write(b"line\n")
        os.fsync(log.fileno())

    def go_on():
        while not stop.wait(0.05):
            append()

    stop = threading.Event()
    with open(path, "wb", buffering=0) as log, ThreadPoolExecutor(1) as pool:
        append()
        writer = pool.submit(go_on)
        try:
            yield
        finally:
            stop.set()
        writer.result()
    path.unlink()


def test_a_volume_on_rbd(lab, cluster):
    run("rbd", *cluster, "create", "vault", "--size", "128M")
    files = {"large": noise(20 * MIB), **{f"small{n}": noise(3000, n) for n in range(50)}}
    with exported(lab, cluster, "vault") as image, exported(lab, cluster, "vault") as elsewhere:
        image.run("init", "--size", "128M", "--disk", "network", "--force", *CHEAP_KDF)
        twin = image.copy()
        mount = image.mount()
        for name, data in files.items():
            (mount.path / name).write_bytes(data)
        fsync(mount.path / "large")
        mount.kill()
        image.run("verify", status=1)

        with image.mounted() as root:
            assert {name: (root / name).read_bytes() for name in files} == files
            with kept_busy(root / "log"):
                said = elsewhere.run("pack", lab.directory(), status=2).stderr
            assert "another" in said, said
        elsewhere.verify()

        with twin.mounted() as root:
            for name, data in files.items():
                (root / name).write_bytes(data)
        assert_same_bytes(image, twin)
        with twin.mounted() as root:
            (root / "small0").unlink()
        assert replicate(twin, image, "--stage", lab.directory())["compared"] == "tables"
        assert_same_bytes(image, twin)
