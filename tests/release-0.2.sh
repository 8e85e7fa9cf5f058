#!/bin/sh
# Tries the program $1 beside $2, which is release 0.2's.
set -eu

new=$1 old=$2 fixtures=$PWD/fixtures
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PFMT_HOME="$work/home"
cp -R fixtures/fashion-vit "$work/model"
cd "$work"
"$old" key new --store plain --quiet
"$old" key export >policy.json

old_refuses() {
    cause=$1
    shift
    "$old" "$@" --json >said 2>&1 && exit 1
    grep -q "$cause" said
}

same_file() {
    "$old" "$@" -o old.pdm --quiet
    "$new" "$@" -o new.pdm --quiet
    cmp old.pdm new.pdm
    rm old.pdm new.pdm
}

same_file pack model
same_file pack model --no-compress
same_file harden "$fixtures/fashion-resnet8.safetensors" --no-kcr

for command in pack harden; do
    "$old" "$command" model -o "$command-old.pdm" --quiet
    "$new" verify "$command-old.pdm" --policy policy.json --quiet

    "$new" "$command" model -o "$command-numbered.pdm" --release 3 --label a=b --quiet
    "$new" attest "$command-numbered.pdm" --quiet
    "$old" unpack "$command-numbered.pdm" -o "$command" --quiet

    "$new" "$command" model -o "$command.pdm" --expires 1d --quiet
    "$new" rekey "$command.pdm" -o "$command-rekeyed.pdm" --release 2 --quiet
    "$new" pack "$command.pdm" -o "$command-repacked.pdm" --no-compress --quiet
    for file in "$command.pdm" "$command-rekeyed.pdm" "$command-repacked.pdm"; do
        old_refuses 'unknown feature.*expiry' verify "$file"
        old_refuses 'unknown feature.*expiry' rekey "$file" -o none.pdm
    done
done
"$new" calibrate harden.pdm "$fixtures/samples" -o calibrated.pdm --quiet
old_refuses 'unknown feature.*expiry' verify calibrated.pdm

"$new" pack model -o light.pdm --rate 0.97 --quiet
old_refuses 'unknown feature.*light-parity' verify light.pdm
"$new" pack model -o bare.pdm --rate 1 --quiet
old_refuses 'unknown feature.*no-parity' verify bare.pdm
"$new" seal model --rate 0.875 --quiet
old_refuses 'unknown feature.*seal' verify model/pfmt.seal

for member in '"approvals": []' '"min_releases": {}'; do
    sed "1s/{/{$member,/" policy.json >stricter.json
    "$new" verify pack-old.pdm --policy stricter.json --quiet
    old_refuses 'is not known' verify pack-old.pdm --policy stricter.json
done
echo "0.2 writes the same files, and refuses the features and the rules that it does not know."
