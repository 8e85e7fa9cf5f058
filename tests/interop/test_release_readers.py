"""Every way to write and to load a model, with releases, labels, expiry and approvals."""

import json
import shutil
import subprocess
import sys
from datetime import datetime, timedelta, timezone
from hashlib import sha256
from pathlib import Path

import jsonschema
import pytest
import torch
import transformers
import zstandard
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

import pfmt.torch as pfmt_torch
from conftest import ROOT, Program, binding
from pfmt.transformers import from_pretrained
from reader.__main__ import beside, verdict_of
from reader.container import SIGNED, choose_end, header_for, metadata_block
from test_released_manual import RELEASE
from test_stores import manifest_of, token, tpm  # noqa: F401

VIT, SAMPLES = ROOT / "fixtures/fashion-vit", ROOT / "fixtures/samples"
BUILD, VECTORS = Path(Program.path).parent, ROOT / "spec/vectors/releases"
STAMP = {"release": 3, "labels": {"team": "vision", "é": "a=b"}, "expires": "1d"}
pytestmark = pytest.mark.usefixtures("pfmt")


def write_policy(approver="safety", **members):
    (key,) = json.loads(binding.key_export(approver))["signers"]
    rule = {"type": "approval", "keys": [key["public_key"]], "threshold": 1}
    policy = json.loads(binding.key_export()) | {"approvals": [rule]} | members
    Path("policy.json").write_text(json.dumps(policy))
    return policy


def lifetime_of(expiring):
    return (expiring.expires - datetime.now(timezone.utc)).total_seconds()


def test_each_writer_takes_a_stamp(pfmt):
    binding.pack(VIT, "packed.pdm", **STAMP)
    binding.harden(VIT, "hard.pdm", class_labels=ROOT / "fixtures/labels.txt", **STAMP)
    binding.harden(torch.nn.Linear(2, 2), "module.pdm", no_kcr=True, **STAMP)
    binding.harden(VIT, "plain.pdm", labels=ROOT / "fixtures/labels.txt")
    binding.rekey("plain.pdm", "rekeyed.pdm", **STAMP)
    options = "--release", 3, "--label", "team=vision", "--label", "é=a=b", "--expires", "1d"
    pfmt("calibrate", "plain.pdm", SAMPLES, "-o", "calibrated.pdm", *options)
    for name in "packed", "hard", "module", "rekeyed", "calibrated":
        model = binding.verify(f"{name}.pdm").model
        assert (model.release, model.labels) == (3, STAMP["labels"])
        assert 80_000 < lifetime_of(model) <= 86_400
    plain = binding.verify("plain.pdm").model
    assert (plain.release, plain.labels, plain.expires) == (None, {}, None)
    assert len({plain, model}) == 2
    classes = (ROOT / "fixtures/labels.txt").read_text().splitlines()
    assert manifest_of("hard.pdm")["labels"] == manifest_of("plain.pdm")["labels"] == classes


@pytest.mark.parametrize("expires", ["2h", 7200, 7199.5, timedelta(hours=2)])
def test_each_form_of_a_duration(expires):
    binding.pack(VIT / "config.json", "m.pdm", expires=expires)
    assert 6000 < lifetime_of(binding.inspect("m.pdm").model) <= 7200


def test_a_wrong_stamp_or_predicate_writes_nothing():
    never = 0, "0s", "", "7", -1, True, float("nan"), float("inf"), 2**64, timedelta(0)
    for wrong in (
        *({"expires": each} for each in (*never, datetime.now(timezone.utc))),
        *({"release": each} for each in (-1, 1.5, "3", True, 2**53, 2**64 + 1)),
        *({"labels": each} for each in ({"a=b": "c"}, {"": "a"}, {"a": 1}, {"a": "\0"}, ["a=b"])),
    ):
        with pytest.raises(binding.UsageError):
            binding.pack(VIT / "config.json", "m.pdm", **wrong)
    assert not Path("m.pdm").exists()

    binding.pack(VIT / "config.json", "m.pdm")
    Path("deep.json").write_text('{"a":' * 2047 + "{}" + "}" * 2047)
    for predicate in {"a": float("nan")}, {"a": {1}}, {"a": 2**64}, [1], "deep.json":
        with pytest.raises(binding.UsageError):
            binding.attest("m.pdm", predicate=predicate)
    assert not Path("m.pdm.intoto.jsonl").exists()


