"""A policy's publishers, and what a .pdm records of its source's signer."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest
from cyclonedx.schema import SchemaVersion
from cyclonedx.validation.json import JsonStrictValidator

from conftest import ROOT, binding
from signing import IDENTITY, ISSUER, Certificate, make_chain, sign_keyless, sign_with_chain

CHAIN = "--certificate-chain", "root.pem"


@pytest.fixture
def signed(pfmt, stranger):
    """The folder m, with a model card and a signature under root.pem."""
    shutil.copytree(ROOT / "fixtures/fashion-vit", "m")
    Path("m/README.md").write_text("---\nlicense: apache-2.0\n---\nA model.\n")
    make_chain()
    sign_with_chain()


def write_policy(pfmt, *publishers):
    policy = json.loads(pfmt.text("key", "export"))
    Path("policy.json").write_text(json.dumps({**policy, "publishers": publishers}))
    return "--policy", "policy.json"


def by_root(name, *required_for):
    chain = Path(f"{name}.pem").read_text()
    return {"name": name, "certificate_chain": chain, "required_for": required_for}


def rules_of(report):
    return {each["rule"] for file in report["files"] for each in file["findings"]}


def test_a_policy_lists_publishers_and_requires_them_for_paths(pfmt, signed):
    Certificate("other")
    assert "signer" in rules_of(
        pfmt("audit", "m", *write_policy(pfmt, by_root("other"), by_root("root")))
    )
    policy = write_policy(pfmt, by_root("root"), by_root("other", "vendor/*"))
    shutil.copytree("m", "vendor/m")
    pfmt("audit", "m", *policy)
    for path in "vendor", "vendor/m", "vendor/m/model.safetensors", Path("vendor/m").resolve():
        assert "untrusted" in rules_of(pfmt("audit", path, *policy, code=1))
    assert pfmt("pack", "vendor/m", "-o", "m.pdm", *policy, code=1)["error"]["class"] == "untrusted"

    policy = write_policy(pfmt, by_root("root", "vendor"))
    pfmt("audit", "vendor", *policy)
    for folder in "m", "vendor/m":
        Path(folder, "model.sig").unlink()
    pfmt("audit", "m", *policy)
    assert "signature-missing" in rules_of(pfmt("audit", "vendor", *policy, code=1))
    pfmt("harden", "vendor/m", "-o", "m.pdm", *policy, code=1)
    assert not Path("m.pdm").exists()


def test_a_policy_names_a_keyless_identity(pfmt, signed):
    sign_keyless()
    root = "--trusted-root", "root.json"
    entry = {"name": "us", "identity": "*@example.com", "issuer": ISSUER, "required_for": ["m"]}
    model = pfmt("pack", "m", "-o", "m.pdm", *root, *write_policy(pfmt, entry))["model"]
    assert model["source_signer"] == {"method": "keyless", "identity": IDENTITY, "issuer": ISSUER}
    pfmt("audit", "m", *root, *write_policy(pfmt, {**entry, "identity": "*@example.org"}), code=1)
    pfmt("audit", "m", *write_policy(pfmt, entry), code=4)


@pytest.mark.parametrize("verb", ["pack", "harden"])
def test_the_sources_signer_is_recorded_only_if_it_was_verified(pfmt, signed, verb):
    assert pfmt(verb, "m", "-o", "plain.pdm")["model"].get("source_signer") is None
    pfmt(verb, "m", "-o", "m.pdm", *CHAIN)
    pfmt("rekey", "m.pdm", "-o", "again.pdm")
    expected = {"method": "certificate", "identity": "CN=leaf", "issuer": "CN=middle"}
    assert pfmt("inspect", "again.pdm")["model"]["source_signer"] == expected
    assert "CN=leaf" in pfmt.text("inspect", "m.pdm")

    Path("m/notes.txt").write_text("added")
    assert "notes.txt" in pfmt(verb, "m", "-o", "no.pdm", *CHAIN, code=1)["error"]["message"]
    pfmt(verb, "m", "-o", "yes.pdm", *CHAIN, "--ignore-path", "notes.txt")
    assert not Path("no.pdm").exists()


@pytest.mark.filterwarnings("ignore:left out")
def test_python_does_the_same(pfmt, signed):
    chain = {"certificate_chain": Path("root.pem")}
    assert "CN=leaf" in binding.verify_bundle("m", **chain).files[0].findings[0].message
    assert binding.audit("m", **chain)
    for write in binding.pack, binding.harden:
        write("m", f"{write.__name__}.pdm", **chain)
        assert binding.verify(f"{write.__name__}.pdm").model.source_signer == "CN=leaf"
    with pytest.raises(binding.NotCheckedError, match="CN=leaf"):
        binding.verify_bundle("m")
    with pytest.raises(TypeError, match="certificate"):
        binding.audit("m", certificate="root.pem")

    Path("m/notes.txt").write_text("added")
    with pytest.raises(binding.TamperedError, match="notes"):
        binding.verify_bundle("m", bundle="m/model.sig", **chain)
    assert binding.verify_bundle("m", ignore_paths=["notes.txt"], **chain)
    Path("m/model.sig").unlink()
    with pytest.raises(binding.UntrustedError):
        binding.verify_bundle("m", **chain)


def bill_of(pfmt):
    text = pfmt.text("inspect", "m.pdm", "--cyclonedx")
    assert JsonStrictValidator(SchemaVersion.V1_6).validate_str(text) is None
    return json.loads(text)


@pytest.mark.parametrize("verb", ["pack", "harden"])
def test_the_bill_of_materials_is_valid_cyclonedx(pfmt, signed, verb):
    pfmt(verb, "m", "-o", "m.pdm", *CHAIN)
    bill = bill_of(pfmt)
    model, text = bill["metadata"]["component"], json.dumps(bill)
    assert model["type"] == "machine-learning-model"
    assert model["licenses"][0]["license"]["id"] == "Apache-2.0"
    for name in "README.md", "model.safetensors":
        assert hashlib.sha256(Path("m", name).read_bytes()).hexdigest() in text
    assert "CN=leaf" in text
    assert ("quantization:int8" in text) == (verb == "harden")


@pytest.mark.parametrize(
    ("card", "expected"),
    [
        ("---\nlicense: other\nlicense_name: ours\n---\n", [{"name": "ours"}]),
        ("---\r\nlicense: llama3.1\r\n---\r\n", [{"name": "llama3.1"}]),
        ("---\nlicense:\n- mit\n---\n", [{"id": "MIT"}]),
        ("---\nlicense: [\n---\n", []),
        ("license: mit\n", []),
    ],
)
def test_the_licence_comes_from_the_cards_header(pfmt, card, expected):
    Path("m").mkdir()
    Path("m/README.md").write_text(card, newline="")
    pfmt("pack", "m", "-o", "m.pdm")
    declared = [{"license": {**each, "acknowledgement": "declared"}} for each in expected]
    assert bill_of(pfmt)["metadata"]["component"]["licenses"] == declared
