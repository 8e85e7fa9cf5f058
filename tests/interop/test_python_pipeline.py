"""A whole pipeline in Python: keys, publishing, repairing, comparing and checking."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
import safetensors.numpy

from conftest import ROOT, Program, binding
from repositories import UNSAFE_PICKLE, isolate_git, new_repository

VIT = ROOT / "fixtures/fashion-vit"
pytestmark = [pytest.mark.usefixtures("pfmt"), pytest.mark.filterwarnings("error")]


def punch_hole(path):
    with Path(path).open("r+b") as file:
        file.seek(Path(path).stat().st_size // 3)
        file.write(bytes(2000))


def test_a_pipeline_never_runs_the_command(registry, monkeypatch):
    shutil.rmtree("home")
    monkeypatch.setenv("PATH", "")
    monkeypatch.delattr(subprocess, "Popen")

    key = binding.key_new("release", passphrase="open sesame")
    assert (key.name, key.store, key.version) == ("release", "passphrase", 1)
    Path("policy.json").write_text(binding.key_export("release", expect_name="vit"))
    binding.pack(VIT, "m.pdm", key="release", passphrase="open sesame", name="vit")
    published = Path("m.pdm").read_bytes()
    pushed = binding.push("m.pdm", f"{registry}/team/vit:v1", plain_http=True)
    assert (pushed.uploaded, pushed.model.key_id) == (True, key.id)
    assert not binding.push("m.pdm", f"{registry}/team/vit:v2", plain_http=True).uploaded

    monkeypatch.setenv("PFMT_HOME", "elsewhere")
    pinned = f"{registry}/team/vit@{pushed.digest}"
    with pytest.raises(binding.UntrustedError) as refusal:
        binding.pull(pinned, "copy.pdm", plain_http=True)
    assert refusal.value.file == pinned
    assert not [*Path().glob("copy.pdm"), *Path().glob(".pfmt-*")]
    pulled = binding.pull(pinned, "copy.pdm", policy="policy.json", plain_http=True)
    assert (pulled.layer_digest, pulled.damage.found) == (pushed.layer_digest, False)
    assert Path("copy.pdm").read_bytes() == published

    punch_hole("copy.pdm")
    with pytest.raises(binding.MalformedError, match="damaged"):
        binding.push("copy.pdm", "oci:layout:v1", policy="policy.json")
    assert binding.repair("copy.pdm", policy="policy.json").damage.repaired_chunks > 0
    assert Path("copy.pdm").read_bytes() == published
    assert binding.repair("copy.pdm", "again.pdm", policy="policy.json").intact
    assert binding.diff(VIT, "again.pdm").same

    weights = safetensors.numpy.load_file(VIT / "model.safetensors")
    weights["head.bias"].view("u1")[0] ^= 1
    safetensors.numpy.save_file(weights, "changed.safetensors")
    found = binding.diff("copy.pdm", "changed.safetensors")
    assert (found.same, found.kind) == (False, "sparse")
    assert [(each.name, each.changed, each.flipped_bits) for each in found.changes] == [
        ("head.bias", 1, 1)
    ]
    with pytest.raises(TypeError, match="same"):
        bool(found)


def test_keys_are_those_of_the_command(pfmt):
    key = binding.key_new("second")
    assert pfmt("key", "list", "second")["keys"][0]["id"] == key.id
    assert json.loads(binding.key_export("second")) == pfmt("key", "export", "second")
    with pytest.raises(binding.UsageError, match="exists"):
        binding.key_new("second")
    for mistake in {"pcrs": [24]}, {"passphrase": ""}, {"passphrase": "x", "store": "plain"}:
        with pytest.raises(binding.UsageError):
            binding.key_new("third", **mistake)
    with pytest.raises(binding.UsageError):
        binding.key_export("third")


def test_rekeying_and_seeing_through_it(pfmt):
    binding.key_new("release", passphrase="secret")
    binding.harden(VIT, "m.pdm", bits="keep", key="release", passphrase="secret")
    binding.rekey("m.pdm", "eu.pdm", deployment="eu-1", passphrase="secret")
    Path("passphrase").write_text("secret")
    pfmt("rekey", "m.pdm", "--deployment", "eu-1", "-o", "c.pdm", "--passphrase-file", "passphrase")
    assert Path("eu.pdm").read_bytes() == Path("c.pdm").read_bytes()

    assert binding.diff("m.pdm", "eu.pdm").kind == "hidden"
    assert binding.diff("m.pdm", "eu.pdm", passphrase="secret").kind == "kcr"
    with pytest.raises(binding.UsageError, match="passphrase"):
        binding.diff("m.pdm", "eu.pdm", passphrase="wrong")

    pfmt("key", "rotate", "release", "--passphrase-file", "passphrase")
    pfmt("key", "revoke", "release", "--version", "1")
    with pytest.warns(binding.NoticeWarning, match="no longer loads"):
        binding.rekey("m.pdm", "new.pdm", new_key="default", passphrase="secret")
    assert binding.verify("new.pdm").model.signer_name == "default"


def test_checking_a_repository(monkeypatch):
    isolate_git(monkeypatch, Program)
    binding.pack(VIT, "m.pdm")
    git = new_repository("a repository")
    git.commit("pfmt-policy.json", binding.key_export())
    git.commit("README.md", "text")
    assert binding.check("HEAD~1..HEAD", repository=git.path).files == []

    git.stage("models/m.pdm", Path("m.pdm"))
    staged = binding.check(staged=True, repository=git.path / "models")
    assert staged
    assert [(file.path, file.format) for file in staged.files] == [("models/m.pdm", "pdm")]

    Path("unsafe").write_bytes(UNSAFE_PICKLE)
    bad = git.commit("weights.pkl", Path("unsafe"))
    git("rm", "weights.pkl")
    git.commit()
    monkeypatch.chdir(git.path)
    found = binding.check("HEAD~2..HEAD")
    assert (bool(found), found.verdict) == (False, "refused")
    (gone,) = (file for file in found.files if file.verdict == "refused")
    assert (gone.path, gone.commit) == ("weights.pkl", bad)
    assert gone.findings[0].rule == "dangerous-import"

    for arguments, error in [((), binding.UsageError), (("nowhere..HEAD",), binding.AbsentError)]:
        with pytest.raises(error):
            binding.check(*arguments)
