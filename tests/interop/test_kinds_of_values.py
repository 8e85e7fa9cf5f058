"""Rules about values fail a file only for weights. The audit, `check` and the gate agree."""

import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import onnx
import pytest
import torch
from huggingface_hub import save_torch_state_dict
from onnx import helper, numpy_helper
from safetensors.torch import load_file, save_file

from conftest import ROOT
from repositories import isolate_git, new_repository

NAN, INF = float("nan"), float("inf")


def matrix(*odd, dtype=np.float32):
    values = np.random.default_rng(0).normal(size=(64, 40)).astype(dtype)
    values.flat[100 : 100 + len(odd)] = odd
    return values


def save(path, arrays):
    """In the format that the name says, by that format's own library."""
    path = Path("m", path)
    path.parent.mkdir(exist_ok=True)
    tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
    if path.suffix == ".npy":
        np.save(path, *arrays.values())
    elif path.suffix == ".npz":
        np.savez_compressed(path, **arrays)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    elif path.suffix == ".pkl":
        path.write_bytes(pickle.dumps(arrays))
    elif path.suffix == ".safetensors":
        save_file(tensors, path)
    else:
        torch.save(tensors.get("", tensors), path)


def rules_by_file(report):
    return {
        Path(file["file"]).name: " ".join(sorted({each["rule"] for each in file["findings"]}))
        for file in report["files"]
    }


@pytest.fixture
def judge(pfmt, monkeypatch):
    """The rules that the files in "m" get, once all three commands agree on them."""
    isolate_git(monkeypatch, pfmt)
    git = new_repository("m")

    def judge(code):
        report = pfmt("audit", "m", code=code)
        git("add", "-A")
        git.check("--staged", code=code)
        assert rules_by_file(git.report) == rules_by_file(report)
        packed = pfmt("pack", "m", "-o", "m.pdm", code=code)
        for file in report["files"]:
            name, error = Path(file["file"]).name, packed.get("error", {})
            is_named = error.get("file") == file["file"] or f" {name} (" in error.get("message", "")
            assert is_named == (file["verdict"] == "refused"), file["file"]
        if code == 0:
            pfmt("audit", "m.pdm")
        judge.report = report
        return rules_by_file(report)

    return judge


def test_tables_pass_with_a_note_on_what_they_hold(judge):
    table = matrix(NAN, INF, 9.96921e36, -9999)
    table[30, 7:] = table[31:60] = 0
    labels = np.arange(64)
    files = {
        "prices.npy": {"": table},
        "model_outputs.npy": {"": table},
        "sample_weights.npy": {"": table},
        "split.npz": {"X": table, "y": labels, "w": labels / 64},
        "unnamed.npz": {"arr_0": table},
        "people.npz": {"height": table[2], "weight": table[2]},
        "wind.npz": {name: table.reshape(4, 16, 40) for name in "uvw"},
        "survey.h5": {"2020/temperature": table, "2020/sample_weight": table},
        "prices.pt": {"": table},
        "quotes.pt": {"open": table, "close": table},
        "activations.pth": {"layer.3": table},
        "embeddings.safetensors": {"wiki": table},
        "part0.safetensors": {"hidden_states": table, "attention_mask": labels},
        "rain.safetensors": {"north": table.astype(np.float64)},
    }
    for name, arrays in files.items():
        save(name, arrays)
    save("people.pkl", {"weight": table[2], "sample_weight": table})
    found = judge(0)
    assert found.pop("people.pkl") in ("weights-unseen", "not-weights weights-unseen")
    assert found == dict.fromkeys(files, "not-weights")
    assert "taken for data, and 1 of its 2560 values is NaN" in str(judge.report)
    assert "taken for data, and 1193 elements in a row are zero" in str(judge.report)


