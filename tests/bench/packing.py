"""Times `pack`, `verify` and `unpack` of real bfloat16 weights in shards, beside their peers.

Usage: packing.py PFMT VENV. It downloads SmolLM2-1.7B-Instruct. The files lie in PFMT_BENCH_DIR
(default /dev/shm), where they need 19 GiB, or 5 GiB if PFMT_BENCH_LARGE=0 leaves out the model of
10 GiB.
"""

import filecmp
import os
import shutil
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from huggingface_hub import hf_hub_download
from safetensors import safe_open
from safetensors.torch import save_file

import zipnn_peer
from common import (
    MIB,
    THREADS,
    compare,
    par2,
    peak_mib,
    pfmt,
    remove,
    run,
    without_sha_extensions,
    workplace,
)

GIB = 1024 * MIB
SHARDS = 4


def write_shards(folder, size):
    """The model's tensors in order. Past its 3.2 GiB they repeat, which no chunk can exploit."""
    folder.mkdir()
    path = hf_hub_download("HuggingFaceTB/SmolLM2-1.7B-Instruct", "model.safetensors")
    with safe_open(path, "pt") as model:
        names, taken = [name for name in model.keys() if "layers" in name], 0  # noqa: SIM118
        for shard in range(SHARDS):
            tensors = {}
            while sum(tensor.nbytes for tensor in tensors.values()) < size / SHARDS:
                name = names[taken % len(names)]
                tensors[f"{taken // len(names)}.{name}"] = model.get_tensor(name)
                taken += 1
            save_file(tensors, folder / f"model-{shard}.safetensors")
    return sorted(folder.iterdir())


class Race:
    """Each method runs one job on `threads` threads, and returns its seconds."""

    def __init__(self, folder):
        self.folder, self.threads = folder, THREADS
        self.source, self.packed = folder / "source", folder / "model.pdm"
        self.shards = write_shards(self.source, GIB)
        for shard in self.shards:
            compressed = zipnn_peer.compressor("bfloat16").compress(zipnn_peer.tensor_bytes(shard))
            (folder / f"{shard.stem}.znn").write_bytes(compressed)

    def pack(self):
        remove(self.folder, self.packed.name)
        return run(pfmt("pack", self.source, "-o", self.packed, threads=self.threads))

    def verify(self):
        return run(pfmt("verify", self.packed, threads=self.threads))

    def unpack(self):
        remove(self.folder, "out")
        return run(pfmt("unpack", self.packed, "-o", self.folder / "out", threads=self.threads))

    def par2(self):
        remove(self.folder, "*.par2")
        words = "-r14", self.folder / "model.par2", *self.shards
        return run(par2("create", f"-T{self.threads}", *words, threads=self.threads))

    def b3sum(self):
        return run(["b3sum", "--num-threads", str(self.threads), *self.shards])

    def zipnn(self):
        """It decompresses into memory and writes no file. The shards are hashed side by side."""
        start = time.perf_counter()
        for path in self.folder.glob("*.znn"):
            zipnn_peer.compressor("bfloat16", self.threads).decompress(path.read_bytes())
        with ThreadPoolExecutor(self.threads) as pool:
            list(pool.map(run, (["openssl", "dgst", "-sha256", shard] for shard in self.shards)))
        return time.perf_counter() - start

    def run_all(self, condition, has_targets):
        rows = [
            ("pack", "`par2 create`", 0.4, self.pack, self.par2, 3),
            ("verify", "`b3sum`", 1.0, self.verify, self.b3sum, 15),
            ("unpack", "ZipNN and SHA-256", 1.0, self.unpack, self.zipnn, 5),
        ]
        results = [
            compare(f"`{name}`{condition}", peer, target if has_targets else None, *rest)
            for name, peer, target, *rest in rows
        ]
        for shard in self.shards:
            if not filecmp.cmp(shard, self.folder / "out" / shard.name, shallow=False):
                sys.exit(f"unpack did not restore {shard.name}")
        return results


