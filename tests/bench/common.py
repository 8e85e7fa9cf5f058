"""What the benchmarks share. Each takes the program and a Python environment as its arguments."""

import contextlib
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

MIB = 1 << 20
THREADS = 2
ROUNDS = 5
SHAPE = (4096, 4096)
TENSOR_MIB = 4 * SHAPE[0] * SHAPE[1] // MIB

PFMT = Path(sys.argv[1]).resolve()
VENV = Path(sys.argv[2]).resolve()


def write_model(path, mib):
    """Normally distributed float32 weights, different in each tensor."""
    size = TENSOR_MIB * MIB
    header = {
        f"layers.{index}.weight": {
            "dtype": "F32",
            "shape": SHAPE,
            "data_offsets": [index * size, (index + 1) * size],
        }
        for index in range(mib // TENSOR_MIB)
    }
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    weights = np.random.default_rng(0).standard_normal(SHAPE, np.float32)
    with path.open("wb") as file:
        file.write(len(text).to_bytes(8, "little") + text)
        for index in range(len(header)):
            (weights * np.float32(0.02 + index * 1e-4)).tofile(file)
    return path


def pfmt(*words, threads=THREADS):
    return [PFMT, *words, "--threads", str(threads), "--quiet"]


def par2(verb, *words, threads=THREADS):
    program = next(VENV.glob("lib/*/site-packages/par2/binaries/par2"))
    return [program, verb, "-qq", f"-t{threads}", *words]


@contextlib.contextmanager
def without_sha_extensions(level="avx512"):
    """Hides them from libcrypto, and from pfmt's own kernels. par2 and b3sum do not use them."""
    os.environ.update(OPENSSL_ia32cap=":~0x20000000", PFMT_CPU=f"{level},no-sha")
    yield
    del os.environ["OPENSSL_ia32cap"], os.environ["PFMT_CPU"]  # noqa: SIM112


def run(command):
    """The seconds that a command takes."""
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def remove(folder, pattern):
    for path in folder.glob(pattern):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def compare(title, peer, target, ours, theirs, count=ROUNDS):
    """Alternates the two, so that both meet the same load, and prints their medians.

    The target may be None.
    """
    rounds = [(ours(), theirs()) for _ in range(count)]
    mine, other = (statistics.median(column) for column in zip(*rounds, strict=True))
    ratio = mine / other
    is_met = target is None or ratio <= target
    verdict = "|" if target is None else f"{target:.2f} | {'met' if is_met else 'MISSED'}"
    cells = f"{mine:.3g} s | {peer} | {other:.3g} s | {ratio:.2f}"
    print(f"| {title} | {cells} | {verdict} |", flush=True)
    return is_met


def peak_mib(folder, command):
    """Through time(1), because a child of this process would inherit its peak."""
    report = folder / "peak"
    run(["time", "--format=%M", f"--output={report}", *command])
    return int(report.read_text()) / 1024


@contextlib.contextmanager
def workplace():
    """Gives a folder in memory and a key, and starts the table that `compare` fills."""
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    cpu = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), "?")
    print(f"\n{cpu}, {THREADS} threads, medians of {ROUNDS}\n")
    print("| Job | pfmt | Peer | Its time | Ratio | Target | |\n|---|---|---|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory(dir=os.environ.get("PFMT_BENCH_DIR", "/dev/shm")) as memory,
        tempfile.TemporaryDirectory() as home,
    ):
        os.environ["PFMT_HOME"] = home
        subprocess.run(pfmt("key", "new", "--store", "plain"), check=True, capture_output=True)
        yield Path(memory)
