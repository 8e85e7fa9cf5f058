"""huggingface_hub and pfmt against one stand-in for the Hub, under the same variables and files."""

import json
import os
import runpy
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from huggingface_hub import HfApi, HfFileSystem, constants, errors, snapshot_download
from huggingface_hub.utils import parse_hf_uri

from conftest import binding
from hub import OTHER_NAMES, run_hub
from signing import make_chain, sign_with_chain

NET = "hf://org/net"
FILES = {"config.json": b"{}", "a/b@1.txt": b"large " * 2000}
DEFAULT_FILE = ".cache/huggingface/token"
SETTINGS = "ENDPOINT", "HF_TOKEN_PATH", "HF_HUB_OFFLINE", "HF_HUB_DISABLE_IMPLICIT_TOKEN"


@pytest.fixture(scope="module")
def server():
    with run_hub() as hub:
        yield hub


@pytest.fixture
def hub(server, stranger, monkeypatch):
    for name in [*os.environ]:
        if name.startswith(("HF_", "HUGGINGFACE_", "TRANSFORMERS_", "XDG_CACHE")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HF_ENDPOINT", server.endpoint)
    server.main, server.token, server.front.fault = server.commit(FILES), None, server.serve
    for branch in "refs/pr/1", "refs/convert/parquet", "a/b":
        server.commit({"README.md": branch.encode()}, branch)
    take_requests(server)
    return server


@pytest.fixture
def set_up(hub, monkeypatch):
    """Sets variables for both clients. huggingface_hub reads them only when it is imported."""

    def apply(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value.replace("HUB", hub.endpoint))
        fresh = runpy.run_path(constants.__file__)
        for name in (*SETTINGS, "HUGGINGFACE_CO_URL_TEMPLATE"):
            monkeypatch.setattr(constants, name, fresh[name])

    monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
    apply()
    return apply


def take_requests(hub):
    """The server, the path and the token of each request. Only huggingface_hub asks twice."""
    found = set()
    for name, server in ("hub", hub.front), ("storage", hub.storage):
        for _, path, headers, _ in server.seen:
            token = {key.lower(): value for key, value in headers.items()}.get("authorization")
            found.add((name, unquote(urlsplit(path).path), token))
        server.seen.clear()
    return found


def official(reference):
    uri = parse_hf_uri(reference)
    path = uri.path_in_repo
    return snapshot_download(
        uri.id,
        repo_type=uri.type,
        revision=uri.revision,
        allow_patterns=[path, f"{path}/*"] if path else None,
        cache_dir="cache",
    )


def compare(pfmt, hub, reference):
    """Gives the requests that both clients make."""
    commit = Path(official(reference)).name
    theirs = take_requests(hub)
    assert pfmt("pack", reference, "-o", "m.pdm")["model"]["origin"]["revision"] == commit
    assert take_requests(hub) == theirs
    return theirs


@pytest.mark.parametrize(
    ("reference", "origin"),
    [
        ("models/org/net", "org/net"),
        ("datasets/org/net", "datasets/org/net"),
        ("spaces/org/net@refs/pr/1/README.md", "spaces/org/net/README.md"),
        ("kernels/org/net/", "kernels/org/net"),
        ("datasets/org/net@refs/convert/parquet", "datasets/org/net"),
        ("org/net@refs%2Fpr%2F1", "org/net"),
        ("org/net@a%2Fb/README.md", "org/net/README.md"),
        ("org/net/a/b@1.txt", "org/net/a/b@1.txt"),
        ("/org/net/a//", "org/net/a"),
        ("org/old-name", "org/net"),
        ("ORG/Net/a", "org/net/a"),
        ("datasets/former/net@refs/pr/1", "datasets/org/net"),
    ],
)
def test_a_reference_leads_to_the_same_requests(pfmt, hub, set_up, reference, origin):
    compare(pfmt, hub, f"hf://{reference}")
    assert binding.verify("m.pdm").model.origin == f"hf://{origin}"


def test_what_the_official_client_cannot_parse_is_not_sent(pfmt, hub):
    wrong = (
        "model/org/net dataset/org/net models datasets/ papers/1 org/net@ org/net@/a org/net.git"
    )
    for text in f"{wrong} org/a--b org/a..b org/-a org/né org//net org/net/a//b @main".split():
        with pytest.raises(errors.HfUriError):
            parse_hf_uri(f"hf://{text}")
        assert pfmt("audit", f"hf://{text}", code=2)["error"]["class"] == "usage", text
    assert "buckets" in pfmt("audit", "hf://buckets/org/net", code=2)["error"]["message"]
    assert not take_requests(hub)


# The variables, and the token that is sent. Each token file holds its own name.
TOKEN_FILES = DEFAULT_FILE, "x/token", "x/huggingface/token", "a b/token", "$UNSET/token", "token"
SET_UPS = [
    ({}, DEFAULT_FILE),
    ({"HF_HOME": "~/x"}, "x/token"),
    ({"HF_HOME": "$HOME/x/"}, "x/token"),
    ({"HF_HOME": "${HOME}/a b"}, "ab/token"),
    ({"HF_HOME": "$UNSET"}, "$UNSET/token"),
    ({"HF_HOME": "~"}, "token"),
    ({"HF_HOME": ""}, "token"),
    ({"HF_HOME": "~nobody-at-all/x"}, None),
    ({"HF_HOME": "absent"}, None),
    ({"XDG_CACHE_HOME": "~/x"}, "x/huggingface/token"),
    ({"XDG_CACHE_HOME": "~/x", "HF_HOME": "x"}, "x/token"),
    ({"HF_TOKEN_PATH": "~/$NAME", "NAME": "token", "HF_HOME": "x"}, "token"),
    ({"HF_TOKEN_PATH": "absent"}, None),
    ({"HF_HUB_CACHE": "x"}, DEFAULT_FILE),
    ({"HF_TOKEN": " new\r\n", "HUGGING_FACE_HUB_TOKEN": "old"}, "new"),
    ({"HF_TOKEN": "wrap\nped"}, "wrapped"),
    ({"HF_TOKEN": "t" * 5000}, "t" * 5000),
    ({"HF_TOKEN": "", "HUGGING_FACE_HUB_TOKEN": "old"}, "old"),
    ({"HF_TOKEN": " \n", "HUGGING_FACE_HUB_TOKEN": "old"}, DEFAULT_FILE),
    ({"HF_HUB_DISABLE_IMPLICIT_TOKEN": "1"}, None),
    ({"HF_HUB_DISABLE_IMPLICIT_TOKEN": "True", "HF_TOKEN": "new"}, None),
    ({"HF_HUB_DISABLE_IMPLICIT_TOKEN": "0"}, DEFAULT_FILE),
    ({"HF_HUB_OFFLINE": "0", "TRANSFORMERS_OFFLINE": "1"}, DEFAULT_FILE),
    ({"HF_HUB_OFFLINE": "y"}, DEFAULT_FILE),
    ({"HF_ENDPOINT": "HUB//"}, DEFAULT_FILE),
]


@pytest.mark.parametrize(("variables", "token"), SET_UPS, ids=lambda value: str(value)[:70])
def test_the_same_token_is_sent(pfmt, hub, set_up, variables, token):
    for name in TOKEN_FILES:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(name.replace(" ", "") + "\r\n")
    set_up(**variables)
    sent = {(server, header) for server, _, header in compare(pfmt, hub, NET)}
    assert sent == {("hub", token and f"Bearer {token}"), ("storage", None)}


@pytest.mark.parametrize(
    "variables",
    [
        {"HF_HUB_OFFLINE": "1"},
        {"HF_HUB_OFFLINE": "yes"},
        {"TRANSFORMERS_OFFLINE": "ON", "HF_HUB_OFFLINE": ""},
        {"HF_ENDPOINT": "127.0.0.1"},
        {"HF_TOKEN": "“quoted”"},
        {"HF_TOKEN_PATH": "scratch"},
    ],
    ids=str,
)
def test_neither_client_sends_anything(pfmt, hub, set_up, variables):
    set_up(**variables)
    with pytest.raises(Exception, match=r"offline mode|protocol|unknown url|ascii|directory"):
        HfFileSystem(skip_instance_cache=True).ls(NET)
    name, value = next(iter(variables.items()))
    for words in ["audit"], ["inspect"], ["pack", "-o", "m.pdm"], ["pull", "-o", "m.pdm"]:
        error = pfmt(*words, NET, code=2)["error"]
        assert name in error["message"] or error["file"] == value
    assert not take_requests(hub)


def test_the_staging_hub_is_not_mistaken_for_another(pfmt, hub, monkeypatch):
    monkeypatch.setenv("HUGGINGFACE_CO_STAGING", "1")
    assert runpy.run_path(constants.__file__)["ENDPOINT"] != hub.endpoint
    assert "HF_ENDPOINT" in pfmt("audit", NET, code=2)["error"]["hint"]
    assert not take_requests(hub)


def test_the_advice_for_offline_mode_helps(pfmt, hub, set_up):
    official(NET)
    set_up(HF_HUB_OFFLINE="1")
    hint = pfmt("audit", NET, code=2)["error"]["hint"]
    assert "hf download" in hint
    assert pfmt("pack", official(NET), "-o", "m.pdm")["model"]["name"] == "org/net"
    assert "HF_HUB_OFFLINE=0" in hint
    set_up(HF_HUB_OFFLINE="0")
    pfmt("audit", NET)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_token_file_that_windows_saved(pfmt, hub, set_up, encoding):
    hub.token = "hf_secret"
    Path("saved").write_text("hf_secret\r\n", encoding)
    set_up(HF_TOKEN_PATH="saved")
    pfmt("audit", NET)


@pytest.mark.parametrize(
    ("variables", "advice", "remedy"),
    [
        ({"HF_TOKEN": "stale"}, "set HF_TOKEN", {"HF_TOKEN": "hf_secret"}),
        ({"HF_OIDC_RESOURCE": "org/net"}, "set HF_TOKEN", {"HF_TOKEN": "hf_secret"}),
        (
            {"HF_HUB_DISABLE_IMPLICIT_TOKEN": "1", "HF_TOKEN": "hf_secret"},
            "unset HF_HUB_DISABLE_IMPLICIT_TOKEN",
            {"HF_HUB_DISABLE_IMPLICIT_TOKEN": ""},
        ),
    ],
)
def test_the_advice_for_a_gated_model_helps(pfmt, hub, set_up, variables, advice, remedy):
    hub.token = "hf_secret"
    set_up(**variables)
    hint = pfmt("audit", NET, code=2)["error"]["hint"]
    assert advice in hint
    assert "hf auth login" not in hint
    set_up(**remedy)
    pfmt("audit", NET)


DISABLED = "Access to this resource is disabled."


@pytest.mark.parametrize(
    ("step", "code", "headers", "raised", "advice"),
    [
        ("/revision/", 401, {}, errors.HfHubHTTPError, "check the name"),
        ("/revision/", 404, {"Code": "RepoNotFound"}, errors.RepositoryNotFoundError, "private"),
        ("/revision/", 404, {"Code": "RevisionNotFound"}, errors.RevisionNotFoundError, "revision"),
        ("/revision/", 403, {"Message": DISABLED}, errors.DisabledRepoError, "disabled"),
        ("/revision/", 401, {"Message": "It has expired"}, errors.HfHubHTTPError, "hf auth login"),
        ("/resolve/", 401, {"Code": "GatedRepo"}, errors.GatedRepoError, "ask for access"),
        ("/resolve/", 403, {"Code": "GatedRepo"}, errors.GatedRepoError, "ask for access"),
        ("/resolve/", 404, {"Code": "EntryNotFound"}, errors.RemoteEntryNotFoundError, "path"),
    ],
)
def test_both_clients_stop_at_a_refusal(pfmt, hub, set_up, step, code, headers, raised, advice):
    def refuse(request):
        if step not in request.path:
            return hub.serve(request)
        return request.answer(code, {f"X-Error-{name}": value for name, value in headers.items()})

    hub.front.fault = refuse
    with pytest.raises(raised):
        HfApi().model_info("org/net", revision="main") if step == "/revision/" else official(NET)
    hub.front.seen.clear()
    error = pfmt("pack", NET, "-o", "m.pdm", code=2)["error"]
    assert all(str(part) in error["message"] for part in (code, *headers.values()))
    assert advice in error["hint"]
    assert sum(step in each[1] for each in hub.front.seen) == 1
    assert not Path("m.pdm").exists()


@pytest.mark.parametrize("code", [429, 503])
def test_both_clients_try_again(pfmt, hub, set_up, monkeypatch, code):
    def refuse_once(request):
        if request.count("GET", "/tree/") == 1:
            request.answer(code)
        else:
            hub.serve(request)

    hub.front.fault = refuse_once
    monkeypatch.setattr("huggingface_hub.utils._http.time.sleep", lambda seconds: None)
    compare(pfmt, hub, NET)


def write_policy(pfmt, pattern):
    chain = Path("root.pem").read_text()
    publishers = [{"name": "them", "certificate_chain": chain, "required_for": [pattern]}]
    policy = json.loads(pfmt.text("key", "export")) | {"publishers": publishers}
    Path("policy.json").write_text(json.dumps(policy))
    return "--policy", "policy.json"


@pytest.mark.parametrize(
    ("reference", "pattern", "is_required"),
    [
        *((name, "org/net", True) for name in OTHER_NAMES),
        ("former/net", "former/*", True),
        ("former/net@main/a/b@1.txt", "former/net/a", True),
        ("ownerless", "ownerless", True),
        ("models/org/net", "org/*", True),
        ("org/net", "models/org/*", True),
        ("org/net@main", "org/net@main", True),
        ("org/net/a/b@1.txt", "org/net/a/*.txt", True),
        ("datasets/former/net", "datasets/org/*", True),
        ("datasets/org/net", "org/*", False),
        ("former/net", "other/*", False),
    ],
)
def test_a_publisher_is_required_under_each_name(pfmt, hub, reference, pattern, is_required):
    make_chain()
    words = f"hf://{reference}", *write_policy(pfmt, f"hf://{pattern}")
    report = pfmt("audit", *words, code=int(is_required))
    assert ("signature-missing" in json.dumps(report)) == is_required
    pfmt("pack", *words, "-o", "m.pdm", code=int(is_required))
    assert Path("m.pdm").exists() != is_required


def test_a_renamed_model_passes_once_it_is_signed(pfmt, hub):
    make_chain()
    policy = write_policy(pfmt, "hf://former/*")
    with pytest.raises(binding.UntrustedError):
        binding.pack("hf://former/net", "m.pdm", policy="policy.json")
    Path("m").mkdir()
    Path("m/config.json").write_text("{}")
    sign_with_chain()
    hub.commit({path.name: path.read_bytes() for path in Path("m").iterdir()})
    pfmt("audit", "hf://former/net", *policy)
    model = pfmt("pack", "hf://former/net", "-o", "m.pdm", *policy)["model"]
    assert (model["name"], model["origin"]["reference"]) == ("former/net", NET)
    assert model["source_signer"]["identity"] == "CN=leaf"


@pytest.mark.parametrize("name", [None, "../net", "org/net@x", "datasets/org"])
def test_the_real_id_is_untrusted(pfmt, hub, name):
    body = json.dumps({"id": name, "sha": hub.main}).encode()
    hub.front.fault = lambda request: request.answer(200, body=body)
    assert "as the Hub does" in pfmt("audit", NET, code=2)["error"]["message"]
    assert len(hub.front.seen) == 1
