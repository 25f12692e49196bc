"""The second implementation, examples/check_image.py, against images that rbstfs wrote."""

import hashlib
import os
import pty
import random
import re
import stat
import subprocess
import sys

import pytest

from examining import forged
from harness import (CHEAP_KDF, CHUNK, MIB, PAGE, PASSPHRASE, SOURCE, TINY, Image, needs_root, run,
                     scaled, sh)

EXAMPLES = SOURCE / "examples"
PROGRAM = (sys.executable, EXAMPLES / "check_image.py")

sys.path.insert(0, str(EXAMPLES))
from checker import header as headers  # noqa: E402
from checker.contents import Body, File  # noqa: E402
from checker.decode import Decoder  # noqa: E402
from checker.notation import little  # noqa: E402
from checker.rebuild import Rebuilt  # noqa: E402
from checker.stored import Image as StoredImage, Store  # noqa: E402

GEOMETRIES = {
    "default": None,
    "tiny": TINY,
    "no buffers": "alpha=3,rho=0,chunk=16384,group=8,slots=3,inline=0,journal=256",
    "long lists": "alpha=1,rho=64,chunk=8192,group=1024,slots=146,inline=1024,journal=256",
}
# With its table, a group takes five pages.
SMALL_GROUPS = TINY + ",group=4"


def check(image, *arguments, **options):
    done = run(*PROGRAM, image, *arguments, *image.secret, **options)
    assert "Traceback" not in done.stderr
    return done


def assert_reproduced(image, *arguments):
    """Returns the checker's report, once it has found every page right and rbstfs agrees."""
    report = check(image, *arguments).stdout
    total = image.path.stat().st_size // PAGE
    assert report.endswith(f"\ncanonical: {total} of {total} pages are as rebuilt\n")
    assert re.match("root digest: ([0-9a-f]{32})\n", report)[1] in image.verify().stdout
    return report


def unlock(image):
    with open(image, "rb") as file:
        return headers.unlock([file.read(PAGE)], headers.Secret([PASSPHRASE.encode()]))


def rebuild(image):
    """The checker's own account of a canonical image, for tests that aim at parts of it."""
    header, keys = unlock(image)
    store = Store(StoredImage(image.copy().path), header, keys)
    return Rebuilt(header, keys, Decoder(store, header, keys).volume(store.root()))


def overwrite(image, offset, data):
    with open(image, "r+b") as file:
        file.seek(offset)
        file.write(data)


def write(image, rebuilt):
    with open(image, "r+b") as file:
        for page in rebuilt.pages():
            os.pwrite(file.fileno(), page.data, page.number * PAGE)


def flip(image, offset):
    with open(image, "rb") as file:
        overwrite(image, offset, bytes([os.pread(file.fileno(), 1, offset)[0] ^ 1]))


def add_bodies(root, rng):
    (root / "bodies").mkdir()
    # Either side of each inline limit, page count, chunk and index of the geometries.
    for edge in (1, 8, 128, 1024, PAGE, 2 * PAGE, 3 * PAGE, 4 * PAGE, 6 * PAGE, 12 * PAGE, CHUNK):
        for size in (edge - 1, edge, edge + 1):
            (root / "bodies" / str(size)).write_bytes(rng.randbytes(size))
    for name in ("twin", "bodies/twin"):
        (root / name).write_bytes((root / "bodies" / str(CHUNK + 1)).read_bytes())
    (root / "large").write_bytes(rng.randbytes(CHUNK) * 130 + b"end")
    (root / "zeros").write_bytes(bytes(3 * CHUNK))
    (root / "trailing zeros").write_bytes(b"x".ljust(CHUNK, b"\0") + b"y".ljust(999, b"\0"))
    with open(root / "sparse", "wb") as file:
        for offset in (5, 9 * MIB - 2, 1 << 40, (1 << 59) + 1):
            file.seek(offset)
            file.write(b"island")
        file.truncate(1 << 60)


