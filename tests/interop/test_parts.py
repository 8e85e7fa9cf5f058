"""Models of several files go whole through every command, and back into their own library."""

import json
import shutil
import warnings
from pathlib import Path

import gguf
import lightning
import numpy as np
import pytest
import timm
import torch
import transformers
from safetensors.torch import load_file, save_file

import saving
from conftest import binding, relative_error

EXACTLY = ("--no-kcr", "--bits", "keep")


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@torch.no_grad()
def logits(folder, **options):
    return [transformers.AutoModelForCausalLM.from_pretrained(folder, **options)(saving.IDS).logits]


def moved(report):
    """What became of each part, by the first word of its path."""
    return {
        part["path"].split("/")[0]: "carried" if part["carried"] else bool(part["kcr"])
        for part in report["parts"]
    }


def assert_every_file_counts(pfmt, folder, count):
    pfmt("pack", folder, "-o", "packed.pdm")
    pfmt("harden", folder, *EXACTLY, "-o", "exact.pdm")
    pfmt("audit", folder, "exact.pdm")
    for same in "packed.pdm", "exact.pdm", pfmt.unpack("exact.pdm"):
        assert pfmt("diff", folder, same)["kind"] == "same"
    files = [path.relative_to(folder) for path in Path(folder).rglob("*.safetensors")]
    assert len(files) == count
    for file in files:
        shutil.copytree(folder, "changed", dirs_exist_ok=True)
        saving.change_one_weight("changed" / file)
        for before in folder, "packed.pdm", "exact.pdm":
            assert pfmt("diff", before, "changed", code=1)["counts"]["sparse"] == 1


@pytest.mark.parametrize("options", [{}, {"max_shard_size": "30KB"}, {"variant": "fp16"}])
def test_a_pipeline(pfmt, options):
    saving.stable_diffusion(saving.clip()).save_pretrained("source", **options)
    loading = {"variant": options["variant"]} if "variant" in options else {}
    report, folder = pfmt.round_trip("source", "--bits", 16)
    assert moved(report) == {"text_encoder": True, "unet": False, "vae": False}
    assert relative_error(saving.draw(folder, **loading), saving.draw("source", **loading)) < 1e-2
    assert all(each["bits"] != 16 or each["part"] for each in pfmt("inspect", "m.pdm")["tensors"])
    assert pfmt("diff", "source", "m.pdm", code=1)["kind"] == "quantization"


def test_a_pipeline_that_was_downloaded_in_part(pfmt):
    saving.stable_diffusion(saving.clip()).save_pretrained("source")
    shutil.copytree("source", "partial")
    Path("partial/unet/diffusion_pytorch_model.safetensors").unlink()
    for command in ["pack"], ["harden", "--no-kcr"]:
        error = pfmt(*command, "partial", "-o", "m.pdm", code=1)["error"]
        assert "but no weights: unet" in error["message"]
        pfmt(*command, "partial", "-o", "m.pdm", "--exclude", "unet")
    pfmt(
        "harden",
        "source",
        "--weights",
        "unet/diffusion_pytorch_model.safetensors",
        "--no-kcr",
        "-o",
        "unet.pdm",
    )
    pfmt("audit", "source", "m.pdm", "unet.pdm")
    assert pfmt("diff", "source", "partial", code=1)["kind"] == "removed"
    Path("partial/text_encoder/model.safetensors").unlink()
    shutil.copytree("source/unet", "partial/unet", dirs_exist_ok=True)
    warned = pfmt("harden", "partial", "-o", "m.pdm", "--allow", "missing-shard")["warnings"]
    assert any("KCR moved no part" in warning for warning in warned)


def test_a_pipeline_in_pickles(pfmt):
    saving.stable_diffusion(saving.clip()).save_pretrained("source", safe_serialization=False)
    _, folder = pfmt.round_trip("source", *EXACTLY)
    assert not list(folder.rglob("*.bin"))
    assert relative_error(saving.draw(folder), saving.draw("source")) == 0
    pfmt("diff", "source", folder)


