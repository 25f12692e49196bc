#!/usr/bin/env bash
# Measures librbst against the paper's bounds and against LMDB. See --help.
set -euo pipefail
top=$(realpath "$(dirname "$0")/../../..")
build=$(cd "$top" && realpath -m "${RBSTFS_BUILD:-build}")

(
    cd "$top"
    source scripts/common.sh
    install_packages "${BUILD_PACKAGES[@]}" libcmocka-dev liblmdb-dev python3-matplotlib
    configure "$build"
    compile "$build" tests/bench/rbst/measure tests/bench/rbst/measure_lmdb
) >&2

exec /usr/bin/python3 "$top/tests/bench/rbst/bench.py" --build "$build" "$@"
