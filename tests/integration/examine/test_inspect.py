"""Inspect: its account of the pages, its trees, and its report in a real browser."""

import hashlib
import html.parser
import os
import re
import shutil

import pytest

from examining import (HOSTILE_NAMES, document, flip, forged, forgeries, noise, pages_of,
                       write_page)
from harness import CHUNK, PAGE, SOURCE, Image, assert_same_bytes, rbstfs, run, scaled

WIDE = scaled(20_000, 100_000)


def fill(root):
    for name in HOSTILE_NAMES:
        (root / os.fsdecode(name)).touch()
    # A path can spell a closing tag, though no name can.
    (root / "a<").unlink()
    (root / "a<").mkdir()
    (root / "a<" / "script><h1>").write_bytes(noise(1))
    os.link(root / "a<" / "script><h1>", root / "link")
    (root / "wide").mkdir()
    for i in range(WIDE):
        os.mknod(root / "wide" / f"{i:06}")


@pytest.fixture(scope="module")
def sample(module_lab):
    return module_lab.build(fill, size="32M")


@pytest.fixture(scope="module")
def damaged(sample):
    image = sample.copy()
    flip(image, pages_of(document(sample, "inspect", "link")["entry"]["objects"][1])[0])
    flip(image, pages_of(document(sample, "inspect", "wide")["entry"]["tree"]["blocks"][-1])[0])
    return image


