"""Times the executor and ARI at batch 1 beside ONNX Runtime, in one run.

Usage: inference.py PFMT VENV. With PFMT_DATA, the ResNet-32 and its images are the real ones.
The other weights are random, since they do not change the time, with one class made the clear
winner, as a trained model has for most inputs.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import onnxruntime
import timm
import torch
from safetensors.torch import load_file, save_file

from cifar_resnet import CifarResNet
from common import PFMT, THREADS

DATA = Path(os.environ.get("PFMT_DATA", "")).resolve()
ROUNDS = 11
PASSES = 5

# The architecture, the model, the side of its images, and how many a round takes.
MODELS = {
    "ResNet-32": ("cifar-resnet", lambda: CifarResNet(5, 3), 32, 300),
    "ResNet-18": ("resnet", lambda: timm.create_model("resnet18"), 224, 15),
    "DeiT-Tiny": (
        "deit_tiny_patch16_224",
        lambda: timm.create_model("deit_tiny_patch16_224"),
        224,
        15,
    ),
}


def pfmt(*words):
    command = [PFMT, *map(str, words), "--threads", str(THREADS), "--json"]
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
    pfmt("harden", source, "--arch", architecture, "-o", "plain.pdm")
    pfmt("calibrate", "plain.pdm", "data.npz", "--limit", count // 3, "-o", "m.pdm")
    pfmt("unpack", "m.pdm", "-o", name)
    weights = load_file(f"{name}/model.safetensors")
    model.load_state_dict({key.removeprefix("module."): value for key, value in weights.items()})
    example = torch.randn(1, 3, side, side)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(model, (example,), "m.onnx", input_names=["x"], dynamo=False)
    return example.numpy(), count


def time_peer(image, count):
    """The session ends here, so that its threads do not spin while pfmt is timed."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = THREADS
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession("m.onnx", options)
    times = []
    for _ in range(count):
        start = time.perf_counter()
        session.run(None, {"x": image})
        times.append(1000 * (time.perf_counter() - start))
    return statistics.median(times)


def time_ours(*options):
    return pfmt("eval", "m.pdm", "data.npz", *options)["latency_ms"]["p50"]


def measure(name):
    image, count = prepare(name)
    rounds = [
        (
            time_peer(image, count),
            time_ours("--ari", "off"),
            time_ours("--ari", "screened"),
            time_ours("--ari", "full", "--max-escalations", 0, "--limit", count // PASSES),
        )
        for _ in range(ROUNDS)
    ]
    peer, one, _, _ = (statistics.median(column) for column in zip(*rounds, strict=True))
    ratios = [
        (off / other, screened / off, full / off / PASSES) for other, off, screened, full in rounds
    ]
    found = [statistics.median(column) for column in zip(*ratios, strict=True)]
    targets = (1.5, 1.07, 1.3 if name == "ResNet-32" else float("inf"))
    is_met = all(ratio <= target for ratio, target in zip(found, targets, strict=True))
    cells = " | ".join(f"{ratio:.2f}" for ratio in found)
    print(
        f"| {name} | {one:.2f} ms | {peer:.2f} ms | {cells} | {'met' if is_met else 'MISSED'} |",
        flush=True,
    )
    return is_met


def main():
    print(f"\n{THREADS} threads; the P50 of each round, and then medians of {ROUNDS} rounds\n")
    print("| Model | One pass | ONNX Runtime | Ratio | Screened / one | Full / its passes | |")
    print("|---|---|---|---|---|---|---|")
    torch.manual_seed(0)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ["PFMT_HOME"] = folder
        pfmt("key", "new", "--store", "plain")
        results = [measure(name) for name in MODELS]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
