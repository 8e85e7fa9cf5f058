"""Pushing and pulling, with Debian's docker-registry, skopeo and oras."""

import base64
import json
import os
import random
import re
import shutil
import ssl
import subprocess
import time
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import bcrypt
import jsonschema
import oras.client
import pytest
from modelpack_client.schema import CONFIG_SCHEMA

from conftest import ROOT
from servers import run_faulty, run_registry, stored_blob

PLAIN = "--plain-http"
MIB = 1 << 20
SECRET = base64.b64encode(b"user:pass:word").decode()


def log_in(**config):
    Path("docker").mkdir(exist_ok=True)
    Path("docker/config.json").write_text(json.dumps(config))


def refuse(pfmt, code, reference, *options):
    error = pfmt("pull", reference, "-o", "refused.pdm", *options, code=code)["error"]
    assert not [*Path().glob(".pfmt-*"), *Path().glob("refused.pdm")]
    assert error["file"] == reference.partition("?")[0]
    return error


def make_certificate(name="ca"):
    request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
    request += f" -keyout key.pem -out {name}.pem -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *request.split()], check=True, capture_output=True)


def skopeo(*words):
    return subprocess.check_output(["skopeo", "--insecure-policy", *words])


def test_a_real_model_goes_there_and_back_and_through_other_tools(pfmt, registry, data):
    pfmt("key", "rotate")
    pfmt("harden", data / "resnet32-d509ac18.th", "--arch", "cifar-resnet", "-o", "m.pdm")
    model, name = Path("m.pdm").read_bytes(), f"{registry}/team/net"
    pushed = pfmt("push", "m.pdm", f"{name}:v1", PLAIN)
    assert pfmt.pull(f"{name}:v1", PLAIN) == model
    assert pfmt.pull(f"{name}@{pushed['digest']}", PLAIN) == model
    again = pfmt("push", "m.pdm", name, PLAIN)
    assert (pushed["uploaded"], again["uploaded"], again["digest"]) == (
        True,
        False,
        pushed["digest"],
    )

    skopeo("copy", "--src-tls-verify=false", f"docker://{name}:v1", "oci:copied:v1")
    assert pfmt.pull("oci:copied:v1") == model
    manifest = json.loads(skopeo("inspect", "--raw", "oci:copied:v1"))
    assert manifest["artifactType"] == "application/vnd.cncf.model.manifest.v1+json"
    assert manifest["annotations"]["pfmt.signer"] == pushed["model"]["signer"]["key_id"]
    assert manifest["annotations"]["pfmt.key.version"] == "2"
    config = json.loads(stored_blob("registry", manifest["config"]["digest"]).read_text())
    jsonschema.validate(config, CONFIG_SCHEMA)
    assert config["modelfs"]["diffIds"] == [pushed["layer_digest"]]

    assert pfmt("push", "m.pdm", "oci:own:v2")["digest"] == pushed["digest"]
    skopeo("copy", "--dest-tls-verify=false", "oci:own:v2", f"docker://{registry}/other:v2")
    assert pfmt.pull(f"{registry}/other:v2", PLAIN) == model

    client = oras.client.OrasClient(insecure=True)
    (path,) = client.pull(target=f"{name}:v1", outdir=str(Path("oras").resolve()))
    assert (Path(path).name, Path(path).read_bytes()) == ("m.pdm", model)
    Path("README.md").write_text("A model card")
    client.push(target=f"{registry}/from-oras:1", files=["README.md", "m.pdm"])
    assert pfmt.pull(f"{registry}/from-oras:1", PLAIN) == model


