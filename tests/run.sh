#!/usr/bin/env bash
# Installs any missing packages, builds rbstfs and runs its unit and integration tests.
# Arguments go to pytest. RBSTFS_LONG=1 runs the integration tests at their full sizes.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

build=${RBSTFS_BUILD:-build}

install_packages "${TEST_PACKAGES[@]}"

heading "Building"
configure "$build"
compile "$build"

heading "Testing"
run_tests "$build" "$@"

if ! check_fuse; then
    warn "The tests that mount were skipped."
fi