def test_attestations_are_made_and_listed():
    safety = binding.key_new("safety")
    binding.pack(VIT, "m.pdm", **STAMP)
    policy = write_policy()
    before = binding.inspect("m.pdm", policy="policy.json")
    assert (type(before.refusal), before.attestations) == (binding.UnapprovedError, ())
    assert verdict_of(Path("m.pdm").read_bytes(), policy) == "unapproved"

    Path("scores.json").write_text('{"é": [1, 0.1]}', "utf-16")
    assert binding.attest("m.pdm", key="safety", expires=3600, policy="policy.json") == before.model
    binding.attest("m.pdm", type="evaluation", predicate="scores.json")
    binding.attest(Path("m.pdm"), type="https://example.org/x", predicate={"é": [1, 0.1]})
    found = binding.inspect("m.pdm", policy="policy.json")
    assert [
        (each.type, each.key_id, each.counts, each.predicate) for each in found.attestations
    ] == [
        ("approval", safety.id, True, {}),
        ("evaluation", found.model.key_id, False, {"é": [1, 0.1]}),
        ("https://example.org/x", found.model.key_id, False, {"é": [1, 0.1]}),
    ]
    assert found.refusal is None
    assert 0 < lifetime_of(found.attestations[0]) <= 3600
    assert verdict_of(Path("m.pdm").read_bytes(), policy, beside("m.pdm")) == "intact"
    with binding.safe_open("m.pdm", policy="policy.json") as file:
        assert file.attestations() == found.attestations
        binding.pack(VIT, "m.pdm", release=4)
        with pytest.raises(binding.FileError, match="another model"):
            file.attestations()


@pytest.mark.parametrize("device", ["token", "tpm"])
def test_a_key_in_hardware_attests(pfmt, request, device):
    uri = request.getfixturevalue(device)
    pfmt("key", "new", "safety", "--store", uri if device == "token" else "tpm")
    binding.pack(VIT / "config.json", "m.pdm")
    write_policy()
    Path("long.json").write_text(json.dumps({"long": "a" * 500_000}))
    # SoftHSM reads its settings once in a process, and other tests load it into this one.
    pfmt("attest", "m.pdm", "--key", "safety", "--predicate", "long.json")
    assert binding.verify("m.pdm", policy="policy.json").intact


def expire(path):
    """Signs the file again, with an expiry in 2001."""
    file = Path(path).read_bytes()
    end = choose_end(file, json.loads(binding.key_export()))
    frame = zstandard.compress(json.dumps(end.manifest.json | {"expires": 10**9}).encode())
    rest = end.envelope[104 + int.from_bytes(end.envelope[96:104], "little") :]
    statement = len(frame).to_bytes(8, "little") + frame + rest
    seed = json.loads(Path("home/keys/default.json").read_text())["store"]["signing_seed"]
    key = Ed25519PrivateKey.from_private_bytes(bytes.fromhex(seed))
    envelope = end.envelope[:32] + key.sign(SIGNED + sha256(statement).digest()) + statement
    headers = 7 * header_for(1, len(envelope))
    metadata = b"".join(metadata_block(len(envelope)).encode(envelope))
    body = file[end.start - end.checks_size : end.start + end.rows_size + end.checks_size]
    padding = bytes(-(len(headers + metadata) + end.checks_size) % 64)
    Path(path).write_bytes(headers + metadata + padding + body + metadata + headers)


@pytest.fixture(params=["unapproved", "expired", "stale"])
def refused(request):
    """The class for which policy.json refuses bad.pdm. It takes good.pdm."""
    binding.key_new("safety")
    write_policy(min_releases={"fashion-vit": 3})
    binding.harden(VIT, "good.pdm", no_compress=True, **STAMP)
    release = 2 if request.param == "stale" else 4
    binding.rekey("good.pdm", "bad.pdm", release=release, force=True)
    binding.attest("good.pdm", key="safety")
    shutil.copy("good.pdm.intoto.jsonl", "bad.pdm.intoto.jsonl")
    if request.param == "expired":
        expire("bad.pdm")
    return request.param


def test_no_loader_hands_out_a_refused_model(pfmt, refused):
    kind, rules = binding.errors.BY_CLASS[refused], {"policy": "policy.json"}
    for load in (
        lambda path: binding.load_file(path, **rules),
        lambda path: pfmt_torch.load_file(path, **rules),
        lambda path: binding.safe_open(path, **rules).read_file("config.json"),
        lambda path: binding.unpack(path, f"{path}.out", **rules),
    ):
        assert load("good.pdm")
        with pytest.raises(kind):
            load("bad.pdm")
    with pytest.raises(kind):
        from_pretrained(transformers.AutoModel, "bad.pdm", **rules)
    with pytest.raises(kind), binding.mount("bad.pdm", **rules):
        pass

    Path("images/0").mkdir(parents=True)
    shutil.copy(SAMPLES / "4-coat.png", "images/0")
    pfmt("infer", "good.pdm", "images/0", "--policy", "policy.json")
    for words in (
        ("infer", "bad.pdm", "images/0", "--logits", "bad.pdm.out"),
        ("eval", "bad.pdm", "images"),
        ("calibrate", "bad.pdm", "images", "-o", "bad.pdm.out"),
        ("mount", "bad.pdm", "bad.pdm.out"),
    ):
        assert pfmt(*words, "--policy", "policy.json", code=1)["error"]["class"] == refused
    assert not Path("bad.pdm.out").exists()


