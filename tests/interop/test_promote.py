"""`ls` and `copy`, against docker-registry and MinIO, with the bytes counted on their way."""

import hashlib
import json
import random
import re
import secrets
import shutil
import urllib.parse
import urllib.request
from pathlib import Path

import boto3
import pytest

from conftest import Program, binding
from hub import run_hub
from servers import run_faulty, run_minio, run_registry, run_relay, stored_blob

MIB = 1 << 20
PAYLOAD = random.Random(0).randbytes(6 * MIB)
MANIFEST = "application/vnd.oci.image.manifest.v1+json"
OPTIONS = "--plain-http", "--policy", "strict.json"


@pytest.fixture(scope="module")
def stock(tmp_path_factory):
    """Releases 2 and 10, of which 10 is approved, and a policy that needs the approval."""
    folder, pfmt = tmp_path_factory.mktemp("stock"), Program()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("PFMT_HOME", str(folder / "keys"))
        Path("weights").write_bytes(PAYLOAD)
        pfmt("key", "new")
        pfmt("key", "new", "safety")
        for release in 2, 10:
            pfmt("pack", "weights", "--name", "net", "--release", release, "-o", f"v{release}.pdm")
        pfmt("attest", "v10.pdm", "--key", "safety")
        policy = pfmt("key", "export")
        approver = re.search(r'"(ed25519:[^"]+)"', pfmt.text("key", "export", "safety"))[1]
        Path("lenient.json").write_text(json.dumps(policy))
        policy["approvals"] = [{"type": "approval", "keys": [approver], "threshold": 1}]
        Path("strict.json").write_text(json.dumps(policy))
        Path("weights").unlink()
    return folder


@pytest.fixture(autouse=True)
def files(stranger, stock):
    shutil.copytree(stock, ".", dirs_exist_ok=True)
    yield
    assert [*Path("scratch").iterdir()] == []


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oci") / "registry"
    with run_registry(folder) as host:
        yield host, folder


@pytest.fixture(scope="module")
def minio(conda_program, tmp_path_factory):
    folder = tmp_path_factory.mktemp("s3")
    with run_minio(conda_program("minio"), folder, "tester", "se/cr+et:42") as host:
        yield host


@pytest.fixture
def space():
    return f"n{secrets.token_hex(4)}"


