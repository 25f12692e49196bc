"""For the tests of replicate: pairs of images, and far sides that misbehave."""

import json
import os
import shlex
import shutil
import sys

from folders import folder_of, packed
from harness import CHUNK, RBSTFS, TINY, Image, rbstfs
from syscalls import noise

SMALL = {"size": "3M", "geometry": TINY}

# A remote shell that goes nowhere. It runs the far side here, and passes each message on through
# a test's functions `asked` and `told`, which take its type and body and return the bytes to send.
GO_BETWEEN = """
import os, struct, subprocess, sys, threading, time
def frame(kind, body): return kind + struct.pack("<I", len(body)) + body
asked = told = frame
{script}
def relay(source, sink, change):
    while len(head := source.read(5)) == 5:
        sink.write(change(head[:1], source.read(struct.unpack("<I", head[1:])[0])))
        sink.flush()
    sink.close()
far = subprocess.Popen(["sh", "-c", " ".join(sys.argv[2:])], stdin=-1, stdout=-1)
threading.excepthook = sys.excepthook = lambda *_: os._exit(1)
threading.Thread(target=relay, args=(sys.stdin.buffer, far.stdin, asked), daemon=True).start()
sys.stdout.buffer.write(far.stdout.readline())
relay(far.stdout, sys.stdout.buffer, told)
os._exit(0)
"""


def go_between(script=""):
    """The options that reach the host `far` through GO_BETWEEN."""
    shell = shlex.join([sys.executable, "-Ic", GO_BETWEEN.format(script=script)])
    return "--rsh", shell, "--rbstfs-path", shlex.quote(str(RBSTFS))


def replicate(source, target, *options):
    done = rbstfs("replicate", source, target, "--json", *options)
    assert not done.stderr
    return json.loads(done.stdout)


def old_and_new(lab, **settings):
    """Two states of one volume. They are packed once, and kept beside the empty image."""
    empty = lab.empty(**settings or SMALL)
    files = {f"file{number}": noise(CHUNK, number) for number in range(8)}
    states = {"old": files, "new": {**files, "file3": noise(5000, 99)}}
    for name, contents in states.items():
        if not os.path.exists(f"{empty}-{name}"):
            image = packed(lab, folder_of(lab, contents), **settings or SMALL)
            shutil.copy(image, f"{empty}-{name}")
    return [Image(lab, f"{empty}-{name}").copy() for name in states]


def leftovers(lab):
    return list(lab.path.rglob("*.rbstfs-*"))
