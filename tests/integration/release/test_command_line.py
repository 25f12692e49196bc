"""Options, help, man pages and completion, and what init makes."""

import os
import re
import resource
import shlex
import struct

import pytest

from commands import Terminal, header_of, refused
from harness import (
    CHEAP_KDF, MIB, PAGE, RBSTFS, SOURCE, TINY, Image, assert_same_bytes, preloading, rbstfs, run,
)

OVERVIEW = rbstfs("--help").stdout
VERBS = re.findall(r"^  (\S+)", "".join(re.findall(r"^Verbs .*:\n((?:.+\n)+)", OVERVIEW, re.M)),
                   re.M)


def section(text, start, end):
    return re.search(rf"^{start}\n(.*?)(^{end}|\Z)", text, re.M | re.S)[1]


def parser_options(verb):
    """The help is printed from the parser's own tables."""
    listed = section(rbstfs(verb, "--help").stdout, "Options:", "\n")
    return {name for pair in re.findall(r"^  (?:(-.), )?(--\S+)", listed, re.M) for name in pair
            if name}


def complete(*words, cwd=None):
    script = f"""
        source {shlex.quote(str(SOURCE / "dist/rbstfs.bash"))}
        COMP_WORDS=("$0" "$@") COMP_CWORD=$#
        _rbstfs "$0" "${{COMP_WORDS[-1]}}" "${{COMP_WORDS[-2]}}"
        printf '%s\\n' "${{COMPREPLY[@]}}"
    """
    return set(run("bash", "-c", script, RBSTFS, *words, cwd=cwd).stdout.splitlines()) - {""}


def test_the_overview_and_its_page_list_every_verb():
    sources = (path.read_text() for path in (SOURCE / "fs/verbs").glob("*.c"))
    defined = re.findall(r"^const struct verb verb_(\w+) =", "".join(sources), re.M)
    assert sorted(VERBS) == sorted(name.replace("_", "-") for name in defined)
    assert complete("") >= set(VERBS)
    assert OVERVIEW.count("--passfile") == 1 and max(map(len, OVERVIEW.splitlines())) <= 80
    page = section((SOURCE / "docs/man/rbstfs.1.scd").read_text(), "# VERBS", "# ")
    assert re.findall(r"(?:^|, )\*([a-z-]+)\*", page, re.M) == VERBS


def test_the_version_is_the_package_version():
    version = re.match(r"rbstfs \((.*?)\)", (SOURCE / "debian/changelog").read_text())[1]
    assert rbstfs("--version").stdout == f"rbstfs {version} (image format 2)\n"


@pytest.mark.parametrize("verb", VERBS)
def test_help_page_and_completion_agree_with_the_parser(verb):
    text = rbstfs("help", verb).stdout
    assert f"rbstfs {verb} " in section(text, "Example:", "\n")
    assert max(map(len, text.splitlines())) <= 80

    options = parser_options(verb)
    page = (SOURCE / f"docs/man/rbstfs-{verb}.1.scd").read_text()
    terms = re.sub(r"^\t.*", "", section(page, "# OPTIONS", "# "), flags=re.M)
    assert set(re.findall(r"\*(-[a-zA-Z-]+)\*", terms)) == options
    assert f"'rbstfs-{verb}'" in (SOURCE / "docs/man/meson.build").read_text()
    assert complete(verb, "--") == {name for name in options if name.startswith("--")}


def test_completion_of_verbs_values_and_paths(lab):
    (lab.path / "my vault.img").touch()
    (lab.path / "mnt").mkdir()
    assert complete("un") == {"unmount", "unpack"}
    assert complete("init", "--times", "e") == {"explicit"}
    assert complete("init", "--times", "=", "n") == {"none"}
    assert complete("mount", "-o", "ro,allow_o") == {"ro,allow_other"}
    assert complete("init", "--size", "m", cwd=lab.path) == set()
    assert complete("verify", "--passfile", "my", cwd=lab.path) == {"my vault.img"}
    assert complete("unmount", "m", cwd=lab.path) == {"mnt"}


@pytest.mark.parametrize("command, saying", [
    ("", "a verb is missing"),
    ("format a", "unknown verb 'format'"),
    ("help format", "unknown verb 'format'"),
    ("umount a", "spelled 'unmount'"),
    ("inspect a --html -", "name a file"),
    ("init . --size 16M", "it is a directory"),
    ("init", "IMAGE is missing"),
    ("mount a", "DIR is missing"),
    ("init a b", "too many arguments"),
    ("init a", "--size is missing"),
    ("init a --size", "--size needs a value"),
    ("init a --siz 1G", "unknown option '--siz'"),
    ("init a -x", "unknown option '-x'"),
    ("init a --force=yes", "--force takes no value"),
    ("init a --size big", "not 'big'"),
    ("init a --size 0", "too small"),
    ("init a --size 15M", "too small: the least is 16M"),
    ("init a --size 64K --geometry journal=16", "too small"),
    ("init a --size 257T", "too large"),
    ("init a --size 16M --times all", "'none' or 'explicit'"),
    ("init a --size 16M --kdf-memory 5G", "to 4 GiB of memory"),
    ("init a --size 16M --kdf-passes 4294967297", "from 1 to 64 passes"),
    ("init a --size 16M --geometry beta=1", "no setting 'beta'"),
    ("init a --size 16M --geometry alpha", "needs a number"),
    ("init a --size 16M --geometry chunk=5000", "power of two"),
    ("init a --size 16M --passfile p --keyfile k", "one secret too many"),
    ("mount a b -o bogus", "unknown mount option 'bogus'"),
    ("mount a b -o cache=1", "at least 8M"),
    ("mount a b -o idle=soon", "not 'soon'"),
    ("mount a b -o passfile", "needs a value"),
    ("mount a b --expect-root 12", "32 hexadecimal digits"),
])
def test_misuse_gets_one_line_and_leaves_nothing(lab, command, saying):
    refused(*command.split(), saying=saying, cwd=lab.path)
    assert not os.listdir(lab.path)


