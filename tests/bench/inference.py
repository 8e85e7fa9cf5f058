"""Times the executor and ARI at batch 1 beside ONNX Runtime, in one run.

Usage: inference.py PFMT VENV. With PFMT_DATA, the ResNet-32 and its images are the real ones.
The other weights are random, since they do not change the time, with one class made the clear
winner, as a trained model has for most inputs.
"""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import onnxruntime
import timm
import torch
from safetensors.torch import load_file, save_file

from cifar_resnet import CifarResNet
from common import PFMT, THREADS

DATA = Path(os.environ.get("PFMT_DATA", "")).resolve()
ROUNDS = 25
PASSES, VOTES = 5, 25

# The architecture, the model, the side of its images, and how many a round takes.
MODELS = {
    "ResNet-32": ("cifar-resnet", lambda: CifarResNet(5, 3), 32, 150),
    "ResNet-18": ("resnet", lambda: timm.create_model("resnet18"), 224, 10),
    "DeiT-Tiny": (
        "deit_tiny_patch16_224",
        lambda: timm.create_model("deit_tiny_patch16_224"),
        224,
        10,
    ),
}


def pfmt(*words, threads=THREADS):
    command = [PFMT, *map(str, words), "--threads", str(threads), "--json"]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def prepare(name):
    """Writes m.pdm, data.npz, and m.onnx with the same weights."""
    architecture, make, side, count = MODELS[name]
    model, source = make().eval(), DATA / "resnet32-d509ac18.th"
    if name == "ResNet-32" and source.exists():
        images = np.load(DATA / "cifar10-test.npz")["images"][:count]
    else:
        images = np.random.default_rng(0).integers(256, size=(count, side, side, 3), dtype=np.uint8)
        list(model.parameters())[-1].data[0] += 5
        save_file(model.state_dict(), source := "m.safetensors")
    np.savez("data.npz", images=images, labels=np.zeros(count, int))
    statistics = "--mean", "0.485,0.456,0.406", "--std", "0.229,0.224,0.225"
    pfmt("harden", source, "--arch", architecture, *statistics, "-o", "plain.pdm")
    pfmt("calibrate", "plain.pdm", "data.npz", "--limit", count // 3, "-o", "m.pdm")
    pfmt("unpack", "m.pdm", "-o", name)
    weights = load_file(f"{name}/model.safetensors")
    model.load_state_dict({key.removeprefix("module."): value for key, value in weights.items()})
    example = torch.randn(1, 3, side, side)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(model, (example,), "m.onnx", input_names=["x"], dynamo=False)
    np.save("x.npy", example.numpy())
    return count


def start_peer(threads):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 3
    return onnxruntime.InferenceSession("m.onnx", options)


def time_peer(count, threads):
    """The session ends here, so that its threads do not spin while pfmt is timed."""
    session, inputs, times = start_peer(threads), {"x": np.load("x.npy")}, []
    for _ in range(count):
        start = time.perf_counter()
        session.run(None, inputs)
        times.append(1000 * (time.perf_counter() - start))
    return statistics.median(times)


def time_ours(*options, threads=THREADS):
    return pfmt("eval", "m.pdm", "data.npz", *options, threads=threads)["latency_ms"]["p50"]


def time_whole_run(threads):
    """Unlike a median of passes, this counts each stall."""
    start = time.perf_counter()
    pfmt("infer", "m.pdm", *["data.npz"] * 5, "--ari", "off", "--top", 1, threads=threads)
    return 1000 * (time.perf_counter() - start)


@contextlib.contextmanager
def busy_core():
    """Leaves this process THREADS CPUs, of which another process keeps one busy."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:THREADS])
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as spinner:
        try:
            yield
        finally:
            spinner.kill()
            os.sched_setaffinity(0, allowed)


def compare(title, other, target, first, second, rounds=ROUNDS):
    """The two take turns to go first. The ratio is that of their medians."""
    pairs = [
        (first(), second()) if turn % 2 else (second(), first())[::-1] for turn in range(rounds)
    ]
    ours, theirs = (statistics.median(column) for column in zip(*pairs, strict=True))
    is_met = ours / theirs <= target
    cells = f"{ours:.3g} ms | {other} | {theirs:.3g} ms | {ours / theirs:.2f} | {target:.2f}"
    print(f"| {title} | {cells} | {'met' if is_met else 'MISSED'} |", flush=True)
    return is_met


def compare_logits(name):
    pfmt("infer", "m.pdm", "x.npy", "--ari", "off", "--logits", "logits.npy")
    expected = start_peer(1).run(None, {"x": np.load("x.npy")})[0]
    error = np.abs(np.load("logits.npy") - expected).max()
    print(f"| {name}: the logits differ by at most {error:.1e} | | | | | 1e-4 | |")
    return error <= 1e-4


def measure(name):
    count = prepare(name)
    yield compare_logits(name)
    for threads in (1, THREADS):
        title = f"{name}, {threads} thread{'s' * (threads > 1)}"
        one = partial(time_ours, "--ari", "off", threads=threads)
        yield compare(title, "ONNX Runtime", 0.9, one, partial(time_peer, count, threads))
        yield compare(f"{title}, `--guard`", "Without", 1.15, partial(one, "--guard"), one)
    yield compare(
        f"{name}, screened", "One pass", 1.07, partial(time_ours, "--ari", "screened"), one, 11
    )

    full = partial(time_ours, "--ari", "full", "--limit", count // PASSES)
    all_passes = partial(full, "--max-escalations", 0, "--passes", PASSES + VOTES)
    yield compare(
        f"{name}, a vote", "All 30 passes", 0.65, partial(full, "--tau", 1), all_passes, 7
    )
    with busy_core():
        runs = (partial(time_whole_run, threads) for threads in (THREADS, 1))
        yield compare(f"{name}, a core kept busy, a whole run", "One thread", 1.2, *runs, 5)


def main():
    print(f"\nThe P50 of each round, and then medians of up to {ROUNDS} rounds\n")
    print("| Job | Time | Beside | Its time | Ratio | Target | |\n|---|---|---|---|---|---|---|")
    torch.manual_seed(0)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ["PFMT_HOME"] = folder
        pfmt("key", "new", "--store", "plain")
        results = [is_met for name in MODELS for is_met in measure(name)]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
