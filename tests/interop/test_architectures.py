"""KCR keeps what each architecture computes, under each library's names, or refuses."""

import json
from pathlib import Path

import numpy as np
import pytest
import timm
import torch
import torchvision
import transformers
from safetensors.torch import load_file, save_file

from conftest import disturb, moved_share, relative_error
from families import PAPERS_FORM

TEXT = {"vocab_size": 50, "num_hidden_layers": 2, "num_attention_heads": 4, "hidden_size": 32}
ENCODER = {**TEXT, "intermediate_size": 48}
DECODER = {**ENCODER, "num_key_value_heads": 2, "pad_token_id": 0}
VIT = {**ENCODER, "image_size": 32, "patch_size": 8}
RESNET = {"embedding_size": 8, "hidden_sizes": [16, 32], "depths": [2, 2]}
DISTILLED = {"vocab_size": 50, "n_layers": 2, "n_heads": 4, "dim": 32, "hidden_dim": 48}
GPT2 = {"vocab_size": 50, "n_layer": 2, "n_head": 4, "n_embd": 32, "pad_token_id": 0}


@pytest.fixture(autouse=True)
def _repeatable():
    torch.manual_seed(0)
    with torch.no_grad():
        yield


def check_state_dict(pfmt, model, side, *options):
    """Hardens the weights alone, as torch.save leaves them."""
    images = torch.randn(2, 3, side, side)
    original = {name: value.clone() for name, value in disturb(model).state_dict().items()}
    expected = model(images)
    torch.save(original, "m.pth")
    report = pfmt("harden", "m.pth", *PAPERS_FORM, "-o", "m.pdm", *options)
    model.load_state_dict(pfmt.weights("m.pdm"))
    assert relative_error([model(images)], [expected]) <= 1e-4
    assert (expected[0] - expected[1]).abs().max() > 1e-3 * expected.abs().max()
    assert moved_share(report) > 0.99
    return report


@pytest.mark.parametrize(
    ("name", "side", "options"),
    [
        ("vgg16", 64, ["--arch", "vgg"]),
        ("resnext50_32x4d", 64, ["--arch", "resnet"]),
    ],
)
def test_torchvision(pfmt, name, side, options):
    check_state_dict(pfmt, torchvision.models.get_model(name), side, *options)


@pytest.mark.parametrize("heads", [[], ["--heads", "4"]])
def test_torchvision_vit_with_its_heads_known_or_not(pfmt, heads):
    model = torchvision.models.VisionTransformer(32, 8, 2, 4, 32, 64, 0, 0, 10, 24)
    report = check_state_dict(pfmt, model, 32, "--arch", "vit", *heads)
    assert ("--heads" in str(report.get("warnings"))) == (not heads)


def check_timm_folder(pfmt, name, side, **arguments):
    model = disturb(timm.create_model(name, **arguments))
    timm.models.save_for_hf(model, "source", model_args=arguments, safe_serialization=True)
    report, folder = pfmt.round_trip("source", *PAPERS_FORM)
    copy = timm.create_model(f"local-dir:{folder}", pretrained=True).eval()
    images = torch.randn(2, 3, side, side)
    assert relative_error([copy(images)], [model(images)]) <= 1e-4
    if arguments.get("num_classes") != 0:
        np.save("x.npy", images)
        assert relative_error([pfmt.logits("x.npy")], [model(images)]) <= 1e-4
    return moved_share(report)


@pytest.mark.parametrize(
    "name",
    [
        "deit_tiny_patch16_224",
        "deit_small_patch16_224",
        "deit_tiny_distilled_patch16_224",
        "vgg11_bn",
    ],
)
def test_timm(pfmt, name):
    assert check_timm_folder(pfmt, name, 224) > 0.999


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("deit3_small_patch16_224", {"depth": 2, "img_size": 32}),
        ("vit_tiny_patch16_224", {"depth": 2, "img_size": 32, "num_heads": 4}),
        ("vit_tiny_patch16_224", {"depth": 2, "img_size": 32, "global_pool": "avg"}),
        ("vit_tiny_patch16_224", {"depth": 2, "img_size": 32, "num_classes": 0}),
        ("resnet18", {"num_classes": 0}),
    ],
)
def test_timm_with_options(pfmt, name, arguments):
    assert check_timm_folder(pfmt, name, 32, **arguments) > 0.8


