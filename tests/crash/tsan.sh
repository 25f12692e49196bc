#!/usr/bin/env bash
# Builds the concurrent tests and the daemon with clang's ThreadSanitizer, and runs the first, and
# the second under many clients. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/../.."

build='build-tsan'
programs=(tests/store/test_threads tests/volume/test_memory tests/crash/test_stress)

if [[ ! -f $build/build.ninja ]]; then
    CC=clang meson setup $build -Db_sanitize=thread -Db_lundef=false -Doptimization=1 >/dev/null
fi
ninja --quiet -C $build "${programs[@]}" rbstfs tests/layer/layer

# ThreadSanitizer cannot start under the widest address randomisation, so do without where allowed.
launcher=()
if setarch -R true 2>/dev/null; then
    launcher=(setarch -R)
fi
export TSAN_OPTIONS=halt_on_error=1:second_deadlock_stack=1
for program in "${programs[@]}"; do
    "${launcher[@]}" "$build/$program"
done
RBSTFS_BUILD=$build "${launcher[@]}" /usr/bin/python3 -m pytest -q \
    tests/integration/files/test_many_clients.py "$@"