def test_weights_are_refused_in_every_container(judge):
    good, bad = matrix(), matrix(NAN)
    files = {
        "weights.npy": {"": bad},
        "fc1.weight.npy": {"": bad},
        "conv1_W.npy": {"": bad},
        "model.npz": {"arr_0": bad},
        "flax.npz": {"params/Dense_0/kernel": good, "params/pos_embedding": bad},
        "features.npz": {"layers.0.weight": good, "layers.0.scale": bad},
        "chainer.npz": {"l1/W": good, "l1/b": bad[2]},
        "toy.npz": {"W1": bad, "X": good},
        "keras2.h5": {"dense/dense/kernel:0": good, "norm/norm/gamma:0": bad[2]},
        "keras3.h5": {"layers/dense/vars/1": bad[2]},
        "data.pt": {"features.0.weight": good, "features.0.layer_scale": bad},
        "a.pth": {"mask_token": bad},
        "b.pkl": {"coef_": bad},
        "style.safetensors": {"clip_l": bad},
        "model.safetensors": {"embeddings": bad},
    }
    for name, arrays in files.items():
        save(name, arrays)
    torch.save([torch.nn.Parameter(torch.from_numpy(bad))], "m/list.pt")
    found = {name: rules.split()[0] for name, rules in judge(1).items()}
    assert found == dict.fromkeys([*files, "list.pt"], "nan")


def test_a_policy_can_hold_data_to_the_rules_for_weights(pfmt):
    save("table.npy", {"": matrix(NAN)})
    rules = '{"version": 1, "signers": [], "audit": {"rules": {"not-weights": "error"}}}'
    Path("policy.json").write_text(rules)
    pfmt("audit", "m", "--policy", "policy.json", code=1)


def trained(kind):
    """Most rows of the table never get a gradient, and one gets a very large one."""
    table = torch.nn.Embedding(400, 100)
    optimizer = kind(table.parameters())
    rows = table(torch.tensor([0, 1, 2, *range(100, 200), 399]))
    (rows.sum() + 1e6 * rows[0, 0] - rows[2, 50:].sum()).backward()
    optimizer.step()
    return table.state_dict(), optimizer.state_dict()


def test_what_training_keeps_beside_the_weights(judge):
    weights, state = trained(torch.optim.Adam)
    scores = {"best_score": torch.tensor(NAN), "val_losses": torch.tensor([NAN, INF, 2, 1])}
    torch.save({"model": weights, "opt": state, "queue": torch.tensor(matrix(NAN))}, "m/a.pt")
    torch.save({"generator": weights, **scores}, "m/b.pt")
    torch.save(state, "m/adam.pt")
    torch.save(trained(torch.optim.Adagrad)[1], "m/adagrad.pt")
    expected = {"a.pt": "not-weights", "b.pt": "not-weights", "adam.pt": "", "adagrad.pt": ""}
    assert judge(0) == expected

    torch.save({"model": weights, "ema": [torch.tensor(matrix(NAN))]}, "m/b.pt")
    state["state"][0]["exp_avg"][1, 1] = NAN
    torch.save(state, "m/adam.pt")
    state["state"][0]["exp_avg"][1, 1] = 1e37
    torch.save({"model": weights, "opt": state}, "m/a.pt")
    assert judge(1) == expected | {"a.pt": "huge-value", "b.pt": "nan", "adam.pt": "nan"}


def test_observers_and_anchors_may_be_infinite(judge):
    layer = torch.nn.Linear(8, 8)
    layer.observer = torch.ao.quantization.PerChannelMinMaxObserver()
    layer.observer(torch.tensor([[1.0, 2.0], [-INF, INF], [0.0, 3.0]]))
    layer.unused = torch.ao.quantization.FakeQuantize()
    layer.register_buffer("anchors", torch.tensor(matrix(INF)))
    layer.register_buffer("attn_bias", torch.tensor(matrix(-INF, -1e30)))
    save_file(layer.state_dict(), "m/model.safetensors")
    assert judge(0) == {"model.safetensors": "not-weights"}
    layer.anchors[0, 0] = NAN
    save_file(layer.state_dict(), "m/model.safetensors")
    assert judge(1) == {"model.safetensors": "nan not-weights"}


