"""A default copy changes nothing that its model's library returns, and can still be traced.

With `-s`, it prints each model's moved share, error and margin of tracing.
"""

import copy
import json
import shutil
from pathlib import Path

import pytest
import timm
import torch
import torchvision
import transformers
from safetensors.torch import load_file, save_file
from torchvision.models.feature_extraction import create_feature_extractor

from conftest import disturb, moved_share, relative_error
from families import CONFIGS, DECODER, RESNET, TEXT, VISION, classes_of, inputs_for

# These are the model types whose outputs test_architectures.py checks.
ALL_CONFIGS = CONFIGS | {
    **{each: [DECODER] for each in ("llama", "mistral", "qwen2")},
    **{each: [TEXT] for each in ("roberta", "xlm-roberta", "camembert")},
    "bert": [TEXT, {"is_decoder": True}],
    "distilbert": [{"vocab_size": 50, "n_layers": 2, "n_heads": 4, "dim": 32, "hidden_dim": 48}],
    "gpt2": [{"vocab_size": 50, "n_layer": 2, "n_head": 4, "n_embd": 32, "pad_token_id": 0}],
    "vit": [VISION],
    "deit": [VISION],
    "resnet": [{**RESNET, "hidden_sizes": [32, 64]}, {"layer_type": "basic"}],
}

# A class with one of these endings stands for its type, since a head lets KCR move the most.
PREFERRED = ("CausalLM", "LMHeadModel", "MaskedLM", "ImageClassification", "CTC", "Detection")


@pytest.fixture(autouse=True)
def _repeatable():
    torch.manual_seed(0)
    with torch.no_grad():
        yield


def all_tensors(output):
    if isinstance(output, transformers.EncoderDecoderCache):
        output = output.self_attention_cache, output.cross_attention_cache
    elif isinstance(output, transformers.Cache):
        output = [(layer.keys, layer.values) for layer in output.layers]
    elif isinstance(output, dict):
        output = [*output.values()]
    if isinstance(output, list | tuple):
        return [each for item in output for each in all_tensors(item)]
    return [output] if torch.is_tensor(output) and output.numel() else []


def all_that_it_returns(model_class, folder):
    """Outputs, hidden states, attention maps, the cache, routers' scores and the embeddings."""
    model = model_class.from_pretrained(folder, attn_implementation="eager")
    asked = {"output_hidden_states": True, "output_attentions": True}
    if hasattr(model.config, "output_router_logits"):
        asked["output_router_logits"] = True
    output = model(**inputs_for(model), **asked)
    plain = model(**inputs_for(model))
    assert len(all_tensors(output)) > len(all_tensors(plain))
    tables = [each.weight for each in model.modules() if isinstance(each, torch.nn.Embedding)]
    return all_tensors(output) + tables


def check_traced(pfmt, label, report, error, *source):
    """Checks the error, and that the copy is found among 1,000 after 6-bit quantization."""
    pfmt("harden", *source, "--bits", "6", "--deployment", "site-617", "-o", "leak.pdm")
    Path("sites").write_text("".join(f"site-{number}\n" for number in range(1000)))
    found = pfmt("trace", pfmt.unpack("leak.pdm"), "--original", *source, "--deployments", "sites")
    print(
        f"\n{label}: moved {moved_share(report):.1%}, error {error:.1e},",
        f"match {found['matches'][0]['deviations']:.1f}, next {found['next']['deviations']:.1f}",
    )
    assert error <= 1e-4
    assert [match["deployment"] for match in found["matches"]] == ["site-617"]


def save(model_class, options):
    shutil.rmtree("source", ignore_errors=True)
    config = model_class.config_class(**copy.deepcopy(options))
    disturb(model_class(config)).save_pretrained("source")


@pytest.mark.parametrize("model_type", [each for each in ALL_CONFIGS if each != "mobilenet_v1"])
def test_transformers(pfmt, model_type):
    base, *changes = ALL_CONFIGS[model_type]
    classes = classes_of(model_type)
    generators = [each for each in classes if each.__name__.endswith(("Generation", "MTModel"))]
    headed = [each for each in classes if each.__name__.endswith(PREFERRED)]
    model_class, errors = (generators + headed + classes)[0], []
    for change in *changes, {}:
        save(model_class, base | change)
        expected = all_that_it_returns(model_class, "source")
        for scale in ["--scale"], []:
            report, folder = pfmt.round_trip("source", "--bits", "keep", *scale)
            errors.append(relative_error(all_that_it_returns(model_class, folder), expected))
    check_traced(pfmt, model_class.__name__, report, max(errors), "source")


def test_a_model_that_shows_every_layer_is_refused(pfmt):
    save(transformers.MobileNetV1ForImageClassification, CONFIGS["mobilenet_v1"][0])
    error = pfmt("harden", "source", "-o", "m.pdm", code=2)["error"]
    assert "hidden states" in error["message"]
    assert "--move-hidden" in error["hint"]


def timm_features(name, arguments, weights, images):
    def load(**more):
        model = timm.create_model(name, **arguments, **more).double().eval()
        assert not model.load_state_dict(weights, strict=False).missing_keys
        return model

    model = load()
    features = model.forward_features(images)
    found = [model(images), features, model.forward_head(features, pre_logits=True)]
    every = {"extra_blocks": True} if "efficient" in name or "mobile" in name else {}
    found += model.forward_intermediates(images, intermediates_only=True, **every)
    # For MobileNet 3 and 4, timm fails to make this model.
    if every and not name.startswith(("mobilenetv3", "mobilenetv4")):
        found += load(features_only=True, feature_location="expansion")(images)
    return found


