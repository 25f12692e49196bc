"""Shows contents as lines that are safe on a terminal."""

import stat
from collections.abc import Iterator

from .contents import File


def printable(name: bytes) -> str:
    r"""Spells as \xNN each byte of a backslash, of an unprintable character or of bad UTF-8."""
    return "".join(
        character if character.isprintable() and character != "\\"
        else "".join(f"\\x{byte:02x}" for byte in character.encode("utf-8", "surrogateescape"))
        for character in name.decode("utf-8", "surrogateescape")
    )


def _time(file: File) -> str:
    if file.time is None:
        return "-"
    total = file.time[0] * 10**9 + file.time[1]
    seconds, nanoseconds = divmod(abs(total), 10**9)
    return f"{'-' * (total < 0)}{seconds}.{nanoseconds:09}"


def _size(file: File) -> str:
    if stat.S_ISCHR(file.mode) or stat.S_ISBLK(file.mode):
        return f"{file.device[0]},{file.device[1]}"
    return str(len(file.entries) if stat.S_ISDIR(file.mode) else file.body.size)


def lines(root: File) -> Iterator[str]:
    """One line for each path: mode, owner, size, time and path. Details follow, indented."""
    first_paths: dict[File, str] = {}
    pending = [("", root)]
    while pending:
        path, file = pending.pop()
        mode, owner = stat.filemode(file.mode), f"{file.uid}:{file.gid}"
        yield f"{mode} {owner:>11} {_size(file):>12} {_time(file):>20} {path or '/'}"
        if stat.S_ISDIR(file.mode):
            for name in sorted(file.entries, reverse=True):
                pending.append((f"{path}/{printable(name)}", file.entries[name]))
        elif first_paths.setdefault(file, path) != path:
            yield f"    same file as {first_paths[file]}"
            continue
        if stat.S_ISLNK(file.mode):
            yield f"    target {printable(bytes(file.body))}"
        for name, value in sorted(file.attributes.items()):
            yield f"    attribute {printable(name)}, {len(value)} bytes"
