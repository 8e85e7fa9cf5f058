"""skopeo, oras and pfmt against one registry: whose login each sends, and what Quay accepts."""

import base64
import json
import os
import random
import subprocess
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import bcrypt
import oras.client
import pytest

from servers import run_faulty, run_registry, stored_blob

PLAIN = "--plain-http"
SESSION, LASTING = "containers/auth.json", ".config/containers/auth.json"
DOCKER = ".docker/config.json"
HELPER = """#!/bin/sh
case "${0##*-} $1 $(cat)" in
"user get 127.0.0.1:"*) echo '{"Username": "helped", "Secret": "pass:word"}' ;;
"token get 127.0.0.1:"*) echo '{"Username": "<token>", "Secret": "helped"}' ;;
empty*) echo credentials not found in native keychain; exit 1 ;;
*) echo the keychain is locked; exit 1 ;;
esac
"""


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """The folder of a registry, and a server before it."""
    folder = tmp_path_factory.mktemp("shared") / "registry"
    with run_registry(folder) as host, run_faulty(host) as front:
        front.folder = folder
        yield front


@pytest.fixture
def front(shared, pfmt, stranger, monkeypatch):
    monkeypatch.delenv("DOCKER_CONFIG")
    Path("source").write_text("weights")
    pfmt("pack", "source", "-o", "m.pdm")
    for name in "user", "token", "empty", "broken":
        Path(f"docker-credential-{name}").write_text(HELPER)
        Path(f"docker-credential-{name}").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}:{os.environ['PATH']}")
    shared.fault = lambda request: None
    shared.seen.clear()
    return shared


def auth(user):
    return {"auth": base64.b64encode(f"{user}:pass:word".encode()).decode()}


def auths(user, key="HOST"):
    return {"auths": {key: auth(user)}}


def write(files, host):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        text = content if isinstance(content, str) else json.dumps(content)
        Path(name).write_text(text.replace("HOST", host))


def skopeo(*words):
    return subprocess.run(["skopeo", "--insecure-policy", *words], capture_output=True, text=True)


def inspect(name, option="--raw"):
    return skopeo("inspect", option, "--tls-verify=false", f"docker://{name}")


def demand_tokens(front, refused=()):
    """Gives the list to which each request for a token adds its method, scope and login."""

    def guard(request):
        header = request.headers.get("Authorization", "")
        if request.path.startswith("/token"):
            if request.headers["Transfer-Encoding"] == "chunked":
                while size := int(request.rfile.readline(), 16):
                    request.body += request.rfile.read(size + 2)[:size]
                request.rfile.readline()
            form = parse_qs(request.body.decode() or urlsplit(request.path).query)
            login = base64.b64decode(header.removeprefix("Basic ")).decode()
            who = form.get("refresh_token", [login.removesuffix(":pass:word")])[0]
            logins.append((request.command, form["service"], form["scope"], who))
            request.answer(401 if who in refused else 200, body=b'{"token": "granted"}')
        elif header != "Bearer granted":
            scope = f"repository:{request.path[4:].rsplit('/', 2)[0]}:pull"
            challenge = f'Bearer realm="http://{front.host}/token",service="test",scope="{scope}"'
            request.answer(401, {"WWW-Authenticate": challenge})

    front.fault, logins = guard, []
    return logins


NAMESPACES = {key: auth(key[4:] or "host") for key in ("HOST", "HOST/team", "HOST/team/sub")}
WRAPPED = base64.encodebytes(b"w" * 80 + b":pass:word").decode()

