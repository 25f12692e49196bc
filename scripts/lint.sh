#!/usr/bin/env bash
# Runs every formatter and linter on the files that git knows. Needs a built tree.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

build=${RBSTFS_BUILD:-build}
status=0

# check PATTERNS COMMAND...: runs the command on the files that match any of the patterns.
check() {
    local patterns
    read -ra patterns <<<"$1"
    shift
    git ls-files -z -- "${patterns[@]}" | xargs -0 --no-run-if-empty "$@" || status=1
}

heading clang-format
check '*.c *.h' clang-format --dry-run --Werror

heading layers
scripts/layers.sh || status=1

heading flake8
check '*.py' /usr/bin/python3 -m flake8

heading mypy
check '*.py :!tests' /usr/bin/python3 -m mypy --strict

heading "tsc and biome"
fs/viewer/lint.sh "$build" || status=1

heading shellcheck
check '*.sh *.bash .ci/run dist/umount.*' shellcheck --external-sources

# The analyser follows the paths of a function until it has made so many nodes, and most of its time
# goes on further turns of loops that it has been through. RBSTFS_LONG=1 gives it its usual budget.
nodes=40000
[[ ${RBSTFS_LONG:-0} == 0 ]] || nodes=225000
budget=(-Xclang -analyzer-config -Xclang "max-nodes=$nodes")

# Its stderr only counts the warnings that it hid in system headers.
heading clang-tidy
export GLIBC_TUNABLES=glibc.malloc.hugetlb=1 # a tenth of the page faults
check '*.c' -n 4 -P "$(nproc)" clang-tidy --quiet -p "$build" "${budget[@]/#/--extra-arg=}" \
    2> >(grep -v 'warnings\? generated\.$' >&2)

exit $status
