"""Writes the fuzzers' first inputs, from the vectors, the fixtures and small files made here.

Usage: seeds.py FOLDER. What the fuzzers have added to it stays.
"""

import base64
import collections
import contextlib
import fractions
import hashlib
import io
import json
import os
import pickle
import re
import subprocess
import sys
import tarfile
import tempfile
import zipfile
import zlib
from pathlib import Path

import gguf
import numpy as np
import onnx
import safetensors.torch
import torch
from PIL import ExifTags, Image

import model_files
import signing
from reader.container import choose_end, read
from test_flatbuffers import nested_ort, write_ort
from test_onnx_random import Graph

ROOT = Path(__file__).parents[2]
VECTORS = ROOT / "spec/vectors"
GRAPHS = 120


def saved(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def small_weights():
    weights = safetensors.torch.load_file(ROOT / "fixtures/fashion-resnet8.safetensors")
    kernel = weights["conv1.weight"][:3].clone()
    norms = {name: weights[f"bn1.{name}"] for name in ("running_var", "num_batches_tracked")}
    return {"a.weight": kernel, "b.weight": kernel.half(), "c": kernel.bfloat16(), **norms}


def inner_pickles():
    yield from (path.read_bytes() for path in sorted((model_files.FIXTURES / "inner").iterdir()))
    extra = torch.frombuffer(bytearray(pickle.dumps(torch.ones(2))), dtype=torch.uint8)
    yield safetensors.torch.save({"_extra_state": extra})
    for protocol in 0, 2, 4:
        yield pickle.dumps([torch.ones(2), io.BytesIO(b"N.") if protocol else None], protocol)
    # Stored members can be mutated.
    settings = '{"a": {":serialized:": "Ti4="}}'
    for members in {"data": settings}, {"m/.data/extern_modules": "", "m/a.py": ""}:
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
            for name, text in members.items():
                archive.writestr(name, text)
        yield stream.getvalue()
    one = pickle.dumps(1, 2) + pickle.dumps((1, "cpu", torch.FloatStorage), 2) + bytes(32)
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as tar:
        for name in "storages", "tensors", "pickle":
            member = tarfile.TarInfo(name)
            member.size = len(one)
            tar.addfile(member, io.BytesIO(one))
    yield stream.getvalue()


def pickles(folder):
    weights = small_weights()
    views = {"turned": weights["a.weight"].mT, "tied": weights["c"], "part": weights["c"][1:]}
    state = collections.OrderedDict(weights, **views, p=torch.nn.Parameter(torch.ones(2, 2)))
    for content in weights, {"state_dict": state, "epoch": 3}, torch.nn.Linear(2, 2):
        for zipped in False, True:
            for protocol in 2, 4:
                options = {"pickle_protocol": protocol, "_use_new_zipfile_serialization": zipped}
                stream = io.BytesIO()
                torch.save(content, stream, **options)
                yield stream.getvalue()
    plain = [1, 2**70, 0.5, "é\n", b"\xff", bytearray(2), {1}, frozenset("a"), (), None, True]
    for protocol in range(6):
        yield pickle.dumps({"x": plain, "y": plain, "z": fractions.Fraction(1, 3)}, protocol)
    for name in "model.joblib", "model.pkl":
        yield model_files.make("good", name, folder).read_bytes()
    yield zlib.compress(pickle.dumps(plain))
    yield saved(lambda stream: torch.save(weights["c"], stream)) * 2  # as in a .distcp file
    yield from inner_pickles()


def safetensors_files(_):
    weights = small_weights()
    yield safetensors.torch.save(weights, {"format": "pt"})
    for dtype in torch.bool, torch.float8_e4m3fn, torch.float64, torch.complex64:
        yield safetensors.torch.save({"x": weights["c"].to(dtype), "empty": torch.ones(0, 2)})


def gguf_files(folder):
    values = np.linspace(-1, 1, 64, dtype=np.float32).reshape(2, 32)
    for alignment in 8, 32:
        writer = gguf.GGUFWriter(folder / "m.gguf", "llama")
        writer.add_custom_alignment(alignment)
        writer.add_array("tokens", ["a", "b"])
        writer.add_array("nested", [[1, 2], [3]])
        writer.add_chat_template(model_files.TEMPLATE)
        writer.add_float32("epsilon", 1e-5)
        writer.add_tensor("plain", values)
        writer.add_tensor("half", values.astype(np.float16))
        kind = gguf.GGMLQuantizationType.Q8_0
        writer.add_tensor("blocks", gguf.quantize(values, kind), raw_dtype=kind)
        writer.write_header_to_file()
        writer.write_kv_data_to_file()
        writer.write_tensors_to_file()
        writer.close()
        yield (folder / "m.gguf").read_bytes()
    yield b"GGUF\1\0\0\0" + bytes(8)
    writer = gguf.GGUFWriter(folder / "m.gguf", "llama", endianess=gguf.GGUFEndian.BIG)
    for name in "ab":
        writer.add_tensor(name, np.ones((2, 4), np.float32))
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    yield (folder / "m.gguf").read_bytes()


def npy_files(_):
    values = small_weights()["a.weight"].numpy()
    kinds = "<f4", ">f8", "<f2", "u1", "?", "<c8", "O", [("a", "<i4"), ("b", "<f4")]
    for array in [*map(values.astype, kinds), np.asfortranarray(values), values[0, 0, 0, 0]]:
        yield saved(lambda stream, array=array: np.save(stream, array))
    yield saved(lambda stream: np.lib.format.write_array(stream, values, (3, 0)))
    yield saved(lambda stream: np.savez(stream, a=values, b=values.T))
    yield saved(lambda stream: np.savez_compressed(stream, a=values))


def onnx_files(_):
    """A classifier has one output."""
    for seed in range(GRAPHS):
        model = Graph(seed).model
        del model.graph.output[1:]
        if model.ByteSize() < 12000:
            yield model.SerializeToString()
    onnx.external_data_helper.set_external_data(model.graph.initializer[0], "model.onnx", 0, 16)
    yield model.SerializeToString()


def compressed_containers(text, file, policy):
    end = choose_end(file, policy)
    rest = end.envelope[-end.index.size :] + file[end.start :][: end.index.stored_size]
    shifted = b"i\x00\x20\x00\x33\x00" + b"r\x00\x30\x00\x11\x00"
    for wounds in b"", shifted:
        yield text + wounds.ljust(18, b"\0") + rest


def chunks(_):
    policy = json.loads((VECTORS / "policy.json").read_text())
    for path in [*VECTORS.glob("good-compressed*"), *VECTORS.glob("bad-chunk-*")]:
        file = path.read_bytes()
        end = choose_end(file, policy)
        for (size, _), chunk in zip(
            end.index.chunks, end.index.cut(file[end.start :]), strict=False
        ):
            if size < 1 << 16:
                yield size.to_bytes(2, "little") + chunk


def containers(folder):
    policy, files = json.loads((VECTORS / "policy.json").read_text()), [*VECTORS.glob("good-*")]
    files += VECTORS.glob("seals/good-*.pdm")
    key = {"PFMT_HOME": folder, "PFMT_SECRET_KEY": (VECTORS / "test-key.json").read_text()}
    for number, model in enumerate([*onnx_files(folder)][:30]):
        (folder / "m.onnx").write_bytes(model)
        command = [os.environ["PFMT"], "harden", "m.onnx", "--scale", "-o", f"{number}.pdm"]
        subprocess.run([*command, "--no-compress"], cwd=folder, env=key, capture_output=True)
    for path in [*files, *folder.glob("*.pdm")]:
        manifest, payload, _ = read(path.read_bytes(), policy)
        text = json.dumps(manifest.json, separators=(",", ":")).encode() + b"\0"
        if manifest.index:
            yield from compressed_containers(text, path.read_bytes(), policy)
            continue
        yield text + payload[:2048]
        if path.name in ("good-packed.pdm", "good-stripes.pdm") or "parity" in path.name:
            yield text + b"f\x10\x00\x00\x40\x00" + b"f\x00\x30\x00\x00\x01" + payload[:512]
            yield text + b"c\x00\x50\x00\x00\x00" + payload[:512]


def seals(_):
    policy = json.loads((VECTORS / "seals/policy.json").read_text())
    for path in sorted(VECTORS.glob("seals/good-*/*.seal")):
        manifest = choose_end(path.read_bytes(), policy).manifest
        text = json.dumps(manifest.json, separators=(",", ":")).encode() + b"\0"
        for kind in b"-fcirdpslm":
            for file in range(len(manifest.files) + 1):
                yield text + bytes([kind, file, 33, 0, 9, 0]).ljust(18, b"-") + bytes(range(256))


def policies(_):
    for path in [*VECTORS.glob("*[ey].json"), *(ROOT / "tests/frozen").glob("*/home/**/*.json")]:
        yield path.read_bytes()
    for path in (ROOT / "tests/frozen").glob("*/policy.json"):
        yield path.read_bytes()
        yield path.read_text().encode("utf-16")
    policy = json.loads((VECTORS / "releases/policy.json").read_text())
    yield json.dumps(policy).encode()
    rule = {"type": "urn:pfmt:attestation:a", "keys": [policy["signers"][0]["public_key"]]}
    policy |= {"approvals": [rule | {"threshold": 1.0}], "min_releases": {"": 0, "é": 2**53 - 1}}
    yield json.dumps(policy).encode()


def attestations(_):
    for path in sorted(VECTORS.glob("releases/*.jsonl")):
        yield path.read_bytes()
        for payload in re.findall(rb'"payload":"([^"]+)"', path.read_bytes()):
            yield base64.b64decode(payload)


def pictures(_):
    sample = Image.open(ROOT / "fixtures/samples/4-coat.png").crop((2, 4, 22, 16))
    kinds = {"PNG": ("1", "L", "P", "RGBA", "I;16"), "JPEG": ("L", "RGB", "CMYK")}
    for kind, modes in kinds.items():
        for number, mode in enumerate(modes):
            exif, stream = Image.Exif(), io.BytesIO()
            exif[ExifTags.Base.Orientation] = 8 - number
            sample.convert(mode).save(stream, kind, exif=exif, progressive=number % 2)
            yield stream.getvalue()


def graphs(_):
    endings = ".pb", ".index", ".mlmodel", ".msgpack", ".ubj", ".weights.h5"
    endings += ".meta", ".pbtxt", "export-00000-of-00001", "objects.h5", "attribute.h5"
    yield from map(Path.read_bytes, (model_files.FIXTURES / "good/xgboost_old").iterdir())
    yield onnx.numpy_helper.from_list([[np.ones(2)]], "x").SerializeToString()
    for path in model_files.files_of(model_files.FIXTURES):
        if path.name.endswith(endings) and path.stat().st_size < 25000:
            yield path.read_bytes()


def flatbuffers(folder):
    endings = ".tflite", ".task", ".pte", ".bpte", ".ptd", ".cbm"
    for path in model_files.files_of(model_files.FIXTURES):
        if path.suffix in endings or path.parent.name == "catboost":
            yield path.read_bytes()
    yield write_ort(folder / "m.ort")
    yield nested_ort(3, 2)
    yield b"\n\x1d\x12\x0eGateCalculator\x1a\x0bIMAGE:image"  # a graph of MediaPipe


def documents(folder):
    names = (
        "openvino/openvino_model.xml",
        "xgboost.json",
        "lightgbm.txt",
        "linear.skops",
        "skops/scorers.skops",
        "scripted.pt",
    )
    for name in names:
        yield b"\0" + (model_files.FIXTURES / "good" / name).read_bytes()
    yield b"\0" + model_files.make("good", "program.pt2", folder).read_bytes()
    model = onnx.load(model_files.make("good", "model.onnx", folder))
    for form in "json", "textproto", "onnxtxt":
        yield b"\0" + onnx.serialization.registry.get(form).serialize_proto(model)
    yield b"\7" + (model_files.FIXTURES / "good/model.mlpackage/Manifest.json").read_bytes()
    yield b"\1" + model_files.TEMPLATE.encode()
    yield rb"1{% raw %}{{{% endraw %}{# a #}{{ {'a': '\x41\101\N{A}'} | attr(b) }}"
    yield b"\2a: &x [1, !!python/name:a.b '']\nb: {_target_: *x, chat_template: '{{ a }}'}\n"
    with zipfile.ZipFile(model_files.FIXTURES / "good/model.keras") as archive:
        yield b"\3" + archive.read("config.json")
    yield b"\2a: &a {_target_: hydra.utils.get_class, path: b.c}\nd: !new:e {<<: *a, f: !ref <a.b>}"
    yield b'\3{"configuration_files": ["model.bin"], "attn_implementation": {"": "a/b"}}'
    yield b"\4" + (model_files.FIXTURES / "good/mlflow/MLmodel").read_bytes()
    yield b"\5" + (model_files.FIXTURES / "good/spacy/config.cfg").read_bytes()
    for name in "spacy/ner/model", "spacy/ner/moves", "thinc_shim":
        yield b"\6" + (model_files.FIXTURES / "good" / name).read_bytes()


def bundles(folder):
    """Only Sigstore can make a log's entry, so those come from PFMT_DATA, where it is set."""
    with contextlib.chdir(folder):
        Path("m").mkdir()
        Path("m/weights").write_text("signed")
        signing.sign_keyless()
    pairs = [(folder / "m/model.sig", folder / "root.json")]
    for root in Path(os.environ.get("PFMT_DATA", folder)).glob("sigstore-*/*/trusted_root.json"):
        pairs.append((root.with_name("bundle.sigstore.json"), root))
    for bundle, root in pairs:
        start = bundle.read_bytes() + b"\0" + root.read_bytes() + b"\0"
        yield start
        pattern = rb'"(?:payload|canonicalizedBody|signedTimestamp)": *"([\w+/=]*)"'
        yield from (start + base64.b64decode(text) for text in re.findall(pattern, start))


def main():
    for name, make in {
        "container": containers,
        "seal": seals,
        "chunk": chunks,
        "pickle": pickles,
        "safetensors": safetensors_files,
        "gguf": gguf_files,
        "onnx": onnx_files,
        "npy": npy_files,
        "policy": policies,
        "attestations": attestations,
        "picture": pictures,
        "graphs": graphs,
        "flatbuffers": flatbuffers,
        "documents": documents,
        "bundle": bundles,
    }.items():
        corpus = Path(sys.argv[1], name)
        corpus.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as folder:
            for content in make(Path(folder)):
                (corpus / hashlib.sha256(content).hexdigest()[:16]).write_bytes(content)


if __name__ == "__main__":
    main()