def test_kcr_moves_the_text_encoder_that_it_knows(pfmt):
    saving.stable_diffusion(saving.bert()).save_pretrained("source")
    report, folder = pfmt.round_trip("source", "--bits", "keep", "--scale", "--deployment", "eu")
    assert moved(report) == {"text_encoder": True, "unet": False, "vae": False}
    assert relative_error(saving.draw(folder), saving.draw("source")) < 1e-4
    assert pfmt("trace", folder, "--original", "source", "--deployment", "eu")["matches"]
    assert_every_file_counts(pfmt, "source", 3)

    for file in "m.pdm", "packed.pdm":
        found = binding.load_file(file, within="unet")
        expected = load_file("source/unet/diffusion_pytorch_model.safetensors")
        assert found.keys() == expected.keys()
        assert all(np.array_equal(found[name], value) for name, value in expected.items())


def test_a_lora_beside_its_base(pfmt):
    saving.save_llama_with_lora("source")
    base = transformers.LlamaForCausalLM.from_pretrained("source")
    base.disable_adapters()
    assert relative_error([base(saving.IDS).logits.detach()], logits("source")) > 0.1
    error = pfmt("harden", "source", "-o", "m.pdm", code=2)["error"]
    assert "adapter_model.safetensors" in error["message"]

    assert "--no-kcr" in error["hint"]
    report, folder = pfmt.round_trip("source", "--no-kcr", "--bits", 16)
    assert moved(report) == {"model.safetensors": False, "adapter_model.safetensors": "carried"}
    assert relative_error(logits(folder), logits("source")) < 1e-3
    assert_every_file_counts(pfmt, "source", 2)

    assert "merge_and_unload" in error["hint"]
    merged = saving.with_lora(saving.llama()).merge_and_unload()
    merged.save_pretrained("merged")
    assert (
        relative_error(logits(pfmt.round_trip("merged", "--bits", 16)[1]), logits("merged")) < 1e-3
    )


def test_several_adapters_without_a_base(pfmt):
    model = saving.with_lora(saving.llama())
    model.add_adapter("other", model.peft_config["default"])
    model.save_pretrained("source")
    report, _ = pfmt.round_trip("source", "--no-kcr")
    assert moved(report) == {"adapter_model.safetensors": False, "other": "carried"}
    assert_every_file_counts(pfmt, "source", 2)


@pytest.mark.parametrize("routes", [False, True])
def test_the_modules_of_sentence_transformers(pfmt, routes):
    saving.embedder("source", routes=routes).save("source", create_model_card=False)
    report, folder = pfmt.round_trip("source", "--bits", "keep")
    assert sorted(map(str, moved(report).values())) == sorted(["True", "carried"] * (1 + routes))
    assert relative_error(saving.embed(folder), saving.embed("source")) < 1e-4
    assert_every_file_counts(pfmt, "source", 2 + 2 * routes)


@pytest.mark.parametrize("shard_size", ["1GB", "20KB"])
def test_the_weights_that_a_config_names(pfmt, shard_size):
    saving.llama().save_pretrained("source", max_shard_size=shard_size)
    usual = next(Path("source").glob("model.safetensors*"))
    own = usual.rename(usual.with_name(usual.name.replace("model", "own")))
    save_file(saving.llama().state_dict(), "source/model.safetensors")
    config = Path("source/config.json")
    config.write_text(
        json.dumps(json.loads(config.read_text()) | {"transformers_weights": own.name})
    )
    _, folder = pfmt.round_trip("source", "--bits", "keep")
    assert relative_error(logits(folder), logits("source")) < 1e-4
    assert pfmt("diff", "source", "m.pdm", code=1)["kind"] == "kcr"


def test_python_loads_the_shards_that_the_index_names(pfmt):
    model = saving.llama()
    model.save_pretrained("source", max_shard_size="20KB")
    save_file(
        {"layers.0.attention.wq.weight": torch.ones(32, 32)}, "source/consolidated.safetensors"
    )
    pfmt("pack", "source", "-o", "m.pdm")
    with pytest.warns(binding.NoticeWarning, match="consolidated.safetensors"):
        assert binding.load_file("m.pdm").keys() == model.state_dict().keys()
    with warnings.catch_warnings(action="error"):
        assert len(binding.load_file("m.pdm", within="consolidated.safetensors")) == 1


