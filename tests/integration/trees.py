"""Reads and compares directory trees by their contents, in the sense of docs/security.md."""

import errno
import hashlib
import os
import stat
from typing import NamedTuple

from harness import MIB, run


class Entry(NamedTuple):
    mode: str
    owner: tuple
    body: object  # a file's size and digest, a symlink's target or a device's number
    xattrs: dict
    links: int
    first_name: str  # the least name of this inode, which tells who is linked to whom
    mtime: object


def digest(path):
    hasher = hashlib.sha256()
    with open(path, "rb", buffering=0) as file:
        while block := file.read(MIB):
            hasher.update(block)
    return hasher.hexdigest()


def xattrs(path):
    try:
        names = os.listxattr(path, follow_symlinks=False)
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        names = []
    # The host's security module labels its own files.
    names = [name for name in names if name != "security.selinux"]
    return {name: os.getxattr(path, name, follow_symlinks=False) for name in names}


def paths(root):
    """Every path below `root`, relative to it and sorted, with "." for the root itself."""
    found = ["."]
    for parent, directories, files in os.walk(root, onerror=_raise):
        prefix = os.path.relpath(parent, root)
        found += [os.path.normpath(f"{prefix}/{name}") for name in directories + files]
    return sorted(found)


def snapshot(root, times=False):
    """Maps each of `paths(root)` to its Entry. Modification times count only if asked for."""
    entries, first_names = {}, {}
    for name in paths(root):
        path = os.path.join(root, name)
        status = os.lstat(path)
        entries[name] = Entry(
            mode=stat.filemode(status.st_mode),
            owner=(status.st_uid, status.st_gid),
            body=_body(path, status),
            xattrs=xattrs(path),
            # Host filesystems disagree on what a directory's link count is.
            links=1 if stat.S_ISDIR(status.st_mode) else status.st_nlink,
            first_name=first_names.setdefault(status.st_ino, name),
            mtime=status.st_mtime_ns if times else None,
        )
    return entries


def assert_same_tree(first, second, times=False):
    """Compares two trees, each given as a directory or as a snapshot."""
    a, b = (tree if isinstance(tree, dict) else snapshot(tree, times) for tree in (first, second))
    wrong = [name for name in sorted(a.keys() | b.keys()) if a.get(name) != b.get(name)]
    shown = "".join(f"\n{name!r}:\n  {a.get(name)}\n  {b.get(name)}" for name in wrong[:5])
    assert not wrong, f"the trees differ in {len(wrong)} paths:{shown}"


def copy_tree(source, destination):
    """Gives an empty directory the contents of another, its own attributes included."""
    run("cp", "-a", "--reflink=never", f"{source}/.", destination)


def _body(path, status):
    if stat.S_ISREG(status.st_mode):
        return status.st_size, digest(path)
    if stat.S_ISLNK(status.st_mode):
        return os.readlink(path)
    return status.st_rdev


def _raise(error):
    raise error