SMALL = {"depths": [1, 2, 1, 1], "dims": [8, 16, 24, 32]}


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("resnet18", {}),
        ("resnext50_32x4d", {"layers": [1, 1, 1, 1]}),
        ("vit_tiny_patch16_224", {"depth": 2, "img_size": 64, "global_pool": "avg"}),
        ("deit_tiny_distilled_patch16_224", {"depth": 2, "img_size": 64}),
        ("convnext_atto_ols", SMALL),
        ("convnext_large_mlp", SMALL),
        ("convnextv2_atto", SMALL),
        ("mobilenetv1_100", {}),
        ("mobilenetv2_035", {}),
        ("mobilenetv3_small_050", {}),
        ("mobilenetv4_conv_small_035", {}),
        ("efficientnet_b0", {}),
        ("tf_efficientnetv2_b0", {}),
    ],
)
def test_timm(pfmt, name, arguments):
    model = disturb(timm.create_model(name, **arguments))
    timm.models.save_for_hf(model, "source", model_args=arguments, safe_serialization=True)
    images = torch.randn(1, 3, 64, 64, dtype=torch.float64)
    report, folder = pfmt.round_trip("source", "--bits", "keep", "--scale")
    found, expected = (
        timm_features(name, arguments, load_file(Path(each, "model.safetensors")), images)
        for each in (folder, "source")
    )
    check_traced(pfmt, name, report, relative_error(found, expected), "source")


def test_timm_vgg(pfmt):
    """The published ones are slow to harden, so this is a narrow one, without a config."""

    def features():
        last = model.forward_features(images)
        stages = model.forward_intermediates(images, intermediates_only=True)
        return [model(images), last, model.forward_head(last, pre_logits=True), *stages]

    layers = [16, "M", 24, 24, "M", 32, 32, "M"]
    model = disturb(timm.models.VGG(layers, mlp_ratio=0.01, norm_layer=torch.nn.BatchNorm2d))
    images = torch.randn(2, 3, 64, 64)
    check_state_dict(pfmt, "timm's vgg", model, features, "vgg")


def check_state_dict(pfmt, label, model, features, arch):
    expected = features()
    torch.save(model.state_dict(), "m.pth")
    options = "m.pth", "--arch", arch
    report = pfmt("harden", *options, "--bits", "keep", "-o", "m.pdm")
    model.load_state_dict(pfmt.weights("m.pdm"))
    check_traced(pfmt, label, report, relative_error(features(), expected), *options)

    pfmt("harden", *options, "--move-hidden", "--bits", "keep", "-o", "m.pdm")
    model.load_state_dict(pfmt.weights("m.pdm"))
    assert relative_error(features(), expected) > 0.1


def small_vgg():
    layers = torchvision.models.vgg.make_layers([16, "M", 24, 24, "M", 32, 32, "M"])
    model = torchvision.models.VGG(layers, init_weights=False)
    for index, sizes in {0: (32 * 49, 40), 3: (40, 40), 6: (40, 10)}.items():
        model.classifier[index] = torch.nn.Linear(*sizes)
    return model


TORCHVISION = {
    "resnet": (torchvision.models.resnet18, ["relu", "layer1", "layer2", "layer3", "layer4"]),
    "vgg": (small_vgg, ["features.2", "features.7", "features", "classifier.4"]),
    "vit": (
        lambda: torchvision.models.VisionTransformer(32, 8, 2, 4, 32, 64, 0, 0, 10, 24),
        ["encoder.layers.encoder_layer_0", "encoder", "heads.act"],
    ),
}


@pytest.mark.parametrize("arch", TORCHVISION)
def test_torchvision(pfmt, arch):
    make, stages = TORCHVISION[arch]
    model, images = disturb(make()), torch.randn(2, 3, 32, 32)
    extractor = create_feature_extractor(model, stages)
    check_state_dict(
        pfmt,
        f"torchvision's {arch}",
        model,
        lambda: [*extractor(images).values(), model(images)],
        arch,
    )


def test_another_class_gives_the_same_embeddings(pfmt):
    save(transformers.BertForMaskedLM, TEXT)
    folder = pfmt.round_trip("source", "--bits", "keep")[1]
    vectors = torch.randn(2, 5, 32)
    found, expected = (
        transformers.AutoModel.from_pretrained(each)(inputs_embeds=vectors).last_hidden_state
        for each in (folder, "source")
    )
    assert relative_error([found], [expected]) <= 1e-4


def test_a_lookalike_of_arch_keeps_its_outputs(pfmt):
    """RoFormer has BERT's names, but rotates pairs of channels within each head."""
    model = disturb(transformers.RoFormerModel(transformers.RoFormerConfig(**TEXT)))
    expected = all_tensors(model(**inputs_for(model)))
    weights = {name: value for name, value in model.state_dict().items() if "positions" not in name}
    save_file(weights, "m.safetensors")
    pfmt("harden", "m.safetensors", "--arch", "bert", "--heads", 4, "--bits", "keep", "-o", "m.pdm")
    model.load_state_dict(pfmt.weights("m.pdm"), strict=False)
    assert relative_error(all_tensors(model(**inputs_for(model))), expected) <= 1e-4


@pytest.mark.parametrize("option", ["output_hidden_states", "output_attentions"])
def test_a_config_that_asks_for_inner_features(pfmt, option):
    save(transformers.BertForMaskedLM, TEXT)
    config = Path("source/config.json")
    config.write_text(json.dumps(json.loads(config.read_text()) | {option: True}))
    pfmt("harden", "source", "--deployment", "a", "-o", "m.pdm")
    pfmt("trace", pfmt.unpack("m.pdm"), "--original", "source", "--deployment", "b", code=1)
    refusal = pfmt("harden", "source", "--move-hidden", "-o", "full.pdm", code=2)
    assert option in refusal["error"]["message"]
