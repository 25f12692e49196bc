"""The policy that stores the modification time of every file but a directory."""

import mmap

import pytest

from commands import Terminal
from examining import document
from harness import CHEAP_KDF, PAGE, Image, assert_same_bytes, rbstfs, run, sh
from examine.test_inspect import Page

OLD = "touch -h -d @981173106.5"
NEW_FILES = "touch made; ln -s x symlink; mkfifo fifo; mkdir directory"
CHANGES = {
    "appended": "echo more >> appended",
    "rewritten": "echo data | dd of=rewritten conv=notrunc status=none",
    "truncated": "truncate -s 1 truncated",
    "touched": "touch touched",
    "punched": "fallocate -p -l 2 punched",
    "copied": "cp appended copied",
    "linked": "ln linked link; echo more >> link",
    "mapped": "true",
}


def mtimes(root):
    return {path.name: path.lstat().st_mtime_ns for path in root.iterdir()}


def stored(image):
    entries = document(image, "ls")["entries"]
    return {e["name"]: e["mtime"] * 10**9 + e["mtime_nsec"] for e in entries if "mtime" in e}


def test_every_time_but_a_directorys_outlives_the_mount(lab):
    names = " ".join([*CHANGES, "kept"])
    image = lab.build(f"echo data | tee {names}; {OLD} {names}", times="files")
    old = stored(image)["kept"]
    with image.mounted() as root:
        sh("; ".join([*CHANGES.values(), NEW_FILES, "chmod 600 kept; mv kept moved"]), root)
        with open(root / "mapped", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
            mapping[:1] = b"x"
            mapping.flush()
        seen = mtimes(root)
    del seen["directory"]
    assert stored(image) == seen
    assert [name for name in seen if seen[name] == old] == ["moved"]
    with image.mounted() as root:
        assert mtimes(root).items() >= seen.items()
    image.verify()


def test_rsync_keeps_the_newer_file_in_both_directions(lab):
    host = lab.directory()
    sh(f"echo old | tee here there; {OLD} here there", host)
    image = lab.build(f"rsync -au {host}/ .", "echo 'new in the volume' > there", times="files")
    (host / "here").write_text("new on the host\n")
    for source, target in (host, "."), (".", host), (host, "."):
        with image.mounted() as root:
            run("rsync", "-au", f"{source}/", target, cwd=root)
    expected = "new on the host\nnew in the volume\n"
    assert sh("cat here there", host) == expected
    with image.mounted() as root:
        assert sh("cat here there", root) == expected
        assert sh(f"rsync -aui --omit-dir-times {host}/ .", root) == ""


def test_make_rebuilds_exactly_what_was_edited(lab):
    rules = r"all: a.o b.o\n%%.o: %%.c\n\tcp $< $@\n"
    image = lab.build(
        f"printf '{rules}' > Makefile; echo 1 | tee a.c b.c", "make", "echo 2 > b.c", times="files"
    )
    for expected in "cp b.c b.o\n", "":
        with image.mounted() as root:
            assert sh("env -u MAKEFLAGS -u MAKELEVEL make | sed /Nothing/d", root) == expected


def test_a_volume_that_had_one_more_file_equals_one_that_never_did(lab):
    start = lab.build("mkdir d; echo a > d/a; seq 9999 > b; ln b d/c", times="files")
    other = start.copy()
    for step in "seq 99999 > d/x; mkdir e; touch e/f; ln b e/g", "echo >> d/x", "rm -r d/x e":
        with other.mounted() as root:
            sh(step, root)
    assert_same_bytes(start, other)
    lab.assert_one_image(
        f"echo new > a; {OLD} a",
        ["seq 9999 > b; mv b a", f"echo new > a; {OLD} a"],
        times="files",
    )


def test_a_directory_keeps_a_time_that_was_set_until_it_changes(lab):
    image = lab.build(f"mkdir kept changed; {OLD} kept changed", "touch changed/a", times="files")
    assert set(stored(image)) == {"kept"}


def test_clone_changes_the_policy_and_invents_no_time(lab):
    steps = f"mkdir d; echo a > d/a; ln d/a b; ln -s a c; {OLD} d"
    image = lab.build(steps, times="files")

    def clone(source, times):
        made = Image(lab, lab.name("clone"))
        source.run("clone", made, "--times", times)
        assert document(made, "inspect")["header"]["times"] == times
        return made

    stripped = clone(image, "none")
    never = Image(lab, lab.name("never"))
    lab.empty(times="files").run("clone", never, "--times", "none")
    with never.mounted() as root:
        sh(steps, root)
    assert_same_bytes(stripped, never)
    assert_same_bytes(clone(clone(image, "explicit"), "files"), image)
    assert stored(clone(stripped, "files")) == {}


def test_pack_stores_the_hosts_times(lab):
    host = lab.directory()
    sh(NEW_FILES, host)
    image = lab.image(times="files")
    image.run("pack", host)
    assert stored(image) == mtimes(host)


def test_verify_and_the_report_say_when_times_are_stored(lab):
    image = lab.build(f"mkdir d; touch a b; ln a c; {OLD} .", times="files")
    assert "3 stored times" in image.verify().stdout
    assert document(image, "verify")["contents"]["stored_times"] == 3
    assert "stored time" not in lab.empty(times="files").verify().stdout
    assert "3 stored times" in image.run("inspect", "--html", lab.path / "report.html").stdout
    assert "Stored times" in Page(lab.path / "report.html").texts


@pytest.mark.parametrize("policy, words", [
    ("none", "no time is stored: every file's date is forgotten"),
    ("explicit", "as cp -p does"),
    ("files", "the order of the files"),
])
def test_init_says_what_its_policy_means_on_a_terminal_alone(lab, policy, words):
    options = ("--size", "16M", "--times", policy, *CHEAP_KDF, *lab.secret)
    terminal = Terminal("init", lab.name("image"), *options)
    assert terminal.finish() == 0
    assert f"--times {policy}: " in terminal.screen.decode() and words in terminal.screen.decode()
    assert "--times" not in rbstfs("init", lab.name("image"), *options).stderr


def test_the_header_marks_the_policy_for_readers_that_do_not_know_it(lab):
    with open(lab.empty(times="files"), "rb") as file:
        assert int.from_bytes(file.read(PAGE)[52:56], "little") == 2


def test_tar_takes_every_file_again_after_a_remount_as_the_manual_says(lab):
    image, state = lab.build("echo data > f", times="files"), lab.name("snar")

    def archived(root):
        return "./f" in sh(f"sleep 0.02; tar -g {state} -cvf {lab.name('tar')} .", root).split()

    with image.mounted() as root:
        assert archived(root) and not archived(root)
    with image.mounted() as root:
        assert archived(root)