def test_a_refused_model_is_still_described(pfmt, refused):
    """Comparing and tracing give out no content, and are needed before and after a release."""
    assert binding.diff("good.pdm", "bad.pdm", weights_only=True).same
    assert pfmt("trace", "bad.pdm", "--original", "bad.pdm")["matches"]

    words = "inspect", "bad.pdm", "--policy", "policy.json"
    model = pfmt(*words)["model"]
    assert (model["signer"]["trusted"], model["refusal"]["class"]) == (True, refused)
    assert f'"default", trusted\nverdict       REFUSED as {refused}' in pfmt.text(*words)
    bill = json.loads(pfmt.text(*words, "--cyclonedx"))["metadata"]["component"]
    said = {each["name"].removeprefix("pfmt:"): each["value"] for each in bill["properties"]}
    assert (said["signer:trusted"], said["refusal"]) == ("true", refused)
    assert (said["release"], said["expires"]) == (str(model["release"]), model["expires"])
    assert said["label:é"] == "a=b"


def test_reports_show_the_stamp(pfmt):
    labels = {"long": "a" * 4096, "team": "<b>\x1b"}
    binding.pack(VIT / "config.json", "m.pdm", **(STAMP | {"labels": labels}))
    until = pfmt("inspect", "m.pdm")["model"]["expires"]
    for command in "verify", "audit":
        text = pfmt.text(command, "m.pdm")
        assert f"; release 3, until {until}, team=<b>" in text
        assert "labels not shown: 1" in text
        assert "\x1b" not in text


def test_a_program_with_the_core_alone_enforces_them():
    source = (ROOT / "docs/library.md").read_text().split("```c\n")[1].split("```")[0]
    core = BUILD / "libpfmt-core.so.1"
    command = [
        "cc",
        "-I",
        ROOT / "libpfmt/include",
        "-xc",
        "-",
        "-xnone",
        core,
        f"-Wl,-rpath,{BUILD}",
    ]
    subprocess.run(command, input=source, text=True, check=True)
    shutil.copy(VECTORS / "policy.json", ".")
    for vector in json.loads((VECTORS / "index.json").read_text()):
        shutil.copy(VECTORS / vector["file"], "model.pdm")
        if "attestations" in vector:
            shutil.copy(VECTORS / vector["attestations"], "model.pdm.intoto.jsonl")
        said = subprocess.run(["./a.out"], capture_output=True, text=True).stdout.strip()
        assert said == vector["verdict"].replace("intact", "ok"), vector


def test_the_reader_of_the_last_release_never_ignores_an_expiry(pfmt):
    """Its plain reader stands in for its program, which `make test-release` builds and tries."""
    paths = "spec/reader", "spec/policy.schema.json"
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE, *paths])
    subprocess.run(["tar", "-x"], input=archive, check=True)
    Path("own.json").write_text(binding.key_export())

    binding.pack(VIT / "config.json", "packed.pdm", expires="1d")
    binding.harden(VIT, "hardened.pdm", expires="1d")
    for name in "packed", "hardened":
        binding.rekey(f"{name}.pdm", f"{name}-rekeyed.pdm", release=2)
        binding.pack(f"{name}.pdm", f"{name}-repacked.pdm", no_compress=True)
    pfmt("calibrate", "hardened.pdm", SAMPLES, "-o", "calibrated.pdm")
    verdicts = {path.resolve(): "unsupported" for path in Path().glob("*.pdm")}
    binding.pack(VIT / "config.json", "numbered.pdm", release=3, labels={"a": "b"})
    verdicts[Path("numbered.pdm").resolve()] = "intact"
    command = [sys.executable, "-m", "reader", "../own.json", *verdicts]
    said = subprocess.run(command, cwd="spec", capture_output=True, text=True).stdout
    assert [line.split()[-1] for line in said.splitlines()] == [*verdicts.values()]
    assert len(verdicts) == 8

    old = jsonschema.Draft202012Validator(json.loads(Path(paths[1]).read_text()))
    own = json.loads(binding.key_export())
    assert old.is_valid(own)
    assert not any(map(old.is_valid, [own | {"approvals": []}, own | {"min_releases": {}}]))


def test_a_file_without_a_stamp_says_nothing_of_one():
    """So it has the id that it had before there were stamps."""
    for write in binding.pack, binding.harden:
        write(VIT, "plain.pdm", release=0, labels={}, force=True)
        write(VIT, "stamped.pdm", force=True, **STAMP)
        plain, stamped = manifest_of("plain.pdm"), manifest_of("stamped.pdm")
        assert stamped.keys() - plain.keys() == {"release", "annotations", "expires"}
        assert plain["requires"] == ["compression"]
