"""Long histories through a real mount end in the bytes that their contents call for."""

import os
import random
from pathlib import Path

import pytest

from harness import TINY, assert_same_bytes, fsync, run, scaled, sh
from syscalls import noise
from trees import assert_same_tree, copy_tree, paths, snapshot
from twins import INTERRUPTIONS, LINKS_AND_MOVES, OPERATIONS, Twins

HEADERS = Path(scaled("/usr/include/linux", "/usr/include"))

SETTINGS = {
    "default": {"size": "32M"},
    "explicit": {"size": "32M", "times": "explicit"},
    "tiny": {"geometry": TINY},
    "treap": {"geometry": "alpha=1,rho=0,chunk=8192,group=8,slots=3,inline=0,journal=512"},
}


def delete_everything(root):
    sh("find . -mindepth 1 -delete", root)


@pytest.mark.parametrize("seed", range(scaled(1, 25)))
@pytest.mark.parametrize("operations", [list(OPERATIONS), LINKS_AND_MOVES], ids=["all", "links"])
@pytest.mark.parametrize("settings", SETTINGS)
def test_random_history(lab, settings, operations, seed):
    chance = random.Random(f"{settings} {seed}")
    twins = Twins(lab, **SETTINGS[settings])
    try:
        for _ in range(scaled(500, 1200)):
            if chance.random() < 0.03:
                getattr(twins, chance.choices(INTERRUPTIONS, weights=[1, 3, 3])[0])()
            twins.step(chance.choice(operations), [chance.getrandbits(32) for _ in range(5)])
        twins.finish()
    finally:
        twins.close()

    with twins.image.mounted() as root:
        delete_everything(root)
    assert_same_bytes(twins.image, lab.empty(**SETTINGS[settings]))


@pytest.mark.parametrize("times", ["none", "explicit"])
def test_a_mount_that_only_reads_writes_nothing(lab, times):
    image = lab.build(lambda root: copy_tree("/usr/include/linux/netfilter", root), times=times)
    before = image.copy()
    os.utime(image, (1, 1))
    with image.mounted() as root:
        snapshot(root)
        sh("ls -lR; df .; sync .", root)
    assert os.stat(image).st_mtime == 1
    assert_same_bytes(image, before)


def test_system_headers_in_either_order(lab):
    def backwards_with_detours(root):
        names = paths(HEADERS)[:0:-1]
        extras = [root / f"{name}.extra" for name in names[::7]]
        for number, extra in enumerate(extras):
            extra.parent.mkdir(parents=True, exist_ok=True)
            extra.write_bytes(noise(number % 9000, number))
        fsync(root)
        sh(f"tar -C {HEADERS} -c --no-recursion --null -T - | tar xp", root, input="\0".join(names))
        for extra in extras:
            extra.unlink()
        run("chown", "--reference", HEADERS, root, status=None)

    size = scaled("32M", "1G")
    image = lab.assert_one_image(
        lambda root: copy_tree(HEADERS, root), backwards_with_detours, size=size
    )
    with image.mounted() as root:
        run("diff", "-r", "--no-dereference", HEADERS, root)
        if os.geteuid() == 0:
            assert_same_tree(HEADERS, root)
