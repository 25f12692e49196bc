"""Builds the viewer's page. It writes only to the build directory.

usage: bundle.py install DIRECTORY [--dev]    put the pinned npm packages there, unless they are
       bundle.py page DIRECTORY VERSION PAGE  make the page with them, and PAGE.d for ninja
"""

import base64
import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

SOURCE = Path(__file__).resolve().parent
MANIFESTS = ("package.json", "package-lock.json")
BUNDLED = ("hash-wasm", "@zip.js/zip.js")


def install(directory: Path, flags: list[str]) -> None:
    stamp = directory / "installed"
    pinned = hashlib.sha256(b"".join((SOURCE / name).read_bytes() for name in MANIFESTS))
    if stamp.exists() and stamp.read_text() == pinned.hexdigest():
        return
    directory.mkdir(parents=True, exist_ok=True)
    stamp.unlink(missing_ok=True)
    for name in MANIFESTS:
        shutil.copyfile(SOURCE / name, directory / name)
    # With no network, npm's own patience would hold up the rest of the build for minutes.
    patience = ["--prefer-offline", "--fetch-retries=1", "--fetch-retry-mintimeout=1000",
                "--fetch-timeout=30000"]
    scope = "--include=dev" if "--dev" in flags else "--omit=dev"
    quiet = ["--no-audit", "--no-fund", "--loglevel=error"]
    command = ["npm", "ci", scope, "--ignore-scripts", *quiet, *patience]
    if subprocess.run(command, cwd=directory, stdout=subprocess.DEVNULL).returncode:
        sys.exit("npm could not install the viewer's packages")
    stamp.write_text(pinned.hexdigest())


def bundled(modules: Path, entry: str) -> str:
    command = [str(modules / ".bin/esbuild"), entry, "--bundle", "--minify", "--log-level=warning",
               "--legal-comments=none", "--target=chrome111,firefox121,safari16.4"]
    text = subprocess.run(command, cwd=SOURCE, env={**os.environ, "NODE_PATH": str(modules)},
                          check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    if re.search("<!--|</(script|style)", text, re.IGNORECASE):
        sys.exit(f"{entry} cannot stand inside a page")
    return text


def allowed(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def licences(modules: Path) -> str:
    files = {"rbstfs": SOURCE.parents[1], **{name: modules / name for name in BUNDLED}}
    return "\n".join(f"{name}:\n\n{(folder / 'LICENSE').read_text(encoding='utf-8')}"
                     for name, folder in files.items())


def make_page(modules: Path, version: str, page: Path) -> None:
    script, style = bundled(modules, "page/main.ts"), bundled(modules, "page/style/main.css")
    policy = (
        "default-src 'none'",
        f"script-src {allowed(script)} 'wasm-unsafe-eval'",
        f"style-src {allowed(style)}",
        "img-src blob:",
        "worker-src blob:",
        "base-uri 'none'",
        "form-action 'none'",
        "require-trusted-types-for 'script'",
        "trusted-types worker",
    )
    parts = {"policy": "; ".join(policy), "style": style, "script": script, "version": version,
             "worker": bundled(modules, "worker/main.ts"), "licences": licences(modules)}
    template = (SOURCE / "page/page.html").read_text(encoding="utf-8")
    page.write_text(re.sub(r"@(\w+)@", lambda found: parts[found[1]], template), encoding="utf-8")

    sources = [path for kind in ("ts", "css", "html") for path in SOURCE.glob(f"*/**/*.{kind}")]
    rule = [str(path).replace(" ", "\\ ") for path in [page, *sorted(sources)]]
    Path(f"{page}.d").write_text(f"{rule[0]}: {' '.join(rule[1:])}\n", encoding="utf-8")


def main(verb: str, directory: str, *arguments: str) -> None:
    if verb == "install":
        install(Path(directory), list(arguments))
    else:
        make_page(Path(directory).resolve() / "node_modules", arguments[0], Path(arguments[1]))


if __name__ == "__main__":
    main(*sys.argv[1:])
