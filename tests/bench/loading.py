"""Times `pfmt.load_file` and a mount, beside safetensors; and `verify` beside model-signing.

Usage: loading.py PFMT VENV. It downloads SmolLM2-135M-Instruct, and needs FUSE. Both sides of a
load run in this process, so no import is timed.
"""

import contextlib
import ctypes
import shutil
import sys
import time
import urllib.request
from functools import partial

import model_signing
import safetensors.numpy
import safetensors.torch
import torch
from huggingface_hub import hf_hub_download

import pfmt as binding
import pfmt.torch
from common import THREADS, compare, remove, run, workplace, write_model
from common import pfmt as command
from registry import SKOPEO, write_layout
from servers import run_registry, run_relay
from signing import make_chain, sign_with_chain

STORE_BYTES_PER_SECOND = 200e6


def warm_up(load):
    load()


def trim_heap(load):
    """A program's first load gets its pages from the kernel, and not from its own heap."""
    load()
    ctypes.CDLL(None).malloc_trim(0)


def timed(load, prepare):
    prepare(load)
    start = time.perf_counter()
    arrays = load()
    seconds = time.perf_counter() - start
    assert len(arrays) > 0
    return seconds


def verify_shards(folder):
    """The peer is called in this process with as many threads, and pfmt is started as a command."""
    (model := folder / "shards").mkdir()
    for index in range(4):
        write_model(model / f"model-{index + 1:05}-of-00004.safetensors", 512)
    with contextlib.chdir(folder):
        make_chain()
        sign_with_chain(model, model / "model.sig")
    root, signature = folder / "root.pem", model / "model.sig"

    def theirs():
        hashing = model_signing.hashing.Config().use_file_serialization(max_workers=THREADS)
        verifier = model_signing.verifying.Config().use_certificate_verifier(
            certificate_chain=[root]
        )
        start = time.perf_counter()
        verifier.set_hashing_config(hashing.set_ignored_paths(paths=[signature])).verify(
            model, signature
        )
        return time.perf_counter() - start

    ours = partial(run, command("verify", model, "--certificate-chain", root))
    peer = [sys.executable, "-m", "model_signing", "verify", "certificate", model]
    peer += ["--signature", signature, "--certificate_chain", root]
    title = "`verify`, a signed folder of four shards, 2 GiB"
    results = [
        compare(title, "model-signing's command", 0.6, ours, partial(run, peer)),
        compare(title, "model-signing's library", None, ours, theirs),
    ]
    remove(folder, "shards")
    return results


def beside_plain_files(folder):
    source, packed = folder / "smol.safetensors", folder / "smol.pdm"
    shutil.copyfile(
        hf_hub_download("HuggingFaceTB/SmolLM2-135M-Instruct", "model.safetensors"), source
    )
    binding.pack(source, packed, threads=THREADS)
    torch.set_num_threads(THREADS)

    def race(title, peer, target, ours, theirs, prepare=warm_up):
        return compare(
            title, peer, target, *(partial(timed, each, prepare) for each in (ours, theirs))
        )

    def ours(place):
        return partial(pfmt.torch.load_file, place, threads=THREADS, plain_http=True)

    def copy_plain():
        return {
            name: mapped.clone() for name, mapped in safetensors.torch.load_file(source).items()
        }

    def read_mount():
        seconds = run(command("mount", packed, folder / "mount"))
        try:
            return seconds + run(["cat", folder / "mount" / source.name])
        finally:
            run(["fusermount3", "-u", folder / "mount"])

    def unpack():
        remove(folder, "out")
        return run(command("unpack", packed, "-o", folder / "out"))

    def second_run(job):
        return lambda: (job(), job())[1]

    plain = "safetensors, copied", 2.0, ours(packed), copy_plain
    results = [
        race("`load_file`, SmolLM2, into new pages", *plain, trim_heap),
        race("`load_file`, SmolLM2, into reused pages", *plain),
        compare(
            "`mount` and `cat`, SmolLM2",
            "`pfmt unpack`",
            1.5,
            *map(second_run, (read_mount, unpack)),
        ),
    ]
    with (
        run_registry(folder / "registry") as host,
        run_relay(host, STORE_BYTES_PER_SECOND) as store,
    ):
        run(command("push", packed, f"{host}/ours:1", "--plain-http"))
        (digest,) = write_layout(folder / "layout", [source])
        run(
            [*SKOPEO, "--dest-tls-verify=false", f"oci:{folder}/layout", f"docker://{host}/plain:1"]
        )

        def download_plain():
            with urllib.request.urlopen(f"http://{store.host}/v2/plain/blobs/{digest}") as response:
                return safetensors.torch.load(response.read())

        title = "`load_file`, SmolLM2 at 200 MB/s"
        return [
            *results,
            race(title, "safetensors", 0.8, ours(f"{store.host}/ours:1"), download_plain),
        ]


def main():
    with workplace() as folder:
        parts = verify_shards, beside_plain_files
        results = [met for part in parts for met in part(folder)]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
