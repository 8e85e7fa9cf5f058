"""The guard covers all of a model's weights, or raises."""

import copy
import gc
import os
import pickle

import numpy as np
import pytest
import torch

from conftest import binding
from test_guard import bytes_of, same, wait_for

pytestmark = pytest.mark.filterwarnings("ignore::pfmt.RepairWarning")


def network():
    return torch.nn.Sequential(torch.nn.Conv2d(3, 64, 3), torch.nn.Conv2d(64, 64, 3)).eval()


def flip(tensor):
    bytes_of(tensor)[1] ^= 4


@pytest.mark.parametrize(
    "convert",
    [
        lambda model: model.to(torch.bfloat16),
        lambda model: model.double(),
        lambda model: model.to(memory_format=torch.channels_last),
        lambda model: model.share_memory(),
        lambda model: model[1].half(),
    ],
    ids=["bfloat16", "double", "layout", "shared", "one part"],
)
def test_the_background_scan_follows_a_conversion(convert):
    model = network()
    with binding.guard(model, 0.01, budget=1) as guard:
        convert(model)
        expected = copy.deepcopy(model.state_dict())
        wait_for(lambda: {each.data_ptr() for each in model.parameters()} == guard._addresses)
        model[1].weight.data[0, 0, 0, 0] += 1
        wait_for(lambda: guard.hits)
        assert same(model, expected)


def convert_and_damage(model):
    damaged = model[0].weight.detach().double()
    flip(damaged)
    model[0].weight.data = damaged


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda model: model.append(torch.nn.Conv2d(64, 2, 1)), '"2.weight" was added'),
        (lambda model: setattr(model[1], "bias", torch.nn.Parameter(torch.ones(64))), '"1.bias"'),
        (convert_and_damage, '"0.weight" was added or replaced'),
        (lambda model: model.to("meta"), "not on the CPU"),
    ],
)
def test_a_module_with_unguarded_tensors_does_not_run(change, cause):
    model = network()
    with pytest.raises(binding.Error, match=cause), binding.guard(model, 0.01, budget=1) as guard:
        with pytest.warns(binding.NoticeWarning, match=cause) as seen:
            change(model)
            wait_for(lambda: len(seen))
        for call in (guard.check, lambda: model(torch.ones(1, 3, 5, 5)), lambda: model[1](None)):
            with pytest.raises(binding.Error, match=cause):
                call()
    assert not any(part._forward_pre_hooks for part in model.modules())


def test_an_update_lets_the_module_run_again():
    model = network()
    guard = binding.guard(model, 0.01, budget=1)
    with pytest.warns(binding.NoticeWarning) as seen:
        model.append(torch.nn.Conv2d(64, 2, 1))
        wait_for(lambda: len(seen))
    pickle.loads(pickle.dumps(model))(torch.ones(1, 3, 5, 5))
    guard.update()
    assert model(torch.ones(1, 3, 5, 5)).shape == (1, 2, 1, 1)
    guard.close()


def test_a_module_that_has_lost_weights_does_not_run():
    model = network()
    guard = binding.guard(model, None)
    model[1].weight.data += 1
    guard.schedule(0.01, 1)
    wait_for(lambda: model._forward_pre_hooks)
    with pytest.raises(binding.UnrepairableError):
        model(torch.ones(1, 3, 5, 5))
    guard.close()


def test_changes_that_the_guard_would_undo_are_refused():
    model, other = network(), network()
    optimizer = torch.optim.SGD(model.parameters(), 0.1)
    model(torch.ones(1, 3, 5, 5)).sum().backward()
    changes = [
        optimizer.step,
        lambda: model.load_state_dict(other.state_dict()),
        lambda: model[1].load_state_dict(network()[1].state_dict(), assign=True),
    ]
    with binding.guard(model) as guard:
        for change in changes:
            before = copy.deepcopy(model.state_dict())
            with pytest.raises(binding.UsageError, match=r"would undo.*guard\.changing"):
                change()
            assert same(model, before)
            with guard.changing():
                change()
            assert guard.check() == 0 and not same(model, before)
        copy.deepcopy(model).load_state_dict(other.state_dict())
    model.load_state_dict(other.state_dict())


