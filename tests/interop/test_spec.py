"""The second reader, which follows the spec's text, agrees with the vectors and with libpfmt."""

import json
import subprocess
import sys
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import load_file

from conftest import ROOT
from reader.__main__ import verdict_at, verdict_of
from reader.container import read
from reader.seals import read_sealed
from reader.values import canonical_values, draw_groups, stored_files, unpacked_files, values_of

VECTORS = ROOT / "spec/vectors"
INDEX = json.loads((VECTORS / "index.json").read_text())
POLICY = json.loads((VECTORS / "policy.json").read_text())


def digest_of(parts):
    return sha256(b"".join(parts)).hexdigest()


def groups_of(manifest, key):
    secrets = json.loads(Path(key).read_text())["store"]["kcr_secrets"]
    return draw_groups(manifest, bytes.fromhex(secrets[manifest.json["key"]["version"] - 1]))


@pytest.mark.parametrize("vector", INDEX, ids=lambda vector: vector["file"])
def test_vector(vector):
    file = (VECTORS / vector["file"]).read_bytes()
    assert verdict_of(file, POLICY) == vector["verdict"]
    if "published" in vector:
        assert read(file, POLICY)[2] == (VECTORS / vector["published"]).read_bytes()
    if vector["verdict"] != "intact":
        return
    manifest, payload, _ = read(file, POLICY)
    tensors = [values_of(tensor, payload) for tensor in manifest.tensors]
    assert digest_of([*stored_files(manifest, payload).values(), *tensors]) == vector["content"]
    for path, digest in vector.get("unpacked", {}).items():
        assert digest_of([unpacked_files(manifest, payload)[path]]) == digest
    if "canonical" in vector:
        groups = groups_of(manifest, VECTORS / "test-key.json")
        originals = (canonical_values(tensor, payload, groups) for tensor in manifest.tensors)
        assert digest_of(originals) == vector["canonical"]


@pytest.mark.parametrize(
    "vector",
    json.loads((VECTORS / "releases/index.json").read_text()),
    ids=lambda vector: vector.get("attestations", vector["file"]),
)
def test_vector_of_releases(vector):
    file, policy, lines = (
        (VECTORS / "releases" / name).read_bytes() if name else b""
        for name in (vector["file"], "policy.json", vector.get("attestations"))
    )
    assert verdict_of(file, json.loads(policy), lines) == vector["verdict"]


@pytest.mark.parametrize(
    "vector",
    json.loads((VECTORS / "seals/index.json").read_text()),
    ids=lambda vector: vector["file"],
)
def test_vector_of_seals(vector):
    path = VECTORS / "seals" / vector["file"]
    policy = json.loads((VECTORS / "seals/policy.json").read_text())
    assert verdict_at(path, policy) == vector["verdict"]
    if "published" in vector and path.is_dir():
        good = path.with_name(vector["published"])
        for file, content in read_sealed(path / "pfmt.seal", policy).items():
            assert content == (good / file.relative_to(path)).read_bytes()


@pytest.fixture
def policy(pfmt):
    return json.loads(subprocess.check_output([pfmt.path, "key", "export"]))


@pytest.mark.parametrize(
    "options",
    [("--bits", "6", "--rate", "0.9", "--block", "64"), ("--bits", "keep", "--rate", "0.75")],
)
def test_a_trained_model(pfmt, policy, options):
    pfmt(
        "harden",
        ROOT / "fixtures/fashion-vit",
        *options,
        "--scale",
        "--deployment",
        "é",
        "-o",
        "m.pdm",
    )
    pfmt("drill", "m.pdm", "--hole", "4%", "-o", "bad.pdm")
    manifest, payload, published = read(Path("bad.pdm").read_bytes(), policy)
    assert published == Path("m.pdm").read_bytes()
    moved = load_file(pfmt.unpack("m.pdm") / "model.safetensors")
    original = load_file(pfmt.unpack("m.pdm", "--canonical") / "model.safetensors")
    groups = groups_of(manifest, "home/keys/default.json")
    assert {tensor.name for tensor in manifest.tensors} == moved.keys()
    for tensor in manifest.tensors:
        assert values_of(tensor, payload) == moved[tensor.name].tobytes()
        assert canonical_values(tensor, payload, groups) == original[tensor.name].tobytes()


@pytest.mark.parametrize("options", [(), ("--no-compress",)])
def test_a_file_of_over_65536_rows(pfmt, policy, options):
    """It has two groups, or one if it is compressed. No vector is large enough for this."""
    Path("large").write_bytes(np.random.default_rng(0).bytes(261 << 20))
    pfmt("pack", "large", *options, "-o", "m.pdm")
    assert verdict_of(Path("m.pdm").read_bytes(), policy) == "intact"


def test_it_runs_as_the_spec_says():
    command = [sys.executable, "-m", "reader", "vectors/policy.json", "vectors/bad-signature.pdm"]
    result = subprocess.run(command, cwd=ROOT / "spec", capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "'vectors/bad-signature.pdm': tampered\n")
