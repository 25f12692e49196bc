"""handover gives a final image of what was meant and nothing else, or writes nothing."""

import hashlib
import json
import os
import re
import shutil
import signal
import stat
import struct
import subprocess
from contextlib import contextmanager

import pytest

from commands import Terminal, header_of, is_sanitized
from examining import document
from folders import GOLDEN, folder_of, packed, unpacked, with_damaged_file
from harness import (CHEAP_KDF, CHUNK, LONG, MIB, PASSPHRASE, PATIENCE, RBSTFS, SOURCE, TINY, Image,
                     assert_same_bytes, needs_root, preloading, rbstfs, require_fuse, run, sh,
                     wait_until)
from keyholders import add, recovery_key, saved, sharing, split
from syscalls import noise

FILES = {
    "cases/2041/brief.txt": b"brief", "cases/2041/drafts/old.txt": b"old",
    "cases/2041/scan.pdf": noise(3 * CHUNK), "cases/20411/other.txt": b"other",
    "cases/2041.txt": b"index", "prive\u0301/a": b"a", "Photos [2020]/b": b"b", "*": b"star",
}
TRACES = {
    ".Trash-1000": "trash", "a/.local/share/Trash": "trash", "a/b/$RECYCLE.BIN": "trash",
    "lost+found": "recovered", "a/b/.git": "version-control", "a/brief.txt~": "editor-backup",
    "a/.brief.txt.swp": "editor-backup", "a/~$brief.docx": "editor-lock",
    "a/.~lock.brief.odt#": "editor-lock", "a/b/Thumbs.db": "thumbnails",
    "a/.DS_Store": "desktop-records", "a/scan.pdf:Zone.Identifier": "desktop-records",
    "a/.bash_history": "command-history",
}
NEW = "the recipient's passphrase"


def acl(group):
    """For the owner rw, for the user 1234 r, for the group these bits, and for others nothing."""
    entries = (1, 6, -1), (2, 4, 1234), (4, group, -1), (16, 4, -1), (32, 0, -1)
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


class Desk:
    """Hands over into a folder of its own, in which anything that is left behind shows."""

    def __init__(self, lab):
        self.folder = lab.directory("out")
        self.final = Image(lab, self.folder / "final.img")
        self.final.secret = "--passfile", saved(lab, NEW)
        self.new = "--new-passfile", self.final.secret[1]

    def command(self, source, *arguments, new=None):
        return ["handover", source, self.final, *source.secret, *CHEAP_KDF,
                *(self.new if new is None else new), *arguments]

    def hand(self, source, *arguments, new=None, **options):
        return rbstfs(*self.command(source, *arguments, new=new), **options)

    def refused(self, source, *arguments, saying, status=2, **options):
        done = self.hand(source, *arguments, status=status, **options)
        assert saying in done.stderr and not os.listdir(self.folder), done.stderr
        return done

    def entries(self):
        entries = document(self.final, "manifest")["entries"]
        return {entry.pop("path")[1:]: entry for entry in entries}

    def files(self):
        return {path for path, entry in self.entries().items() if entry["type"] != "directory"}


@pytest.fixture
def desk(lab):
    return Desk(lab)


@pytest.fixture(scope="module")
def source(module_lab):
    folder = folder_of(module_lab, FILES)
    (folder / "link").symlink_to("cases")
    return packed(module_lab, folder)


@pytest.fixture(scope="module")
def littered(module_lab):
    names = [f"{name}/inner~" if "ash" in name and "bash" not in name else name for name in TRACES]
    folder = folder_of(module_lab, dict.fromkeys([*names, "a/CVs/Trash", "a/b/git", "a/~b"], b"x"))
    os.mkfifo(folder / "a/pipe")
    return packed(module_lab, folder)


def test_everything_goes_with_a_receipt(desk, source):
    before = source.path.read_bytes()
    done = desk.hand(source)
    data = desk.final.path.read_bytes()
    root = document(desk.final, "verify", "--strict")["root_digest"]
    assert (done.stdout, done.stderr) == (
        f"rbstfs receipt 1\nimage-sha256: {hashlib.sha256(data).hexdigest()}\n"
        f"image-bytes: {len(data)}\nroot-digest: {root}\nkeep: none\n", "")
    assert desk.final.run("manifest").stdout == source.run("manifest").stdout
    assert desk.entries()["link"]["target"] == "cases"
    assert os.listdir(desk.folder) == ["final.img"] and source.path.read_bytes() == before
    for old in source.secret, recovery_key(source):
        rbstfs("ls", desk.final, *old, status=3)


