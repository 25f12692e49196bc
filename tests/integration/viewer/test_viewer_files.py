"""Browsing and saving in the viewer."""

import base64
import http.server
import os
import random
import re
import sys
import threading
import zipfile

import pytest

from examining import HOSTILE_NAMES, noise
from folders import GOLDEN, folder_of, packed, sample, with_damaged_file
from harness import CHUNK, MIB, PASSPHRASE, SEED, TINY, run, scaled

GOLDEN_PASSPHRASE = (GOLDEN / "v1/passphrase").read_text(encoding="utf-8").strip()
NOTES = "rbstfs notes.txt"
PIXEL = base64.b64decode("R0lGODlhAQABAIAAAP///wAAACwAAAAAAQABAAACAkQBADs=")
DOWN, ENTER, ESCAPE, TAB = "\ue015", "\ue007", "\ue00c", "\ue004"


def zip_of_folder(viewer):
    """Saves the folder that is open. Returns what the page says, and each member's bytes."""
    said, path = viewer.save("#save-folder")
    with zipfile.ZipFile(path) as archive:
        assert len(set(archive.namelist())) == len(archive.namelist())
        return said, {name: archive.read(name) for name in archive.namelist()}


def members_for(folder):
    return {f"{path.relative_to(folder)}{'/' * path.is_dir()}": b"" if path.is_dir() else
            path.read_bytes() for path in folder.rglob("*")
            if not path.is_symlink() and (path.is_dir() or path.is_file())}


def test_the_golden_image_is_saved_whole(lab, viewer):
    expected = members_for(sample(lab))
    expected["wide/___"] = expected.pop(os.fsdecode(b"wide/\xff\n\\"))
    expected["wide/" + "n" * 230] = expected.pop("wide/" + "n" * 255)
    viewer.open(GOLDEN / "v1/every-feature.img", GOLDEN_PASSPHRASE)
    members = zip_of_folder(viewer)[1]
    notes = members.pop(NOTES).decode()
    assert members == expected
    for line in ("/near: a symbolic link to inline, left out", "/deep/fifo: a fifo",
                 r"/wide/\xff\x0a\\: saved as wide/___"):
        assert line in notes
    for name in "empty", "sparse":
        viewer.pick(name)
        assert viewer.save(".save")[1].read_bytes() == expected[name]


def test_the_golden_final_image_is_saved_whole(lab, viewer):
    run(sys.executable, GOLDEN / "final/contents.py", lab.path / "contents")
    viewer.open(GOLDEN / "final/final.img", GOLDEN_PASSPHRASE)
    viewer.until("#rows tr:nth-child(3) .size:not(:empty)")
    assert viewer.each("#rows .size")[:2] == ["150 files, 11 kB", "4 files, 1.2 MB"]
    viewer.pick("exhibits")
    assert zip_of_folder(viewer)[1] == members_for(lab.path / "contents/exhibits")


@pytest.mark.parametrize("geometry", [None, TINY], ids=["default", "tiny"])
def test_a_seeded_tree_is_saved_whole(lab, viewer, geometry):
    rng = random.Random(f"{SEED} {geometry}")
    files = {f"{'/'.join(rng.choices('ab', k=rng.randrange(1, 4)))}/é{number}":
             (rng.randbytes(rng.randrange(2 * CHUNK)) + bytes(rng.randrange(CHUNK)))
             for number in range(20)}
    folder = folder_of(lab, {**files, "large": rng.randbytes(MIB + 1)})
    viewer.open(packed(lab, folder, geometry=geometry), PASSPHRASE)
    assert zip_of_folder(viewer)[1] == members_for(folder)
    viewer.pick("large")
    assert viewer.save(".save")[1].read_bytes() == (folder / "large").read_bytes()


def test_names_are_made_safe_for_windows_and_none_is_lost(lab, viewer):
    names = ["a.txt", "A.txt", "a (2).txt", "a:b", "a?b", "a_b", "CON", "nul.tar.gz", "com¹",
             "dot.", "space ", "..\\..\\up", "\u00e9", "e\u0301", "x" * 254 + "1", "x" * 254 + "2",
             NOTES, "Dir/one", "dir/one", "DIR", "Program Files.txt", "PROGRA~1.TXT", "~1 long~1"]
    viewer.open(packed(lab, folder_of(lab, {name: name.encode() for name in names})), PASSPHRASE)
    members = zip_of_folder(viewer)[1]
    assert "/a:b: saved as a_b (" in members.pop("rbstfs notes (2).txt").decode()
    assert sorted(filter(None, members.values())) == sorted(name.encode() for name in names)
    assert members["a_b"] == b"a_b"
    assert members["PROGRA_1.TXT"] == b"PROGRA~1.TXT" and "~1 long~1" in members
    assert len({name.rstrip("/").lower().replace("e\u0301", "\u00e9") for name in members}) == len(
        members)
    for part in {part for name in members for part in name.rstrip("/").split("/")}:
        assert not re.search(r'[<>:"\\|?*]|[. ]$|^(con|nul|com¹)(\.|$)|.{241}', part, re.I), part


@pytest.mark.parametrize("size", [3 * CHUNK, 2 * MIB], ids=["small", "large"])
def test_a_damaged_file_is_named_and_never_saved(lab, viewer, size):
    # The damage is past what a preview reads, or the page would not even offer to save the file.
    files = {"hurt": bytes(size) + bytes(8 * CHUNK) + noise(1, CHUNK), "whole": noise(2)}
    viewer.open(with_damaged_file(lab, files, "hurt"), PASSPHRASE)
    viewer.pick("hurt")
    said, path = viewer.save(".save")
    assert "“hurt” is damaged, and was not saved" in said and not path
    said, members = zip_of_folder(viewer)
    assert "(incomplete).zip” lacks" in said and said.endswith("/hurt")
    assert "/hurt: DAMAGED, left out" in members.pop(NOTES).decode()
    assert members == {"whole": files["whole"]}


