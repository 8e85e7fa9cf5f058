"""`pfmt.harden` on PyTorch modules that no family describes."""

import copy
import importlib
from pathlib import Path

import pytest
import timm
import torch
import torchvision
import transformers
from safetensors.torch import save_file
from torch import nn

from conftest import binding, disturb, moved_share, relative_error
from families import DECODER, TEXT, tensors_in

pfmt_torch = importlib.import_module("pfmt.torch")
pytestmark = pytest.mark.filterwarnings("error::pfmt.NoticeWarning")


@pytest.fixture(autouse=True)
def _repeatable():
    torch.manual_seed(0)


class Tagger(nn.Module):
    """It has a table of positions, ties, groups, a fused gate, and attention by einsum."""

    def __init__(self):
        super().__init__()
        self.words, self.positions = nn.Embedding(50, 24), nn.Parameter(torch.randn(16, 24))
        self.convolution, self.norm = nn.Conv1d(24, 24, 3, padding=1), nn.GroupNorm(4, 24)
        self.attention = nn.MultiheadAttention(24, 3, batch_first=True)
        self.gate, self.back = nn.Linear(24, 40), nn.Linear(20, 24)
        self.scores = nn.Linear(24, 50)
        self.scores.weight = self.words.weight

    def forward(self, tokens):
        stream = self.words(tokens) + self.positions[: tokens.shape[1]]
        stream += self.norm(self.convolution(stream.mT)).relu_().mT
        stream = stream + self.attention(stream, stream, stream)[0]
        weights = torch.einsum("btc,bsc->bts", stream, stream).div(50).softmax(-1)
        return self.scores(self.back(nn.functional.glu(self.gate(weights @ stream))) + stream)


def tokens(batch, length):
    return torch.randint(3, 50, (batch, length))


def text_inputs(*shape):
    return {"input_ids": tokens(*shape)}


def images(batch, length):
    return torch.randn(batch, 3, 8 * length, 8 * length)


def from_transformers(name, options):
    model_class = getattr(transformers, name)
    return model_class(model_class.config_class(**options))


MODULES = {
    "written here": (Tagger, tokens),
    "olmo2": (lambda: from_transformers("Olmo2ForCausalLM", DECODER), text_inputs),
    "opt": (
        lambda: from_transformers(
            "OPTForCausalLM", {**TEXT, "ffn_dim": 48, "word_embed_proj_dim": 16}
        ),
        text_inputs,
    ),
    "densenet": (lambda: torchvision.models.DenseNet(4, (2, 2), 8, num_classes=10), images),
    "regnet": (lambda: timm.create_model("regnety_002", num_classes=10), images),
}


@torch.no_grad()
def run(module, inputs):
    return tensors_in(module(**inputs) if isinstance(inputs, dict) else module(inputs))


def load(module, path="m.pdm"):
    loaded = copy.deepcopy(module).eval()
    loaded.load_state_dict(pfmt_torch.load_file(path))
    return loaded


@pytest.mark.parametrize("name", MODULES)
def test_the_state_dict_gives_equal_outputs_for_other_inputs_too(pfmt, name):
    make, make_inputs = MODULES[name]
    module = disturb(make())
    before = copy.deepcopy(module.state_dict())
    options = {"bits": "keep", "move_hidden": True}
    binding.harden(module.train(), "m.pdm", example_inputs=make_inputs(1, 5), **options)
    assert module.training
    assert all(torch.equal(value, before[key]) for key, value in module.state_dict().items())
    report, inputs = pfmt("inspect", "m.pdm"), make_inputs(3, 9)
    assert moved_share(report) > 0.9
    assert report["model"]["kcr"]["probed"]
    assert report["model"]["name"] == type(module).__name__
    assert relative_error(run(load(module), inputs), run(module.eval(), inputs)) <= 1e-4

    with pytest.warns(binding.NoticeWarning, match="quantized again"):
        binding.harden(module, "m.pdm", example_inputs=inputs, scale=True, **options)
    assert relative_error(run(load(module), inputs), run(module, inputs)) <= 1e-4


