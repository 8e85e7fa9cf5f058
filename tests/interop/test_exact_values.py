"""A value comes out exact, or is refused. None changes or vanishes in silence."""

import json
from pathlib import Path

import ml_dtypes
import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from onnx import TensorProto, helper, numpy_helper
from safetensors.torch import load_file, save_file

EXACTLY = ("--no-kcr", "--bits", "keep")


class Scaled(torch.Tensor):
    pass


def scaled():
    tensor = torch.ones(4, 4).as_subclass(Scaled)
    tensor.scale = torch.full((4,), 2.0)
    return tensor


@pytest.mark.parametrize(
    "make",
    [
        lambda: torch.nested.nested_tensor([torch.ones(2, 3), torch.ones(4, 3)]),
        lambda: torch.nn.Parameter(torch.nested.nested_tensor([torch.ones(2), torch.ones(4)])),
        scaled,
    ],
)
def test_a_tensor_that_is_more_than_its_elements_is_refused(pfmt, make):
    torch.save({"w": make()}, "m.pt")
    assert '"w"' in pfmt("harden", "m.pt", *EXACTLY, "-o", "m.pdm", code=4)["error"]["message"]


@pytest.mark.parametrize("dtype", [ml_dtypes.bfloat16, ml_dtypes.float8_e5m2, np.complex128])
def test_numbers_of_a_type_that_is_not_read_are_refused(pfmt, dtype):
    np.savez("m.npz", plain=np.ones(3), other=np.ones((4, 4), dtype))
    assert "other" in pfmt("harden", "m.npz", *EXACTLY, "-o", "m.pdm", code=4)["error"]["message"]
    pfmt("diff", "m.npz", "m.npz", code=4)


def test_settings_under_the_key_model_do_not_hide_the_weights(pfmt):
    torch.save({"model": {"depth": 3}, "weights": {"w": torch.ones(4, 4)}}, "m.pt")
    assert list(load_file(pfmt.round_trip("m.pt", *EXACTLY)[1] / "model.safetensors")) == ["w"]


def test_the_scales_of_a_quantized_model_stay_exact(pfmt):
    Path("m").mkdir()
    tensors = {"a.qweight": torch.ones(8, 64, dtype=torch.int32), "a.scales": torch.rand(8, 64)}
    save_file(tensors | {"embedding": torch.rand(8, 64)}, "m/model.safetensors")
    Path("m/config.json").write_text(json.dumps({"quantization_config": {"bits": 4}}))
    pfmt("harden", "m", "--no-kcr", "-o", "m.pdm")
    assert [each["name"] for each in pfmt("inspect", "m.pdm")["tensors"] if each["bits"]] == [
        "embedding"
    ]


def node(op, *inputs, output="y", **attributes):
    return helper.make_node(op, inputs, [output], **attributes)


def branch():
    result = helper.make_tensor_value_info("inner", TensorProto.INT64, None)
    nodes = [node("Transpose", "table", output="t"), node("Cast", "t", output="inner", to=7)]
    return helper.make_graph(nodes, "branch", [], [result])


USES = {
    "cast": [node("Cast", "table", to=TensorProto.INT64)],
    "lookup": [
        node("Gather", "table", "rows", output="t"),
        node("Cast", "t", to=TensorProto.INT64),
    ],
    "comparison": [node("Transpose", "table", output="t"), node("Equal", "t", "seven")],
    "branch": [node("If", "yes", then_branch=branch(), else_branch=branch())],
    "unknown": [node("CumSum", "table", "axis")],
}


@pytest.mark.parametrize("use", USES)
def test_an_onnx_table_that_is_no_weight_stays_exact(pfmt, use):
    numbers = np.random.default_rng(0)
    constants = {
        "table": numbers.integers(1000, size=(64, 64)).astype(np.float32),
        "weight": numbers.normal(size=(64, 64)).astype(np.float32),
        "rows": np.arange(64),
        "seven": np.float32(7),
        "yes": np.array(True),
        "axis": np.array(0),
    }
    nodes = [*USES[use], node("MatMul", "x", "weight", output="z"), node("ArgMax", "z", output="c")]
    graph = helper.make_graph(
        nodes,
        "g",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, [2, 64])],
        [helper.make_empty_tensor_value_info(name) for name in "yc"],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    onnx.save(
        helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 19)]),
        "m.onnx",
    )
    _, folder = pfmt.round_trip("m.onnx", "--no-kcr")
    assert [each["name"] for each in pfmt("inspect", "m.pdm")["tensors"] if each["bits"]] == [
        "weight"
    ]
    found, expected = (
        onnxruntime.InferenceSession(path).run(["y"], {"x": np.ones((2, 64), np.float32)})[0]
        for path in (folder / "m.onnx", "m.onnx")
    )
    assert np.array_equal(found, expected)