def test_the_account_and_the_map_cover_every_page(sample):
    report = document(sample, "inspect")
    pages = sample.path.stat().st_size // PAGE
    assert sum(report["account"].values()) == sum(r["pages"] for r in report["regions"]) == pages
    assert {use: sum(cells) for use, cells in report["map"]["cells"].items()} == {
        **report["account"], "wrong": 0}
    assert (report["account"]["data"], report["account"]["index"]) == (3 * CHUNK // PAGE + 1, 1)
    assert report["contents"]["names"] == WIDE + len(HOSTILE_NAMES) + 3
    assert re.search(rf"\ntotal +{pages} 100.00%\n", sample.run("inspect").stdout)


def test_a_tree_is_shown_block_by_block(sample):
    report = document(sample, "inspect", "/wide/")
    blocks, alpha = report["entry"]["tree"]["blocks"], report["header"]["alpha"]
    assert sorted(n for block in blocks for n in block["names"]) == [f"{i:06}" for i in range(WIDE)]
    assert {block["role"] for block in blocks} == {"primary", "buffer", "list"}
    below = [0] * len(blocks)
    for block in blocks[1:]:
        below[block["parent"]] += block["weight"]
        assert block["depth"] == blocks[block["parent"]]["depth"] + 1
    for block, weight in zip(blocks, below):
        assert block["weight"] == len(block["names"]) + weight
        assert len(block["separators"]) == block["fanout"] - 1
    assert report["entry"]["tree"]["load"] == pytest.approx(WIDE / len(blocks) / alpha)
    text = sample.run("inspect", "wide").stdout
    assert len(re.findall(r"^ *(primary|buffer|list): ", text, re.MULTILINE)) == len(blocks)


def test_a_file_is_shown_by_its_pages(sample):
    entry = document(sample, "inspect", "link")["entry"]
    assert (entry["type"], entry["links"], entry["size"]) == ("file", 2, len(noise(1)))
    assert [(item["kind"], item["offset"]) for item in entry["objects"]] == [
        ("index", 0), *(("data", i * CHUNK) for i in range(4))]
    assert [len(pages_of(item)) for item in entry["objects"]] == [1, *[CHUNK // PAGE] * 3, 1]


def test_a_file_of_petabytes_is_shown_at_once(lab):
    entry = document(forged(lab, "sound-repeated-chunk"), "inspect", "echo")["entry"]
    assert entry["size"] > 1 << 55 and len(entry["objects"]) < 30


def test_a_bad_path_is_refused(sample):
    assert "/absent: No such file" in sample.run("inspect", "/absent", status=2).stderr
    assert "Not a directory" in sample.run("inspect", "link/x", status=2).stderr
    assert "without the key" in rbstfs("inspect", sample, "/", "--no-key", status=2).stderr


def test_damage_hides_only_what_it_touches(damaged):
    report = document(damaged, "inspect", "wide", status=1)
    assert [b["role"] for b in report["entry"]["tree"]["blocks"]].count("unreadable") == 1
    assert sum(report["account"].values()) == report["header"]["pages"]
    assert document(damaged, "inspect", "wide/absent", status=1)["entry"] is None
    paths = {problem.get("path") for problem in report["problems"]}
    assert paths == {"/a</script><h1>", "/link", "/wide", None}


def test_names_stay_text(sample):
    block, = document(sample, "inspect", "/")["entry"]["tree"]["blocks"]
    assert set(block["names"]) == {*HOSTILE_NAMES.values(), "link", "wide"}
    text = sample.run("diff", sample.lab.empty(), status=1).stdout
    assert {line.split(": only in ")[0] for line in text.split("\n")[:-2]} == {
        f"/{name}" for name in block["names"]}


def test_without_the_key_full_and_empty_look_alike(lab, sample):
    def keyless(image, status=0):
        image = Image(lab, image.path)
        image.secret = ()
        return document(image, "inspect", "--no-key", status=status)

    full, empty = keyless(sample), keyless(sample.lab.empty(size="32M"))
    assert full.keys() == {"image", "header", "regions", "random"}
    assert full["header"] == empty["header"] and full["random"] and empty["random"]
    image = sample.copy()
    write_page(image, 100)
    failed = [region for region in keyless(image, 1)["regions"] if region.get("random") is False]
    assert [(region["name"], region["odd_pages"]) for region in failed] == [("groups", 1)]


def test_a_report_is_private_and_replaces_only_a_report(lab):
    image, page = lab.image(), lab.name("report")
    for _ in range(2):
        assert "decrypted names" in image.run("inspect", "--html", page).stderr
        assert page.stat().st_mode & 0o777 == 0o600
        page.chmod(0o644)
    link = lab.name("link")
    link.symlink_to(page)
    for path in image.path, link, lab.path:
        assert "not an earlier report" in image.run("inspect", "--html", path, status=2).stderr
    assert_same_bytes(image, lab.empty())
    assert "No such file" in image.run("inspect", "--html", lab.path / "a" / "b", status=2).stderr


class Page(html.parser.HTMLParser):
    """A report as Chromium has drawn it, after running `script` in it."""

    def __init__(self, path, script=""):
        super().__init__()
        if not shutil.which("chromium"):
            pytest.skip("needs chromium")
        assert not re.search(r"\b(src|href)=[\"']|url\(|@import", path.read_text())
        with open(path, "a") as file:
            file.write(f"<script>{script}</script>")
        done = run("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--dump-dom",
                   "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND",
                   "--enable-logging=stderr", f"--user-data-dir={path}.profile", path.as_uri())
        assert "CONSOLE" not in done.stderr
        self.tags, self.texts = [], []
        self.feed(done.stdout)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        if self.lasttag not in ("script", "style"):
            self.texts.append(data)


def test_the_report_shows_hostile_names_as_text(lab, damaged):
    damaged.run("inspect", "--html", lab.path / "report.html", status=1)
    page = Page(lab.path / "report.html")
    assert {*HOSTILE_NAMES.values(), "/a</script><h1>", "damaged", "rbstfs report"} <= {*page.texts}
    assert (page.tags.count("h1"), page.tags.count("script"), page.tags.count("img")) == (1, 3, 0)


def test_a_click_in_the_report_opens_a_block(lab, sample):
    blocks = document(sample, "inspect", "wide", "--html", lab.path / "report.html")[
        "entry"]["tree"]["blocks"]
    page = Page(lab.path / "report.html",
                'document.querySelectorAll("rect")[1].dispatchEvent(new Event("click"))')
    assert "canonical" in page.texts and page.texts.count("\u2713 passed") == 14
    shown = [text for text in page.texts if re.fullmatch(r"\d{6}", text)]
    assert shown in [block["names"] for block in blocks if block["depth"] == 1]


def test_the_report_is_fit_for_a_finding(lab):
    image = lab.build("mkdir -p a/.git; echo ballot > a/one; chmod 600 a/one; ln -s a/one link\n"
                      "truncate -s 1P vast")
    with open(image, "ab") as file:
        file.write(b"past the end")
    image.run("inspect", "--html", lab.path / "report.html", status=1)
    texts = Page(lab.path / "report.html").texts
    assert hashlib.sha256(image.path.read_bytes()).hexdigest() in texts
    assert " ".join(rbstfs("--version").stdout.split()[:2]) in texts
    notes = document(image, "verify", status=1)["notes"]
    assert {"modes", "not-final"} <= {note["kind"] for note in notes}
    assert {note["description"] for note in notes} <= {*texts}
    assert texts[texts.index("/a/one"):][:4] == [
        "/a/one", "file", "7", hashlib.sha256(b"ballot\n").hexdigest()]
    assert texts[texts.index("/a/.git") + 1] == "version control"
    assert texts[texts.index("/vast") + 3] == "too large to hash here"
    claims = [text for text in texts if text.startswith("That ")]
    assert len(claims) == 5
    assert all(f"| {claim} |" in (SOURCE / "docs/forensics.md").read_text() for claim in claims)


def test_the_report_without_the_key_shows_each_region(lab):
    rbstfs("inspect", lab.empty(), "--no-key", "--html", lab.path / "report.html")
    texts = Page(lab.path / "report.html").texts
    assert texts.count("random") == 8
    assert hashlib.sha256(lab.empty().path.read_bytes()).hexdigest() in texts


def members(value):
    if isinstance(value, dict):
        return {*value, *(name for item in value.values() for name in members(item))}
    return {name for item in value for name in members(item)} if isinstance(value, list) else set()


def test_every_member_and_problem_is_documented(sample, damaged):
    printed = [
        document(damaged, "inspect", "wide", status=1), document(sample, "inspect", "link"),
        document(sample, "inspect", "--no-key"), document(sample, "diff", damaged, status=1),
        document(sample, "diff", sample.lab.empty(size="32M"), status=1),
    ]
    terms = members(printed) | {check["name"] for check in printed[0]["checks"]}
    terms |= set(forgeries().values()) - {"none"}
    documented = re.findall(r"`([\w-]+)`", (SOURCE / "docs" / "json.md").read_text())
    assert terms - set(documented) == set()


def test_a_path_means_the_same_to_inspect_as_to_ls(lab):
    image = lab.build("""
        mkdir -p a/b a/z; echo text > a/b/file; touch a/z/1 a/z/2 a/z/3
        ln -s a/b short; ln -s ../z a/b/over; ln short twin; ln -s loop loop; ln -s /etc out
        ln -s $(printf './%.0s' {1..200})a long
    """)
    for path, leads_to in {
        "a/b/../b": "/a/b",
        "a/z/../b/..": "/a",
        "short/file": "/a/b/file",
        "twin/over/": "/a/z",
        "short/..": "/a",
        "long/z": "/a/z",
        "a/..": "/",
        "short": "/short",
    }.items():
        entry = document(image, "inspect", path)["entry"]
        assert entry["path"] == leads_to
        listed = document(image, "ls", path)
        assert listed["count"] == (entry["tree"]["entries"] if "tree" in entry else 1)
    for path in "loop/x", "out/x", "..", "a/b/file/..", "a/missing/..", "x" * 256:
        causes = {image.run(verb, path, status=2).stderr for verb in ("ls", "inspect")}
        assert len({cause.rsplit(": ", 1)[1] for cause in causes}) == 1, causes


def test_the_header_shows_whether_it_has_a_roster(lab):
    image, second = lab.image(), lab.name("passphrase")
    second.touch(mode=0o600)
    second.write_text("another passphrase")
    assert document(image, "inspect")["header"]["roster"] is False
    rbstfs("key", "add", image, *image.secret, "--new-passfile", second, "--label", "second")
    assert document(image, "inspect", "--no-key")["header"]["roster"] is True
    assert "a sealed list" in image.run("inspect").stdout
