"""One browser serves all the viewer's tests, unless one of them hangs."""

import contextlib
import os
import shutil
import tempfile
import threading
from pathlib import Path

import pytest

import harness

# Seconds for a whole test. A busy page can keep WebDriver from heeding its own timeouts.
PATIENCE = harness.scaled(80, harness.PATIENCE)


def require(condition, what):
    """Skips a test that cannot run here. In CI it fails instead."""
    if not condition:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="module", autouse=True)
def no_more_patience_with_rbstfs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(harness, "PATIENCE", PATIENCE)
        yield


@pytest.fixture(scope="session")
def live_browser():
    """A function that gives the browser, which it starts if there is none or that was killed."""
    page = harness.BUILD / "fs/viewer/viewer.html"
    require(page.exists() and page.stat().st_size, "a build with Node.js and npm")
    try:
        from browser import PROGRAMS, Viewer
    except ImportError:
        require(False, "python3-selenium")
    require(all(map(shutil.which, PROGRAMS)), " and ".join(PROGRAMS))
    current = None

    def get():
        nonlocal current
        if not current or current.killed:
            home = tempfile.TemporaryDirectory(prefix="rbstfs-", ignore_cleanup_errors=True)
            current = Viewer(page, Path(stack.enter_context(home)), PATIENCE)
            stack.callback(current.quit)
        return current

    with contextlib.ExitStack() as stack:
        yield get


@pytest.fixture
def browser(live_browser):
    current = live_browser()
    watchdog = threading.Timer(PATIENCE, current.kill)
    watchdog.start()
    yield current
    watchdog.cancel()
    assert not current.killed, f"the test took more than {PATIENCE} s, so its browser was killed"


@pytest.fixture
def viewer(browser):
    """Whatever a test does, the page must raise no error and ask for nothing outside itself."""
    yield browser
    assert browser.killed or not browser.incidents()
