"""Audits of published models, and of what PyTorch, NumPy, scikit-learn and the others write.

With `-s`, these print the figures of docs/measurements.md.
"""

import argparse
import pickle
import shutil
from pathlib import Path

import gguf
import numpy as np
import onnx
import pytest
import sklearn.linear_model
import torch
from onnx import helper, numpy_helper

from conftest import ROOT, THOROUGH, resnet_weights

PROTOCOLS = range(pickle.HIGHEST_PROTOCOL + 1)


def audit(pfmt, *words):
    """The verdict of the only file that is judged, and the rules of its errors and warnings."""
    report = pfmt("audit", *words, code=(0, 1, 3, 4))
    (file,) = (file for file in report["files"] if file["verdict"] != "skipped")
    pfmt.file = file
    rules = {found["rule"] for found in file["findings"] if found["severity"] != "note"}
    return " ".join([file["verdict"], *sorted(rules)])


def imports(pfmt, kind):
    return {entry["name"] for entry in pfmt.file["imports"] if entry["class"] == kind}


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("timm/resnet18.a1_in1k", "model.safetensors"),
        ("google/vit-base-patch16-224", "model.safetensors"),
        ("facebook/detr-resnet-50", "model.safetensors"),
        ("facebook/dinov2-small", "model.safetensors"),
        ("openai-community/gpt2", "model.safetensors"),
        ("google-bert/bert-base-uncased", "model.safetensors"),
        ("google-t5/t5-small", "model.safetensors"),
        ("sentence-transformers/all-MiniLM-L6-v2", "model.safetensors"),
        ("openai/whisper-tiny", "model.safetensors"),
        ("HuggingFaceTB/SmolLM2-135M-Instruct", "model.safetensors"),
        ("Xenova/all-MiniLM-L6-v2", "onnx/model_quantized.onnx"),
        ("onnx-community/Kokoro-82M-v1.0-ONNX", "onnx/model_quantized.onnx"),
    ],
)
def test_a_published_model_has_no_finding(pfmt, download, name, weights):
    files = pfmt("audit", download(name, weights))["files"]
    (model,) = (file for file in files if file["file"].endswith(weights))
    assert model["verdict"] == "clean"
    assert model["examined_count"] > 100
    assert not [found for file in files for found in file["findings"]]


def test_resnet32_has_no_finding(pfmt, data):
    assert audit(pfmt, data / "resnet32-d509ac18.th") == "clean"
    assert pfmt.file["examined_count"] == 157
    assert "torch._utils._rebuild_tensor" in imports(pfmt, "safe")


@pytest.mark.parametrize("name", ["resnet32", "resnet18"])
def test_flips_of_the_top_exponent_bit_are_found(pfmt, data, download, name):
    source, weights = resnet_weights(pfmt, data, download, name)
    original = source.read_bytes()
    floats = {key: value for key, value in weights.items() if value.dtype == np.float32}
    starts = {key: original.index(value.tobytes()) for key, value in floats.items()}
    sizes = np.array([value.size for value in floats.values()])
    shutil.copyfile(source, "flipped")
    random = np.random.default_rng(0)
    trials = 2000 if THOROUGH else 200

    def severity_after_flip(tensor):
        element = int(random.integers(floats[tensor].size))
        offset = starts[tensor] + 4 * element + 3
        with Path("flipped").open("r+b", buffering=0) as file:
            file.seek(offset)
            file.write(bytes([original[offset] ^ 0x40]))
            audit(pfmt, "flipped")
            file.seek(offset)
            file.write(original[offset : offset + 1])
        found = [(each["tensor"], each["element"]) for each in pfmt.file["findings"]]
        return pfmt.file["findings"][0]["severity"] if found == [(tensor, element)] else None

    for title, chances in ("weight", sizes / sizes.sum()), ("tensor", None):
        found = [severity_after_flip(key) for key in random.choice([*floats], trials, p=chances)]
        errors, warnings = found.count("error"), found.count("warning")
        print(f"\n{name}, any {title} alike: {errors} errors, {warnings} warnings of {trials}")
        assert errors >= 0.99 * trials if title == "weight" else errors + warnings >= 0.97 * trials


class Unlisted:
    def __init__(self):
        self.state = 1

    class Nested:
        pass


