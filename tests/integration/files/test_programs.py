"""Real programs at work on a mount."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import LONG, SOURCE, run, sh
from trees import assert_same_tree

HEADERS = "/usr/include/linux/netfilter"


@pytest.fixture(autouse=True)
def plain_git(monkeypatch):
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", os.devnull)
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
    for role in "AUTHOR", "COMMITTER":
        monkeypatch.setenv(f"GIT_{role}_NAME", "rbstfs tests")
        monkeypatch.setenv(f"GIT_{role}_EMAIL", "tests@example.invalid")


@pytest.fixture
def source(lab):
    """A host folder with some of everything that rsync and tar carry."""
    path = lab.directory()
    sh(f"""cp -r {HEADERS} headers; seq 100000 > large; ln large headers/linked; ln -s large symlink
           mkfifo fifo; setfattr -n user.a -v 1 large; setfacl -m u:7:r,d:g:8:rw headers
           truncate -s 3M sparse; find . -exec touch -h -d @981173106.789 {{}} +""", path)
    return path


def rsync(source, root, *flags):
    """Returns the changes that rsync made."""
    return run("rsync", "-aHAX", "--itemize-changes", *flags, f"{source}/", root).stdout


def test_a_second_rsync_copies_nothing(source, root):
    assert "large" in rsync(source, root)
    assert_same_tree(source, root, times=True)
    assert rsync(source, root) == ""


def test_rsync_after_a_remount_with_explicit_times(lab, source):
    image = lab.build(lambda root: rsync(source, root), times="explicit")
    with image.mounted() as root:
        assert rsync(source, root) == ""


def test_rsync_after_a_remount_with_no_times(lab, source):
    image = lab.build(lambda root: rsync(source, root))
    with image.mounted() as root:
        assert ">f" in rsync(source, root, "--dry-run")
        assert rsync(source, root, "--checksum", "--no-times") == ""


def test_tar_cp_and_rsync_make_one_image(lab, source):
    lab.assert_one_image(
        f"cp -a {source}/. .",
        f"tar -C {source} -c --format=posix --xattrs --acls . | tar xp --xattrs --acls",
        lambda root: rsync(source, root),
        times="explicit",
    )


def test_an_idle_mount_gives_the_same_archive_twice(lab, source):
    with lab.build(f"cp -a {source}/. .").mounted() as root:
        first = sh("tar c . | sha256sum", root)
        assert sh("sync .; tar c . | sha256sum", root) == first


def test_git(lab, source):
    sh("rm fifo; git init -q; git add .; git commit -qm first", source)
    image = lab.image(size="32M")
    with image.mounted() as root:
        sh(f"""git clone -q {source} one; git clone -q one two; cd two
               git checkout -qb side; git mv headers moved; echo more >> large; git commit -qam move
               git checkout -q -; git merge -q side; git gc -q --aggressive --prune=now""", root)
    with image.mounted() as root:
        assert sh("git fsck --strict --no-progress; git status --porcelain", root / "two") == ""
        # An edit of the same size, then a remount: the case that a constant time would hide.
        sh("printf 9 | dd of=large conv=notrunc", root / "two")
    with image.mounted() as root:
        assert sh("git status --porcelain", root / "two") == " M large\n"
    image.verify()


def sql(database, statements):
    return run("sqlite3", "-bail", "-cmd", ".timeout 60000", database, statements).stdout.split()


@pytest.mark.parametrize("mode", ["wal", "delete"])
def test_sqlite_with_two_writers(lab, mode):
    image = lab.image(size="32M")
    with image.mounted() as root:
        assert sql(root / "db", f"pragma journal_mode={mode}; create table t(a unique)") == [mode]
        insert = "insert into t select randomblob(500) from generate_series(1, 50);" * 20
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(sql, [root / "db"] * 2, [insert] * 2))
        sql(root / "db", "delete from t where rowid % 2; vacuum")
    with image.mounted() as root:
        assert sql(root / "db", "pragma integrity_check; select count(*) from t") == ["ok", "1000"]
    image.verify()


def write_project(root):
    (root / "Makefile").write_text("main: main.o part.o\n")
    (root / "main.c").write_text("int part(void); int main(void) { return part(); }\n")
    (root / "part.c").write_text("int part(void) { return 5; }\n")


def make(root):
    """Returns the sources that were compiled, and what the program then exits with."""
    words = run("make", "CC=gcc", cwd=root).stdout.split()
    compiled = [word for word in words if word.endswith(".c")]
    return compiled, run(root / "main", status=None).returncode


def test_make_rebuilds_only_what_changed(lab):
    image = lab.image()
    with image.mounted() as root:
        write_project(root)
        assert make(root) == (["main.c", "part.c"], 5)
        assert make(root) == ([], 5)
        sh("sed -i s/5/6/ part.c", root)
        assert make(root) == (["part.c"], 6)
    with image.mounted() as root:
        assert make(root) == ([], 6)
        sh("sed -i s/6/7/ part.c", root)
        assert make(root) == (["part.c"], 7)


def test_make_cannot_see_an_edit_from_an_earlier_mount(lab):
    """The price of storing no times, as docs/posix.md states it."""
    image = lab.build(write_project, "make CC=gcc; sed -i s/5/6/ part.c")
    with image.mounted() as root:
        assert make(root) == ([], 5)


def test_two_shells_appending(root):
    sh("for who in a b; do for i in {1..500}; do echo $who$i >> log; done & done; wait", root)
    lines = (root / "log").read_text().split()
    assert sorted(lines) == sorted(f"{who}{i}" for who in "ab" for i in range(1, 501))


def test_everything_at_once(lab, source):
    insert = "insert into t values (randomblob(3000));" * 40
    scripts = [
        f"for i in 1 2 3; do rm -rf copy; rsync -aHAX {source}/ copy; done",
        f"sqlite3 -bail db 'pragma journal_mode=wal; create table t(a); {insert}' > /dev/null",
        "mkdir -p a/x; for i in {1..40}; do echo $i > a/x/f; mv a b; mv b/x/f b/g; mv b a; done",
        *["for i in {1..40}; do seq 30000 > shared; done"] * 4,
    ]
    image = lab.image(size="48M")
    with image.mounted() as root:
        with ThreadPoolExecutor(len(scripts)) as pool:
            list(pool.map(lambda script: sh(script, root), scripts))
    with image.mounted() as root:
        assert_same_tree(source, root / "copy")
        assert sql(root / "db", "pragma integrity_check; select count(*) from t") == ["ok", "40"]
        assert (root / "a/g").read_text() == "40\n"
        assert (root / "shared").read_text() == sh("seq 30000", root)
    image.verify()


@pytest.mark.skipif(not LONG, reason="takes minutes: set RBSTFS_LONG=1")
def test_rbstfs_builds_and_passes_its_unit_tests_on_a_mount(lab):
    image = lab.image(size="512M")
    with image.mounted() as root:
        sh(f"""git clone -q {SOURCE} rbstfs; cd rbstfs; meson setup build; meson compile -C build
               meson test -C build --timeout-multiplier 10; git diff --exit-code""", root)
        assert "no work to do" in sh("ninja -C rbstfs/build", root)
    image.verify()
