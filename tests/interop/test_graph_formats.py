"""ONNX, GGUF, OpenVINO, Core ML, boosters, skops and torch.export, in the forms that loaders take.

Each file that names code is inert, and nothing here loads one.
"""

import copy
import io
import json
import shutil
import struct
import zipfile
from pathlib import Path

import gguf
import numpy as np
import onnx
import pytest
import torch
from onnx import helper, numpy_helper

from model_files import FIXTURES, TEMPLATE, UNSAFE_TEMPLATE, make

VALUES = np.random.default_rng(0).normal(size=(8, 64)).astype(np.float32)


def verdicts(pfmt, *paths):
    """Each file's verdict and the rules of its errors, by its path."""
    found = {}
    for file in pfmt("audit", *paths, code=(0, 1, 3, 4))["files"]:
        rules = {each["rule"] for each in file["findings"] if each["severity"] == "error"}
        found[str(Path(file["file"]))] = " ".join([file["verdict"], *sorted(rules)])
    return found


def assert_verdicts(pfmt, cases):
    """`cases` has a content and a verdict for each name."""
    for name, (content, _) in cases.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    assert verdicts(pfmt, *cases) == {name: verdict for name, (_, verdict) in cases.items()}


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def varint(number):
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + varint(number // 128)


def field(number, *contents):
    content = b"".join(contents)
    return varint(8 * number + 2) + varint(len(content)) + content


def gguf_bytes(tensors, order=gguf.GGUFEndian.LITTLE, template=TEMPLATE):
    """`tensors` has the values and the raw type, or None, for each name."""
    writer = gguf.GGUFWriter("written", "llama", endianess=order)
    writer.add_array("scores", [0.5, -2.0])
    add = writer.add_array if isinstance(template, list) else writer.add_string
    add("tokenizer.chat_template", template)
    for name, (values, kind) in tensors.items():
        writer.add_tensor(name, values, raw_dtype=kind)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    return Path("written").read_bytes()


def test_big_endian_gguf(pfmt):
    big, kind = gguf.GGUFEndian.BIG, gguf.GGMLQuantizationType.Q8_0
    plain = {name: (VALUES.astype(name), None) for name in ("f2", "f4", "f8", "i4")}
    spoilt = VALUES.copy()
    spoilt[3, 5] = np.nan
    cases = {
        "little.gguf": (gguf_bytes(plain), "clean"),
        "big.gguf": (gguf_bytes(plain, big), "clean"),
        "blocks.gguf": (gguf_bytes({"w": (gguf.quantize(VALUES, kind), kind)}, big), "clean"),
        "nan.gguf": (gguf_bytes(plain | {"f4": (spoilt, None)}, big), "refused nan"),
        "cut.gguf": (gguf_bytes(plain, big)[:-100], "refused truncated"),
        "code.gguf": (gguf_bytes(plain, big, UNSAFE_TEMPLATE), "refused unsafe-template"),
        "list.gguf": (gguf_bytes(plain, template=[UNSAFE_TEMPLATE]), "refused unsafe-template"),
    }
    assert_verdicts(pfmt, cases)
    pfmt("pack", "big.gguf", "-o", "big.pdm")
    assert (pfmt.unpack("big.pdm") / "big.gguf").read_bytes() == cases["big.gguf"][0]
    assert pfmt("inspect", "big.pdm")["tensors"] == []
    for copy_of_it in "big.gguf", "big.pdm":
        pfmt("diff", "little.gguf", copy_of_it)
    pfmt("diff", "big.gguf", "nan.gguf", code=1)
    assert "GGUF" in pfmt("harden", "big.gguf", "-o", "h.pdm", code=(3, 4))["error"]["message"]
    pfmt("pack", "nan.gguf", "-o", "nan.pdm", code=1)


def test_gguf_of_version_1(pfmt):
    """No release of the gguf package that writes it still runs. Its counts have 32 bits."""

    def text(content):
        return struct.pack("<I", len(content)) + content.encode()

    def file(values, template):
        start = b"GGUF" + struct.pack("<3I", 1, 1, 2)
        start += text("tokens") + struct.pack("<3I", 9, 8, 2) + text("a") + text("b")
        start += text("tokenizer.chat_template") + struct.pack("<I", 8) + text(template)
        start += text("w") + struct.pack("<4IQ", 2, 64, 8, 0, 0)
        return start + bytes(-len(start) % 32) + values.tobytes()

    cases = {
        "good.gguf": (file(VALUES, TEMPLATE), "clean"),
        "nan.gguf": (file(VALUES * np.nan, TEMPLATE), "refused nan"),
        "code.gguf": (file(VALUES, UNSAFE_TEMPLATE), "refused unsafe-template"),
        "newer.gguf": (b"GGUF\4" + file(VALUES, TEMPLATE)[5:], "not-checked unsupported"),
    }
    assert_verdicts(pfmt, cases)


def test_types_of_gguf_that_pfmt_does_not_know(pfmt):
    kind = gguf.GGMLQuantizationType.Q4_0
    blocks = gguf.quantize(VALUES[:7], kind), kind

    def retyped(tensors, number):
        shape = struct.pack("<2Q", 64, 7)
        return gguf_bytes(tensors).replace(shape + b"\2", shape + bytes([number]))

    twins = retyped({"a": blocks, "b": blocks}, 137)
    cases = {
        "removed.gguf": (retyped({"a": blocks}, 31), "clean"),
        "twins.gguf": (twins, "clean"),
        "unpadded.gguf": (twins[:-4], "clean"),
        "cut.gguf": (twins[:-40], "refused truncated"),
        "nan.gguf": (retyped({"a": blocks, "b": (VALUES * np.nan, None)}, 137), "refused nan"),
        "alone.gguf": (retyped({"a": blocks}, 137), "not-checked unsupported"),
    }
    assert_verdicts(pfmt, cases)
    assert "2 of its 2 tensors" in pfmt.text("audit", "twins.gguf")


def onnx_model(kind="Relu", domain="", **attributes):
    nodes = [helper.make_node(kind, ["w"], ["y"], domain=domain, **attributes)]
    output = helper.make_tensor_value_info("y", onnx.TensorProto.FLOAT, [2])
    weights = numpy_helper.from_array(VALUES[0, :2], "w")
    return helper.make_model(helper.make_graph(nodes, "g", [], [output], [weights]))


def reordered(model):
    """The graph comes first, and there is no version."""
    rest = copy.deepcopy(model)
    rest.ClearField("graph")
    rest.ClearField("ir_version")
    content = onnx.ModelProto(graph=model.graph).SerializeToString() + rest.SerializeToString()
    assert onnx.load_from_string(content).graph == model.graph
    return content


def test_onnx_in_any_order_and_behind_unknown_fields(pfmt):
    code, refused = reordered(onnx_model("PyOp")), "refused dangerous-operator"
    cases = {
        "good.onnx": (reordered(onnx_model()), "clean"),
        "code.bin": (code, refused),
        "sound.wav": (b"RI" + b"FF".ljust(ord("I"), b"\xff") + code, refused),
        "group.bin": (b"{|" + code, "refused malformed"),
    }
    for content, _ in cases.values():
        assert onnx.load_from_string(content).graph.node
    assert_verdicts(pfmt, cases)
    pfmt("harden", "good.onnx", "--no-kcr", "-o", "m.pdm")


def test_what_an_onnx_model_can_name(pfmt):
    def external(location, is_external=True):
        model = onnx_model()
        onnx.external_data_helper.set_external_data(model.graph.initializer[0], location)
        model.graph.initializer[0].data_location = int(is_external)
        return model

    Path("*/_ORT_MEM_ADDR_").mkdir(parents=True)
    Path("*/_ORT_MEM_ADDR_/*").write_bytes(VALUES[0, :2].tobytes())
    settings = onnx_model()
    helper.set_model_props(settings, {"ort_config": '{"session_options": {"execution_mode": 1}}'})
    dangerous = "refused dangerous-operator"
    models = [
        (settings, "clean"),
        (onnx_model("BertTokenizer", "ai.onnx.contrib"), "clean"),
        (onnx_model("ATen", "org.pytorch.aten", operator="triu"), "clean"),
        (onnx_model("ATen", "org.pytorch.aten", operator="from_file"), dangerous),
        (onnx_model("ImageReader", "ai.onnx.contrib"), dangerous),
        (onnx_model("AzureTextToText", "com.microsoft.extensions"), dangerous),
        (onnx_model("OpenAIAudioToText", "com.microsoft.extensions"), dangerous),
        (onnx_model("TritonOp", "com.microsoft"), dangerous),
        (onnx_model("EPContext", "com.microsoft", embed_mode=0), "refused custom-operator"),
        (external("*/_ORT_MEM_ADDR_/*"), "refused outside-path"),
        (external("../data", is_external=False), "refused outside-path"),
    ]
    cases = {
        f"{number}.onnx": (model.SerializeToString(), verdict)
        for number, (model, verdict) in enumerate(models)
    }
    assert_verdicts(pfmt, cases)


def test_onnx_test_data_is_no_model(pfmt):
    values = [
        numpy_helper.from_array(VALUES * np.nan, "x"),
        numpy_helper.from_array(np.float32(-1)),
        helper.make_tensor("x", onnx.TensorProto.INT64, [2], [-1, 300]),
        numpy_helper.from_list([VALUES, VALUES], "x"),
        numpy_helper.from_list([[VALUES]]),
        numpy_helper.from_optional(VALUES, "x"),
    ]
    cases = {
        f"input_{number}.pb": (value.SerializeToString(), "skipped")
        for number, value in enumerate(values)
    }
    unknown = "not-checked unknown-format"
    cases["cut.pb"] = values[0].SerializeToString()[:-9], unknown
    onnx.external_data_helper.set_external_data(values[0], "../data")
    cases["external.pb"] = values[0].SerializeToString(), unknown
    assert_verdicts(pfmt, cases)


@pytest.mark.filterwarnings("ignore:The onnxtxt format is experimental")
def test_onnx_as_text_is_named_and_the_hint_leads_to_a_verdict(pfmt):
    unread, cases = "not-checked unsupported", {}
    for ending in "json", "onnxjson", "textproto", "prototxt", "pbtxt", "txtpb", "onnxtxt":
        onnx.save(onnx_model("PyOp"), f"m.{ending}")
        cases[f"m.{ending}"] = Path(f"m.{ending}").read_text(), unread
    graph = json.dumps(json.loads(cases["m.json"][0])["graph"])
    cases["escaped.json"] = "{" + " " * 30000 + f'"\\u0067raph": {graph}}}', unread
    cases["comments.pbtxt"] = "#\n" * 30000 + 'graph # a\n: { node { op_type: "PyOp" } }', unread
    cases["comment.onnxtext"] = "# a\ng () => () { y = PyOp () }", unread
    for name, (text, _) in cases.items():
        Path(name).write_text(text)
        assert onnx.load(name).graph.node[0].op_type == "PyOp"
    cases["other.json"] = '{"graph": {"nodes": []}, "domain": "a"}', "skipped"
    cases["other.dot"] = "graph { a -- b }", "skipped"
    cases["last_comment.dot"] = "graph { a -- b }\n# and no newline", "skipped"
    cases["other.txt"] = "graph:\n  op_type: a\n", "skipped"
    assert_verdicts(pfmt, cases)

    hint = 'onnx.save(onnx.load(FILE, load_external_data=False), "model.onnx")'
    assert hint in pfmt.text("audit", "m.json", code=4)
    onnx.save(onnx.load("m.json", load_external_data=False), "model.onnx")
    assert verdicts(pfmt, "model.onnx") == {"model.onnx": "refused dangerous-operator"}


def test_compiled_coreml_and_paddle_are_named(pfmt):
    """Only macOS compiles Core ML, and Paddle's older program records its writer's paths."""
    files = {
        "m.mlmodelc/coremldata.bin": b"\xf6\1\0\0\7\0\0\0",
        "m.mlmodelc/model.mil": b"program(1.0)\n",
        "m.mlmodelc/weights/weight.bin": b"\1\0\0\0\2\0\0\0\xef\xbe\xad\xde",
        "inference.pdmodel": b"\n\xa3&\x08\0\x10\xff\xff",
        **{path.name: path.read_bytes() for path in (FIXTURES / "paddle").iterdir()},
    }
    assert_verdicts(pfmt, {name: (each, "not-checked unsupported") for name, each in files.items()})
    report = pfmt.text("audit", *files, code=4)
    assert report.count("compiled Core ML") == report.count("PaddlePaddle") == 3


def test_the_paths_in_a_coreml_package(pfmt):
    paths = {
        "com.apple.CoreML/model.mlmodel": "clean",
        "../../other.mlmodel": "refused outside-path",
        "/other.mlmodel": "refused outside-path",
        "com.apple.CoreML/gone.mlmodel": "refused missing-shard",
        "com.apple.CoreML/weights/weight.bin": "refused malformed",
    }
    cases = {"web/manifest.json": ('{"name": "page"}', "skipped")}
    for number, (path, verdict) in enumerate(paths.items()):
        package = shutil.copytree(FIXTURES / "good/model.mlpackage", f"{number}.mlpackage")
        manifest = json.loads(Path(package, "Manifest.json").read_text())
        manifest["itemInfoEntries"][manifest["rootModelIdentifier"]]["path"] = path
        cases[f"{package}/Manifest.json"] = json.dumps(manifest), verdict
    assert_verdicts(pfmt, cases)
    assert '.path: "com.apple' in pfmt.text("diff", "0.mlpackage", "1.mlpackage", code=1)


def test_what_a_coreml_model_can_name(pfmt):
    def program(block):
        function = field(3, field(2, block))
        return b"\x08\7" + field(2) + field(502, field(2, field(2, function)))

    blob = field(5, field(1, b"@model_path/../weight.bin"))
    in_list = field(3, field(3, field(1, blob)))
    outside, custom = "refused outside-path", (FIXTURES / "bad/model.mlmodel").read_bytes()
    cases = {
        "input.mlmodel": (program(field(3, field(2, field(2, field(1, field(2, blob)))))), outside),
        "list.mlmodel": (program(field(3, field(5, field(2, in_list)))), outside),
        "block.mlmodel": (program(field(4, field(2, blob))), outside),
        "reordered.bin": (custom[2:] + custom[:2], "refused custom-operator"),
    }
    assert_verdicts(pfmt, cases)


def test_openvino_is_found_behind_any_prolog(pfmt):
    folder = make("bad", "openvino")
    graph = (folder / "openvino_model.xml").read_text()
    ordinary = (FIXTURES / "good/openvino/openvino_model.xml").read_text()
    template = f'<rt_info><info name="chat_template" value="{UNSAFE_TEMPLATE}"/></rt_info></net>'
    custom = "refused custom-operator"
    cases = {
        "comment.xml": (graph.replace("<net", f"<!-- <a> {'x' * 30000} --><net"), custom),
        "upper.xml": (graph.replace("<net ", "<NET\n").replace("</net", "</NET"), custom),
        "text.xml": ("text " + graph, "refused malformed"),
        "template.xml": (ordinary.replace("</net>", template), "refused unsafe-template"),
        "roads.xml": ('<net version="1.9"><edge/></net>', "skipped"),
        "manual.md": ("An example:\n" + graph, "skipped"),
    }
    for name in cases:
        shutil.copy(folder / "openvino_model.bin", Path(name).with_suffix(".bin"))
    assert_verdicts(pfmt, cases)


def test_old_binary_xgboost(pfmt):
    cases = {}
    for path in (FIXTURES / "good/xgboost_old").iterdir():
        content = path.read_bytes()
        cases[path.name] = content, "clean"
        cases[f"cut-{path.name}"] = content[:-1], "refused truncated"
        cases[f"long-{path.name}"] = content + b"more", "refused stray-bytes"
    tree, linear = cases["tree.model"][0], cases["0.90-linear.xgb"][0]
    root = struct.pack("<3i", -1, 1, 2)
    cases["branch.model"] = tree.replace(root, struct.pack("<3i", -1, 1, 99)), "refused malformed"
    # Version 1.0 has no "binf", and sets the flag of metrics that it does not list.
    cases["1.0.model"] = tree[4:20] + b"\1" + tree[21:], "clean"
    first = linear.index(b"gblinear") + 8 + 136 + 8
    cases["nan.xgb"] = linear[:first] + b"\xff" * 4 + linear[first + 4 :], "refused nan"
    assert_verdicts(pfmt, cases)


def test_old_lightgbm(pfmt):
    text = (FIXTURES / "good/lightgbm.txt").read_text().replace("version=v4\n", "")
    text = text[: text.index("end of trees")] + "\nfeature importances:\nColumn_0=4\n"
    cases = {"old.txt": (text, "clean"), "cut.txt": (text[:-100], "refused truncated")}
    assert_verdicts(pfmt, cases)


def test_skops_restores_a_scorer_or_a_booster_but_may_not_call_one(pfmt):
    members = members_of(FIXTURES / "good/skops/search.skops")
    schema = json.loads(members["schema.json"])
    scorer = schema["content"]["content"]["scorer_"]

    def node(loader, path, **rest):
        module, _, name = path.rpartition(".")
        return {"__loader__": loader, "__module__": module, "__class__": name, **rest}

    def search_with(attribute):
        changed = copy.deepcopy(schema)
        changed["content"]["content"]["extra"] = attribute
        return zipped(members | {"schema.json": json.dumps(changed)})

    def keyed_by(key_type):
        key_types = node("ListNode", "builtins.list", content=[key_type])
        return node("DictNode", "builtins.dict", key_types=key_types, content={})

    loose = {key: value for key, value in scorer.items() if key != "__id__"}
    alias = node("TypeNode", "builtins.str", __id__=scorer["__id__"])
    unknown, malformed = "refused unknown-import", "refused malformed"
    attributes = [
        (node("ObjectNode", "xgboost.core.Booster"), "clean"),
        (keyed_by(node("TypeNode", "builtins.str")), "clean"),
        (node("ConstructorFromReduceNode", "xgboost.core.Booster"), unknown),
        (node("TypeNode", "lightgbm.basic.Booster"), unknown),
        (loose, unknown),
        (node("ObjectNode", "torch.nn.modules.linear.Linear"), unknown),
        (keyed_by(node("ObjectNode", "sklearn.pipeline.Pipeline")), malformed),
        (keyed_by(alias), malformed),
        (node("OperatorFuncNode", "builtins.attrgetter"), "refused dangerous-import"),
    ]
    cases = {
        f"{number}.skops": (search_with(attribute), verdict)
        for number, (attribute, verdict) in enumerate(attributes)
    }
    code = {"SCHEMA.JSON": "{}"} | members_of(FIXTURES / "bad/function.skops")
    cases["decoy.skops"] = zipped(code), "refused duplicate-name"
    assert_verdicts(pfmt, cases)


class Guarded(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = torch.nn.ModuleDict({"a-b c": torch.nn.Linear(4, 4)})

    def forward(self, input, key, mode):
        step = 2 if input.shape[0] % 2 == 0 and max(input.shape[0], 5) != 6 else 1
        return {"loss (a)": self.layers["a-b c"](input[::step]).sum() + key["a:0"].sum()}


def test_what_an_exported_program_can_run(pfmt):
    keywords = {"key": {"a:0": torch.ones(3)}, "mode": "fast, safe"}
    shapes = {"input": {0: torch.export.Dim.AUTO}, "key": {"a:0": None}, "mode": None}
    program = torch.export.export(Guarded(), (torch.ones(8, 4),), keywords, dynamic_shapes=shapes)
    torch.export.save(program, "m.pt2")
    members = members_of("m.pt2")
    assert b"L['input'].size()[0]" in members["m/models/model.json"]

    def replaced(old, new, member="m/models/model.json"):
        assert old.encode() in members[member]
        return zipped(members | {member: members[member].replace(old.encode(), new.encode(), 1)})

    def guard(text):
        return replaced('"guards_code": [', f'"guards_code": [{json.dumps(text)}, ')

    samples = io.BytesIO()
    torch.save(((), {"key": {'"+torch.os.getcwd()+"': 1}}), samples)
    evaluated = [
        guard("[max() for max in [torch.os.getcwd]]"),
        guard("(max := torch.os.getcwd) and max()"),
        guard("max([0], key=torch.os.getcwd)"),
        guard("['''a'b''' for max in '''a'b''']"),
        replaced('"expr_str": "', "\"expr_str\": \"Abs('print' + '(' + ')') + "),
        replaced('["input"', '["input=[0 for a in b]"'),
        replaced(r"[\\\"key\\\"", r"[\\\"key=print()\\\""),
        replaced('"as_string": "fast', '"as_string": "\'+print()+\''),
        zipped(members | {"m/data/sample_inputs/model.pt": samples.getvalue()}),
    ]
    cases = {
        f"{number}.pt2": (content, "refused dangerous-operator")
        for number, content in enumerate(evaluated)
    }
    weights, source = "m/data/weights/model_weights_config.json", "data/aotinductor/model/a.cpp"
    cases |= {
        "m.pt2": (zipped(members), "clean"),
        "truthy.pt2": (replaced('pickle": false', 'pickle": 1', weights), "refused malformed"),
        "source.pt2": (zipped(members | {f"m/{source}": "int a;"}), "refused custom-operator"),
        "old.pt2": (zipped({source: "int a;"}), "refused custom-operator"),
    }
    assert_verdicts(pfmt, cases)
