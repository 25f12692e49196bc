"""Fixtures for the integration tests. harness.py says how to use them."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

import harness


def pytest_configure():
    if not harness.RBSTFS.exists():
        raise pytest.UsageError(f"{harness.RBSTFS} is not built: run tests/run.sh")
    os.umask(0o022)
    # A sanitizer's own status, 1, would pass for "different" or "damaged".
    os.environ.setdefault("ASAN_OPTIONS", "exitcode=99")
    os.environ.setdefault("UBSAN_OPTIONS", "exitcode=99:halt_on_error=1:print_stacktrace=1")


def pytest_collection_modifyitems(config, items):
    """RBSTFS_ONE_CASE keeps only the last case of each parametrized test."""
    if not os.environ.get("RBSTFS_ONE_CASE"):
        return
    kept = {(item.path, item.originalname): item for item in items}.values()
    config.hook.pytest_deselected(items=list(set(items) - set(kept)))
    items[:] = kept


def pytest_runtest_logreport(report):
    """Adds each skipped case to the file that RBSTFS_SKIPPED names, for another user to run."""
    if report.skipped and (path := os.environ.get("RBSTFS_SKIPPED")):
        with open(path, "a", encoding="utf-8") as file:
            print(report.nodeid, file=file)


def scratch_directory():
    """Unlike pytest's own, other users can enter it, and its images do not outlive the run."""
    path = Path(tempfile.mkdtemp(prefix="rbstfs-test-")).resolve()
    path.chmod(0o755)
    return path


@pytest.fixture(scope="session")
def new_lab():
    """Makes Labs, for callers that close their own."""
    templates = scratch_directory()
    (templates / "passphrase").touch(mode=0o600)
    (templates / "passphrase").write_text(harness.PASSPHRASE + "\n")
    yield lambda: harness.Lab(scratch_directory(), templates)
    shutil.rmtree(templates)


@pytest.fixture
def lab(new_lab):
    made = new_lab()
    yield made
    made.close()


@pytest.fixture(scope="module")
def module_lab(new_lab):
    """A Lab for images that the tests of one module share."""
    made = new_lab()
    yield made
    made.close()


@pytest.fixture
def root(lab):
    """The root of an empty mounted volume, which must unmount and verify after the test."""
    image = lab.image(size="32M")
    with image.mounted() as path:
        yield path
    image.verify()
