"""Our lists of other projects' names and types are compared with the installed projects' own."""

import inspect
import json
import pkgutil
import struct
from pathlib import Path

import diffusers.pipelines
import gguf
import pytest
import safetensors
import safetensors.numpy
import safetensors.torch
import torch
import transformers
from diffusers.pipelines.pipeline_loading_utils import LOADABLE_CLASSES
from torch._weights_only_unpickler import _get_allowed_globals

import pfmt.torch as our_torch
import saving
from conftest import binding, disturb, relative_error

EXACTLY = ("--no-kcr", "--bits", "keep")


def test_all_that_torch_loads_as_weights_only_is_safe(pfmt):
    names = [name.rpartition(".") for name in _get_allowed_globals()]
    assert len(names) > 100
    Path("m.pkl").write_text("(" + "".join(f"c{each[0]}\n{each[2]}\n" for each in names) + "t.")
    imports = pfmt("audit", "m.pkl", code=(0, 1))["files"][0]["imports"]
    assert len(imports) == len(names)
    assert [each["name"] for each in imports if each["class"] != "safe"] == []


def test_every_dtype_that_torch_and_safetensors_share(pfmt):
    def bytes_of(tensors):
        return {n: (t.dtype, t.shape, t.view(torch.uint8).tolist()) for n, t in tensors.items()}

    tensors = {}
    for dtype in {each for each in vars(torch).values() if isinstance(each, torch.dtype)}:
        if dtype in safetensors.torch._SIZE:
            tensors[str(dtype)] = torch.randint(2, (4, 16), dtype=torch.uint8).view(dtype)
    assert "torch.float4_e2m1fn_x2" in tensors
    torch.save(tensors, "m.pt")
    _, folder = pfmt.round_trip("m.pt", *EXACTLY)
    assert bytes_of(safetensors.torch.load_file(folder / "model.safetensors")) == bytes_of(tensors)
    assert bytes_of(our_torch.load_file("m.pdm")) == bytes_of(tensors)


def test_every_type_of_gguf(pfmt):
    # Q2_0 is in ggml, and may be newer than the package. Q8_1 occurs only in memory.
    sizes = {42: (64, 18)} | {int(kind): size for kind, size in gguf.GGML_QUANT_SIZES.items()}
    del sizes[gguf.GGMLQuantizationType.Q8_1]
    for kind, (count, size) in sizes.items():
        header = struct.pack("<4sIQQQ1sIQIQ", b"GGUF", 3, 1, 0, 1, b"w", 1, 32 * count, kind, 0)
        Path(f"{kind}.gguf").write_bytes(header.ljust(64, b"\0") + b"\1" * 32 * size)
    report = pfmt("audit", *Path().glob("*.gguf"))
    assert [file["tensor_count"] for file in report["files"]] == [1] * len(sizes)


@pytest.mark.parametrize("family", ["ViT", "DeiT"])
@torch.no_grad()
def test_a_vit_under_the_names_that_transformers_has_in_memory(pfmt, family):
    config = getattr(transformers, f"{family}Config")(**saving.SIZES, image_size=8, patch_size=4)
    model = disturb(getattr(transformers, f"{family}ForImageClassification")(config))
    pixels = torch.randn(2, 3, 8, 8)
    expected = model(pixels).logits
    torch.save(model.state_dict(), "m.pt")
    pfmt(
        "harden",
        "m.pt",
        "--arch",
        "vit",
        "--heads",
        4,
        "--move-hidden",
        "--scale",
        "--bits",
        "keep",
        "-o",
        "m.pdm",
    )
    model.load_state_dict(pfmt.weights("m.pdm"))
    assert relative_error([model(pixels).logits], [expected]) < 1e-4


def test_the_arguments_of_safetensors(pfmt):
    pairs = [
        (binding.safe_open, safetensors.safe_open),
        (binding.load_file, safetensors.numpy.load_file),
        (our_torch.load_file, safetensors.torch.load_file),
    ]
    for ours, theirs in pairs:
        assert (
            inspect.signature(theirs).parameters.keys() <= inspect.signature(ours).parameters.keys()
        )
    assert {name for name in dir(safetensors.safe_open) if name[0] != "_"} <= {
        *dir(binding.safe_open)
    }

    safetensors.torch.save_file({"w": torch.ones(2)}, "m.safetensors")
    pfmt("pack", "m.safetensors", "-o", "m.pdm")
    for framework in "pt", "torch", "pytorch", "np", "numpy":
        for backend in "mmap", "pread":
            ours = binding.safe_open("m.pdm", framework=framework, backend=backend)
            theirs = safetensors.safe_open("m.safetensors", framework=framework, backend=backend)
            assert type(ours.get_tensor("w")) is type(theirs.get_tensor("w"))
    with pytest.raises(binding.UsageError):
        binding.safe_open("m.pdm", backend="other")


def test_the_components_that_diffusers_has_built_in(pfmt):
    folders = [*diffusers.pipelines.__path__, f"{diffusers.pipelines.__path__[0]}/deprecated"]
    names = {each.name for each in pkgutil.iter_modules(folders) if each.ispkg} - {"deprecated"}
    names |= LOADABLE_CLASSES.keys()
    assert len(names) > 50
    Path("model_index.json").write_text(json.dumps({name: [name, "Class"] for name in names}))
    assert pfmt("audit", "model_index.json", code=(0, 1))["files"][0]["findings"] == []
    for foreign in {"unet": ["wan_own", "Class"]}, {"_class_name": ["wan", "Class"]}:
        Path("model_index.json").write_text(json.dumps(foreign))
        pfmt("audit", "model_index.json", code=1)


def test_the_names_that_sentence_transformers_imports(pfmt):
    saving.embedder("m", routes=True).save("m", create_model_card=False)
    pfmt("audit", "m")
    for path, own in [
        (next(Path("m").glob("*Dense/config.json")), "torch.nn.modules.activation"),
        (Path("m/router_config.json"), "sentence_transformers."),
    ]:
        text = path.read_text()
        assert own in text
        path.write_text(text.replace(own, "my_package."))
        assert pfmt("audit", path, code=1)["files"][0]["findings"][0]["rule"] == "remote-code"
