"""Times `pfmt.load_file` and a mount, beside safetensors; and `verify` beside model-signing.

Usage: loading.py PFMT VENV. It downloads SmolLM2-135M-Instruct, and needs FUSE. No import is
timed. With `first` as a third argument, it times only the first load of a new process.
"""

import contextlib
import shutil
import subprocess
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

FIRST_LOAD = """
import os, sys, time, pfmt.torch, safetensors.torch, torch
os.chdir(sys.argv[1])
torch.set_num_threads(threads := int(sys.argv[2]))
start = time.perf_counter()
tensors = %s
print(time.perf_counter() - start)
assert sum(each.nbytes for each in tensors.values()) > 250e6
"""
FIRST_LOADS = (
    "pfmt.torch.load_file('smol.pdm', threads=threads)",
    "{k: v.clone() for k, v in safetensors.torch.load_file('smol.safetensors').items()}",
)


def first_load(load, folder):
    """The seconds of a load in a new process, which has only imported both sides."""
    words = [sys.executable, "-c", FIRST_LOAD % load, folder, str(THREADS)]
    return float(subprocess.check_output(words))


def timed(load):
    load()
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


def first_loads(folder):
    source, packed = folder / "smol.safetensors", folder / "smol.pdm"
    shutil.copyfile(
        hf_hub_download("HuggingFaceTB/SmolLM2-135M-Instruct", "model.safetensors"), source
    )
    binding.pack(source, packed, threads=THREADS)
    title = "`load_file`, SmolLM2, first in a new process"
    loads = (partial(first_load, load, folder) for load in FIRST_LOADS)
    return [compare(title, "safetensors, copied", 1.2, *loads, count=11)]


def beside_plain_files(folder):
    source, packed = folder / "smol.safetensors", folder / "smol.pdm"
    torch.set_num_threads(THREADS)

    def race(title, peer, target, ours, theirs):
        return compare(title, peer, target, partial(timed, ours), partial(timed, theirs))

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
        others = () if sys.argv[3:] == ["first"] else (beside_plain_files, verify_shards)
        results = [met for part in (first_loads, *others) for met in part(folder)]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
