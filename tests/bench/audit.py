"""Times `pfmt audit` beside SHA-256 and three scanners, and counts what each of them notices.

Usage: audit.py PFMT VENV. It needs 3 GiB in PFMT_BENCH_DIR (default /dev/shm).
"""

import os
import subprocess
import sys
import time

import onnx
import torch
from safetensors.torch import load_file, save_file

import model_files
from common import VENV, compare, peak_mib, pfmt, remove, run, workplace, write_model

LIMIT_MIB = 256
PEERS = VENV.with_name(f"{VENV.name}-scanners") / "bin"
SCANNERS = {
    "pfmt": lambda path: pfmt("audit", path),
    "picklescan": lambda path: [PEERS / "picklescan", "--path", path],
    "modelscan": lambda path: [PEERS / "modelscan", "--path", path],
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
    print(
        f"\n| One run on 1 GiB | {' | '.join(SCANNERS)} |\n|---|---|---|---|---|", *rows, sep="\n"
    )
    return results


def write_cases(folder):
    """The files of tests/interop/test_formats.py, each in a folder of its own."""
    cases = {"ordinary": [], "code": [], "cut": [], "flipped": []}
    for kind, paths in cases.items():
        source = "bad" if kind == "code" else "good"
        for name in model_files.names(source):
            if kind == "cut" and name in model_files.TEXTS:
                continue
            (folder / kind / name).mkdir(parents=True)
            path = model_files.make(source, name, folder / kind / name)
            if kind == "cut":
                model_files.cut(path)
            if kind != "flipped" or (
                name not in model_files.WITHOUT_MARK and model_files.flip(path)
            ):
                paths.append(path)
    return cases


def compare_findings(folder):
    """Each scanner exits with 1 for a finding, and with another code where it could not scan."""
    cases, codes, seconds = write_cases(folder), {}, dict.fromkeys(SCANNERS, 0)
    for name in SCANNERS:
        for path in (path for paths in cases.values() for path in paths):
            taken, _, codes[name, path] = scan(name, path)
            seconds[name] += taken

    print(f"\n| Files | {' | '.join(SCANNERS)} |\n|---|---|---|---|---|")
    for kind, paths in cases.items():
        for title, wanted in ("flagged", {1}), ("passed", {0}), ("not scanned", {2, 3, 4}):
            counts = [str(sum(codes[name, path] in wanted for path in paths)) for name in SCANNERS]
            print(f"| {len(paths)} {kind}: {title} | {' | '.join(counts)} |")
    print(f"| Time for all | {' | '.join(f'{each:.1f} s' for each in seconds.values())} |")
    for name in SCANNERS:
        print(
            f"\n{name} flags:", *(path.name for path in cases["ordinary"] if codes[name, path] == 1)
        )
        print(f"{name} misses:", *(path.name for path in cases["code"] if codes[name, path] != 1))
    is_right = [
        codes["pfmt", path] == (kind != "ordinary")
        for kind, paths in cases.items()
        for path in paths
    ]
    return [all(is_right), 5 * seconds["pfmt"] <= seconds["modelaudit"]]


def main():
    os.environ["PROMPTFOO_DISABLE_TELEMETRY"] = "1"
    with workplace() as folder:
        results = time_formats(folder) + compare_findings(folder)
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
