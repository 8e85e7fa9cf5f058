"""The models under evaluation, and their images."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import timm
import torch

import fashion_mnist
from cifar_resnet import CifarResNet
from small_vgg import SmallVgg

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "fixtures"
DATA = ROOT / os.environ.get("PFMT_DATA", "")

# Of a test set. The images that are scored come first, so no search and no calibration sees them.
CALIBRATION_START = 4000
SEARCH_START = 5000


@dataclass(frozen=True)
class Subject:
    name: str
    source: Path
    options: tuple
    network: Callable
    test_set: Callable  # gives bytes as [N, H, W, C], and labels
    mean: tuple
    deviation: tuple

    def harden_options(self):
        mean, deviation = (",".join(map(str, each)) for each in (self.mean, self.deviation))
        return [*self.options, "--mean", mean, "--std", deviation]

    def search_set(self):
        """Inputs for PyTorch, and their labels."""
        pixels, labels = (torch.from_numpy(part[SEARCH_START:]) for part in self.test_set())
        inputs = (pixels / 255 - torch.tensor(self.mean)) / torch.tensor(self.deviation)
        return inputs.permute(0, 3, 1, 2), labels


def cifar10():
    with np.load(DATA / "cifar10-test.npz") as arrays:
        return arrays["images"], arrays["labels"]


def fashion():
    pixels, labels = fashion_mnist.load("t10k")
    return pixels.permute(0, 2, 3, 1).numpy(), labels.numpy()


def small_vit():
    config = json.loads((FIXTURES / "fashion-vit/config.json").read_text())
    return timm.create_model(config["architecture"], **config["model_args"])


def resnet32():
    return CifarResNet(5, 3)


def resnet8():
    return CifarResNet(1, 1)


def fixture(name, source, options, network):
    statistics = (fashion_mnist.MEAN,), (fashion_mnist.STD,)
    return Subject(name, FIXTURES / source, (*options, "--size", 28), network, fashion, *statistics)


RESNET32 = Subject(
    "ResNet-32",
    DATA / "resnet32-d509ac18.th",
    ("--arch", "cifar-resnet", "--size", 32),
    resnet32,
    cifar10,
    (0.485, 0.456, 0.406),
    (0.229, 0.224, 0.225),
)
RESNET8 = fixture("ResNet-8", "fashion-resnet8.safetensors", ("--arch", "cifar-resnet"), resnet8)
VGG = fixture("VGG-7", "fashion-vgg7.safetensors", ("--arch", "vgg"), SmallVgg)
VIT = fixture("ViT", "fashion-vit", (), small_vit)
