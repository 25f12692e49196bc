#!/usr/bin/env bash
# Builds and installs the Debian packages, and runs the ballot box as a user of them would. It
# changes the system, so it is meant for the tree that scripts/try_debian.sh makes.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
git clone --quiet . "$work/rbstfs"
cd "$work"

heading "Building and installing the packages"
sudo apt-get --yes --quiet=2 --no-install-recommends build-dep ./rbstfs
(cd rbstfs && DEB_BUILD_OPTIONS=nocheck dpkg-buildpackage -b -uc >/dev/null)
sudo apt-get --yes --quiet=2 --no-install-recommends install --reinstall \
    ./librbstfs1_*.deb ./librbstfs-dev_*.deb
rm -rf rbstfs

heading "Casting the same ballots in two orders"
read -ra flags <<<"$(pkg-config --cflags --libs rbstfs)"
cc /usr/share/doc/librbstfs-dev/examples/ballot_box.c "${flags[@]}" -o ballot_box
echo 'a passphrase for a trial' >secret
./ballot_box new first.img secret
cp first.img second.img
printf '%s\n' yes no yes | ./ballot_box cast first.img secret
printf '%s\n' no yes yes | ./ballot_box cast second.img secret
cmp first.img second.img
./ballot_box count first.img secret | grep --line-regexp '2 yes'
