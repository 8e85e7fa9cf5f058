"""MinIO behind a server that adds the rules and the failures of other stores."""

import base64
import contextlib
import hashlib
import json
import random
import re
import subprocess
import time
from pathlib import Path

import numpy as np
import onnx
import pytest
from botocore.exceptions import ClientError
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from aws import aws, botocore_client, fence, signer_of  # noqa: F401
from servers import run_faulty, run_minio
from test_s3 import MIB, PASSWORD, USER, bucket  # noqa: F401

# ruff: noqa: F811

IN_PARTS = "--layer-size", "5M"


def encode(content):
    return base64.urlsafe_b64encode(content).decode().rstrip("=")


@pytest.fixture(scope="module")
def issuer():
    """Issues tokens of OpenID, as a Kubernetes cluster does."""
    key = rsa.generate_private_key(65537, 2048)
    modulus = key.public_key().public_numbers().n.to_bytes(256)
    public = {"kty": "RSA", "alg": "RS256", "kid": "1", "e": "AQAB", "n": encode(modulus)}

    def describe(request):
        answer = {"issuer": url, "jwks_uri": f"{url}/keys", "keys": [public]}
        request.answer(200, {"Content-Type": "application/json"}, json.dumps(answer).encode())

    def issue(subject):
        claims = {"iss": url, "aud": "sts", "sub": subject, "exp": int(time.time()) + 3600}
        parts = {"alg": "RS256", "kid": "1"}, claims
        text = ".".join(encode(json.dumps(part).encode()) for part in parts)
        return f"{text}.{encode(key.sign(text.encode(), padding.PKCS1v15(), hashes.SHA256()))}"

    with run_faulty(None, describe) as server:
        url, server.issue = f"http://{server.host}", issue
        yield server


@pytest.fixture(scope="module")
def minio(conda_program, tmp_path_factory, issuer):
    folder = tmp_path_factory.mktemp("s3")
    settings = {"CONFIG_URL": f"http://{issuer.host}/.well-known/openid-configuration"}
    settings |= {"CLIENT_ID": "sts", "ROLE_POLICY": "readwrite"}
    settings = {f"MINIO_IDENTITY_OPENID_{name}": value for name, value in settings.items()}
    with run_minio(conda_program("minio"), folder, USER, PASSWORD, **settings) as host:
        # MinIO names the role after the client.
        issuer.role = f"arn:minio:iam:::role/{encode(hashlib.sha1(b'sts').digest())}"
        yield host


@pytest.fixture
def front(bucket, minio, monkeypatch):
    with run_faulty(minio) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{server.host}")
        yield server


@pytest.fixture
def small(pfmt):
    """Two parts of 5 MiB at most, as m.pdm."""
    Path("source").write_bytes(random.Random(0).randbytes(5 * MIB))
    pfmt("pack", "source", "-o", "m.pdm")
    return Path("m.pdm").read_bytes()


def fail(request, status, code):
    request.answer(status, body=f"<Error><Code>{code}</Code></Error>".encode())


def is_completion(request):
    return request.command == "POST" and "uploadId" in request.path


def test_a_proxy_may_rewrite_headers_and_a_lock_gets_its_checksums(pfmt, bucket, front, small):
    def act_as_google_with_a_lock(request):
        for name in "Accept-Encoding", "Accept", "User-Agent", "Expect", "Connection":
            del request.headers[name]
        request.headers["Accept-Encoding"] = "identity,gzip(gfe)"
        md5 = base64.b64encode(hashlib.md5(request.body).digest()).decode()
        if request.command == "PUT" and request.headers["Content-MD5"] != md5:
            fail(request, 400, "InvalidRequest")
        elif any("checksum" in name.lower() for name in request.headers):
            fail(request, 501, "NotImplemented")

    front.fault = act_as_google_with_a_lock
    for key, options in ("whole", ()), ("parts", IN_PARTS):
        pfmt("push", "m.pdm", f"{bucket.url}/{key}", *options)
        assert pfmt.pull(f"{bucket.url}/{key}") == small
    assert bucket.read("parts") == small
    sent = [{k.lower(): v for k, v in headers.items()} for _, _, headers, _ in front.seen]
    assert {headers["accept-encoding"] for headers in sent} == {"identity"}


