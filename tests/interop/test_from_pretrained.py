"""`pfmt.transformers.from_pretrained` gives what transformers gives for the source's folder."""

import gc
import importlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import torch
import transformers as hf
from PIL import Image

import saving
from conftest import ROOT, binding
from test_mount import damaged

from_pretrained = importlib.import_module("pfmt.transformers").from_pretrained
SMOLLM2 = "HuggingFaceTB/SmolLM2-135M-Instruct"
TEXT = "The signed model, naïvely 🙂"


@torch.no_grad()
def assert_same_model(found, expected, **inputs):
    assert type(found) is type(expected)
    assert (found.dtype, found.training) == (expected.dtype, False)
    assert torch.equal(found(**inputs)[0], expected(**inputs)[0])
    assert found.config.to_diff_dict() == expected.config.to_diff_dict()
    if expected.can_generate():
        assert found.generation_config.to_dict() == expected.generation_config.to_dict()


@pytest.mark.parametrize(
    ("name", "kind", "preparer"),
    [
        (SMOLLM2, hf.AutoModelForCausalLM, hf.AutoTokenizer),
        ("sentence-transformers/all-MiniLM-L6-v2", hf.BertModel, hf.BertTokenizer),
        ("google-t5/t5-small", hf.AutoModelForSeq2SeqLM, hf.AutoTokenizer),
        ("facebook/dinov2-small", hf.AutoModel, hf.AutoImageProcessor),
        ("openai/whisper-tiny", hf.AutoModelForSpeechSeq2Seq, hf.AutoProcessor),
    ],
)
def test_a_damaged_file_gives_bit_equal_outputs(pfmt, download, name, kind, preparer):
    source = download(name)
    path = damaged(pfmt, "pack", source)
    with pytest.warns(binding.RepairWarning):
        model = from_pretrained(kind, path)
    ours, theirs = from_pretrained(preparer, path), preparer.from_pretrained(source)
    sample, extra = TEXT, {}
    if "dino" in name:
        sample = Image.open(ROOT / "fixtures/samples/1-trouser.png").convert("RGB")
    if "whisper" in name:
        sample, extra = torch.arange(16000.0).sin().numpy(), {"sampling_rate": 16000}
        assert ours.tokenizer(TEXT) == theirs.tokenizer(TEXT)
    inputs, expected = (each(sample, return_tensors="pt", **extra) for each in (ours, theirs))
    assert type(ours) is type(theirs) and inputs.keys() == expected.keys()
    assert all(torch.equal(inputs[key], expected[key]) for key in expected)
    assert getattr(ours, "chat_template", None) == getattr(theirs, "chat_template", None)
    if model.config.is_encoder_decoder:
        inputs["decoder_input_ids"] = saving.IDS
    assert_same_model(model, kind.from_pretrained(source), **inputs)
    config = from_pretrained(hf.AutoConfig, path)
    assert config.to_diff_dict() == hf.AutoConfig.from_pretrained(source).to_diff_dict()


@pytest.mark.parametrize("verb", ["pack", "harden"])
@pytest.mark.parametrize("kind", [hf.AutoModelForCausalLM, hf.LlamaForCausalLM, hf.AutoModel])
def test_shards_and_keywords(pfmt, verb, kind):
    saving.llama().save_pretrained("source", max_shard_size="20KB")
    assert len([*Path("source").glob("*.safetensors")]) > 2
    path = damaged(pfmt, verb, "source")
    plain = "source" if verb == "pack" else pfmt.unpack("m.pdm")
    for options in (
        {},
        {"dtype": torch.bfloat16, "device_map": "cpu", "attn_implementation": "eager"},
        {"dtype": "auto", "device_map": "auto", "rms_norm_eps": 0.1},
    ):
        found = from_pretrained(kind, path, **options)
        assert_same_model(found, kind.from_pretrained(plain, **options), input_ids=saving.IDS)
    assert found.name_or_path == path


