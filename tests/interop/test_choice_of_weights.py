"""`harden` does not guess which of several networks is the model."""

from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file, save_file

from conftest import ROOT


@pytest.mark.parametrize("key", ["state_dict_ema", "model_ema", "params_ema", "teacher"])
def test_a_second_network_in_a_checkpoint_must_be_chosen(pfmt, key):
    plain, other = (torch.nn.Linear(4, 4).state_dict() for _ in range(2))
    torch.save({"state_dict": plain, key: other}, "m.pth")
    options = "m.pth", "--no-kcr", "--bits", "keep", "-o", "m.pdm"
    assert pfmt("harden", *options, code=2)["error"]["message"].endswith(f"state_dict, {key}")
    pfmt("harden", *options, "--state-dict", key)
    torch.testing.assert_close(pfmt.weights("m.pdm"), dict(other))


@pytest.mark.parametrize("key", ["model", "state_dict_ema"])
def test_training_state_is_no_second_network(pfmt, key):
    model = torch.nn.Linear(4, 4)
    optimizer = torch.optim.Adam(model.parameters())
    model(torch.ones(4)).sum().backward()
    optimizer.step()
    extras = {
        "opt": optimizer.state_dict(),
        "trainer": {"inner": optimizer.state_dict()},
        "criterion": {"weight": torch.rand(4)},
        "confusion": torch.rand(4, 4),
    }
    torch.save({key: model.state_dict(), **extras}, "m.pth")
    pfmt("harden", "m.pth", "--no-kcr", "--bits", "keep", "-o", "m.pdm")
    torch.testing.assert_close(pfmt.weights("m.pdm"), dict(model.state_dict()))


@pytest.mark.parametrize("other", ["best.pt", "runs/best.pt", "final/pytorch_model.bin"])
def test_a_second_network_in_a_folder_must_be_chosen(pfmt, other):
    Path("source", other).parent.mkdir(parents=True)
    best = torch.nn.Linear(4, 4).state_dict()
    torch.save(best, Path("source", other))
    save_file(torch.nn.Linear(4, 4).state_dict(), "source/last.safetensors")
    options = "source", "--no-kcr", "--bits", "keep", "-o", "m.pdm"
    message = pfmt("harden", *options, code=2)["error"]["message"]
    assert message.endswith(f"last.safetensors, {other}")
    pfmt("harden", *options, "--weights", other)
    (unpacked,) = pfmt.unpack("m.pdm").rglob("*.safetensors")
    torch.testing.assert_close(load_file(unpacked), dict(best))


def test_a_leak_with_averaged_weights_is_traced(pfmt):
    original = ROOT / "fixtures/fashion-resnet8.safetensors", "--arch", "cifar-resnet"
    pfmt("harden", *original, "--deployment", "eu", "-o", "m.pdm")
    torch.save({key: pfmt.weights("m.pdm") for key in ("model", "model_ema")}, "leak.pth")
    Path("ids").write_text("us\neu\n")
    found = pfmt.text("trace", "leak.pth", "--original", *original, "--deployments", "ids")
    assert 'deployment "eu"' in found.splitlines()[0]