@needs_root
def test_other_histories_sizes_formats_owners_and_times_give_the_same_bytes(lab):
    folder = folder_of(lab, {**FILES, "twin": FILES["cases/2041/scan.pdf"], "zeros": bytes(MIB)})
    first = packed(lab, folder)
    second = Image(lab, lab.name("image"))
    second.run("init", "--size=24M", "--times=files", f"--geometry={TINY}", "--format=1",
               *CHEAP_KDF)
    with second.mounted() as root:
        sh(f"""echo secret > gone; cp -r {folder}/. .; mkdir .Trash-0 private; mv gone .Trash-0
               ln -f cases/2041/scan.pdf twin; rm zeros; truncate -s 1M zeros; touch private/x
               chown -R 7:8 .; chmod -R 700 .; touch -d 2001-01-01 twin cases
               setfattr -n user.xdg.origin.url -v https://example.org twin .
               setfacl -m u:9:r twin; setfacl -dm u:9:r cases""", root)

    desks = Desk(lab), Desk(lab), Desk(lab)
    same_key = lab.seeding("one key")
    receipt = desks[0].hand(first, env=same_key).stdout
    leaving = "--traces=drop", "--exclude=private"
    assert desks[1].hand(second, *leaving, env=same_key).stdout == receipt
    assert_same_bytes(desks[0].final, desks[1].final)
    assert desks[2].hand(first).stdout != receipt


@pytest.mark.parametrize("arguments, taken", [
    (["cases/2041", "--exclude", "drafts/"], ["cases/2041/brief.txt", "cases/2041/scan.pdf"]),
    (["./cases//2041/drafts/", "/cases/2041.txt", "cases/2041/drafts/old.txt"],
     ["cases/2041/drafts/old.txt", "cases/2041.txt"]),
    (["cases/2041.txt", "cases/20411", "cases", "--exclude=2041"],
     ["cases/20411/other.txt", "cases/2041.txt"]),
    (["*", "Photos [2020]", "priv\u00e9", "link"],
     ["*", "Photos [2020]/b", "prive\u0301/a", "link"]),
    (["cases", "."], [*FILES, "link"]),
], ids=range(5))
def test_literal_paths_keep_their_places(desk, source, arguments, taken):
    desk.hand(source, *arguments)
    assert desk.files() == set(taken)
    assert {path for path in desk.entries() if not any(
        f"{name}/".startswith(f"{path}/") for name in taken)} == {""}


@pytest.mark.parametrize("arguments, saying", [
    (["cases/2041", "cases/2401"], "cases/2401: there is no such path"),
    (["cases/204*"], "taken literally"), ([""], "a path is empty"), (["cases/.."], "without '..'"),
    (["link/2041"], "symbolic link"), (["cases/2041.txt/"], "Not a directory"),
    (["--exclude=darfts"], "'darfts' matches nothing"),
    (["cases/20411", "--exclude=drafts"], "'drafts' matches nothing"),
    (["cases/2041/drafts/old.txt", "--exclude=drafts"], "asked for"),
    (["--keep=time"], "not 'time'"), (["--traces=yes"], "'drop' or 'keep'"),
    (["--parity=101"], "at most 100"), (["--split=2/3"], "in the place of a new passphrase"),
    (["--receipt=/absent/receipt"], "No such file"), (["--receipt=/dev/null"], "already exists"),
], ids=range(15))
def test_what_matches_nothing_or_makes_no_sense_writes_nothing(desk, source, arguments, saying):
    done = desk.refused(source, *arguments, saying=saying)
    assert not done.stdout and done.stderr.count("\n") == 1


def test_a_path_that_two_names_could_mean_is_refused(lab, desk):
    image = packed(lab, folder_of(lab, {"\u212b": b"1", "A\u030a": b"2"}))
    desk.refused(image, "\u00c5", saying="several names")
    desk.hand(image, "A\u030a")
    assert desk.files() == {"A\u030a"}


