"""Approvals in docker-registry, behind a referrers API, in a layout, in MinIO and on the web."""

import base64
import http.client
import json
import random
import secrets
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519

from aws import aws, fence  # noqa: F401
from conftest import Program, binding
from hub import run_hub
from referrers import ReferrersApi
from servers import run_faulty, run_registry, stored_blob
from test_registry_clients import act_as_quay, demand_tokens
from test_s3 import bucket, minio  # noqa: F401
from web import Web

# ruff: noqa: F811

PLAIN = "--plain-http"
STRICT = "--policy", "policy.json", PLAIN
IN_TOTO = "application/vnd.in-toto+json"
SIDECAR = ".intoto.jsonl"
OUTSIDER = ed25519.Ed25519PrivateKey.from_private_bytes(bytes(range(32)))


@pytest.fixture(scope="module")
def team(tmp_path_factory):
    """A keyring, two releases of a model, and a policy that needs two of three approvers."""
    folder, pfmt = tmp_path_factory.mktemp("team"), Program()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("PFMT_HOME", "home")
        for name in "SECRET_KEY", "PASSPHRASE", "NEW_PASSPHRASE", "POLICY":
            patch.delenv(f"PFMT_{name}", raising=False)
        exports = []
        for name in "default", "ann", "bob":
            pfmt("key", "new", name)
            exports.append(json.loads(pfmt.text("key", "export", name)))
        keys = [export["signers"][0]["public_key"] for export in exports[1:]]
        keys.append(f"ed25519:{OUTSIDER.public_key().public_bytes_raw().hex()}")
        rule = {"type": "approval", "keys": keys, "threshold": 2}
        Path("policy.json").write_text(json.dumps(exports[0] | {"approvals": [rule]}))
        for release, path in enumerate(["old.pdm", "m.pdm"], 1):
            np.save("source.npy", np.random.default_rng(release).normal(size=60_000))
            pfmt("pack", "source.npy", "--name", "net", "--release", release, "-o", path)
    return folder


