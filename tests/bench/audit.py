"""Times `pfmt audit` beside SHA-256 and two scanners, and shows what each of the three notices.

Usage: audit.py PFMT VENV. It needs 3 GiB in PFMT_BENCH_DIR (default /dev/shm).
"""

import fractions
import os
import subprocess
import sys
import time

import numpy as np
import onnx
import torch
from safetensors.torch import load_file, save_file

from common import VENV, compare, peak_mib, pfmt, remove, run, workplace, write_model

LIMIT_MIB = 256
PEERS = VENV.with_name(f"{VENV.name}-scanners") / "bin"
SCANNERS = {
    "pfmt": lambda path: pfmt("audit", path),
    "picklescan": lambda path: [PEERS / "picklescan", "--path", path],
    "modelaudit": lambda path: [PEERS / "modelaudit", "scan", "--no-cache", path],
}


def scan(name, path):
    """Its seconds, its peak MiB and its exit code."""
    report = path.parent / "peak"
    command = ["time", "--quiet", "--format=%M", f"--output={report}", *SCANNERS[name](path)]
    start = time.perf_counter()
    code = subprocess.run(command, capture_output=True).returncode
    return time.perf_counter() - start, int(report.read_text()) / 1024, code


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
        ours, theirs = pfmt("audit", path), ["openssl", "dgst", "-sha256", path]
        timers = (lambda command=ours: run(command)), (lambda command=theirs: run(command))
        results.append(compare(f"`audit`, 1 GiB of {title}", "SHA-256", 1, *timers))
        results.append(peak_mib(folder, ours) < LIMIT_MIB)
        cells = ["{:.2f} s, {:.0f} MiB, exit {}".format(*scan(each, path)) for each in SCANNERS]
        rows.append(f"| {title} | {' | '.join(cells)} |")
        remove(folder, name)
    print(f"\n| One run on 1 GiB | {' | '.join(SCANNERS)} |\n|---|---|---|---|", *rows, sep="\n")
    return results


class Harmless:
    def __reduce__(self):
        return os.getcwd, ()


def with_values(place, value):
    weights = torch.tensor(
        np.random.default_rng(0).normal(0, 0.02, (256, 256)), dtype=torch.float32
    )
    weights.view(-1)[place] = value
    return {"encoder.layer.weight": weights}


def show_what_is_noticed(folder):
    print(f"\n| Exit code for | {' | '.join(SCANNERS)} |\n|---|---|---|---|")
    good = with_values(0, 0.01)
    for title, name, content, kept in [
        ("A good PyTorch file", "m.pt", good, None),
        ("One that imports `os.getcwd`", "m.pt", good | {"x": Harmless()}, None),
        ("One with an unlisted import", "m.pt", good | {"x": fractions.Fraction(1, 2)}, None),
        ("One with a flipped exponent", "m.pt", with_values(7, 3e36), None),
        ("Good safetensors", "m.safetensors", good, None),
        ("With a flipped exponent", "m.safetensors", with_values(7, 3e36), None),
        ("With NaN", "m.safetensors", with_values(7, np.nan), None),
        ("With a hole of 8 KiB", "m.safetensors", with_values(slice(1000, 3048), 0), None),
        ("Cut short", "m.safetensors", good, 100000),
    ]:
        path = folder / name
        (torch.save if path.suffix == ".pt" else save_file)(content, path)
        path.write_bytes(path.read_bytes()[:kept])
        print(f"| {title} | {' | '.join(str(scan(each, path)[2]) for each in SCANNERS)} |")


def main():
    os.environ["PROMPTFOO_DISABLE_TELEMETRY"] = "1"
    with workplace() as folder:
        results = time_formats(folder)
        show_what_is_noticed(folder)
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
