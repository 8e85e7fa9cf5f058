#!/bin/sh
# Runs the README's first block, for the last commit, in a Debian that has only git and make. A copy
# of that system, with no compiler and none of the libraries, then gets the wheel $1 and the .deb.
set -eu

# shellcheck source=tests/chroot.sh
. tests/chroot.sh

bootstrap builder "${SUITE:-stable}"
cp -a "$work/builder" "$work/user"

awk '/^```/ { if (inside) exit; inside = 1; next } inside' "$work/builder/src/README.md" | within builder
within builder <<'END'
make install
tools/scripts/demo /usr/local/bin/pfmt /tmp/demo
make uninstall deb
test -z "$(find /usr/local -name '*pfmt*')"
END

cp "$1" "$work"/builder/src/build/dist/*.deb "$work/user/tmp"
within user <<'END'
apt-get update -qq
apt-get install -qq --no-install-recommends python3-venv python3-numpy >/dev/null
python3 -m venv --system-site-packages /venv
/venv/bin/pip install --no-index /tmp/*.whl
tools/scripts/demo /venv/bin/pfmt /tmp/demo
/venv/bin/pfmt key new
/venv/bin/pfmt pack fixtures/fashion-vit -o /tmp/model.pdm
/venv/bin/python -c 'import pfmt; assert pfmt.load_file("/tmp/model.pdm")'

apt-get install -qq --no-install-recommends /tmp/*.deb >/dev/null
tools/scripts/demo /usr/bin/pfmt /tmp/demo
pfmt verify /tmp/model.pdm
END
echo "All passed on a fresh ${SUITE:-stable}."