def test_norms_do_not_learn_under_the_guard():
    norm = torch.nn.BatchNorm1d(3)
    with pytest.warns(binding.NoticeWarning, match="training"), binding.guard(norm) as guard:
        with pytest.raises(binding.UsageError, match=r"eval\(\)"):
            norm(torch.ones(2, 3))
        with guard.changing():
            norm(torch.ones(2, 3))
        assert norm.eval()(torch.ones(2, 3)).any() and norm.running_mean.any()


def test_the_guard_of_a_dict_needs_no_reference_and_tells_of_new_arrays():
    arrays = {"w": np.zeros(1 << 16)}
    binding.guard(arrays, 0.01)
    gc.collect()
    arrays["w"][5] = 1
    wait_for(lambda: not arrays["w"].any())
    with pytest.raises(binding.UsageError, match='"v" was added'), binding.guard(arrays, None):
        arrays["v"] = np.ones(3)
    assert not binding.guarding.DICT_GUARDS


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("is_shared", [False, True])
def test_a_forked_worker_scans_its_own_memory(is_shared):
    weights = {"w": torch.zeros(1 << 12).share_memory_() if is_shared else torch.zeros(1 << 12)}
    with binding.guard(weights, 0.01) as guard:
        if (child := os.fork()) == 0:
            try:
                if not is_shared:
                    weights["w"][5] = 1
                    wait_for(lambda: weights["w"][5] == 0)
                os._exit(bool(guard._watcher) == is_shared)
            finally:
                os._exit(2)
        assert os.waitpid(child, 0)[1] == 0


def assert_flips_are_undone(guard, tensors):
    for tensor in tensors:
        before = tensor.clone()
        flip(tensor)
        assert guard.check() == 1 and torch.equal(tensor, before)


@torch.no_grad()
def test_the_scales_of_bitsandbytes():
    from bitsandbytes import nn

    inputs = torch.randn(2, 128)
    four = nn.Linear4bit(128, 128, compute_dtype=torch.float32, quant_type="nf4").to("cpu").eval()
    four(inputs)  # On some CPUs, the first pass lays the weights out anew.
    state = four.weight.quant_state
    nested = [state.offset, state.state2.absmax, state.state2.code] if state.nested else []
    with binding.guard(four, None) as guard:
        assert_flips_are_undone(guard, [four.weight, state.absmax, state.code, *nested])

    eight = nn.Linear8bitLt(128, 128, has_fp16_weights=False, threshold=1.0).to("cpu").eval()
    with binding.guard(eight, None) as guard:
        assert_flips_are_undone(guard, [eight.weight, eight.weight.SCB])
        for scale in (1, 3):
            eight(inputs * scale)
            assert_flips_are_undone(guard, [eight.weight, eight.state.SCB])


class Scaled(torch.Tensor):
    """A wrapper of other tensors, in the way of torchao and quanto."""

    def __new__(cls, codes, scales):
        self = cls._make_wrapper_subclass(cls, codes.shape, dtype=scales.dtype)
        self.codes, self.scales = codes, scales
        return self

    def __tensor_flatten__(self):
        return ["codes", "scales"], None

    @classmethod
    def __torch_dispatch__(cls, *_):
        return NotImplemented


class WithExtraState(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.ranges = {"input": torch.rand(8)}
        self.register_buffer("weight", Scaled(torch.ones(8, dtype=torch.int8), torch.rand(8)))

    def get_extra_state(self):
        return self.ranges


def test_wrapped_tensors_and_extra_state():
    model = WithExtraState()
    with binding.guard(model, None) as guard:
        hidden = [model.ranges["input"], model.weight.codes, model.weight.scales]
        assert_flips_are_undone(guard, hidden)


def test_caches_may_change():
    model = network()
    model.register_buffer("table", torch.zeros(9), persistent=False)
    with binding.guard(model, None) as guard:
        model.table += 1
        model.latest = torch.ones(9)
        assert guard.check() == 0 and model.table.all()
