"""KCR keeps the outputs of every class that it accepts, in each family of today's models."""

import copy
import json
import re
import shutil
from pathlib import Path

import pytest
import timm
import torch
import transformers
from safetensors.torch import load_file, save_file

from conftest import disturb, moved_share, relative_error
from families import CONFIGS, classes_of, outputs_of

REFUSED = ("Backbone", "Segmentation")

# In these families, a class with a head that needs no hidden state leaves next to nothing in place.
MOVE_WHOLE = re.compile(
    "qwen3.*|mixtral|gemma2?|gemma3_text|phi3|gpt_neox|.*bert.*|.*net.*|convn.*"
)
WITH_HEAD = ("ForCausalLM", "ForMaskedLM", "Classification")


@pytest.fixture(autouse=True)
def _repeatable():
    torch.manual_seed(0)
    with torch.no_grad():
        yield


def save(model_class, options):
    """Gives the model as it loads, since some classes make tensors anew that they do not save."""
    shutil.rmtree("source", ignore_errors=True)
    disturb(model_class(model_class.config_class(**copy.deepcopy(options)))).save_pretrained(
        "source"
    )
    return model_class.from_pretrained("source")


@pytest.mark.parametrize("model_type", CONFIGS)
def test_every_class_with_every_option(pfmt, model_type):
    base, *changes = CONFIGS[model_type]
    classes = [each for each in classes_of(model_type) if not each.__name__.endswith(REFUSED)]
    assert classes
    for model_class in classes:
        for change in {}, *changes:
            expected = outputs_of(save(model_class, base | change))
            for scale in [], ["--scale"]:
                report, folder = pfmt.round_trip(
                    "source", "--move-hidden", "--bits", "keep", *scale
                )
                found = outputs_of(model_class.from_pretrained(folder))
                assert relative_error(found, expected) <= 1e-4, (
                    model_class.__name__,
                    change,
                    scale,
                )
                moves_all = MOVE_WHOLE.fullmatch(model_type) and model_class.__name__.endswith(
                    WITH_HEAD
                )
                assert moved_share(report) > (0.95 if moves_all else 0.02), (model_class, change)
                assert "--heads" not in str(report.get("warnings"))

    pfmt("harden", "source", "--move-hidden", "--deployment", "a", "-o", "a.pdm")
    pfmt("rekey", "a.pdm", "--deployment", "b", "-o", "rekeyed.pdm")
    pfmt("harden", "source", "--move-hidden", "--deployment", "b", "-o", "b.pdm")
    rekeyed, direct = pfmt.weights("rekeyed.pdm"), pfmt.weights("b.pdm")
    assert all(torch.equal(rekeyed[name], value) for name, value in direct.items())
    Path("deployments").write_text("a\nb\n")
    save_file(rekeyed, "leak")
    found = pfmt("trace", "leak", "--original", "source", "--deployments", "deployments")
    assert [match["deployment"] for match in found["matches"]] == ["b"]


SMALL = {"depths": [1, 2, 1, 1], "dims": [8, 16, 24, 32]}


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("convnext_tiny", SMALL),
        ("convnext_tiny_hnf", SMALL),
        ("convnext_large_mlp", SMALL),
        ("convnext_atto_ols", SMALL),
        ("convnext_zepto_rms_ols", SMALL),
        ("convnextv2_atto", SMALL),
        ("convnextv2_tiny", {**SMALL, "num_classes": 0}),
        ("mobilenetv1_100h", {}),
        ("mobilenetv2_035", {}),
        ("mobilenetv3_small_050", {}),
        ("tf_mobilenetv3_small_minimal_100", {"num_classes": 0}),
        ("mobilenetv4_conv_small_035", {}),
        ("mobilenetv4_conv_blur_medium", {}),
        ("efficientnet_b0", {}),
        ("efficientnet_es", {}),
        ("tf_efficientnet_lite0", {}),
        ("tf_efficientnetv2_b0", {}),
    ],
)
def test_timm(pfmt, name, arguments):
    model = disturb(timm.create_model(name, **arguments))
    timm.models.save_for_hf(model, "source", model_args=arguments, safe_serialization=True)
    # With random statistics, a deep network would magnify the rounding of float32.
    images = torch.randn(2, 3, 64, 64, dtype=torch.float64)
    expected = model.double()(images)
    for scale in [], ["--scale"]:
        report, folder = pfmt.round_trip("source", "--move-hidden", "--bits", "keep", *scale)
        model.load_state_dict(load_file(folder / "model.safetensors"))
        assert relative_error([model(images)], [expected]) <= 1e-4
        assert moved_share(report) > 0.9


