"""Packed sizes of real weights, beside ZipNN's, in the formats and dtypes that people save."""

import filecmp
from pathlib import Path

import onnx
import pytest
import torch
from safetensors.torch import load_file, save_file

import zipnn_peer

MINILM = "sentence-transformers/all-MiniLM-L6-v2"
WHISPER = "openai/whisper-tiny"


def packed_ratio(pfmt, source):
    """The size with parity, over that of the files that were packed. They must unpack exactly."""
    report = pfmt("pack", source, "-o", "m.pdm")
    files = [*pfmt.unpack("m.pdm").iterdir()]
    assert files
    for file in files:
        assert filecmp.cmp(file, Path(source).with_name(file.name), shallow=False)
    size = sum(file.stat().st_size for file in files)
    assert report["model"]["source_size"] == size
    for file in files:
        file.unlink()
    return Path("m.pdm").stat().st_size / size


@pytest.mark.parametrize(
    ("model", "most"),
    [("HuggingFaceTB/SmolLM2-135M-Instruct", 0.78), (MINILM, 0.96), (WHISPER, 0.515)],
)
def test_published_models_shrink(pfmt, download, model, most):
    assert packed_ratio(pfmt, download(model) / "model.safetensors") <= most


@pytest.mark.parametrize("dtype", ["bfloat16", "float16", "float8_e4m3fn", "float8_e5m2"])
def test_every_float_type_keeps_up_with_zipnn(pfmt, download, dtype):
    weights = load_file(download(MINILM) / "model.safetensors")
    floats = {name: each for name, each in weights.items() if each.is_floating_point()}
    save_file({name: each.to(getattr(torch, dtype)) for name, each in floats.items()}, "m.st")
    assert packed_ratio(pfmt, "m.st") <= 1.145 * zipnn_peer.ratio("m.st", dtype) + 0.025


def save_onnx(weights, **options):
    """Names of many lengths, and a tensor of three bytes, leave the floats unaligned."""
    arrays = {"odd": torch.ones(3, dtype=torch.int8), **weights}
    tensors = [onnx.numpy_helper.from_array(each.numpy(), name) for name, each in arrays.items()]
    graph = onnx.helper.make_graph([], "weights", [], [], tensors)
    onnx.save(onnx.helper.make_model(graph), "m.bin", **options)


SAVERS = {
    "torch": lambda weights: torch.save(weights, "m.bin"),
    "legacy torch": lambda weights: torch.save(
        weights, "m.bin", _use_new_zipfile_serialization=False
    ),
    "onnx": save_onnx,
    "external onnx": lambda weights: save_onnx(
        weights, save_as_external_data=True, location="m.data", size_threshold=0
    ),
}


@pytest.mark.parametrize("kind", SAVERS)
def test_other_formats_come_close_to_safetensors(pfmt, download, kind):
    """Whisper's floats have two bytes of zeros, so a misaligned element costs the most there."""
    source = download(WHISPER) / "model.safetensors"
    SAVERS[kind](load_file(source))
    assert packed_ratio(pfmt, "m.bin") <= packed_ratio(pfmt, source) + 0.02


def test_hardened_resnet32_is_small_and_has_the_same_weights(pfmt, data):
    source = data / "resnet32-d509ac18.th"
    pfmt("harden", source, "--arch", "cifar-resnet", "-o", "small.pdm")
    pfmt("harden", source, "--arch", "cifar-resnet", "--no-compress", "-o", "large.pdm")
    assert Path("small.pdm").stat().st_size <= 0.30 * source.stat().st_size
    small, large = (pfmt.unpack(name) / "model.safetensors" for name in ("small.pdm", "large.pdm"))
    assert filecmp.cmp(small, large, shallow=False)