@torch.no_grad()
def inner_features(module, inputs):
    if isinstance(module, transformers.PreTrainedModel):
        module.set_attn_implementation("eager")
        output = module(**inputs, output_hidden_states=True, output_attentions=True)
        cache = [
            each for layer in output.past_key_values.layers for each in (layer.keys, layer.values)
        ]
        return [*output.hidden_states, *output.attentions, *cache]
    if isinstance(module, torchvision.models.DenseNet):
        return [module.features(inputs), module.features[:5](inputs)]
    return [
        module.forward_features(inputs),
        *module.forward_intermediates(inputs, intermediates_only=True),
    ]


@pytest.mark.parametrize("name", [each for each in MODULES if each != "written here"])
def test_by_default_a_librarys_inner_features_stay(pfmt, name):
    make, make_inputs = MODULES[name]
    module, inputs = disturb(make()), make_inputs(2, 8)
    binding.harden(module, "m.pdm", example_inputs=inputs, bits="keep")
    assert moved_share(pfmt("inspect", "m.pdm")) > 0.05
    assert (
        relative_error(inner_features(load(module), inputs), inner_features(module, inputs)) <= 1e-4
    )


def perceptron(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, 20), nn.ReLU(), nn.Linear(20, outputs))


class Chain(nn.Module):
    """Its subclasses each show the values between its layers in another way."""

    def __init__(self):
        super().__init__()
        self.first, self.second = nn.Linear(4, 12), nn.Linear(12, 8)
        self.layers = nn.ModuleList([nn.Linear(8, 8), nn.Linear(8, 6)])
        self.head = perceptron(6, 4)

    def reset_parameters(self):
        nn.init.zeros_(self.head[0].weight)

    def forward(self, inputs):
        hidden = self.second(self.first(inputs).relu())
        for layer in self.layers:
            hidden = layer(hidden.relu())
        return self.head(hidden)


def first_layer_of(module):
    return module.first


class Encoding(Chain):
    def show(self, inputs):
        return self.first(inputs).relu()


class Decoding(Chain):
    @torch.no_grad()
    def show(self, inputs):
        return self._decode(inputs.repeat(1, 3))

    def _decode(self, code):
        return self.second(code)


class Looping(Chain):
    def show(self, inputs):
        return torch.cat([layer(inputs.repeat(1, 2)) for layer in self.layers], 1)


class ReadingWeights(Chain):
    @property
    def codebook(self):
        return self.second.weight

    def show(self, _):
        return self.codebook


class Delegating(Chain):
    def show(self, inputs):
        return first_layer_of(self)(inputs)


class Branching(Chain):
    def forward(self, inputs, features=False):
        return self.first(inputs) if features else super().forward(inputs)


class Wrapping(nn.Module):
    def __init__(self):
        super().__init__()
        self.model = Encoding()

    def forward(self, inputs):
        return self.model(inputs)


class TwoHalves(nn.Module):
    def __init__(self):
        super().__init__()
        self.encoder, self.decoder = perceptron(4, 6), perceptron(6, 4)

    def forward(self, inputs):
        return self.decoder(self.encoder(inputs))


SHOWING = {
    **{kind: kind.show for kind in (Encoding, Decoding, Looping, ReadingWeights, Delegating)},
    Branching: lambda module, inputs: module(inputs, features=True),
    Wrapping: lambda module, inputs: module.model.show(inputs),
    TwoHalves: lambda module, inputs: module.encoder(inputs),
}


@pytest.mark.parametrize("kind", SHOWING)
@torch.no_grad()
def test_other_methods_keep_their_results(pfmt, kind):
    module, inputs = disturb(kind()), torch.randn(2, 4)
    for move_hidden in False, True:
        binding.harden(module, "m.pdm", example_inputs=inputs, bits="keep", move_hidden=move_hidden)
        found, expected = (SHOWING[kind](each, inputs) for each in (load(module), module))
        assert (relative_error([found], [expected]) <= 1e-4) != move_hidden


def test_an_argument_that_is_no_tensor_may_choose_a_branch(pfmt):
    class Staged(Chain):
        def forward(self, inputs, stage):
            return self.first(inputs) if stage == "first" else super().forward(inputs)

    module, inputs = disturb(Staged()), torch.randn(2, 4)
    binding.harden(module, "m.pdm", example_inputs=(inputs, "last"), bits="keep")
    assert torch.equal(load(module)(inputs, "first"), module(inputs, "first"))


