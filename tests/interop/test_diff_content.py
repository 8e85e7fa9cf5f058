"""`diff` compares everything that a model holds, and not how it is laid out."""

import argparse
import json
import random
import shutil
import string
import zipfile
from pathlib import Path

import gguf
import numpy as np
import onnx
import pytest
import torch
from huggingface_hub import save_torch_state_dict
from onnx import helper, numpy_helper
from safetensors.torch import save_file

from conftest import ROOT, binding

CONFIG = {"rope_theta": 10000.0, "rope_scaling": None, "layers": [1, 2, 3], "length": int(1e30)}
EXACTLY = "--no-kcr", "--bits", "keep"


def weights():
    torch.manual_seed(0)
    return {"a.weight": torch.randn(32, 32), "b.weight": torch.randn(32, 32)}


def write_model(folder, files=None):
    Path(folder).mkdir()
    save_file(weights(), f"{folder}/model.safetensors", {"format": "pt"})
    usual = {"config.json": json.dumps(CONFIG), "chat_template.jinja": "{{ a }}\n{{ b }}"}
    for name, content in (usual | (files or {})).items():
        Path(folder, name).parent.mkdir(exist_ok=True)
        Path(folder, name).write_bytes(content.encode() if isinstance(content, str) else content)


def changes(pfmt, before, after):
    """The messages by file and key, for two models whose tensors are the same."""
    report = pfmt("diff", before, after, code=1)
    assert (report["kind"], report["tensors"]) == ("content", [])
    return {(each["file"], each["key"]): each["message"] for each in report["content"]}


def by_key(pfmt, before, after):
    return {key: message for (_, key), message in changes(pfmt, before, after).items()}


@pytest.mark.parametrize("form", ["folder", "zip", "gztar", "pack"])
def test_every_file_counts(pfmt, form):
    same = {"README.md": "card", "optimizer.pt": b"\0\1"}
    write_model("a", same | {"net.py": "a\n", "gone.txt": "x", ".settings": "1", "scaler.pt": "\0"})
    write_model(
        "b",
        same
        | {"net.py": "a\r\n", "sub/new.txt": "", ".settings": "2", "scaler.pt": "\1\0"}
        | {"chat_template.jinja": "{{ a }}\n{{ c }}", ".DS_Store": b"\0", ".git/HEAD": "x"}
        | {"config.json": json.dumps(CONFIG | {"rope_theta": 5, "layers": [1, 7, 2, 3], "x": {}})},
    )
    other = "b"
    if form == "pack":
        for name in "optimizer.pt", "scaler.pt":
            Path("a", name).unlink(), Path("b", name).unlink()
        pfmt("pack", "b", "-o", other := "b.pdm")
    elif form != "folder":
        other = shutil.make_archive("b", form, ".", "b")
    assert pfmt("diff", "b", other)["content"] == []
    assert changes(pfmt, "a", other) == {
        ("config.json", "rope_theta"): "10000.0 to 5",
        ("config.json", "layers[1]"): "added, 7",
        ("config.json", "x"): "added, {}",
        ("chat_template.jinja", None): "changed, first in line 2",
        ("net.py", None): "changed in its spaces or line ends, first in line 1",
        (".settings", None): "changed, first in line 1",
        ("gone.txt", None): "removed, was 1 byte",
        ("sub/new.txt", None): "added, 0 bytes",
    } | ({} if form == "pack" else {("scaler.pt", None): "changed, from 1 to 2 bytes"})
    pfmt("diff", "a", other, "--weights-only")
    pfmt("diff", "a", other, "--weights", "model.safetensors")


