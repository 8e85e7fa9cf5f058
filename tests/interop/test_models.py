"""The published ResNet-32 and the fixtures, hardened, and then run by PyTorch."""

import pickle
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import timm
import torch

import fashion_mnist
from cifar_resnet import CifarResNet
from conftest import ROOT, THOROUGH, moved_share
from families import PAPERS_FORM
from small_vgg import SmallVgg

MEAN = torch.tensor([0.485, 0.456, 0.406]).view(3, 1, 1)
STD = torch.tensor([0.229, 0.224, 0.225]).view(3, 1, 1)


def normalize(pixels):
    return (torch.from_numpy(pixels).permute(0, 3, 1, 2) / 255 - MEAN) / STD


@torch.no_grad()
def logits(model, weights, images):
    model.load_state_dict({name.removeprefix("module."): value for name, value in weights.items()})
    return torch.cat([model.eval()(batch) for batch in images.split(100)])


def share_equal(left, right):
    return float((left == right).double().mean())


@pytest.fixture(scope="module")
def cifar(data):
    arrays = np.load(data / "cifar10-test.npz")
    return normalize(arrays["images"]), torch.from_numpy(arrays["labels"])


class WeightsUnpickler(pickle.Unpickler):
    """PyTorch's own guard, `weights_only`, does not read the legacy format."""

    def find_class(self, module, name):
        assert f"{module}.{name}" in (
            "collections.OrderedDict",
            "torch._utils._rebuild_tensor_v2",
            "torch._utils._rebuild_tensor",
        )
        return super().find_class(module, name)


@pytest.fixture(scope="module")
def resnet32(data):
    guarded = ModuleType("guarded")
    guarded.Unpickler = WeightsUnpickler
    guarded.load = lambda file, **options: WeightsUnpickler(file, **options).load()
    path = data / "resnet32-d509ac18.th"
    return path, torch.load(path, "cpu", guarded, weights_only=False)["state_dict"]


def test_resnet32_keeps_its_accuracy_in_a_third_of_the_size(pfmt, resnet32, cifar):
    (path, original), (images, labels) = resnet32, cifar
    pfmt("harden", path, "--arch", "cifar-resnet", "-o", "r.pdm")
    weights = pfmt.weights("r.pdm")
    accuracy = share_equal(logits(CifarResNet(5, 3), weights, images).argmax(1), labels)
    ratio = Path("r.pdm").stat().st_size / path.stat().st_size
    print(f"ResNet-32: accuracy {accuracy:.2%}, size {ratio:.4f}")
    assert len(labels) == 10_000
    assert weights.keys() == original.keys()
    assert accuracy >= 0.925
    assert ratio <= 0.32


def test_resnet32_moves_every_convolution_and_keeps_its_logits(pfmt, resnet32, cifar):
    (path, original), (images, _) = resnet32, cifar
    pfmt("harden", path, "--arch", "cifar-resnet", *PAPERS_FORM, "-o", "r.pdm")
    moved = pfmt.weights("r.pdm")
    convolutions = [name for name, value in original.items() if value.dim() == 4]
    assert len(convolutions) == 31
    for name in convolutions:
        # Fractions tell a move from a mere scaling, and each filter must be at another place.
        before, after = (weights[name].frexp().mantissa.flatten(1) for weights in (original, moved))
        assert not (before.sort().values == after.sort().values).all(1).any(), name
        assert share_equal(before, after) < 0.001, name

    model, images = CifarResNet(5, 3), images[: None if THOROUGH else 1000]
    difference = (logits(model, original, images) - logits(model, moved, images)).abs().max()
    print(f"ResNet-32 with KCR alone: logits differ by at most {difference:.1e}")
    assert difference <= 1e-4
    canonical = pfmt.weights("r.pdm", "--canonical")
    assert all(torch.equal(canonical[name], value) for name, value in original.items())


@pytest.mark.parametrize("options", [[], ["--bits", "6", "--per-tensor"], ["--bits", "16"]])
def test_the_fixture_classifies_after_hardening(pfmt, options):
    source = ROOT / "fixtures/fashion-resnet8.safetensors"
    pfmt("harden", source, "--arch", "cifar-resnet", "-o", "m.pdm", *options)
    model = CifarResNet(blocks=1, colours=1)
    model.load_state_dict(pfmt.weights("m.pdm"))
    assert fashion_mnist.test_accuracy(model) >= 0.91


def test_the_vgg_fixture_classifies_after_hardening(pfmt):
    source = ROOT / "fixtures/fashion-vgg7.safetensors"
    assert moved_share(pfmt("harden", source, "--arch", "vgg", "-o", "m.pdm")) > 0.5
    model = SmallVgg()
    model.load_state_dict(pfmt.weights("m.pdm"))
    assert fashion_mnist.test_accuracy(model) >= 0.91


def test_the_vit_fixture_classifies_after_hardening(pfmt):
    report, folder = pfmt.round_trip(ROOT / "fixtures/fashion-vit")
    assert moved_share(report) > 0.5
    model = timm.create_model(f"local-dir:{folder}", pretrained=True)
    assert fashion_mnist.test_accuracy(model) >= 0.875


def test_tied_convolutions_stay_tied_under_kcr(pfmt):
    torch.manual_seed(0)
    model = CifarResNet(blocks=2, colours=3)
    model.layer2[1].conv2.weight = model.layer2[1].conv1.weight
    torch.save(model.state_dict(), "m.pt")
    images = torch.randn(4, 3, 16, 16)
    expected = model.eval()(images)

    pfmt(
        "harden", "m.pt", "--arch", "cifar-resnet", "--move-hidden", "--bits", "keep", "-o", "m.pdm"
    )
    moved = pfmt.weights("m.pdm")
    assert torch.equal(moved["layer2.1.conv1.weight"], moved["layer2.1.conv2.weight"])
    assert not torch.equal(moved["layer2.1.conv1.weight"], model.layer2[1].conv1.weight)
    assert torch.allclose(logits(model, moved, images), expected, atol=1e-5)
