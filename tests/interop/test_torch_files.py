"""What PyTorch and safetensors really write is read as they read it."""

import argparse
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.torch import save_file

DTYPES = (
    "float64 float32 float16 bfloat16 complex64 int64 int32 int16 int8 uint8 uint16 uint32 uint64 "
    "float8_e5m2 float8_e4m3fn bool"
)
FORMATS = [True, False]


def awkward_tensors():
    torch.manual_seed(0)
    base = torch.randn(6, 10)
    return {
        **{name: (base.abs() * 9).to(getattr(torch, name)) for name in DTYPES.split()},
        "base": base,
        "tied": base,
        "transposed": base.T,
        "sliced": base[1::2, 3:7],
        "expanded": base[0].expand(4, 10),
        "channels-last": torch.randn(2, 3, 4, 5).to(memory_format=torch.channels_last),
        "parameter": torch.nn.Parameter(torch.randn(3)),
        "scalar": torch.tensor(2.5),
        "empty": torch.zeros(0),
        'naïve/"名前"\n\\': torch.ones(2),
    }


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert (found[name].dtype, found[name].shape) == (value.dtype, value.shape), name
        as_bytes = (
            x.detach().contiguous().view(-1).view(torch.uint8) for x in (found[name], value)
        )
        assert value.numel() == 0 or torch.equal(*as_bytes), name


def read_exactly(pfmt, path):
    report = pfmt("harden", path, "--no-kcr", "--bits", "keep", "-o", "m.pdm")
    return pfmt.weights("m.pdm"), " ".join(report.get("warnings", []))


@pytest.mark.parametrize("is_zip", FORMATS)
@pytest.mark.parametrize("protocol", range(1, 6))
def test_every_format_and_protocol(pfmt, is_zip, protocol):
    tensors = awkward_tensors()
    torch.save(
        tensors, "m.safetensors", pickle_protocol=protocol, _use_new_zipfile_serialization=is_zip
    )
    found, warnings = read_exactly(pfmt, "m.safetensors")
    assert_same(found, tensors)
    assert warnings == ""


def test_a_zip_that_was_compressed_and_renamed(pfmt):
    tensors = awkward_tensors()
    torch.save(tensors, "modèle.pt")
    assert_same(read_exactly(pfmt, "modèle.pt")[0], tensors)
    with (
        zipfile.ZipFile("modèle.pt") as old,
        zipfile.ZipFile("m.pt", "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name))
    assert_same(read_exactly(pfmt, "m.pt")[0], tensors)


def test_safetensors_keeps_its_metadata(pfmt):
    tensors = {name: value.contiguous().clone() for name, value in awkward_tensors().items()}
    save_file(tensors, "m.bin", {"format": "pt", "note": "é"})
    assert_same(read_exactly(pfmt, "m.bin")[0], tensors)
    with safe_open("unpacked-1/model.safetensors", "pt") as file:
        assert file.metadata() == {"format": "pt", "note": "é"}


@pytest.mark.parametrize("is_zip", FORMATS)
@pytest.mark.parametrize("key", ["state_dict", "model"])
def test_weights_are_found_beside_training_state(pfmt, is_zip, key):
    model = torch.nn.Sequential(torch.nn.Linear(4, 3), torch.nn.BatchNorm1d(3))
    optimizer = torch.optim.Adam(model.parameters())
    model(torch.randn(5, 4)).sum().backward()
    optimizer.step()
    extras = {
        "optimizer": optimizer.state_dict(),
        "args": argparse.Namespace(lr=0.1),
        "best": np.float64(1),
    }
    torch.save({**extras, key: model.state_dict()}, "m.pt", _use_new_zipfile_serialization=is_zip)
    found, warnings = read_exactly(pfmt, "m.pt")
    assert_same(found, model.state_dict())
    assert "optimizer, args, best" in warnings
    assert "argparse.Namespace" in warnings


def test_integer_keys_become_parts_of_names(pfmt):
    tensors = {key: torch.randn(2) for key in (0, 7, 10, -1, -305, 2**40, -(2**62))}
    torch.save({"w": torch.ones(2), "heads": tensors}, "m.pt")
    expected = {f"heads.{key}": value for key, value in tensors.items()}
    assert_same(read_exactly(pfmt, "m.pt")[0], {"w": torch.ones(2), **expected})


def test_tied_weights_are_stored_once(pfmt):
    embedding = torch.randn(1000, 256)
    torch.save({"embedding": embedding, "head": embedding}, "m.pt")
    assert (
        pfmt("harden", "m.pt", "--no-kcr", "-o", "m.pdm")["model"]["payload_size"]
        < 1.1 * embedding.numel()
    )
    found = pfmt.weights("m.pdm")
    assert torch.equal(found["embedding"], found["head"])


@pytest.mark.parametrize("is_zip", FORMATS)
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (torch.nn.Linear(2, 2), "Python object"),
        ({"w": torch.eye(3).to_sparse()}, "sparse"),
        ({"epoch": 1}, "no tensors"),
    ],
)
def test_what_cannot_be_read_is_not_checked(pfmt, is_zip, content, cause):
    torch.save(content, "m.pt", _use_new_zipfile_serialization=is_zip)
    assert cause in pfmt("harden", "m.pt", "--no-kcr", "-o", "m.pdm", code=4)["error"]["message"]


def test_a_tensor_over_2_gib_in_a_zip_over_4_gib(pfmt):
    large = torch.zeros(33, 1 << 25)
    large[:, -1] = torch.arange(33)
    torch.save({"large": large, "after": torch.arange(5)}, "m.pt")
    del large
    assert Path("m.pt").stat().st_size > 1 << 32
    pfmt("harden", "m.pt", "--no-kcr", "-o", "m.pdm")
    Path("m.pt").unlink()
    found = pfmt.weights("m.pdm")
    assert torch.equal(found["after"], torch.arange(5))
    assert torch.allclose(found["large"][:, -1], torch.arange(33.0))
    assert found["large"].count_nonzero() == 32