def test_python_and_the_reports_show_a_changed_key(pfmt):
    write_model("a")
    write_model("b", {"config.json": json.dumps(CONFIG | {"rope_scaling": {"type": "<b>"}})})
    found = binding.diff("a", "b")
    (change,) = found.content
    assert (found.same, found.changes) == (False, [])
    assert (change.key, change.before, change.after) == ("rope_scaling", "null", '{"type": "<b>"}')
    assert binding.diff("a", "b", weights_only=True).same
    text = pfmt.text("diff", "a", "b", "--html", "r.html", "--sarif", "r.sarif", code=1)
    assert 'config.json: rope_scaling: null to {"type": "<b>"}' in text
    assert "rope_scaling: null to" in Path("r.sarif").read_text()
    assert "rope_scaling: null to" in Path("r.html").read_text()
    assert '"<b>"' not in Path("r.html").read_text()


def test_layout_is_no_difference(pfmt):
    write_model("a", {"vocab.json": '{"é": 1, "b": 2}'})
    write_model(
        "b",
        {"config.json": json.dumps(CONFIG, indent=4), "vocab.json": '{"b":2,\r\n"\\u00e9":1}'},
    )
    Path("b/model.safetensors").unlink()
    save_torch_state_dict(weights(), "b", max_shard_size=5000)
    assert Path("b/model.safetensors.index.json").exists()
    pfmt("harden", "b", *EXACTLY, "-o", "b.pdm")
    for other in "b", "b.pdm", pfmt.unpack("b.pdm"):
        assert "vocab.json" in pfmt("diff", "a", other)["warnings"][-1]
    pfmt("diff", "a/config.json", "b/config.json")

    index = json.loads(Path("b/model.safetensors.index.json").read_text())
    index["metadata"]["quantized"] = True
    Path("b/model.safetensors.index.json").write_text(json.dumps(index))
    assert [*by_key(pfmt, "a", "b")] == ["(index)"]


@pytest.mark.parametrize(
    ("before", "after"),
    [(10**30, 10**31), ("\ud800", "\ud801"), ("\0", "\\u0000"), (np.nan, "NaN"), (1, 1.0)],
)
def test_values_that_only_python_tells_apart_differ(pfmt, before, after):
    Path("a.json").write_text(json.dumps({"value": before}))
    Path("b.json").write_text(json.dumps({"value": after}))
    assert len(changes(pfmt, "a.json", "b.json")) == 1


def test_what_one_side_lacks_is_a_difference(pfmt):
    write_model("a")
    assert [*changes(pfmt, "a/model.safetensors", "a")] == [
        ("chat_template.jinja", None),
        ("config.json", None),
    ]
    torch.save(weights(), "a/pytorch_model.bin")
    pfmt("harden", "a", *EXACTLY, "-o", "exact.pdm")
    assert [*changes(pfmt, "a", "exact.pdm")] == [("pytorch_model.bin", None)]
    pfmt("harden", "a", "--no-kcr", "-o", "m.pdm")
    assert pfmt("diff", "a", "m.pdm", code=1)["kind"] == "quantization"
    Path("a/added.py").write_text("pass")
    assert pfmt("diff", "a", "m.pdm", code=1)["kind"] == "content"
    Path("empty").mkdir()
    pfmt("diff", "empty", "empty", code=4)


def test_the_labels_of_hardened_copies(pfmt):
    source = ROOT / "fixtures/fashion-vit"
    for name in "ab":
        Path("labels.txt").write_text("\n".join([*"123456789", name]))
        pfmt("harden", source, *EXACTLY, "--labels", "labels.txt", "-o", f"{name}.pdm")
    assert changes(pfmt, "a.pdm", "b.pdm") == {("(manifest)", "labels[9]"): '"a" to "b"'}