@pytest.fixture
def s3(stranger, minio, space, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{minio}")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "tester")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "se/cr+et:42")
    client = boto3.Session().client("s3", region_name="us-east-1")
    client.create_bucket(Bucket=space)
    return client


def digest_of(content):
    return f"sha256:{hashlib.sha256(content).hexdigest()}"


def ask(url, body=None, method=None, kind=MANIFEST):
    request = urllib.request.Request(
        url, body, {"Accept": kind, "Content-Type": kind}, None, False, method
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        return answer.read(), answer.headers


def put_blob(base, content):
    place = ask(f"{base}/blobs/uploads/", b"", "POST")[1]["Location"]
    ask(f"{place}&digest={digest_of(content)}", content, "PUT", "application/octet-stream")
    return {
        "mediaType": "application/octet-stream",
        "digest": digest_of(content),
        "size": len(content),
    }


def change_manifest(base, tag, new_tag, change):
    manifest = json.loads(ask(f"{base}/manifests/{tag}")[0])
    change(manifest)
    ask(f"{base}/manifests/{new_tag}", json.dumps(manifest).encode(), "PUT")


def push_both(pfmt, form, *options):
    for name in "v2", "v10":
        pfmt("push", f"{name}.pdm", form.format(name), *OPTIONS, *options)


def rows(pfmt, place, *options, code=0):
    found = pfmt("ls", place, *(options or OPTIONS), code=code)["models"]
    return [
        (re.split("[:/]", row["reference"])[-1], row["release"], row["approvals"], row["verdict"])
        for row in found
    ]


def assert_promoted(pfmt, place):
    """It loads under the strict policy, so its approval has come along."""
    assert pfmt.pull(place, *OPTIONS) == Path("v10.pdm").read_bytes()
    for path in Path().glob("out.pdm*"):
        path.unlink()


def test_ls_reads_no_payload_and_lists_past_foreign_and_broken_tags(pfmt, server, space):
    host, folder = server
    base = f"http://{host}/v2/{space}"
    push_both(pfmt, f"{host}/{space}:{{}}")
    noise = secrets.token_bytes(5 * MIB)
    image, junk, lost = (put_blob(base, start + noise) for start in (b"\x1f\x8b\x08", b"a", b"b"))
    for tag, layer in ("image", image), ("junk", junk), ("lost", lost):
        change_manifest(base, "v2", tag, lambda each, layer=layer: each.update(layers=[layer]))
    change_manifest(base, "v2", f"sha256-{'0' * 64}.sig", lambda each: None)
    change_manifest(base, "v2", "liar", lambda each: each["annotations"].update({"pfmt.id": "x"}))
    stored_blob(folder, lost["digest"]).unlink()

    with run_faulty(host) as proxy:
        assert rows(pfmt, f"{proxy.host}/{space}", code=2) == [
            ("image", None, None, "unknown-format"),
            ("junk", None, None, "unknown-format"),
            ("liar", 2, 0, "unapproved"),
            ("lost", None, None, "io"),
            ("v2", 2, 0, "unapproved"),
            ("v10", 10, 1, "accepted"),
        ]
    model = Path("v10.pdm").read_bytes()
    start = model.index(PAYLOAD[:64])
    read = [
        [int(end) for end in re.findall(r"\d+", headers["Range"])]
        for _, path, headers, _ in proxy.seen
        if path.endswith(digest_of(model))
    ]
    assert read
    assert all(last < start or first >= start + len(PAYLOAD) for first, last in read)
    with run_relay(host) as link:
        text = pfmt.text("ls", f"{link.host}/{space}/", *OPTIONS, code=2)
        assert link.take_count() < 200_000
    assert re.search(r":v10 +net +10 +default +1 +accepted\n", text)
    assert "intact" not in text
    assert rows(pfmt, f"{host}/{space}:v2") == [("v2", 2, 0, "unapproved")]


def guard_with_tokens(request):
    """A registry that pages its tags, and grants a token exactly the scopes that were asked for."""
    url = urllib.parse.urlparse(request.path)
    query = urllib.parse.parse_qs(url.query)
    if url.path == "/token":
        return request.answer(200, body=json.dumps({"token": " ".join(query["scope"])}).encode())
    needed = [
        re.match("/v2/(.*)/(blobs|manifests|tags|referrers)/", url.path)[1],
        *query.get("from", []),
    ]
    if not all(
        f"repository:{name}:pull" in request.headers.get("Authorization", "") for name in needed
    ):
        challenge = f'Bearer realm="http://{request.server.host}/token"'
        return request.answer(401, {"WWW-Authenticate": challenge})
    if url.path.endswith("/tags/list"):
        tags = sorted(json.loads(request.forward()[2])["tags"])
        tags = [tag for tag in tags if tag > query.get("last", [""])[0]]
        link = {"Link": f'<{url.path}?last={tags[0]}>; rel="next"'} if tags[1:] else {}
        return request.answer(200, link, json.dumps({"tags": tags[:1]}).encode())
    return None


def test_one_login_serves_all_pages_and_a_mount_asks_for_both_repositories(pfmt, server, space):
    for tag in "v2", "v10":
        pfmt("push", "v2.pdm", f"{server[0]}/{space}:{tag}", *OPTIONS)
    with run_faulty(server[0], guard_with_tokens) as proxy:
        place = f"{proxy.host}/{space}"
        assert [row[0] for row in rows(pfmt, place)] == ["v2", "v10"]
        assert sum(path.startswith("/token") for _, path, *_ in proxy.seen) == 1
        lenient = "--plain-http", "--policy", "lenient.json"
        assert not pfmt("copy", f"{place}:v2", f"{place}/prod:v2", *lenient)["verified"]


def test_ls_of_folders_layouts_buckets_and_the_hub(pfmt, s3, space, monkeypatch):
    assert rows(pfmt, f"s3://{space}") == []
    expected = [("v2", 2, 0, "unapproved"), ("v10", 10, 1, "accepted")]
    named = [(f"{name}.pdm", *rest) for name, *rest in expected]
    assert rows(pfmt, ".") == named
    push_both(pfmt, "oci:layout:{}")
    assert rows(pfmt, "oci:layout") == rows(pfmt, "layout/") == expected
    push_both(pfmt, f"s3://{space}/a/{{}}")
    s3.put_object(Bucket=space, Key="a/LICENSE", Body=b"no model")
    s3.put_object(Bucket=space, Key="a/empty", Body=b"")
    s3.put_object(Bucket=space, Key="b/junk.pdm", Body=b"no model")
    assert rows(pfmt, f"s3://{space}/a") == expected
    assert rows(pfmt, f"s3://{space}") == [*expected, ("junk.pdm", None, None, "unknown-format")]
    with run_hub() as hub:
        hub.commit({path.name: path.read_bytes() for path in Path().glob("v*.pdm*")})
        monkeypatch.setenv("HF_ENDPOINT", hub.endpoint)
        assert rows(pfmt, "hf://org/net") == named
        assert pfmt("copy", "hf://org/net/v10.pdm", f"s3://{space}/c/", *OPTIONS)["verified"]
    assert_promoted(pfmt, f"s3://{space}/c/v10.pdm")

    assert "1 not counted" in pfmt.text("ls", "v10.pdm", "--policy", "lenient.json")
    assert [(each.release, each.signer, each.verdict) for each in binding.ls("oci:layout")] == [
        (2, None, "untrusted"),
        (10, None, "untrusted"),
    ]
    assert pfmt("ls", "nowhere", code=2)["error"]["class"] == "io"
    assert "pfmt ls" in pfmt("ls", "oci:layout:v3", code=2)["error"]["hint"]


def test_a_registry_copies_without_the_weights_and_keeps_the_digest(pfmt, server, space):
    host = server[0]
    push_both(pfmt, f"{host}/{space}:{{}}", "--layer-size", "3M")
    digest = digest_of(ask(f"http://{host}/v2/{space}/manifests/v10")[0])
    with run_relay(host) as link:
        place = f"{link.host}/{space}"
        for target in f"{place}:stable", f"{place}/prod:stable":
            result = pfmt("copy", f"{place}:v10", target, *OPTIONS)
            assert link.take_count() < 100_000
            assert (result["digest"], result["verified"], result["damage"]) == (digest, False, None)
        assert "were not read" in pfmt.text("copy", f"{place}:v10", target, *OPTIONS)

    old, prod = f"{host}/{space}:v2", f"{host}/{space}/prod:stable"
    lenient = "--plain-http", "--policy", "lenient.json"
    assert pfmt("copy", old, prod, *OPTIONS, "--force", code=1)["error"]["class"] == "unapproved"
    assert "it is newer" in pfmt("copy", old, prod, *lenient, code=2)["error"]["message"]
    assert_promoted(pfmt, prod)
    pfmt("copy", old, prod, *lenient, "--force")
    assert rows(pfmt, prod) == [("stable", 2, 0, "unapproved")]


def test_what_a_manifest_claims_or_adds_is_not_promoted(pfmt, server, space):
    host = server[0]
    base = f"http://{host}/v2/{space}"
    digest = pfmt("push", "v10.pdm", f"{host}/{space}:v10", *OPTIONS)["digest"]
    extra = put_blob(base, b"a script")
    change_manifest(base, "v10", "liar", lambda each: each["annotations"].update({"pfmt.id": "x"}))
    change_manifest(base, "v10", "more", lambda each: each["layers"].append(extra))
    for tag in "liar", "more":
        result = pfmt(
            "copy",
            f"{host}/{space}:{tag}",
            f"{host}/{space}/prod:{tag}",
            "--plain-http",
            "--policy",
            "lenient.json",
        )
        assert (result["digest"], result["verified"]) == (digest, False)


def test_the_attestations_arrive_before_the_tag_and_a_refused_mount_moves_bytes(
    pfmt, server, space
):
    def refuse_mounts(request):
        request.path = request.path.partition("?mount=")[0]

    digest = pfmt("push", "v10.pdm", f"{server[0]}/{space}:v10", *OPTIONS)["digest"]
    for name, fault in ("mounted", lambda request: None), ("moved", refuse_mounts):
        with run_faulty(server[0], fault) as proxy:
            place = f"{proxy.host}/{space}"
            result = pfmt("copy", f"{place}:v10", f"{place}/{name}:v10", *OPTIONS)
        assert (result["digest"], result["verified"]) == (digest, name == "moved")
        assert [path for verb, path, *_ in proxy.seen if verb == "PUT"][-1].endswith("/v10")
        assert_promoted(pfmt, f"{server[0]}/{space}/{name}:v10")


@pytest.mark.parametrize("options", [(), ("--layer-size", "5M")], ids=["whole", "parts"])
def test_a_bucket_copies_without_the_weights(pfmt, s3, minio, space, monkeypatch, options):
    source = f"s3://{space}/a b+ü/{{}}.pdm"
    push_both(pfmt, source)
    s3.create_bucket(Bucket=f"{space}-prod")
    prod = f"s3://{space}-prod/x y/v10.pdm"
    with run_relay(minio) as link, monkeypatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://{link.host}")
        result = pfmt("copy", source.format("v10"), f"s3://{space}-prod/x y/", *OPTIONS, *options)
        assert link.take_count() < 100_000
    assert (result["destination"], result["verified"]) == (prod, False)
    assert ("-2" in s3.head_object(Bucket=f"{space}-prod", Key="x y/v10.pdm")["ETag"]) == bool(
        options
    )
    pfmt("copy", source.format("v2"), prod, "--policy", "lenient.json", *options, code=2)
    assert_promoted(pfmt, prod)


@pytest.mark.parametrize("options", [(), ("--layer-size", "5M")], ids=["whole", "parts"])
def test_a_bucket_that_swaps_the_source_or_refuses_to_copy(
    pfmt, s3, minio, space, monkeypatch, options
):
    def swap(request):
        if "x-amz-copy-source" in request.headers:
            s3.put_object(Bucket=space, Key="a.pdm", Body=Path("v2.pdm").read_bytes())

    def refuse(request):
        if "x-amz-copy-source" in request.headers:
            request.answer(501, body=b"<Error><Code>NotImplemented</Code></Error>")

    def copy(fault, target, code):
        with run_faulty(minio, fault) as proxy, monkeypatch.context() as patch:
            patch.setenv("AWS_ENDPOINT_URL", f"http://{proxy.host}")
            return pfmt("copy", f"s3://{space}/a.pdm", target, *OPTIONS, *options, code=code)

    pfmt("push", "v10.pdm", f"s3://{space}/a.pdm", *OPTIONS)
    assert copy(refuse, f"s3://{space}/b.pdm", 0)["verified"]
    assert_promoted(pfmt, f"s3://{space}/b.pdm")
    assert "changed" in copy(swap, f"s3://{space}/c.pdm", 2)["error"]["message"]
    assert "c.pdm" not in [each["Key"] for each in s3.list_objects(Bucket=space)["Contents"]]
    assert "Uploads" not in s3.list_multipart_uploads(Bucket=space)


def test_a_model_travels_through_every_kind_of_place(pfmt, server, s3, space):
    Path("folder").mkdir()
    places = [
        "v10.pdm",
        "folder",
        "oci:usb:v1",
        f"{server[0]}/{space}:v1",
        f"s3://{space}/",
        "new/",
    ]
    source = places[0]
    for destination in places[1:]:
        result = pfmt("copy", source, destination, *OPTIONS)
        assert (result["verified"], result["attestation_count"]) == (True, 1)
        source = result["destination"]
    assert source == "new/v10.pdm"
    result = binding.copy(source, Path("last.pdm"), policy="strict.json")
    assert (result.verified, result.damage.found, result.attestation_count) == (True, False, 1)
    assert Path("last.pdm").read_bytes() == Path("v10.pdm").read_bytes()
    for destination in "other/", "oci:other:v1":
        with pytest.raises(binding.UnapprovedError):
            binding.copy("v2.pdm", destination, policy="strict.json")
    assert not Path("other").exists()
    for source, destination in (
        ("v10.pdm", "."),
        ("folder", "x.pdm"),
        ("v10.pdm", "hf://a/b"),
        ("v10.pdm", "usb"),
    ):
        assert pfmt("copy", source, destination, *OPTIONS, code=2)["error"]["class"] == "usage"
    assert "pfmt copy" in pfmt("push", "oci:usb:v1", "oci:usb:v2", code=2)["error"]["hint"]


def test_damage_is_repaired_on_the_way_or_stops_the_copy(pfmt, s3, space):
    shutil.copy("v10.pdm.intoto.jsonl", "hurt.pdm.intoto.jsonl")
    pfmt("drill", "v10.pdm", "--hole", "2%", "-o", "hurt.pdm")
    s3.put_object(Bucket=space, Key="cut.pdm", Body=Path("v10.pdm").read_bytes()[:-50_000])
    s3.upload_file("v10.pdm.intoto.jsonl", space, "cut.pdm.intoto.jsonl")
    for source, destination in (
        ("hurt.pdm", "oci:usb:v1"),
        (f"s3://{space}/cut.pdm", f"s3://{space}/whole.pdm"),
    ):
        result = pfmt("copy", source, destination, *OPTIONS)
        assert result["verified"]
        assert result["damage"]["found"]
        assert pfmt("verify", destination, *OPTIONS)["files"][0]["verdict"] == "intact"
    pfmt("drill", "v10.pdm", "--hole", "60%", "-o", "hurt.pdm", "--force")
    assert (
        pfmt("copy", "hurt.pdm", "oci:no:v1", *OPTIONS, code=1)["error"]["class"] == "unrepairable"
    )
    assert not Path("no").exists()
