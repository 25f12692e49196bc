"""What meson installs and what the Debian package holds work away from the checkout."""

import shutil

import pytest

from harness import BUILD, CHEAP_KDF, LONG, SOURCE, require_fuse, run, sh


def assert_complete(lab, prefix):
    pages = {page.stem for page in (SOURCE / "docs/man").glob("*.1.scd")}
    if shutil.which("scdoc"):
        assert {p.name.removesuffix(".gz") for p in (prefix / "share/man/man1").iterdir()} == pages
        assert any((prefix / "share/man/man3").glob("librbstfs.3*"))
    assert (prefix / "share/bash-completion/completions/rbstfs").is_file()
    assert (prefix / "share/doc/rbstfs/examples/rbstfs@.service").is_file()
    if (BUILD / "fs/viewer/viewer.html").stat().st_size:
        page = (prefix / "share/rbstfs/viewer.html").read_text(encoding="utf-8")
        assert run(prefix / "bin/rbstfs", "viewer", encoding="utf-8").stdout == page
    assert (prefix / "include/rbst.h").is_file() and (prefix / "include/rbstfs.h").is_file()
    assert any(prefix.rglob("librbstfs.so.1"))

    require_fuse()
    script = f"""
        rbstfs() {{ echo secret | {prefix}/bin/rbstfs "$@"; }}
        rbstfs init image --size 16M {" ".join(CHEAP_KDF)}
        mkdir mnt && rbstfs mount image mnt
        echo words > mnt/file
        {prefix}/bin/rbstfs unmount mnt
        rbstfs verify image > /dev/null
        rbstfs cat image file
    """
    assert sh(script, lab.path) == "words\n"


def test_meson_install(lab):
    staging = lab.directory()
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--quiet", "--destdir", staging)
    assert_complete(lab, next(staging.rglob("bin/rbstfs")).parents[1])


@pytest.mark.skipif(not LONG, reason="builds everything again; set RBSTFS_LONG=1")
def test_the_debian_packages(lab):
    source, staging = lab.directory() / "rbstfs", lab.directory()
    run("git", "clone", "--quiet", SOURCE, source)
    sh("DEB_BUILD_OPTIONS=nocheck dpkg-buildpackage -b -uc", source)
    for name in ("rbstfs", "librbst1", "librbst-dev", "librbstfs1", "librbstfs-dev"):
        run("dpkg-deb", "--extract", next(source.parent.glob(f"{name}_*.deb")), staging)
    assert_complete(lab, staging / "usr")
