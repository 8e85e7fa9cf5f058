"""Models go from their downloaded folder through pfmt, and back into their own library.

With `-s` and PFMT_THOROUGH=1, which uses every image and all the text, these print the figures of
docs/measurements.md.
"""

from pathlib import Path

import onnxruntime
import pytest
import timm
import torch
import transformers
from PIL import Image

from conftest import THOROUGH, moved_share, relative_error
from families import PAPERS_FORM, inputs_for, tensors_in

# Every Debian and Ubuntu system has this text.
TEXT = " ".join(Path("/usr/share/common-licenses/GFDL-1.3").read_text().split())


@pytest.fixture(autouse=True)
def _no_gradients():
    with torch.no_grad():
        yield


def load(model_class, folder):
    model, loading = model_class.from_pretrained(folder, output_loading_info=True)
    assert not loading["missing_keys"]
    return model.eval()


def check_copies(pfmt, source, run, sample):
    """Checks the copy with KCR alone, and returns the folder of the copy with the defaults."""
    report, exact = pfmt.round_trip(source, *PAPERS_FORM)
    most = moved_share(report)
    error = relative_error(run(exact, sample), run(source, sample))
    report, folder = pfmt.round_trip(source)
    size = report["model"]["size"] / (source / "model.safetensors").stat().st_size
    print(f"\n{report['model']['name']}: moved {moved_share(report):.1%} of {most:.1%}, ", end="")
    print(f"error with KCR alone {error:.1e}, size {size:.4f}")
    assert error <= 1e-4
    assert most >= 0.95
    assert moved_share(report) >= 0.4
    for name in ("config.json", "README.md"):
        assert (folder / name).read_bytes() == (source / name).read_bytes()
    return folder, size


def run_timm(folder, images):
    model = timm.create_model(f"local-dir:{folder}", pretrained=True).eval()
    prepare = timm.data.create_transform(**timm.data.resolve_model_data_config(model))
    pixels = torch.stack([prepare(image) for image in images])
    return [torch.cat([model(batch) for batch in pixels.split(10)])]


def run_classifier(folder, images):
    model = load(transformers.AutoModelForImageClassification, folder)
    pixels = transformers.AutoImageProcessor.from_pretrained(folder)(images, return_tensors="pt")
    return [torch.cat([model(batch).logits for batch in pixels["pixel_values"].split(10)])]


@pytest.mark.parametrize(
    ("name", "run", "stride"),
    [
        ("timm/resnet18.a1_in1k", run_timm, 3),
        ("timm/resnet50.a1_in1k", run_timm, 10),
        ("google/vit-base-patch16-224", run_classifier, 50),
    ],
)
def test_image_models_agree_with_their_source(pfmt, data, download, name, run, stride):
    files = sorted((data / "imagenet-500").glob("*.jpg"))
    files = files if THOROUGH else files[::stride]
    images = [Image.open(file).convert("RGB") for file in files]
    source = download(name)
    folder, size = check_copies(pfmt, source, run, images[: 4 if THOROUGH else 1])
    same = run(folder, images)[0].argmax(1) == run(source, images)[0].argmax(1)
    print(f"the same answer for {same.sum()} of {len(images)} images")
    assert same.double().mean() >= 0.97
    assert size <= 0.294


