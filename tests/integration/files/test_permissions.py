"""Extended attributes, ACLs, and what other users may do on a mount with allow_other."""

import errno
import os

import pytest

from harness import KIB, needs_root, run, sh
from syscalls import fails_with, noise
from trees import assert_same_tree

OWNER, OTHER, TEAM = 60001, 60002, 60003


def allowed(user, script, cwd, groups=()):
    done = run("sh", "-ec", script, cwd=cwd, user=user, group=user, extra_groups=groups,
               status=None, env={"PATH": os.defpath, "LC_ALL": "C"})
    refusals = ("Permission denied", "not permitted")
    assert done.returncode == 0 or any(text in done.stderr for text in refusals), done.stderr
    return done.returncode == 0


@pytest.fixture
def shared(lab):
    image = lab.image()
    with image.mounted("allow_other,suid") as root:
        yield root
    image.verify()


def test_attributes_of_every_size(lab):
    values = {"user.empty": b"", "user.binary": b"\0\xff\0", "user." + "n" * 250: b"long name",
              "user.large": noise(64 * KIB)}

    def set_all(root):
        for name, value in values.items():
            os.setxattr(root, name, value)

    with lab.build(set_all).mounted() as root:
        assert os.listxattr(root) == sorted(values)
        assert {name: os.getxattr(root, name) for name in values} == values


def test_attribute_errors(root):
    os.setxattr(root, "user.a", noise(64 * KIB))
    with fails_with(errno.EEXIST):
        os.setxattr(root, "user.a", b"", os.XATTR_CREATE)
    with fails_with(errno.ENODATA):
        os.setxattr(root, "user.b", b"", os.XATTR_REPLACE)
    with fails_with(errno.ENODATA):
        os.getxattr(root, "user.b")
    with fails_with(errno.ENODATA):
        os.removexattr(root, "user.b")
    with fails_with(errno.ENOSPC):
        os.setxattr(root, "user.b", noise(64 * KIB))
    with fails_with(errno.EOPNOTSUPP):
        os.setxattr(root, "unknown.b", b"")
    assert os.listxattr(root) == ["user.a"]


def test_noxattr_hides_attributes_and_loses_none(lab):
    start = "mkdir d; setfattr -n user.a -v 1 d; setfacl -m d:u:7:rwx d"
    image = lab.build(start)
    with image.mounted("noxattr") as root:
        with fails_with(errno.EOPNOTSUPP):
            os.getxattr(root / "d", "user.a")
        with fails_with(errno.EOPNOTSUPP):
            os.setxattr(root / "d", "user.b", b"")
        run("setfacl", "-m", "u:7:r", root / "d", status=1)
        sh("echo x > d/f", root)
    with image.mounted() as root:
        assert os.getxattr(root / "d", "user.a") == b"1"
        assert os.listxattr(root / "d/f") == []
        assert (root / "d/f").stat().st_mode == 0o100644


@pytest.mark.parametrize("script", [
    "touch f; setfacl -m u:7:rwx,g:8:r f; chmod 640 f",
    "touch f; setfacl -m u:7:rwx f; setfacl -m m::r f; setfacl -x u:7 f",
    "mkdir d; setfacl -d -m u:7:rwx,o::- d; umask 077; mkdir d/e; touch d/e/f; mkfifo d/p",
    "mkdir d; setfacl -d --set u::rwx,g::rwx,o::r d; touch d/f; mkdir d/e; ln -s f d/s",
    "mkdir d; setfacl -d -m g:8:rw d; touch f; mv f d; ln d/f d/g; setfacl -k d; touch d/h",
    "umask 027; touch f; mkdir d; mkfifo p",
])
def test_acls_and_modes_come_out_as_on_the_host(lab, script):
    host = lab.directory()
    sh(script, host)
    with lab.build(script).mounted() as root:
        assert_same_tree(host, root)


@needs_root
def test_other_users_are_kept_out_by_default(root):
    assert not allowed(OTHER, f"ls {root}", "/")


@needs_root
def test_modes_are_enforced(shared):
    sh(f"""mkdir -m 700 private; touch private/f; echo x > f; chown {OWNER}:{TEAM} f
           chmod 640 f""", shared)
    assert allowed(OWNER, "echo y >> f; chmod 640 f; setfattr -n user.a f", shared)
    assert allowed(OTHER, "cat f", shared, groups=[TEAM])
    for script in "echo y >> f", "chmod 666 f", "rm -f f", "touch new", "setfattr -n user.a f":
        assert not allowed(OTHER, script, shared, groups=[TEAM]), script
    for script in "cat f", "ls private", "stat private/f":
        assert not allowed(OTHER, script, shared), script


