"""Buckets, with MinIO as the store and boto3 as the other client."""

import json
import os
import random
import secrets
import shutil
import signal
import subprocess
from pathlib import Path

import boto3
import pytest
import yaml

from aws import aws, fence  # noqa: F401
from conftest import ROOT, binding
from servers import run_faulty, run_minio, run_relay

MIB = 1 << 20
USER, PASSWORD = "tester", "se/cr+et:42"
KEYS = {"aws_access_key_id": USER, "aws_secret_access_key": PASSWORD}
ODD_KEYS = ["a b/c+d.pdm", "modèle/größe ✓.pdm", "x%20y&z=1?#;,'(!)*~$@:.pdm"]


@pytest.fixture(scope="module")
def minio(conda_program, tmp_path_factory):
    with run_minio(conda_program("minio"), tmp_path_factory.mktemp("s3"), USER, PASSWORD) as host:
        yield host


class Bucket:
    def __init__(self, host):
        self.name = f"b{secrets.token_hex(4)}"
        self.url = f"s3://{self.name}"
        self.settings = {"endpoint_url": f"http://{host}", "region_name": "us-east-1", **KEYS}
        self.client = boto3.Session().client("s3", **self.settings)
        self.client.create_bucket(Bucket=self.name)

    def read(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def write(self, key, content):
        self.client.put_object(Bucket=self.name, Key=key, Body=content)

    def open_uploads(self, key):
        return self.client.list_multipart_uploads(Bucket=self.name, Prefix=key).get("Uploads", [])


@pytest.fixture
def bucket(stranger, minio, fence, monkeypatch):  # noqa: F811
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{minio}")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", USER)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", PASSWORD)
    yield Bucket(minio)
    assert fence.seen == []


@pytest.mark.parametrize("options", [(), ("--layer-size", "5M")], ids=["whole", "parts"])
@pytest.mark.parametrize("key", ODD_KEYS)
def test_boto3_reads_what_we_wrote_and_the_reverse(pfmt, bucket, model, key, options):
    name = f"{bucket.url}/{key}"
    assert pfmt("push", "m.pdm", name, *options)["uploaded"]
    assert bucket.read(key) == model
    assert not pfmt("push", "m.pdm", name, *options)["uploaded"]

    bucket.client.upload_file("m.pdm", bucket.name, f"theirs/{key}")
    name = f"{bucket.url}/theirs/{key}"
    assert pfmt.pull(name) == model
    assert (pfmt.unpack(name) / "source").read_bytes() == Path("source").read_bytes()
    assert pfmt("inspect", name)["model"]["size"] == len(model)
    for place in name, f"{bucket.url}/theirs":
        assert [(f["file"], f["verdict"]) for f in pfmt("verify", place)["files"]] == [
            (name, "intact")
        ]


def test_shards_share_a_prefix_of_more_than_one_page(pfmt, bucket, model):
    pfmt("pack", ROOT / "README.md", "-o", "small.pdm")
    pfmt("drill", "m.pdm", "--hole", "3%", "-o", "hurt.pdm")
    for number in range(1010):
        bucket.write(f"store/a-{number}.txt", b"")
    for number in range(8):
        bucket.write(f"store/z/{number}.pdm", Path("small.pdm").read_bytes())
    bucket.write("store/z/", b"")
    bucket.write("store/hurt.pdm", Path("hurt.pdm").read_bytes())
    bucket.write("store-other/junk.pdm", b"not below the prefix")
    job = yaml.safe_load((ROOT / "ci/examples/indexed-job.yml").read_text())["spec"]
    Path("policy.json").write_bytes(subprocess.check_output([pfmt.path, "key", "export"]))
    variables = {"STORE": f"{bucket.url}/store", "POLICY": "policy.json", "REPORTS": "."}
    variables["PATH"] = f"{Path(pfmt.path).parent}:{os.environ['PATH']}"
    for shard in range(job["completions"]):
        variables["JOB_COMPLETION_INDEX"] = str(shard)
        command = job["template"]["spec"]["containers"][0]["command"]
        subprocess.run(command, env=os.environ | variables, check=True)
    files = pfmt("report", *Path().glob("shard-*.json"), code=3)["files"]
    assert sorted(file["verdict"] for file in files) == ["intact"] * 8 + ["repairable"]

    shares = [pfmt("audit", f"{bucket.url}/store/z/", "--shard", f"{at}/2") for at in range(2)]
    assert sum(len(share["files"]) for share in shares) == 8
    for shard in range(3):
        pfmt("verify", f"{bucket.url}/nothing/", "--shard", f"{shard}/3", code=2)