@pytest.mark.parametrize(
    ("class_name", "change", "cause"),
    [
        ("DebertaV2Model", {"share_att_key": False}, "pos_key_proj"),
        ("Wav2Vec2ForCTC", {"do_stable_layer_norm": True, "adapter_attn_dim": 4}, "adapter_layer"),
        ("Qwen3ForCausalLM", {"hidden_act": "prelu"}, "act_fn"),
        ("Dinov2Backbone", {}, "is not known"),
        ("MobileNetV2ForSemanticSegmentation", {}, "is not known"),
        (
            "DetrModel",
            {"backbone_config": {"model_type": "timm_backbone", "backbone": "seresnet18"}},
            "plain ResNet",
        ),
    ],
)
def test_what_a_description_does_not_cover_is_refused(pfmt, class_name, change, cause):
    model_class = getattr(transformers, class_name)
    options = copy.deepcopy(CONFIGS[model_class.config_class.model_type][0] | change)
    model_class(model_class.config_class(**options)).save_pretrained("source")
    assert cause in pfmt("harden", "source", "-o", "m.pdm", code=2)["error"]["message"]


def test_a_part_that_is_not_known_stays_in_place(pfmt):
    save(transformers.Idefics3ForConditionalGeneration, CONFIGS["idefics3"][0])
    report, folder = pfmt.round_trip("source", "--bits", "keep")
    assert "vision_config" in report["warnings"][0]
    before, after = (load_file(Path(each, "model.safetensors")) for each in ("source", folder))
    moved = {name.split(".")[1] for name in before if not torch.equal(before[name], after[name])}
    assert moved == {"text_model"}


def test_a_tower_whose_config_leaves_out_the_default_heads(pfmt):
    options = {**CONFIGS["siglip_vision_model"][0], "hidden_size": 24, "num_attention_heads": 12}
    expected = outputs_of(save(transformers.SiglipVisionModel, options))
    config = json.loads(Path("source/config.json").read_text())
    del config["num_attention_heads"]
    Path("source/config.json").write_text(json.dumps(config))
    report, folder = pfmt.round_trip("source", "--move-hidden", "--bits", "keep")
    assert (
        relative_error(outputs_of(transformers.SiglipVisionModel.from_pretrained(folder)), expected)
        <= 1e-4
    )
    assert "warnings" not in report or not report["warnings"]


def test_whisper_keeps_the_heads_that_time_its_words(pfmt):
    model = save(transformers.WhisperForConditionalGeneration, CONFIGS["whisper"][0])
    folder = pfmt.round_trip("source", "--move-hidden", "--bits", "keep")[1]
    inputs = {"input_features": torch.randn(1, 8, 20), "decoder_input_ids": torch.tensor([[1, 5]])}
    before, after = (
        type(model)
        .from_pretrained(each, attn_implementation="eager")(**inputs, output_attentions=True)
        .cross_attentions
        for each in ("source", folder)
    )
    assert relative_error(after, before) <= 1e-4


@pytest.mark.parametrize(
    ("class_name", "ending", "options"),
    [
        ("MixtralForCausalLM", "gate.weight", []),
        ("Qwen3MoeForCausalLM", "gate.weight", ["--no-kcr"]),
        ("T5EncoderModel", "relative_attention_bias.weight", []),
        ("DetrModel", "query_position_embeddings.weight", []),
    ],
)
def test_small_tensors_that_decide_much_stay_exact(pfmt, class_name, ending, options):
    model_class = getattr(transformers, class_name)
    save(model_class, CONFIGS[model_class.config_class.model_type][0])
    pfmt("harden", "source", "-o", "m.pdm", *options)
    before, after = (
        load_file("source/model.safetensors"),
        pfmt.weights("m.pdm", *([] if options else ["--canonical"])),
    )
    exact = {
        name.endswith(ending): torch.equal(after[name], value)
        for name, value in before.items()
        if value.dim() == 2
    }
    assert exact == {True: True, False: False}