# The files, the variables, and who logs in to HOST/team/sub/net.
SET_UPS = {
    "nothing": ({}, {}, ""),
    "podman": ({SESSION: auths("a"), LASTING: auths("b"), DOCKER: auths("c")}, {}, "a"),
    "lasting": ({SESSION: auths("a", "other"), LASTING: auths("b"), DOCKER: auths("c")}, {}, "b"),
    "docker": ({SESSION: {}, LASTING: {"auths": {"HOST": {}}}, DOCKER: auths("c")}, {}, "c"),
    "old docker": ({".dockercfg": {"HOST": auth("d")}}, {}, "d"),
    "config home": ({f"x/{SESSION}": auths("x")}, {"XDG_CONFIG_HOME": "x"}, "x"),
    "docker's folder": (
        {"x/config.json": auths("x"), DOCKER: auths("c")},
        {"DOCKER_CONFIG": "x"},
        "x",
    ),
    "docker's empty folder": ({DOCKER: auths("c")}, {"DOCKER_CONFIG": "x"}, ""),
    "named": ({"x": auths("x"), SESSION: auths("a")}, {"REGISTRY_AUTH_FILE": "x"}, "x"),
    "named nothing": ({SESSION: auths("a")}, {"REGISTRY_AUTH_FILE": ""}, "a"),
    "longest namespace": ({SESSION: {"auths": NAMESPACES}}, {}, "/team/sub"),
    "repository": ({SESSION: {"auths": NAMESPACES | {"HOST/team/sub/net": auth("n")}}}, {}, "n"),
    "other namespace": ({DOCKER: auths("a", "HOST/other")}, {}, ""),
    "part of a name": ({SESSION: auths("a", "HOST/te"), DOCKER: auths("c")}, {}, "c"),
    "file before namespace": ({SESSION: auths("a"), DOCKER: auths("c", "HOST/team")}, {}, "a"),
    "other port": ({SESSION: auths("a", "127.0.0.1")}, {}, ""),
    "url": ({DOCKER: auths("c", "https://HOST/v1/")}, {}, "c"),
    "host before url": (
        {DOCKER: {"auths": {"http://HOST": auth("u"), "HOST": auth("h")}}},
        {},
        "h",
    ),
    "wrapped base64": ({SESSION: {"auths": {"HOST": {"auth": WRAPPED}}}}, {}, "w" * 80),
    "identity token": (
        {SESSION: {"auths": {"HOST": auth("0") | {"identityToken": "a&b"}}}},
        {},
        "a&b",
    ),
    "helper": ({SESSION: auths("a") | {"credHelpers": {"HOST": "user"}}}, {}, "helped"),
    "helper's token": ({LASTING: {"credHelpers": {"HOST": "token"}}}, {}, "helped"),
    "other's helper": ({SESSION: auths("a") | {"credHelpers": {"other": "broken"}}}, {}, "a"),
    "empty helper": (
        {SESSION: auths("a") | {"credHelpers": {"HOST": "empty"}}, DOCKER: auths("c")},
        {},
        "c",
    ),
}


@pytest.mark.parametrize(("files", "variables", "who"), SET_UPS.values(), ids=SET_UPS)
def test_the_login_is_skopeos(pfmt, front, monkeypatch, files, variables, who):
    name = f"{front.host}/team/sub/net:1"
    write(files, front.host)
    for variable, value in variables.items():
        monkeypatch.setenv(variable, value and str(Path(value).resolve()))
    logins = demand_tokens(front)
    pfmt("push", "m.pdm", name, PLAIN, "--force")
    pfmt("inspect", name, PLAIN)
    assert inspect(name).returncode == 0
    pushed, ours, theirs = logins
    assert ours == theirs
    assert ours[-1] == pushed[-1] == who


@pytest.mark.parametrize(
    ("content", "said", "requests"),
    [
        ('{"auths": {"HOST": {"auth": hunter2}}}', "auth.json has invalid JSON", 0),
        ({"auths": {"HOST": {"auth": "user:hunter2"}}}, "is not base64", 0),
        ({"credHelpers": {"HOST": "broken"}}, "docker-credential-broken", 0),
        (auths("stale"), "401", 1),
    ],
)
def test_neither_goes_on_with_another_login(pfmt, front, content, said, requests):
    name = f"{front.host}/errors:1"
    pfmt("push", "m.pdm", name, PLAIN, "--force")
    write({SESSION: content, DOCKER: auths("c")}, front.host)
    logins = demand_tokens(front, refused=["stale"])
    assert inspect(name).returncode != 0
    error = pfmt("inspect", name, PLAIN, code=2)["error"]
    assert said in error["message"]
    assert "hunter2" not in json.dumps(error)
    assert [each[-1] for each in logins] == ["stale"] * 2 * requests


def test_what_skopeo_login_stores_opens_the_real_registry(pfmt, front):
    def log_in(key, *options):
        words = "login", "--tls-verify=false", "-u", "user", "-p", "pass:word", *options, key
        assert skopeo(*words).returncode == 0

    Path("users").write_bytes(b"user:" + bcrypt.hashpw(b"pass:word", bcrypt.gensalt(4)))
    guard = {"htpasswd": {"realm": "test", "path": "users"}}
    with run_registry(Path("private").resolve(), auth=guard) as host:
        push = "push", "m.pdm", f"{host}/team/net:1", PLAIN
        assert "podman login" in pfmt(*push, code=2)["error"]["hint"]
        log_in(f"{host}/team")
        pfmt(*push)
        assert "401" in pfmt("push", "m.pdm", f"{host}/net:1", PLAIN, code=2)["error"]["message"]

        log_in(host, "--authfile", DOCKER)
        write({SESSION: auths("stale")}, host)
        assert "podman logout" in pfmt(*push, code=2)["error"]["hint"]
        assert skopeo("logout", host).returncode == 0
        pfmt(*push)


