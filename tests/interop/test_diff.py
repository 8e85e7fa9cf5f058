"""Seeded changes to real models are found, and told apart."""

import numpy as np
import pytest
import torch
from safetensors.numpy import save_file

from conftest import resnet_weights


def flip_bits(weights, matrices, random, level):
    """At odd levels, all flips are aimed at the last layer."""
    last = [key for key in matrices if weights[key].ndim == 2]
    for _ in range([1, 25, 50, 100, 75][level % 5]):
        bits = weights[random.choice(last if level % 2 else matrices)].reshape(-1).view(np.uint32)
        bits[random.integers(bits.size)] ^= np.uint32(1 << random.integers(32))


def change_channels(weights, matrices, random, level):
    key, axis = random.choice(matrices), level % 2
    view = np.moveaxis(weights[key], axis, 0)
    chosen = random.choice(len(view), min([1, 3, 5, 7][level % 4], len(view) // 2), replace=False)
    noise = random.normal(0, view.std(), view[chosen].shape)
    view[chosen] = [view[chosen] + 0.1 * noise, 0, -2 * view[chosen], noise, 1.01 * view[chosen]][
        level // 2
    ]
    return {(str(key), axis): sorted(chosen.tolist())}


def add_noise(weights, matrices, random, level):
    for key in matrices if level % 2 else random.choice(matrices, 2):
        budget = [1 / 255, 4 / 255, 16 / 255, 1e-4, 1e-6][level // 2] * np.abs(weights[key]).max()
        noise = random.uniform(-budget, budget, weights[key].shape)
        weights[key] += (np.sign(noise) * budget if level % 3 == 0 else noise).astype(np.float32)


@pytest.mark.parametrize("name", ["resnet32", "resnet18"])
def test_thirty_changes_are_found_and_classed(pfmt, data, download, name):
    source, original = resnet_weights(pfmt, data, download, name)
    matrices = [key for key in sorted(original) if original[key].ndim > 1]
    families = {"sparse": flip_bits, "structured": change_channels, "continuous": add_noise}
    for seed in range(30):
        kind = [*families][seed % 3]
        weights = {key: value.copy() for key, value in original.items()}
        channels = families[kind](weights, matrices, np.random.default_rng(seed), seed // 3)
        save_file(weights, "changed")
        report = pfmt("diff", source, "changed", code=1)
        assert report["kind"] == kind, seed

        flips = {
            key: original[key].view(np.uint32) ^ weights[key].view(np.uint32) for key in matrices
        }
        changed = {key: np.count_nonzero(bits) for key, bits in flips.items() if bits.any()}
        assert {each["name"]: each["changed"] for each in report["tensors"]} == changed, seed
        for tensor in report["tensors"]:
            key, bits = tensor["name"], flips[tensor["name"]].ravel()
            assert tensor["kind"] == kind, seed
            if kind == "sparse":
                listed = {
                    each["index"]: sum(1 << bit for bit in each["bits"])
                    for each in tensor["elements"]
                }
                assert listed == {index: bits[index] for index in np.flatnonzero(bits)}
            elif kind == "structured":
                assert {
                    (key, each["axis"]): each["indices"] for each in tensor["channels"]
                } == channels
            else:
                distance = np.linalg.norm(weights[key].astype(np.float64) - original[key])
                assert tensor["norms"]["l2"] == pytest.approx(distance, rel=1e-5)


def test_one_model_is_the_same_in_every_format(pfmt, data, download):
    source, weights = resnet_weights(pfmt, data, download, "resnet32")
    bare = {key.removeprefix("module."): value for key, value in weights.items()}
    np.savez_compressed("m.npz", **bare)
    torch.save({"model": {key: torch.tensor(value) for key, value in bare.items()}}, "m.pt")
    pfmt("pack", "m.pt", "-o", "m.pdm")
    for other in "m.npz", "m.pt", "m.pdm":
        assert pfmt("diff", source, other, "--weights-only")["counts"]["same"] == 157


@pytest.mark.parametrize("name", ["resnet32", "resnet18"])
def test_hardening_is_only_quantization_and_kcr(pfmt, data, download, name):
    source, _ = resnet_weights(pfmt, data, download, name)
    arch = ("--arch", "cifar-resnet" if name == "resnet32" else "resnet")
    for bits, kind in ("keep", "kcr"), ("6", "quantization"), ("8", "quantization"):
        pfmt("harden", source, *arch, "--scale", "--bits", bits, "-o", "m.pdm")
        assert pfmt("diff", source, "m.pdm", code=1)["kind"] == kind
        assert pfmt("diff", "m.pdm", pfmt.unpack("m.pdm"))["kind"] == "same"
    canonical = pfmt.unpack("m.pdm", "--canonical")
    assert pfmt("diff", source, canonical, "--weights-only", code=1)["kind"] == kind


def per_channel(value):
    scales = value.flatten(1).abs().amax(1) / 127
    zeros = torch.zeros(len(value), dtype=torch.int32)
    return torch.fake_quantize_per_channel_affine(value, scales, zeros, 0, -127, 127)


def per_tensor(value):
    scale = float(value.max() - value.min()) / 15
    return torch.fake_quantize_per_tensor_affine(
        value, scale, round(-float(value.min()) / scale), 0, 15
    )


@pytest.mark.parametrize(
    ("rounded", "bits"),
    [
        (per_channel, 8),
        (per_tensor, 4),
        (torch.Tensor.half, 16),
        (lambda x: x.bfloat16().float(), 16),
    ],
)
def test_the_rounding_of_other_tools_is_known(pfmt, data, download, rounded, bits):
    source, weights = resnet_weights(pfmt, data, download, "resnet32")
    tensors = {key: torch.tensor(value) for key, value in weights.items()}
    torch.save({key: rounded(x) if x.dim() > 1 else x for key, x in tensors.items()}, "m.pt")
    report = pfmt("diff", source, "m.pt", "--weights-only", code=1)
    assert report["kind"] == "quantization"
    assert {tensor["rounded_bits"] for tensor in report["tensors"]} == {bits}