def test_errors_are_retried_as_botocore_retries_them(pfmt, bucket, front, monkeypatch):
    def attempts(send):
        front.seen.clear()
        with contextlib.suppress(ClientError):
            send()
        return sum(command == "PUT" for command, *_ in front.seen)

    Path("source").write_bytes(b"small")
    pfmt("pack", "source", "-o", "m.pdm")
    client = botocore_client()
    monkeypatch.setattr("botocore.endpoint.time", type("Clock", (), {"sleep": lambda _: None}))
    counts = []
    for status, code in [
        *[(400, code) for code in ("RequestTimeout", "Throttling", "RequestLimitExceeded")],
        *[(400, code) for code in ("InvalidRequest", "EntityTooLarge", "ExpiredToken")],
        *[(403, "RequestThrottled"), (403, "AccessDenied"), (404, "NoSuchBucket")],
        *[(409, "PriorRequestNotComplete"), (409, "OperationAborted"), (501, "NotImplemented")],
        *[(200, "InternalError"), (500, "InternalError"), (503, "SlowDown")],
    ]:
        front.fault = lambda r, how=(status, code): r.count("PUT") == 1 and fail(r, *how)
        key = f"{status}{code}"
        counts.append(
            attempts(lambda key=key: pfmt("push", "m.pdm", f"{bucket.url}/{key}", code=(0, 2)))
        )
        assert counts[-1] == attempts(lambda: client.put_object(Bucket=bucket.name, Key="k")), key
    assert set(counts) == {1, 2}


def test_parts_and_their_completion_outlast_passing_failures(pfmt, bucket, front, small):
    def stumble(request):
        attempt = request.count("POST", "uploadId")
        if request.count("PUT", "partNumber=2") == 1:
            fail(request, 400, "RequestTimeout")
        elif attempt == 1:
            request.answer(
                200, body=b'<?xml version="1.0"?>\n  <Error><Code>InternalError</Code></Error>'
            )
        elif attempt == 2:
            assert request.forward()[0] == 200
            request.answer(200, body=b'<?xml version="1.0"?>\n  ')

    front.fault = stumble
    assert pfmt("push", "m.pdm", f"{bucket.url}/m.pdm", *IN_PARTS)["uploaded"]
    assert bucket.read("m.pdm") == small
    assert "DELETE" not in [command for command, *_ in front.seen]


def test_a_completion_that_keeps_failing_is_no_success(pfmt, bucket, front, small, monkeypatch):
    monkeypatch.setenv("PFMT_RETRY_SECONDS", "0")
    for status, code in (200, "InternalError"), (404, "NoSuchUpload"):
        front.fault = lambda r, how=(status, code): is_completion(r) and fail(r, *how)
        error = pfmt("push", "m.pdm", f"{bucket.url}/m.pdm", *IN_PARTS, code=2)["error"]
        assert code in error["message"]


def test_a_model_and_its_data_need_only_the_right_to_get_them(pfmt, bucket, front, monkeypatch):
    weight = onnx.numpy_helper.from_array(np.random.default_rng(0).random((32, 32), "f4"), "w")
    result = onnx.helper.make_tensor_value_info("y", onnx.TensorProto.FLOAT, [32, 32])
    node = onnx.helper.make_node("Relu", ["w"], ["y"])
    graph = onnx.helper.make_model(onnx.helper.make_graph([node], "g", [], [result], [weight]))
    Path("local/data").mkdir(parents=True)
    onnx.save(graph, "local/model.onnx", save_as_external_data=True, location="data/w x.bin")
    for name in "model.onnx", "data/w x.bin":
        bucket.write(name, Path("local", name).read_bytes())
    bucket.write("unrelated.bin", b"other people's")

    right = {
        "Effect": "Allow",
        "Action": "s3:GetObject",
        "Resource": f"arn:aws:s3:::{bucket.name}/*",
    }
    policy = json.dumps({"Version": "2012-10-17", "Statement": [right]})
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    lent = botocore_client("sts").assume_role(
        RoleArn="arn:xxx:xxx:xxx:xxxx", RoleSessionName="test", Policy=policy
    )["Credentials"]
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", lent["AccessKeyId"])
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", lent["SecretAccessKey"])
    monkeypatch.setenv("AWS_SESSION_TOKEN", lent["SessionToken"])
    assert "403" in pfmt("audit", f"{bucket.url}/", code=2)["error"]["message"]

    front.seen.clear()
    name = f"{bucket.url}/model.onnx"
    local = json.dumps(pfmt("audit", "local/model.onnx")["files"]).replace("local", bucket.url)
    assert json.dumps(pfmt("audit", name)["files"]) == local
    pfmt("pack", name, "-o", "m.pdm")
    assert subprocess.run(["diff", "-r", "local", pfmt.unpack("m.pdm")]).returncode == 0
    assert not [path for _, path, *_ in front.seen if "?" in path or "unrelated" in path]

    bucket.client.delete_object(Bucket=bucket.name, Key="data/w x.bin")
    assert "missing" in pfmt.text("audit", name, code=1)


