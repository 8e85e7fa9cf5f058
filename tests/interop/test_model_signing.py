"""OpenSSF Model Signing, in both directions with its own tool."""

import base64
import json
import shutil
import subprocess
import sys
from pathlib import Path

import model_signing as peer
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from conftest import ROOT
from signing import CODE_SIGNING, Certificate, make_chain, sign_with_chain, usage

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


def test_a_signature_inside_an_archive_does_not_cover_the_archive(pfmt):
    make_key("k")
    shutil.copytree(FOLDER, "m")
    assert model_signing("sign", "m") == 0
    Path("unsigned.txt").write_text("This lies outside the signed folder.")
    subprocess.run(["tar", "-cf", "m.tar", "m", "unsigned.txt"], check=True)
    pfmt("pack", "m", "-o", "m.pdm")
    for name in "m.tar", "m.pdm":
        assert errors(pfmt, name) == [
            f'signature-missing: it is missing, so no signature covers "{name}"'
        ]
    assert errors(pfmt, pfmt.unpack("m.pdm"), code=0) == []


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
    assert report["warnings"][-1].endswith("which change: model.sig")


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
    vectors = ROOT / "spec/vectors"
    options = "--policy", vectors / "policy.json", "--private-key", "k.pem"
    error = pfmt("unpack", vectors / "good-empty.pdm", "-o", "out", *options, code=2)["error"]
    assert "no file that" in error["message"]


def verdict(pfmt, *options, root="root.pem", code=1):
    """What `verify` says of the folder m, signed with a chain."""
    words = "verify", "m", "--bundle", "m/model.sig", "--certificate-chain", root, *options
    (file,) = pfmt(*words, code=code)["files"]
    return "; ".join(f"{each['rule']}: {each['message']}" for each in file["findings"])


def verify_with_peer():
    verifier = peer.verifying.Config().use_certificate_verifier(certificate_chain=["root.pem"])
    hashing = peer.hashing.Config().set_ignored_paths(paths=[Path("m/model.sig").resolve()])
    verifier.set_hashing_config(hashing).verify(Path("m").resolve(), "m/model.sig")


HASHINGS = {
    "files": lambda config: config,
    "blake2": lambda config: config.use_file_serialization(hashing_algorithm="blake2"),
    "shards": lambda config: config.use_shard_serialization(shard_size=50_000),
}


@pytest.mark.parametrize("hashing", HASHINGS)
def test_a_certificate_chain_covers_every_file(pfmt, hashing):
    copy_model()
    make_chain()
    sign_with_chain(hashing=HASHINGS[hashing](peer.hashing.Config()))
    assert "signed by CN=leaf (issuer CN=middle)" in verdict(pfmt, code=0)
    assert "CN=leaf" in errors(pfmt, key=None, code=4)[0]
    Certificate("stranger")
    assert "does not lead to a trusted root" in verdict(pfmt, root="stranger.pem")

    weights = Path("m/model.safetensors")
    whole = weights.read_bytes()
    for changed in whole[:-1] + b"!", whole + b"!", whole[:100_000]:
        weights.write_bytes(changed)
        assert '"model.safetensors" was changed' in verdict(pfmt)
    weights.unlink()
    assert '"model.safetensors" was removed' in verdict(pfmt)
    weights.write_bytes(whole)
    Path("m/a/new.py").write_text("pass")
    assert '"a/new.py" was added' in verdict(pfmt)
    verdict(pfmt, "--ignore-path", "b", "--ignore-path", "a/new.py", code=0)


SERVER = x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH])
CHAINS = {
    "no extended usage": ({"leaf": [usage("digital_signature")]}, None),
    "only an extended usage": ({"leaf": [CODE_SIGNING]}, None),
    "a key for encryption": ({"leaf": [usage("key_encipherment"), SERVER]}, "does not allow"),
    "no usage": ({"leaf": []}, "does not allow"),
    "an expired leaf": ({"leaf_days": (-9, -1)}, "the certificate had expired"),
    "a leaf of the future": ({"leaf_days": (1, 9)}, "was not valid yet"),
    "an expired root": ({"root_days": (-9, -0.5)}, "a certificate of the chain had expired"),
}


@pytest.mark.parametrize("name", CHAINS)
def test_the_chain_must_be_fit_to_sign(pfmt, name):
    options, refusal = CHAINS[name]
    copy_model()
    make_chain(**options)
    sign_with_chain()
    assert (refusal or "signed by") in verdict(pfmt, code=1 if refusal else 0)
    if not refusal:
        verify_with_peer()


def test_a_leaf_cannot_issue_a_certificate(pfmt):
    copy_model()
    middle = Certificate("middle", Certificate("root"), [usage("digital_signature")])
    Certificate("leaf", middle, [usage("digital_signature")])
    sign_with_chain()
    assert "does not lead to a trusted root" in verdict(pfmt)


def test_a_signature_in_the_form_of_version_0_2(pfmt):
    """That version listed the files as subjects, and signed the payload as Python prints it."""
    copy_model()
    leaf = make_chain()[-1]
    sign_with_chain()
    bundle = json.loads(Path("m/model.sig").read_text())
    envelope = bundle["dsseEnvelope"]
    statement = json.loads(base64.b64decode(envelope["payload"]))
    statement["subject"] = [
        {"name": each["name"], "digest": {"sha256": each["digest"]}}
        for each in statement["predicate"]["resources"]
    ]
    statement.update(predicateType="https://model_signing/Digests/v0.1", predicate={"unused": ""})
    payload, kind = (
        json.dumps(statement, indent=2, ensure_ascii=False).encode(),
        envelope["payloadType"],
    )
    signed = f"DSSEV1 {len(kind)} {kind} {len(payload)} {payload}".encode()
    signature = leaf.key.sign(signed, ec.ECDSA(hashes.SHA384()))
    envelope["payload"] = base64.b64encode(payload).decode()
    envelope["signatures"][0]["sig"] = base64.b64encode(signature).decode()
    Path("m/model.sig").write_text(json.dumps(bundle))
    verdict(pfmt, code=0)
    Path("m/a.txt").write_text("changed")
    assert '"a.txt" was changed' in verdict(pfmt)