def test_errors_quote_what_would_drive_a_terminal():
    refused("recovery-key", b"a\n\x1b[2J\xff", saying=r"a\x0a\x1b[2J\xff: No such file")


def test_options_go_anywhere_until_two_dashes(lab):
    rbstfs("init", "--size=16M", *CHEAP_KDF, *lab.secret, "--", "--help", cwd=lab.path)
    assert (lab.path / "--help").stat().st_size == 16 * MIB


def test_a_failed_write_of_the_result_is_reported(lab):
    with open("/dev/full", "w") as full:
        done = lab.empty().run("recovery-key", stdout=full, status=2)
    assert "standard output" in done.stderr


def test_a_message_never_lands_in_the_image(lab):
    image = lab.image()
    closed = 'exec "$@" <&- >&- 2>&-'
    run("sh", "-c", closed, "sh", RBSTFS, "passwd", image, "--passcmd", "echo wrong", status=3)
    assert_same_bytes(image, lab.empty())


def test_init_makes_a_private_file_with_no_holes(lab):
    image = Image(lab, lab.name("image"))
    image.run("init", "--size", str(16 * MIB + 100), *CHEAP_KDF, umask=0)
    status = image.path.stat()
    assert (status.st_mode & 0o7777, status.st_size) == (0o600, 16 * MIB)
    with open(image, "rb") as file:
        assert os.lseek(file.fileno(), 0, os.SEEK_HOLE) == status.st_size
    assert header_of(image) != header_of(lab.empty())
    image.verify()


def test_init_records_its_settings(lab):
    geometry = "alpha=3,chunk=8K,group=32,slots=5,inline=7,journal=20"
    header = header_of(lab.empty(size="1M", times="explicit", geometry=geometry))
    assert struct.unpack_from("<Q11I", header, 16) == (
        MIB // PAGE, 20, 32, 8192, 5, 3, 12, 7, 1, 1024, 1, 4
    )


def test_init_overwrites_only_when_forced(lab):
    image = lab.image()
    refused("init", image, "--size", "16M", saying="--force")
    assert_same_bytes(image, lab.empty())
    refused("init", image, "--size", "200T", "--force", *CHEAP_KDF, *lab.secret, saying="no space")
    assert_same_bytes(image, lab.empty())

    refused("init", image, "--like", image, "--force", *lab.secret, saying="that --like names")

    image.path.chmod(0o644)
    other = lab.empty(size="2M", geometry=TINY)
    image.run("init", "--like", other, "--force")
    assert_same_bytes(image, other)
    assert image.path.stat().st_mode & 0o777 == 0o600


def test_init_wipes_the_end_of_a_longer_image_before_it_cuts_the_file(lab):
    stop = "#include <unistd.h>\nint ftruncate64(int fd, off64_t size) { _exit(99); }"
    image, small = lab.image(size="3M", geometry=TINY), lab.empty(size="2M", geometry=TINY)
    if "copy-on-write" in Image(lab, lab.name("probe")).run("init", "--like", small).stderr:
        pytest.skip("needs a host that overwrites in place")
    image.run("init", "--like", small, "--force", status=99,
              env={**os.environ, **preloading(lab.name("stop"), stop)})
    assert image.path.read_bytes()[2 * MIB:] == bytes(MIB)


def test_a_failed_init_leaves_no_file(lab):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (MIB, MIB))

    command = ("init", lab.name("image"), "--size", "16M", *CHEAP_KDF, *lab.secret)
    refused(*command, saying="File too large", preexec_fn=limit)
    assert not os.listdir(lab.path)


def test_like_gives_the_bytes_that_the_other_began_with(lab):
    used = lab.build("echo words > file", times="explicit")
    twin = Image(lab, lab.name("image"))
    refused("init", twin, "--like", used, "--size", "32M", *lab.secret, saying="another option")
    twin.run("init", "--like", used, "--size", "16M")
    assert_same_bytes(twin, lab.empty(times="explicit"))


def test_progress_shows_only_on_a_terminal(lab):
    settings = ("--size", "16M", *CHEAP_KDF, *lab.secret)
    assert rbstfs("init", lab.name("image"), *settings).stderr == ""
    terminal = Terminal("init", lab.name("image"), *settings)
    assert terminal.finish() == 0
    assert re.search(rb"\] +\d+%", terminal.screen) and terminal.screen.endswith(b"\r\x1b[K")
