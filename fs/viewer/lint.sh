#!/usr/bin/env bash
# usage: fs/viewer/lint.sh BUILD [--write]
# Runs the type checker, the linter and the formatter on the viewer. --write applies their fixes.
set -euo pipefail
source=$(dirname "$(realpath "$0")")
work=$(realpath "$1")/fs/viewer/lint

python3 "$source/bundle.py" install "$work" --dev
status=0
(cd "$source" && "$work/node_modules/.bin/biome" check --error-on-warnings "${@:2}") || status=1

# The type checker looks for packages above the sources, so it is given a copy of them.
rm -rf "$work/source"
cp -r "$source" "$work/source"
(cd "$work/source" && ../node_modules/.bin/tsc) || status=1
exit $status