def test_tls_with_a_password_from_each_source(pfmt, registry, model, monkeypatch):
    make_certificate()
    Path("users").write_bytes(b"user:" + bcrypt.hashpw(b"pass:word", bcrypt.gensalt(4)))
    tls = {"tls": {"certificate": "ca.pem", "key": "key.pem"}}
    auth = {"htpasswd": {"realm": "test", "path": "users"}}
    helper = Path("docker-credential-test").resolve()
    helper.write_text(
        '#!/bin/sh\n[ "$1 $(cat)" = "get $WANTED" ] && exec cat answer\n'
        "echo credentials not found in native keychain; exit 1\n"
    )
    helper.chmod(0o755)
    Path("answer").write_text('{"Username": "user", "Secret": "pass:word"}')
    monkeypatch.setenv("PATH", f"{helper.parent}:{os.environ['PATH']}")

    with run_registry(Path("private").resolve(), tls, auth=auth) as host:
        name, trusting = f"{host}/net:1", ("--ca-file", "ca.pem")
        assert "--ca-file" in refuse(pfmt, 2, name)["hint"]
        assert "401" in pfmt("push", "m.pdm", name, *trusting, code=2)["error"]["message"]
        log_in(auths={f"https://{host}/v1/": {"auth": SECRET}}, credsStore="test")
        pfmt("push", "m.pdm", name, *trusting)
        assert pfmt.pull(name, *trusting) == model
        log_in(
            auths={host: {"auth": "d3Jvbmc6eA=="}}, credHelpers={host: "test"}, credsStore="none"
        )
        assert "docker login" in refuse(pfmt, 2, name, *trusting)["hint"]
        monkeypatch.setenv("WANTED", host)
        assert pfmt.pull(name, *trusting) == model
        log_in()
        monkeypatch.setenv("PFMT_REGISTRY_USER", "user")
        monkeypatch.setenv("PFMT_REGISTRY_PASSWORD", "pass:word")
        assert pfmt.pull(name, *trusting) == model
    assert "--plain-http" in refuse(pfmt, 2, f"{registry}/net:1")["hint"]


def test_a_blob_that_rotted_is_repaired_and_one_that_was_swapped_is_refused(pfmt, registry, model):
    name = f"{registry}/net:1"
    blob = stored_blob("registry", pfmt("push", "m.pdm", name, PLAIN)["layer_digest"])
    for damage in ("--flips", "1e-4"), ("--cut", "3%"), ("--hole", "5%", "--at", "0"):
        pfmt("drill", "m.pdm", *damage, "-o", blob)
        assert pfmt.pull(name, PLAIN) == model
        assert "was repaired" in pfmt.report["warnings"][0]
        assert pfmt("inspect", name, PLAIN)["model"]["name"] == "source"
        assert (
            "pfmt repair" in pfmt("push", blob, f"{registry}/other", PLAIN, code=1)["error"]["hint"]
        )
    assert not Path("registry/docker/registry/v2/repositories/other").exists()
    pfmt("drill", "m.pdm", "--hole", "50%", "-o", blob)
    assert refuse(pfmt, 1, name, PLAIN)["class"] == "unrepairable"

    pfmt("key", "new", "stranger")
    pfmt("pack", "source", "--key", "stranger", "-o", blob)
    assert refuse(pfmt, 1, name, PLAIN)["class"] == "tampered"
    Path("home/keys/stranger.json").unlink()
    assert refuse(pfmt, 1, name, PLAIN)["class"] == "untrusted"
    pfmt("push", blob, f"{registry}/other", PLAIN, code=1)
    pfmt("pull", name, "-o", "out.pdm", PLAIN, code=1)
    assert Path("out.pdm").read_bytes() == model


def answers_201_to_a_chunk(request):
    if request.command == "PATCH":
        request.answer(201, request.forward()[1])


def takes_no_chunks(request):
    if request.command == "PATCH":
        request.answer(405)


def caps_at_4_mib(request):
    if len(request.body) > 4 * MIB:
        request.answer(413)


def wants_large_chunks(request):
    if request.command == "POST":
        code, headers, _ = request.forward()
        request.answer(code, headers | {"OCI-Chunk-Min-Length": 6 * MIB})
    assert request.command != "PATCH" or request.count("PATCH") > 1 or len(request.body) == 6 * MIB


def moves_the_upload_at_each_step(request):
    """Each location is relative, and good for one request."""
    places = request.server.__dict__.setdefault("places", {})
    if request.path.startswith("/step/"):
        step, _, digest = request.path.partition("?")
        request.path = places.pop(step) + (f"&{digest}" if digest else "")
    code, headers, body = request.forward()
    if "uploads" in headers.get("Location", ""):
        step = f"/step/{len(request.server.seen)}"
        places[step] = urlsplit(headers["Location"])._replace(scheme="", netloc="").geturl()
        headers["Location"] = step
    request.answer(code, headers, body)


