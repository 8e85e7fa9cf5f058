"""References to the Hugging Face Hub: a real model, and the rest against tests/interop/hub.py."""

import json
import random
import time
from pathlib import Path

import pytest
from huggingface_hub import snapshot_download
from huggingface_hub.errors import HfHubHTTPError

from conftest import ROOT, binding
from hub import run_hub

NET = "hf://org/net"


def files_in(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


FILES = files_in(ROOT / "fixtures/fashion-vit") | {
    ".gitattributes": b"*.safetensors filter=lfs\n",
    "folder/a b+é#?.txt": b"odd " * 5000,
    "folder/empty": b"",
}


@pytest.fixture
def hub(stranger, monkeypatch):
    with run_hub() as server:
        monkeypatch.setenv("HF_ENDPOINT", server.endpoint)
        server.main = server.commit(FILES)
        yield server
    assert not [*Path("scratch").glob(".pfmt-*")]


def official(hub, name="org/net", **options):
    return files_in(
        snapshot_download(
            name, endpoint=hub.endpoint, cache_dir="cache", **{"token": False} | options
        )
    )


def test_a_real_model_unpacks_to_its_snapshot(pfmt, lack):
    name = "timm/resnet18.a1_in1k"
    try:
        snapshot = Path(snapshot_download(name))
    except (OSError, HfHubHTTPError) as error:
        lack(f"cannot download {name}: {error}")
    model = pfmt("pack", f"hf://{name}", "-o", "m.pdm")["model"]
    assert model["name"] == name
    assert model["origin"] == {"reference": f"hf://{name}", "revision": snapshot.name}
    assert files_in(pfmt.unpack("m.pdm")) == files_in(snapshot)
    (file,) = pfmt("audit", f"hf://{name}@{snapshot.name}/model.safetensors")["files"]
    assert file["verdict"] == "clean"


@pytest.mark.parametrize("name", ["org/net", "org/old-name"])
def test_pages_and_redirects_give_what_the_official_client_gets(pfmt, hub, name):
    pfmt("pack", f"hf://{name}", "-o", "m.pdm")
    assert files_in(pfmt.unpack("m.pdm")) == official(hub, name) == FILES


def test_a_revision_is_pinned_before_anything_is_read(pfmt, hub):
    def move_the_branch(request):
        hub.serve(request)
        hub.commit({"README.md": b"newer"})

    pull_request = hub.commit({"README.md": b"proposed"}, "refs/pr/1")
    hub.branches["a/b"] = pull_request
    hub.front.fault = move_the_branch
    assert pfmt("pack", NET, "-o", "m.pdm")["model"]["origin"]["revision"] == hub.main
    assert files_in(pfmt.unpack("m.pdm")) == FILES
    for revision in "refs/pr/1", "a%2Fb", pull_request:
        binding.pack(f"{NET}@{revision}", "m.pdm")
        assert binding.verify("m.pdm").model.origin_revision == pull_request
    pfmt("pack", f"{NET}@{hub.main}/folder", "-o", "m.pdm")
    assert files_in(pfmt.unpack("m.pdm")).keys() == {"a b+é#?.txt", "empty"}


def test_the_token_goes_to_the_hub_alone(pfmt, hub, monkeypatch):
    hub.token = "hf_secret"
    for token, code in (None, 401), ("hf_wrong", 403):
        if token:
            Path("hub-token").write_text(f"{token}\n")
        error = pfmt("audit", NET, code=2)["error"]
        assert f"{code}, It is gated" in error["message"]
        assert "HF_TOKEN" in error["hint"]
        with pytest.raises(HfHubHTTPError, match=str(code)):
            official(hub, token=token or False)
    assert official(hub, token=hub.token) == FILES
    hub.storage.seen.clear()
    monkeypatch.setenv("HF_TOKEN", hub.token)
    report = json.dumps(pfmt("pack", NET, "-o", "m.pdm"))
    assert "hf_secret" not in report
    assert "hidden" not in report
    assert {"Authorization" in each[2] for each in hub.storage.seen} == {False}


def test_what_is_not_there(pfmt, hub):
    for name, revision in ("org/other", "main"), ("org/net", "nowhere"):
        assert "404" in pfmt("audit", f"hf://{name}@{revision}", code=2)["error"]["message"]
        with pytest.raises(HfHubHTTPError, match="404"):
            official(hub, name, revision=revision)
    assert "no such file" in pfmt("audit", f"{NET}/absent", code=2)["error"]["message"]
    assert "0 .pdm files" in pfmt("unpack", NET, "-o", "x", code=2)["error"]["message"]
    for wrong in "hf://", "hf://org/net@", "hf://org/net/../x", "hf://../x":
        assert pfmt("audit", wrong, code=2)["error"]["class"] == "usage"
    pfmt("pack", ROOT / "README.md", "-o", "m.pdm")
    assert "hf upload" in pfmt("push", "m.pdm", NET, code=2)["error"]["hint"]


def test_a_rate_limit_is_waited_out(pfmt, hub):
    def limit_once(request):
        if "/resolve/" in request.path and not limited:
            limited.append(time.monotonic())
            request.answer(429, {"RateLimit": '"resolvers";r=0;t=1'})
        else:
            hub.serve(request)

    hub.front.fault, limited = limit_once, []
    pfmt("pack", NET, "-o", "m.pdm")
    assert time.monotonic() - limited.pop() >= 1
    assert files_in(pfmt.unpack("m.pdm")) == official(hub)
    assert limited


@pytest.mark.parametrize("victim", ["config.json", "model.safetensors"])
def test_files_are_checked_against_the_hubs_digests(pfmt, hub, victim):
    hub.corrupt = lambda content: content[:-1] + b"?" if content == FILES[victim] else content
    error = pfmt("pack", NET, "-o", "m.pdm", code=1)["error"]
    assert (error["class"], error["file"]) == ("tampered", f"{NET}@{hub.main}/{victim}")
    assert not Path("m.pdm").exists()
    files = pfmt("audit", NET, code=1)["files"]
    assert error["file"] in [file["file"] for file in files if file["verdict"] == "refused"]


@pytest.mark.parametrize("name", ["../escape", "/absolute", "a/../../../escape", "a//b", "."])
def test_names_from_the_hub_are_untrusted(pfmt, hub, name):
    hub.commit({name: b"text"})
    assert pfmt("pack", NET, "-o", "m.pdm", code=1)["error"]["class"] == "malformed"
    assert [*Path("scratch").iterdir()] == []


def test_a_model_is_judged_hardened_and_compared_where_it_lies(pfmt, hub):
    assert len(pfmt("audit", NET)["files"]) == len(FILES)
    content = pfmt("diff", NET, ROOT / "fixtures/fashion-vit", code=1)["content"]
    assert {each["file"] for each in content} == {*FILES} - {
        *files_in(ROOT / "fixtures/fashion-vit")
    }
    assert pfmt("harden", NET, "-o", "m.pdm")["model"]["origin"]["reference"] == NET
    pfmt("rekey", "m.pdm", "--deployment", "eu", "-o", "eu.pdm")
    assert pfmt("inspect", "eu.pdm")["model"]["origin"]["revision"] == hub.main
    commit = hub.commit(FILES | {"extra.pkl": b"cos\ngetcwd\n(tR.", "broken.safetensors": b"\x10"})
    assert "dangerous" in json.dumps(pfmt("audit", NET, code=1))
    with pytest.raises(binding.Error) as caught:
        binding.harden(f"{NET}/broken.safetensors", "x.pdm")
    assert caught.value.file == f"{NET}@{commit}/broken.safetensors"


def test_a_pdm_on_the_hub_is_resolved_once(pfmt, hub):
    Path("source").write_bytes(random.Random(0).randbytes(40 << 20))
    pfmt("pack", "source", "-o", "m.pdm")
    hub.commit({"m.pdm": Path("m.pdm").read_bytes(), "README.md": b"A model card"})
    assert pfmt.pull(NET) == Path("m.pdm").read_bytes()
    assert sum("/resolve/" in each[1] for each in hub.front.seen) == 1
    assert pfmt("verify", f"{NET}/m.pdm")["files"][0]["verdict"] == "intact"