def make(class_name, options):
    model_class = getattr(transformers, class_name)
    return disturb(model_class(model_class.config_class(**options)))


def outputs_of(model):
    torch.manual_seed(1)
    is_text = model.main_input_name == "input_ids"
    found = model(torch.randint(3, 50, (2, 9)) if is_text else torch.randn(2, 3, 32, 32))
    return [value for value in found.values() if torch.is_tensor(value)]


@pytest.mark.parametrize(
    ("class_name", "options", "least_moved"),
    [
        ("ResNetForImageClassification", RESNET, 0.99),
        ("ResNetForImageClassification", {**RESNET, "hidden_act": "silu"}, 0.99),
        ("ResNetModel", {**RESNET, "layer_type": "basic"}, 0.9),
        ("ViTForImageClassification", VIT, 0.99),
        ("ViTForImageClassification", {**VIT, "hidden_act": "relu", "qkv_bias": False}, 0.99),
        ("ViTModel", VIT, 0.5),
        ("DeiTForImageClassificationWithTeacher", VIT, 0.99),
        ("DeiTModel", VIT, 0.5),
        ("GPT2LMHeadModel", GPT2, 0.99),
        ("GPT2LMHeadModel", {**GPT2, "tie_word_embeddings": False}, 0.99),
        ("GPT2LMHeadModel", {**GPT2, "activation_function": "relu"}, 0.99),
        ("GPT2ForSequenceClassification", GPT2, 0.99),
        ("GPT2Model", GPT2, 0.4),
        ("BertForPreTraining", ENCODER, 0.99),
        ("BertForMaskedLM", {**ENCODER, "tie_word_embeddings": False}, 0.99),
        ("BertForSequenceClassification", ENCODER, 0.99),
        ("BertForTokenClassification", ENCODER, 0.99),
        ("BertForQuestionAnswering", ENCODER, 0.99),
        ("BertModel", ENCODER, 0.4),
        ("RobertaForMaskedLM", ENCODER, 0.99),
        ("XLMRobertaForSequenceClassification", ENCODER, 0.99),
        ("DistilBertForMaskedLM", DISTILLED, 0.99),
        ("DistilBertForSequenceClassification", DISTILLED, 0.99),
        ("LlamaForCausalLM", DECODER, 0.99),
        ("LlamaForCausalLM", {**DECODER, "tie_word_embeddings": True}, 0.99),
        ("LlamaForCausalLM", {**DECODER, "num_key_value_heads": 4, "head_dim": 6}, 0.99),
        ("LlamaForCausalLM", {**DECODER, "num_key_value_heads": 1, "hidden_act": "relu"}, 0.99),
        ("LlamaForCausalLM", {**DECODER, "attention_bias": True, "mlp_bias": True}, 0.99),
        ("LlamaModel", DECODER, 0.8),
        ("MistralForSequenceClassification", DECODER, 0.99),
        ("Qwen2ForCausalLM", DECODER, 0.99),
    ],
)
def test_transformers(pfmt, class_name, options, least_moved):
    model = make(class_name, options)
    model.save_pretrained("source", max_shard_size="30KB")
    report, folder = pfmt.round_trip("source", *PAPERS_FORM)
    assert (
        relative_error(outputs_of(type(model).from_pretrained(folder)), outputs_of(model)) <= 1e-4
    )
    assert moved_share(report) > least_moved
    if "ForImageClassification" in class_name:
        images = torch.randn(2, 3, 32, 32)
        np.save("x.npy", images)
        assert relative_error([pfmt.logits("x.npy")], [model(images).logits]) <= 1e-4

    pfmt("harden", "source", "--scale", "-o", "moved.pdm")
    pfmt("harden", "source", "--no-kcr", "-o", "plain.pdm")
    canonical, plain = pfmt.weights("moved.pdm", "--canonical"), pfmt.weights("plain.pdm")
    assert all(torch.equal(canonical[name], value) for name, value in plain.items())


