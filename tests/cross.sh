#!/bin/sh
# Builds the unit tests for aarch64 in the folder $1, and runs them under qemu-user. The other
# arguments are the libraries' packages. Nothing foreign is installed: they are unpacked there.
set -eu

build=$1
root=$build/root
shift
tools/scripts/install-packages gcc-aarch64-linux-gnu qemu-user mmdebstrap

if [ ! -e "$root/complete" ]; then
    rm -rf "$root"
    mkdir -p "$build/emulated"
    # shellcheck disable=SC1091 # the system's
    suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
    # Extracting runs none of the packages' scripts, so it cannot touch this system.
    mmdebstrap --mode=chrootless --variant=extract --architectures=arm64 --include="$*" \
        "$suite" "$root" ${MIRROR:+"$MIRROR"}
    # Absolute links would lead to this machine's files.
    find "$root" -type l -lname '/*' -exec sh -c 'ln -sfn "$1$(readlink "$2")" "$2"' sh "$root" {} \;
    # qemu would prefer these nodes to the real ones.
    rm -rf "${root:?}/dev"
    touch "$root/complete"
fi

# The tests start these two by their paths, and git's hooks start the first.
for name in pfmt generate-vectors; do
    cat >"$build/emulated/$name" <<END
#!/bin/sh
qemu-aarch64 -L "$root" "$build/$name" "\$@" || exit
[ "\$*" = "hook install" ] || exit 0
git config pfmt.program "\$0" && git config diff.pdm.textconv "\$0 textconv"
END
    chmod +x "$build/emulated/$name"
done

libraries=$root/usr/lib/aarch64-linux-gnu
exec make --no-print-directory test BUILD="$build" CC=aarch64-linux-gnu-gcc AR=aarch64-linux-gnu-ar \
    CPPFLAGS="--sysroot=$root -idirafter /usr/include" \
    LDFLAGS="--sysroot=$root -L$libraries -Wl,-rpath-link,$libraries:$root/lib/aarch64-linux-gnu" \
    EMULATOR="qemu-aarch64 -L $root" EMULATED="$build/emulated/pfmt"
