"""The gate before signing, on what real libraries write and on real models."""

import json
import os
import pickle
import random
import shutil
import string
import subprocess
import zipfile
from pathlib import Path

import pytest
import torch
import transformers

import saving
from conftest import PUBLISHED, binding

TOKEN = "hf_" + "".join(random.Random(0).choices(string.ascii_letters, k=34))


def refusal(pfmt, *words):
    error = pfmt(*words, "-o", "refused.pdm", code=1)["error"]
    assert error["class"] == "unfit"
    assert not Path("refused.pdm").exists()
    return error["message"]


@pytest.mark.parametrize("name", PUBLISHED)
def test_every_published_model_packs_with_no_option(pfmt, download, name):
    report = pfmt("pack", download(name, PUBLISHED[name]), "-o", "m.pdm")
    assert report["model"]["allowed"] == []
    assert report["model"]["name"] == name
    Path("m.pdm").unlink()


def test_a_clone_with_lfs_packs_without_its_token_and_its_second_copies(pfmt, download):
    def git(*words, **variables):
        settings = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        variables |= os.environ | {"GIT_CONFIG_GLOBAL": str(Path("gitconfig").resolve())}
        subprocess.run(["git", *settings, *words], check=True, env=variables)

    source = shutil.copytree(download("sentence-transformers/all-MiniLM-L6-v2"), Path("origin"))
    git("lfs", "install", "--skip-repo")
    for words in ["init"], ["lfs", "track", "*.safetensors"], ["add", "-A"], ["commit", "-m", "a"]:
        git("-C", source, *words)
    git("clone", source.resolve().as_uri(), "clone")
    git("clone", source.resolve().as_uri(), "pointers", GIT_LFS_SKIP_SMUDGE="1")
    git("-C", "clone", "remote", "set-url", "origin", f"https://me:{TOKEN}@hub.invalid/me/net")
    assert [*Path("clone/.git/lfs/objects").iterdir()]

    assert ".git" in pfmt("pack", "clone", "-o", "m.pdm")["warnings"][0]
    subprocess.run(["diff", "-r", "-x", ".git", "clone", pfmt.unpack("m.pdm")], check=True)
    assert not Path("unpacked-1/.git").exists()
    assert "lfs-pointer" in refusal(pfmt, "pack", "pointers")


def test_a_trainers_checkpoint_packs_with_no_option(pfmt):
    tokenizer = transformers.BertTokenizer(vocab={word: at for at, word in enumerate(saving.WORDS)})
    config = transformers.BertConfig(**saving.SIZES | {"vocab_size": 3000, "hidden_size": 64})
    rows = [{"input_ids": saving.IDS[0], "labels": at % 2} for at in range(8)]
    arguments = transformers.TrainingArguments("run", max_steps=2, use_cpu=True, logging_steps=1)
    model = transformers.BertForSequenceClassification(config)
    transformers.Trainer(model, arguments, train_dataset=rows, processing_class=tokenizer).train()
    folder = Path("run/checkpoint-2")
    assert json.loads((folder / "tokenizer_config.json").read_text())["model_max_length"] > 2**64

    assert "warnings" not in pfmt("pack", folder, "-o", "m.pdm")
    subprocess.run(["diff", "-r", folder, pfmt.unpack("m.pdm")], check=True)

    arguments.hub_token = TOKEN
    torch.save(arguments, folder / "training_args.bin")
    message = refusal(pfmt, "pack", folder)
    assert "Hugging Face token" in message
    assert TOKEN not in message
    pfmt("harden", folder, "-o", "hardened.pdm")


def test_harden_judges_the_tensors_that_it_takes_and_the_checksums_of_their_file(pfmt):
    weights, broken = torch.randn(64, 64), torch.full((64, 64), torch.nan)
    optimizer = {"state": {0: {"exp_avg": broken}}, "param_groups": []}
    torch.save({"state_dict": {"w": weights}, "optimizer": optimizer, "key": TOKEN}, "m.pth")
    pfmt("harden", "m.pth", "--no-kcr", "-o", "m.pdm")
    assert "m.pth (secret), m.pth (nan)" in refusal(pfmt, "pack", "m.pth")

    content = bytearray(Path("m.pth").read_bytes())
    content[content.index(weights.numpy().tobytes()[:64])] ^= 1
    Path("m.pth").write_bytes(content)
    assert zipfile.ZipFile("m.pth").testzip()
    assert "bad-checksum" in refusal(pfmt, "harden", "m.pth", "--no-kcr")

    weights[3, 5] = torch.inf
    for view in weights, weights.T, weights[1:]:
        torch.save({"first": weights[:2], "w": view}, "m.pth")
        assert "infinity" in refusal(pfmt, "harden", "m.pth", "--no-kcr")
        assert "infinity" in refusal(pfmt, "pack", "m.pth")


@pytest.mark.parametrize("external", [False, True])
def test_the_weights_of_an_onnx_model_are_judged_wherever_they_lie(pfmt, external):
    import onnx

    weights = torch.randn(64, 64)
    weights[9, 9] = torch.nan
    values = [onnx.helper.make_tensor_value_info(name, 1, [1, 64]) for name in "xy"]
    node = onnx.helper.make_node("MatMul", ["x", "w"], ["y"])
    stored = [onnx.numpy_helper.from_array(weights.numpy(), "w")]
    graph = onnx.helper.make_graph([node], "net", values[:1], values[1:], stored)
    onnx.save(onnx.helper.make_model(graph), "m.onnx", save_as_external_data=external)
    assert "NaN" in refusal(pfmt, "pack", "m.onnx")
    assert "NaN" in refusal(pfmt, "harden", "m.onnx", "--no-kcr")
    pfmt("harden", "m.onnx", "--no-kcr", "--allow", "nan", "-o", "m.pdm")
    assert "NaN" in refusal(pfmt, "pack", "m.pdm")


def test_python_passes_the_same_gate(pfmt):
    module = torch.nn.Linear(8, 8)
    module.weight.data[0, 0] = torch.nan
    with pytest.raises(binding.UnfitError, match="NaN"):
        binding.harden(module, "m.pdm", no_kcr=True)
    with pytest.warns(binding.NoticeWarning, match="--allow nan"):
        binding.harden(module, "m.pdm", no_kcr=True, allow="nan")
    assert binding.verify("m.pdm").model.allowed == ("nan",)

    Path("m").mkdir()
    Path("m/notes").write_text("notes")
    Path("m/.env").write_text(f"HF_TOKEN={TOKEN}")
    Path("m/call.pkl").write_bytes(pickle.dumps(os.getcwd))
    with pytest.warns(binding.NoticeWarning), pytest.raises(binding.UnfitError) as raised:
        binding.pack("m", "packed.pdm")
    assert ".env (secret), call.pkl (dangerous-import)" in str(raised.value)
    with pytest.warns(binding.NoticeWarning, match="left out"):
        binding.pack("m", "packed.pdm", exclude=[".env", "*.pkl"])
    assert [path.name for path in pfmt.unpack("packed.pdm").iterdir()] == ["notes"]
