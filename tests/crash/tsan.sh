#!/usr/bin/env bash
# Builds the concurrent tests with clang's ThreadSanitizer, and runs them.
set -euo pipefail
cd "$(dirname "$0")/../.."

build='build-tsan'
programs=(tests/image/test_threads tests/volume/test_memory tests/crash/test_stress)

if [[ ! -f $build/build.ninja ]]; then
    CC=clang meson setup $build -Db_sanitize=thread -Db_lundef=false -Doptimization=1 >/dev/null
fi
ninja --quiet -C $build "${programs[@]}"

# ThreadSanitizer cannot start under the widest address randomisation, so do without where allowed.
launcher=()
if setarch -R true 2>/dev/null; then
    launcher=(setarch -R)
fi
for program in "${programs[@]}"; do
    TSAN_OPTIONS=halt_on_error=1:second_deadlock_stack=1 "${launcher[@]}" "$build/$program"
done
