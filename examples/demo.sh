#!/usr/bin/env bash
# Reaches the same files by two different histories, and shows that the images are the same bytes.
# First installs any packages that the build lacks, and builds.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

build=$(realpath -m "${RBSTFS_BUILD:-build}")
install_packages "${BUILD_PACKAGES[@]}"
heading "Building"
configure "$build"
compile "$build" rbstfs
PATH=$build:$PATH

work=$(mktemp -d)
clean_up() {
    local folder
    for folder in "$work"/a "$work"/b; do
        ! mountpoint -q "$folder" || fusermount3 -uz "$folder"
    done
    rm -rf --one-file-system "$work"
}
trap clean_up EXIT
cd "$work"
umask 022

# Prints a line of shell, then runs it.
show() {
    printf '$ %s\n' "$1"
    eval "$1"
}

history_a() {
    show 'touch a/apple a/banana a/cherry'
    show 'echo "pears and plums" > a/list'
    show 'ls a'
}

history_b() {
    show 'echo "a secret" > b/diary'
    show 'touch b/cherry b/durian'
    show 'sync b/diary'
    show 'ls b'
    show 'echo "pears and plums" > b/draft && mv b/draft b/list'
    show 'touch b/banana b/apple'
    show 'rm b/diary b/durian'
    show 'ls b'
}

# live NAME: plays history_NAME in the folder NAME, and leaves the result in NAME.img.
live() {
    mkdir "$1"
    if $mounting; then
        show "rbstfs mount $1.img $1 --passfile passphrase"
        "history_$1"
        show "rbstfs unmount $1"
    else
        "history_$1"
        show "rbstfs pack $1.img $1 --passfile passphrase"
    fi
}

heading "One empty image, copied"
show 'echo "correct horse battery staple" > passphrase'
show 'rbstfs init a.img --size 32M --passfile passphrase'
show 'cp a.img b.img'
show 'sha256sum a.img b.img'

mounting=true
if ! check_fuse; then
    warn "Going on without a mount: the files are made in plain folders, and packed."
    mounting=false
fi

heading "A short history"
live a

heading "A longer one, in another order, with a secret that is deleted"
live b

heading "The same files, so the same bytes"
show 'sha256sum a.img b.img'
show 'cmp a.img b.img'
show 'rbstfs verify b.img --passfile passphrase'

printf '\nThe images are identical: not even the passphrase can tell which history made which.\n'
