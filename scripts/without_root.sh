#!/usr/bin/env bash
# usage: sudo scripts/without_root.sh COMMAND...
#
# Runs a command from the top directory as an ordinary user who may use FUSE, as on a desktop. The
# user, the open /dev/fuse and that user's copy of the built checkout exist only in a mount
# namespace, so the machine is left as it was. RBSTFS_BUILD names the one build that is copied.
set -euo pipefail
self=$(realpath "$0")
cd "$(dirname "$self")/.."
top=$PWD

if (($# == 0 || EUID != 0)); then
    echo "usage: sudo scripts/without_root.sh COMMAND..." >&2
    exit 2
fi
if [[ $1 != --inside ]]; then
    private=$(mktemp -d /var/tmp/rbstfs-user-XXXXXX)
    trap 'rmdir "$private"' EXIT
    unshare --mount "$self" --inside "$private" "$@"
    exit
fi
private=$2
shift 2

# The namespace began with a copy of every mount, and a copy keeps a FUSE daemon from ending.
findmnt --raw --noheadings --output FSTYPE,TARGET | sed -n 's/^fuse\(\.[^ ]*\)\? //p' | tac |
    while read -r target; do
        umount --no-mtab --no-canonicalize --internal-only --lazy "$(printf %b "$target")" || true
    done 2>/dev/null
mount -t tmpfs -o mode=755 private "$private"

# lay_over PATH: puts a copy in its place, which can then be changed.
lay_over() {
    cp -a "$1" "$private/"
    mount --bind "$private/${1##*/}" "$1"
}

user=rbstfs-tester id=40000 home=$private/home
while getent passwd $id >/dev/null || getent group $id >/dev/null; do
    id=$((id + 1))
done
lay_over /dev/fuse
chmod 666 "$private/fuse"
lay_over /etc/passwd
echo "$user:*:$id:$id::$home:/bin/bash" >>"$private/passwd"
lay_over /etc/group
echo "$user:*:$id:" >>"$private/group"

build=$(realpath --relative-base=. "${RBSTFS_BUILD:-build}")
mkdir "$home" "$private/checkout"
{
    git -c safe.directory="$top" ls-files -z --cached --others --exclude-standard
    [[ $build == /* ]] || printf '%s\0' "$build"
} | tar --create --null --ignore-failed-read --files-from=- | tar --extract -C "$private/checkout"
chown -R $id:$id "$home" "$private/checkout"

# The copy must have the checkout's path, which the build records. A directory on the way that the
# user may not enter, such as /root, is covered with an empty one.
as_user=(setpriv --reuid "$id" --regid "$id" --clear-groups --reset-env)
closed='' path=$top
until "${as_user[@]}" test -x "$path"; do
    closed=$path path=$(dirname "$path")
done
[[ ! $closed ]] || mount -t tmpfs -o mode=755 cover "$closed"
(umask 022 && mkdir -p "$top")
mount --bind "$private/checkout" "$top"
cd "$top"

mapfile -t settings < <(env | grep -E '^(CI|LANG|RBSTFS_[A-Z_]*|[A-Z]*SAN_OPTIONS)=')
exec "${as_user[@]}" env "${settings[@]}" "$@"