def test_a_module_that_shows_all_its_channels_is_refused(pfmt):
    class Autoencoder(nn.Sequential):
        def encode(self, inputs):
            return self[0](inputs)

    module = Autoencoder(nn.Linear(4, 12), nn.Linear(12, 4))
    with pytest.raises(binding.UsageError, match="hidden states or features"):
        binding.harden(module, "m.pdm", example_inputs=torch.randn(2, 4))


def test_the_probe_checks_the_inner_features_too(pfmt, monkeypatch):
    monkeypatch.setattr("pfmt._modules.Example.crossings", lambda *_: [])
    with pytest.raises(binding.UnsupportedError, match="other outputs"):
        binding.harden(disturb(Encoding()), "m.pdm", example_inputs=torch.randn(2, 4))


def test_a_quantized_copy_in_bfloat16_is_rekeyed_and_traced(pfmt):
    module, inputs = disturb(Tagger()).bfloat16(), tokens(2, 5)
    binding.harden(module, "m.pdm", example_inputs=(inputs,), deployment="a", move_hidden=True)
    binding.rekey("m.pdm", "b.pdm", deployment="b")
    save_file(pfmt_torch.load_file("b.pdm"), "leak")
    Path("deployments").write_text("a\nb\n")
    found = pfmt("trace", "leak", "--original", "m.pdm", "--deployments", "deployments")
    assert [match["deployment"] for match in found["matches"]] == ["b"]
    assert relative_error(run(load(module, "b.pdm"), inputs), run(module, inputs)) < 0.1


def two_layers(kind):
    return disturb(kind(nn.Linear(4, 12), nn.Linear(12, 8), nn.Linear(8, 3)))


def test_a_parallel_wrapper_keeps_its_names(pfmt):
    module, inputs = nn.DataParallel(two_layers(nn.Sequential)), torch.randn(2, 4)
    binding.harden(module, "m.pdm", example_inputs=inputs, bits="keep")
    assert moved_share(pfmt("inspect", "m.pdm")) > 0.9
    assert relative_error(run(load(module), inputs), run(module, inputs)) <= 1e-4


def test_weights_that_the_example_does_not_reach_still_fit(pfmt):
    class Forked(nn.Sequential):
        def forward(self, inputs):
            hidden = self[0](inputs).relu()
            return self[2](self[1](hidden).relu()) if len(inputs) == 1 else self.other(hidden)

    module, inputs = two_layers(Forked), torch.randn(2, 4)
    module.other = nn.Linear(12, 3)
    with pytest.warns(binding.NoticeWarning, match=r"do not reach.*other\.weight"):
        binding.harden(module, "m.pdm", example_inputs=inputs[:1], bits="keep")
    assert relative_error(run(load(module), inputs), run(module, inputs)) <= 1e-4


def test_a_module_that_hides_from_the_export_is_not_signed(pfmt):
    class Hiding(nn.Sequential):
        def forward(self, inputs):
            hidden = self[0](inputs)
            return self[2](self[1](hidden if torch.compiler.is_exporting() else hidden.cumsum(-1)))

    with pytest.raises(binding.UnsupportedError, match="other outputs"):
        binding.harden(two_layers(Hiding), "m.pdm", example_inputs=torch.randn(2, 4))
    assert not Path("m.pdm").exists()


def test_what_cannot_be_traced_or_probed_says_why(pfmt):
    class Choosing(nn.Sequential):
        def forward(self, inputs):
            return self[0](inputs) if inputs.sum() > 0 else inputs

    class Silent(nn.Sequential):
        def forward(self, inputs):
            return super().forward(inputs) * 0

    inputs = torch.randn(2, 4)
    with pytest.raises(binding.UnsupportedError, match="cannot trace"):
        binding.harden(two_layers(Choosing), "m.pdm", example_inputs=inputs)
    with pytest.raises(binding.UsageError, match="all zero"):
        binding.harden(two_layers(Silent), "m.pdm", example_inputs=inputs)
    with pytest.raises(binding.UsageError, match="example_inputs"):
        binding.harden(two_layers(Choosing), "m.pdm")
    assert not Path("m.pdm").exists()
    binding.harden(two_layers(Choosing), "m.pdm", no_kcr=True)
