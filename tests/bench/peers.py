"""Sets pfmt beside the tools that each do a part of its job, and draws docs/pictures/peers.svg.

Usage: peers.py PFMT VENV. It downloads SmolLM2-1.7B-Instruct, and needs 7 GiB in PFMT_BENCH_DIR
(default /dev/shm). Each tool has THREADS threads, and runs in this process if it is a library.
"""

import ctypes
import json
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import model_signing
import safetensors.torch
import torch

import pfmt
import pfmt.torch
import zipnn_peer
from common import ROUNDS, THREADS, par2, remove, run, workplace
from packing import GIB, write_shards

PICTURE = Path(__file__).parents[2] / "docs/pictures/peers.svg"
STYLE = {"svg.fonttype": "none", "svg.hashsalt": "pfmt", "font.family": "sans-serif"}


class Plain:
    """A tool protects the shards, and loads their weights into the process's own memory."""

    name = "safetensors"
    protect = None

    def __init__(self, folder, shards):
        self.folder, self.shards, self.source = folder, shards, shards[0].parent

    def files(self):
        return self.shards

    def load(self):
        mapped = (safetensors.torch.load_file(shard) for shard in self.shards)
        return [tensor.clone() for tensors in mapped for tensor in tensors.values()]


class Signed(Plain):
    name = "safetensors with model-signing"

    def __init__(self, folder, shards):
        super().__init__(folder, shards)
        self.private, self.public, self.signature = (
            folder / name for name in ("key", "key.pub", "model.sig")
        )
        run(
            ["openssl", "ecparam", "-name", "prime256v1", "-genkey", "-noout", "-out", self.private]
        )
        run(["openssl", "pkey", "-in", self.private, "-pubout", "-out", self.public])
        self.hashing = model_signing.hashing.Config().use_file_serialization(max_workers=THREADS)

    def files(self):
        return [*self.shards, self.signature]

    def protect(self):
        signer = model_signing.signing.Config().use_elliptic_key_signer(private_key=self.private)
        signer.set_hashing_config(self.hashing).sign(self.source, self.signature)

    def verify(self):
        verifier = model_signing.verifying.Config().use_elliptic_key_verifier(
            public_key=self.public
        )
        verifier.set_hashing_config(self.hashing).verify(self.source, self.signature)

    def load(self):
        self.verify()
        return super().load()


class Zipped(Plain):
    name = "ZipNN"

    def files(self):
        return [self.folder / f"{shard.stem}.znn" for shard in self.shards]

    def protect(self):
        for shard, path in zip(self.shards, self.files(), strict=True):
            path.write_bytes(
                zipnn_peer.compressor("bfloat16", THREADS).compress(zipnn_peer.tensor_bytes(shard))
            )

    def load(self):
        with ThreadPoolExecutor(THREADS) as pool:
            contents = list(pool.map(Path.read_bytes, self.files()))
        return [zipnn_peer.compressor("bfloat16", THREADS).decompress(each) for each in contents]


class Par2(Plain):
    name = "safetensors with par2"

    def files(self):
        return [*self.shards, *self.folder.glob("*.par2")]

    def protect(self):
        remove(self.folder, "*.par2")
        run(par2("create", f"-T{THREADS}", "-r14", self.folder / "model.par2", *self.shards))

    def load(self):
        run(par2("verify", f"-T{THREADS}", self.folder / "model.par2"))
        return super().load()


class Packed(Plain):
    name = "pfmt"

    def files(self):
        return [self.folder / "model.pdm"]

    def protect(self):
        remove(self.folder, "model.pdm")
        pfmt.pack(self.source, *self.files(), threads=THREADS)

    def load(self):
        return list(pfmt.torch.load_file(*self.files(), threads=THREADS).values())


def seconds(work):
    """Times a second run, which gets its pages from the kernel, as a program's first load does."""
    work()
    ctypes.CDLL(None).malloc_trim(0)
    start = time.perf_counter()
    result = work()
    taken = time.perf_counter() - start
    del result
    return taken


def measure(tools):
    """The tools take turns. Gives each one's size, and its seconds to protect and to load."""
    rounds = [
        [(seconds(tool.protect) if tool.protect else 0, seconds(tool.load)) for tool in tools]
        for _ in range(ROUNDS)
    ]
    source_size = sum(shard.stat().st_size for shard in tools[0].shards)
    for tool, times in zip(tools, zip(*rounds, strict=True), strict=True):
        loaded = sum(
            memoryview(each).nbytes if isinstance(tool, Zipped) else each.nbytes
            for each in tool.load()
        )
        if loaded < 0.999 * source_size:
            sys.exit(f"{tool.name} did not load all the weights")
        size = sum(path.stat().st_size for path in tool.files()) / source_size
        yield tool.name, size, *(statistics.median(column) for column in zip(*times, strict=True))


def draw(rows):
    names, *columns = zip(*reversed(rows), strict=True)
    titles = "Size, of the source's", "Seconds to protect", "Seconds to load"
    colours = ["#1f6feb" if name == "pfmt" else "#9aa4af" for name in names]
    with plt.rc_context(STYLE):
        figure, panels = plt.subplots(1, 3, figsize=(9, 2.2), sharey=True, layout="constrained")
        for panel, title, values in zip(panels, titles, columns, strict=True):
            labels = [f"{value:.2f}" if value else "" for value in values]
            panel.bar_label(panel.barh(names, values, color=colours), labels, padding=3)
            panel.set(title=title, xticks=[], xlim=(0, 1.25 * max(values)))
            panel.spines[["top", "right", "bottom"]].set_visible(False)
        PICTURE.parent.mkdir(exist_ok=True)
        figure.savefig(PICTURE, metadata={"Date": None, "Creator": None})


def write_index(shards):
    places = {name: shard.name for shard in shards for name in safetensors.torch.load_file(shard)}
    shards[0].with_name("model.safetensors.index.json").write_text(
        json.dumps({"weight_map": places})
    )


def main():
    torch.set_num_threads(THREADS)
    with workplace() as folder:
        shards = write_shards(folder / "source", GIB)
        write_index(shards)
        rows = list(
            measure([kind(folder, shards) for kind in (Packed, Plain, Signed, Zipped, Par2)])
        )
    print("\n| Tool | Size | Protect | Load |\n|---|---|---|---|")
    for name, size, protect, load in rows:
        print(f"| {name} | {size:.3f} | {f'{protect:.2f} s' if protect else ''} | {load:.2f} s |")
    draw(rows)


if __name__ == "__main__":
    main()
