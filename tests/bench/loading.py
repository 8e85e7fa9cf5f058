"""Times `pfmt.load_file` beside model-signing's verification and safetensors' loading.

Usage: loading.py PFMT VENV. Both sides run in this process, so no import is timed.
"""

import sys
import time
from functools import partial

import model_signing
import numpy as np
import safetensors.numpy

import pfmt as binding
from common import THREADS, compare, run, workplace, write_model

# Some virtual machines hand idle memory back to their host within seconds, and then take longer to
# fill it than to verify the model. Mere alternation would leave that cost to one side.
IDLE_SECONDS = 4


def warm_up(load):
    load()


def idle(_):
    time.sleep(IDLE_SECONDS)


def timed(load, prepare):
    prepare(load)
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
        results = [
            compare(
                f"`pfmt.load_file`, 1 GiB, {state}",
                "model-signing and safetensors",
                0.5,
                partial(timed, ours, prepare),
                partial(timed, theirs, prepare),
            )
            for state, prepare in (("warmed up", warm_up), ("after a pause", idle))
        ]
        return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
