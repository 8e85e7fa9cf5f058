"""OpenSSF Model Signing, in both directions with its own tool."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from conftest import ROOT

FOLDER = ROOT / "fixtures/fashion-vit"


def make_key(name, curve="P-256"):
    make = f"openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:{curve} -out {name}.pem"
    subprocess.run(make.split(), check=True)
    subprocess.run(f"openssl pkey -in {name}.pem -pubout -out {name}.pub".split(), check=True)


def model_signing(verb, path, signature="m/model.sig"):
    key = ["--private_key", "k.pem"] if verb == "sign" else ["--public_key", "k.pub"]
    command = [sys.executable, "-m", "model_signing", verb, "key", path, "--signature", signature]
    return subprocess.run([*command, *key], capture_output=True).returncode


def errors(pfmt, path="m", key="k.pub", code=1):
    files = pfmt("audit", path, *(["--public-key", key] if key else []), code=code)["files"]
    findings = [found for file in files for found in file["findings"]]
    return [
        f"{each['rule']}: {each['message']}" for each in findings if each["severity"] == "error"
    ]


def copy_model():
    shutil.copytree(FOLDER, "m")
    Path("m/a").mkdir()
    for name in "a/é.txt", "a.txt", ".gitignore":
        Path("m", name).write_text(name)


@pytest.mark.parametrize("curve", ["P-256", "P-384", "P-521"])
def test_each_accepts_the_others_signature(pfmt, curve):
    make_key("k", curve)
    copy_model()
    pfmt("pack", "m", "-o", "m.pdm")
    ours = pfmt.unpack("m.pdm", "--private-key", "k.pem")
    assert model_signing("verify", ours, ours / "model.sig") == 0
    assert errors(pfmt, ours, code=0) == []
    assert model_signing("sign", "m") == 0
    assert errors(pfmt, code=0) == []
    if curve == "P-256":
        (ours / "a.txt").write_text("changed")
        assert model_signing("verify", ours, ours / "model.sig") == 1


def test_a_file_that_was_changed_added_or_removed_is_named(pfmt):
    make_key("k")
    make_key("other")
    copy_model()
    assert errors(pfmt)[0].startswith("signature-missing")
    assert model_signing("sign", "m") == 0
    assert errors(pfmt, key="other.pub")[0].startswith("untrusted")
    assert errors(pfmt, key=None, code=4)[0].startswith("signature-unchecked")

    Path("m/.gitignore").write_text("changed")
    Path("m/a/é.txt").write_text("changed")
    Path("m/a.txt").rename("m/.hidden")
    assert errors(pfmt) == [
        'signed-files-differ: "a/é.txt" was changed after it was signed',
        'signed-files-differ: "a.txt" was removed after it was signed',
        'signed-files-differ: ".hidden" was added after the model was signed',
    ]

    bundle = json.loads(Path("m/model.sig").read_text())
    bundle["dsseEnvelope"]["payload"] = "e30="
    Path("m/model.sig").write_text(json.dumps(bundle))
    assert errors(pfmt)[0].startswith("tampered")
    # What a keyless bundle has in place of a key. Making a real one needs Sigstore's servers.
    bundle["verificationMaterial"] = {"certificate": {"rawBytes": "AA=="}, "tlogEntries": [{}]}
    Path("m/model.sig").write_text(json.dumps(bundle))
    for key in "k.pub", None:
        assert "keyless" in errors(pfmt, key=key, code=4)[0]


def test_a_model_of_one_file(pfmt):
    make_key("k")
    Path("m").mkdir()
    weights = Path(shutil.copy(FOLDER / "model.safetensors", "m"))
    assert model_signing("sign", weights) == 0
    assert errors(pfmt, code=0) == errors(pfmt, weights, code=0) == []
    content = bytearray(weights.read_bytes())
    content[-4] ^= 1
    weights.write_bytes(content)
    assert errors(pfmt) == [
        'signed-files-differ: "model.safetensors" was changed after it was signed'
    ]


def test_what_tools_leave_beside_a_signed_model_is_no_finding(pfmt):
    make_key("k")
    copy_model()
    assert model_signing("sign", "m") == 0
    Path("m/.cache/huggingface/download").mkdir(parents=True)
    Path("m/.cache/huggingface/download/model.safetensors.lock").touch()
    Path("m/._model.safetensors").write_bytes(b"\0\5\26\7\0\2\0\0".ljust(4096, b"\0"))
    assert errors(pfmt, code=0) == []

    report, folder = pfmt.round_trip("m")
    assert not (folder / "model.sig").exists()
    assert report["warnings"][0].endswith("which change: model.sig")


def test_the_signature_of_one_file_does_not_mind_a_readme(pfmt):
    make_key("k")
    Path("m").mkdir()
    shutil.copy(FOLDER / "model.safetensors", "m")
    assert model_signing("sign", "m/model.safetensors") == 0
    Path("m/README.md").write_text("A model.")
    assert errors(pfmt, code=0) == []
    shutil.copy(FOLDER / "model.safetensors", "m/other.safetensors")
    assert "other.safetensors" in errors(pfmt)[0]


def test_a_signature_over_no_files_is_refused(pfmt):
    make_key("k")
    Path("m").mkdir()
    assert model_signing("sign", "m") == 0
    assert errors(pfmt) == ["malformed: it lists no files, and so vouches for nothing"]
    Path("m/model.sig").unlink()
    pfmt("pack", "m", "-o", "m.pdm")
    pfmt("unpack", "m.pdm", "-o", "out", "--private-key", "k.pem", code=2)