def hangs_up_on_uploads(request):
    """Once before the registry has a part, and once after."""
    large = [each for each in request.server.seen if each[3] > MIB]
    if len(request.body) > MIB and len(large) in (1, 3):
        if len(large) == 3:
            request.forward()
        request.hang_up()


def is_busy(request):
    turn = len(request.server.seen) % 4
    if turn == 1:
        request.answer([429, 500, 502, 503][len(request.server.seen) // 4 % 4])


@pytest.mark.parametrize("options", [(), ("--chunk-size", "3MiB")], ids=["whole", "chunks"])
@pytest.mark.parametrize(
    "fault",
    [
        answers_201_to_a_chunk,
        takes_no_chunks,
        caps_at_4_mib,
        wants_large_chunks,
        moves_the_upload_at_each_step,
        hangs_up_on_uploads,
        is_busy,
    ],
)
def test_a_push_succeeds_where_the_registry(pfmt, registry, model, fault, options):
    with run_faulty(registry, fault) as server:
        pfmt("push", "m.pdm", f"{server.host}/net:1", PLAIN, *options)
        assert pfmt.pull(f"{server.host}/net:1", PLAIN) == model
        server.seen.clear()
        assert not pfmt("push", "m.pdm", f"{server.host}/net:2", PLAIN)["uploaded"]
        assert {each[0] for each in server.seen if "manifests" not in each[1]} == {"HEAD"}
    assert pfmt.pull(f"{registry}/net:1", PLAIN) == model


@pytest.mark.parametrize("login", [{"auth": SECRET}, {"identitytoken": "a&b"}])
def test_a_token_that_expires_during_a_push_is_renewed(pfmt, registry, model, login):
    uses = []

    def guard(request):
        if request.path.startswith("/token"):
            form = parse_qs(request.body.decode() or urlsplit(request.path).query)
            assert form["service"] == ['a,"b']
            assert form["scope"][0] in ("repository:net:pull,push", "repository:net:pull")
            assert (
                form.get("refresh_token") == ["a&b"]
                or request.headers["Authorization"] == f"Basic {SECRET}"
            )
            uses.append(0)
            request.answer(200, body=json.dumps({"access_token": str(len(uses))}).encode())
        elif request.headers["Authorization"] == f"Bearer {len(uses)}" and uses[-1] < 3:
            uses[-1] += 1
        else:
            challenge = (
                f'Bearer scope="x:y:pull,push", service="a,\\"b",realm="http://{server.host}/token"'
            )
            request.answer(401, {"WWW-Authenticate": challenge})

    with run_faulty(registry, guard) as server:
        log_in(auths={server.host: login})
        pfmt("push", "m.pdm", f"{server.host}/net:1", PLAIN, "--chunk-size", "1MiB")
        assert len(uses) > 4
        assert pfmt.pull(f"{server.host}/net:1", PLAIN) == model


def test_credentials_never_reach_another_host(pfmt, registry, model, monkeypatch):
    def send_away(request):
        if request.headers["Authorization"] not in (f"Basic {SECRET}", "Bearer secret"):
            request.answer(401, {"WWW-Authenticate": 'Basic realm="test"'})
        elif request.command == "POST":
            code, headers, _ = request.forward()
            request.answer(code, {"Location": headers["Location"].replace(home.host, other.host)})
        elif request.command == "GET" and "/blobs/" in request.path:
            request.answer(307, {"Location": f"http://{other.host}{request.path}"})

    with run_faulty(registry) as other, run_faulty(registry, send_away) as home:
        log_in(auths={home.host: {"auth": SECRET}})
        monkeypatch.setenv("PFMT_BEARER_TOKEN", "secret")
        digest = pfmt("push", "m.pdm", f"{home.host}/net:1", PLAIN)["layer_digest"]
        assert pfmt.pull(f"{home.host}/net:1", PLAIN) == model
        assert pfmt.pull(f"http://{home.host}/v2/net/blobs/{digest}", PLAIN) == model

        challenge = {"WWW-Authenticate": f'Bearer realm="http://{other.host}/token"'}
        other.fault = lambda request: request.answer(401, challenge)
        refuse(pfmt, 2, f"{home.host}/net:1", PLAIN)
    assert {each[0] for each in other.seen} == {"PUT", "GET"}
    assert not [each for each in other.seen if "Authorization" in each[2] or "token" in each[1]]


def is_bulk(request):
    """Whether a request asks for more of a blob than one of its ends."""
    first, _, last = request.headers.get("Range", "0-").removeprefix("bytes=").partition("-")
    is_blob = request.command == "GET" and "/blobs/" in request.path
    return is_blob and (not last or int(last) - int(first) > MIB)


@pytest.mark.parametrize("ranges", ["heeded", "ignored", "refused"])
def test_a_download_that_is_cut_goes_on(pfmt, registry, model, ranges):
    def cut(request):
        is_cut = is_bulk(request) and len(cuts) < 2
        if ranges == "refused" and "Range" in request.headers:
            return request.answer(416)
        if ranges == "ignored":
            del request.headers["Range"]
        if is_cut:
            cuts.append(request.path)
            request.answer(*request.forward(), cut_at=3 * MIB)
        return None

    digest = pfmt("push", "m.pdm", f"{registry}/net:1", PLAIN)["layer_digest"]
    for reference in "{}/net:1", f"http://{{}}/v2/net/blobs/{digest}":
        cuts = []
        with run_faulty(registry, cut) as server:
            name = reference.format(server.host)
            assert pfmt.pull(name, PLAIN) == model
            assert "warnings" not in pfmt.report
            assert len(cuts) == 2
            if ranges == "heeded":
                last = [each for each in server.seen if each[1].endswith(digest)][-1]
                assert int(re.search(r"\d+", last[2]["Range"])[0]) > 6 * MIB
            assert pfmt("inspect", name, PLAIN)["model"]["size"] == len(model)


def test_retries_are_bounded_and_a_later_pull_resumes(pfmt, registry, model, monkeypatch):
    def fail(request):
        if is_bulk(request) and not cuts:
            cuts.append(request.path)
            request.answer(*request.forward(), cut_at=5 * MIB)
        elif cuts:
            request.answer(503)

    cuts = []
    monkeypatch.setenv("PFMT_RETRY_SECONDS", "3")
    pfmt("push", "m.pdm", f"{registry}/net:1", PLAIN)
    with run_faulty(registry, fail) as server:
        name = f"{server.host}/net:1"
        assert "503" in pfmt("pull", name, "-o", "out.pdm", PLAIN, code=2)["error"]["message"]
        assert len(server.seen) < 12
        assert not Path("out.pdm").exists()
        server.fault = lambda request: None
        assert pfmt.pull(name, PLAIN) == model
        assert 4 * MIB <= pfmt.report["moved_size"] <= 5.1 * MIB


def test_five_seconds_of_503_are_waited_out(pfmt, registry, model):
    def rest_at_the_first_large_request(request):
        if len(request.body) > MIB and not rests:
            rests.append(time.monotonic())
        if rests and time.monotonic() < rests[0] + 5:
            request.answer(503)

    rests = []
    with run_faulty(registry, rest_at_the_first_large_request) as server:
        pfmt("push", "m.pdm", f"{server.host}/net:1", PLAIN)
    assert sum(each[3] for each in server.seen) < 2.1 * len(model)
    assert pfmt.pull(f"{registry}/net:1", PLAIN) == model


def test_a_long_request_that_times_out_is_not_repeated(pfmt, registry, model):
    def time_out(request):
        if len(request.body) > 4 * MIB:
            request.answer(504)

    with run_faulty(registry, time_out) as server:
        pfmt("push", "m.pdm", f"{server.host}/net:1", PLAIN)
    assert sum(each[3] for each in server.seen) < 2.1 * len(model)
    assert pfmt.pull(f"{registry}/net:1", PLAIN) == model


@pytest.mark.parametrize("code", [400, 413])
def test_a_limit_on_a_layer_gives_one_clear_error(pfmt, registry, model, code):
    def limit(request):
        start = int(request.headers.get("Content-Range", "0-").partition("-")[0])
        if start + len(request.body) > 5 * MIB:
            request.answer(code)

    with run_faulty(registry, limit) as server:
        name = f"{server.host}/net:1"
        assert "--layer-size" in pfmt("push", "m.pdm", name, PLAIN, code=2)["error"]["hint"]
        assert sum(each[3] for each in server.seen) < 3 * len(model)
        pfmt("push", "m.pdm", name, PLAIN, "--layer-size", "5M")
        assert pfmt.pull(name, PLAIN) == model


def test_a_registry_with_a_list_of_media_types(pfmt, registry, model):
    def refuse_types(request):
        if "/manifests/" in request.path and unknown in request.body:
            errors = [{"message": "manifest invalid", "detail": "unknown media type"}]
            request.answer(400, body=json.dumps({"errors": errors}).encode())

    with run_faulty(registry, refuse_types) as server:
        name, unknown = f"{server.host}/net:1", b"vnd.cncf"
        report = pfmt("push", "m.pdm", name, PLAIN, "--layer-size", "4M")
        assert "unknown media type" in report["warnings"][0]
        assert pfmt.pull(f"{server.host}/net@{report['digest']}", PLAIN) == model
        unknown = b"vnd."
        error = pfmt("push", "m.pdm", name, PLAIN, code=2)["error"]
        assert "unknown media type" in error["message"]


def test_a_helper_is_asked_again_and_one_that_is_gone_is_left_out(
    pfmt, registry, model, monkeypatch
):
    def guard(request):
        if len(request.body) > MIB:
            Path("answer").write_text('{"Username": "user", "Secret": "second"}')
        elif not request.path.startswith("/token"):
            secret = json.loads(Path("answer").read_text())["Secret"]
            if request.headers["Authorization"] != f"Bearer {secret}":
                request.answer(
                    401, {"WWW-Authenticate": f'Bearer realm="http://{server.host}/token"'}
                )
        else:
            login = base64.b64decode(request.headers.get("Authorization", "Basic ")[6:]).decode()
            token = login.partition(":")[2] or "public"
            request.answer(200, body=json.dumps({"token": token}).encode())

    helper = Path("docker-credential-test").resolve()
    helper.write_text("#!/bin/sh\ncat answer\n")
    helper.chmod(0o755)
    Path("answer").write_text('{"Username": "user", "Secret": "first"}')
    monkeypatch.setenv("PATH", f"{helper.parent}:{os.environ['PATH']}")
    log_in(credsStore="test")
    with run_faulty(registry, guard) as server:
        pfmt("push", "m.pdm", f"{server.host}/net:1", PLAIN)
        helper.unlink()
        Path("answer").write_text('{"Secret": "public"}')
        assert pfmt.pull(f"{server.host}/net:1", PLAIN) == model
        assert ["docker-credential-test" in each for each in pfmt.report["warnings"]] == [True]


def tls_context(name):
    make_certificate(name)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(f"{name}.pem", "key.pem")
    return context


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "CURL_CA_BUNDLE"])
def test_a_private_ca_is_trusted_besides_the_usual_ones(
    pfmt, registry, model, monkeypatch, variable
):
    def send_away(request):
        if "/blobs/" in request.path:
            request.answer(307, {"Location": f"https://{storage.host}{request.path}"})

    pfmt("push", "m.pdm", f"{registry}/net:1", PLAIN)
    monkeypatch.delenv("CURL_CA_BUNDLE", raising=False)
    with (
        run_faulty(registry, tls=tls_context("public")) as storage,
        run_faulty(registry, send_away, tls_context("private")) as home,
    ):
        refuse(pfmt, 2, f"{home.host}/net:1", "--ca-file", "private.pem")
        monkeypatch.setenv(variable, "public.pem")
        assert pfmt.pull(f"{storage.host}/net:1") == model
        assert pfmt.pull(f"{home.host}/net:1", "--ca-file", "private.pem") == model