def test_traces_stop_it_until_it_is_told(lab, desk, littered):
    found = {**TRACES, "a/pipe": "special-file"}
    lines = desk.refused(littered, saying="--traces drop or --traces keep").stderr.splitlines()
    assert sorted(lines[:-1]) == sorted(f"{kind}: /{path}" for path, kind in found.items())
    report = json.loads(desk.refused(littered, "--json", saying="14 names").stdout)
    assert {trace["path"][1:]: trace["kind"] for trace in report["traces"]} == found
    assert report["receipt"] is None
    desk.refused(littered, "a/b/.git", "--traces=drop", saying="asked for")

    desk.hand(littered, "--traces=drop")
    assert desk.files() == {"a/CVs/Trash", "a/b/git", "a/~b"} and not found.keys() & desk.entries()
    desk.hand(littered, "--traces=keep", "--force")
    assert found.keys() <= desk.entries().keys()
    desk.hand(littered, "a/b", "--exclude=.git", "--exclude=*.[dB]*", "--force")
    assert desk.files() == {"a/b/git"}


def test_every_trace_is_found_and_in_the_manual(lab, desk):
    table = (SOURCE / "fs/transfer/tree/traces.c").read_text().split("traces[] =")[1].split(";")[0]
    words = re.findall(r'"(.*?)"', table)
    manual = (SOURCE / "docs/handover.md").read_text()
    assert len(words) > 50 and [word for word in words if f"`{word}`" not in manual] == []
    kinds = re.findall(r'{"([a-z-]+)",\s*{', table)
    names = [re.sub(r"\[(.).*?]", r"\1", word).replace("*", "x") for word in words
             if word not in kinds]
    image = packed(lab, folder_of(lab, {f"{i}/{name}": b"" for i, name in enumerate(names)}))
    desk.refused(image, saying=f" {len(names)} names tell")


def test_a_dry_run_lists_it_all(desk, source, littered):
    listed = desk.hand(source, "-n", "cases/2041", "link", "--exclude=drafts", new=()).stdout
    assert listed.splitlines()[:13] == [
        "omit /*", "omit /Photos [2020]/", "take /cases/", "take /cases/2041/",
        "take /cases/2041/brief.txt", "omit /cases/2041/drafts/", "take /cases/2041/scan.pdf",
        "omit /cases/2041.txt", "omit /cases/20411/", "take /link -> cases", "omit /prive\u0301/",
        "To hand over: 3 files, 97 KiB", "  /cases/2041/: 2 files, 97 KiB"]
    assert "take /.Trash-1000/ (trash)\n" in desk.refused(littered, "-n", saying="--traces").stdout

    report = json.loads(desk.hand(littered, "-n", "--json", "--traces=drop").stdout)
    assert not os.listdir(desk.folder)
    written = json.loads(desk.hand(littered, "--json", "--traces=drop").stdout)
    entries, receipt = report.pop("entries"), written["receipt"]
    assert [entry["path"][1:] for entry in entries if entry["taken"]] == list(desk.entries())
    assert {**report, "receipt": receipt} == written
    assert written["contents"] == {"files": 3, "directories": 5, "bytes": 3}
    assert receipt["image_sha256"] == hashlib.sha256(desk.final.path.read_bytes()).hexdigest()
    manual = (SOURCE / "docs/json.md").read_text().split("## handover")[1]
    assert all(f"`{member}`" in manual for member in [*written, *receipt, *entries[-1]])


def test_a_terminal_shows_what_will_go_and_asks(desk, source):
    command = desk.command(source, "cases/2041", new=())
    terminal = Terminal(*command)
    terminal.answer("Go on? [y/N]", "\r")
    assert terminal.finish() == 2 and not os.listdir(desk.folder)
    assert b"/cases/2041/: 3 files" in terminal.screen

    terminal = Terminal(*command)
    terminal.answer("Go on? [y/N]", "y\r")
    terminal.answer("New passphrase", NEW + "\r")
    terminal.answer("Repeat", NEW + "\r")
    assert terminal.finish() == 0 and len(desk.files()) == 3
    assert b"\rlooking at files" in terminal.screen and b"image-sha256" in terminal.screen
    assert Terminal(*desk.command(source, "--yes", "--force")).finish() == 0


