"""Times `pfmt.load_file` beside model-signing's verification and safetensors' loading.

Usage: loading.py PFMT VENV. Both sides run in this process, so no import is timed.
"""

import sys
import time

import model_signing
import numpy as np
import safetensors.numpy

import pfmt as binding
from common import THREADS, compare, run, workplace, write_model


def timed(load):
    start = time.perf_counter()
    arrays = load()
    seconds = time.perf_counter() - start
    assert sum(array.nbytes for array in arrays.values()) == 1 << 30
    return seconds


def main():
    with workplace() as folder:
        (model := folder / "model").mkdir()
        source, packed = write_model(model / "model.safetensors", 1024), folder / "model.pdm"
        private, public, signature = (folder / name for name in ("key", "key.pub", "model.sig"))
        run(["openssl", "ecparam", "-name", "prime256v1", "-genkey", "-noout", "-out", private])
        run(["openssl", "pkey", "-in", private, "-pubout", "-out", public])
        model_signing.signing.Config().use_elliptic_key_signer(private_key=private).sign(
            model, signature
        )
        binding.pack(model, packed, threads=THREADS)

        def ours():
            return binding.load_file(packed, threads=THREADS)

        def theirs():
            verifier = model_signing.verifying.Config().use_elliptic_key_verifier(public_key=public)
            verifier.verify(model, signature)
            return safetensors.numpy.load_file(source)

        expected = theirs()
        assert all(np.array_equal(array, expected.pop(name)) for name, array in ours().items())
        title, peer = "`pfmt.load_file`, 1 GiB", "model-signing and safetensors"
        return 0 if compare(title, peer, 0.5, lambda: timed(ours), lambda: timed(theirs)) else 1


if __name__ == "__main__":
    sys.exit(main())
