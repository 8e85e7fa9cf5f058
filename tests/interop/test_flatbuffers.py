"""TFLite, MediaPipe, ExecuTorch, .ort and CatBoost. test_formats.py flips their fixtures."""

import json
import shutil
import struct
import zipfile
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from onnx import TensorProto, helper, numpy_helper

FIXTURES = Path(__file__).parents[1] / "formats"
GOOD, BAD = FIXTURES / "good", FIXTURES / "bad"
MARK = 0.123046875
KERNEL = np.random.default_rng(0).normal(0, 0.05, (16, 8)).astype(np.float32)
KERNEL[3, 5] = MARK


def audit(pfmt, *paths):
    """Each file's report, by its name."""
    return {
        Path(file["file"]).name: file for file in pfmt("audit", *paths, code=(0, 1, 4))["files"]
    }


def errors(file):
    return {each["rule"] for each in file["findings"] if each["severity"] == "error"}


def judge(pfmt, contents):
    """The errors of each content, which is written under its name."""
    for name, content in contents.items():
        Path(name).write_bytes(content)
    return {name: errors(file) for name, file in audit(pfmt, *contents).items()}


def changed(content, old, new):
    assert old in content
    return content.replace(old, new)


def value(name, *shape):
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)


def write_ort(path):
    """ONNX Runtime converts a model whose weights are in the branch of an If."""

    def branch(operator, kernel):
        nodes = [
            helper.make_node("MatMul", ["x", "kernel"], ["product"]),
            helper.make_node(operator, ["product"], ["result"]),
        ]
        weights = [numpy_helper.from_array(kernel, "kernel")]
        return helper.make_graph(nodes, "branch", [], [value("result", 1, 8)], weights)

    branches = {"then_branch": branch("Hardmax", KERNEL), "else_branch": branch("Relu", -KERNEL)}
    inputs = [value("x", 1, 16), helper.make_tensor_value_info("flag", TensorProto.BOOL, [])]
    node = helper.make_node("If", ["flag"], ["y"], **branches)
    graph = helper.make_graph([node], "main", inputs, [value("y", 1, 8)])
    return convert(graph, path, onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC)


def convert(graph, path, level):
    model = helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 17)])
    options = onnxruntime.SessionOptions()
    options.optimized_model_filepath = str(path)
    options.graph_optimization_level = level
    onnxruntime.InferenceSession(
        model.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )
    return path.read_bytes()


def string(text):
    return struct.pack("<I", len(text)) + text + b"\0"


def test_each_format_is_named_and_its_weights_are_read(pfmt):
    write_ort(Path("m.ort"))
    files = audit(pfmt, "m.ort", GOOD / "xnnpack.pte", GOOD / "executorch", GOOD / "catboost")
    formats = {".ort": "ort", ".pte": "executorch", ".ptd": "executorch"}
    for name, file in files.items():
        assert file["format"] == formats.get(Path(name).suffix, "catboost")
        assert file["verdict"] == "clean"
    notes = {name for name, file in files.items() if file["findings"]}
    assert notes == {"program.pte", "vulkan.pte", "text.cbm"}
    assert len(files) == 12


def test_an_ort_model_is_judged_in_its_subgraphs(pfmt):
    model = write_ort(Path("m.ort"))
    assert judge(
        pfmt,
        {
            "flipped.ort": changed(model, struct.pack("<f", MARK), struct.pack("<f", 2.0**124)),
            "python.ort": changed(model, string(b"Hardmax"), string(b"PyFunc") + b"\0"),
            "python.onnx": changed(model, string(b"Hardmax"), string(b"PyFunc") + b"\0"),
        },
    ) == {
        "flipped.ort": {"huge-value"},
        "python.ort": {"dangerous-operator"},
        "python.onnx": {"dangerous-operator"},
    }


