"""One browser serves all the viewer's tests."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

from harness import BUILD, PATIENCE


def require(condition, what):
    """Skips a test that cannot run here. In CI it fails instead."""
    if not condition:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def browser():
    page = BUILD / "fs/viewer/viewer.html"
    require(page.exists() and page.stat().st_size, "a build with Node.js and npm")
    try:
        from browser import PROGRAMS, Viewer
    except ImportError:
        require(False, "python3-selenium")
    require(all(map(shutil.which, PROGRAMS)), " and ".join(PROGRAMS))
    with tempfile.TemporaryDirectory(prefix="rbstfs-", ignore_cleanup_errors=True) as home:
        started = Viewer(page, Path(home), PATIENCE)
        yield started
        started.quit()


@pytest.fixture
def viewer(browser):
    """Whatever a test does, the page must raise no error and ask for nothing outside itself."""
    yield browser
    assert not browser.incidents()