def test_values_are_bounded_escaped_and_never_secret(pfmt):
    token = "hf_" + "".join(random.Random(1).choices(string.ascii_letters, k=34))
    for name, word in ("a", "old"), ("b", "new"):
        config = {
            "template": "é" * 5000 + word + "é" * 5000,
            "control\x1b": f"\x1b[2J\n{word}",
            "hub": f"{token} {word}",
            "db": {"password": f"hunter-{word}"},
            "eos_token": f"<{word}>",
            "vocab": {str(number): word for number in range(3000)},
        }
        write_model(name, {"config.json": json.dumps(config), ".env": f"KEY={token}{word}"})
    found = by_key(pfmt, "a", "b")
    assert found["hub"] == found["db.password"] == "(a secret) to (a secret)"
    assert found["eos_token"] == '"<old>" to "<new>"'
    assert "éold" in found["template"]
    assert "énew" in found["template"]
    assert found[None] == "3005 keys differ in all"
    text = pfmt.text("diff", "a", "b", code=1)
    assert len(text) < 2000
    assert not any(part in text + str(found) for part in (token[3:12], "hunter"))
    assert "\x1b" not in text


def test_the_metadata_of_safetensors_in_any_shard(pfmt):
    for name in "ab":
        Path(name).mkdir()
        shards = {key: f"{key}.safetensors" for key in weights()}
        for key, note in zip(shards, ["first", name], strict=True):
            save_file({key: weights()[key]}, f"{name}/{shards[key]}", {"note": note})
        Path(name, "model.safetensors.index.json").write_text(json.dumps({"weight_map": shards}))
    assert [*by_key(pfmt, "a", "b").values()] == ['"a" to "b"']
    pfmt("harden", "a/b.weight.safetensors", *EXACTLY, "-o", "a.pdm")
    assert by_key(pfmt, "a.pdm", "b/b.weight.safetensors") == {"note": '"a" to "b"'}


def write_gguf(path, base, word, **options):
    writer = gguf.GGUFWriter(path, "llama", **options)
    writer.add_rope_freq_base(base)
    writer.add_chat_template(word)
    writer.add_token_list(["<s>", word])
    writer.add_int16("offset", -len(word))
    for name, tensor in weights().items():
        writer.add_tensor(name, tensor.numpy())
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def test_the_settings_of_gguf(pfmt):
    write_gguf("a.gguf", 10000, "x")
    write_gguf("b.gguf", 0.5, "yy")
    write_gguf("split.gguf", 10000, "x", split_max_tensors=1)
    assert by_key(pfmt, "a.gguf", "b.gguf") == {
        "llama.rope.freq_base": "10000.0 to 0.5",
        "tokenizer.chat_template": '"x" to "yy"',
        "tokenizer.ggml.tokens[1]": '"x" to "yy"',
        "offset": "-1 to -2",
    }
    pfmt("diff", "a.gguf", "b.gguf", "--weights-only")
    pfmt("diff", "a.gguf", "split-00001-of-00002.gguf")


def test_the_metadata_and_the_notes_of_onnx(pfmt):
    def save(path, names="cat", node="product"):
        value = [helper.make_tensor_value_info(name, 1, [1, 32]) for name in "xy"]
        nodes = [helper.make_node("MatMul", ["x", "w"], ["y"], node)]
        weight = numpy_helper.from_array(weights()["a.weight"].numpy(), "w")
        model = helper.make_model(helper.make_graph(nodes, "g", value[:1], value[1:], [weight]))
        helper.set_model_props(model, {"names": names})
        onnx.save(model, path)

    save("a.onnx"), save("b.onnx", names="dog"), save("c.onnx", node="other")
    save_file({"w": weights()["a.weight"]}, "w.safetensors")
    assert by_key(pfmt, "a.onnx", "b.onnx") == {"names": '"cat" to "dog"'}
    assert [*by_key(pfmt, "a.onnx", "c.onnx")] == ["(graph)"]
    assert [*by_key(pfmt, "a.onnx", "w.safetensors")] == ["names", "(graph)"]


