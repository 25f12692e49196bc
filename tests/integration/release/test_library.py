"""librbst as its users get it: installed, linked by pkg-config, and within its measured costs."""

import os
import re

import pytest

from harness import BUILD, LONG, SOURCE, run

EXAMPLE_OUTPUT = """\
get Earth: Earth, 365 days
after Pluto: Saturn, 10759 days
second by name: Jupiter, 4333 days
from M to S: Mars, 687 days
from M to S: Mercury, 88 days
from M to S: Neptune, 60190 days
that is 3 of 8
two histories, one tree
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The library directory of an installed copy, and the flags that pkg-config gives for it."""
    stage = tmp_path_factory.mktemp("stage")
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", stage)
    (description,) = stage.rglob("rbst.pc")
    environment = dict(os.environ, PKG_CONFIG_LIBDIR=str(description.parent))
    environment.update(PKG_CONFIG_SYSROOT_DIR=str(stage), PKG_CONFIG_PATH="")
    flags = run("pkg-config", "--cflags", "--libs", "rbst", env=environment).stdout.split()
    return description.parent.parent, flags


def needed(path):
    return set(re.findall(r"NEEDED.*\[(lib[^.]+)\.so", run("readelf", "-d", path).stdout))


def symbols(*arguments):
    names = run("nm", "--defined-only", "--format=just-symbols", *arguments).stdout.split()
    return {name for name in names if not name.startswith("__odr_asan")}


@pytest.mark.parametrize("static", [False, True])
def test_the_example_builds_against_the_installed_library(installed, tmp_path, static):
    directory, flags = installed
    if static:
        flags = ["-Wl,-Bstatic", *flags, "-Wl,-Bdynamic"]
    if "libasan" in needed(directory / "librbst.so"):
        flags = ["-fsanitize=address,undefined", *flags]
    program = tmp_path / "ordered_map"
    run("cc", "-std=c11", "-Wall", "-Wpedantic", "-Werror", SOURCE / "examples/ordered_map.c",
        *flags, "-o", program, cwd=tmp_path)

    assert ("librbst" in needed(program)) != static
    environment = dict(os.environ, LD_LIBRARY_PATH=str(directory))
    assert run(program, env=environment).stdout == EXAMPLE_OUTPUT


def test_the_library_exports_its_header_and_needs_only_libc(installed):
    directory, _ = installed
    header = (SOURCE / "rbst/rbst.h").read_text()
    declared = set(re.findall(r"^(?:int|void) (rbst_\w+)\(", header, re.MULTILINE))

    assert symbols("--dynamic", directory / "librbst.so") == declared
    assert all(name.startswith("rbst_") for name in symbols("-g", directory / "librbst.a"))
    # In a sanitized build the runtimes stand in for libc, which may then go unlisted.
    assert set() < needed(directory / "librbst.so") <= {"libc", "libasan", "libubsan"}


def measure(keys, trees):
    output = run(BUILD / "tests/bench/rbst/measure", keys, 32, 128, trees, 10000).stdout
    return {name: float(value) for name, value in re.findall(r"(\w+)=(\S+)", output)}


def test_costs_are_those_of_the_definition():
    """The expected load and reads come from a separate simulation of the paper's definition."""
    costs = measure(100_000, trees=2)

    assert costs["load"] == pytest.approx(0.84, rel=0.05)
    assert costs["hit"] == pytest.approx(4.9, rel=0.05)
    assert costs["miss"] == pytest.approx(6.7, rel=0.05)
    assert costs["weightless_writes"] < costs["weighted_writes"]
    assert costs["weightless_writes"] <= 8
    if LONG:
        assert measure(10_000_000, trees=1)["weightless_writes"] <= 1.2 * costs["weightless_writes"]
