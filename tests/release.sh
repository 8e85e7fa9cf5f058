#!/bin/sh
# Builds the earlier releases from this repository's history, and tries them beside the program $1.
set -eu

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

build() {
    mkdir "$work/$1"
    git archive "$2" | tar -x -C "$work/$1"
    make -C "$work/$1" --silent build/pfmt BUILD=build >"$work/log"
}

build 0.1 eb87142afb8de27ecd399275629d8e8b9957b25a
build 0.2 2de37c04817e61665ffcbc603e058cd2e1b23e61
tests/release-0.2.sh "$1" "$work/0.2/build/pfmt"

new=$1 old=$work/0.1/build/pfmt
export PFMT_HOME="$work/home"
cp -R fixtures/fashion-vit "$work/model"
cd "$work"
"$new" key new --store plain --quiet

for command in pack harden; do
    "$new" "$command" model -o small.pdm --quiet
    "$old" verify small.pdm --json >said && exit 1
    grep -q '"unsupported"' said

    "$new" "$command" model -o large.pdm --no-compress --quiet
    "$old" unpack large.pdm -o "$command-old" --quiet
    "$new" unpack small.pdm -o "$command-new" --quiet
    diff -r "$command-old" "$command-new"

    "$old" "$command" model -o released.pdm --quiet
    "$new" verify released.pdm --quiet
done

"$old" push released.pdm oci:old:1 --quiet
"$new" push released.pdm oci:new:1 --quiet
diff -r old new
"$new" pull oci:old:1 -o pulled.pdm --quiet
cmp released.pdm pulled.pdm
echo "0.1 calls compressed files unsupported, opens those of --no-compress, and pushes as we do."