def test_a_prefix_needs_no_right_on_the_key_of_its_name(pfmt, bucket, front, small):
    def allow_only_the_folder(request):
        if not re.search("team(/|%2F)", request.path):
            fail(request, 403, "AccessDenied")

    bucket.write("team/m.pdm", small)
    front.fault = allow_only_the_folder
    assert pfmt.pull(f"{bucket.url}/team") == small
    error = pfmt("inspect", f"{bucket.url}/paid.pdm", code=2)["error"]
    assert "find the object: the server answers 403, AccessDenied" in error["message"]
    assert "requester-pays" in error["hint"]


def test_a_wrong_secret_is_named_and_a_region_is_learnt(pfmt, bucket, front, small, monkeypatch):
    def demand_a_region(request):
        if signer_of(request.headers)[1] != "us-east-1":
            told = "<Code>AuthorizationHeaderMalformed</Code><Region>us-east-1</Region>"
            request.answer(400, body=f"<Error>{told}</Error>".encode())

    bucket.write("m.pdm", small)
    front.fault = demand_a_region
    monkeypatch.setenv("AWS_REGION", "eu-west-1")
    assert pfmt.pull(f"{bucket.url}/m.pdm") == small
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    error = pfmt("push", "m.pdm", f"{bucket.url}/new.pdm", code=2)["error"]
    assert "SignatureDoesNotMatch" in error["message"]
    assert "PUT" not in [command for command, *_ in front.seen]


def test_a_pod_logs_in_through_sts_and_again_when_its_keys_expire(
    pfmt, bucket, front, issuer, small, monkeypatch
):
    expired, logins, moments = set(), [], [("PUT", 1), ("HEAD", 2)]

    def expire_now_and_then(request):
        signer = signer_of(request.headers)
        if not signer:
            logins.append(request.body)
            Path("token").write_text(issuer.issue(f"pod-{len(logins)}"))
        elif (request.command, request.count(request.command)) in moments:
            expired.add(signer[0])
        if signer and signer[0] in expired:
            fail(request, 400, "ExpiredToken")

    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("AWS_WEB_IDENTITY_TOKEN_FILE", "token")
    monkeypatch.setenv("AWS_ROLE_ARN", issuer.role)
    Path("token").write_text(issuer.issue("pod") + "\n")
    front.fault = expire_now_and_then
    pfmt("push", "m.pdm", f"{bucket.url}/m.pdm", *IN_PARTS)
    assert len(set(logins)) == len(logins) == 3
    assert not [headers for _, _, headers, _ in front.seen if "If-None-Match" in headers]
    front.seen.clear()
    moments[:] = [("GET", 2)]
    assert pfmt.pull(f"{bucket.url}/m.pdm") == small
    assert len(logins) == 5

    front.fault = lambda request: None
    Path("token").write_text(token := issuer.issue("pod")[:-8] + "A" * 8)
    error = pfmt("inspect", f"{bucket.url}/m.pdm", code=2)["error"]
    assert (
        "cannot get AWS credentials from STS: the server answers 400, Invalid" in error["message"]
    )
    assert token not in json.dumps(error)
