#!/usr/bin/env bash
# Records the same ballots in two orders, with one withdrawn, on ext4, on gocryptfs and on rbstfs.
# An examiner who is given each image and the passphrase then tries to tell what happened.
# Needs root, to mount ext4. First installs any packages that it lacks, and builds.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

if ((EUID != 0)); then
    warn "Mounting an ext4 image needs root. Run: sudo $0"
    exit 2
fi
build=$(realpath -m "${RBSTFS_BUILD:-build}")
if [[ ! -x $build/rbstfs ]]; then
    install_packages "${BUILD_PACKAGES[@]}"
    configure "$build"
    compile "$build" rbstfs
fi
install_packages e2fsprogs gocryptfs mount
check_fuse || exit 2
PATH=$build:$PATH
export LC_ALL=C

work=$(mktemp -d)
clean_up() {
    local folder
    for folder in "$work"/box "$work"/disk; do
        ! mountpoint -q "$folder" || umount -l "$folder"
    done
    rm -rf --one-file-system "$work"
}
trap clean_up EXIT
cd "$work"
mkdir box disk
echo "correct horse battery staple" >passphrase

# Both days end with the same four ballots. The voter marked with "-" withdraws.
declare -A days=(
    [monday]="dora bert emil anna carl -emil"
    [tuesday]="anna fern carl bert dora -fern"
)
declare -A votes=([anna]=yes [bert]=no [carl]=yes [dora]=no [emil]=yes [fern]=no)

# hold_vote DAY FOLDER. Every step is made durable, as a ballot box would.
hold_vote() {
    local voter
    for voter in ${days[$1]}; do
        if [[ $voter == -* ]]; then
            rm "$2/ballot-${voter#-}"
        else
            echo "${votes[$voter]}" >"$2/ballot-$voter"
        fi
        sync "$2"
        sync -f "$2"
    done
}

# finding WHAT: prints the voters that standard input names.
finding() {
    local voters
    voters=$(grep -o 'ballot-[a-z]*' | cut -d- -f2 | paste -sd' ') || true
    printf '  %-12s %s\n' "$1:" "${voters:-(not recovered)}"
}

compare() {
    if cmp "$1-monday.img" "$1-tuesday.img"; then
        echo "The two $1 images are the same file."
    else
        echo "The two $1 images differ."
    fi
}

# Prints those ballots named on standard input that are not among the ones in the file `present`.
absent() {
    { grep -ao 'ballot-[a-z]*' || true; } | sort -u | grep -vxFf present || true
}

examine_ext4() {
    # Inode numbers are handed out in order, and the journal keeps old copies of the directory.
    debugfs -R 'ls -p' "$1" 2>/dev/null | sort -t/ -k2n | grep -o 'ballot-[a-z]*' >present
    finding order <present
    absent <"$1" | finding withdrawn
}

open_vault() {
    gocryptfs -q -nosyslog -passfile passphrase "$@" box 2>/dev/null
}

# The gocryptfs daemon may need a moment to let go.
release_disk() {
    for _ in {1..50}; do
        ! umount disk 2>/dev/null || return 0
        sleep 0.1
    done
    umount disk
}

examine_gocryptfs() {
    # It passes the host's inode numbers through.
    mount -o loop,ro "$1" disk
    open_vault -ro disk/vault
    stat -c '%i %n' box/* | sort -n | grep -o 'ballot-[a-z]*' >present
    umount box
    finding order <present

    # Whatever looks like an encrypted name in the image, gocryptfs will decrypt.
    rm -rf relics && mkdir relics && cp disk/vault/gocryptfs.{conf,diriv} relics
    release_disk
    grep -aoE '[A-Za-z0-9_-]{22}' "$1" | sort -u | (cd relics && xargs touch --)
    open_vault -ro relics
    printf '%s\n' box/* | absent | finding withdrawn
    umount box
}

examine_rbstfs() {
    # The same two methods. Inode numbers are stored nowhere here, and follow from the paths.
    rbstfs mount "$1" box -o ro --passfile passphrase
    stat -c '%i %n' box/* | sort -n | grep -o 'ballot-[a-z]*' >present
    rbstfs unmount box
    finding "by inode" <present
    absent <"$1" | finding withdrawn
    rbstfs verify "$1" --passfile passphrase | sed 's/^/  /'
}

record_ext4() {
    mount -o loop "$2" disk
    hold_vote "$1" disk
    umount disk
}

record_gocryptfs() {
    mount -o loop "$2" disk
    open_vault disk/vault
    hold_vote "$1" box
    umount box
    release_disk
}

record_rbstfs() {
    rbstfs mount "$2" box --passfile passphrase
    hold_vote "$1" box
    rbstfs unmount box
}

# Each system starts both days from one empty image.
mkfs.ext4 -q ext4.img 16M >/dev/null
mkdir -p seed/vault
gocryptfs -q -init -scryptn 10 -passfile passphrase seed/vault
mkfs.ext4 -q -d seed gocryptfs.img 16M >/dev/null
rbstfs init rbstfs.img --size 16M --kdf-memory 8M --passfile passphrase

heading "What happened"
for day in monday tuesday; do
    printf '%-8s %s\n' "$day" "${days[$day]/-/and then withdrawn: }"
done

for system in ext4 gocryptfs rbstfs; do
    heading "What an examiner finds on $system"
    for day in monday tuesday; do
        cp "$system.img" "$system-$day.img"
        "record_$system" "$day" "$system-$day.img"
        echo "$day"
        "examine_$system" "$system-$day.img"
    done
    compare "$system"
done

cmp rbstfs-monday.img rbstfs-tuesday.img
printf '\nWhatever an examiner concludes from one rbstfs image, they must conclude from the other.\n'