def test_a_folder_in_a_bucket_is_audited_packed_and_hardened(pfmt, bucket):
    source, name = ROOT / "fixtures/fashion-vit", f"{bucket.url}/vit"
    for path in source.iterdir():
        bucket.write(f"vit/{path.name}", path.read_bytes())
    local = json.dumps(pfmt("audit", source)["files"]).replace(str(source), name)
    assert json.dumps(pfmt("audit", name)["files"]) == local
    pfmt("diff", source, name)
    model = pfmt("pack", name, "-o", "m.pdm")["model"]
    assert (model["name"], model["origin"]) == ("vit", {"reference": name, "revision": None})
    assert subprocess.run(["diff", "-r", source, pfmt.unpack("m.pdm")]).returncode == 0
    assert pfmt("harden", name, "-o", "m.pdm")["model"]["kcr"]
    assert pfmt("push", "m.pdm", f"{bucket.url}/out/")["reference"] == f"{bucket.url}/out/m.pdm"
    assert binding.load_file(f"{bucket.url}/out/m.pdm").keys() == binding.load_file("m.pdm").keys()

    bucket.write("vit/extra.pkl", b"cos\ngetcwd\n(tR.")
    assert not binding.audit(name)
    assert not [*Path("scratch").glob(".pfmt-*")]


def test_each_source_of_credentials(pfmt, bucket, model, monkeypatch):
    name = f"{bucket.url}/m.pdm"
    bucket.write("m.pdm", model)
    role = boto3.Session().client("sts", **bucket.settings)
    lent = role.assume_role(RoleArn="arn:xxx:xxx:xxx:xxxx", RoleSessionName="test")["Credentials"]
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", lent["AccessKeyId"])
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", lent["SecretAccessKey"])
    refusal = json.dumps(pfmt("inspect", name, code=2))
    assert "403" in refusal
    assert lent["SecretAccessKey"] not in refusal
    monkeypatch.setenv("AWS_SESSION_TOKEN", lent["SessionToken"])
    pfmt("push", "m.pdm", f"{bucket.url}/by-role.pdm", "--layer-size", "5M")

    for variable in "ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN":
        monkeypatch.delenv(f"AWS_{variable}")
    assert "no AWS credentials" in pfmt("inspect", name, code=2)["error"]["hint"]
    Path("my keys").write_text(json.dumps(lent | {"Version": 1, "Expiration": None}))
    Path(".aws").mkdir()
    Path(".aws/credentials").write_text(
        f"# comment\r\n[default]\r\naws_access_key_id={USER}\r\n"
        f"aws_secret_access_key = {PASSWORD}\r\n"
    )
    Path(".aws/config").write_text(
        f"[profile process]\ncredential_process = {shutil.which('cat')} 'my keys'\n"
        f"endpoint_url = {bucket.settings['endpoint_url']}\n"
        "s3 =\n  addressing_style = path\n"
        "[profile role]\nrole_arn = arn:xxx:xxx:xxx:xxxx\nsource_profile = default\n"
        "[profile slip]\naws_access_key_id = id\n aws_secret_access_key = s\n"
    )
    assert pfmt.pull(name) == model
    monkeypatch.setenv("AWS_PROFILE", "role")
    assert pfmt.pull(name) == model
    monkeypatch.setenv("AWS_PROFILE", "slip")
    assert "indented line" in pfmt("inspect", name, code=2)["error"]["message"]
    monkeypatch.setenv("AWS_PROFILE", "absent")
    assert "absent" in pfmt("inspect", name, code=2)["error"]["message"]
    monkeypatch.setenv("AWS_PROFILE", "process")
    assert pfmt.pull(name) == model


