"""What an overlay asks of its upper layer: whiteouts, and files that have no name yet."""

import errno
import os
import re

import pytest

from harness import RBSTFS, assert_same_bytes, fsync, needs_root, run, sh
from syscalls import RENAME_NOREPLACE, RENAME_WHITEOUT, fails_with, noise, opened, renameat2

UNNAMED = os.O_TMPFILE | os.O_RDWR

needs_tmpfile = pytest.mark.skipif(
    not re.search(rb"FUSE_3\.(1[7-9]|[2-9]\d)", RBSTFS.read_bytes()), reason="needs libfuse 3.17"
)


@needs_root
def test_a_whiteout_is_a_rename_and_a_device(lab):
    def white_out(root):
        sh("echo words > a; touch b c", root)
        with fails_with(errno.EEXIST):
            renameat2(root / "a", root / "c", RENAME_WHITEOUT | RENAME_NOREPLACE)
        renameat2(root / "a", root / "b", RENAME_WHITEOUT)

    direct = "touch c; echo words > b; mknod -m 0 a c 0 0"
    lab.assert_one_image(white_out, direct)


@needs_root
def test_a_volume_is_the_upper_layer_of_an_overlay(lab):
    lower, merged = lab.directory(), lab.directory()
    sh("mkdir d e; for f in edited moved gone d/f e/f; do echo $f > $f; done", lower)
    image = lab.build("mkdir upper work")
    changes = "echo more >> edited; mv moved new; rm -r gone d; mkdir d; mv e/f e/g"
    for script in changes, ":":
        with image.mounted() as root:
            if "overlay" not in open("/proc/filesystems").read():
                pytest.skip("needs overlayfs")
            run("mount", "-t", "overlay", "overlay", merged, "-o",
                f"lowerdir={lower},upperdir={root}/upper,workdir={root}/work")
            try:
                sh(script, merged)
                seen = sh("find . -mindepth 1 | LC_ALL=C sort; cat edited new", merged).split()
            finally:
                run("umount", merged)
        assert seen == ["./d", "./e", "./e/g", "./edited", "./new", "edited", "more", "moved"]
    image.verify()


@needs_tmpfile
def test_an_unnamed_file_leaves_nothing_or_becomes_an_ordinary_one(lab):
    def through_unnamed_files(root):
        with opened(root, UNNAMED) as kept, opened(root, UNNAMED) as dropped:
            for fd in kept, dropped:
                os.write(fd, noise(100000, fd == kept))
            fsync(root)
            assert os.fstat(kept).st_nlink == 0 and os.listdir(root) == []
            with opened(root, os.O_RDONLY) as directory:
                os.link(f"/proc/self/fd/{kept}", "f", dst_dir_fd=directory)
            assert os.fstat(kept).st_nlink == 1

    lab.assert_one_image(through_unnamed_files,
                         lambda root: (root / "f").write_bytes(noise(100000, True)))


@needs_tmpfile
def test_an_unnamed_file_does_not_outlive_a_crash(lab):
    mount = lab.image().mount()
    fd = os.open(mount.path, UNNAMED)
    os.write(fd, noise(100000))
    os.fsync(fd)
    mount.kill()
    with pytest.raises(OSError):
        os.fsync(fd)
    os.closerange(fd, fd + 1)
    mount.image.mount().unmount()
    assert_same_bytes(mount.image, lab.empty())
