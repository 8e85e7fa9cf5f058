"""ONNX models, their plans and passes, and the pictures that they are run on."""

import io
import itertools
import os
import struct
import subprocess
import zlib

import numpy as np
import onnx
from onnx import helper
from PIL import Image

from .common import FROZEN, HARDEN, MIB, ROOT, case, write

INFER = f"infer {FROZEN}/resnet.pdm --policy {FROZEN}/policy.json"


def model_of(nodes, shape, **weights):
    """The last node makes the output."""
    ends = (
        [helper.make_tensor_value_info("x", 1, shape)],
        [helper.make_tensor_value_info(nodes[-1].output[0], 1, None)],
    )
    tensors = [onnx.numpy_helper.from_array(values, name) for name, values in weights.items()]
    graph = helper.make_graph(nodes, "g", *ends, tensors)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)]).SerializeToString()


def field(number, content):
    size, length = len(content), b""
    while size > 127:
        size, length = size >> 7, length + bytes([size & 127 | 128])
    return bytes([number << 3 | 2]) + length + bytes([size]) + content


RELU = model_of([helper.make_node("Relu", ["x"], ["y"])], [1, 1])


@case("larger than 2 GiB")
def size_of_onnx():
    write(RELU + b"\x32\x80\x80\x80\x80\x08", len(RELU) + 6 + (2 << 30))
    return HARDEN


@case("nest")
def depth_of_onnx():
    graph = b""
    for _ in range(400):
        graph = field(1, field(5, field(6, graph)))
    write(RELU + field(7, graph))
    return HARDEN


@case("over 256 MiB")
def messages_of_onnx():
    write(RELU + field(7, b"\x2a\x00" * 4_000_000))
    return HARDEN


@case("more than 2000000 values", quick=False)
def values_of_a_graph():
    outputs = [f"{n:x}_" for n in range(2_000_001)]
    write(
        model_of([helper.make_node("Other", ["x", "w"], outputs)], [1, 2], w=np.ones((2, 2), "f4"))
    )
    return "harden m -o out"


@case("more than 4194304 axes", quick=False)
def axes_of_a_graph():
    nodes = [helper.make_node("Reshape", ["x", "s"], [f"{n:x}_"]) for n in range(100_000)]
    write(model_of(nodes, [1 << 16], s=np.full(16, 2)))
    return "harden m -o out"


@case("too many channels")
def channels_of_a_plan():
    nodes, weights = [], {}
    for n in range(17):
        weights |= {f"u{n}": np.ones((1, MIB), "f2"), f"v{n}": np.ones((MIB, 1), "f2")}
        nodes += [
            helper.make_node("MatMul", ["x", f"u{n}"], [f"h{n}"]),
            helper.make_node("MatMul", [f"h{n}", f"v{n}"], [f"y{n}"]),
        ]
    write(model_of(nodes, [1, 1], **weights))
    return "harden m -o out"


@case("too many groups")
def spans_of_a_plan():
    """Each bias follows all the parts."""
    parts = {f"p{n}": np.ones((1, 2), "f4") for n in range(1000)}
    biases = {f"b{n}": np.ones(2000, "f4") for n in range(251)}
    nodes = [
        helper.make_node("Concat", [*parts], ["joined"], axis=1),
        helper.make_node("Sum", ["joined", *biases], ["sum"]),
        helper.make_node("ReduceSum", ["sum"], ["y"]),
    ]
    write(model_of(nodes, [1, 1], **parts, **biases))
    return "harden m -o out"


def run_wide(side, channels, layers, kernel=1, keeps_all=False):
    """A small file whose pictures are large."""
    pads, names = [kernel // 2] * 4, ["x", *map(str, range(layers))]
    nodes = [
        helper.make_node("Conv", [a, "v" if a == "x" else "w"], [b], pads=pads)
        for a, b in itertools.pairwise(names)
    ]
    for name in names[1:-1] if keeps_all else []:
        nodes += [helper.make_node("Mul", [names[-1], name], [f"{name}*"])]
        names += [f"{name}*"]
    nodes += [
        helper.make_node("GlobalAveragePool", names[-1:], ["p"]),
        helper.make_node("Flatten", ["p"], ["y"]),
    ]
    weights = {
        name: np.ones((channels, count, kernel, kernel), "f4")
        for name, count in (("v", 3), ("w", channels))
    }
    write(model_of(nodes, [1, 3, side, side], **weights))
    subprocess.run([os.environ["PFMT"], *HARDEN.split()], check=True, capture_output=True)
    return f"infer out {ROOT}/fixtures/samples/4-coat.png"


@case("more than 268435456 numbers")
def array_of_a_pass():
    return run_wide(4096, 17, 1)


@case("more than 16 GiB")
def workspace_of_a_pass():
    return run_wide(1024, 256, 18, keeps_all=True)


@case("operations")
def operations_of_a_pass():
    return run_wide(1024, 128, 80, 3)


@case("more than 268 million pixels")
def pixels():
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    start = b"IHDR" + struct.pack(">IIBBBBB", 16385, 16384, 8, 0, 0, 0, 0)
    write(
        b"\x89PNG\r\n\x1a\n" + chunk(start) + chunk(b"IDAT" + zlib.compress(bytes(99))),
        name="m.png",
    )
    return f"{INFER} m.png"


@case("larger than 1 GiB")
def size_of_a_picture():
    write((ROOT / "fixtures/samples/4-coat.png").read_bytes(), (1 << 30) + 1, "m.png")
    return f"{INFER} m.png"


@case("scans")
def scans_of_a_jpeg():
    Image.new("L", (28, 28)).save(stream := io.BytesIO(), "JPEG", progressive=True)
    content = stream.getvalue()[:-2]
    write(content + content[content.rindex(b"\xff\xda") :] * 200 + b"\xff\xd9", name="m.jpg")
    return f"{INFER} m.jpg"