@needs_root
@pytest.mark.parametrize("keep", ["", "times", "owners", "modes", "xattrs", "modes,xattrs",
                                  "times,owners,modes,xattrs"])
def test_only_what_is_named_is_kept(lab, desk, keep):
    folder = folder_of(lab, {"d/file": b"1", "program": b"2"})
    os.setxattr(folder / "d/file", "system.posix_acl_access", acl(group=0))
    os.setxattr(folder / "d", "system.posix_acl_default", acl(group=4))
    for path in folder, folder / "d/file":
        os.setxattr(path, "user.origin", b"https://example.org")
    sh("chown 7:8 program; chmod 4750 program; touch -d @5 program d", folder)
    option = [f"--keep={keep}"] if keep else []
    said = desk.hand(packed(lab, folder, times="explicit"), *option).stdout
    assert said.endswith(f"keep: {keep or 'none'}\n")
    desk.final.run("verify", "--strict", *option)
    desk.final.run("verify", "--strict", status=1 if keep else 0)

    out, entries, has_acls = unpacked(desk.final), desk.entries(), "modes,xattrs" in keep
    assert [entries[name].get("mtime") for name in ("d", "program")] == [
        5 if "times" in keep else None] * 2
    assert (entries["program"]["uid"], entries["program"]["gid"]) == (
        (7, 8) if "owners" in keep else (0, 0))
    # Root gains no setuid program, and the group gains nothing from the ACL's mask.
    assert [stat.S_IMODE((out / name).stat().st_mode) for name in ("program", "d/file")] == (
        [0o644, 0o644] if "modes" not in keep else
        [0o4750 if "owners" in keep else 0o750, 0o640 if has_acls else 0o600])
    assert {name for path in (out / "d", out / "d/file") for name in os.listxattr(path)} == {
        *(["user.origin"] if "xattrs" in keep else []),
        *(["system.posix_acl_access", "system.posix_acl_default"] if has_acls else [])}


def test_a_secret_that_opens_the_source_is_refused(lab, desk, source):
    image = source.copy()
    add(image, "clerk", "the clerk's own")
    pem = saved(lab, "-----BEGIN KEY-----\nabcdef\n")
    rbstfs("key", "add", image, "--label=pem", "--new-keyfile", pem, *image.secret)
    for new in (
        ("--new-passfile", lab.passfile), ("--new-keyfile", lab.passfile), ("--new-passfile", pem),
        ("--new-passcmd", "echo \"the clerk's own\""), ("--new-keyfile", recovery_key(image)[1]),
        ("--new-passfile", saved(lab, split(image, "2/2")[0])),
    ):
        desk.refused(image, new=new, saying=f"would open {image} too")
    desk.refused(image, new=(), saying="the new passphrase is empty")
    image.secret = recovery_key(image)
    desk.refused(image, new=(), input=PASSPHRASE, saying="would open")
    desk.hand(image, new=(), input="ab" * 32)


@pytest.mark.parametrize("option, rows", [([], 12), (["--parity=0"], 0), (["--parity=20%"], 42)])
def test_the_amount_of_parity(desk, source, option, rows):
    desk.hand(source, *option)
    assert struct.unpack_from("<I", header_of(desk.final), 68) == (rows,)


def test_shares_and_no_passphrase(lab, desk, source):
    receipt = lab.name("receipt")
    done = desk.hand(source, "--split=2/3", "--receipt", receipt, new=())
    shares = done.stdout.splitlines()
    assert len(shares) == 3 and not done.stderr and "share" not in receipt.read_text()
    desk.final.secret = sharing(lab, shares[1:])
    assert document(desk.final, "verify", "--strict")["root_digest"] in receipt.read_text()
    assert "--share" in rbstfs("ls", desk.final, *source.secret, status=3).stderr

    assert "--receipt" in desk.hand(source, "--split=2/3", "--force", new=()).stderr
    report = json.loads(desk.hand(source, "--split=2/2", "--force", "--json", new=()).stdout)
    rbstfs("ls", desk.final, *sharing(lab, report["shares"]))


