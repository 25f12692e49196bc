"""replicate through a real ssh server, against a far side that lies, and from a mount point."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import threading
from pathlib import Path

import pytest

import sshd
from commands import mount_in_background, refused
from folders import NOBODY
from harness import (BUILD, PAGE, RBSTFS, Image, assert_same_bytes, differing_pages, needs_root,
                     rbstfs, run, wait_until)
from replicas import SMALL, go_between, leftovers, old_and_new, replicate


@pytest.fixture(scope="module")
def ssh(module_lab):
    if reason := sshd.obstacle():
        pytest.skip(reason)
    with sshd.serving(module_lab.directory(), BUILD) as shell:
        yield "--rsh", shell


def far(path):
    return f"{sshd.HOST}:{path}"


def test_through_ssh(lab, ssh):
    old, new = old_and_new(lab)
    copy = lab.path / "it's \"a\" $(touch a) `touch b`; *\n\\ -x:y"
    replicate(old, far(copy), *ssh)
    assert_same_bytes(copy, old)
    changed = len(differing_pages(old, new))
    assert replicate(new, far(copy), *ssh)["bytes_sent"] < 2 * changed * PAGE
    replicate(far(copy), old, *ssh)
    assert_same_bytes(old, new)

    other = lab.image()
    refused("replicate", far(copy), far(other), *ssh, saying="another volume; --force")
    replicate(far(copy), far(other), "--force", *ssh)
    assert_same_bytes(other, new)
    said = rbstfs("replicate", old, far(copy), "--rbstfs-path", "absent", *ssh, status=2).stderr
    assert "not found" in said and "--rbstfs-path says where" in said


@pytest.mark.parametrize("place, words", [
    ("me@host:a", "me@host rbstfs replicate --serve target -- a"),
    ("me@[::1]:~/-a", "me@::1 rbstfs replicate --serve target -- -a"),
    ("host:/a b:c", "host rbstfs replicate --serve target -- '/a b:c'"),
    ("host:~", "host rbstfs replicate --serve target -- ."),
    ("host:~me/a b", "host rbstfs replicate --serve target -- ~me/'a b'"),
    ("ssh://me@host/a", "me@host rbstfs replicate --serve target -- /a"),
    ("ssh://[::1]/~/a", "::1 rbstfs replicate --serve target -- a"),
    ("ssh://host:2222/a:b", "ssh://host:2222 rbstfs replicate --serve target -- '/a:b'"),
])
def test_what_the_remote_shell_is_given(lab, place, words):
    shell = "sh -c 'echo \"$@\" >words' sh"
    rbstfs("replicate", lab.empty(**SMALL), place, "-e", shell, cwd=lab.path, status=2)
    assert (lab.path / "words").read_text() == words + "\n"


def test_what_is_no_host(lab):
    image, shell = lab.empty(**SMALL), ("--rsh", "touch ran")
    for place in "-oOption=a:b", "me@-a:b", "a;b:c", "my file: two":
        refused("replicate", *shell, "--", image, place, saying="is no host", cwd=lab.path)
    refused("replicate", *shell, image, "host:", saying="a path is missing", cwd=lab.path)
    refused("replicate", *shell, image, "ssh://host:a", saying="the form is", cwd=lab.path)
    refused("replicate", *shell, image, "-", saying="takes no pipe", cwd=lab.path)
    rbstfs("replicate", *shell, image, "./a:b", cwd=lab.path)
    assert [path.name for path in lab.path.iterdir()] == ["a:b"]


def test_a_url_with_a_port(lab, ssh):
    image, copy = lab.empty(**SMALL), lab.name("copy")
    port = re.search(r" -p (\d+)", ssh[1])
    replicate(image, f"ssh://{sshd.HOST}:{port[1]}{copy}", "-e", ssh[1].replace(port[0], ""))
    assert_same_bytes(copy, image)


@pytest.mark.parametrize("where", ["", "far:"])
def test_a_stage_in_the_home_directory(lab, where):
    copy, new = old_and_new(lab)
    home = lab.directory()
    (home / "x").mkdir()
    os.utime(home / "x", (0, 0))
    rbstfs("replicate", new, f"{where}{copy}", "--stage", "~/x", *go_between(),
           cwd=home if where else lab.path, env={**os.environ, "HOME": home})
    assert_same_bytes(copy, new)
    assert (home / "x").stat().st_mtime


def test_a_refused_key_shows_behind_a_long_banner(lab):
    directory = lab.directory()
    (directory / "banner").write_text("Authorised users only.\n" * 100)
    if reason := sshd.obstacle():
        pytest.skip(reason)
    with sshd.serving(directory, BUILD, Banner=directory / "banner") as shell:
        (directory / "user.pub").write_text("")
        said = rbstfs("replicate", lab.empty(**SMALL), far("copy"), "-e", shell, status=2).stderr
    assert "Permission denied" in said and "--rbstfs-path" not in said
    assert said.endswith("could not connect or log in\n")


def running(word):
    """Whether some process has this in its command line."""
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            if word.encode() in path.read_bytes():
                return True
    return False


@needs_root  # sshd hands the terminal to the group tty, and hangs up if it cannot
@pytest.mark.parametrize("program", ["rbstfs", "echo rbstfs replica 1; sh -c 'cat; :'"],
                         ids=["this release", "one that stays"])
def test_a_remote_terminal_is_named_and_leaves_no_process(lab, ssh, program):
    copy, new = old_and_new(lab)
    said = rbstfs("replicate", new, far(copy), "-e", f"{ssh[1]} -tt", "--rbstfs-path", program,
                  status=2).stderr
    assert "opened a terminal" in said
    wait_until(lambda: not running(str(copy)), "no process was left")


MARK = 'b"RBSTFS\\r\\n\\1\\0\\0\\0\\0\\0\\0\\x80".ljust(176, b"\\0")'
LIES = {
    "a huge message": 'def told(kind, body): return b"A\\xff\\xff\\xff\\xff"',
    "a request": 'def told(kind, body): return frame(b"r", body)',
    "a short answer": "def told(kind, body): return frame(kind, body[:-1])",
    "endless progress": 'def told(kind, body): return frame(b"P", b"\\1") * 1000',
}
SOURCE_LIES = {
    "other pages": "def told(kind, body):\n"
                   " if len(body) > 40000: body = body[:-16] + bytes(8) + body[-8:]\n"
                   " return frame(kind, body)",
    "a mark for a header": f"import hashlib\nmark = {MARK}\nmark += hashlib.sha256(mark).digest()\n"
                           "def told(kind, body):\n"
                           " at = 2 + struct.unpack('<H', body[:2])[0]\n"
                           " return frame(kind, body[:at] + b'\\xd0\\0' + mark + bytes(34))",
}


@pytest.mark.parametrize("side, lie", [
    *(("source", lie) for lie in LIES | SOURCE_LIES), *(("target", lie) for lie in LIES)])
def test_a_far_side_that_lies_changes_nothing(lab, side, lie):
    copy, new = old_and_new(lab)
    before = copy.copy(), new.copy()
    ends = (f"far:{new}", copy) if side == "source" else (new, f"far:{copy}")
    refused("replicate", *ends, *go_between((LIES | SOURCE_LIES)[lie]), saying="broke the protocol")
    assert_same_bytes(copy, before[0])
    assert_same_bytes(new, before[1])
    assert not leftovers(lab)


def test_what_a_far_side_says_is_bounded_text(lab):
    script = ("sys.stderr.write('\\33[2J noise\\n' * 100000)\n"
              "def told(kind, body): return frame(b'F', b'\\0\\33]0;title\\7')")
    said = rbstfs("replicate", f"far:{lab.empty(**SMALL)}", lab.name("copy"), *go_between(script),
                  status=2).stderr
    assert "\33" not in said and "\\x1b]0;title" in said and "far: \\x1b[2J" in said
    assert len(said) < 4000
    refused("replicate", "far:a", lab.name("copy"), "--rsh", "echo Welcome; true",
            saying="prints something at login")


@pytest.mark.parametrize("side, change", [
    ("source", None), ("target", None), ("target", "--new-key"), ("target", "--size=2M")])
def test_a_writer_that_no_lock_shows_is_noticed(lab, side, change):
    copy, new = old_and_new(lab)
    if change:
        new.run("resize", *(["--size=3M"] if change == "--new-key" else []), change)
    third = lab.empty(**SMALL)
    changed = new if side == "source" else copy
    before = copy.copy()
    script = ("def asked(kind, body):\n"
              " if kind == b'r':\n"
              f"  os.system('dd if={third} of={changed} conv=notrunc status=none')\n"
              " return frame(kind, body)")
    refused("replicate", f"far:{new}", copy, "--force", *go_between(script),
            saying=f"{changed}: the image is in use: another writer changed it meanwhile\n")
    assert_same_bytes(copy, before if side == "source" else third)
    assert not leftovers(lab)


# A mount point as the source

@contextlib.contextmanager
def held_midway(lab, root, copy):
    """Yields a replicate that has paused the mount and stays, and a function that lets it go on."""
    held = lab.name("held")
    script = ("def asked(kind, body):\n"
              f" if kind == b'b': open('{held}', 'w').close()\n"
              f" while os.path.exists('{held}'): time.sleep(0.01)\n"
              " return frame(kind, body)")
    command = [RBSTFS, "replicate", root, f"far:{copy}", *go_between(script)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE,
                          text=True) as process:
        try:
            wait_until(lambda: held.exists() or process.poll() is not None, "it was held")
            assert held.exists(), process.stderr.read()
            yield process, held.unlink
        finally:
            held.unlink(missing_ok=True)


def start_writer(path):
    writer = threading.Thread(target=path.write_text, args=("written",))
    writer.start()
    writer.join(0.2)
    assert writer.is_alive(), "a writer did not wait"
    return writer


def test_a_mount_point_is_copied_at_rest(lab):
    copy, image = old_and_new(lab)
    with image.mounted() as root:
        (root / "unsynced").write_text("new")
        image.path.rename(lab.name("renamed"))
        assert replicate(root, copy)["compared"] == "tables"
        refused("replicate", root, root / "copy", saying="inside the volume")
        refused("replicate", root, copy, "--stage", root, saying="inside the volume")
    assert_same_bytes(copy, *lab.path.glob("renamed*"))
    assert copy.run("cat", "unsynced").stdout == "new"


def test_a_read_only_mount_point(lab):
    copy, image = old_and_new(lab)
    with image.mounted("ro") as root:
        replicate(f"far:{root}", copy, *go_between())
    assert_same_bytes(copy, image)


@pytest.mark.parametrize("place", [0, 1])
def test_a_mount_of_part_of_a_file(lab, place):
    images, disk, copy = old_and_new(lab), Image(lab, lab.name("disk")), lab.name("copy")
    disk.path.write_bytes(b"".join(image.path.read_bytes() for image in images))
    root = mount_in_background(disk, "-o", "ro", "--offset", f"{3 * place}M",
                               stderr=subprocess.DEVNULL)
    replicate(root, copy)
    rbstfs("unmount", root)
    assert_same_bytes(copy, images[place])


def test_open_deleted_files_are_warned_of(lab):
    copy, image = old_and_new(lab)
    with image.mounted() as root, open(root / "file0") as file:
        os.unlink(file.name)
        assert "deleted files that are still open" in rbstfs("replicate", root, copy).stderr
    copy.run("repair")
    assert_same_bytes(copy, image)


@pytest.mark.parametrize("ending", ["finishes", "killed"])
def test_readers_go_on_and_writers_wait(lab, ending):
    copy, image = old_and_new(lab)
    before = image.copy()
    with image.mounted() as root, held_midway(lab, root, copy) as (process, go_on):
        writer = start_writer(root / "file0")
        assert len((root / "file3").read_bytes()) == 5000 and len(os.listdir(root)) == 8
        process.kill() if ending == "killed" else go_on()
        writer.join()
        assert process.wait() == (-signal.SIGKILL if ending == "killed" else 0)
    assert image.run("cat", "file0").stdout == "written"
    if ending == "finishes":
        assert_same_bytes(copy, before)


def test_a_mount_that_ends_is_not_half_copied(lab):
    copy, image = old_and_new(lab)
    before = copy.copy()
    mount = image.mount()
    with held_midway(lab, mount.path, copy) as (process, go_on):
        mount.daemon.terminate()
        mount.wait()
        go_on()
        assert process.wait() == 2 and "its mount ended" in process.stderr.read()
    assert_same_bytes(copy, before)


@needs_root
def test_another_user_cannot_pause_a_mount(lab):
    image = lab.image(**SMALL)
    with image.mounted("allow_other") as root:
        copy = lab.directory()
        copy.chmod(0o777)
        program = shutil.copy(RBSTFS, lab.name("rbstfs"))
        said = run(program, "replicate", root, copy / "copy", user=NOBODY, group=NOBODY,
                   extra_groups=[], status=2).stderr
    assert "another user" in said and not os.listdir(copy)