def test_the_averaged_weights_that_timm_loads(pfmt):
    def load(path):
        model = timm.create_model("test_resnet")
        timm.models.load_checkpoint(model, str(path))
        return model.state_dict()

    plain, first, second = (timm.create_model("test_resnet").state_dict() for _ in range(3))
    torch.save({"epoch": 3, "state_dict": plain, "state_dict_ema": first}, "a.pth")
    torch.save({"epoch": 3, "state_dict": plain, "state_dict_ema": second}, "b.pth")
    assert pfmt("diff", "a.pth", "b.pth", code=1)["tensors"][0]["name"].startswith(
        "state_dict_ema."
    )
    pfmt("diff", "a.pth", "b.pth", "--state-dict", "state_dict")

    pfmt("harden", "a.pth", *EXACTLY, "-o", "m.pdm", code=2)
    pfmt.round_trip("a.pth", *EXACTLY, "--state-dict", "state_dict")
    assert (
        "state_dict_ema in a.pth"
        in pfmt("diff", "a.pth", "m.pdm", "--weights-only", code=4)["error"]["message"]
    )
    _, folder = pfmt.round_trip("a.pth", *EXACTLY, "--state-dict", "state_dict_ema")
    torch.testing.assert_close(load(folder / "model.safetensors"), load("a.pth"), rtol=0, atol=0)
    pfmt("diff", "a.pth", "m.pdm", "--state-dict", "state_dict_ema")
    error = pfmt("harden", "a.pth", "--state-dict", "ema", "-o", "m.pdm", code=2)["error"]
    assert error["message"].endswith("state_dict, state_dict_ema")


def test_weights_that_are_no_tensors_are_never_the_same_unseen(pfmt):
    state = torch.nn.Linear(4, 4).state_dict()
    for name in "ab":
        torch.save({"model": state, "ema": torch.nn.Linear(4, 4)}, f"{name}.pt")
        torch.save({**state, "centres": np.random.default_rng().random((4, 4))}, f"{name}.pth")
    for ending in ".pt", ".pth":
        pfmt("diff", f"a{ending}", f"a{ending}")
        pfmt("diff", f"a{ending}", f"b{ending}", code=1)
        pfmt("diff", f"a{ending}", f"b{ending}", "--weights-only", code=4)


class Regression(lightning.LightningModule):
    def __init__(self, rate=0.1):
        super().__init__()
        self.save_hyperparameters()
        self.layer = torch.nn.Linear(8, 8)

    def training_step(self, batch):
        return self.layer(batch).square().mean()

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), self.hparams.rate)


def test_a_checkpoint_of_lightning(pfmt):
    averaging = lightning.pytorch.callbacks.WeightAveraging()
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = lightning.Trainer(max_epochs=11, accelerator="cpu", callbacks=[averaging], **quiet)
    trainer.fit(Regression(), torch.utils.data.DataLoader(torch.randn(8, 8), batch_size=4))
    (path,) = Path("checkpoints").iterdir()
    pfmt("audit", path)
    report, folder = pfmt.round_trip(path, *EXACTLY)
    assert "current_model_state" in report["warnings"][-1]
    torch.testing.assert_close(
        load_file(folder / "model.safetensors"), torch.load(path)["state_dict"]
    )


def write_splits(folder, last):
    Path(folder).mkdir()
    writer = gguf.GGUFWriter(f"{folder}/m.gguf", "llama", split_max_tensors=1)
    for name, value in ("first", 1), ("second", 2), ("last", last):
        writer.add_tensor(name, np.full((4, 32), value, np.float32))
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    return f"{folder}/m-00001-of-00003.gguf"


def test_the_first_split_of_a_gguf_stands_for_all(pfmt):
    good, bad = write_splits("a", 3), write_splits("b", np.nan)
    for before, after in (good, bad), ("a", "b"):
        assert [each["name"] for each in pfmt("diff", before, after, code=1)["tensors"]] == ["last"]
    pfmt("audit", bad, code=1)
    assert pfmt("pack", good, "-o", "m.pdm")["model"]["file_count"] == 3
    assert len(binding.load_file("m.pdm")) == 3