def test_an_image_is_made_only_once_every_share_has_been_seen(desk, source):
    terminal = Terminal(*desk.command(source, "--split=2/2", "--yes", new=()))
    terminal.answer("Enter to show", "\r")
    terminal.answer("Enter to hide", "\x04")
    assert terminal.finish() == 2 and not os.listdir(desk.folder)


def test_only_force_replaces_a_file_and_nothing_replaces_the_source(lab, desk, source):
    desk.final.path.write_text("precious")
    assert "--force" in desk.hand(source, status=2).stderr
    desk.hand(source, "--force", "absent", status=2)
    assert desk.final.path.read_text() == "precious"
    for desk.final, saying in ("-", "made as a file"), (f"{desk.folder}/new/", "name of the image"):
        assert saying in desk.hand(source, status=2).stderr
    desk.final = source
    assert "the image that is being" in desk.hand(source, "--force", status=2).stderr


def test_damage_stops_it_unless_it_is_left_out(lab, desk):
    image = with_damaged_file(lab, {"bad": noise(CHUNK), "good": b"1"}, "bad")
    desk.refused(image, saying=f"{image}: /bad: ", status=1)
    desk.hand(image, "good")


def test_a_failure_leaves_nothing(desk, source):
    with open("/dev/full", "w") as full:
        assert desk.hand(source, stdout=full, status=2).stderr.count("standard output") == 1
    reader, writer = os.pipe()
    os.close(reader)
    desk.refused(source, stdout=writer, saying="standard output")
    os.close(writer)
    done = run("prlimit", f"--fsize={MIB}", RBSTFS, *desk.command(source), status=2)
    assert "too large" in done.stderr and not os.listdir(desk.folder)


# Runs a shell command when the new image is flushed, after which only its headers are to come.
AT_FLUSH = r"""
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

int fdatasync(int fd)
{
    static int done;
    struct stat file, spare;
    if (!done && fstat(fd, &file) == 0 && stat(getenv("SPARE"), &spare) == 0 &&
        file.st_ino == spare.st_ino && file.st_size) {
        done = 1;
        pclose(popen(getenv("AT_FLUSH"), "w"));
    }
    return syscall(SYS_fdatasync, fd);
}
"""


def at_flush(lab, desk, command):
    return {**os.environ, **preloading(lab.path / "flush.so", AT_FLUSH),
            "SPARE": f"{desk.final}.rbstfs-tmp", "AT_FLUSH": command}


def test_what_does_not_read_back_gets_no_receipt(lab, desk, source):
    decay = at_flush(lab, desk, 'echo x | dd of="$SPARE" bs=4K seek=100 conv=notrunc status=none')
    assert not desk.refused(source, env=decay, saying="did not read back").stdout


def test_a_file_that_appears_meanwhile_stays(lab, desk, source):
    rival = at_flush(lab, desk, f"echo precious > {desk.final}")
    desk.hand(source, "--receipt", desk.folder / "receipt", env=rival, status=2)
    assert os.listdir(desk.folder) == ["final.img"] and desk.final.path.read_text() == "precious\n"


@pytest.mark.parametrize("name", ["every-feature", "crashed"])
def test_an_image_of_the_first_release(desk, name):
    old = Image(desk.final.lab, GOLDEN / f"v1/{name}.img")
    old.secret = "--passfile", GOLDEN / "v1/passphrase"
    desk.hand(old, "--traces=keep", "--keep=times,owners", "--keep=modes,xattrs")
    manifests = (document(image, "manifest")["entries"] for image in (old, desk.final))
    for before, after in zip(*manifests, strict=True):
        assert {**before, "links": 0} == {**after, "links": 0}


@contextmanager
def held_at_flush(lab, desk, source, **options):
    """Yields the process, a file whose removal lets it go on, and its image, open for reading."""
    reached = lab.name("reached")
    wait = f"exec >&- 2>&-; touch {reached}; while [ -e {reached} ]; do sleep 0.02; done"
    with subprocess.Popen(["env", "--default-signal", RBSTFS, *desk.command(source)], text=True,
                          env=at_flush(lab, desk, wait), stdin=subprocess.DEVNULL,
                          stderr=subprocess.PIPE, **options) as process:
        try:
            wait_until(reached.exists, "the image is written")
            with open(f"{desk.final}.rbstfs-tmp", "rb") as spare:
                yield process, reached, spare
        finally:
            reached.unlink(missing_ok=True)


