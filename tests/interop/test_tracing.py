"""Tracing real models among 1,000 deployments. With `-s`, it prints the figures of the manual."""

import random
from pathlib import Path

import pytest
import torch
from safetensors.torch import save_file

DEPLOYMENTS = [f"customer-{number:04}" for number in range(1000)]


def requantized(values):
    """Six bits on one grid for the whole tensor, which is the coarsest that pfmt itself offers."""
    step = (values.max() - values.min()).clamp(min=1e-30) / 63
    return ((values - values.min()) / step).round() * step + values.min()


def noisy(values, share):
    return values + share * values.square().mean().sqrt() * torch.randn_like(values)


CHANGES = {
    "as unpacked": lambda values: values,
    "6 bits": requantized,
    "1% noise": lambda values: noisy(values, 0.01),
    "6 bits and 1% noise": lambda values: noisy(requantized(values), 0.01),
    "100% noise": lambda values: noisy(values, 1),
}


@pytest.fixture(params=["resnet32", "resnet18"])
def source(request, data, download):
    if request.param == "resnet32":
        return (data / "resnet32-d509ac18.th", "--arch", "cifar-resnet")
    return (download("timm/resnet18.a1_in1k"),)


def test_one_of_a_thousand_deployments(pfmt, source):
    def trace(label, leak, code, original=source):
        report = pfmt("trace", leak, "--original", *original, "--deployments", "ids", code=code)
        found = [f"{match['deviations']:.1f}" for match in report["matches"]]
        print(f"{label}: matches {found}, next {report['next']['deviations']:.1f}")
        assert report["layouts"] == 3 * 1001
        assert report["confidence"] > 0.999999
        return [(match["deployment"], match["key_version"]) for match in report["matches"]]

    torch.manual_seed(1)
    Path("ids").write_text("\n".join(DEPLOYMENTS))
    culprit = random.Random(str(source[0].name)).choice(DEPLOYMENTS)
    pfmt("harden", *source, "--scale", "-o", "master.pdm")
    pfmt("key", "rotate")
    pfmt("rekey", "master.pdm", "--deployment", culprit, "-o", "copy.pdm")
    pfmt("key", "rotate")
    weights = pfmt.weights("copy.pdm")
    print()
    for label, change in CHANGES.items():
        changed = {
            name: change(values) if values.is_floating_point() else values
            for name, values in weights.items()
        }
        save_file(changed, "leak.safetensors")
        assert trace(label, "leak.safetensors", 0) == [(culprit, 2)]
    assert trace("from a .pdm", "leak.safetensors", 0, ["master.pdm"]) == [(culprit, 2)]

    assert trace("the original", source[0], 1) == []
    pfmt("key", "new", "stranger")
    pfmt("harden", *source, "--key", "stranger", "--deployment", culprit, "-o", "theirs.pdm")
    assert trace("a stranger's key", pfmt.unpack("theirs.pdm"), 1) == []