@needs_root
def test_acls_are_enforced_and_inherited(lab):
    image = lab.build(f"""mkdir -m 700 d; setfacl -m u:{OWNER}:rx,d:u:{OWNER}:rw,d:o::- d
                          echo x > d/f; echo x > open; setfacl -m u:{OTHER}:- open""")
    with image.mounted("allow_other") as root:
        assert allowed(OWNER, "echo y >> d/f; cat open", root)
        assert not allowed(OTHER, "cat d/f", root)
        assert not allowed(OTHER, "cat open", root)
        sh("chmod g-w d/f", root)
        assert allowed(OWNER, "cat d/f", root)
        assert not allowed(OWNER, "echo y >> d/f", root)


@needs_root
def test_a_sticky_directory(shared):
    sh("mkdir -m 1777 d", shared)
    assert allowed(OWNER, "umask 0; touch d/f", shared)
    assert not allowed(OTHER, "rm -f d/f", shared)
    assert not allowed(OTHER, "mv d/f d/g", shared)
    assert allowed(OWNER, "rm d/f", shared)


@needs_root
@pytest.mark.parametrize("groups", [[], [TEAM]], ids=["outsider", "member"])
@pytest.mark.parametrize("script", [
    "mkdir d/e; touch d/e/f; ln -s f d/e/s; mkfifo d/p",
    "touch d/f; chmod 2755 d/f",
    "echo x >> setid",
    "truncate -s 1 setid",
    ": > setid",
    "fallocate -l 10000 setid",
    "echo x >> capable",
    "setfacl -m u:7:r own",
    "chmod 2700 own",
])
def test_setid_bits_and_capabilities_fare_as_on_the_host(lab, script, groups):
    start = f"""mkdir d; touch own; echo data | tee setid capable; chown {OWNER}:{TEAM} d own setid
                chmod 2777 d; chmod 6777 setid; chmod 2775 own; chmod 777 capable
                setfattr -n security.capability -v 0sAQAAAgAgAAAAAAAAAAAAAAAAAAA= capable"""
    host = lab.directory()
    sh(start, host)
    assert allowed(OWNER, script, host, groups)
    image = lab.build(start)
    with image.mounted("allow_other,suid") as root:
        assert allowed(OWNER, script, root, groups)
        assert_same_tree(host, root)
    with image.mounted() as root:
        assert_same_tree(host, root)


@needs_root
def test_each_change_leaves_the_setid_bits_that_the_host_would(lab, shared):
    """Each file is written before it gets its bits, so the kernel has noted that it had none."""
    changes = {"write": "echo x >> $f", "truncate": "truncate -s 1 $f", "touch": "touch $f",
               "fallocate": "fallocate -l 9999 $f", "chgrp": f"chgrp {OWNER} $f || true",
               "chown": "chown : $f || true",
               "copy": "/usr/bin/python3 -c 'import os; os.copy_file_range(0, 1, 2)' <source 1<>$f"}

    def modes_left(root):
        sh("echo data > source", root)
        for user in 0, OWNER, OTHER:
            names = [f"{user}-{change}-{mode}" for change in changes for mode in (6777, 6767)]
            sh(f"""for f in {' '.join(names)}; do echo data > $f; done
                   chown {OWNER}:{OWNER} {user}-*
                   for f in {user}-*; do echo more >> $f; done
                   chmod 6777 {user}-*-6777; chmod 6767 {user}-*-6767""", root)
            script = "\n".join(f"for f in {user}-{name}-*; do {change}; done"
                               for name, change in changes.items())
            assert allowed(user, script, root, [OWNER])
        return sh("stat -c '%n %a' *-*", root).splitlines()

    assert modes_left(shared) == modes_left(lab.directory())


@needs_root
def test_only_root_sees_trusted_attributes(shared):
    sh("touch f; setfattr -n trusted.a f; setfattr -n user.a f", shared)
    assert os.listxattr(shared / "f") == ["trusted.a", "user.a"]
    listed = run("getfattr", "-m", "-", "f", cwd=shared, user=OTHER).stdout
    assert "user.a" in listed and "trusted.a" not in listed


@needs_root
def test_a_strangers_chown_to_the_same_ids_does_as_on_the_host(lab, shared):
    def outcomes(root):
        for mode in 2600, 2610, 4600, 600:
            sh(f"mknod {mode} p; chown {OWNER}:{TEAM} {mode}; chmod {mode} {mode}", root)
            yield allowed(OTHER, f"chown : {mode}", root), sh(f"stat -c %a {mode}", root)

    assert list(outcomes(shared)) == list(outcomes(lab.directory()))
    sh(f"touch f; chown {OWNER}:{TEAM} f; chmod 2600 f", shared)
    with open(shared / "f", "rb"):
        allowed(OTHER, "chown : f", shared)
    assert sh("stat --cached=never -c %a f", shared) == "2600\n"
