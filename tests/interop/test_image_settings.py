"""Pictures are prepared as the model's library prepares them, or pfmt says what it lacks."""

import json
from pathlib import Path

import numpy as np
import pytest
import timm
import torch
import transformers
from PIL import Image

from test_inference import colourful

pytestmark = pytest.mark.filterwarnings("ignore")
HALVES = {"mean": [0.5, 0.4, 0.3], "std": [0.2, 0.3, 0.4]}
NORMAL = {f"image_{name}": value for name, value in HALVES.items()}
BY_HAND = "--size", 32, "--mean", 0, "--std", 1


@pytest.fixture
def harden(pfmt):
    """Hardens, with these configs, a model whose logits are its input."""
    Path("source").mkdir()
    sides = {"input_names": ["x"], "dynamic_axes": {"x": {2: "height", 3: "width"}}}
    example = (torch.zeros(1, 3, 8, 8),)
    torch.onnx.export(torch.nn.Flatten(), example, "source/model.onnx", dynamo=False, **sides)
    colourful(96, 64).save("p.png")

    def run(*options, code=0, **configs):
        for name, content in configs.items():
            Path(f"source/{name}.json").write_text(json.dumps(content))
        return pfmt("harden", "source", "--no-kcr", *options, "-o", "m.pdm", code=code)

    return run


def assert_same_input(pfmt, expected):
    """Within one level of a pixel."""
    assert np.abs(pfmt.logits("p.png")[0] - np.ravel(expected)).max() < 1.01 / 255 / 0.2


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ViT", {"size": 32, "crop_size": 16}),
        ("ViT", {"size": [24, 32], "do_normalize": False}),
        ("DeiT", {"size": 40, "crop_size": 32}),
        ("Beit", {"size": 40, "crop_size": 32}),
        ("Siglip", {"size": {"height": 32, "width": 32}}),
        ("Bit", {"size": 40, "crop_size": 32}),
        ("CLIP", {"size": 32, "crop_size": 32}),
        ("MobileNetV1", {"size": 40, "crop_size": 32}),
        ("MobileNetV2", {"size": {"shortest_edge": 40}, "crop_size": 32}),
        ("ConvNext", {"size": 28}),
        ("ConvNext", {"size": 384}),
    ],
)
def test_what_a_config_leaves_to_its_class(pfmt, harden, name, settings):
    kind = f"{name}ImageProcessor"
    harden(preprocessor_config={"image_processor_type": kind, **NORMAL, **settings})
    processor = getattr(transformers, f"{kind}Pil").from_pretrained("source")
    assert_same_input(pfmt, processor(Image.open("p.png"))["pixel_values"])


def test_a_whole_processors_config_comes_first(pfmt, harden):
    old = {"image_processor_type": "ViTImageProcessor", "size": 16, **NORMAL}
    harden(preprocessor_config=old, processor_config={"image_processor": old | {"size": 32}})
    processor = transformers.ViTImageProcessorPil.from_pretrained("source")
    assert_same_input(pfmt, processor(Image.open("p.png"))["pixel_values"])


@pytest.mark.parametrize("is_flat", [False, True])
@pytest.mark.parametrize(
    "settings",
    [{"input_size": [3, 32, 32]}, {"input_size": [3, 28, 35], "crop_mode": "squash"}],
)
def test_what_a_config_leaves_to_timm(pfmt, harden, settings, is_flat):
    settings = settings | HALVES
    harden(config={"architecture": "x"} | (settings if is_flat else {"pretrained_cfg": settings}))
    prepare = timm.data.create_transform(**timm.data.resolve_data_config(pretrained_cfg=settings))
    assert_same_input(pfmt, prepare(Image.open("p.png")))


def configs_with(library, settings):
    if library == "timm":
        return {"config": {"pretrained_cfg": {"input_size": [3, 32, 32], **HALVES, **settings}}}
    kind = {"image_processor_type": f"{library}ImageProcessor"}
    return {"preprocessor_config": {**kind, "size": 32, **NORMAL, **settings}}


@pytest.mark.parametrize(
    ("library", "name", "value"),
    [
        ("timm", "crop_pct", float("nan")),
        ("timm", "crop_pct", "0.9"),
        ("timm", "mean", [0.5, float("nan"), 0.5]),
        ("timm", "std", "imagenet"),
        ("timm", "input_size", 32),
        ("timm", "interpolation", 3),
        ("ConvNext", "crop_pct", float("inf")),
        ("ViT", "do_normalize", "false"),
        ("ViT", "resample", "bicubic"),
        ("ViT", "size", {"height": 32}),
    ],
)
def test_a_setting_without_a_valid_value_is_refused(pfmt, harden, library, name, value):
    error = harden(code=1, **configs_with(library, {name: value}))["error"]
    assert f'"{name}" is not' in error["message"] and not Path("m.pdm").exists()
    harden(*BY_HAND)
    assert pfmt.logits("p.png").size == 3 * 32 * 32


@pytest.mark.parametrize(
    ("library", "settings", "cause"),
    [
        ("timm", {"crop_mode": "border"}, "crop_mode"),
        ("timm", {"input_size": [3, 32, 48]}, "crop_mode"),
        ("timm", {"interpolation": "lanczos"}, "lanczos"),
        ("MobileViT", {}, "MobileViTImageProcessor"),
        ("ViT", {"do_rescale": False}, "do_rescale"),
        ("Bit", {"do_center_crop": False}, "size"),
    ],
)
def test_steps_that_pfmt_lacks_are_not_replaced_by_others(pfmt, harden, library, settings, cause):
    assert any(cause in each for each in harden(**configs_with(library, settings))["warnings"])
    assert "normalize" in pfmt("infer", "m.pdm", "p.png", code=2)["error"]["message"]
