"""What the kernel knows and the daemon does not: mappings, cached pages, handles and sync flags."""

import contextlib
import ctypes
import ctypes.util
import errno
import functools
import mmap
import os
import re
import stat
import struct
import subprocess
import sys
import tarfile

import pytest

from commands import patch
from harness import CHUNK, MIB, PAGE, differing_pages, fsync, needs_root, run, sh
from syscalls import PUNCH_HOLE, extents, fails_with, fallocate, noise, opened

OWNER, OTHER, TEAM = 60001, 60002, 60003
libc = ctypes.CDLL(None, use_errno=True)


def as_user(user, script, cwd="/", groups=(), **options):
    return run("sh", "-ec", script, cwd=cwd, user=user, group=user, extra_groups=groups,
               env={"PATH": os.defpath, "LC_ALL": "C"}, **options)


MAPPER = """
import mmap, os, sys
fd = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT, 0o644)
os.ftruncate(fd, 1 << 20)
os.fstat(fd)
mapping = mmap.mmap(fd, 0)
for place in map(int, sys.argv[2:]):
    mapping[place:place + 5] = b"words"
print(flush=True)
sys.stdin.read()
os._exit(0)
"""


@contextlib.contextmanager
def stored_through_a_mapping(path, places):
    """Keeps a sparse file mapped, with stores that the kernel has not written back, and yields the
    bytes that it should have. Another process does that, since here each fork would flush them."""
    expected = bytearray(MIB)
    for place in places:
        expected[place:place + 5] = b"words"
    with subprocess.Popen([sys.executable, "-Sc", MAPPER, path, *map(str, places)],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as mapper:
        assert mapper.stdout.readline()
        yield bytes(expected)


def through_tar(source, copy):
    run("tar", "--sparse", "-cf", copy, "-C", source.parent, source.name)
    with tarfile.open(copy) as archive:
        data = archive.extractfile(source.name).read()
    copy.write_bytes(data)


def by_extents(source, copy):
    with opened(source, os.O_RDONLY) as fd, opened(copy) as out:
        os.ftruncate(out, MIB)
        for start, end in extents(fd):
            os.pwrite(out, os.pread(fd, end - start, start), start)


def within_the_volume(source, copy):
    with opened(source, os.O_RDONLY) as fd, opened(source.with_name("twin")) as out:
        assert os.copy_file_range(fd, out, MIB) == MIB
    run("cp", source.with_name("twin"), copy)


COPIERS = {
    "cp": lambda source, copy: run("cp", source, copy),
    "mv": lambda source, copy: run("mv", source, copy),
    "tar": through_tar,
    "lseek": by_extents,
    "copy_file_range": within_the_volume,
}


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_has_what_was_stored_to_a_mapping(lab, root, copier):
    for number, places in enumerate([[0], [MIB - 5], [CHUNK, 2 * CHUNK, 9 * CHUNK - 2]]):
        source, copy = root / f"f{number}", lab.name("copy")
        with stored_through_a_mapping(source, places) as expected:
            COPIERS[copier](source, copy)
        assert copy.read_bytes() == expected


def test_blocks_and_holes_count_a_mapping_whatever_the_kernel_had_cached(lab):
    image = lab.build("truncate -s 1M f; ln f g; printf x > h; truncate -s 1M h")
    with image.mounted() as root:
        before = {entry.name: entry.stat().st_blocks for entry in os.scandir(root)}
        for name in "f", "h":
            with opened(root / name) as fd, mmap.mmap(fd, MIB) as mapping:
                for chunk in 1, 2:
                    mapping[(chunk + 1) * CHUNK - 1] = 1
                    os.listdir(root)
                    assert (root / name).stat().st_blocks >= before[name] + chunk * CHUNK // 512
                mapping[3 * CHUNK] = 1
                assert os.lseek(fd, CHUNK, os.SEEK_HOLE) == 4 * CHUNK


def test_a_signal_saves_what_was_stored_to_a_mapping(lab):
    image = lab.image()
    mount = image.mount()
    with stored_through_a_mapping(mount.path / "f", [7]) as expected:
        mount.daemon.terminate()
        mount.wait()
    assert image.run("cat", "f", text=False).stdout == expected


@functools.cache
def aio_context():
    aio, context = ctypes.CDLL(ctypes.util.find_library("aio")), ctypes.c_void_p()
    assert aio.io_setup(1, ctypes.byref(context)) == 0
    return aio, context


def write_through_aio(fd, data):
    """Writes at the start of a file, and returns after the completion."""
    aio, context = aio_context()
    aligned = mmap.mmap(-1, len(data))
    aligned.write(data)
    address = ctypes.addressof(ctypes.c_char.from_buffer(aligned))
    block = ctypes.create_string_buffer(struct.pack("<16xHxxIQQq16x", 1, fd, address, len(data), 0))
    event = (ctypes.c_int64 * 4)()
    one = ctypes.c_long(1)
    assert aio.io_submit(context, one, (ctypes.c_void_p * 1)(ctypes.addressof(block))) == 1
    assert aio.io_getevents(context, one, one, event, None) == 1 and event[2] == len(data)


READER = """
import os
fd = os.open("f", os.O_RDONLY)
print(flush=True)
while True:
    os.pread(fd, 1 << 20, 0)
"""


def test_no_cached_page_outlives_an_asynchronous_direct_write(root):
    (root / "f").write_bytes(bytes(MIB))
    with contextlib.ExitStack() as stack:
        for _ in range(2):
            reader = stack.enter_context(
                subprocess.Popen([sys.executable, "-Sc", READER], cwd=root, stdout=subprocess.PIPE))
            stack.callback(reader.kill)
            assert reader.stdout.readline()
        fd = stack.enter_context(opened(root / "f", os.O_WRONLY | os.O_DIRECT))
        for number in range(1, 41):
            write_through_aio(fd, bytes([number]) * MIB)
            assert (root / "f").read_bytes().count(number) == MIB


NEW = b"n" * PAGE


def store_and_msync(fd):
    with mmap.mmap(fd, PAGE) as mapping:
        mapping[:] = NEW
        mapping.flush()


# The mount's options, the flags of the open, the call, and the bytes that it leaves. The file has
# a page of "o" and then one of "n".
SYNCHRONOUS_WRITES = {
    "aio": ("", os.O_DIRECT | os.O_SYNC, lambda fd: write_through_aio(fd, NEW), NEW * 2),
    "O_DSYNC": ("", os.O_DSYNC, lambda fd: os.write(fd, NEW), NEW * 2),
    "RWF_DSYNC": ("", 0, lambda fd: os.pwritev(fd, [NEW], 0, os.RWF_DSYNC), NEW * 2),
    "msync": ("", 0, store_and_msync, NEW * 2),
    "mounted sync": ("sync", 0, lambda fd: os.write(fd, NEW), NEW * 2),
    "copy": ("", os.O_SYNC, lambda fd: os.copy_file_range(fd, fd, PAGE, PAGE, 0), NEW * 2),
    "punch": ("", os.O_SYNC, lambda fd: fallocate(fd, PUNCH_HOLE, 0, PAGE), bytes(PAGE) + NEW),
    "truncate": ("", os.O_SYNC, lambda fd: os.ftruncate(fd, 1), b"o"),
}


@pytest.mark.parametrize("way", SYNCHRONOUS_WRITES)
def test_a_synchronous_write_is_durable_on_return(lab, way):
    options, flags, write, expected = SYNCHRONOUS_WRITES[way]
    mount = lab.image().mount(options)
    (mount.path / "f").write_bytes(b"o" * PAGE + NEW)
    fsync(mount.path / "f")
    fd = os.open(mount.path / "f", os.O_RDWR | flags)
    write(fd)
    mount.kill()
    with contextlib.suppress(OSError):
        os.close(fd)
    assert mount.image.run("cat", "f", text=False).stdout == expected


def described(root):
    return sh("find . -printf '%p %m %n\n' | sort; getfattr -d .", root)


@pytest.mark.parametrize("option, change", [
    ("dirsync", "mv a b; mkdir d"),
    ("dirsync", "mv a b"),
    ("dirsync", "rm a"),
    ("dirsync", "rmdir e"),
    ("dirsync", "ln a b"),
    ("dirsync", ": > b"),
    ("sync", "chmod 600 a"),
    ("sync", "setfattr -n user.a -v b ."),
    ("sync", "mv a b; mkdir d"),
])
def test_a_synchronous_mount_makes_each_change_durable(lab, option, change):
    mount = lab.image().mount(option)
    sh(f"touch a; mkdir e; sync a; {change}", mount.path)
    expected = described(mount.path)
    mount.kill()
    with mount.image.mounted("ro") as root:
        assert described(root) == expected


def handle_of(path):
    handle = ctypes.create_string_buffer(struct.pack("I", 128), 136)
    assert libc.name_to_handle_at(-100, bytes(path), handle, ctypes.byref(ctypes.c_int()), 0) == 0
    return handle


@needs_root
def test_the_handle_of_a_deleted_file_opens_no_other(root):
    sh("touch {1..100}", root)
    handles = [handle_of(path) for path in root.iterdir()]
    with opened(root, os.O_RDONLY) as mount:
        os.close(libc.open_by_handle_at(mount, handles[0], os.O_RDONLY))
        sh("rm *; sync .; sync .; touch {101..200}", root)
        for handle in handles:
            assert libc.open_by_handle_at(mount, handle, os.O_RDONLY) < 0
            assert ctypes.get_errno() == errno.ESTALE


@needs_root
@pytest.mark.parametrize("options", ["allow_root", "allow_root,noxattr"])
def test_allow_root_keeps_a_third_user_from_what_the_kernel_has_cached(lab, options):
    with lab.image().mounted(options) as root:
        sh("mkdir d; touch d/f; ln -s secret d/l", root)
        for command in "stat f", "readlink -v l", "stat .", f"stat {root}/d/f", f"stat {root}":
            sh(command, root / "d")
            assert "Permission denied" in as_user(OTHER, command, root / "d", status=1).stderr


@needs_root
@pytest.mark.parametrize("change", ["echo x >> f", "truncate -s 1 f", "fallocate -l 9 f", ": > f"])
def test_a_change_by_a_user_outside_the_group_takes_setgid(lab, change):
    cases = (0o6666, [], 0o666), (0o2666, [], 0o666), (0o6666, [TEAM], 0o2666)
    with lab.image().mounted("allow_other") as root:
        for mode, groups, left in cases:
            sh(f"echo old > f; chown {OWNER}:{TEAM} f; chmod {mode:o} f", root)
            as_user(OTHER, change, root, groups)
            assert stat.S_IMODE((root / "f").stat().st_mode) == left, f"{mode:o} {groups}"


@pytest.mark.skipif([int(part) for part in re.findall(r"\d+", os.uname().release)] < [5, 11],
                    reason="older kernels ask for the file's capabilities first")
def test_a_write_is_one_request(lab):
    """The daemon makes one system call that writes for each reply."""
    mount = lab.image().mount()
    with opened(mount.path / "f", os.O_WRONLY | os.O_CREAT) as fd:
        before = mount.counter("io", "syscw")
        for _ in range(1000):
            os.write(fd, b"x")
        assert 999 <= mount.counter("io", "syscw") - before < 1500
    mount.unmount()


def acl(users):
    entries = [(1, 7, 0), *((2, 4, user) for user in users), (4, 5, 0), (16, 5, 0), (32, 5, 0)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)


@needs_root
def test_an_acl_takes_setgid_only_if_it_is_set(lab):
    def set_as_owner(path):
        os.setegid(OWNER)
        os.seteuid(OWNER)
        try:
            os.setxattr(path, "system.posix_acl_access", acl(range(1, 400)))
        finally:
            os.seteuid(0)
            os.setegid(0)

    image = lab.image()
    with image.mounted("allow_other") as root:
        sh(f"touch full free; chown {OWNER}:{TEAM} *; chmod 2755 *", root)
        for name in "user.a", "user.b":
            os.setxattr(root / "full", name, bytes(64500))
        with fails_with(errno.ENOSPC):
            set_as_owner(root / "full")
        set_as_owner(root / "free")
    with image.mounted() as root:
        assert sh("stat -c %a full free", root).split() == ["2755", "755"]


@needs_root
@pytest.mark.parametrize("options", ["allow_other", "allow_other,noxattr"])
def test_a_change_to_a_program_takes_its_capabilities(lab, options):
    changes = {"write": "echo x >> write", "cut": "truncate -s 1 cut", "copy": "cp kept copy",
               "grow": "fallocate -l 99 grow"}

    def prepare(root):
        for name in *changes, "owner", "kept":
            sh(f"echo program > {name}; chmod 777 {name}", root)
            os.setxattr(root / name, "security.capability", struct.pack("<5I", 2 << 24, 1, 0, 0, 0))

    image = lab.build(prepare)
    with image.mounted(options) as root:
        as_user(OTHER, "; ".join(changes.values()), root)
        os.chown(root / "owner", OTHER, -1)
    with image.mounted() as root:
        assert [path.name for path in root.iterdir() if os.listxattr(path)] == ["kept"]


@needs_root
def test_a_truncation_whose_change_of_mode_fails_keeps_the_data(lab):
    """A truncation also clears setuid, in the same request, and a new mode needs the ACL."""
    def add_attribute(root):
        os.setxattr(root / "f", "user.large", noise(60000))

    plain = f"echo words > f; chown {OWNER} f; chmod 4644 f"
    image = lab.build(plain, add_attribute)
    # Only the attribute has a piece as long as a chunk.
    pages = set(differing_pages(lab.build(plain), image))
    start = max(page for page in pages if pages >= set(range(page, page + CHUNK // PAGE)))
    patch(image, (start + 4) * PAGE, b"damage")
    with image.mounted("allow_other") as root:
        with fails_with(errno.EIO):
            os.getxattr(root / "f", "user.large")
        assert "Input/output error" in as_user(OWNER, "truncate -s 2 f", root, status=1).stderr
        seen = as_user(OWNER, "stat --cached=never -c '%s %a' f; cat f", root).stdout
        assert seen == "6 4644\nwords\n"
