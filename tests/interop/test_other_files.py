"""What NumPy, gguf and the usual tools really write is read as they read it."""

import json
import shutil
from pathlib import Path

import gguf
import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from onnx import helper, numpy_helper
from safetensors.numpy import load_file

from conftest import ROOT, moved_share, relative_error

EXACTLY = ("--no-kcr", "--bits", "keep")


def awkward_arrays():
    base = np.random.default_rng(0).normal(0, 9, (3, 4, 5))
    codes = "f8 f4 f2 i8 i4 i2 i1 u8 u4 u2 u1 c8 ?"
    return {
        **{f"little {code}": abs(base).astype(f"<{code}") for code in codes.split()},
        **{f"big {code}": abs(base).astype(f">{code}") for code in codes.split()},
        "fortran": np.asfortranarray(base),
        "big fortran": np.asfortranarray(base.astype(">f4")),
        "scalar": np.array(2.5),
        "empty": np.zeros((0, 3)),
        "naïve/名前": np.ones(2),
    }


def assert_same(found, expected):
    assert found.dtype == expected.dtype.newbyteorder("<")
    assert np.array_equal(found, expected)


def read_exactly(pfmt, path):
    report, folder = pfmt.round_trip(path, *EXACTLY)
    return load_file(folder / "model.safetensors"), report.get("warnings")


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_gives_the_logical_values(pfmt, version):
    for array in awkward_arrays().values():
        with Path("m.bin").open("wb") as file:
            np.lib.format.write_array(file, array, version)
        assert_same(read_exactly(pfmt, "m.bin")[0]["tensor"], array)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_lists_what_is_not_numbers(pfmt, save):
    arrays = awkward_arrays()
    save("m.npz", **arrays, labels=np.array(["a", "b"]), settings=np.array({"a": 1}))
    found, (warning,) = read_exactly(pfmt, "m.npz")
    assert found.keys() == arrays.keys()
    for name, array in arrays.items():
        assert_same(found[name], array)
    assert warning.endswith("labels, settings")


def test_a_cut_or_pickled_npy(pfmt):
    np.save("m.npy", np.ones(100))
    Path("m.npy").write_bytes(Path("m.npy").read_bytes()[:-30])
    error = pfmt("harden", "m.npy", *EXACTLY, "-o", "m.pdm", code=1)["error"]
    assert "30 bytes are missing" in error["message"]
    np.save("m.npy", np.array([{}, []], object))
    assert "objects" in pfmt("harden", "m.npy", *EXACTLY, "-o", "m.pdm", code=4)["error"]["message"]


def write_gguf(path):
    writer = gguf.GGUFWriter(path, "llama")
    writer.add_custom_alignment(64)
    writer.add_token_list([f"word {number}" for number in range(100_000)])
    writer.add_array("nested", [[1, 2], [3]])
    numbers = np.random.default_rng(0)
    for kind, (count, size) in gguf.GGML_QUANT_SIZES.items():
        if kind.name != "Q8_1":  # It only occurs in memory, and its size differs between versions.
            rows = numbers.integers(256, size=(3, 256 // count * size), dtype=np.uint8)
            writer.add_tensor(kind.name, rows, raw_dtype=kind)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def test_gguf_is_packed_with_its_tensors_listed(pfmt):
    write_gguf("m.gguf")
    pfmt("pack", "m.gguf", "-o", "m.pdm", "--allow", "nan", "--allow", "huge-value")  # random bytes
    assert (pfmt.unpack("m.pdm") / "m.gguf").read_bytes() == Path("m.gguf").read_bytes()
    listed = pfmt("inspect", "m.pdm")["tensors"]
    for ours, theirs in zip(listed, gguf.GGUFReader("m.gguf").tensors, strict=True):
        assert ours["name"] == (ours["encoding"] or ours["dtype"]) == theirs.tensor_type.name
        assert ours["shape"] == [3, theirs.n_bytes // 3 if ours["encoding"] else 256]
    assert "pfmt pack" in pfmt("harden", "m.gguf", "-o", "m.pdm", code=4)["error"]["hint"]

    # The last tensor's end, which the message tells, also proves where the data starts.
    last = gguf.GGUFReader("m.gguf").tensors[-1]
    Path("cut.gguf").write_bytes(Path("m.gguf").read_bytes()[: last.data_offset + last.n_bytes - 7])
    cut = pfmt("pack", "cut.gguf", "-o", "m.pdm", code=1)
    assert "at least 7 bytes are missing" in cut["warnings"][0]


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_pytorch_shards_in_an_archive(pfmt, kind):
    Path("model").mkdir()
    tensors = {"a": torch.randn(5, 6).T, "b": torch.randn(3)}
    names = {name: f"pytorch_model-0000{at + 1}-of-00002.bin" for at, name in enumerate(tensors)}
    for name, value in tensors.items():
        torch.save(
            {name: value}, f"model/{names[name]}", _use_new_zipfile_serialization=name == "a"
        )
    Path("model/pytorch_model.bin.index.json").write_text(json.dumps({"weight_map": names}))
    shutil.copy(ROOT / "fixtures/samples/4-coat.png", "model/échantillon.png")
    _, folder = pfmt.round_trip(shutil.make_archive("m", kind, base_dir="model"), *EXACTLY)
    assert sorted(path.name for path in folder.iterdir()) == [
        "model.safetensors",
        "échantillon.png",
    ]
    found = load_file(folder / "model.safetensors")
    assert all(np.array_equal(found[name], value) for name, value in tensors.items())


def perceptron(dtype, make_tensor):
    numbers = np.random.default_rng(0)
    kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
    shapes = {"a": (6, 20), "b": (20, 20), "c": (20, 3)}
    weights = [
        make_tensor(name, kind, dtype(numbers.normal(0, 0.3, s))) for name, s in shapes.items()
    ]
    nodes = [
        helper.make_node("MatMul", [f"x{at}", name], [f"x{at + 1}"])
        for at, name in enumerate(shapes)
    ]
    inputs = [helper.make_tensor_value_info("x0", kind, [2, 6])]
    outputs = [helper.make_tensor_value_info("x3", kind, [2, 3])]
    graph = helper.make_graph(nodes, "perceptron", inputs, outputs, weights)
    return helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 17)])


def raw(name, _, array):
    return numpy_helper.from_array(array, name)


def typed(name, kind, array):
    return helper.make_tensor(name, kind, array.shape, array.flatten())


def typed_first(name, kind, array):
    return (typed if name == "a" else raw)(name, kind, array)


@pytest.mark.parametrize(
    ("dtype", "make_tensor", "options", "share"),
    [
        (np.float32, typed, {}, 1),
        (np.float64, typed, {}, 1),
        (np.float16, raw, {}, 1),
        (np.float16, typed_first, {}, 460 / 580),
        (np.float32, raw, {"save_as_external_data": True, "location": "w.bin"}, 1),
        (np.float32, raw, {"save_as_external_data": True, "all_tensors_to_one_file": False}, 1),
    ],
)
def test_every_way_in_which_onnx_stores_weights(pfmt, dtype, make_tensor, options, share):
    onnx.save(perceptron(dtype, make_tensor), "m.onnx", size_threshold=0, **options)
    report, folder = pfmt.round_trip("m.onnx", "--bits", "16")
    found, expected = (
        onnxruntime.InferenceSession(path).run(None, {"x0": np.eye(2, 6, dtype=dtype)})
        for path in (folder / "m.onnx", "m.onnx")
    )
    assert relative_error(found, expected) < 2e-3
    assert moved_share(report) == share