def test_links_previews_and_search(lab, viewer):
    folder = folder_of(lab, {"a/b/Résumé": "one\ntwo é".encode(), "wide": "ünï".encode("utf-16"),
                             "pixel.txt": PIXEL, "binary.png": noise(1)})
    os.link(folder / "a/b/Résumé", folder / "twin")
    for name, target in {"near": "a/../a/b", "via": "near/Résumé", "out": "../x",
                         "loop": "loop"}.items():
        os.symlink(target, folder / name)
    viewer.open(packed(lab, folder), PASSPHRASE)
    assert "\nünï" in viewer.pick("wide") and "no preview" in viewer.pick("binary.png")
    viewer.pick("pixel.txt")
    assert viewer.run("const image = document.querySelector('#details img');"
                      "return image.decode().then(() => image.naturalWidth)") == 1
    assert re.search(r"2 names.*/a/b/Résumé\n/twin.*one\ntwo é", viewer.pick("twin"), re.S)
    for name in "out", "loop":
        assert "not in the image" in viewer.pick(name)
    viewer.pick("via")
    viewer.click(".follow")
    assert viewer.until("#details:has(pre)").startswith("Résumé\n\nIn /a/b")
    viewer.driver.back()
    viewer.until("#crumbs > h1:first-child")
    assert viewer.search("RESUM") == ["Résumé"] and viewer.each(".place") == ["/a/b"]
    assert viewer.search("nothing") == [] and "No name contains" in viewer.until("#listing")


def test_the_keyboard_is_enough(lab, viewer):
    def press(keys):
        viewer.driver.switch_to.active_element.send_keys(keys)

    viewer.open(packed(lab, folder_of(lab, {"d/1": b"first", "d/2": b"second"})), PASSPHRASE)
    press(ENTER)
    assert viewer.names() == ["1", "2"]
    press(DOWN)
    press(ENTER)
    assert viewer.until("#details pre") == "second"
    press(TAB * 3)
    assert viewer.driver.switch_to.active_element.text == "Save file"
    press(ESCAPE)
    assert viewer.driver.switch_to.active_element.text == "2"


def test_a_large_folder_is_paged_in_order(lab, viewer):
    count, folder = scaled(1000, 100_000), lab.directory()
    for number in range(count):
        os.mknod(folder / f"ballot {number}")
    viewer.open(packed(lab, folder, size=scaled("16M", "64M")), PASSPHRASE)
    assert viewer.names() == [f"ballot {number}" for number in range(200)]
    viewer.find("#page").send_keys("9999" + ENTER)
    assert viewer.names()[-1] == f"ballot {count - 1}"
    assert viewer.until("#status").endswith(f"{count:,} of {count:,} items")
    assert viewer.search(f"t {count - 2}") == [f"ballot {count - 2}"]


@pytest.fixture
def server():
    """A web server on this machine, with the list of the paths that it has been asked for."""
    class Recorder(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            listening.asked.append(self.path)
            self.send_error(404)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Recorder) as listening:
        listening.asked = []
        threading.Thread(target=listening.serve_forever, args=(0.05,), daemon=True).start()
        yield listening
        listening.shutdown()


def test_hostile_names_and_contents_stay_text(lab, viewer, server):
    address = f"http://127.0.0.1:{server.server_port}"
    attack = f"<img src='{address}' onerror='document.title=1'><script>document.title=1</script>"
    contents = {"page.html": attack, "drawing.svg": "<svg xmlns='http://www.w3.org/2000/svg' "
                f"onload='document.title=1'><image href='{address}/svg'/></svg>"}
    folder = folder_of(lab, {**{name: text.encode() for name, text in contents.items()},
                             **{f"d/{os.fsdecode(name)}/f": b"" for name in HOSTILE_NAMES}})
    os.symlink(attack, folder / "link")
    image = packed(lab, folder)
    viewer.open(image.path.rename(lab.path / "<img src=x onerror=document.title=1>"), PASSPHRASE)
    for name, text in {**contents, "link": attack}.items():
        assert text in viewer.pick(name)
    viewer.pick("d")
    assert set(viewer.names()) == set(HOSTILE_NAMES.values())
    viewer.search("f")
    assert set(viewer.each(".place")) >= {f"/d/{name}" for name in HOSTILE_NAMES.values()}
    viewer.verify()
    assert viewer.driver.title == "rbstfs viewer" and not viewer.each("img, image, iframe")
    assert not server.asked


def test_the_policy_would_stop_a_script_that_got_in(browser, server):
    browser.start()
    outcomes = browser.run("""
        const address = arguments[0], refused = () => "refused";
        const load = (element, source) => new Promise((resolve, reject) => {
            Object.assign(element, {onload: resolve, onerror: reject, [source]: address});
            document.body.append(element);
        });
        return Promise.all([
            fetch(address, {mode: "no-cors"}),
            load(new Image(), "src"),
            load(Object.assign(document.createElement("link"), {rel: "stylesheet"}), "href"),
            load(document.createElement("script"), "src"),
            (async () => { document.body.innerHTML = "<b>"; })(),
        ].map(attempt => attempt.then(() => "allowed", refused)));
    """, f"http://127.0.0.1:{server.server_port}/")
    assert outcomes == ["refused"] * 5 and not server.asked
    browser.incidents()