def save_graph(path, stored, *nodes, **options):
    values = [helper.make_tensor_value_info(name, 1, [1, 64]) for name in "xy"]
    stored = [numpy_helper.from_array(array, name) for name, array in stored.items()]
    nodes = [helper.make_node("MatMul", ["x", "w"], ["y"]), *nodes]
    graph = helper.make_graph(nodes, "net", values[:1], values[1:], stored)
    onnx.save(helper.make_model(graph), path, **options)


def test_the_constants_of_a_graph(pfmt, judge):
    constants = {"fill": np.float32([NAN]), "edges": np.float32([-INF, 0, 1, INF])}
    save_graph("m/a.onnx", {"w": matrix(), "onnx::Add_7": matrix(*[INF] * 12), **constants})
    assert judge(0) == {"a.onnx": "not-weights"}
    pfmt("harden", "m/a.onnx", "--no-kcr", "-o", "a.pdm")
    pfmt("audit", "a.pdm")
    save_graph("m/a.onnx", {"w": matrix(), "onnx::Add_7": matrix(INF)})
    save_graph("m/b.onnx", {"w": matrix(*[INF] * 12)})
    save_graph("m/c.onnx", {"w": matrix(), "fc.bias": np.float32([NAN])})
    assert judge(1) == {"a.onnx": "infinity", "b.onnx": "infinity", "c.onnx": "nan"}


@pytest.mark.parametrize("external", [False, True])
def test_the_graph_of_a_hardened_model_is_audited(pfmt, external):
    node = helper.make_node("PyOp", ["y"], ["z"], module="os", class_name="getcwd")
    save_graph("m.onnx", {"w": matrix(NAN)}, node, save_as_external_data=external)
    allowed = "--allow", "dangerous-operator", "--allow", "nan"
    pfmt("harden", "m.onnx", "--no-kcr", *allowed, "-o", "m.pdm")
    (file,) = pfmt("audit", "m.pdm", code=1)["files"]
    errors = [each["rule"] for each in file["findings"] if each["severity"] == "error"]
    assert (errors, file["tensor_count"]) == (["dangerous-operator", "nan"], 1)


def test_what_bitsandbytes_packs_into_floats(pfmt, judge):
    import bitsandbytes  # It is slow to import.

    torch.manual_seed(0)
    layer = bitsandbytes.nn.Linear4bit(256, 256, quant_type="nf4", quant_storage=torch.bfloat16)
    state = {f"proj.{name}": each for name, each in layer.to("cpu").state_dict().items()}
    assert state["proj.weight"].isnan().any()
    torch.save(state, "m/whole.pt")
    torch.save(trained(bitsandbytes.optim.Adam8bit)[1], "m/optimizer.pt")
    save_torch_state_dict(state, "m", max_shard_size=state["proj.weight"].nbytes)
    first, second = sorted(Path("m").glob("*.safetensors"))
    assert [*load_file(first)] == ["proj.weight"]
    found = judge(0)
    assert (found["whole.pt"], found[first.name]) == ("weights-unseen", "weights-unseen")

    hardened = pfmt.round_trip("m/whole.pt", "--no-kcr", "--bits", 8)[1]
    kept = load_file(hardened / "model.safetensors")["proj.weight"]
    assert torch.equal(kept.view(torch.int16), state["proj.weight"].view(torch.int16))
    pfmt("audit", "m.pdm")

    rest = load_file(second)
    rest["proj.weight.nested_absmax"][0] = NAN
    save_file(rest, second)
    save_file({"proj.weight": state["proj.weight"]}, "m/alone.safetensors")
    found = judge(1)
    assert found[second.name] == "nan"
    assert "nan" in found["alone.safetensors"]


def test_what_hqq_packs_into_floats(judge):
    shutil.copy(ROOT / "tests/formats/good/hqq.safetensors", "m")
    state = load_file("m/hqq.safetensors")
    assert state["W_q"].isnan().any()
    assert judge(0) == {"hqq.safetensors": "weights-unseen"}
    save_file({"W_q": state["W_q"]}, "m/hqq.safetensors")
    assert "nan" in judge(1)["hqq.safetensors"]
