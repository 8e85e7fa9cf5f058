"""Files without a plain model in `safe_open`, and models whose loaders want more than tensors."""

import importlib
import io
from pathlib import Path

import numpy as np
import pytest
import torch
import transformers as hf
from safetensors.torch import save_file

import saving
from conftest import binding
from test_from_pretrained import assert_same_model
from test_scale import write_chain

from_pretrained = importlib.import_module("pfmt.transformers").from_pretrained
WEIGHTS = {"w": torch.arange(6.0)}


def write_pickle():
    torch.save(WEIGHTS, "last.pt")
    return "last.pt"


def write_onnx():
    write_chain("m/model.onnx", [np.ones((4, 4), np.float32)])
    return "m"


def write_no_weights():
    saving.tokenizer().save_pretrained("m")
    return "m"


def write_two_models():
    Path("m").mkdir()
    save_file(WEIGHTS, "m/first.safetensors")
    save_file({"w": -WEIGHTS["w"]}, "m/second.safetensors")
    return "m"


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (write_pickle, "only those of safetensors and GGUF"),
        (write_onnx, "only those of safetensors and GGUF"),
        (write_no_weights, "lists no tensors"),
        (write_two_models, 'both "first.safetensors" and "second.safetensors"'),
    ],
)
def test_any_packed_file_opens_and_is_no_empty_model(pfmt, write, cause):
    source = Path(write())
    pfmt("pack", source, "-o", "m.pdm")
    files = {path.name: path.read_bytes() for path in [*source.glob("*")] or [source]}
    with binding.safe_open("m.pdm", "pt") as file:
        assert {name: file.read_file(name) for name in file.files()} == files
        for call in (
            file.keys,
            file.offset_keys,
            file.get_tensors,
            file.metadata,
            lambda: file.get_tensor("w"),
            lambda: file.get_slice("w"),
            lambda: binding.load_file("m.pdm"),
        ):
            with pytest.raises(binding.Error, match=cause):
                call()
        if write is write_pickle:
            assert torch.equal(torch.load(io.BytesIO(file.read_file("last.pt")))["w"], WEIGHTS["w"])
    if write is write_two_models:
        assert binding.load_file("m.pdm", within="second.safetensors")["w"][1] == -1


def test_an_untrusted_file_without_tensors_does_not_open(pfmt):
    pfmt("key", "new", "other")
    Path("other.json").write_text(binding.key_export("other"))
    pfmt("pack", write_pickle(), "-o", "m.pdm")
    with pytest.raises(binding.UntrustedError):
        binding.safe_open("m.pdm", policy="other.json")


@pytest.mark.parametrize("form", ["one file", "shards", "hardened shards", "pickle"])
def test_a_torchao_checkpoint_loads_as_in_transformers(pfmt, form):
    from torchao.quantization import Int8WeightOnlyConfig

    kind = hf.AutoModelForCausalLM
    saving.llama().save_pretrained("plain")
    settings = hf.TorchAoConfig(Int8WeightOnlyConfig(version=2))
    model = kind.from_pretrained("plain", quantization_config=settings)
    model.save_pretrained("source", max_shard_size="10KB" if "shards" in form else "1GB")
    if form == "pickle":
        Path("source/model.safetensors").unlink()
        torch.save(model.state_dict(), "source/pytorch_model.bin")
    words = ["harden", "--no-kcr", "--bits", "keep"] if "hardened" in form else ["pack"]
    pfmt(*words, "source", "-o", "m.pdm")
    found = from_pretrained(kind, "m.pdm")
    assert found.model.layers[0].mlp.up_proj.weight.qdata.dtype == torch.int8
    assert_same_model(found, kind.from_pretrained("source"), input_ids=saving.IDS)


def test_loaders_that_need_a_folder_say_so(pfmt):
    class WithTable(hf.LlamaForCausalLM):
        @classmethod
        def from_pretrained(cls, folder, **options):
            model = super().from_pretrained(folder, **options)
            model.table = Path(folder, "table.txt").read_text()
            return model

    saving.llama().save_pretrained("source")
    pfmt("pack", "source", "-o", "m.pdm")
    for kind, options in (
        (WithTable, {}),
        (hf.Wav2Vec2ForCTC, {"target_lang": "fra"}),
        (hf.Qwen2_5OmniForConditionalGeneration, {}),
        (hf.TimmBackbone, {}),
    ):
        with pytest.raises(binding.UnsupportedError, match=r"a folder.*pfmt\.mount"):
            from_pretrained(kind, "m.pdm", **options)
