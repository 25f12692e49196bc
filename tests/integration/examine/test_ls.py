"""ls against a sorted list."""

import json
import os
import random
import stat
import subprocess

import pytest

from folders import folder_of, packed, refused, sample
from harness import PAGE, RBSTFS, TINY, needs_root, scaled
from syscalls import create_empty

LETTERS = [b"-", b"a", b"b", b"\x7f", b"\x80", b"\xff"]


def word(rng, longest):
    return b"".join(rng.choices(LETTERS, k=rng.randint(0, longest)))


def names_from(image, *arguments):
    return image.run("ls", "--zero", *arguments, text=False).stdout.split(b"\0")[:-1]


@pytest.mark.parametrize("geometry, tries", [(None, 3000), (TINY, 300)])
def test_selections(lab, geometry, tries):
    rng = random.Random(tries)
    names = sorted({word(rng, 7) for _ in range(tries)} - {b""})
    folder = lab.directory()
    create_empty(folder, names)
    image = packed(lab, folder, geometry=geometry)
    assert names_from(image) == names

    for _ in range(scaled(10, 500)):
        bounds = {key: word(rng, 2) for key in (b"from", b"to", b"prefix") if rng.random() < 0.5}
        options = [b"--%s=%s" % bound for bound in bounds.items()]
        chosen = [name for name in names if name.startswith(bounds.get(b"prefix", b""))
                  and bounds.get(b"from", b"") <= name < bounds.get(b"to", b"\xff" * 8)]
        assert names_from(image, *options) == chosen
        assert image.run("ls", "--count", *options).stdout == f"{len(chosen)}\n"
        if chosen:
            place = rng.randrange(len(chosen))
            assert names_from(image, "--nth", place + 1, *options) == [chosen[place]]


def bytes_read(image, *arguments):
    """What the process took from the device or the page cache, read before it is reaped."""
    with open(image, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    with subprocess.Popen([RBSTFS, "ls", image, *image.secret, *arguments],
                          stdout=subprocess.DEVNULL) as process:
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        with open(f"/proc/{process.pid}/io") as file:
            counters = dict(line.split(": ") for line in file)
    assert process.returncode == 0
    return max(int(counters["rchar"]), int(counters["read_bytes"]))


@needs_root
def test_searches_read_a_small_part(lab):
    folder = folder_of(lab, {"few/a": b"", "many/a": b""})
    create_empty(folder / "many", [f"{number:05}" + "x" * 200 for number in range(10_000)])
    image = packed(lab, folder)
    base = bytes_read(image, "few")
    whole = bytes_read(image, "many") - base
    assert whole > 500 * PAGE
    for query in ["--count", "--from=01", "--to=09"], ["--nth=5000"], ["--prefix=0777"]:
        assert bytes_read(image, "many", *query) - base < whole / 4


def test_names_stay_text(lab):
    spellings = {b"\033[2J": "\\x1b[2J", b"a\nb": "a\\x0ab", b"b\\x41": "b\\\\x41",
                 b'c"': 'c"', "é".encode(): "é", b"\xff": "\\xff"}
    folder = lab.directory()
    for name in spellings:
        os.symlink(name, os.fsencode(folder) + b"/" + name)
    image = packed(lab, folder)
    expected = list(spellings.values())
    assert image.run("ls").stdout.splitlines() == expected
    assert [line.split(maxsplit=5)[5] for line in image.run("ls", "-l").stdout.splitlines()] == [
        f"{name} -> {name}" for name in expected]
    entries = json.loads(image.run("ls", "--json").stdout)["entries"]
    assert [(entry["name"], entry["target"]) for entry in entries] == list(zip(expected, expected))


@pytest.fixture(scope="module")
def folder(module_lab):
    made = sample(module_lab)
    (made / "door").symlink_to("deep")
    return made


@pytest.fixture(scope="module")
def image(module_lab, folder):
    return packed(module_lab, folder, times="explicit")


def test_details(image, folder):
    entries = json.loads(image.run("ls", "--json").stdout)["entries"]
    lines = image.run("ls", "--long").stdout.splitlines()
    assert [entry["name"] for entry in entries] == sorted(os.listdir(folder))
    for entry, line in zip(entries, lines, strict=True):
        status = os.lstat(folder / entry["name"])
        assert line.split()[0] == stat.filemode(status.st_mode)
        assert [entry[key] for key in ("permissions", "uid", "gid")] == [
            status.st_mode & 0o7777, status.st_uid, status.st_gid]
        assert entry["mtime"] * 10**9 + entry["mtime_nsec"] == status.st_mtime_ns
        assert os.makedev(entry.get("major", 0), entry.get("minor", 0)) == status.st_rdev
        if entry["type"] != "directory":
            assert (entry["size"], entry["links"]) == (status.st_size, status.st_nlink)


def test_paths(image):
    assert image.run("ls", "/deep/").stdout == "er\nfifo\nlinked\n"
    assert image.run("ls", "door/").stdout == "er\nfifo\nlinked\n"
    assert image.run("ls", "door").stdout == "door\n"
    assert image.run("ls", "deep/fifo").stdout == "fifo\n"
    assert json.loads(image.run("ls", "deep/er/est", "--json").stdout) == {
        "count": 0, "rank": 0, "entries": []}
    assert json.loads(image.run("ls", "deep", "--from=f", "--count", "--json").stdout) == {
        "count": 2, "rank": 1}


@pytest.mark.parametrize("arguments, saying", [
    (["missing"], "missing: No such file"),
    (["deep", "--nth=4"], "the count is 3"),
    (["--nth=0"], "counts from 1"),
    (["--nth=x"], "--nth"),
    (["--nth=1", "--count"], "does not go with"),
    (["--zero", "--json"], "does not go with"),
])
def test_refusals(image, arguments, saying):
    assert not refused(image, "ls", *arguments, saying=saying).stdout