@pytest.mark.parametrize("interrupted", [False, True])
def test_what_is_given_up_cannot_be_had_from_the_free_blocks(lab, desk, source, interrupted):
    with open("/dev/full", "w") as full, \
            held_at_flush(lab, desk, source, stdout=full) as (process, reached, spare):
        written = set(iter(lambda: spare.read(4096), b""))
        if interrupted:
            process.send_signal(signal.SIGINT)
        else:
            reached.unlink()
        assert process.wait(PATIENCE) == (-signal.SIGINT if interrupted else 2)
        spare.seek(0)
        kept = len(written.intersection(iter(lambda: spare.read(4096), b"")))
    assert len(written) > 500 and kept == 0 and not os.listdir(desk.folder)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interruption_leaves_nothing(lab, desk, source, ending):
    with held_at_flush(lab, desk, source) as (process, reached, _):
        process.send_signal(ending)
        assert process.wait(PATIENCE) == -ending
        reached.unlink()
        assert ending == signal.SIGKILL or "nothing was written" in process.stderr.read()
    if ending == signal.SIGKILL:
        assert not desk.final.path.exists() and "wiped and removed" in desk.hand(source).stderr
        desk.final.path.unlink()
    assert not os.listdir(desk.folder)


def test_memory_is_bounded(lab, desk):
    if is_sanitized() or not LONG:
        pytest.skip("needs RBSTFS_LONG, and a build with no sanitizer")
    size = 1500
    image = lab.image(size=f"{size * 3 // 2}M")
    with image.mounted() as root:
        sh(f"openssl rand {size * MIB} > large", root)
    peak = run("time", "--format=%M", RBSTFS, *desk.command(image)).stderr
    assert int(peak) < 256 * 1024


def commands_in(page):
    return re.findall(r"```sh\n(.*?)```", (SOURCE / page).read_text(), re.S)


def as_a_reader(lab):
    """A home, and an environment whose rbstfs is given each passphrase that it would ask for."""
    home, program = lab.directory(), lab.directory() / "rbstfs"
    program.write_text(f"""#!/bin/sh
        case $1 in init | handover) set -- "$@" {' '.join(CHEAP_KDF)} ;; esac
        case $2 in case.img | out.img) ;; *) echo "{PASSPHRASE}" ;; esac > input
        echo "{NEW}" >> input
        exec {RBSTFS} "$@" < input""")
    program.chmod(0o755)
    return home, {**os.environ, "HOME": str(home), "PATH": f"{program.parent}:{os.environ['PATH']}"}


def test_the_readme_s_commands_work(lab):
    require_fuse()
    home, environment = as_a_reader(lab)
    shutil.copy(SOURCE / "README.md", home)
    block, = (block for block in commands_in("README.md") if "cmp a.img b.img" in block)
    assert "canonical" in sh(block.replace(" && ", "; "), home, env=environment)


def test_the_manual_s_commands_work(lab, source):
    if not shutil.which("ssh-keygen"):
        pytest.skip("needs ssh-keygen")
    home, environment = as_a_reader(lab)
    shutil.copy(source, home / "vault.img")
    sh("mkdir .ssh; ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519", home)
    blocks = commands_in("docs/handover.md")
    said = "".join(sh(block, home, env=environment) for block in blocks)
    assert 'Good "rbstfs-receipt" signature' in said and "case.img: OK" in said
    assert (home / "case/cases/2041/brief.txt").read_text() == "brief"

    check, = (block for block in blocks if "-Y verify" in block)
    with open(home / "case.img", "ab") as image:
        image.write(b"x")
    assert "case.img: FAILED" in sh(check, home, env=environment, status=1)
    sh("sed -i 's/keep: none/keep: times/' receipt.txt", home)
    assert "Good" not in sh(check, home, env=environment, status=255)
