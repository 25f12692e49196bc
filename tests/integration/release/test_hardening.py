"""A plain build from source has the protections that a distribution would give it."""

import json

import pytest

from commands import is_sanitized
from harness import BUILD, RBSTFS, run


@pytest.mark.skipif(is_sanitized(), reason="a sanitized build is for the tests alone")
def test_the_program_is_hardened():
    elf = run("readelf", "--wide", "--dynamic", "--segments", "--dyn-syms", RBSTFS).stdout
    flags = next(line for line in elf.splitlines() if "(FLAGS_1)" in line).split()
    assert "NOW" in flags and "PIE" in flags
    assert "GNU_RELRO" in elf and "__stack_chk_fail" in elf

    listed = json.loads((BUILD / "meson-info/intro-buildoptions.json").read_text())
    options = {option["name"]: option["value"] for option in listed}
    if options["optimization"] != "0" and "__tsan_init" not in elf:
        assert "printf_chk" in elf