def test_the_weights_are_chosen_as_transformers_chooses_them(pfmt):
    saving.llama().save_pretrained("source")
    saving.llama().save_pretrained("source", variant="fp16", max_shard_size="20KB")
    saving.llama().save_pretrained("source/inner")
    torch.save(saving.llama().state_dict(), "source/pytorch_model.bin")
    pfmt("pack", "source", "-o", "m.pdm")
    kind = hf.AutoModelForCausalLM
    for options in ({}, {"variant": "fp16"}, {"subfolder": "inner"}, {"use_safetensors": False}):
        found = from_pretrained(kind, "m.pdm", **options)
        assert_same_model(found, kind.from_pretrained("source", **options), input_ids=saving.IDS)
    with pytest.raises(binding.UnsupportedError, match=r"none of model\.bf16\.safetensors"):
        from_pretrained(kind, "m.pdm", variant="bf16")


def test_experts_that_are_merged_on_loading_and_old_generation_settings(pfmt):
    config = hf.MixtralConfig(**saving.SIZES, num_key_value_heads=2, num_local_experts=4)
    hf.MixtralForCausalLM(config).save_pretrained("source")
    Path("source/generation_config.json").unlink()
    settings = Path("source/config.json")
    settings.write_text(json.dumps(json.loads(settings.read_text()) | {"num_beams": 3}))
    pfmt("pack", "source", "-o", "m.pdm")
    found, info = from_pretrained(hf.AutoModelForCausalLM, "m.pdm", output_loading_info=True)
    assert not any(info.values()) and found.generation_config.num_beams == 3
    assert_same_model(
        found, hf.AutoModelForCausalLM.from_pretrained("source"), input_ids=saving.IDS
    )

    pfmt("drill", "m.pdm", "--hole", "40%", "--at", "30%", "-o", "lost.pdm")
    with pytest.raises(binding.UnrepairableError):
        from_pretrained(hf.AutoModelForCausalLM, "lost.pdm")


def test_an_untrusted_or_tampered_file_gives_no_model(pfmt, download, monkeypatch):
    source = Path(shutil.copytree(download("sentence-transformers/all-MiniLM-L6-v2"), "source"))
    pfmt("pack", source, "-o", "m.pdm", "--no-compress")
    saving.change_one_weight(source / "model.safetensors")
    pfmt("pack", source, "-o", "other.pdm", "--no-compress")
    # The other model's payload and parity, between this one's signed metadata.
    signed, other, kept = Path("m.pdm").read_bytes(), Path("other.pdm").read_bytes(), 64 << 10
    Path("spliced.pdm").write_bytes(signed[:kept] + other[kept:-kept] + signed[-kept:])
    with pytest.raises((binding.TamperedError, binding.UnrepairableError)):
        from_pretrained(hf.AutoModel, "spliced.pdm")
    monkeypatch.setenv("PFMT_HOME", "stranger")
    pfmt("key", "new")
    for kind in (hf.AutoModel, hf.AutoTokenizer, hf.BertConfig):
        with pytest.raises(binding.UntrustedError):
            from_pretrained(kind, "m.pdm")


OWN_CODE = """
import pathlib, transformers
pathlib.Path("it ran").touch()
class OwnConfig(transformers.LlamaConfig):
    model_type = "own"
class OwnModel(transformers.LlamaForCausalLM):
    config_class = OwnConfig
"""


