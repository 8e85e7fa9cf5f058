"""Times hardening and repair beside their peers, in one run, and measures peak memory.

Usage: container.py PFMT VENV. The timed files lie in PFMT_BENCH_DIR (default /dev/shm), where they
need 17 GiB, and the others beside the program, where they need 26 GiB. PFMT_BENCH_LARGE=0 leaves
out the models of 10 GiB, and needs 4 GiB in each place.
"""

import filecmp
import itertools
import json
import math
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import torch
from safetensors.torch import save_file

from common import (
    MIB,
    PFMT,
    TENSOR_MIB,
    compare,
    par2,
    peak_mib,
    pfmt,
    remove,
    run,
    without_sha_extensions,
    workplace,
    write_model,
)


def write_llama(folder, dtype):
    """10 GiB of a Llama with the layers of the 8B one, in shards of about 2 GiB."""
    width, hidden, shared, words = 4096, 14336, 1024, 32000
    layer = {
        "input_layernorm": (width,),
        "self_attn.q_proj": (width, width),
        "self_attn.k_proj": (shared, width),
        "self_attn.v_proj": (shared, width),
        "self_attn.o_proj": (width, width),
        "post_attention_layernorm": (width,),
        "mlp.gate_proj": (hidden, width),
        "mlp.up_proj": (hidden, width),
        "mlp.down_proj": (width, hidden),
    }
    shapes = {
        "model.embed_tokens": (words, width),
        "model.norm": (width,),
        "lm_head": (words, width),
    }
    for number in itertools.count():
        if sum(map(math.prod, shapes.values())) * dtype.itemsize >= 10 << 30:
            break
        shapes |= {f"model.layers.{number}.{name}": shape for name, shape in layer.items()}

    noise = torch.randn(words * width, generator=torch.Generator().manual_seed(0))
    ends = itertools.accumulate(math.prod(shape) * dtype.itemsize for shape in shapes.values())
    shards = {name: f"part-{end >> 31}.safetensors" for name, end in zip(shapes, ends, strict=True)}
    folder.mkdir()
    for shard in set(shards.values()):
        tensors = {
            f"{name}.weight": (noise[: math.prod(shape)] * (0.02 + at * 1e-4)).to(dtype).view(shape)
            for at, (name, shape) in enumerate(shapes.items())
            if shards[name] == shard
        }
        save_file(tensors, folder / shard)
    index = {"weight_map": {f"{name}.weight": shard for name, shard in shards.items()}}
    config = {"model_type": "llama", "architectures": ["LlamaForCausalLM"]}
    config |= {"num_attention_heads": 32, "tie_word_embeddings": False}
    (folder / "model.safetensors.index.json").write_text(json.dumps(index))
    (folder / "config.json").write_text(json.dumps(config))
    return folder


def punch_hole(path):
    with path.open("r+b") as file:
        file.seek(100 * MIB + 12345)
        file.write(bytes(10 * MIB))


def time_hardening(folder):
    source = write_model(folder / "model.safetensors", 1024)
    output = folder / "out.pdm"

    def sha256():
        return run(["openssl", "dgst", "-sha256", source])

    def harden():
        remove(folder, output.name)
        return run(pfmt("harden", "--no-kcr", source, "-o", output))

    is_met = compare("`harden --no-kcr`, 1 GiB", "SHA-256, 1 thread", 2, harden, sha256)
    remove(folder, "*")
    return is_met


def time_repair(folder):
    source = write_model(folder / "model.safetensors", 256)
    packed = folder / "model.pdm"
    run(pfmt("pack", source, "-o", packed))
    run(par2("create", "-r14", folder / "model.par2", source))

    def repair(path, command):
        good = shutil.copy(path, folder / "good")
        punch_hole(path)
        seconds = run(command)
        if not filecmp.cmp(path, good, shallow=False):
            sys.exit(f"{command[0]} did not restore {path.name}")
        remove(folder, "*.1")  # where par2 keeps the damaged file
        return seconds

    timers = (
        lambda: repair(packed, pfmt("repair", packed)),
        lambda: repair(source, par2("repair", folder / "model.par2")),
    )
    is_met = compare("`repair`, 10 MiB of 256 MiB", "`par2 repair`", 1 / 3, *timers)
    with without_sha_extensions():
        compare("`repair`, no SHA extensions", "`par2 repair`", None, *timers)
    return is_met


def time_shards(folder, dtype):
    """Returns whether it is fast enough, and its peak memory."""
    source, output, peaks = write_llama(folder / "llama", dtype), folder / "out.pdm", []

    def harden():
        remove(folder, output.name)
        start = time.perf_counter()
        peaks.append(peak_mib(folder, pfmt("harden", source, "-o", output)))
        return time.perf_counter() - start

    def sha256():
        return run(["openssl", "dgst", "-sha256", *source.glob("*.safetensors")])

    title = f"`harden`, 10 GiB of {str(dtype).removeprefix('torch.')} shards"
    is_fast = compare(title, "SHA-256, 1 thread", 2, harden, sha256, count=3)
    remove(folder, "*")
    return is_fast, max(peaks)


def measure_memory(folder, gib):
    source = write_model(folder / "model.safetensors", 1024 * gib)
    hardened, packed, unpacked = folder / "hardened.pdm", folder / "packed.pdm", folder / "out"
    peaks = [peak_mib(folder, pfmt("harden", source, "--no-kcr", "-o", hardened))]
    peaks.append(peak_mib(folder, pfmt("pack", source, "-o", packed)))
    remove(folder, source.name)
    peaks.append(peak_mib(folder, pfmt("verify", packed)))
    punch_hole(packed)
    peaks.append(peak_mib(folder, pfmt("repair", packed)))
    remove(folder, packed.name)
    peaks.append(peak_mib(folder, pfmt("unpack", hardened, "-o", unpacked)))
    remove(folder, "*")

    limit = 512 + TENSOR_MIB
    cells = " | ".join(f"{peak:.0f}" for peak in peaks)
    print(f"| {gib} GiB | {cells} | {limit} | {'met' if max(peaks) < limit else 'MISSED'} |")
    return max(peaks) < limit


def main():
    with workplace() as memory, tempfile.TemporaryDirectory(dir=PFMT.parent) as disk:
        results = [time_hardening(memory), time_repair(memory)]
        is_large = os.environ.get("PFMT_BENCH_LARGE") != "0"
        dtypes = [torch.float32, torch.bfloat16] if is_large else []
        sharded = [time_shards(memory, dtype) for dtype in dtypes]
        print("\n| Peak MiB | `harden` | `pack` | `verify` | `repair` | `unpack` | Limit | |")
        print("|---|---|---|---|---|---|---|---|")
        results.append(measure_memory(Path(disk), 1))
        if is_large:
            results.append(measure_memory(Path(disk), 10))
        else:
            print("| 10 GiB | skipped |")
        for dtype, (is_fast, peak) in zip(dtypes, sharded, strict=True):
            verdict = "met" if peak < 512 else "MISSED"
            print(f"| 10 GiB of {dtype} shards | {peak:.0f} | | | | | 512 | {verdict} |")
            results += [is_fast, peak < 512]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