def add_names(root, rng):
    (root / "wide").mkdir()
    for number in range(scaled(700, 1200)):
        (root / "wide" / f"{number}{'n' * rng.randrange(40)}").touch()
    sh("""
        mkdir -p empty a/b/c a/d same1/sub same2/sub
        echo x | tee same1/sub/f same2/sub/f "$(printf 'n%.0s' {1..255})"
        ln -s a short; ln -s "$(printf 't%.0s' {1..4095})" long
        mkfifo fifo
        ln twin a/b/c/link; ln twin a/d/link; ln twin a/d/link2
        ln -P long a/long; ln fifo a/b/fifo
        for n in {1..30}; do echo $n > a/d/$n; ln a/d/$n a/b/$n; done
        echo once > was-linked; ln was-linked empty/gone; rm empty/gone
        chmod 7750 a/d
    """, root)
    os.mknod(root / "socket", stat.S_IFSOCK | 0o600)


def add_metadata(root, rng):
    os.setxattr(root, "user.on the root", b"")
    os.setxattr(root / "twin", "user.z", b"1")
    os.setxattr(root / "twin", "user.a", b"2")
    os.setxattr(root / "large", "user.largest", rng.randbytes(65536))
    os.setxattr(root / "large", "user.zeros", bytes(20000))
    many = ",".join(f"u:{uid}:r" for uid in range(1000, 1150))
    sh(f"setfacl -m u:7:rw zeros; setfacl -m {many} -m d:g:8:rx a; touch a/heir", root)
    times = {"twin": -1, "long": -10**18, "a": 0, "zeros": 1234567890123456789, ".": 10**19}
    for name, time in times.items():
        os.utime(root / name, ns=(0, time), follow_symlinks=False)


def add_everything(root):
    rng = random.Random(1)
    for add in (add_bodies, add_names, add_metadata):
        add(root, rng)


@pytest.fixture(scope="module")
def sample(module_lab):
    """A small image with every kind of object. Tests change only copies of it."""
    return module_lab.build("seq 30000 > big; mkdir d; echo x > d/f; ln d/f g; seq 99 > d/h")


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_reproduces_every_feature(lab, geometry):
    image = lab.build(add_everything, size="32M", times="explicit", geometry=GEOMETRIES[geometry])
    report = assert_reproduced(image, "--list")
    for line in (
        rf"-rw-r--r-- .* {1 << 60} +- /sparse",
        rf"-rw-r--r-- .* {CHUNK + 1} +-0\.000000001 /twin\n    same file as /a/b/c/link",
        r"lrwxrwxrwx .* 4095 +-1000000000\.000000000 /a/long\n    target t{4095}",
        r"drwsr-s--T .* 32 +- /a/d",
        r"srw------- .* /socket",
        r"    attribute user\.largest, 65536 bytes",
        r"    attribute system\.posix_acl_default, \d+ bytes",
    ):
        assert re.search(f"^{line}$", report, re.MULTILINE), line


def test_reproduces_the_times_of_files(lab):
    image = lab.build("mkdir d; echo x > d/f; touch -d @1234567890.5 d/f", times="files")
    assert unlock(image)[0].times == 2
    assert re.search(r" 1234567890\.500000000 /d/f\n", assert_reproduced(image, "--list"))


def test_reproduces_both_formats_of_one_volume(lab, sample):
    old = Image(lab, lab.name("image"))
    sample.run("clone", old, "--format", "1")
    assert [unlock(image)[0].version for image in (old, sample)] == [1, 2]
    assert assert_reproduced(old, "--list") == assert_reproduced(sample, "--list")


@pytest.mark.parametrize("room, groups, tree", [
    (5 * 255, 254, 1), (5 * 255 + 1, 255, 1), (5 * 256 + 2, 255, 1), (5 * 256 + 3, 256, 3),
    (5 * 511 + 4, 511, 4),
])
def test_reproduces_a_table_tree_of_each_shape(lab, room, groups, tree):
    image = lab.build("seq 30000 > big", size=str((18 + 256 + room) * PAGE), geometry=SMALL_GROUPS)
    assert f" in {groups} groups" in assert_reproduced(image)
    pages = [page.number for page in rebuild(image).pages() if page.region == "table tree"]
    assert len(pages) == tree
    for page, offset in zip(pages, (4095, 20, 0, 40)):
        flip(image, page * PAGE + offset)
    named = "".join(f"page {page} differs: table tree\n" for page in pages)
    assert f"overflow\n{named}not canonical" in check(image, status=1).stdout
    image.run("verify", status=1)