def test_kernels_that_the_optimizer_pads_are_clean(pfmt):
    """As in basic-pitch: windows with zeros at their ends. Only some CPUs get the padding."""
    kernel = np.random.default_rng(0).normal(0, 0.05, (36, 1, 1, 256)).astype(np.float32)
    kernel[32:, ..., :110] = kernel[..., -30:] = 0
    node = helper.make_node("Conv", ["x", "kernel"], ["y"])
    ends = [value("x", 1, 1, 1, 256)], [value("y", 1, 36, 1, 1)]
    graph = helper.make_graph([node], "main", *ends, [numpy_helper.from_array(kernel, "kernel")])
    model = convert(graph, Path("m.ort"), onnxruntime.GraphOptimizationLevel.ORT_ENABLE_ALL)
    found = judge(pfmt, {"m.ort": model, "other.ort": model.replace(b"reorder", b"another")})
    assert found["m.ort"] == set()
    assert b"reorder" not in model or found["other.ort"] == {"zeroed-run"}


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("compiled.pte", ['"CudaBackend", which runs a compiled library']),
        ("operator.pte", ["own::twice"]),
        ("operator.tflite", ["SignalOwn", "DISPATCH_OP"]),
        ("renamed_flex.tflite", ["ReadFile"]),
        ("face.task", ['"Own"']),
    ],
)
def test_the_finding_names_the_code(pfmt, name, words):
    findings = audit(pfmt, BAD / name)[name]["findings"]
    messages = [each["message"] for each in findings if each["severity"] == "error"]
    assert all(word in message for word, message in zip(words, messages, strict=True))


