"""Graphs as PyTorch's two exporters write them, hardened, and run by ONNX Runtime and pfmt."""

import numpy as np
import onnx
import onnxruntime
import pytest
import timm
import torch
import torchvision
import transformers

from conftest import disturb, moved_share, relative_error

pytestmark = pytest.mark.filterwarnings("ignore")
onnxruntime.set_default_logger_severity(3)


class Logits(torch.nn.Module):
    def __init__(self, model):
        super().__init__()
        self.model = model

    def forward(self, images):
        return self.model(images).logits


def transformers_vit():
    config = transformers.ViTConfig(
        image_size=64,
        num_hidden_layers=2,
        num_attention_heads=4,
        hidden_size=32,
        intermediate_size=48,
    )
    return Logits(transformers.ViTForImageClassification(config))


MODELS = {
    "resnet": torchvision.models.resnet18,
    "mobilenet_v2": torchvision.models.mobilenet_v2,
    "densenet": torchvision.models.densenet121,
    "efficientnet": torchvision.models.efficientnet_b0,
    "timm vit": lambda: timm.create_model("deit_tiny_patch16_224", depth=3, img_size=64),
    "torchvision vit": lambda: torchvision.models.VisionTransformer(64, 16, 2, 4, 32, 64, 0, 0, 9),
    "transformers vit": transformers_vit,
    "regnet": torchvision.models.regnet_y_400mf,
    "shufflenet": torchvision.models.shufflenet_v2_x0_5,
    "squeezenet": torchvision.models.squeezenet1_1,
    "convnext": lambda: timm.create_model("convnext_atto"),
    "group norm": lambda: torchvision.models.resnet18(
        norm_layer=lambda width: torch.nn.GroupNorm(8, width)
    ),
}


@torch.no_grad()
def settle_norms(model):
    """With statistics that fit, the early layers of a deep network still show in its output."""
    for module in model.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            module.train().momentum = 1.0
            module.bias += 0.5
    model(torch.randn(16, 3, 64, 64))
    model.eval()


def export(name, dynamo, **options):
    torch.manual_seed(0)
    model = disturb(MODELS[name]())
    if dynamo:
        options["dynamic_shapes"] = [{0: "batch"}]
    else:
        options["dynamic_axes"] = {"images": {0: "batch"}}
    settle_norms(model)
    example = (torch.randn(2, 3, 64, 64),)
    torch.onnx.export(model, example, "m.onnx", input_names=["images"], dynamo=dynamo, **options)


IMAGES = np.random.default_rng(0).standard_normal((3, 3, 64, 64), np.float32)


def run(path):
    return onnxruntime.InferenceSession(path).run(None, {"images": IMAGES})


def check(pfmt, least_moved):
    expected = run("m.onnx")
    assert relative_error([expected[0][1]], [expected[0][0]]) > 0.01  # the input matters
    report, folder = pfmt.round_trip("m.onnx", "--scale", "--bits", "keep")
    error = relative_error(run(folder / "m.onnx"), expected)
    print(f"moved {moved_share(report):.2%}, error {error:.1e}", report.get("warnings", ""))
    assert error <= 1e-4
    assert moved_share(report) >= least_moved
    assert report["model"]["kcr"]["probed"], report.get("warnings")
    onnx.checker.check_model(folder / "m.onnx")
    np.save("x.npy", IMAGES)
    assert relative_error([pfmt.logits("x.npy")], expected) <= 1e-4

    report, folder = pfmt.round_trip("m.onnx", "--bits", "16")
    assert 0 < relative_error(run(folder / "m.onnx"), expected) < 0.01


@pytest.mark.parametrize("name", MODELS)
def test_the_tracing_exporter(pfmt, name):
    export(name, dynamo=False)
    check(pfmt, 0.99)


@pytest.mark.parametrize("name", ["resnet", "timm vit", "torchvision vit", "transformers vit"])
def test_the_newer_exporter_with_its_external_data(pfmt, name):
    export(name, dynamo=True)
    check(pfmt, 0.99)


@pytest.mark.parametrize("name", ["mobilenet_v2", "timm vit"])
def test_an_old_operator_set_with_nothing_folded(pfmt, name):
    export(
        name,
        dynamo=False,
        opset_version=14,
        do_constant_folding=False,
        keep_initializers_as_inputs=True,
    )
    check(pfmt, 0.99)
