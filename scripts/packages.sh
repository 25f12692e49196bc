# shellcheck shell=bash disable=SC2034
# The Debian and Ubuntu packages that each kind of work needs. Each list includes the one before.

BUILD_PACKAGES=(
    gcc libc6-dev meson ninja-build pkg-config fuse3
    libarchive-dev libargon2-dev libfuse3-dev libgfshare-dev libjansson-dev libssl-dev liburing-dev
    libblkid-dev libgf-complete-dev libmagic-dev libutf8proc-dev libzstd-dev zlib1g-dev
)

TEST_PACKAGES=(
    "${BUILD_PACKAGES[@]}"
    binutils libaio-dev libarchive-tools libcmocka-dev liblmdb-dev scdoc
    python3-argon2 python3-cryptography python3-hypothesis python3-pytest python3-pytest-xdist
    gpg gpg-agent libtss2-tcti-swtpm0 strace swtpm tpm2-tools
    age par2
    acl attr btrfs-progs e2fsprogs git gocryptfs libnbd-bin make mount nbdkit rsync sqlite3 time
    openssh-client openssh-server strace
    busybox bzip2 lz4 lzip ncompress p7zip-full xz-utils zip zstd
)
# Ubuntu has Chromium only as a snap. Without it, the browser tests are skipped.
if ! grep -Eqs '^ID(_LIKE)?=.*ubuntu' /etc/os-release; then
    TEST_PACKAGES+=(chromium chromium-driver python3-selenium)
fi
# The viewer needs Node.js. One from elsewhere has its own npm, with which Debian's conflicts.
command -v npm >/dev/null || TEST_PACKAGES+=(nodejs npm)

CI_PACKAGES=(
    "${TEST_PACKAGES[@]}"
    clang clang-format clang-tidy flake8 libclang-rt-dev mypy shellcheck
)