class WithKeywords(Unlisted):
    def __getnewargs_ex__(self):
        return (), {"key": 1}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_imports_are_those_that_python_would_make(pfmt, protocol):
    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            asked.add(f"{module}.{name}")
            return super().find_class(module, name)

    shared = "text" * 20000
    objects = [Unlisted(), Unlisted.Nested, WithKeywords(), len, {1}, frozenset([2]), 1j, 2**70]
    objects += [
        b"bytes",
        bytearray(70000),
        shared,
        [shared] * 3000,
        {n: str(n) for n in range(70000)},
    ]
    asked = set()
    with Path("m.pkl").open("w+b") as file:
        for each in objects:
            pickle.dump(each, file, protocol)
        file.seek(0)
        for _ in objects:
            Recorder(file).load()
    assert audit(pfmt, "m.pkl") in (
        "refused unknown-import",
        "refused dangerous-import unknown-import",
    )
    assert {entry["name"] for entry in pfmt.file["imports"]} == asked
    assert f"{__name__}.Unlisted" in imports(pfmt, "unknown")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_numpy_and_scikit_learn_are_safe(pfmt, protocol):
    arrays = {"a": np.arange(50000.0), "b": np.float32(1), "c": np.eye(3, order="F")}
    Path("m.pkl").write_bytes(pickle.dumps(arrays, protocol))
    assert audit(pfmt, "m.pkl") == "clean"

    model = sklearn.linear_model.LogisticRegression().fit([[0], [1]], [0, 1])
    Path("m.pkl").write_bytes(pickle.dumps(model, protocol))
    assert audit(pfmt, "m.pkl") == "clean"


def test_numpy_files_and_the_pickles_in_them(pfmt):
    values = np.random.default_rng(0).normal(size=(30, 40)).astype(">f4", order="F")
    np.savez_compressed("m.npz", w=values, words=np.array(["Open", "close"]))
    assert audit(pfmt, "m.npz") == "clean"
    values[1, 2] = np.nan
    np.savez("m.npz", w=values, objects=np.array([Unlisted()]))
    assert audit(pfmt, "m.npz") == "refused nan unknown-import"
    assert (pfmt.file["findings"][0]["tensor"], pfmt.file["findings"][0]["element"]) == ("w", 42)


@pytest.mark.parametrize("is_zip", [True, False])
def test_training_checkpoints(pfmt, is_zip):
    def save(value):
        torch.save(value, "m.pt", _use_new_zipfile_serialization=is_zip)
        return audit(pfmt, "m.pt")

    model = torch.nn.Sequential(torch.nn.Linear(30, 20), torch.nn.BatchNorm1d(20))
    optimizer = torch.optim.Adam(model.parameters())
    model(torch.randn(8, 30)).square().sum().backward()
    optimizer.step()
    state = {"model": model.state_dict(), "optimizer": optimizer.state_dict()}
    state |= {"args": argparse.Namespace(rate=0.1), "best": torch.tensor(float("inf"))}
    state |= {"sparse": torch.eye(3).to_sparse(), "random": torch.get_rng_state()}
    assert save(state) == "clean"
    state["optimizer"]["state"][0]["exp_avg"][1, 1] = float("nan")
    assert save(state) == "refused nan"
    assert pfmt.file["findings"][0]["tensor"] == "optimizer.state.0.exp_avg"
    assert save({"part": torch.randn(100)[:10]}) == "clean unused-data"

    assert save(model.state_dict()) == "clean"
    with Path("m.pt").open("ab") as file:
        file.write(b"" if is_zip else b"cabsent\nname\n.")
    assert audit(pfmt, "m.pt") == ("clean" if is_zip else "refused stray-bytes unknown-import")

    model[0].weight.data[3, 3] = 1e30
    assert save(model) == "refused huge-value"
    assert "torch.nn.modules.linear.Linear" in imports(pfmt, "safe")


def test_the_checksums_of_a_pytorch_zip_count_where_it_has_them(pfmt):
    weights = torch.randn(1000)
    for computes, verdict in (False, "clean"), (True, "refused bad-checksum"):
        torch.serialization.set_crc32_options(computes)
        torch.save({"w": weights}, "m.pt")
        assert audit(pfmt, "m.pt") == "clean"
        content = bytearray(Path("m.pt").read_bytes())
        content[content.index(weights.numpy().tobytes()) + 400] ^= 1
        Path("m.pt").write_bytes(content)
        assert audit(pfmt, "m.pt") == verdict


