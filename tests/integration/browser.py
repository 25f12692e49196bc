"""Works the viewer's page in a real browser, as a person would. The benchmark uses it too.

RBSTFS_BROWSER=firefox chooses Firefox, which needs geckodriver, in place of Chromium.
"""

import contextlib
import json
import os
import shutil
import signal
import time
from pathlib import Path

from selenium import webdriver

FIREFOX = os.environ.get("RBSTFS_BROWSER") == "firefox"
PROGRAMS = ("firefox-esr", "geckodriver") if FIREFOX else ("chromium", "chromedriver")

CHROMIUM_FLAGS = (
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--window-size=900,600",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
FIREFOX_OFF = (
    "app.normandy.enabled", "app.update.auto", "browser.region.update.enabled",
    "browser.safebrowsing.downloads.enabled", "browser.safebrowsing.malware.enabled",
    "browser.safebrowsing.phishing.enabled", "browser.download.alwaysOpenPanel",
    "datareporting.policy.dataSubmissionEnabled", "dom.push.connection.enabled",
    "extensions.update.enabled", "media.gmp-manager.updateEnabled",
    "network.captive-portal-service.enabled", "network.connectivity-service.enabled",
)

# Resolves once an element that the selector matches is on show.
UNTIL = """
    const shown = () => [...document.querySelectorAll(arguments[0])].find(e => e.checkVisibility());
    let pause = 5;
    return new Promise(function look(resolve) {
        shown() ? resolve(shown().innerText) : setTimeout(look, Math.min(pause++, 50), resolve);
    });
"""

# Returns to the first screen, if that takes no reload. A page that has had a volume open does.
GO_BACK = """
    if (location.href != arguments[0] || !document.querySelector("#volume")?.hidden) return false;
    document.querySelector("#unlock-back").click();
    document.querySelector("#choose-message").replaceChildren();
    return true;
"""

# Keeps a worker of the page's own script for JUDGE. The page starts one for any file.
KEEP_WORKER = """
    if (window.kept) return;
    const input = Object.assign(document.createElement("input"), {type: "file", id: "judged"});
    document.body.append(input);
    window.kept = new Promise(resolve => {
        window.Worker = class extends Worker {
            constructor(script) {
                super(script);
                window.Worker = Object.getPrototypeOf(this.constructor);
                resolve(new Worker(script));
            }
        };
    });
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([], "empty"));
    dispatchEvent(new DragEvent("drop", {dataTransfer}));
    return new Promise(function look(resolve) {
        document.querySelector("#choose-message p") ? resolve() : setTimeout(look, 5, resolve);
    });
"""

JUDGE = """
    const call = (job, ...args) => kept.then(worker => new Promise((resolve, reject) => {
        const {port1, port2} = new MessageChannel();
        port1.onmessage = ({data}) =>
            "result" in data ? resolve(data.result) : data.message && reject(Error(data.message));
        worker.postMessage({job, args}, [port2]);
    }));
    const file = document.querySelector("#judged").files[0], text = arguments[0];
    return (async () => {
        const copies = await call("identify", file);
        const unlocked = await call("unlock", copies, {kind: "passphrase", text});
        const report = await call("verify", file, unlocked);
        const decay = unlocked.header.final ? await call("checkParity", file, unlocked.header) : [];
        return [report.problems.concat(decay), report.rootDigest ?? null, report.notes];
    })();
"""
VERDICTS = ("canonical", "not-canonical", "needs-recovery", "damaged")


def start_chromium(home):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which(PROGRAMS[0])
    for flag in *CHROMIUM_FLAGS, f"--user-data-dir={home / 'profile'}":
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.add_experimental_option("prefs", {
        "download.default_directory": str(home / "downloads"),
        "profile.default_content_setting_values.automatic_downloads": 1,
    })
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    options.add_experimental_option("perfLoggingPrefs", {"enablePage": False})
    service = webdriver.chrome.service.Service(shutil.which(PROGRAMS[1]), env=confined(home))
    return webdriver.Chrome(service=service, options=options)


def start_firefox(home):
    options = webdriver.FirefoxOptions()
    options.binary_location = shutil.which(PROGRAMS[0])
    options.add_argument("--headless")
    settings = {**dict.fromkeys(FIREFOX_OFF, False), "network.dns.disabled": True,
                "browser.download.folderList": 2, "browser.download.dir": str(home / "downloads")}
    for name, value in settings.items():
        options.set_preference(name, value)
    service = webdriver.firefox.service.Service(shutil.which(PROGRAMS[1]), env=confined(home),
                                                log_path=os.devnull)
    return webdriver.Firefox(service=service, options=options)


def confined(home):
    return {**os.environ, "HOME": str(home), "TMPDIR": str(home)}


def descendants(pid):
    found = []
    for task in Path(f"/proc/{pid}/task").glob("*"):
        with contextlib.suppress(OSError):
            found += map(int, (task / "children").read_text().split())
    return found + [below for child in found for below in descendants(child)]


class Viewer:
    """The page in a new browser, which keeps all its files in the empty folder `home`."""

    def __init__(self, page, home, patience):
        self.patience, self.killed = patience, False
        self.address = page.as_uri()
        self.downloads = home / "downloads"
        self.downloads.mkdir()
        self.driver = (start_firefox if FIREFOX else start_chromium)(home)
        self.driver.set_script_timeout(patience)
        self.run = self.driver.execute_script

    def quit(self):
        if not self.killed:
            self.driver.quit()

    def processes(self):
        """The ids of the browser's processes."""
        return descendants(self.driver.service.process.pid)

    def kill(self):
        """Ends the browser, and with it whatever another thread is waiting for."""
        self.killed = True
        for pid in self.driver.service.process.pid, *self.processes():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def click(self, selector):
        """As a click by the mouse, less the tenth of a second that WebDriver spends on one."""
        self.until(selector)
        self.run("document.querySelector(arguments[0]).click()", selector)

    def paste(self, selector, text):
        self.run("const box = document.querySelector(arguments[0]); box.value = arguments[1];"
                 "box.dispatchEvent(new Event('input'))", selector, text)

    def until(self, selector):
        """Waits for an element to be on show, and returns its text."""
        return self.run(UNTIL, selector)

    def each(self, selector, expression="e.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
        return self.run(script, selector)

    def start(self):
        if not self.run(GO_BACK, self.address):
            self.driver.get(self.address)

    def choose(self, image):
        """Gives the page a file. Returns its complaint, if it has one."""
        self.start()
        self.find("#image").send_keys(str(image))
        self.until("#unlock, #choose-message .notice")
        return "".join(self.each("#choose-message"))

    def unlock(self, secret, kind="passphrase"):
        """Returns the page's complaint, if it has one."""
        self.click(f"label:has(#use-{kind})")
        if kind == "key-file":
            self.find("#key-file").send_keys(str(secret))
        else:
            self.paste(f"#{kind}", secret)
        self.click("#unlock-go")
        self.until("#listing[aria-busy=false], #volume-message .bad, #unlock-message .notice")
        return "".join(self.each("#unlock-message"))

    def open(self, image, secret, kind="passphrase"):
        complaint = self.choose(image) or self.unlock(secret, kind)
        assert not complaint, complaint

    def names(self):
        self.until("#listing[aria-busy=false]")
        return self.each("#rows .name")

    def pick(self, *names):
        """Clicks each name in turn. Returns the text of the panel, if the last is not a folder."""
        for name in names:
            self.click(f"#rows tr:nth-child({self.names().index(name) + 1}) button")
        self.until("#details[aria-busy=false], .panes:has(#details[hidden]) [aria-busy=false]")
        return "".join(self.each("#details:not([hidden])", "e.innerText"))

    def search(self, text):
        self.run("document.querySelector('#listing').ariaBusy = true")
        self.paste("#search", text)
        return self.names()

    def save(self, selector):
        """Returns what the dialog says, and the path of the download if it announces one."""
        for old in self.downloads.iterdir():
            old.unlink()
        self.click(selector)
        said = self.until("#saving-outcome:has(.notice)")
        self.click("#saving-close")
        if " is ready" not in said and " lacks " not in said:
            return said, None
        path = self.downloads / said[1:said.index("”")]
        deadline = time.monotonic() + self.patience
        while list(self.downloads.iterdir()) != [path]:
            assert time.monotonic() < deadline and not self.killed, f"{path} never came alone"
            time.sleep(0.01)
        return said, path

    def verify(self, receipt=""):
        """Returns the result, under the names that `rbstfs verify --json` has for it."""
        self.click("#show-verify")
        self.paste("#receipt", receipt)
        self.click("#verify-go")
        text = self.until("#verify-result, #verify-message .notice")
        assert text.startswith("Verification report"), text
        return self.run("""
            const all = selector => [...document.querySelectorAll(selector)];
            const text = selector => all(selector)[0]?.textContent;
            const paths = problem => [...problem.querySelectorAll("li")].map(e => e.textContent);
            return {
                verdict: text("#verdict .overline").slice("Verdict: ".length).replace(" ", "-"),
                root_digest: text("#root-digest").match(/^[0-9a-f]{32}$/)?.[0] ?? null,
                notes: all(".note").map(e => [e.dataset.kind, Number(e.dataset.count)]),
                problems: Object.fromEntries(all(".problem").map(e => [e.dataset.kind, paths(e)])),
                receipt: text("#receipt-verdict") ?? null,
            };
        """)

    def judge(self, image, passphrase):
        """As `open` and then `verify`, but far cheaper: it asks a worker, past the screens."""
        self.start()
        self.run(KEEP_WORKER)
        self.find("#judged").send_keys(str(image))
        problems, root_digest, notes = self.run(JUDGE, passphrase)
        verdicts = [problem["verdict"] for problem in problems]
        return {
            "verdict": max(verdicts, key=VERDICTS.index, default="canonical"),
            "root_digest": root_digest,
            "notes": [[note["kind"], note["count"]] for note in notes],
            "problems": {one["kind"]: one["paths"] for one in problems},
        }

    def sha256(self):
        """Of a verified image. With no receipt it comes after the verdict."""
        self.until("#print:enabled")
        return self.until("#sha256")

    def incidents(self):
        """Each error in the console and each request for anything outside the page, since the last
        call. Only Chromium tells."""
        if FIREFOX:
            return []
        errors = [line["message"] for line in self.driver.get_log("browser")]
        events = (json.loads(line["message"])["message"]
                  for line in self.driver.get_log("performance"))
        requests = [event["params"] for event in events
                    if event["method"] == "Network.requestWillBeSent"]
        addresses = (request["request"]["url"] for request in requests
                     if not request["documentURL"].startswith("chrome"))
        inside = (self.address, "blob:", "data:")
        return errors + [address for address in addresses if not address.startswith(inside)]
