#!/usr/bin/env bash
# Installs the peers, builds rbstfs and runs the filesystem benchmark. See --help.
set -euo pipefail
caller=$PWD
cd "$(dirname "$0")/../../.."
source scripts/common.sh

build=$(realpath -m "${RBSTFS_BUILD:-build}")
bench=$PWD/tests/bench/fs/bench.py
packages=(libcmocka-dev gocryptfs securefs libnbd-bin nbdkit openssl sqlite3 time)
packages+=(e2fsprogs mount openssh-server rsync python3 python3-matplotlib)
packages+=(age par2)
[[ $* != *cryfs* ]] || packages+=(cryfs)

# Only the tables go to standard output.
{
    install_packages "${BUILD_PACKAGES[@]}" "${packages[@]}"
    configure "$build"
    compile "$build" rbstfs tests/bench/fs/workload tests/bench/fs/library_workload
} >&2

cd "$caller"
exec /usr/bin/python3 "$bench" --build "$build" "$@"
