#!/usr/bin/env bash
# Fails on an include that runs against the order of the layers, which fs/meson.build lists, and on
# an errno that is given a meaning of our own.
set -euo pipefail
cd "$(dirname "$0")/.."

mapfile -t layers < <(sed -n "s|^  '\(.*\)',$|fs/\1|p" fs/meson.build)
status=0

# refuse FOLDER PATTERN REASON: reports each include in the folder that starts with the pattern.
refuse() {
    if grep -rnE --include='*.[ch]' "^ *# *include *[\"<]($2)" "$1" >&2; then
        echo "$1 $3" >&2
        status=1
    fi
}

refuse rbst 'fs/|crypto/' "must stand alone"
refuse crypto 'fs/|rbst/' "must stand alone"
for folder in fs/*/; do
    if [[ " ${layers[*]} " != *" ${folder%/} "* ]]; then
        echo "$folder is not among the layers in fs/meson.build" >&2
        status=1
    fi
done
for ((i = 0; i < ${#layers[@]}; i++)); do
    refuse "${layers[i]}" '\.\./' "must name each include from the top directory"
    refuse "${layers[i]}" 'openssl/|argon2' "must leave cryptography to crypto/"
    [[ ${layers[i]} == fs/fuse ]] || refuse "${layers[i]}" fuse "must leave libfuse to fs/fuse"
    for later in "${layers[@]:i+1}"; do
        refuse "${layers[i]}" "$later/" "must not include $later, which comes after it"
    done
done

# All floors of fs/volume include state.h, so there it is the calls that are checked.
floors=(core body tree inodes commit rekey calls)
for ((i = 1; i < ${#floors[@]}; i++)); do
    functions=$(sed -nE '/^static/d; s/^[a-z][^(]*[ *]([a-z_0-9]+)\(.*/\1/p' fs/volume/"${floors[i]}"/*.c)
    for lower in "${floors[@]:0:i}"; do
        if grep -nE "\b(${functions//$'\n'/|})\(" fs/volume/"$lower"/*.c |
            grep -vE '^fs/volume/core/call\.c:.* (inodes_unload|inode_forget)\(' >&2; then
            echo "fs/volume/$lower must not call fs/volume/${floors[i]}, which is above it" >&2
            status=1
        fi
    done
done
# The errnos that would only be borrowed for one of our own errors.
borrowed='BADMSG|BADR|IDRM|INPROGRESS|KEYREJECTED|MEDIUMTYPE|MSGSIZE|NOLINK|NOTRECOVERABLE|NOTUNIQ'
if grep -rnE --include='*.[ch]' -e "-E($borrowed|OVERFLOW|REMCHG|RESTART|UCLEAN)\b" fs >&2; then
    echo "fs must call its own errors by their names in fs/util/error.h" >&2
    status=1
fi
exit $status
