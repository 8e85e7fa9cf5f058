"""`pfmt.guard`, on real modules and arrays."""

import copy
import gc
import random
import subprocess
import sys
import time
import weakref
from pathlib import Path

import numpy as np
import pytest
import timm
import torch
import transformers as hf
from safetensors.torch import load_file

import saving
from conftest import Program, binding
from test_from_pretrained import from_pretrained


def bytes_of(tensor):
    return tensor.detach().view(-1).view(torch.uint8)


def same(model, expected):
    return all(torch.equal(value, expected[name]) for name, value in model.state_dict().items())


def wait_for(condition):
    """The deadline only ends a test that would hang."""
    end = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.005)


@torch.no_grad()
def wreck(model):
    for value in model.parameters():
        value.add_(1)


@torch.no_grad()
def test_flips_and_overwritten_channels_of_resnet18_are_undone(download):
    model, choice = timm.create_model("resnet18").eval(), random.Random(0)
    weights = load_file(download("timm/resnet18.a1_in1k") / "model.safetensors")
    model.load_state_dict(weights)
    tensors = dict(model.named_parameters())
    with binding.guard(model, interval=None) as guard:
        assert guard.check() == 0 and guard.info.overhead < 0.16 * guard.info.size
        names = choice.choices([*tensors], [each.numel() for each in tensors.values()], k=100)
        for data in (bytes_of(tensors[name]) for name in names):
            data[choice.randrange(len(data))] ^= 1 << choice.randrange(8)
        assert 95 <= guard.check() <= 100 and same(model, weights)
        assert sum(hit.flipped_bits for hit in guard.hits) == 100
        assert {(hit.tensor, hit.outcome) for hit in guard.hits} == {(n, "repaired") for n in names}

        for value in choice.sample([each for each in tensors.values() if each.dim() == 4], 7):
            value[choice.randrange(len(value))].normal_()
        model.bn1.running_var[3] = 0
        assert guard.check() >= 8 and same(model, weights) and guard.check() == 0

        wreck(model)
        with pytest.raises(binding.UnrepairableError, match="beyond repair"):
            guard.check()
    with pytest.raises(binding.UsageError, match="closed"):
        guard.check()


def test_dicts_of_every_dense_layout():
    whole = np.arange(4000.0).reshape(40, 100)
    arrays = {
        "transposed": whole.T,
        "overlapping": whole[3:9],
        "scalar": np.array(1.5),
        "empty": np.zeros((0, 3)),
        "brain": torch.ones(9, dtype=torch.bfloat16),
        "colours_last": torch.rand(2, 3, 4, 5).to(memory_format=torch.channels_last),
        "expanded": torch.arange(7).expand(5, 7),
    }
    expected = copy.deepcopy(arrays)
    with binding.guard(arrays, None) as guard:
        for name in arrays.keys() - {"empty"}:
            arrays[name][(-1,) * arrays[name].ndim] = 77
            assert guard.check() > 0 and (arrays[name] == expected[name]).all()


@pytest.mark.parametrize(
    ("target", "kind", "cause"),
    [
        (
            torch.nn.Linear(2, 2, device="meta"),
            binding.UnsupportedError,
            '"weight" is on the device meta',
        ),
        ({"a": torch.eye(3).to_sparse()}, binding.UnsupportedError, "sparse"),
        ({"a": np.ones((4, 4))[:, :2]}, binding.UsageError, "not dense"),
        ({"a": np.ones(4)[::-1]}, binding.UsageError, "not dense"),
        ({"a": np.frombuffer(b"12345678")}, binding.UsageError, "read-only"),
        ({"a": np.array([None])}, binding.UsageError, "numbers"),
        ({}, binding.UsageError, "no memory"),
        ([np.ones(3)], binding.UsageError, "module or a dict"),
    ],
)
def test_what_cannot_be_guarded_is_refused(target, kind, cause):
    with pytest.raises(kind, match=cause):
        binding.guard(target)


@torch.no_grad()
def test_changes_that_were_meant_stay():
    model = torch.nn.Linear(300, 300)
    with binding.guard(model, 0, budget=1) as guard:
        with guard.changing():
            wreck(model)
            expected = copy.deepcopy(model.state_dict())
        wait_for(lambda: guard.info.background_scans > 1)
        assert guard.check() == 0 and same(model, expected)

        model.half()
        assert guard.check() == 0 and guard.info.size == 2 * 301 * 300


@torch.no_grad()
def test_memory_that_a_storage_gives_up_is_not_written_to():
    model = torch.nn.Linear(64, 64)
    old_address = model.weight.data_ptr()
    with binding.guard(model, 0, budget=1) as guard:
        guard.update()
        with pytest.raises(RuntimeError, match="not resizable"):
            model.weight.untyped_storage().resize_(0)
        guard.schedule(None)
        model.share_memory()
        others = [torch.ones(64, 64) for _ in range(100)]
        assert old_address not in {each.data_ptr() for each in others}
        assert guard.check() == 0 and not guard.hits
        assert old_address not in {address for _, address in binding._regions.OWNERS}


def test_the_background_scan_warns_of_a_repair_and_raises_a_loss():
    arrays = {"w": np.zeros(1 << 20)}
    with (
        pytest.warns(binding.RepairWarning, match='"w" changed in memory'),
        pytest.raises(binding.UnrepairableError),
        binding.guard(arrays, 0.01) as guard,
    ):
        arrays["w"][12345] = 1
        wait_for(lambda: guard.hits)
        assert not arrays["w"].any()
        guard.schedule(None)
        arrays["w"] += 1
        guard.schedule(0.01)
        wait_for(lambda: guard.info.lost_rows)


def test_a_running_guard_holds_neither_its_module_nor_the_process():
    model = torch.nn.Linear(9, 9)
    alive = weakref.ref(binding.guard(model, 0))
    copy.deepcopy(model)
    del model
    gc.collect()
    assert not alive()
    script = (
        f"import ctypes; ctypes.CDLL({str(Path(Program.path).with_name('libpfmt.so.1'))!r})\n"
        f"import sys; sys.path.insert(0, {str(Path(binding.__file__).parents[1])!r})\n"
        "import numpy, pfmt; a = numpy.zeros(99999); g = pfmt.guard({'a': a}, 0); a[5] = 1"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


@pytest.mark.parametrize(
    ("kind", "options"),
    [(hf.AutoModelForCausalLM, {"dtype": torch.bfloat16}), (hf.AutoModel, {})],
    ids=["by name", "renamed"],
)
def test_from_pretrained_restores_from_the_file(pfmt, kind, options, monkeypatch):
    saving.llama().save_pretrained("source", max_shard_size="20KB")
    pfmt("pack", "source", "-o", "m.pdm")
    model, path = from_pretrained(kind, "m.pdm", guard=True, **options), Path("m.pdm").absolute()
    monkeypatch.chdir("source")
    expected = copy.deepcopy(model.state_dict())
    with binding.guard(model, None) as guard:
        wreck(model)
        assert guard.check() > 100 and same(model, expected)
        assert "restored" in {hit.outcome for hit in guard.hits}

        # The file no longer has what was changed on purpose, so it must not be put back.
        with guard.changing():
            wreck(model)
        wreck(model)
        expected = copy.deepcopy(model.state_dict())
        with pytest.raises(binding.UnrepairableError):
            guard.check()
        assert same(model, expected)
        path.unlink()
        with pytest.raises(binding.UnrepairableError) as caught:
            guard.check()
        assert isinstance(caught.value.__cause__, binding.FileError)