def test_docker_config_comes_before_podmans_file_as_for_oras(pfmt, front, monkeypatch):
    name = f"{front.host}/oras:1"
    pfmt("push", "m.pdm", name, PLAIN)
    write({SESSION: auths("a"), DOCKER: auths("c")}, front.host)
    monkeypatch.setenv("DOCKER_CONFIG", ".docker")
    logins = demand_tokens(front)
    assert pfmt.pull(name, PLAIN) == Path("m.pdm").read_bytes()
    (path,) = oras.client.OrasClient(insecure=True).pull(name, outdir=str(Path("oras").resolve()))
    assert Path(path).read_bytes() == Path("m.pdm").read_bytes()
    assert [each[-1] for each in logins] == ["c", "c"]


def test_a_registry_token_is_sent_as_it_is(pfmt, front):
    logins = demand_tokens(front)
    for token, code in ("granted", 0), ("stale", 2):
        write({DOCKER: {"auths": {"HOST": {"registrytoken": token}}}}, front.host)
        pfmt("push", "m.pdm", f"{front.host}/token:1", PLAIN, code=code)
    assert not logins


def act_as_quay(front, code):
    """It knows only an image's media types, and reads the config."""

    def is_image(manifest):
        config = json.loads(stored_blob(front.folder, manifest["config"]["digest"]).read_text())
        digests = [layer["digest"] for layer in manifest["layers"]]
        return (
            manifest["config"]["mediaType"] == "application/vnd.oci.image.config.v1+json"
            and all(".oci.image.layer." in layer["mediaType"] for layer in manifest["layers"])
            and all(isinstance(config.get(key), str) for key in ("architecture", "os"))
            and config.get("rootfs") == {"type": "layers", "diff_ids": digests}
            and len(config["history"]) == len(digests)
        )

    def validate(request):
        if request.count("PUT", "/manifests/") and not is_image(json.loads(request.body)):
            request.answer(code, body=b'{"errors": [{"message": "manifest invalid"}]}')

    front.fault = validate


@pytest.mark.parametrize(("code", "size"), [(400, "1G"), (405, "1G"), (415, "1M")])
def test_a_registry_that_validates_configs_gets_an_image(pfmt, front, code, size):
    act_as_quay(front, code)
    Path("source").write_bytes(random.Random(0).randbytes(1 << 20))
    pfmt("pack", "source", "-o", "m.pdm")
    model = Path("m.pdm").read_bytes()
    name = f"{front.host}/quay-{code}:1"
    first, again = (pfmt("push", "m.pdm", name, PLAIN, "--layer-size", size) for _ in range(2))
    assert "manifest invalid" in first["warnings"][0]
    assert (again["digest"], again["uploaded"]) == (first["digest"], False)
    assert pfmt.pull(name, PLAIN) == model
    image = json.loads(inspect(name, "--no-tags").stdout)
    assert (image["Digest"], image["Os"]) == (first["digest"], "unknown")
    words = "--preserve-digests", "--src-tls-verify=false", f"docker://{name}", "oci:copy:1"
    assert skopeo("copy", *words).returncode == 0
    assert pfmt.pull("oci:copy:1") == model


def test_an_image_with_a_models_config_is_pulled_and_replaced(pfmt, front):
    """Version 0.2 changed only the media types."""

    def change_types(request):
        if request.count("PUT", "/manifests/"):
            manifest = json.loads(request.body)
            del manifest["artifactType"]
            manifest["config"]["mediaType"] = "application/vnd.oci.image.config.v1+json"
            manifest["layers"][0]["mediaType"] = "application/vnd.oci.image.layer.v1.tar"
            request.body = json.dumps(manifest).encode()
            request.headers.replace_header("Content-Length", str(len(request.body)))

    front.fault, name = change_types, f"{front.host}/older:1"
    pfmt("push", "m.pdm", name, PLAIN)
    assert pfmt.pull(name, PLAIN) == Path("m.pdm").read_bytes()
    act_as_quay(front, 400)
    assert pfmt("push", "m.pdm", name, PLAIN)["warnings"]
