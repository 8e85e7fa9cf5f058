"""A file is judged as every loader that would take it, whatever its name and its first bytes.

The libraries below only open the files. Nothing is unpickled, built or run.
"""

import gzip
import io
import json
import random
import struct
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from google.protobuf import empty_pb2
from google.protobuf.message import DecodeError
from PIL import Image

from model_files import FIXTURES, UNSAFE_TEMPLATE, WRITERS, make, names

EXTENSIONS = """safetensors bin pt pth th ckpt pth.tar ot pt2 ptl distcp pkl pickle joblib dill
    skops npy npz onnx ort gguf h5 hdf5 keras pb tflite task pte msgpack ubj cbm mlmodel nemo zip
    model pdm png wav txt""".split()  # noqa: SIM905
FOLDERS = {"distributed", "trainer"}
SIGNATURES = b"RIFF", b"GIF8", b"%PDF", b"ID3", b"OggS", b"fLaC", b"abcdftyp", b"tree\n"


def single_files(kind, folder):
    (folder / kind).mkdir()
    chosen = [name for name in names(kind) if name in WRITERS or (FIXTURES / kind / name).is_file()]
    return {
        name: make(kind, name, folder / kind).read_bytes() for name in chosen if name not in FOLDERS
    }


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def in_safetensors(content):
    """The content is the one tensor of a sound file, and starts at byte 512."""
    tensor = {"dtype": "U8", "shape": [len(content)], "data_offsets": [0, len(content)]}
    return struct.pack("<Q", 504) + json.dumps({"t": tensor}).ljust(504).encode() + content


def tar_of(name, content):
    def write(stream):
        with tarfile.open(fileobj=stream, mode="w", format=tarfile.GNU_FORMAT) as archive:
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))

    return written(write)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    headers = single_files("good", folder) | {
        "png": written(lambda stream: Image.new("RGB", (4, 4)).save(stream, "PNG")),
        "npy": written(lambda stream: np.save(stream, np.ones(4))),
        "npz": written(lambda stream: np.savez(stream, a=np.ones(4))),
        "tar": tar_of("notes.txt", b"notes\n"),
        "gz": gzip.compress(b"notes\n"),
        "sh": b"#!/bin/sh\nexit\n",
        "junk": random.Random(0).randbytes(100),
    }
    return headers, single_files("bad", folder)


