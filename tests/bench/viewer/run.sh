#!/usr/bin/env bash
# Installs what is missing, builds rbstfs and measures the viewer in Chromium. See --help.
set -euo pipefail
caller=$PWD
cd "$(dirname "$0")/../../.."
source scripts/common.sh

build=$(realpath -m "${RBSTFS_BUILD:-build}")
bench=$PWD/tests/bench/viewer/bench.py

# Only the table goes to standard output.
{
    install_packages "${TEST_PACKAGES[@]}"
    configure "$build"
    compile "$build" rbstfs fs/viewer/viewer.html
} >&2

cd "$caller"
exec /usr/bin/python3 "$bench" --build "$build" "$@"
