"""Mount options that change what programs see, and nothing that is stored."""

import errno
import os
import shutil

import pytest

from commands import refused
from harness import assert_same_bytes, needs_root, run, sh
from keyholders import saved, split
from syscalls import Listing, create_empty, fails_with, forget_inodes
from trees import paths

OWNER, READER = 60001, 60002


@needs_root
def test_uid_and_gid_let_another_user_read_and_change_nothing_stored(lab):
    image = lab.build(f"mkdir -m 700 d; echo words > d/f; chmod 600 d/f; chown -R {OWNER}:9 d")
    before = image.copy()
    with image.mounted(f"allow_other,uid={READER},gid=7") as root:
        assert set(sh("find . -printf '%U:%G\n'", root).split()) == {f"{READER}:7"}
        assert run("cat", root / "d/f", user=READER, group=READER).stdout == "words\n"
        run("cat", root / "d/f", user=OWNER, group=OWNER, status=1)
        os.chown(root / "d/f", READER, 7)
        with fails_with(errno.EPERM):
            os.chown(root / "d/f", 5, -1)
        assert sh("stat -c %u:%g d/f", root) == f"{READER}:7\n"
    assert_same_bytes(image, before)
    with image.mounted("gid=0") as root:
        assert sh("stat -c %u:%g d/f", root) == f"{OWNER}:0\n"


def test_a_file_made_under_uid_is_stored_as_its_makers(lab):
    shown = f"uid={os.getuid()},gid=12345"
    assert_same_bytes(lab.build("echo x > f; cp -p f g", options=shown),
                      lab.build("echo x > f; cp f g"))


@pytest.mark.parametrize("option", ["uid=me", "gid=-1", "uid=4294967295", "gid"])
def test_an_id_must_be_a_number(option):
    refused("mount", "a", "b", "-o", option, saying=f"-o {option[:3]} needs")


def test_ino32_gives_short_numbers_that_are_unique_and_last(lab):
    def numbers():
        return {name: os.lstat(root / name).st_ino for name in paths(root)}

    with lab.image().mounted("ino32") as root:
        sh("mkdir -p d/e; touch d/f; ln d/f link", root)
        create_empty(root / "d", map(str, range(500)))
        before = numbers()
        assert before.pop("link") == before["d/f"]
        assert len(set(before.values())) == len(before) and max(before.values()) < 2**31
        with Listing(root / "d/e") as listing:
            assert [number for _, number, _ in listing.entries()] == [before["d/e"], before["d"]]
        with Listing(root / "d") as listing:
            for name, number, _ in listing.entries():
                assert number == before[os.path.normpath(f"d/{name}")] and listing.tell() < 2**31
        sh("mv d/7 moved; touch d/7; sync .", root)
        if os.geteuid() == 0:
            forget_inodes(root)
        after = numbers()
        assert after["moved"] == before.pop("d/7") != after["d/7"]
        assert before.items() <= after.items()


@pytest.mark.parametrize("indexer", ["updatedb.plocate", "baloo_file"])
def test_noindex_keeps_an_indexer_out(lab, indexer):
    program = shutil.copy(shutil.which("find"), lab.path / indexer)
    image = lab.build("touch secret")
    with image.mounted() as root:
        assert "secret" in run(program, root).stdout
    with image.mounted("noindex") as root:
        assert os.listdir(root) == ["secret"]
        assert "secret" not in run(program, root, status=1).stdout


def test_shares_can_be_given_as_mount_options(lab):
    image = lab.build("touch file")
    options = ",".join(f"share={saved(lab, share)}" for share in split(image, "2/3")[1:])
    image.secret = ()
    with image.mounted(options) as root:
        assert os.listdir(root) == ["file"]


def test_notrash_lets_no_trash_folder_be_made(lab):
    with lab.image().mounted("notrash") as root:
        sh("mkdir -p d/.Trash-1000 .Trash-talk .Trashy; touch f", root)
        for name in ".Trash", ".Trash-1000":
            for make in (os.mkdir, os.mknod, lambda path: os.symlink("d", path),
                         lambda path: os.link(root / "f", path),
                         lambda path: os.rename(root / "d", path)):
                with fails_with(errno.EACCES):
                    make(root / name)
        assert sorted(os.listdir(root)) == [".Trash-talk", ".Trashy", "d", "f"]


@needs_root
def test_nosymfollow_follows_no_symlink(lab):
    image = lab.build("echo words > f; ln -s f link")
    with image.mounted("nosymfollow") as root:
        assert os.readlink(root / "link") == "f"
        with fails_with(errno.ELOOP):
            (root / "link").read_text()
    with image.mounted("nosymfollow,symfollow") as root:
        assert (root / "link").read_text() == "words\n"
