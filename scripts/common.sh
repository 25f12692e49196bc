# shellcheck shell=bash
# Set-up that tests/run.sh, examples/demo.sh and .ci/run share. Source it from the top directory.

# shellcheck source=scripts/packages.sh
source scripts/packages.sh

# Debian's modules belong to Debian's Python. The extra workers run while others wait.
PYTEST=(/usr/bin/python3 -m pytest -q -n $(($(nproc) + 2)))

heading() {
    printf '\n== %s\n' "$*"
}

warn() {
    printf '%s\n' "$@" >&2
}

# Prints those of the named packages that are not installed, one on each line.
missing_packages() {
    local package
    for package; do
        dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed ||
            echo "$package"
    done
}

apt_get() {
    local sudo=()
    ((EUID == 0)) || sudo=(sudo)
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get -qq -y -o DPkg::Lock::Timeout=300 --no-install-recommends "$@" </dev/null
}

# Installs whichever of the named packages are missing. Touches nothing if none is.
install_packages() {
    if ! command -v apt-get >/dev/null; then
        warn "This is not Debian or Ubuntu, so nothing is installed for you." \
            "If a step fails, install your system's equivalents of: $*"
        return
    fi

    local missing
    mapfile -t missing < <(missing_packages "$@")
    ((${#missing[@]} > 0)) || return 0
    if ((EUID != 0)) && ! command -v sudo >/dev/null; then
        warn "Packages are missing, and there is no sudo to install them with. As root, run:" \
            "    apt-get update && apt-get install ${missing[*]}"
        return 2
    fi

    heading "Installing ${missing[*]}"
    apt_get update || warn "Some package lists could not be refreshed; trying the ones at hand."
    apt_get install "${missing[@]}" >/dev/null
}

# configure DIRECTORY [MESON OPTION...]
# An existing directory is configured again, so that it finds packages installed since.
configure() {
    local directory=$1 again=() log
    shift
    [[ ! -f $directory/build.ninja ]] || again=(--reconfigure)
    if ! log=$(meson setup "${again[@]}" "$directory" "$@" 2>&1); then
        warn "$log"
        return 2
    fi
}

# compile DIRECTORY [TARGET...]
# Shows progress on a terminal, and elsewhere only what the compiler says.
compile() {
    if [[ -t 1 ]]; then
        ninja -C "$@"
    else
        ninja -C "$@" | sed -E '/^(\[[0-9]+\/[0-9]+\] |ninja: (Entering|no work))/d'
    fi
}

# run_unit_tests DIRECTORY
run_unit_tests() {
    meson test -C "$1" --no-rebuild --print-errorlogs --timeout-multiplier 5
}

# run_tests DIRECTORY [PYTEST OPTION...]
# Runs both suites, even if the first fails.
run_tests() {
    local directory=$1 status=0
    shift
    run_unit_tests "$directory" || status=1
    RBSTFS_BUILD=$directory "${PYTEST[@]}" "$@" || status=1
    return $status
}

# Succeeds if this user can mount. Otherwise says why not, and what to do about it.
check_fuse() {
    local container="In a container, start it with: --device /dev/fuse --cap-add SYS_ADMIN"
    if [[ ! -c /dev/fuse ]]; then
        warn "FUSE cannot be used: there is no /dev/fuse." \
            "Load the module with: sudo modprobe fuse" "$container"
    elif ! (: <>/dev/fuse) 2>/dev/null; then
        warn "FUSE cannot be used: $(id -un) may not open /dev/fuse." \
            "Run this as root, or allow every user with: sudo chmod 666 /dev/fuse" "$container"
    elif ! command -v fusermount3 >/dev/null; then
        warn "FUSE cannot be used: there is no fusermount3." "Install the package fuse3."
    elif ! may_ever_mount; then
        warn "FUSE cannot be used: mounting needs CAP_SYS_ADMIN, which is withheld here." \
            "$container"
    else
        return 0
    fi
    return 1
}

# Not even the setuid fusermount3 can gain a capability that the bounding set lacks.
may_ever_mount() {
    local cap_sys_admin=21 bounding
    bounding=$(sed -n 's/^CapBnd:\s*//p' /proc/self/status)
    ((0x$bounding >> cap_sys_admin & 1))
}
