"""`pfmt infer`, `eval` and `calibrate`, beside PyTorch, timm, transformers and Pillow."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import timm
import torch
import torchvision
import transformers
from PIL import Image, ImageOps

from cifar_resnet import CifarResNet
from conftest import ROOT, THOROUGH, disturb, relative_error
from small_vgg import SmallVgg

LEVELS = ("portable", "avx2", "avx512")


@pytest.fixture(autouse=True)
def _repeatable():
    torch.manual_seed(0)
    with torch.no_grad():
        yield


def assert_same_logits(pfmt, monkeypatch, model, shape):
    """Between m.pdm and a model with its weights, at each CPU level that this machine has."""
    images = torch.randn(2 if THOROUGH else 1, *shape)
    np.save("x.npy", images)
    expected = model.eval()(images)
    for level in LEVELS:
        monkeypatch.setenv("PFMT_CPU", level)
        error = relative_error([pfmt.logits("x.npy")], [getattr(expected, "logits", expected)])
        print(f"{type(model).__name__}, {level}: {error:.1e}")
        assert error <= 1e-4


def test_resnet32(pfmt, monkeypatch, data):
    report = pfmt("harden", data / "resnet32-d509ac18.th", "--arch", "cifar-resnet", "-o", "m.pdm")
    assert report["model"]["kcr"]["probed"]
    model = CifarResNet(5, 3)
    model.load_state_dict(
        {name.removeprefix("module."): v for name, v in pfmt.weights("m.pdm").items()}
    )
    assert_same_logits(pfmt, monkeypatch, model, (3, 32, 32))


@pytest.mark.parametrize(
    "name", ["timm/resnet18.a1_in1k", "timm/resnet50.a1_in1k", "google/vit-base-patch16-224"]
)
def test_published_models(pfmt, monkeypatch, download, name):
    report, folder = pfmt.round_trip(download(name))
    assert report["model"]["kcr"]["probed"]
    if name.startswith("timm"):
        model = timm.create_model(f"local-dir:{folder}", pretrained=True)
    else:
        model = transformers.AutoModelForImageClassification.from_pretrained(folder)
    assert_same_logits(pfmt, monkeypatch, model, (3, 224, 224))


@pytest.mark.parametrize(
    ("make", "options", "shape"),
    [
        (torchvision.models.vgg16, ["--arch", "vgg"], (3, 224, 224) if THOROUGH else (3, 96, 64)),
        (SmallVgg, ["--arch", "vgg"], (1, 28, 28)),
        (torchvision.models.resnext50_32x4d, ["--arch", "resnet"], (3, 75, 61)),
        (
            lambda: torchvision.models.VisionTransformer(32, 8, 2, 4, 40, 64, 0, 0, 10, 24),
            ["--arch", "vit", "--heads", "4"],
            (3, 32, 32),
        ),
        (
            lambda: timm.create_model("deit_tiny_distilled_patch16_224", depth=2),
            ["--arch", "deit_tiny_distilled_patch16_224"],
            (3, 224, 224),
        ),
        (
            lambda: timm.create_model("deit3_small_patch16_224", depth=2, img_size=48),
            ["--arch", "deit3_small_patch16_224"],
            (3, 48, 48),
        ),
        (
            lambda: timm.create_model("vit_tiny_patch16_224", depth=2, global_pool="avg"),
            ["--arch", "vit", "--heads", "3"],
            (3, 224, 224),
        ),
    ],
)
def test_random_weights(pfmt, monkeypatch, make, options, shape):
    model = disturb(make())
    torch.save(model.state_dict(), "m.pt")
    assert pfmt("harden", "m.pt", *options, "-o", "m.pdm")["model"]["kcr"]["probed"]
    model.load_state_dict(pfmt.weights("m.pdm"))
    assert_same_logits(pfmt, monkeypatch, model, shape)


def test_resnet32_keeps_its_accuracy_under_ari(pfmt, data):
    cifar, count = data / "cifar10-test.npz", 2000 if THOROUGH else 500
    # Another test runs beside this one.
    threads = () if THOROUGH else ("--threads", 1)
    usage = "--arch", "cifar-resnet", "--mean", "0.485,0.456,0.406", "--std", "0.229,0.224,0.225"
    pfmt("harden", data / "resnet32-d509ac18.th", *usage, "-o", "r.pdm")
    report = pfmt("calibrate", "r.pdm", cifar, "--limit", count, "-o", "m.pdm", *threads)
    print(report["model"]["calibration"])
    for mode in ("off", "screened")[not THOROUGH :]:
        report = pfmt("eval", "m.pdm", cifar, "--ari", mode, "--seed", 1, *threads)
        print(mode, report["accuracy"], report["escalation_rate"], report["latency_ms"])
        assert report["count"] == 10_000
        assert report["accuracy"] >= 0.925
        assert not report["drift"]

    def predict(mode, seed):
        others = ("--skip", 2000, "--limit", count, "--top", 1, *threads)
        return pfmt("infer", "m.pdm", cifar, *others, "--ari", mode, "--seed", seed)["predictions"]

    def count_same(ours, theirs):
        return sum(one["class"] == other["class"] for one, other in zip(ours, theirs, strict=True))

    # One seed shows what screening changes. With two, a vote on a near tie can also go either way.
    screened, full = predict("screened", 1), predict("full", 1)
    print(f"screened and full agree on {count_same(screened, full)} of {count}")
    if THOROUGH:
        print(f"and with another seed on {count_same(predict('screened', 2), full)}")
    assert count_same(screened, full) >= 0.999 * count
    # A vote takes 13 to 25 passes, after the 5 that are averaged.
    for predictions, usual, before_vote in (full, 5, 5), (screened, 1, 6):
        votes = {each["passes"] - before_vote for each in predictions if each["path"] == "voted"}
        assert votes and votes <= {*range(13, 26)}
        assert {each["passes"] for each in predictions if each["path"] != "voted"} == {usual}

    arrays = np.load(cifar)
    np.savez("dim.npz", images=arrays["images"][:500] // 6 + 100, labels=arrays["labels"][:500])
    report = pfmt("eval", "m.pdm", "dim.npz")
    assert report["drift"]
    assert any("drift" in warning for warning in report["warnings"])


def test_jpeg_files_agree_with_timms_pipeline(pfmt, data, download):
    _, folder = pfmt.round_trip(download("timm/resnet18.a1_in1k"))
    model = timm.create_model(f"local-dir:{folder}", pretrained=True).eval()
    prepare = timm.data.create_transform(**timm.data.resolve_model_data_config(model))
    files = sorted((data / "imagenet-500").glob("*.jpg"))[:: 1 if THOROUGH else 5]
    pixels = torch.stack([prepare(Image.open(file).convert("RGB")) for file in files])
    expected = torch.cat([model(batch) for batch in pixels.split(10)])
    same = (pfmt.logits(*files).argmax(1) == expected.argmax(1).numpy()).sum()
    print(f"the same class for {same} of {len(files)} files")
    assert same >= 0.99 * len(files)


@pytest.mark.parametrize(
    ("processor", "options"),
    [
        ("ViTImageProcessor", {"size": {"height": 32, "width": 32}}),
        (
            "DeiTImageProcessor",
            {"size": {"height": 40, "width": 40}, "crop_size": {"height": 32, "width": 32}},
        ),
        ("ConvNextImageProcessor", {"size": {"shortest_edge": 32}, "crop_pct": 0.8, "resample": 3}),
    ],
)
def test_preprocessing_and_labels_come_from_transformers_configs(pfmt, processor, options):
    config = transformers.ResNetConfig(
        embedding_size=8, hidden_sizes=[16, 32], depths=[1, 1], id2label=dict(enumerate("abc"))
    )
    model = disturb(transformers.ResNetForImageClassification(config))
    processor = getattr(transformers, processor)(**options)
    model.save_pretrained("source")
    processor.save_pretrained("source")
    picture = colourful(96, 64)
    picture.save("p.png")
    pfmt("harden", "source", "--bits", "keep", "-o", "m.pdm")
    expected = model(**processor(picture, return_tensors="pt")).logits
    assert relative_error([pfmt.logits("p.png")], [expected]) < 0.005
    (prediction,) = pfmt("infer", "m.pdm", "p.png")["predictions"]
    assert [entry["label"] for entry in prediction["top"]] == [
        "abc"[at] for at in (-expected[0]).argsort()
    ]


def colourful(width, height):
    pixels = np.random.default_rng(0).integers(
        256, size=(height // 4, width // 4, 3), dtype=np.uint8
    )
    return Image.fromarray(pixels).resize((width, height), Image.BICUBIC)


def harden_mirror(pfmt, *options):
    """A model whose logits are its input."""
    example = (torch.zeros(1, 3, 12, 20),)
    torch.onnx.export(torch.nn.Flatten(), example, "m.onnx", dynamo=False)
    pfmt("harden", "m.onnx", "--no-kcr", "--mean", 0, "--std", 1, *options, "-o", "m.pdm")


def seen_by_model(pfmt, path):
    return (255 * pfmt.logits(path)).round().reshape(3, 12, 20).transpose(1, 2, 0)


@pytest.mark.filterwarnings("ignore")
def test_every_kind_of_picture_is_read_as_pillow_reads_it(pfmt):
    harden_mirror(pfmt)
    picture = colourful(20, 12)
    for mode in ("1", "L", "LA", "P", "RGB", "RGBA"):
        picture.convert(mode).save(f"{mode}.png")
    picture.quantize(16).save("clear.png", transparency=3)
    for mode in ("L", "RGB", "CMYK"):
        picture.convert(mode).save(f"{mode}.jpg", progressive=mode == "RGB")
    for orientation in range(1, 9):
        exif = Image.Exif()
        exif[0x112], exif.endian = orientation, "<>"[orientation % 2]
        for ending in ("jpg", "png"):
            stored = colourful(12, 20) if orientation > 4 else picture
            stored.save(f"turned-{orientation}.{ending}", exif=exif)
    for path in [*Path().glob("*.png"), *Path().glob("*.jpg")]:
        expected = np.array(ImageOps.exif_transpose(Image.open(path)).convert("RGB"))
        assert np.abs(seen_by_model(pfmt, path) - expected).max() <= 1, path

    grey = np.array(picture.convert("L"))
    Image.fromarray(grey.astype(np.uint16) * 257).save("deep.png")
    assert np.array_equal(seen_by_model(pfmt, "deep.png")[..., 0], grey)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["nearest", "bilinear", "bicubic"])
def test_resizing_is_pillows(pfmt, name):
    harden_mirror(pfmt, "--size", "12,20", "--interpolation", name)
    for size in [(203, 97), (9, 7), (20, 37)]:
        colourful(*size).save("p.png")
        expected = np.array(Image.open("p.png").resize((20, 12), Image.Resampling[name.upper()]))
        assert np.abs(seen_by_model(pfmt, "p.png") - expected).max() <= 1


def test_class_folders_by_label_by_number_and_by_wordnet_id(pfmt):
    pfmt("harden", ROOT / "fixtures/fashion-vit", "-o", "m.pdm")
    labels = json.loads((ROOT / "fixtures/fashion-vit/config.json").read_text())["label_names"]
    samples = sorted((ROOT / "fixtures/samples").iterdir())
    answers = [entry["class"] for entry in pfmt("infer", "m.pdm", *samples)["predictions"]]
    right = sum(answer == int(path.name[0]) for answer, path in zip(answers, samples, strict=True))
    assert right >= 4
    for root, name in [("a", labels.__getitem__), ("b", str), ("c", "n0{}".format)]:
        for path in samples:
            Path(root, name(int(path.name[0]))).mkdir(parents=True)
            shutil.copy(path, Path(root, name(int(path.name[0]))))
    assert pfmt("eval", "m.pdm", "a")["correct"] == pfmt("eval", "m.pdm", "b")["correct"] == right

    assert "do not tell" in pfmt("eval", "m.pdm", "c", code=2)["error"]["message"]
    for number in set(range(10)) - {int(path.name[0]) for path in samples}:
        Path(f"c/n0{number}").mkdir()
        shutil.copy(samples[0], f"c/n0{number}")
    assert pfmt("eval", "m.pdm", "c")["correct"] == right