def test_a_dropped_handshake_is_retried_and_never_costs_the_partial_file(
    pfmt, registry, model, monkeypatch
):
    def cut(request):
        if is_bulk(request) and not drops:
            drops.append(dropped)
            request.answer(*request.forward(), cut_at=8 * MIB)

    def accept():
        connection, address = server.socket.accept()
        if drops and drops[0] > 0:
            drops[0] -= 1
            connection.close()
            raise OSError
        return context.wrap_socket(connection, server_side=True), address

    pfmt("push", "m.pdm", f"{registry}/net:1", PLAIN)
    context = tls_context("ca")
    with run_faulty(registry, cut) as server:
        server.get_request, name = accept, f"{server.host}/net:1"
        drops, dropped = [], 1
        assert pfmt.pull(name, "--ca-file", "ca.pem") == model
        drops, dropped = [], 100
        monkeypatch.setenv("PFMT_RETRY_SECONDS", "3")
        error = pfmt("pull", name, "-o", "out.pdm", "--ca-file", "ca.pem", code=2)["error"]
        assert PLAIN not in error["hint"]
        drops[0] = 0
        assert pfmt.pull(name, "--ca-file", "ca.pem") == model
        assert pfmt.report["moved_size"] < 2.1 * MIB


def test_retry_after_is_honoured(pfmt, registry):
    times = []

    def limit(request):
        times.append(time.monotonic())
        request.answer(429, {"Retry-After": 2 if len(times) == 1 else 100000})

    with run_faulty(registry, limit) as server:
        assert "100000 seconds" in refuse(pfmt, 2, f"{server.host}/net:1", PLAIN)["message"]
    assert times[1] - times[0] >= 2


