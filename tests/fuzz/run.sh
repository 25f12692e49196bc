#!/usr/bin/env bash
# Builds the libFuzzer targets with clang, under ASan and UBSan, and runs them.
#
#   tests/fuzz/run.sh                        a short run of each, from a fixed seed
#   tests/fuzz/run.sh SECONDS [TARGET...]    that long for each, on a corpus that is kept
set -euo pipefail
cd "$(dirname "$0")/../.."

build='build-fuzz'
declare -A short_runs=(
    [header]=100000 [share]=5000 [journal]=3000 [table]=3000 [node]=100000 [parity]=300
    [archive]=3000
)
seconds=${1:-}
targets=("${@:2}")
((${#targets[@]})) || targets=(header share journal table node parity archive)

if [[ ! -f $build/build.ninja ]]; then
    CC=clang meson setup $build -Db_sanitize=address,undefined -Db_lundef=false -Doptimization=1 \
        -Dc_args='-fsanitize=fuzzer-no-link -fno-sanitize-recover=all' >/dev/null
fi
ninja --quiet -C $build fuzzers
cd $build/tests/fuzz
[[ $seconds ]] || rm -rf header share journal table node parity archive
./seeds

for target in "${targets[@]}"; do
    if [[ $seconds ]]; then
        limit=(-max_total_time="$seconds")
    else
        limit=(-seed=1 -runs="${short_runs[$target]}")
    fi
    if ! "./fuzz_$target" "${limit[@]}" -max_len=4096 -timeout=60 -rss_limit_mb=1024 \
        -malloc_limit_mb=64 "$target" 2>"$target.log"; then
        tail -n 60 "$target.log"
        echo "The $target fuzzer failed. Its input is in $PWD." >&2
        exit 1
    fi
    echo "$target: $(grep DONE "$target.log")"
done