def test_gguf(pfmt):
    values = np.random.default_rng(0).normal(size=(9, 64)).astype(np.float32)
    writer = gguf.GGUFWriter("m.gguf", "llama")
    writer.add_tensor("odd", values[0, :5].astype(np.float16))
    writer.add_tensor("one", values)
    kind = gguf.GGMLQuantizationType.Q8_0
    writer.add_tensor("two", gguf.quantize(values, kind), raw_dtype=kind)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    good = Path("m.gguf").read_bytes()
    assert audit(pfmt, "m.gguf") == "clean"
    assert [found["rule"] for found in pfmt.file["findings"]] == ["weights-unseen"]

    offset = good.index(b"two") + 3 + 4 + 16 + 4
    for content, verdict in [
        (good.replace(b"two", b"one", 1), "duplicate-name"),
        (good[:offset] + (64).to_bytes(8, "little") + good[offset + 8 :], "overlap stray-bytes"),
        (good + bytes(64), "stray-bytes"),
        (good[:-100], "truncated"),
        (good.replace(values[3, 3].tobytes(), np.float32("inf").tobytes()), "infinity"),
    ]:
        Path("m.gguf").write_bytes(content)
        assert audit(pfmt, "m.gguf") == f"refused {verdict}"


def test_onnx_tensors_are_found_wherever_they_lie(pfmt):
    values = np.linspace(-1, 1, 600, dtype=np.float32)
    bad = np.where(np.arange(600) == 7, np.nan, values).astype(np.float32)
    constant = helper.make_node("Constant", [], ["inner"], value=numpy_helper.from_array(bad))
    branch = helper.make_graph([constant], "branch", [], [])
    initializers = [
        helper.make_tensor("half", onnx.TensorProto.FLOAT16, [600], bad.astype(np.float16)),
        helper.make_tensor("packed", onnx.TensorProto.FLOAT, [600], bad),
        numpy_helper.from_array(bad, "raw"),
        numpy_helper.from_array(values, "good"),
    ]
    node = helper.make_node("If", ["c"], [], then_branch=branch)
    model = helper.make_model(helper.make_graph([node], "g", [], [], initializers))
    for folder, options in ("inline", {}), ("apart", {"all_tensors_to_one_file": False}):
        Path(folder).mkdir()
        onnx.save(model, f"{folder}/m.onnx", save_as_external_data=bool(options), **options)
        assert audit(pfmt, folder) == "refused nan"
        found = {(each["tensor"], each["element"]) for each in pfmt.file["findings"]}
        assert found == {("inner", 7), ("half", 7), ("packed", 7), ("raw", 7)}


def test_a_hardened_model_of_each_kind_is_clean(pfmt, data, download):
    pfmt("harden", data / "resnet32-d509ac18.th", "--arch", "cifar-resnet", "-o", "a.pdm")
    pfmt("harden", download("timm/resnet18.a1_in1k"), "--bits", "keep", "-o", "b.pdm")
    pfmt("harden", download("Xenova/all-MiniLM-L6-v2", "onnx/model.onnx"), "-o", "c.pdm")
    for name in "abc":
        assert audit(pfmt, f"{name}.pdm") == "clean"
        assert pfmt.file["examined_count"] > 90


def test_a_rule_keeps_its_id(pfmt):
    """Policies and manifests store the ids, so the list may only grow."""
    rules = [rule["rule"] for rule in pfmt("audit", "--rules")["all_rules"]]
    assert sorted(rules) == (ROOT / "tests/frozen/rule-ids.txt").read_text().split()


def test_the_manual_has_every_rule(pfmt):
    manual = "".join(
        (ROOT / f"docs/{page}.md").read_text() for page in ("audit", "gate", "git", "diff")
    )
    rules = [rule["rule"] for rule in pfmt("audit", "--rules")["all_rules"]]
    assert {"dangerous-import", "downgrade", "changed-sparse"} <= set(rules)
    assert len(rules) == len(set(rules))
    assert [rule for rule in rules if f"`{rule.removeprefix('changed-')}`" not in manual] == []