@pytest.mark.parametrize("code", [400, 405, 410, 501])
def test_a_permanent_refusal_does_not_advise_trying_again(pfmt, registry, model, code):
    with run_faulty(registry, lambda request: request.answer(code)) as server:
        error = pfmt("push", "m.pdm", f"{server.host}/net:1", PLAIN, code=2)["error"]
    assert str(code) in error["message"]
    assert "later" not in error["hint"]


def test_inspect_reads_only_the_ends(pfmt, registry):
    Path("many").mkdir()
    seeded = random.Random(0)
    for number in range(3000):
        Path(f"many/{number}").write_bytes(seeded.randbytes(3000))
    pfmt("pack", "many", "-o", "m.pdm")
    pfmt("push", "m.pdm", f"{registry}/net:1", PLAIN)
    with run_faulty(registry) as server:
        remote = pfmt("inspect", f"{server.host}/net:1", PLAIN)
    assert remote == pfmt("inspect", "m.pdm") | {"file": f"{server.host}/net:1"}
    blobs = [each[2] for each in server.seen if "/blobs/" in each[1]]
    ranges = [headers["Range"].removeprefix("bytes=").split("-") for headers in blobs]
    assert sum(int(last) - int(first) for first, last in ranges) < remote["model"]["size"] / 20


