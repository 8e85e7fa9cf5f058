#!/bin/sh
# Builds and tests the last commit with the oldest libraries that docs/installing.md allows: those of
# Debian 11, with OpenSSL 3.0.0, git 2.31.0 and the schema of ONNX 1.10.
set -eu

# shellcheck source=tests/chroot.sh
. tests/chroot.sh

tools/scripts/install-packages python3-pip
bootstrap old bullseye
micromamba create --quiet --yes --prefix "$work/old/openssl" --override-channels \
    --channel conda-forge --no-deps --always-copy openssl=3.0.0
micromamba create --quiet --yes --prefix "$work/old/git" --override-channels \
    --channel conda-forge --always-copy git=2.31.0
# git looks for its own files at the path where it was installed.
mkdir -p "$work/old$work"
ln -s / "$work/old$work/old"
ln -s /git/bin/git "$work/old/usr/local/bin/git"
python3 -m pip install --quiet --no-deps --no-compile --only-binary :all: --python-version 3.9 \
    --platform manylinux2010_x86_64 --target "$work/old/schema" onnx==1.10.1

within old <<'END'
git --version
make -j"$(nproc)" --output-sync=target all test WERROR=1 ONNX_PROTO=/schema/onnx/onnx.proto \
    CPPFLAGS="-isystem /openssl/include" LDFLAGS="-L/openssl/lib -Wl,-rpath,/openssl/lib"
tools/scripts/demo build/pfmt /tmp/demo
END
echo "All passed with the oldest libraries."
