"""Audits of each format, as its own library writes it: whole, with code, cut and with a flip."""

import json
import struct
from pathlib import Path

import gguf
import numpy as np
import onnx
import pytest

import model_files
from model_files import TEXTS, WITHOUT_MARK, cut, flip, make, names, rewrite

CODE = {
    "dangerous-import",
    "dangerous-operator",
    "custom-operator",
    "remote-code",
    "unsafe-template",
}


def errors(pfmt, path, code=1):
    files = pfmt("audit", path, code=code)["files"]
    return {
        each["rule"] for file in files for each in file["findings"] if each["severity"] != "note"
    }


@pytest.mark.parametrize("name", names("good"))
def test_an_ordinary_model_is_clean_until_it_is_damaged(pfmt, name):
    path = make("good", name)
    assert errors(pfmt, path, 0) == set()
    pfmt("pack", path, "-o", "m.pdm")
    assert errors(pfmt, "m.pdm", 0) == set()
    if name not in WITHOUT_MARK:
        assert flip(path)
        assert errors(pfmt, path) - {"bad-checksum"} == {"huge-value"}
    if name not in TEXTS:
        cut(path)
        assert errors(pfmt, path) & {"truncated", "malformed"}


@pytest.mark.parametrize("name", names("bad"))
def test_a_twin_that_would_run_code_is_refused(pfmt, name):
    found = errors(pfmt, make("bad", name))
    assert found
    assert found <= CODE


@pytest.mark.parametrize("name", ["keras2", "saved_model", "openvino", "model.mlpackage"])
def test_missing_weights_are_named(pfmt, name):
    path = make("good", name)
    (data,) = (*path.rglob("*.bin"), *path.rglob("*.data-*"))
    data.unlink()
    assert errors(pfmt, path) == {"missing-shard"}


@pytest.mark.parametrize(
    ("name", "old", "new", "rule"),
    [
        ("xgboost.json", b'"left_children":[1,', b'"left_children":[99,', "malformed"),
        ("xgboost.json", b'],"split_indices"', b'0E38],"split_indices"', "malformed"),
        ("lightgbm.txt", b"left_child=1 ", b"left_child=9 ", "malformed"),
        ("lightgbm.txt", b"\nleaf_weight", b"e300\nleaf_weight", "huge-value"),
    ],
)
def test_damaged_trees(pfmt, name, old, new, rule):
    path = make("good", name)
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    assert errors(pfmt, path) == {rule}


def test_a_flipped_leaf_of_xgboost(pfmt):
    model = json.loads(make("good", "xgboost.json").read_text())
    values = model["learner"]["gradient_booster"]["model"]["trees"][0]["split_conditions"]
    leaf = struct.pack(">f", values[-1])
    path = make("good", "xgboost.ubj")
    path.write_bytes(path.read_bytes().replace(leaf, bytes([leaf[0] ^ 0x40]) + leaf[1:]))
    assert errors(pfmt, path) == {"huge-value"}

    values[0] = float("nan")  # as for a categorical split
    Path("m.json").write_text(json.dumps(model, indent=1))
    assert errors(pfmt, "m.json", 0) == set()
    values[-1] = float("nan")
    Path("m.json").write_text(json.dumps(model))
    assert errors(pfmt, "m.json") == {"nan"}


@pytest.mark.parametrize(
    ("old", "new", "rule"),
    [
        ("torch.ops.aten.relu.default", "torch.ops.aten.from_file.default", "dangerous-operator"),
        ("torch.ops.aten.relu.default", "torch.ops.own.relu.default", "custom-operator"),
        ("torch.ops.aten.relu.default", "torch.hub.load", "dangerous-import"),
        ("torch.ops.aten.relu.default", "torch.os.getcwd", "unknown-import"),
        ('"guards_code": [', '"guards_code": ["L[0].dump(1)"], "was": [', "dangerous-operator"),
        ('["input"]', '["input=print()"]', "dangerous-operator"),
        ('"use_pickle": false', '"use_pickle": true', "malformed"),
    ],
)
def test_each_way_in_which_an_exported_program_runs_code(pfmt, old, new, rule):
    path = make("good", "program.pt2")
    rewrite(path, lambda _, content: content.replace(old.encode(), new.encode()))
    assert errors(pfmt, path) == {rule}


def test_the_scales_of_every_kind_of_block_that_gguf_can_decode(pfmt):
    """The library shows where a scale lies: with NaN there, a block of zeros decodes to NaN."""
    nan, checked = np.frombuffer(np.float16("nan").tobytes(), np.uint8), 0
    for kind in gguf.quants._type_traits.keys() - {gguf.GGMLQuantizationType.BF16}:
        size = gguf.GGML_QUANT_SIZES[kind][1]
        for offset in range(0, size - 1, 2):
            blocks = np.zeros((3, size), np.uint8)
            blocks[2, offset : offset + 2] = nan
            with np.errstate(all="ignore"):
                is_scale = np.isnan(gguf.dequantize(blocks, kind)).any()
            if is_scale:
                model_files.save_gguf("m.gguf", blocks, kind)
                assert errors(pfmt, "m.gguf") == {"nan"}, kind
                checked += 1
    assert checked > 20


def test_a_flipped_scale_of_gguf(pfmt):
    kind = gguf.GGMLQuantizationType.Q4_0
    blocks = gguf.quantize(np.random.default_rng(0).normal(0, 0.02, (300, 4096)), kind)
    blocks[299, 18 * 5 + 1] ^= 0x40
    model_files.save_gguf("m.gguf", blocks, kind)
    found = pfmt("audit", "m.gguf", code=1)["files"][0]["findings"][-1]
    assert (found["rule"], found["tensor"], found["element"]) == (
        "huge-value",
        "w (scales)",
        299 * 128 + 5,
    )


def test_a_folder_with_every_format_still_hardens_and_compares(pfmt):
    Path("m").mkdir()
    for name in "model.h5", "flax_model.msgpack", "model.tflite", "rust_model.ot", "openvino":
        make("good", name, Path("m"))
    make("good", "module.pt")
    weights = model_files.FIXTURES.parents[1] / "fixtures/fashion-vgg7.safetensors"
    Path("m/model.safetensors").write_bytes(weights.read_bytes())
    _, folder = pfmt.round_trip("m", "--arch", "vgg")
    assert [file.name for file in model_files.files_of(folder)] == ["model.safetensors"]
    pfmt("diff", "m", "m")


def test_a_secret_is_found_beside_integers_that_are_stored_as_varints(pfmt):
    sizes = onnx.helper.make_tensor("sizes", onnx.TensorProto.INT64, [50], range(50))
    model = onnx.helper.make_model(onnx.helper.make_graph([], "g", [], [], [sizes]))
    model.doc_string = "hf_" + "aB3dE5gH7jK9mN1pQ2sT4vW6yZ8cF0iLxr"
    onnx.save(model, "m.onnx")
    assert errors(pfmt, "m.onnx") == {"secret"}