def zip_members(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def tar_members(content):
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        return {member.name: member.size for member in archive}


def hdf5_attributes(content):
    with h5py.File(io.BytesIO(content)) as file:
        return {name: str(value) for name, value in file.attrs.items()}


def is_message(content):
    """A parser merges messages that follow each other, and skips the fields that it lacks."""
    return empty_pb2.Empty().ParseFromString(content) == len(content)


def seen_by(loader, content):
    try:
        return loader(content)
    except (zipfile.BadZipFile, tarfile.TarError, EOFError, OSError, KeyError, DecodeError):
        return None


def loader_of(content):
    """Every other loader demands its signature, or its first opcode, at byte 0."""
    loaders = tar_members, zip_members, hdf5_attributes, is_message
    return next((loader for loader in loaders if seen_by(loader, content)), None)


def passed(pfmt, folder):
    files = pfmt("audit", folder, code=(0, 1, 4))["files"]
    assert len(files) == sum(path.is_file() for path in Path(folder).rglob("*"))
    return [file["file"] for file in files if file["verdict"] in ("clean", "skipped")]


def put(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)


def test_code_is_found_under_every_extension(pfmt, samples):
    for name, content in samples[1].items():
        # A config or a template is loaded only under its own name.
        for extension in [] if content.isascii() else EXTENSIONS:
            put(f"cases/{name}/model.{extension}", content)
    assert not passed(pfmt, "cases")


def test_code_is_found_behind_every_header(pfmt, samples):
    headers, bad = samples
    chance, taken = random.Random(30), set()
    for name, content in bad.items():
        if not (loader := loader_of(content)):
            continue
        original = loader(content)
        forms = {"safetensors": in_safetensors(content)}
        for kind, header in headers.items():
            aligned = max(512, 1 << (len(header) - 1).bit_length())
            forms[kind] = header + content
            forms[f"aligned {kind}"] = header.ljust(aligned, b"\0") + content
            forms[f"start of {kind}"] = header[:512].ljust(512, b"\0") + content
        for kind, form in forms.items():
            if seen_by(loader, form) == original:
                taken.add(name)
                other = f"other.{chance.choice(EXTENSIONS)}"
                put(f"cases/{name}/{kind}/{chance.choice([name, other])}", form)
    assert taken >= {"model.h5", "model.keras", "function.skops", "model.onnx", "frozen_graph.pb"}
    assert not passed(pfmt, "cases")


def test_text_that_starts_like_another_format_is_read_by_its_name(pfmt):
    for signature in SIGNATURES:
        start = signature.decode().replace("\n", "\n ")
        document = f"{start}: 1\n_target_: os.getcwd\n" if "\n" not in start else None
        if document and signature != b"%PDF":
            assert yaml.safe_load(document)["_target_"] == "os.getcwd"
            put(f"cases/{signature.hex()}/config.yaml", document.encode())
        put(f"cases/{signature.hex()}/chat_template.jinja", signature + UNSAFE_TEMPLATE.encode())
    put("cases/chat_template.jinja", bytes(64) + UNSAFE_TEMPLATE.encode())
    put("cases/config.json", json.dumps({"abftyp": 1, "auto_map": {"AutoModel": "m.M"}}).encode())
    trees = json.loads((FIXTURES / "good/xgboost.json").read_text())
    put("cases/trees/config.json", json.dumps(trees | {"auto_map": {"AutoModel": "m.M"}}).encode())
    assert {file["verdict"] for file in pfmt("audit", "cases", code=1)["files"]} == {"refused"}


def test_harmless_files_with_two_readings_pass(pfmt, samples):
    headers = samples[0]
    with h5py.File("matlab.mat", "w", userblock_size=512) as file:
        file["a"] = np.ones(4)
    put("cases/table.mat", b"MATLAB 7.3".ljust(512) + Path("matlab.mat").read_bytes()[512:])
    put("cases/picture.png", headers["png"] + headers["npz"])
    put("cases/model.keras", headers["sh"] + headers["model.keras"])
    put("cases/model.safetensors", in_safetensors(headers["model.h5"]))
    put("cases/model.tar.gz", gzip.compress(tar_of("m.pt", headers["module.pt"]), 0))
    put("cases/model.npz.gz", gzip.compress(written(save_long_npz), 0))
    with zipfile.ZipFile("cases/commented.zip", "w") as archive:
        archive.writestr("model.npy", headers["npy"])
        archive.comment = b"c" * 60_000
    formats = {Path(file["file"]).name: file["format"] for file in pfmt("audit", "cases")["files"]}
    assert (formats["table.mat"], formats["model.keras"]) == ("hdf5", "keras")
    assert formats["model.safetensors"] == "safetensors"
    pfmt("pack", "cases", "-o", "m.pdm")
    pfmt("audit", "m.pdm")


def save_long_npz(stream):
    """gzip puts the headers of its own blocks between the members."""
    np.savez(stream, **{name: np.arange(9000) for name in "abc"})


@pytest.mark.parametrize("name", ["model.h5", "model.keras"])
def test_a_member_of_a_tar_is_reported_once(pfmt, samples, name):
    put(name, samples[1][name])
    put("model.tar", tar_of(name, samples[1][name]))
    alone, in_tar = pfmt("audit", name, "model.tar", code=1)["files"]
    assert len(in_tar["findings"]) == len(alone["findings"])


def test_the_gates_see_behind_a_header(pfmt, samples):
    put("m/model.safetensors", in_safetensors(samples[1]["module.pt"]))
    assert "dangerous-import" in json.dumps(pfmt("pack", "m", "-o", "m.pdm", code=1))


def test_a_zip_that_is_cut_after_an_inner_zip_is_refused(pfmt, samples):
    inner = samples[0]["module.pt"]
    with zipfile.ZipFile("model.zip", "w") as archive:
        archive.writestr("a.pt", inner)
        archive.writestr("b.pt", inner)
    content = Path("model.zip").read_bytes()
    put("model.zip", content[: content.index(inner) + len(inner)])
    pfmt("audit", "model.zip", code=1)