def run_python(pfmt, script, *arguments):
    paths = {"PYTHONPATH": ROOT / "tools/python", "LD_LIBRARY_PATH": Path(pfmt.path).parent}
    paths["HF_MODULES_CACHE"] = Path("modules").absolute()
    script = f"import sys, transformers\nfrom pfmt.transformers import from_pretrained\n{script}"
    command = [sys.executable, "-c", script, *arguments]
    result = subprocess.run(
        command, env=os.environ | paths, capture_output=True, text=True, input="y\n"
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_models_own_code_runs_only_when_it_is_trusted(pfmt):
    saving.llama().save_pretrained("source")
    Path("source/own.py").write_text(OWN_CODE)
    classes = {"AutoConfig": "own.OwnConfig", "AutoModelForCausalLM": "own.OwnModel"}
    settings = Path("source/config.json")
    changes = {"model_type": "own", "auto_map": classes}
    settings.write_text(json.dumps(json.loads(settings.read_text()) | changes))
    pfmt("pack", "source", "-o", "m.pdm")
    script = """
import os
for kind in (transformers.AutoModelForCausalLM, transformers.AutoConfig):
    try:
        from_pretrained(kind, "m.pdm")
    except ValueError as error:
        print("trust_remote_code" in str(error), os.path.exists("it ran"))
model = from_pretrained(transformers.AutoModelForCausalLM, "m.pdm", trust_remote_code=True)
print(type(model).__name__, os.path.exists("it ran"))
"""
    assert run_python(pfmt, script) == "True False\nTrue False\nOwnModel True\n"


def test_memory_is_the_models_and_nothing_is_written(pfmt, download, stranger):
    """A limit on the size of files stops the process at any attempt to write the weights."""
    pfmt("pack", download("HuggingFaceTB/SmolLM2-360M-Instruct"), "-o", "m.pdm")
    script = """
import re, resource
def status(name):
    return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) >> 10
kind = transformers.LlamaForCausalLM
resource.setrlimit(resource.RLIMIT_FSIZE, (8 << 20, 8 << 20))
before = status("VmRSS")
model = from_pretrained(transformers.AutoModelForCausalLM, "m.pdm")
print(before, status("VmHWM"), model.get_memory_footprint() >> 20)
"""
    before, peak, model = map(int, run_python(pfmt, script).split())
    print(f"\n{before} MiB after the imports, {peak} at the peak, for a model of {model}")
    assert model > 600 and peak - before <= model + 256
    assert not [*Path("scratch").glob("pfmt-*")]


def test_a_reference_and_a_tokenizer_that_is_saved_later(pfmt, registry, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", os.environ["TMPDIR"])
    saving.bert().save_pretrained("source")
    saving.tokenizer().save_pretrained("source")
    pfmt("pack", "source", "-o", "m.pdm")
    pfmt("push", "m.pdm", reference := f"{registry}/m:1", "--plain-http")
    model = from_pretrained(hf.AutoModel, reference, plain_http=True)
    assert_same_model(model, hf.AutoModel.from_pretrained("source"), input_ids=saving.IDS)
    tokenizer = from_pretrained(hf.AutoTokenizer, reference, plain_http=True)
    tokenizer.save_pretrained("saved")
    assert hf.AutoTokenizer.from_pretrained("saved")("a cat") == saving.tokenizer()("a cat")
    assert not [*Path("scratch").rglob("*.safetensors")]
    del tokenizer
    gc.collect()
    assert not [*Path("scratch").glob("pfmt-*")]


def test_what_cannot_be_loaded_is_refused_with_its_cause(pfmt):
    saving.llama().save_pretrained("source")
    pfmt("pack", "source", "-o", "m.pdm")
    with pytest.raises(binding.UnsupportedError, match=r"pfmt\.mount"):
        from_pretrained(hf.AutoModelForCausalLM, "m.pdm", gguf_file="model.gguf")
    with pytest.raises(binding.UsageError, match="revision"):
        from_pretrained(hf.AutoModelForCausalLM, "m.pdm", revision="v2")
    pfmt("pack", "source/model.safetensors", "-o", "bare.pdm")
    with pytest.raises(binding.UsageError, match=r"no config\.json"):
        from_pretrained(hf.AutoModel, "bare.pdm")
    config = hf.AutoConfig.from_pretrained("source")
    assert from_pretrained(hf.AutoModelForCausalLM, "bare.pdm", config=config).can_generate()
