#!/bin/sh
# Builds the first release from this repository's history, and tries it beside the program $1.
set -eu

release=eb87142afb8de27ecd399275629d8e8b9957b25a
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git archive "$release" | tar -x -C "$work"
make -C "$work" --silent build/pfmt BUILD=build >"$work/log"

new=$1 old=$work/build/pfmt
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
echo "The release calls compressed files unsupported, opens those of --no-compress, and pushes as we do."
