"""librbstfs as its users get it, and the ballot box that is built on it."""

import collections
import os
import random
import re
import subprocess
import time
import unicodedata

import pytest

import finals
import keyholders
from folders import folder_of, packed
from harness import (BUILD, CHEAP_KDF, MIB, SOURCE, Image, assert_same_bytes, run, scaled)

LIBRARY = BUILD / "fs/library/librbstfs.so"
BALLOT_BOX = BUILD / "tests/library/ballot_box"
PASSPHRASE, KEY_FILE, RECOVERY_KEY, SHARES = 1, 2, 3, 4


def client(image, *commands, kind=PASSPHRASE, secret=None, offset=0, status=0):
    return run(BUILD / "tests/library/client", image, kind, secret or image.lab.passfile, offset,
               *commands, status=status).stdout


def ballots(count, seed):
    choices = random.Random(seed).choices(range(count // 3), k=count)
    return [f"mayor={choice % 5} council={choice}" for choice in choices]


def lines(texts):
    return "".join(text + "\n" for text in texts)


def cast(image, votes, program=BALLOT_BOX, **options):
    done = run(program, "cast", image, image.lab.passfile, input=lines(votes), **options)
    assert done.stdout == "accepted\n" * len(votes) and not done.stderr
    return image


def totals(image):
    *counted, root = run(BALLOT_BOX, "count", image, image.lab.passfile).stdout.splitlines()
    assert root.split()[1] in image.verify().stdout
    return {line.split(" ", 1)[1]: int(line.split()[0]) for line in counted}


def needed(path):
    return set(re.findall(r"NEEDED.*\[(lib[^.]+)\.so", run("readelf", "-d", path).stdout))


def symbols(which):
    return run("nm", "--dynamic", which, "--format=just-symbols", LIBRARY).stdout.split()


def test_the_installed_example_gives_one_image_for_any_order(lab):
    stage, elsewhere = lab.directory(), lab.directory()
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--quiet", "--destdir", stage)
    (description,) = stage.rglob("rbstfs.pc")
    environment = dict(os.environ, PKG_CONFIG_LIBDIR=str(description.parent), PKG_CONFIG_PATH="",
                       PKG_CONFIG_SYSROOT_DIR=str(stage),
                       LD_LIBRARY_PATH=str(description.parents[1]))
    flags = run("pkg-config", "--cflags", "--libs", "rbstfs", env=environment).stdout.split()
    if "libasan" in needed(LIBRARY):
        flags.append("-fsanitize=address,undefined")
    program = elsewhere / "ballot_box"
    run("cc", "-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-xc", "-", *flags, "-o",
        program, input=(SOURCE / "examples/ballot_box.c").read_text(), cwd=elsewhere)

    votes = ballots(scaled(24, 1000), seed=1)
    first, second = (cast(lab.image(times="files"), order, program, env=environment)
                     for order in (votes, sorted(votes)))
    assert_same_bytes(first, second)
    assert totals(first) == collections.Counter(votes)
    listed = first.run("ls", "--json").stdout
    assert listed.count('"uid": 0, "gid": 0') == len(votes) and "mtime" not in listed


def test_a_new_box_refuses_what_is_no_ballot(lab):
    image = Image(lab, lab.name("box"))
    run(BALLOT_BOX, "new", image, lab.passfile)
    said = run(BALLOT_BOX, "cast", image, lab.passfile, input=f"\n{'x' * 113}\na/\x1b\ncut").stdout
    assert said.split() == ["refused", "refused", "accepted", "refused"]
    assert run(BALLOT_BOX, "count", image, lab.passfile).stdout.startswith("1 a/\\x1b\nroot ")


def assert_nothing_lost(image, votes, acknowledged):
    """The ballot that was being cast may be there too, and nothing else."""
    cast(image, [])
    counted = totals(image)
    stored = sum(counted.values())
    assert stored - acknowledged in (0, 1) and counted == collections.Counter(votes[:stored])
    return stored


def test_a_kill_at_any_flush_loses_no_acknowledged_ballot(lab):
    votes = ["yes", "no"]
    whole = cast(lab.image(), votes)
    seen = set()
    for flush in range(1, 100):
        image = lab.image()
        done = run("strace", "-f", "-o", os.devnull, "-e", "trace=fdatasync", "-e",
                   f"inject=fdatasync:signal=KILL:when={flush}", BALLOT_BOX, "cast", image,
                   lab.passfile, input=lines(votes), status=None,
                   env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"})
        if done.returncode == 0:
            break
        assert done.returncode == -9, done.stderr
        acknowledged = done.stdout.count("accepted")
        seen.add(acknowledged)
        assert_same_bytes(cast(image, votes[assert_nothing_lost(image, votes, acknowledged):]),
                          whole)
        image.path.unlink()
    assert seen == {0, 1} and done.returncode == 0


def test_kills_at_random_moments_end_in_the_same_image(lab):
    rounds = scaled(8, 200)
    votes, chance = ballots(10 * rounds, seed=2), random.Random(3)
    image, stored = lab.image(), 0
    for _ in range(rounds):
        with subprocess.Popen([BALLOT_BOX, "cast", image, lab.passfile], text=True,
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE) as box:
            box.stdin.write(lines(votes[stored:stored + 10]))
            box.stdin.flush()
            assert box.stdout.readline() == "accepted\n"
            time.sleep(chance.uniform(0, 0.02))
            box.kill()
            acknowledged = stored + 1 + box.stdout.read().count("accepted")
        stored = assert_nothing_lost(image, votes, acknowledged)
    assert_same_bytes(image, cast(lab.image(), sorted(votes[:stored])))


@pytest.mark.parametrize("times", ["none", "files"])
def test_the_library_put_pack_and_a_mount_reach_equal_bytes(lab, times):
    files = {"empty": "", "short": "x", "long": "words " * 20000}
    folder = folder_of(lab, {name: text.encode() for name, text in files.items()})
    for name in files:
        os.utime(folder / name, (5, 5))

    by_library, by_put, by_pack = (lab.image(times=times) for _ in range(3))
    client(by_library, "write", "short", "replaced", 9,
           *(word for name, text in files.items() for word in ("write", name, text, 5)))
    for name in files:
        by_put.run("put", folder / name, "/")
    by_pack.run("pack", folder)
    for verb, *arguments in ("put", folder / "short", "extra"), ("rm", "extra"):
        by_pack.run(verb, *arguments)  # a change to the root drops the time that pack gave it
    by_mount = lab.build(f"cp -p {folder}/* .", times=times)
    for other in by_put, by_pack, by_mount:
        assert_same_bytes(by_library, other)
    assert by_library.run("cat", "long").stdout == files["long"]


def test_every_kind_of_secret_opens(lab):
    folder = folder_of(lab, {"d/f": b"found"})
    (folder / "link").symlink_to("d")
    image = packed(lab, folder)
    keyholders.add(image, "accents", unicodedata.normalize("NFC", "café crème brûlée"))
    key_file = keyholders.saved(lab, b"\0raw\n" + os.urandom(40))
    keyholders.key(image, "add", "--label", "file", "--new-keyfile", key_file)
    shares = keyholders.split(image, "2/3")
    secrets = [
        (PASSPHRASE, unicodedata.normalize("NFD", "café crème brûlée\r\n").encode("utf-16")),
        (KEY_FILE, key_file.read_bytes()),
        (RECOVERY_KEY, image.run("recovery-key").stdout),
        (SHARES, f"{shares[2]}\r\n\n{shares[0]}\n\n"),
    ]
    for kind, secret in secrets:
        said = client(image, "cat", "link/f", "cat", "link", kind=kind,
                      secret=keyholders.saved(lab, secret))
        assert said == "found" + "d"
    assert client(image, kind=SHARES, secret=keyholders.saved(lab, shares[0]),
                  status=1).startswith("RBSTFS_INVALID")

    other = Image(lab, lab.name("other"))
    other.run("init", "--size", "16M", *CHEAP_KDF)
    assert client(other, kind=SHARES, secret=keyholders.saved(lab, lines(shares)),
                  status=1).startswith("RBSTFS_WRONG_SECRET")


def test_an_image_is_read_at_an_offset(lab):
    disk = Image(lab, lab.name("disk"))
    disk.path.write_bytes(bytes(MIB) + packed(lab, folder_of(lab, {"f": b"x"})).path.read_bytes())
    assert client(disk, "cat", "f", "mkdir", "d", offset=MIB, status=1) == (
        "xRBSTFS_READ_ONLY: d: the volume is read-only\n")


def test_a_final_image_opens_read_only(lab):
    image = finals.pinned(lab)
    before = image.path.read_bytes()
    assert client(image, "mkdir", "d", secret=image.secret[1], status=1).startswith(
        "RBSTFS_READ_ONLY")
    assert run(BALLOT_BOX, "count", image, image.secret[1]).stdout.startswith("root ")
    assert "final image" in image.run("put", "-", "x", input="", status=2).stderr
    assert image.path.read_bytes() == before


def test_the_exports_are_the_header_with_versions():
    header = (SOURCE / "fs/library/rbstfs.h").read_text()
    declared = set(re.findall(r"^(?!typedef)\w[\w ]* \*?(rbstfs_\w+)\(", header, re.M))
    exported = {name for name in symbols("--defined-only") if not name.startswith("RBSTFS_")}
    assert {re.sub(r"@@RBSTFS_[\d.]+$", "@", name) for name in exported} == {
        name + "@" for name in declared}
    page = (SOURCE / "docs/man/librbstfs.3.scd").read_text()
    assert declared <= set(re.findall(r"\*(rbstfs_\w+)\*", page))


def test_the_library_cannot_print_fork_exit_or_change_the_process():
    assert needed(LIBRARY) - {"libasan", "libubsan", "libc", "libm"} == {
        "libargon2", "libcrypto", "libgf_complete", "libgfshare", "liburing", "libutf8proc"}
    imported = {name.split("@")[0] for name in symbols("--undefined-only")}
    forbidden = r"""(__)?(std(out|err)|v?d?printf|puts|putchar|perror|v?(err|warn)x?|v?syslog
                    |v?fork|clone|posix_spawnp?|system|popen|exec[lv]\w*|_?[eE]xit|atexit|raise|kill
                    |signal|sysv_signal|sigaction|sigprocmask|umask|f?chdir|setlocale|(set|put)env
                    |mallopt|mlockall|nice|setpriority|set[er]*s?[ug]id|pthread_atfork)(_chk)?"""
    assert "pthread_create" in imported
    assert not [name for name in imported if re.fullmatch(forbidden, name, re.X)]


def test_a_call_changes_the_process_only_if_asked(lab):
    def changes(*command, **options):
        log = lab.name("trace")
        run("strace", "-f", "-o", log, "-e", "trace=prctl,prlimit64,setrlimit", *command,
            env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0:disable_coredump=0"}, **options)
        return set(re.findall(r"PR_SET_DUMPABLE|RLIMIT_CORE(?=, \{)", log.read_text()))

    image = lab.image()
    assert not changes(BUILD / "tests/library/client", image, PASSPHRASE, lab.passfile, 0,
                       "mkdir", "d")
    assert changes(BALLOT_BOX, "cast", image, lab.passfile) == {"PR_SET_DUMPABLE", "RLIMIT_CORE"}
