"""What the tests of verify, inspect, diff and repair share."""

import json
import random

from harness import BUILD, CHUNK, PAGE, PASSPHRASE, run

FORGE = BUILD / "tests" / "support" / "forge"
FORGE_GEOMETRY = "alpha=3,rho=6,chunk=16384,group=16,slots=4,inline=8,journal=48"

HOSTILE_NAMES = {
    b"<img src=x onerror=document.title=1>": "<img src=x onerror=document.title=1>",
    b"<!--<script>": "<!--<script>",
    b"a<": "a<",
    b"\"'&amp;`${1}`@document@%s%n": "\"'&amp;`${1}`@document@%s%n",
    b"new\nline\x1b[2J": r"new\x0aline\x1b[2J",
    b"\xff\xc3 not UTF-8": r"\xff\xc3 not UTF-8",
    br"back\x41slash": r"back\\x41slash",
    "gpj.\u202eexe\u2028".encode(): r"gpj.\xe2\x80\xaeexe\xe2\x80\xa8",
    "caf\u00e9 \U0001f600".encode(): "caf\u00e9 \U0001f600",
}


def forgeries():
    """Maps the name of each forgery to the problem that verify reports, or "none"."""
    return dict(line.split() for line in run(FORGE).stdout.splitlines())


def forged(lab, name):
    image = lab.image(size="1M", geometry=FORGE_GEOMETRY)
    run(FORGE, name, image, PASSPHRASE)
    return image


def document(image, verb, *arguments, status=0):
    return json.loads(image.run(verb, *arguments, "--json", status=status).stdout)


def pages_of(item):
    """The pages of a block or object in inspect's document."""
    return [run["page"] + i for run in item["runs"] for i in range(run["pages"])]


def read_page(image, page):
    with open(image, "rb") as file:
        file.seek(page * PAGE)
        return file.read(PAGE)


def write_page(image, page, data=bytes(PAGE)):
    with open(image, "r+b") as file:
        file.seek(page * PAGE)
        file.write(data)


def flip(image, page):
    data = bytearray(read_page(image, page))
    data[0] ^= 1
    write_page(image, page, data)


def noise(seed, size=3 * CHUNK + 100):
    return random.Random(seed).randbytes(size)
