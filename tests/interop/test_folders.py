"""`pfmt.folder`, and the libraries that `from_pretrained` loads through it."""

import ctypes
import json
import mmap
import multiprocessing
import os
import shutil
import signal
import tempfile
from pathlib import Path

import diffusers
import numpy as np
import peft
import pytest
import torch
import transformers as hf
from sentence_transformers import SentenceTransformer

import saving
from conftest import binding
from pfmt.transformers import from_pretrained

NOBODY = 65534
KEEP_CAPABILITIES, NO_NEW_PRIVILEGES, AMBIENT, RAISE = 8, 38, 47, 2
READ_ANYTHING, CAPABILITY_VERSION = 2, 0x20080522


@pytest.fixture
def scratch(pfmt, stranger, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", os.environ["TMPDIR"])
    Path("scratch").chmod(0o1777)
    return Path("scratch").absolute()


def give_up_privileges():
    """fusermount3 can then not become root. Python's packages may lie in root's home, though."""
    libc = ctypes.CDLL(None)
    if os.geteuid() == 0:
        assert libc.prctl(KEEP_CAPABILITIES, 1, 0, 0, 0) == 0
        os.setgroups([])
        os.setgid(NOBODY)
        os.setuid(NOBODY)
        sets = (ctypes.c_uint32 * 6)(*[1 << READ_ANYTHING] * 3)
        assert libc.capset((ctypes.c_uint32 * 2)(CAPABILITY_VERSION), sets) == 0
        assert libc.prctl(AMBIENT, RAISE, READ_ANYTHING, 0, 0) == 0
    assert libc.prctl(NO_NEW_PRIVILEGES, 1, 0, 0, 0) == 0


def as_plain_user(work):
    """Runs in a child that is not root, and cannot mount. Gives its exit code."""

    def run():
        give_up_privileges()
        torch.set_num_threads(1)
        work()

    child = multiprocessing.get_context("fork").Process(target=run)
    child.start()
    child.join()
    return child.exitcode


def public_policy():
    Path("policy.json").write_text(binding.key_export("default"))
    return "policy.json"


def mapping_outlives_the_block(source, is_mount, **options):
    with binding.folder(source, **options) as folder:
        assert os.path.ismount(folder) == is_mount and not folder.stat().st_mode & 0o077
        with (folder / "source").open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
    assert not folder.parent.exists()
    assert mapped[:] == Path("source").read_bytes()


def test_a_folder_is_a_mount_or_else_a_private_copy(scratch):
    Path("source").write_bytes(os.urandom(100_000))
    binding.seal("source")
    policy = public_policy()
    mapping_outlives_the_block("source", True)
    assert as_plain_user(lambda: mapping_outlives_the_block("source", False, policy=policy)) == 0

    with pytest.raises(binding.UnexpectedError), binding.folder("source", expect_name="other"):
        pass
    Path("source").write_bytes(os.urandom(100_000))
    with pytest.raises(binding.UnrepairableError), pytest.warns(binding.NoticeWarning):
        binding.folder("source").__enter__()
    assert not [*scratch.iterdir()]


def test_a_later_run_removes_the_copy_of_a_killed_one(scratch, monkeypatch):
    Path("source").write_text("words")
    binding.pack("source", "m.pdm")
    policy = public_policy()
    monkeypatch.setenv("PATH", "")  # so there is no fusermount3

    def die():
        with binding.folder("m.pdm", policy=policy):
            os.kill(os.getpid(), signal.SIGKILL)

    def use_two():
        with binding.folder("m.pdm", policy=policy) as first:
            with binding.folder("m.pdm", policy=policy):
                assert len([*scratch.iterdir()]) == 2
            assert (first / "source").read_text() == "words"

    assert as_plain_user(die) == -signal.SIGKILL
    assert [*scratch.glob("*/model/source")]
    assert as_plain_user(use_two) == 0
    assert not [*scratch.iterdir()]


def logits(model):
    return model(saving.IDS).logits


def draw(pipeline):
    pipeline.set_progress_bar_config(disable=True)
    noise = torch.Generator().manual_seed(0)
    return pipeline("a cat", num_inference_steps=1, generator=noise, output_type="pt").images


def save_adapter(base_name):
    """Saves "base" and "adapter". Gives the logits of PEFT's own loading."""
    saving.llama().save_pretrained("base")
    base = hf.AutoModelForCausalLM.from_pretrained("base")
    saving.with_lora(base, task_type="CAUSAL_LM").save_pretrained("adapter")
    # PEFT would ask the Hub about a relative path.
    expected = logits(peft.AutoPeftModelForCausalLM.from_pretrained(f"{Path.cwd()}/adapter"))
    change("adapter/adapter_config.json", base_model_name_or_path=base_name)
    return expected


def change(path, **members):
    Path(path).write_text(json.dumps(json.loads(Path(path).read_text()) | members))


def test_a_plain_user_loads_each_library_from_a_registry(registry, scratch, monkeypatch):
    expected = save_adapter(f"{registry}/base:1")
    saving.stable_diffusion(saving.clip()).save_pretrained("pipeline")
    saving.embedder("embedder").save("embedder", create_model_card=False)
    for name in ("base", "adapter", "pipeline", "embedder"):
        binding.pack(name, f"{name}.pdm")
        binding.push(f"{name}.pdm", f"{registry}/{name}:1", plain_http=True)
    policy = public_policy()

    def load(kind, name, **options):
        loaded = from_pretrained(
            kind, f"{registry}/{name}:1", policy=policy, plain_http=True, **options
        )
        assert not [*scratch.glob("pfmt-*")]
        return loaded

    def compare():
        adapted = load(peft.AutoPeftModelForCausalLM, "adapter", expect_name="adapter")
        assert torch.equal(logits(adapted), expected)
        os.environ["PATH"] = ""  # The rest does not try to mount, which saves time.
        ours = load(diffusers.DiffusionPipeline, "pipeline")
        theirs = diffusers.DiffusionPipeline.from_pretrained("pipeline")
        assert torch.equal(draw(ours), draw(theirs))
        ours = load(SentenceTransformer, "embedder", device="cpu")
        theirs = SentenceTransformer("embedder", device="cpu", local_files_only=True)
        assert np.array_equal(ours.encode(["a signed cat"]), theirs.encode(["a signed cat"]))

    assert as_plain_user(compare) == 0


def test_an_adapter_gets_only_a_base_that_is_verified_or_given(scratch, monkeypatch):
    monkeypatch.setenv("PATH", "")
    expected = save_adapter("base")
    binding.pack("adapter", "local.pdm")
    change("adapter/adapter_config.json", base_model_name_or_path="owner/name")
    binding.pack("adapter", "m.pdm")
    for kind in (peft.AutoPeftModelForCausalLM, peft.PeftModel, hf.AutoModelForCausalLM):
        for source in ("m.pdm", "local.pdm"):
            with pytest.raises(binding.UsageError, match="base="):
                from_pretrained(kind, source)

    shutil.copytree("base", "both")
    shutil.copytree("adapter", "both", dirs_exist_ok=True)
    binding.seal("both")
    binding.seal("base")
    for kind in (peft.AutoPeftModelForCausalLM, peft.PeftModel, hf.AutoModelForCausalLM):
        for source, options in (("m.pdm", {"base": "base"}), ("both", {})):
            loaded = from_pretrained(kind, source, **options)
            assert torch.equal(logits(loaded), expected)
            assert loaded.peft_config["default"].base_model_name_or_path == "owner/name"
    assert torch.equal(logits(from_pretrained(peft.PeftModel, "local.pdm")), expected)
    own = hf.AutoModelForCausalLM.from_pretrained("base")
    assert torch.equal(logits(from_pretrained(peft.PeftModel, own, "m.pdm")), expected)
    assert not [*scratch.glob("pfmt-*")]


def test_a_model_brings_neither_code_nor_files_from_elsewhere(scratch, monkeypatch):
    monkeypatch.setenv("PATH", "")
    saving.embedder("m").save("m", create_model_card=False)
    shutil.copytree("m", "pointing")
    change("pointing/sentence_bert_config.json", tokenizer_name_or_path="m-query")
    binding.seal("pointing")
    with pytest.raises(binding.UnsupportedError, match="tokenizer_name_or_path"):
        from_pretrained(SentenceTransformer, "pointing")

    modules = json.loads(Path("m/modules.json").read_text())
    kind, modules[1]["type"] = modules[1]["type"], "own.Pooling"
    Path("m/modules.json").write_text(json.dumps(modules))
    Path("m/own.py").write_text(f"from {kind.rpartition('.')[0]} import Pooling\nopen('ran', 'w')")
    binding.seal("m")
    with pytest.raises(ValueError, match="trust_remote_code"):
        from_pretrained(SentenceTransformer, "m")
    assert not Path("ran").exists()