def test_a_cut_is_found_wherever_it_is(pfmt):
    write_ort(Path("m.ort"))
    models = "model.tflite operators.tflite program.pte program.bpte xnnpack.pte face.task "
    models += "executorch/program.pte executorch/_default_external_constant.ptd catboost.cbm "
    models += "catboost/categories.cbm catboost/text.cbm"
    cuts = {}
    for number, path in enumerate([Path("m.ort"), *(GOOD / name for name in models.split())]):
        whole = path.read_bytes()
        for size in *range(16, len(whole) - 16, len(whole) // 20), len(whole.rstrip(b"\0")) - 1:
            cuts[f"{number}-{size}{path.suffix}"] = whole[:size]
    found = judge(pfmt, cuts)
    assert {name: rules for name, rules in found.items() if rules != {"truncated"}} == {}
    assert len(found) == len(cuts)


def test_damaged_and_unusual_files(pfmt):
    program, trees = (GOOD / "program.pte").read_bytes(), (GOOD / "catboost.cbm").read_bytes()
    operators = (GOOD / "operators.tflite").read_bytes()
    depths = struct.pack("<9I", 8, *[2] * 8)
    cases = {
        "version.pte": (changed(program, b"ET12", b"ET13"), "unsupported"),
        "header.pte": (changed(program, b"eh00", b"eh0\0"), "malformed"),
        "shape.pte": (
            changed(program, struct.pack("<3I", 2, 8, 16), struct.pack("<3I", 2, 9, 16)),
            "malformed",
        ),
        "backend.pte": (
            changed((GOOD / "xnnpack.pte").read_bytes(), b"XnnpackB", b"XnnpickB"),
            "custom-operator",
        ),
        "graph.pte": (
            changed((GOOD / "xnnpack.pte").read_bytes(), b"XN01", b"XN\0\0"),
            "malformed",
        ),
        "depth.cbm": (changed(trees, depths, depths[:-4] + b"\3\0\0\0"), "malformed"),
        "longer.cbm": (trees + b"more", "stray-bytes"),
        "unended.tflite": (changed(operators, b"SignalRfft\0", b"SignalRfftX"), "malformed"),
        "mobile.ptl": (struct.pack("<I4s", 8, b"PTMF") + bytes(32), "unsupported"),
    }
    found = judge(pfmt, {name: content for name, (content, _) in cases.items()})
    assert found == {name: {rule} for name, (_, rule) in cases.items()}


def test_a_model_whose_first_bytes_spell_a_picture(pfmt):
    """A TIFF's signature is also the offset of a root table."""
    model, signature = (BAD / "operator.tflite").read_bytes(), b"II*\0"
    gap = int.from_bytes(signature, "little") - int.from_bytes(model[:4], "little")
    content = signature + model[4:8] + bytes(gap) + model[8:]
    assert judge(pfmt, {"photo.tif": content}) == {"photo.tif": {"custom-operator"}}


def test_external_buffers_stay_in_the_folder_and_are_packed(pfmt):
    shutil.copytree(GOOD / "litert", "m")
    pfmt("pack", "m/model.tflite", "-o", "m.pdm")
    assert (pfmt.unpack("m.pdm") / "weights.bin").read_bytes() == Path("m/weights.bin").read_bytes()
    model = Path("m/model.tflite").read_bytes()
    Path("shorter.bin").write_bytes(bytes(100))
    paths = {
        "weights.bin": "missing-shard",
        "../beside.x": "outside-path",
        "shorter.bin": "truncated",
    }
    models = {
        f"{rule}.tflite": changed(model, b"weights.bin", path.encode())
        for path, rule in paths.items()
    }
    assert judge(pfmt, models) == {f"{rule}.tflite": {rule} for rule in paths.values()}


def test_the_files_after_a_tflite_model(pfmt):
    """The metadata writers append them with Python's zipfile."""
    for name, content in ("labels", b"cat\ndog\n"), ("pickle", b"cos\ngetcwd\n(tR."):
        shutil.copyfile(GOOD / "model.tflite", f"{name}.tflite")
        with zipfile.ZipFile(f"{name}.tflite", "a") as archive:
            archive.writestr("labels.txt", content)
    files = audit(pfmt, "labels.tflite", "pickle.tflite")
    assert (files["labels.tflite"]["format"], files["labels.tflite"]["verdict"]) == (
        "tflite",
        "clean",
    )
    assert errors(files["pickle.tflite"]) == {"dangerous-import"}


def test_graphs_of_mediapipe(pfmt):
    def field(number, content):
        key = number << 3 | 2
        return bytes([key, len(content)] if key < 128 else [key, 1, len(content)]) + content

    def node(calculator):
        return field(1, field(2, calculator) + field(3, b"IMAGE:image"))

    usual = node(b"ImagePropertiesCalculator") + node(b"LocalFileContentsCalculator")
    assert judge(
        pfmt,
        {
            "usual.binarypb": usual,
            "cut.binarypb": usual[:-3],
            "video.binarypb": usual + node(b"OpenCvVideoEncoderCalculator"),
            "log.binarypb": usual + field(18, field(9, b"inert")),
        },
    ) == {
        "usual.binarypb": set(),
        "cut.binarypb": {"truncated"},
        "video.binarypb": {"dangerous-operator"},
        "log.binarypb": {"dangerous-operator"},
    }


def test_the_leaves_of_catboost_in_json(pfmt):
    def edited(name, change):
        model = json.loads((GOOD / "catboost" / name).read_text())
        change(model)
        return json.dumps(model).encode()

    def first_leaf(model):
        node = model["trees"][0]
        while "left" in node:
            node = node["left"]
        return node["value"]

    def deepen(model):
        """As in a deep tree, where most leaves got no sample."""
        values = [0.1, 0.2] * 300 + [0] * 900 + [0.3] * 548
        splits = model["oblivious_trees"][0]["splits"][:1] * 11
        weights = [int(value != 0) for value in values]
        model["oblivious_trees"][0] = {
            "leaf_values": values,
            "leaf_weights": weights,
            "splits": splits,
        }

    cases = {
        "nan.json": edited("depthwise.json", lambda model: first_leaf(model).append(float("nan"))),
        "branch.json": edited("depthwise.json", lambda model: model["trees"][0].pop("right")),
        "short.json": edited(
            "symmetric.json", lambda model: model["oblivious_trees"][0]["leaf_values"].pop()
        ),
        "huge.json": changed(
            (GOOD / "catboost/symmetric.json").read_bytes(), b"0.123046875", b"2e307"
        ),
        "deep.json": edited("symmetric.json", deepen),
        "config.json": edited(
            "symmetric.json", lambda model: model.update(auto_map={"AutoModel": "own.Model"})
        ),
    }
    assert judge(pfmt, cases) == {
        "nan.json": {"nan"},
        "branch.json": {"malformed"},
        "short.json": {"malformed"},
        "huge.json": {"huge-value"},
        "deep.json": set(),
        "config.json": {"remote-code"},
    }


def table(field):
    """A table, after its layout, whose one field points just past it. It starts at byte 32."""
    places = [4 * (each == field) for each in range(14)]
    return struct.pack("<16HiI", 32, 8, *places, 32, 4)


def vector(count):
    """Every item is the table that follows."""
    return struct.pack(f"<{count + 1}I", count, *range(4 * count + 32, 32, -4))


def nested_ort(depth, width):
    """Each graph has `width` nodes, which are one table, whose attribute lists the next graph."""
    session, model = (table(field)[:-4] + struct.pack("<I", 36) for field in (1, 7))
    level = table(2) + vector(width) + table(10) + vector(1) + table(12) + vector(1)
    return struct.pack("<I4s", 40, b"ORTM") + session + model + level * depth + table(13)


def test_shared_and_nested_tables_are_limited(pfmt):
    models = {"usual.ort": nested_ort(99, 1), "deep.ort": nested_ort(100, 1)}
    assert judge(pfmt, models | {"shared.ort": nested_ort(60, 2)}) == {
        "usual.ort": set(),
        "deep.ort": {"over-limit"},
        "shared.ort": {"over-limit"},
    }