@pytest.mark.parametrize("name, region", [
    ("tree-wrong-tag", "table tree"), ("tree-padding", "table tree"), ("wrong-top", "superblock"),
])
def test_names_an_authentic_but_wrong_table_tree(lab, name, region):
    image = forged(lab, name)
    assert f" differs: {region}" in check(image, status=1).stdout
    image.run("verify", status=1)


@pytest.mark.parametrize("disk, chunk", [("network", MIB // 4), ("hdd", MIB)])
def test_reproduces_the_layout_for_a_disk(lab, disk, chunk):
    image, folder = Image(lab, lab.name("image")), lab.directory()
    (folder / "large").write_bytes(random.Random(3).randbytes(2 * chunk + 5 * PAGE))
    image.run("init", "--size", "32M", "--disk", disk, *CHEAP_KDF)
    image.run("pack", folder)
    assert unlock(image)[0].chunk == chunk
    assert_reproduced(image)
    last = max(page.number for page in rebuild(image).pages() if page.region.startswith("data"))
    flip(image, last * PAGE)
    assert re.search("the data object .* fails authentication|differs: data object",
                     check(image, status=1).stdout)


@needs_root
def test_reproduces_devices_and_owners(lab):
    image = lab.build("""
        mknod char c 1 3; mknod block b 4095 1048575; ln char twin
        chown 4294967294:300 block
    """)
    report = assert_reproduced(image, "--list")
    assert re.search(r"\nbrw-r--r-- 4294967294:300 +4095,1048575 +- /block\n", report)
    assert re.search(r"\ncrw-r--r-- +0:0 +1,3 +- /char\n", report)


@pytest.mark.parametrize("geometry", ["default", "tiny"])
def test_reproduces_overflow_and_wrap_around(lab, geometry):
    image = lab.image(geometry=GEOMETRIES[geometry])
    header, keys = unlock(image)
    last = header.groups - 1
    rng = random.Random(2)

    def chunk_at_home_in_last_group(length):
        while True:
            data = rng.randbytes(length - 1) + b"!"
            label = keys.object.tag(length.to_bytes(3, "little") + b"\1", data)
            if little(label[8:]) % header.groups == last:
                return data

    # The key is random, so only chosen contents are sure to crowd one group.
    whole = max(34, 2 * header.group_pages * PAGE // header.chunk + 2)
    with image.mounted() as root:
        for number in range(whole + 6):
            length = header.chunk if number < whole else rng.randrange(200, header.chunk)
            (root / str(number)).write_bytes(chunk_at_home_in_last_group(length))
    assert "of which 0 overflow" not in assert_reproduced(image)
    groups = rebuild(image).groups
    assert groups[last].passed > 0 and groups[0].passed > 0
    assert any(little(ref.label[8:]) % header.groups == last for ref in groups[1].refs)


def test_reproduces_a_table_of_several_pages(lab):
    image = lab.build("for n in {1..1300}; do printf %200d $n > $n; done")
    assert_reproduced(image)
    assert any(24 + 28 * len(group.refs) > PAGE for group in rebuild(image).groups)


def test_reproduces_deep_directories(lab):
    def descend(root):
        fd = os.open(root, os.O_RDONLY)
        for _ in range(scaled(1100, 5000)):
            os.mkdir("d", dir_fd=fd)
            parent, fd = fd, os.open("d", os.O_RDONLY, dir_fd=fd)
            os.close(parent)
        (root / "top").touch()
        os.link(root / "top", "bottom", dst_dir_fd=fd)
        os.close(fd)

    image = lab.build(descend, size=scaled("16M", "64M"))
    assert "/d" * 1100 + "/bottom\n" in assert_reproduced(image, "--list")


def test_rbstfs_accepts_an_image_that_the_checker_wrote(lab):
    """The file's 2**60 bytes repeat, which no walk that visits each chunk would survive."""
    image = lab.image()
    header, keys = unlock(image)
    body = Body.of(b"x" * CHUNK)
    while body.size < 1 << 60:
        body = Body(2 * body.size, parts=[(0, body), (body.size, body)])
    root = File(stat.S_IFDIR | 0o755, 0, 0, entries={b"f": File(stat.S_IFREG, 0, 0, body=body)})
    write(image, Rebuilt(header, keys, root))
    assert f" {1 << 60} " in assert_reproduced(image, "--list")


@pytest.mark.parametrize("name, file, message", [
    (b"..", File(stat.S_IFIFO, 0, 0), "not a valid name"),
    (b"f", File(stat.S_IFIFO, 1 << 32, 0), "does not fit in 32 bits"),
    (b"f", File(stat.S_IFIFO, 0, 0, time=(1, 0)), "a time is stored"),
    (b"f", File(stat.S_IFLNK | 0o755, 0, 0, body=Body.of(b"t")), "a symlink's permissions"),
])
def test_rejects_contents_that_the_format_rules_out(lab, name, file, message):
    """Such an image is just what its contents rebuild to, so no comparison would catch it."""
    image = lab.image()
    write(image, Rebuilt(*unlock(image), File(stat.S_IFDIR, 0, 0, entries={name: file})))
    assert message in check(image, status=1).stdout


def test_names_are_safe_on_a_terminal(lab):
    names = {b"\x1b[2J": r"\x1b[2J", b"a\nb": r"a\x0ab", b"\xff": r"\xff", b"\\x": r"\x5cx",
             "\u202e\x9b".encode(): r"\xe2\x80\xae\xc2\x9b", "café".encode(): "café"}
    image = lab.image()
    with image.mounted() as root:
        for name in names:
            os.symlink(name, bytes(root) + b"/" + name)
    report = check(image, "--list", env=os.environ | {"PYTHONIOENCODING": "utf-8"}).stdout
    for shown in names.values():
        assert f" /{shown}\n    target {shown}\n" in report
    check(image, "--list", env=os.environ | {"PYTHONIOENCODING": "ascii"})


@pytest.fixture(scope="module")
def regions(sample):
    """The first page of each region of the sample, by the region's name less any group number."""
    first = {}
    for page in rebuild(sample).pages():
        first.setdefault(re.sub(r" (in|of) group \d+", "", page.region), page)
    return first


@pytest.mark.parametrize("region, offset", [
    ("header, copy 0", 20), ("header, copy 0", 4095), ("header, copy 1", 150),
    ("superblock, copy 0", 20), ("superblock, copy 1", 4095), ("table", 4095),
    ("superblock, copy 0", 79), ("table tree", 20), ("table tree", 4095),
    ("root object", 4095), ("node object", 4095), ("filler", 0), ("filler before the groups", 7),
    ("filler after the table", 7), ("journal", 7), ("filler after the journal", 7),
])
def test_names_the_region_of_a_changed_byte(sample, regions, region, offset):
    image, page = sample.copy(), regions[region]
    flip(image, page.number * PAGE + offset)
    assert check(image, status=1).stdout.endswith(
        f"overflow\npage {page.number} differs: {page.region}\n"
        "not canonical: 4095 of 4096 pages are as rebuilt\n"
    )


@pytest.mark.parametrize("region", [
    "data object", "index object", "node object", "link node object", "root object", "table",
])
def test_names_a_part_that_fails_authentication(sample, regions, region):
    image, page = sample.copy(), regions[region]
    flip(image, page.number * PAGE + 2)
    report = check(image, status=1).stdout
    assert re.search(rf"the {region} .*from page {page.number}\b.* fails authentication", report)


def test_lists_what_it_can_reach(sample, regions):
    image = sample.copy()
    flip(image, regions["index object"].number * PAGE)
    report = check(image, "--list", status=1).stdout
    assert " /d/h\n" in report and "\n/big: the index object" in report


def test_rejects_what_is_left_of_a_removed_file(sample, regions):
    image, old = sample.copy(), regions["index object"]
    with image.mounted() as root:
        (root / "big").unlink()
    assert_reproduced(image)
    spare = next(page for page in rebuild(image).pages() if page.region.startswith("filler in"))
    overwrite(image, spare.number * PAGE, old.data)
    assert f"page {spare.number} differs: filler in group" in check(image, status=1).stdout


@pytest.mark.parametrize("pages, message", [
    ((0, 4095), "neither copy of the header"), ((1, 4094), "both copies of the superblock"),
])
def test_rejects_damage_to_both_copies(sample, pages, message):
    image = sample.copy()
    for page in pages:
        flip(image, page * PAGE + 20)
    done = check(image, status=1)
    assert message in done.stdout + done.stderr


@pytest.mark.parametrize("offset, value, status, message", [
    (8, 3, 2, "version 3"), (12, 1, 2, "features 0x1"), (28, 0, 1, "group size cannot be 0"),
    (56, 1 << 31, 1, "Argon2 memory"), (52, 1, 1, "header fails authentication"),
    (52, 3, 1, "times field cannot be 3"), (12, 10, 2, "features 0xa"),
    (68, 1, 1, "parity rows cannot be 1"), (12, 4, 1, "journal size cannot be 2048"),
])
def test_rejects_a_header_with_a_fresh_checksum(sample, offset, value, status, message):
    image = sample.copy()
    with open(image, "rb") as file:
        fields = bytearray(file.read(176))
    fields[offset:offset + 4] = value.to_bytes(4, "little")
    for page in (0, 4095):
        overwrite(image, page * PAGE, fields + hashlib.sha256(fields).digest())
    assert message in check(image, status=status).stderr


@pytest.mark.parametrize("size", [300, 16 * MIB - 1, 16 * MIB + 1])
def test_rejects_the_wrong_length(sample, size):
    image = sample.copy()
    os.truncate(image, size)
    assert f"the image has {size} bytes" in check(image, status=1).stdout


def test_other_trouble_is_not_a_verdict(lab, sample):
    os.mkfifo(lab.path / "fifo")
    (lab.path / "empty").touch()
    for name, message in (("missing", "No such file"), ("fifo", "regular file or a block device"),
                          ("empty", "not an rbstfs image")):
        assert message in check(Image(lab, lab.path / name), status=2).stderr
    image = sample.copy()
    with image.mounted():
        assert "in use" in check(image, status=2).stderr
    bare = run(sys.executable, "-S", *PROGRAM[1:], image, status=2)
    assert "python3-cryptography" in bare.stderr


def init(lab, option, secret):
    image = Image(lab, lab.name("image"))
    image.secret = (option, lab.name("secret"))
    image.secret[1].touch(mode=0o600)
    image.secret[1].write_bytes(secret)
    image.run("init", "--size", "16M", *CHEAP_KDF)
    return image


@pytest.mark.parametrize("secret", [
    "cafe\u0301".encode(), "\ufeff café \r\n".encode() + b"\xff", b"one\rtwo\n",
    "\ufeffcafé\r\n".encode("utf-16-le"), "\ufeffcafé\n".encode("utf-16-be"),
    "café\n".encode("utf-16-le"),
])
def test_reads_a_passphrase_as_rbstfs_does(lab, secret):
    check(init(lab, "--passfile", secret))


def test_takes_a_key_file_whole(lab):
    check(init(lab, "--keyfile", b"\xff\xfe\n\0 all of these bytes are the key\r\n"))


def test_takes_a_recovery_key(lab, sample):
    key = lab.path / "key"
    for text, status in ((sample.run("recovery-key").stdout.upper(), 0), ("0" * 64, 3), ("0", 2)):
        key.write_text(text)
        run(*PROGRAM, sample, "--recovery-keyfile", key, status=status)


def test_reads_standard_input(sample):
    for text, status in ((PASSPHRASE + "\n", 0), ("wrong\n", 3), ("", 2)):
        run(*PROGRAM, sample, input=text, status=status)


def test_prompts_on_a_terminal_without_echo(sample):
    ours, theirs = pty.openpty()
    with open(ours, "r+b", buffering=0) as keyboard, open(theirs, "rb") as terminal:
        command = ["setsid", "--ctty", "--wait", *PROGRAM, sample]
        with subprocess.Popen(command, stdin=terminal, stdout=subprocess.PIPE) as checker:
            assert keyboard.read(100) == b"Passphrase: "
            keyboard.write(PASSPHRASE.encode() + b"\n")
            assert b"\ncanonical" in checker.stdout.read()
        assert PASSPHRASE.encode() not in keyboard.read(100)