def test_an_aborted_upload_is_removed_and_a_killed_one_goes_on(pfmt, bucket, minio, monkeypatch):
    Path("source").write_bytes(random.Random(0).randbytes(80 * MIB))
    size = pfmt("pack", "source", "-o", "m.pdm")["model"]["size"]
    push = "push", "m.pdm", f"{bucket.url}/a b.pdm", "--layer-size", "5M"
    with run_relay(minio, 100e6) as relay:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{relay.host}")
        pfmt.kill_when(lambda: relay.counts["up"] > size / 3, *push, how=signal.SIGINT)
        assert bucket.open_uploads("a b.pdm") == []
        relay.take_count()
        pfmt.kill_when(lambda: relay.counts["up"] > size * 0.7, *push)
        assert len(bucket.open_uploads("a b.pdm")) == 1
        assert pfmt(*push)["moved_size"] < size * 0.3 + 5 * 5 * MIB
    assert bucket.read("a b.pdm") == Path("m.pdm").read_bytes()
    assert bucket.open_uploads("a b.pdm") == []


def test_a_store_that_fails_redirects_or_changes(pfmt, bucket, minio, model, monkeypatch):
    def refuse_a_part(request):
        if "partNumber=2" in request.path:
            request.answer(403, body=b"<Error><Code>AccessDenied</Code></Error>")

    def replace_the_object(request):
        if request.count("GET") == 2:
            bucket.write("m.pdm", model + b"more")

    name = f"{bucket.url}/m.pdm"
    with run_faulty(minio, refuse_a_part) as server, run_faulty(minio) as other:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{server.host}")
        error = pfmt("push", "m.pdm", name, "--layer-size", "5M", code=2)["error"]
        assert "AccessDenied" in error["message"]
        assert bucket.open_uploads("m.pdm") == []

        bucket.write("m.pdm", model)
        server.seen.clear()
        server.fault = replace_the_object
        assert "changed" in pfmt("verify", name, code=2)["files"][0]["error"]["message"]
        server.fault = lambda request: request.answer(307, {"Location": f"http://{other.host}/"})
        pfmt("verify", name, code=2)
        assert other.seen == []


def test_a_push_replaces_only_the_same_model_and_no_newer_one(pfmt, bucket):
    def refusal(*words):
        return pfmt("push", *words, code=2)["error"]["message"]

    Path("source").write_bytes(random.Random(0).randbytes(100_000))
    pfmt("pack", "source", "-o", "v1.pdm")
    pfmt("pack", "source", "--name", "other", "-o", "other.pdm")
    pfmt("key", "rotate")
    pfmt("rekey", "v1.pdm", "-o", "v2.pdm")
    name = f"{bucket.url}/m.pdm"
    pfmt("push", "v1.pdm", name)
    pfmt("push", "v2.pdm", name)
    assert "another model" in refusal("other.pdm", name)
    assert "newer" in refusal("v1.pdm", name)
    assert bucket.read("m.pdm") == Path("v2.pdm").read_bytes()

    bucket.write("folder/v1.pdm", b"a checkpoint")
    assert "not a .pdm" in refusal("v1.pdm", f"{bucket.url}/folder/")
    assert bucket.read("folder/v1.pdm") == b"a checkpoint"
    pfmt("push", "v1.pdm", f"{bucket.url}/folder/", "--force")
    assert bucket.read("folder/v1.pdm") == Path("v1.pdm").read_bytes()


@pytest.mark.parametrize("size", [100, 6 * MIB], ids=["whole", "parts"])
def test_who_may_not_read_a_bucket_adds_to_it_but_replaces_nothing(
    pfmt, bucket, minio, monkeypatch, size
):
    def deny_heads(request):
        if request.command == "HEAD":
            request.answer(403)

    Path("source").write_bytes(random.Random(0).randbytes(size))
    pfmt("pack", "source", "-o", "m.pdm")
    bucket.write("taken", b"a checkpoint")
    with run_faulty(minio, deny_heads) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{server.host}")
        pfmt("push", "m.pdm", f"{bucket.url}/free", "--layer-size", "5M")
        refused = pfmt("push", "m.pdm", f"{bucket.url}/taken", "--layer-size", "5M", code=2)
    assert "may not read" in refused["error"]["message"]
    assert bucket.read("free") == Path("m.pdm").read_bytes()
    assert bucket.read("taken") == b"a checkpoint"
    assert not bucket.open_uploads("taken")
