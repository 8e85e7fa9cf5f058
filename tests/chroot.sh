# shellcheck shell=sh
# Shared by the scripts that work in a minimal Debian. It makes the folder $work, as root.
[ "$(id -u)" = 0 ] || exec sudo --preserve-env=SUITE,MIRROR "$0" "$@"
tools/scripts/install-packages debootstrap debian-archive-keyring

work=$(mktemp -d /var/tmp/pfmt-chroot.XXXXXX)
trap 'rm -rf --one-file-system "$work"' EXIT

# Makes the system $1 of Debian's suite $2, with only git, make, and the last commit in /src.
bootstrap() {
    debootstrap --variant=minbase --include=git,make "$2" "$work/$1" ${MIRROR:+"$MIRROR"}
    git clone --quiet . "$work/$1/src"
}

# Runs the commands on standard input in the system $1. Its mounts end with them.
within() {
    { echo 'set -eux; cd /src; sudo() { "$@"; }' && cat; } >"$work/$1/commands"
    # shellcheck disable=SC2016 # for the inner shell
    unshare --mount sh -euc '
        mount -t proc proc "$0/proc"
        mount -t devpts -o newinstance,ptmxmode=666 devpts "$0/dev/pts"
        exec env -i HOME=/root PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin DEBIAN_FRONTEND=noninteractive \
            chroot "$0" sh /commands' "$work/$1" </dev/null
}