@pytest.mark.parametrize("is_zip", [True, False])
def test_every_member_of_a_checkpoint(pfmt, is_zip):
    def save(path, **others):
        loop = []
        loop.append(loop)
        usual = {
            "model": weights(),
            "epoch": 3,
            "args": argparse.Namespace(lr=0.1),
            "seed": 2**100,
            "optimizer": {"state": {0: {"exp_avg": torch.zeros(4)}}},
            "rng_state": torch.zeros(4, dtype=torch.uint8),
            "centres": np.zeros(3),
            "loop": [loop] if is_zip else None,
        }
        torch.save(usual | others, path, _use_new_zipfile_serialization=is_zip)

    save("a.pt"), save("again.pt")
    pfmt("diff", "a.pt", "again.pt")
    for key, others in {
        "epoch": {"epoch": 4},
        "args.lr": {"args": argparse.Namespace(lr=0.2)},
        "seed": {"seed": 2**100 + 1},
        "optimizer.state.0.exp_avg": {"optimizer": {"state": {0: {"exp_avg": torch.ones(4)}}}},
        "rng_state": {"rng_state": torch.ones(4, dtype=torch.uint8)},
        "centres": {"centres": np.ones(3)},
        "ema": {"ema": weights()},
        "loss": {"loss": torch.tensor(0.5)},
    }.items():
        save("b.pt", **others)
        (found,) = by_key(pfmt, "a.pt", "b.pt")
        assert found.startswith(key)
        pfmt("diff", "a.pt", "b.pt", "--state-dict", "model")


def test_what_is_slipped_into_a_checkpoint(pfmt):
    torch.save(weights(), "a.pt")
    with zipfile.ZipFile("a.pt") as source, zipfile.ZipFile("b.pt", "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith("data.pkl"):  # names a function, and drops it again
                content = content[:2] + b"cos\ngetcwd\n0" + content[2:]
            copy.writestr(name, content)
        copy.writestr("a/notes.txt", "x")
    assert [*by_key(pfmt, "a.pt", "b.pt")] == ["(imports)", "notes.txt"]


def test_a_pickle_that_is_too_deep_to_compare_is_never_the_same(pfmt):
    for name in "ab":
        deep = name
        for _ in range(200):
            deep = [deep]
        torch.save({"model": weights(), "deep": deep}, f"{name}.pt")
    pfmt("diff", "a.pt", "a.pt")
    pfmt("diff", "a.pt", "b.pt", code=4)


def test_the_strings_of_an_npz(pfmt):
    for name in "ab":
        np.savez(f"{name}.npz", weight=np.ones(4), classes=np.array([name]))
    assert [*by_key(pfmt, "a.npz", "b.npz")] == ["classes"]


def on_grid(value):
    step = value.abs().max() / 127
    return (value / step).round() * step


@pytest.mark.parametrize("rate", [1e-4, 1e-5, 1e-6])
def test_a_small_training_step_is_not_quantization(pfmt, rate):
    torch.manual_seed(0)
    weight = torch.randn(64, 64) / 10
    before = {
        "bias": torch.zeros(64),
        "norm": torch.ones(64),
        "from_bfloat16": (weight + weight.sign()).bfloat16().float(),
        "from_bfloat16_near_zero": (weight * 10).bfloat16().float(),
        "from_int8": on_grid(weight),
        "narrow": (weight + weight.sign()).bfloat16(),
    }
    for step in torch.randn_like, lambda value: torch.randn_like(value).sign():
        after = {key: value.float() + rate * step(value.float()) for key, value in before.items()}
        save_file(before, "a"), save_file(after, "b")
        for pair in "ab", "ba":
            for tensor in pfmt("diff", *pair, code=1)["tensors"]:
                assert (tensor["kind"], tensor["rounded_bits"]) == ("continuous", None), tensor


def test_nor_is_training_beside_a_hardened_copy(pfmt):
    write_model("m")
    pfmt("harden", "m/model.safetensors", "--no-kcr", "-o", "m.pdm")
    for start in weights(), pfmt.weights("m.pdm"):
        save_file({key: x + 1e-4 * torch.randn_like(x) for key, x in start.items()}, "trained")
        assert pfmt("diff", "m.pdm", "trained", code=1)["counts"]["continuous"] == 2