def time_beside_peers(folder):
    race = Race(folder)
    results = race.run_all("", has_targets=True)
    with without_sha_extensions("avx512"):
        race.run_all(", no SHA extensions", has_targets=False)
    with without_sha_extensions("avx2"):
        race.run_all(", no SHA extensions or AVX-512", has_targets=False)
    race.threads = 1
    race.run_all(", 1 thread", has_targets=False)
    remove(folder, "*")
    return results


def measure(folder, command, output):
    """Returns the seconds, those in user mode, and the peak MiB of memory and of extra disk."""
    remove(folder, output.name)
    before = most = shutil.disk_usage(folder).used
    with ThreadPoolExecutor(1) as pool:
        start, user = time.perf_counter(), os.times().children_user
        peak = pool.submit(peak_mib, folder, ["env", f"TMPDIR={folder}", *command])
        while not peak.done():
            most = max(most, shutil.disk_usage(folder).used)
            time.sleep(0.005)
        seconds, user = time.perf_counter() - start, os.times().children_user - user
    size = sum(path.stat().st_size for path in [output, *output.glob("*")] if path.is_file())
    return seconds, user, peak.result(), max(0, most - before - size) / MIB


def measure_size(folder, gib):
    """What `measure` gives for each command, with the seconds for each GiB of the source."""
    source, packed, damaged = folder / "source", folder / "model.pdm", folder / "damaged.pdm"
    size = sum(shard.stat().st_size for shard in write_shards(source, gib * GIB)) / GIB

    def median(command, output):
        seconds, user, memory, disk = zip(
            *(measure(folder, command, output) for _ in range(3)), strict=True
        )
        return (
            statistics.median(seconds) / size,
            statistics.median(user) / size,
            max(memory),
            max(disk),
        )

    rows = {"pack": median(pfmt("pack", source, "-o", packed), packed)}
    remove(folder, source.name)
    rows["verify"] = median(pfmt("verify", packed), folder / "nothing")
    rows["unpack"] = median(pfmt("unpack", packed, "-o", source), source)
    remove(folder, source.name)
    subprocess.run(pfmt("drill", packed, "--hole", "8%", "-o", damaged), check=True)
    remove(folder, packed.name)
    rows["repair"] = median(pfmt("repair", damaged, "-o", packed), packed)
    zeros = ["dd", "if=/dev/zero", f"of={source}", "bs=1M", f"count={gib * 1024}", "status=none"]
    remove(folder, packed.name)
    rows["dd"] = median(zeros, source)
    remove(folder, "*")
    return rows


def compare_sizes(folder):
    small, large = measure_size(folder, 1), measure_size(folder, 10)
    print("\n| Job | s/GiB at 1 GiB | At 10 GiB | Ratio | Of user time | Peak MiB | Extra disk | |")
    print("|---|---|---|---|---|---|---|---|")
    results, control = [], (small.pop("dd")[0], large.pop("dd")[0])
    for name, (seconds, user, memory, disk) in large.items():
        ratio = seconds / small[name][0]
        results.append(ratio <= 1.3 and memory < 256 and disk < 1)
        cells = f"{small[name][0]:.3g} | {seconds:.3g} | {ratio:.2f} | {user / small[name][1]:.2f}"
        cells += f" | {memory:.0f} | {disk:.0f}"
        print(f"| `{name}` | {cells} | {'met' if results[-1] else 'MISSED'} |")
    print(
        f"| `dd` of zeros | {control[0]:.3g} | {control[1]:.3g} | {control[1] / control[0]:.2f} |"
    )
    return results


def main():
    with workplace() as folder:
        results = time_beside_peers(folder)
        if os.environ.get("PFMT_BENCH_LARGE") == "0":
            print("| 10 GiB | skipped |")
        else:
            results += compare_sizes(folder)
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