def test_a_tied_head_that_was_saved_as_a_copy(pfmt):
    model = make("LlamaForCausalLM", {**DECODER, "tie_word_embeddings": True})
    model.save_pretrained("source")
    weights = {name: value.clone() for name, value in model.state_dict().items()}
    save_file(weights, "source/model.safetensors", {"format": "pt"})
    _, folder = pfmt.round_trip("source", *PAPERS_FORM)
    moved = load_file(folder / "model.safetensors")
    assert torch.equal(moved["lm_head.weight"], moved["model.embed_tokens.weight"])
    assert (
        relative_error(outputs_of(type(model).from_pretrained(folder)), outputs_of(model)) <= 1e-4
    )


def test_rotary_pairs_keep_their_place_in_a_head(pfmt):
    model = make("LlamaForCausalLM", DECODER)
    model.save_pretrained("source")
    moved = load_file(pfmt.round_trip("source", *PAPERS_FORM)[1] / "model.safetensors")
    name = "model.layers.0.self_attn.k_proj.weight"
    before, after = (
        weights[name].frexp().mantissa.sort().values.view(2, 8, 32)
        for weights in (model.state_dict(), moved)
    )
    assert torch.equal(before, after.flip(0))


def assert_refused_but_protected(pfmt, cause, *options):
    error = pfmt("harden", "source", "-o", "m.pdm", *options, code=2)["error"]
    assert cause in error["message"]
    assert "--no-kcr" in error["hint"]
    assert not Path("m.pdm").exists()
    assert pfmt("harden", "source", "--no-kcr", "-o", "m.pdm")["model"]["kcr"] is None
    pfmt("pack", "source", "-o", "m.pdm")


@pytest.mark.parametrize(
    ("class_name", "options", "edit", "cause"),
    [
        ("GraniteForCausalLM", DECODER, {}, '"granite" is not known'),
        ("GPT2DoubleHeadsModel", GPT2, {}, '"GPT2DoubleHeadsModel" is not known'),
        ("GPT2LMHeadModel", {**GPT2, "add_cross_attention": True}, {}, "has no place"),
        ("ViTForMaskedImageModeling", {**VIT, "encoder_stride": 8}, {}, "is not known"),
        ("BertForMaskedLM", {**ENCODER, "hidden_act": "prelu"}, {}, '"prelu" is not known'),
        ("BertModel", ENCODER, {"position_embedding_type": "rotary"}, "not absolute"),
        ("BertModel", ENCODER, {"auto_map": {"AutoModel": "mine.Model"}}, "code of its own"),
        ("BertModel", ENCODER, {"num_attention_heads": 5}, "do not fit"),
        ("Qwen3ForCausalLM", DECODER, {"model_type": "qwen2", "architectures": []}, "no place"),
    ],
)
def test_what_breaks_an_assumption_of_transformers_is_refused(
    pfmt, class_name, options, edit, cause
):
    make(class_name, options).save_pretrained("source")
    config = Path("source/config.json")
    config.write_text(json.dumps(json.loads(config.read_text()) | edit))
    assert_refused_but_protected(pfmt, cause)


@pytest.mark.parametrize(
    ("name", "arguments", "options", "cause"),
    [
        ("resnet50_gn", {}, [], '"resnet50_gn" is not known'),
        ("resnet18", {"act_layer": "silu"}, [], '"act_layer" is not known'),
        ("resnet18", {"act_layer": "silu"}, ["--arch", "resnet"], '"act_layer" is not known'),
        ("resnet18", {"norm_layer": "groupnorm"}, [], '"norm_layer" is not known'),
        ("resnet18", {}, ["--arch", "vgg"], "describes a resnet"),
        ("seresnet18", {}, [], "is not known"),
        ("deit_tiny_patch16_224", {"depth": 1}, ["--heads", "6"], "both 3 and 6"),
    ],
)
def test_what_breaks_an_assumption_of_timm_is_refused(pfmt, name, arguments, options, cause):
    model = timm.create_model(name, **arguments)
    timm.models.save_for_hf(model, "source", model_args=arguments, safe_serialization=True)
    assert_refused_but_protected(pfmt, cause, *options)


def test_group_norm_is_not_taken_for_batch_norm(pfmt):
    model = torchvision.models.resnet18(norm_layer=lambda width: torch.nn.GroupNorm(8, width))
    torch.save(model.state_dict(), "source")
    assert_refused_but_protected(pfmt, '"bn1.running_mean" is missing', "--arch", "resnet")