def tokenize(folder, length):
    ids = transformers.AutoTokenizer.from_pretrained(folder)(TEXT)["input_ids"]
    return torch.tensor(ids[: len(ids) // length * length]).view(-1, length)


def test_gpt2_keeps_its_perplexity(pfmt, download):
    def run(folder, ids):
        return [load(transformers.AutoModelForCausalLM, folder)(ids).logits]

    def passages(folder):
        return tokenize(folder, 512)[: None if THOROUGH else 2]

    def perplexity(folder):
        model = load(transformers.AutoModelForCausalLM, folder)
        losses = [model(ids, labels=ids).loss for ids in passages(folder).split(1)]
        return float(torch.stack(losses).mean().exp())

    source = download("openai-community/gpt2")
    folder, _ = check_copies(pfmt, source, run, tokenize(source, 128)[:1])
    before, after = perplexity(source), perplexity(folder)
    print(f"perplexity {before:.3f}, then {after:.3f}, on {passages(source).numel()} tokens")
    assert after < 1.01 * before


def test_bert_fills_in_the_same_words(pfmt, download):
    def run(folder, ids):
        model = load(transformers.AutoModelForPreTraining, folder)
        return list(model(ids).values())

    source = download("google-bert/bert-base-uncased")
    ids = tokenize(source, 128)[:4]
    ids[:, 3::7] = transformers.AutoTokenizer.from_pretrained(source).mask_token_id
    folder, _ = check_copies(pfmt, source, run, ids[:1])
    before, after = (run(copy, ids)[0][:, 3::7].argmax(-1) for copy in (source, folder))
    print(f"the same word for {(before == after).sum()} of {before.numel()} masks")
    assert (before == after).double().mean() >= 0.9


def test_an_embedding_model_keeps_the_order_of_its_output(pfmt, download):
    source = download("sentence-transformers/all-MiniLM-L6-v2")
    report, folder = pfmt.round_trip(source, "--bits", "keep")
    ids = tokenize(source, 64)[:2]
    found, expected = (load(transformers.AutoModel, copy)(ids) for copy in (folder, source))
    assert relative_error(found.values(), expected.values()) <= 1e-4
    assert 0.3 < moved_share(report) < 0.35  # the MLPs
    assert (folder / "1_Pooling/config.json").exists()


def test_a_published_onnx_model_with_inputs_of_any_length(pfmt, download):
    source = download("Xenova/all-MiniLM-L6-v2", "onnx/model.onnx")
    report, folder = pfmt.round_trip(source, "--bits", "keep")
    ids = tokenize(source, 40)[:3].numpy()
    inputs = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
    found, expected = (
        onnxruntime.InferenceSession(copy / "onnx/model.onnx").run(None, inputs)
        for copy in (folder, source)
    )
    assert relative_error(found, expected) <= 1e-4
    assert 0.4 < moved_share(report) < 0.5


POPULAR = {
    "google-t5/t5-small": "AutoModelForSeq2SeqLM",
    "google/flan-t5-base": "AutoModelForSeq2SeqLM",
    "openai/whisper-tiny": "AutoModelForSpeechSeq2Seq",
    "facebook/wav2vec2-base-960h": "AutoModelForCTC",
    "sentence-transformers/all-mpnet-base-v2": "AutoModel",
    "answerdotai/ModernBERT-base": "AutoModelForMaskedLM",
    "EleutherAI/pythia-70m": "AutoModelForCausalLM",
    "facebook/dinov2-small": "AutoModel",
    "facebook/detr-resnet-50": "AutoModelForObjectDetection",
}


@pytest.mark.parametrize("name", POPULAR)
def test_a_popular_model_keeps_its_outputs_and_is_traced(pfmt, download, name):
    """Under some keys, Whisper magnifies the rounding of float32's sums to more than 1e-4."""

    def run(folder):
        model = getattr(transformers, POPULAR[name]).from_pretrained(folder, dtype=torch.float64)
        inputs = inputs_for(model)
        if "input_features" in inputs:
            inputs["input_features"] = torch.linspace(-1, 1, 2 * 80 * 3000).view(2, 80, -1).sin()
        if "input_values" in inputs:
            inputs["input_values"] = inputs["input_values"].repeat(1, 20)
        wide = {key: each.double() for key, each in inputs.items() if each.is_floating_point()}
        return tensors_in(model(**inputs | wide))

    source = download(name)
    report, folder = pfmt.round_trip(source, "--bits", "keep", "--deployment", "site-617")
    error = relative_error(run(folder), run(source))
    print(f"\n{name}: moved {moved_share(report):.1%}, error with KCR alone {error:.1e}")
    assert error <= 1e-4
    assert moved_share(report) >= 0.15

    pfmt("harden", source, "--deployment", "site-617", "-o", "leak.pdm")
    Path("sites").write_text("".join(f"site-{number}\n" for number in range(1000)))
    found = pfmt("trace", pfmt.unpack("leak.pdm"), "--original", source, "--deployments", "sites")
    assert [match["deployment"] for match in found["matches"]] == ["site-617"]
