#!/usr/bin/env bash
# Runs the README's two commands as a newcomer would: as a user with sudo, on a new Debian system.
set -euo pipefail
self=$(realpath "$0")
caller=$PWD
cd "$(dirname "$self")/.."
source scripts/common.sh

usage() {
    cat <<END
usage: sudo scripts/try_debian.sh [OPTION...] [COMMAND]

Makes a minimal Debian tree with debootstrap, and runs examples/demo.sh and tests/run.sh there in a
new clone of the last commit. Then scripts/try_packages.sh builds the ballot box from the Debian
packages. A COMMAND, which is a line of shell, runs instead of those three, in a clone that keeps
what earlier runs built.

  --tree DIR     make the tree there and keep it, or use the one that is there
  --suite NAME   the release; default: trixie, which is Debian 13
  --arch NAME    another architecture that this kernel can run, such as i386
  --mirror URL   default: the Debian mirror that apt uses here, or else debootstrap's own
END
}

user=newcomer
commands='examples/demo.sh && tests/run.sh && scripts/try_packages.sh'

make_tree() {
    if [[ ! $mirror ]] && command -v apt-get >/dev/null; then
        # shellcheck disable=SC2016 # apt expands the format
        mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    fi
    install_packages debootstrap debian-archive-keyring
    heading "Making a tree of $suite in $tree"
    debootstrap --variant=minbase --include=ca-certificates,git,sudo ${arch:+"--arch=$arch"} \
        "$suite" "$tree" ${mirror:+"$mirror"} | tail -n 1
    ln -sf ../proc/self/mounts "$tree/etc/mtab"
    printf '#!/bin/sh\nexit 101\n' >"$tree/usr/sbin/policy-rc.d" # packages start no services
    chmod +x "$tree/usr/sbin/policy-rc.d"
    chroot "$tree" useradd --create-home --shell /bin/bash $user
    echo "$user ALL=(ALL) NOPASSWD: ALL" >"$tree/etc/sudoers.d/$user"
}

# The tree gets a /dev of its own, in which everyone may open fuse, as udev arranges on Debian.
mount_devices() {
    local name
    mount -t tmpfs -o mode=755 dev dev
    for name in null zero full random urandom tty fuse; do
        cp -a "/dev/$name" dev/
        chmod 666 "dev/$name"
    done
    mkdir dev/pts dev/shm
    mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
    mount -t tmpfs shm dev/shm
    ln -s pts/ptmx dev/ptmx
    ln -s /proc/self/fd dev/fd
    ln -s fd/0 dev/stdin
    ln -s fd/1 dev/stdout
    ln -s fd/2 dev/stderr
}

# enter TREE COMMAND: the first process of new mount and PID namespaces, which end with it.
enter() {
    mount --bind "$1" "$1"
    cd "$1"
    mount -t proc proc proc
    mount -t sysfs -o ro sys sys
    mount_devices
    # The namespace began with a copy of every mount, and a copy keeps a FUSE daemon from ending.
    pivot_root . mnt
    hash -r
    umount --no-mtab --lazy /mnt
    cd /
    runuser --login $user --command "set -e
        git init --quiet rbstfs && cd rbstfs
        git fetch --quiet /var/tmp/rbstfs.bundle HEAD && git checkout --quiet --force FETCH_HEAD
        $2"
}

tree='' suite=trixie arch='' mirror=''
while [[ ${1:-} == -* ]]; do
    case $1 in
    --tree) tree=$(cd "$caller" && realpath -m "${2:?needs a directory}") ;;
    --suite) suite=${2:?needs a name} ;;
    --arch) arch=${2:?needs a name} ;;
    --mirror) mirror=${2:?needs a URL} ;;
    --inside) enter "$2" "$3"; exit ;;
    -h | --help) usage; exit ;;
    *) usage >&2; exit 2 ;;
    esac
    shift 2
done
if (($# > 1 || EUID != 0)); then
    usage >&2
    exit 2
fi

if [[ ! $tree ]]; then
    tree=$(mktemp -d /var/tmp/rbstfs-debian-XXXXXX)
    trap 'rm -rf --one-file-system "$tree"' EXIT
    chmod 755 "$tree"
fi
if [[ ! -f $tree/etc/sudoers.d/$user ]]; then
    if [[ -e $tree && ! -d $tree/debootstrap && $(ls -A "$tree") ]]; then
        warn "$tree is not empty, and this script did not make it."
        exit 2
    fi
    make_tree
fi

cp --remove-destination /etc/hosts /etc/resolv.conf "$tree/etc/"
# The tree reaches the network as this machine does, so it trusts the same authorities.
cp -rL /usr/local/share/ca-certificates "$tree/usr/local/share/"
chroot "$tree" update-ca-certificates >/dev/null
git -c safe.directory="$PWD" bundle create --quiet "$tree/var/tmp/rbstfs.bundle" HEAD
(($#)) || rm -rf --one-file-system "${tree:?}/home/$user/rbstfs"
unshare --mount --pid --fork --kill-child "$self" --inside "$tree" "${1:-$commands}"
