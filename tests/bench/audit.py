"""Times `pfmt audit` beside SHA-256 and three scanners.

Usage: audit.py PFMT VENV. It needs 3 GiB in PFMT_BENCH_DIR (default /dev/shm).
"""

import sys

import onnx
import torch
from safetensors.torch import load_file, save_file

from common import compare, peak_mib, pfmt, remove, run, workplace, write_model
from scanners import SCANNERS, scan

LIMIT_MIB = 256


def write_onnx(weights, path):
    tensors = [onnx.numpy_helper.from_array(value.numpy(), key) for key, value in weights.items()]
    onnx.save(onnx.helper.make_model(onnx.helper.make_graph([], "g", [], [], tensors)), path)


def write_bfloat16(weights, path):
    save_file({f"{half}.{key}": x.bfloat16() for half in "ab" for key, x in weights.items()}, path)


def time_formats(folder):
    weights = {key: x.clone() for key, x in load_file(write_model(folder / "source", 1024)).items()}
    remove(folder, "source")
    results, rows = [], []
    for title, name, write in [
        ("safetensors", "m.safetensors", save_file),
        ("safetensors, bfloat16", "m.safetensors", write_bfloat16),
        ("PyTorch", "m.pt", torch.save),
        ("ONNX", "m.onnx", write_onnx),
    ]:
        path = folder / name
        write(weights, path)
        ours, theirs = pfmt("audit", path, threads=1), ["openssl", "dgst", "-sha256", path]
        timers = (lambda command=ours: run(command)), (lambda command=theirs: run(command))
        results.append(compare(f"`audit`, 1 GiB of {title}, 1 thread", "SHA-256", 1, *timers))
        results.append(peak_mib(folder, ours) < LIMIT_MIB)
        cells = ["{:.2f} s, {:.0f} MiB, exit {}".format(*scan(each, path)) for each in SCANNERS]
        rows.append(f"| {title} | {' | '.join(cells)} |")
        remove(folder, name)
    print(
        f"\n| One run on 1 GiB | {' | '.join(SCANNERS)} |\n|---|---|---|---|---|", *rows, sep="\n"
    )
    return results


def main():
    with workplace() as folder:
        results = time_formats(folder)
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