@pytest.fixture
def pfmt(team, tmp_path, monkeypatch):
    shutil.copytree(team, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PFMT_HOME", str(tmp_path / "home"))
    for name in "SECRET_KEY", "PASSPHRASE", "POLICY", "REGISTRY_PASSWORD", "BEARER_TOKEN":
        monkeypatch.delenv(f"PFMT_{name}", raising=False)
    return Program()


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oci") / "registry"
    storage = {"filesystem": {"rootdirectory": str(folder)}, "delete": {"enabled": True}}
    with run_registry(folder, storage=storage) as host, run_faulty(host) as server:
        server.folder = folder
        yield server


@pytest.fixture
def front(real, stranger):
    """The real registry behind a server that notes the requests, and a new repository in it."""
    real.fault, real.seen, real.repository = (lambda request: None), [], secrets.token_hex(4)
    real.name = f"{real.host}/{real.repository}:v1"
    return real


@pytest.fixture
def place(request, stranger):
    """A new reference in the kind of store that the test's parameter names."""
    if request.param == "layout":
        return "oci:layout:v1"
    if request.param == "bucket":
        return f"{request.getfixturevalue('bucket').url}/a b/m.pdm"
    front = request.getfixturevalue("front")
    if request.param == "api":
        front.fault = ReferrersApi()
    return front.name


def in_stores(*kinds):
    return pytest.mark.parametrize("place", kinds, indirect=True)


@pytest.fixture
def oras(conda_program, stranger):
    def run(command, reference, *words):
        option = "--oci-layout" if reference.startswith("oci:") else PLAIN
        line = [conda_program("oras"), *command.split(), option, reference.removeprefix("oci:")]
        return subprocess.run([*line, *words], check=True, stdout=subprocess.PIPE).stdout

    return run


def approve(pfmt, place, *names):
    for name in names:
        pfmt("attest", place, "--key", name, *STRICT)


def types_at(pfmt, place):
    return sorted(each["type"] for each in pfmt("inspect", place, PLAIN)["attestations"])


def failure(pfmt, *words, code=1):
    return pfmt(*words, code=code)["error"]


def outsiders_envelope(pfmt):
    """An approval of m.pdm, made without pfmt."""
    digest = pfmt("inspect", "m.pdm")["model"]["id"].partition(":")[2]
    statement = {"_type": "https://in-toto.io/Statement/v1", "predicate": {}}
    statement |= {"predicateType": "urn:pfmt:attestation:approval"}
    payload = json.dumps(statement | {"subject": [{"digest": {"sha256": digest}}]}).encode()
    signed = b"DSSEv1 %d %s %d %s" % (len(IN_TOTO), IN_TOTO.encode(), len(payload), payload)
    signatures = [{"sig": base64.b64encode(OUTSIDER.sign(signed)).decode()}]
    encoded = base64.b64encode(payload).decode()
    return {"payloadType": IN_TOTO, "payload": encoded, "signatures": signatures}


@in_stores("tags", "layout", "bucket")
def test_a_model_loads_only_once_it_is_approved_where_it_lies(pfmt, place):
    assert f"pfmt attest {place}" in pfmt("push", "m.pdm", place, *STRICT)["warnings"][0]
    approve(pfmt, place, "ann", "ann")
    for command in "pull", "unpack":
        assert failure(pfmt, command, place, "-o", "out", *STRICT)["class"] == "unapproved"
    assert failure(pfmt, "mount", place, "out", *STRICT)["class"] == "unapproved"
    assert not [*Path().glob("out*")]
    for command in "verify", "audit":
        assert "unapproved" in json.dumps(pfmt(command, place, *STRICT, code=1))
    with pytest.raises(binding.UnapprovedError):
        binding.verify(place, policy="policy.json", plain_http=True)
    by_bob = "pack", place, "--key", "bob", "-o", "again.pdm", *STRICT
    assert failure(pfmt, *by_bob)["class"] == "unapproved"

    approve(pfmt, place, "bob")
    assert types_at(pfmt, place) == ["approval"] * 2
    pfmt("verify", place, *STRICT)
    pfmt("audit", place, *STRICT)
    pfmt(*by_bob)
    pfmt("diff", place, "m.pdm", PLAIN)
    binding.verify(place, policy="policy.json", plain_http=True)
    assert pfmt.pull(place, "--reuse", "old.pdm", *STRICT) == Path("m.pdm").read_bytes()
    pfmt("verify", "out.pdm", *STRICT)


@in_stores("api", "layout", "bucket")
def test_push_carries_approvals_and_no_release_goes_back(pfmt, place):
    approve(pfmt, "old.pdm", "ann", "bob")
    assert "warnings" not in pfmt("push", "old.pdm", place, *STRICT)
    pfmt("verify", place, *STRICT)
    assert (
        "its release is 2" in failure(pfmt, "pull", place, "-o", "m.pdm", PLAIN, code=2)["message"]
    )
    assert not Path(f"m.pdm{SIDECAR}").exists()

    pfmt("push", "m.pdm", place, PLAIN)
    pfmt("verify", place, *STRICT, code=1)
    assert "its release is 2" in failure(pfmt, "push", "old.pdm", place, PLAIN, code=2)["message"]
    approve(pfmt, "m.pdm", "ann")
    approve(pfmt, place, "bob")
    assert not pfmt("push", "m.pdm", place, PLAIN)["uploaded"]
    pfmt("verify", place, *STRICT)
    # Another file name gives another manifest.
    shutil.copy("m.pdm", "renamed.pdm")
    pfmt("push", "renamed.pdm", place, PLAIN)
    pfmt("verify", place, *STRICT)


@in_stores("layout", "bucket")
def test_approvers_at_the_same_time_lose_nothing(pfmt, place):
    pfmt("push", "m.pdm", place, PLAIN)
    names = [f"check-{number}" for number in range(4)]
    line = [pfmt.path, "attest", place, PLAIN, "--key", "ann", "--type"]
    processes = [subprocess.Popen([*line, name]) for name in names]
    assert [process.wait() for process in processes] == [0] * len(names)
    assert types_at(pfmt, place) == names


def test_an_entry_that_another_approver_overwrites_is_restored(pfmt, front):
    pfmt("push", "m.pdm", front.name, PLAIN)
    both_have_read = threading.Barrier(2, timeout=30)

    def hold_first_reads(request):
        if request.count("GET", "/manifests/sha256-") in (1, 2):
            answer = request.forward()
            both_have_read.wait()
            request.answer(*answer)

    front.fault = hold_first_reads
    line = [pfmt.path, "attest", front.name, PLAIN, "--key"]
    assert [each.wait() for each in [subprocess.Popen([*line, key]) for key in ("ann", "bob")]] == [
        0,
        0,
    ]
    pfmt("verify", front.name, *STRICT)


@in_stores("tags", "api", "layout")
def test_oras_finds_ours_and_what_it_attaches_counts(pfmt, place, oras):
    approve(pfmt, "m.pdm", "ann")
    pfmt("push", "m.pdm", place, PLAIN)
    (found,) = json.loads(oras("discover", place, "--format", "json"))["manifests"]
    assert found["artifactType"] == IN_TOTO
    oras("pull", f"{place.removesuffix(':v1')}@{found['digest']}", "-o", "pulled")
    assert [path.read_text() for path in Path("pulled").iterdir()] == [
        Path(f"m.pdm{SIDECAR}").read_text()
    ]

    # The one that counts comes after junk, and so on a later page.
    envelope = outsiders_envelope(pfmt)
    Path("noise").write_bytes(random.Random(0).randbytes(500))
    Path("crowd").write_text(json.dumps(envelope | {"signatures": [{"sig": ""}] * 1000}))
    Path("theirs").write_text(json.dumps(envelope, indent=2))
    oras("attach", place, "--artifact-type", IN_TOTO, "noise", "crowd")
    oras("attach", place, "--artifact-type", "application/spdx+json", "theirs")
    pfmt("verify", place, *STRICT, code=1)
    oras("attach", place, "--artifact-type", IN_TOTO, "theirs")
    pfmt.pull(place, *STRICT)
    assert "1 referrer of" in pfmt.report["warnings"][0]
    pfmt("verify", "out.pdm", *STRICT)


def test_cosign_verifies_what_a_pull_brings(pfmt, cosign):
    pfmt("push", "m.pdm", "oci:layout:v1")
    approve(pfmt, "oci:layout:v1", "ann")
    pfmt.pull("oci:layout")  # a referrer is no second model, so the tag is not needed
    digest = pfmt.report["model"]["id"].partition(":")[2]
    form = serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    keys = json.loads(Path("policy.json").read_text())["approvals"][0]["keys"]
    words = ["verify-blob-attestation", "--key", "key.pem", "--signature", f"out.pdm{SIDECAR}"]
    words += ["--type", "urn:pfmt:attestation:approval", "--insecure-ignore-tlog"]
    for key, code in zip(keys[:2], (0, 1), strict=True):
        public = ed25519.Ed25519PublicKey.from_public_bytes(bytes.fromhex(key.partition(":")[2]))
        Path("key.pem").write_bytes(public.public_bytes(*form))
        assert cosign(*words, "--digest", digest, "--digestAlg", "sha256") == code


def test_an_approval_stays_with_the_manifest_that_was_verified(pfmt, front):
    api = front.fault = ReferrersApi()
    first = pfmt("push", "old.pdm", front.name, PLAIN)["digest"]

    def move_the_tag(request):
        if request.count("GET", "/blobs/"):
            front.fault = api
            pfmt("push", "m.pdm", front.name, PLAIN)

    front.fault = move_the_tag
    approve(pfmt, front.name, "ann")
    assert types_at(pfmt, front.name) == []
    assert types_at(pfmt, f"{front.name.removesuffix(':v1')}@{first}") == ["approval"]


def test_the_tag_comes_after_the_approvals_and_the_payload_after_their_check(pfmt, front):
    approve(pfmt, "m.pdm", "ann")
    pfmt("push", "m.pdm", front.name, PLAIN)
    written = [path.rpartition("/")[2] for verb, path, *_ in front.seen if verb == "PUT"]
    assert (written[-2][:7], written[-1]) == ("sha256-", "v1")
    front.seen.clear()
    pfmt("pull", front.name, "-o", "out.pdm", *STRICT, code=1)
    ranges = [each[2]["Range"][6:].split("-") for each in front.seen if "Range" in each[2]]
    assert 0 < sum(int(last) + 1 - int(first) for first, last in ranges) < 100_000


def test_a_rotten_blob_is_repaired_under_a_policy_with_approvals(pfmt, front):
    front.fault = ReferrersApi()
    pfmt("pack", "source.npy", "--name", "rotting", "-o", "r.pdm")
    approve(pfmt, "r.pdm", "ann", "bob")
    blob = stored_blob(front.folder, pfmt("push", "r.pdm", front.name, PLAIN)["layer_digest"])
    content = bytearray(blob.read_bytes())
    content[200_000] ^= 1
    blob.write_bytes(content)
    assert pfmt.pull(front.name, *STRICT) == Path("r.pdm").read_bytes()
    assert "repaired" in pfmt.report["warnings"][0]


def test_a_deleted_approval_stops_counting_and_blocks_no_other(pfmt, front):
    approve(pfmt, "m.pdm", "ann", "bob")
    pfmt("push", "m.pdm", front.name, PLAIN)
    bobs = [path for verb, path, *_ in front.seen if verb == "PUT" and "/sha256:" in path][-1]
    connection = http.client.HTTPConnection(front.host)
    connection.request("DELETE", bobs)
    assert connection.getresponse().status == 202
    connection.close()
    pfmt("verify", front.name, *STRICT, code=1)
    pfmt("attest", front.name, "--key", "ann", "--type", "scan", PLAIN)
    assert types_at(pfmt, front.name) == ["approval", "scan"]


def test_a_registry_with_tokens_that_takes_only_images(pfmt, front):
    act_as_quay(front, 415)
    validate, logins = front.fault, demand_tokens(front)
    guard, api = front.fault, ReferrersApi()

    def in_turn(request):
        for fault in guard, validate, api:
            if not request.is_answered:
                fault(request)

    front.fault = in_turn
    pfmt("push", "m.pdm", front.name, PLAIN)
    logins.clear()
    approve(pfmt, front.name, "ann")
    assert [scope[0].rpartition(":")[2] for _, _, scope, _ in logins] == ["pull", "pull,push"]
    assert types_at(pfmt, front.name) == ["approval"]


def test_attestations_that_are_down_stop_only_who_needs_them(pfmt, front, monkeypatch):
    api = front.fault = ReferrersApi()
    approve(pfmt, "m.pdm", "ann", "bob")
    pfmt("push", "m.pdm", front.name, PLAIN)
    front.fault = lambda request: request.answer(503) if broken in request.path else api(request)
    monkeypatch.setenv("PFMT_RETRY_SECONDS", "0")
    broken = "/referrers/"
    assert failure(pfmt, "unpack", front.name, "-o", "out", *STRICT, code=2)["class"] == "io"
    broken = "/manifests/sha256:"
    for words in ["pull"], ["pack", "--key", "bob"]:
        error = failure(pfmt, *words, front.name, "-o", "out.pdm", *STRICT, code=2)
        assert (error["class"], error["file"]) == ("io", front.name)
    pfmt("pack", front.name, "-o", "own.pdm", *STRICT)
    assert pfmt.pull(front.name, PLAIN) == Path("m.pdm").read_bytes()
    assert "without its attestations" in pfmt.report["warnings"][0]


def test_a_list_of_referrers_without_end_is_left(pfmt, front):
    api = front.fault = ReferrersApi()
    approve(pfmt, "m.pdm", "ann", "bob")
    pfmt("push", "m.pdm", front.name, PLAIN)
    (entries,) = api.lists.values()

    def repeat(request):
        if "/referrers/" in request.path:
            page = json.dumps({"manifests": entries * 500}).encode()
            request.answer(200, {"Link": f"<{request.path}>; rel=next"}, page)

    front.fault = repeat
    pfmt.pull(front.name, *STRICT)
    assert "too many referrers" in pfmt.report["warnings"][0]


def test_a_bucket_that_may_not_be_listed(pfmt, bucket, minio, monkeypatch):
    def hide_what_is_missing(request):
        if request.command == "GET" and request.path.endswith(SIDECAR):
            code, headers, body = request.forward()
            denied = 403, {}, b"<Error><Code>AccessDenied</Code></Error>"
            request.answer(*denied if code == 404 else (code, headers, body))

    name = f"{bucket.url}/m.pdm"
    with run_faulty(minio, hide_what_is_missing) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{server.host}")
        pfmt("push", "old.pdm", name)
        assert "warnings" not in pfmt("pull", name, "-o", "out.pdm")
        pfmt("verify", name, *STRICT, code=1)
        server.seen.clear()
        approve(pfmt, "m.pdm", "ann")
        pfmt("push", "m.pdm", name)
        approve(pfmt, f"{bucket.url}/", "bob")
        pfmt("verify", bucket.url, *STRICT)
    writes = [(path, headers) for verb, path, headers, _ in server.seen if verb == "PUT"]
    assert [path.endswith(SIDECAR) for path, _ in writes] == [True, False, True]
    assert writes[0][1]["If-None-Match"] == "*"
    assert {"If-Match", "Content-MD5"} <= writes[2][1].keys()
    assert len(bucket.read(f"m.pdm{SIDECAR}").splitlines()) == 2


def follow_the_hint(pfmt, name, upload, requests):
    error = failure(pfmt, "attest", name, "--key", "ann", PLAIN, code=2)
    assert "pull the model, attest that file, and upload" in error["hint"]
    assert not requests
    for command in "verify", "audit":
        pfmt(command, name, *STRICT, code=1)
    pfmt.pull(name, PLAIN)
    assert "warnings" not in pfmt.report
    approve(pfmt, "out.pdm", "ann", "bob")
    upload(Path(f"out.pdm{SIDECAR}").read_bytes())
    Path(f"out.pdm{SIDECAR}").unlink()
    for command in "verify", "audit":
        pfmt(command, name, *STRICT)
    pfmt("pack", name, "--key", "bob", "-o", "again.pdm", *STRICT)
    pfmt.pull(name, *STRICT)
    pfmt("verify", "out.pdm", *STRICT)


def test_approvals_on_the_hub(pfmt, stranger, monkeypatch):
    files = {"m.pdm": Path("m.pdm").read_bytes()}
    with run_hub() as hub:
        monkeypatch.setenv("HF_ENDPOINT", hub.endpoint)
        monkeypatch.delenv("HF_HUB_OFFLINE", raising=False)
        hub.commit(files)

        def upload(lines):
            hub.commit(files | {f"m.pdm{SIDECAR}": lines})

        follow_the_hint(pfmt, "hf://org/net/m.pdm", upload, hub.front.seen)


def test_approvals_at_a_url(pfmt, stranger):
    files, requests = {"/m.pdm?token=1": Path("m.pdm").read_bytes()}, []

    def serve(exchange):
        requests.append(exchange.path)
        if exchange.path not in files:
            exchange.answer(403)
        elif files[exchange.path] is None:
            exchange.begin(200, {})
            exchange.flood(b"")
        else:
            is_cut = SIDECAR in exchange.path and cuts
            exchange.send_file(files[exchange.path], cut_at=cuts.pop() if is_cut else None)

    def upload(lines):
        files[f"/m.pdm{SIDECAR}?token=1"] = lines

    cuts = [100]
    with Web(serve).running() as web:
        name = f"http://{web.host}/m.pdm?token=1"
        follow_the_hint(pfmt, name, upload, requests)
        upload(None)
        assert "16.0 MiB" in pfmt.text("verify", name, *STRICT, "--json", code=(1, 2))
        pfmt.pull(name, PLAIN)
        assert "without its attestations" in pfmt.report["warnings"][0]
        assert web.flooded < 100 << 20