def test_urls_proxies_and_answers_that_are_no_model(pfmt, registry, model, monkeypatch):
    digest = pfmt("push", "m.pdm", f"{registry}/net:1", PLAIN)["digest"]
    assert "404" in refuse(pfmt, 2, f"{registry}/net:2", PLAIN)["message"]
    with run_faulty(registry, lambda request: request.answer(200, body=b"<html>Log in")) as server:
        url = f"http://{server.host}/m.pdm?signature=secret"
        assert "web page" in refuse(pfmt, 4, url, PLAIN)["message"]
        assert "not https" in refuse(pfmt, 2, url)["message"]
        assert refuse(pfmt, 1, f"{server.host}/net@{digest}", PLAIN)["class"] == "tampered"
        server.fault = lambda request: request.answer(
            302, {"Location": Path("m.pdm").resolve().as_uri()}
        )
        refuse(pfmt, 2, url, PLAIN)

    with run_faulty(registry) as proxy:
        monkeypatch.setenv("http_proxy", f"http://{proxy.host}")
        assert pfmt.pull(f"{registry}/net:1", PLAIN) == model
    assert {each[1].split("/v2/")[0] for each in proxy.seen} == {f"http://{registry}"}


def test_an_https_url_of_a_static_server(pfmt, registry, model):
    make_certificate()
    Path("site").mkdir()
    shutil.copy(ROOT / "README.md", "site")
    shutil.copy("m.pdm", "site")
    command = "openssl s_server -WWW -accept 127.0.0.1:0 -cert ../ca.pem -key ../key.pem"
    with subprocess.Popen(command.split(), cwd="site", stdout=subprocess.PIPE, text=True) as server:
        try:
            host = next(line for line in server.stdout if line.startswith("ACCEPT")).split()[1]
            assert pfmt.pull(f"https://{host}/m.pdm", "--ca-file", "ca.pem") == model
            refuse(pfmt, 4, f"https://{host}/README.md", "--ca-file", "ca.pem")
        finally:
            server.kill()
