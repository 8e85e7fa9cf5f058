"""Files that are replaced while they are read, answers without end, and `-o -`."""

import random
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

from conftest import ROOT, binding
from web import Web

PLAIN, MIB = "--plain-http", 1 << 20

# What the sockets on both sides can hold.
IN_FLIGHT = 16 * MIB

# The headers of version 0 or 1 of a file.
VALIDATORS = {
    "strong": lambda version: {"ETag": f'"{version}"'},
    "weak": lambda version: {"ETag": f'W/"{version}"'},
    "date": lambda version: {"Last-Modified": f"Mon, 0{version + 1} Jan 2024 00:00:00 GMT"},
    "dropped": lambda version: {} if version else {"ETag": '"0"'},
    "weak-unchanged": lambda _: {"ETag": 'W/"0"'},
    "none": lambda _: {},
}


@pytest.fixture
def web(pfmt, stranger):
    with Web().running() as server:
        server.url = f"http://{server.host}"
        yield server


def weights(value, count=150_000):
    halves = np.full(count, value, "f4")
    return safetensors.numpy.save({"a.weight": halves, "b.weight": halves})


def replace_after(count, versions, validator, cut_at=None):
    """Serves the first version for so many GETs, of which the last may be cut."""

    def script(request):
        seen.extend([1] * (request.command == "GET"))
        version = int(len(seen) > count)
        is_cut = len(seen) == count
        request.send_file(versions[version], validator(version), cut_at if is_cut else None)

    seen = []
    return script


def releases(pfmt):
    made = []
    for version in range(2):
        Path("source").write_bytes(random.Random(version).randbytes(3 * MIB))
        pfmt("pack", "source", "--no-compress", "-o", "m.pdm")
        made.append(Path("m.pdm").read_bytes())
    assert len(made[0]) == len(made[1])
    return made


def test_two_broken_versions_never_audit_as_one_clean_file(pfmt, web):
    old, new = np.random.default_rng(0).normal(size=(2, 600_000)).astype("f4")
    old[-1000] = new[10] = np.nan
    halves = [{"a.weight": each[:1000], "b.weight": each[1000:]} for each in (old, new)]
    versions = [safetensors.numpy.save(each) for each in halves]
    for name, validator in VALIDATORS.items():
        for count in 1, 2:
            web.script = replace_after(count, versions, validator)
            report = str(pfmt("audit", f"{web.url}/m.safetensors", PLAIN, code=(1, 2)))
            assert "changed while" in report or "'nan'" in report, (name, count)


@pytest.mark.parametrize(
    ("place", "names"),
    [("{}/m.safetensors", VALIDATORS), ("s3://bucket/m.safetensors", ["strong", "none"])],
)
def test_a_cut_download_never_goes_on_in_another_file(pfmt, web, place, names, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", web.url)
    pack = "pack", place.format(web.url), PLAIN, "-o", "m.pdm"
    for name in names:
        for new in [weights(2), weights(2, 1000)][: 1 + (name in ("strong", "none"))]:
            web.script = replace_after(1, [weights(1), new], VALIDATORS[name], cut_at=MIB // 2)
            if name in ("none", "weak-unchanged") and len(new) == len(weights(1)):
                pfmt(*pack)
                assert (pfmt.unpack("m.pdm") / "m.safetensors").read_bytes() == new
            else:
                assert "changed while" in pfmt(*pack, code=2)["error"]["message"], name


def test_a_pull_across_a_release_fails_and_then_gives_the_new_file(pfmt, web):
    def release_in_the_data(request):
        part = request.wanted(len(versions[0]))
        has_released = bool(cuts)
        cuts.extend([1] * (len(part) > MIB))
        cut_at = 3 * MIB // 2 if cuts and not has_released else None
        request.send_file(versions[has_released], validator(int(has_released)), cut_at)

    versions, web.script = releases(pfmt), release_in_the_data
    for name in "strong", "weak", "none":
        cuts, validator = [], VALIDATORS[name]
        error = pfmt("pull", f"{web.url}/m.pdm", "-o", f"{name}.pdm", PLAIN, code=2)["error"]
        assert "changed while" in error["message"] and [*Path().glob(".pfmt-*.partial")]
        pfmt("pull", f"{web.url}/m.pdm", "-o", f"./{name}.pdm", PLAIN)
        assert Path(f"{name}.pdm").read_bytes() == versions[1]
        assert not [*Path().glob(".pfmt-*")]


def test_an_open_file_tells_that_it_was_replaced(pfmt, web):
    Path("m.safetensors").write_bytes(weights(1, 600_000))
    pfmt("pack", "m.safetensors", "--no-compress", "-o", "m.pdm")
    content, version = Path("m.pdm").read_bytes(), 0
    web.script = lambda request: request.send_file(content, VALIDATORS["weak"](version))
    with binding.safe_open(f"{web.url}/m.pdm", plain_http=True) as file:
        assert file.get_tensor("a.weight").all()
        version = 1
        with pytest.raises(binding.FileError, match="changed while"):
            file.get_tensor("b.weight")


def test_a_server_without_validators_or_lengths_works(pfmt, web):
    def send(request):
        request.begin(200, {})
        request.close_connection = True
        request.wfile.write(content)

    content, web.script = releases(pfmt)[0], send
    assert pfmt.pull(f"{web.url}/m.pdm", PLAIN) == content
    content += bytes(1000)
    pfmt("verify", f"{web.url}/m.pdm", PLAIN, code=3)


@pytest.mark.parametrize("length", [{}, {"Content-Length": 300 * MIB}])
def test_the_signed_size_bounds_a_download(pfmt, web, length):
    content, url = releases(pfmt)[0], f"{web.url}/m.pdm"
    web.script = lambda request: (request.begin(200, length), request.flood(content))
    for words in ["pull", "-o", "out"], ["verify"], ["inspect"], ["audit"], ["diff", "m.pdm"]:
        web.flooded = 0
        assert "the signed size" in str(pfmt(*words, url, PLAIN, code=(1, 4))), words
        assert web.flooded < IN_FLIGHT
    with pytest.raises(binding.LimitError):
        binding.load_file(url, plain_http=True)


def test_what_is_not_signed_has_a_limit_that_the_hint_lifts(pfmt, web, monkeypatch):
    pack = "pack", f"{web.url}/data.txt", PLAIN, "-o", "m.pdm"
    monkeypatch.setenv("PFMT_MAX_UNSIZED_MIB", "1")
    web.script = lambda request: (request.begin(200, {}), request.flood(b""))
    assert "PFMT_MAX_UNSIZED_MIB" in pfmt(*pack, code=1)["error"]["hint"]
    assert web.flooded < IN_FLIGHT

    web.script = lambda request: (request.begin(200, {}), request.flood(b"", 2 * MIB))
    pfmt(*pack, code=1)
    monkeypatch.setenv("PFMT_MAX_UNSIZED_MIB", "2")
    pfmt(*pack)

    web.flooded = 0
    web.script = lambda it: (it.begin(200, {"Content-Length": (8 << 40) - 1}), it.flood(b""))
    assert "the disk has room for" in pfmt(*pack, code=2)["error"]["message"]
    assert web.flooded < IN_FLIGHT


def test_only_a_trusted_signature_lifts_that_limit(pfmt, web, monkeypatch):
    content = releases(pfmt)[0]
    web.script = lambda request: (request.begin(200, {}), request.flood(content, 0))
    monkeypatch.setenv("PFMT_MAX_UNSIZED_MIB", "1")
    assert pfmt.pull(f"{web.url}/m.pdm", PLAIN) == content
    monkeypatch.setenv("PFMT_HOME", "another")
    assert pfmt("pull", f"{web.url}/m.pdm", "-o", "out", PLAIN, code=1)["error"]["class"] == "limit"


def test_errors_listings_and_redirects_have_an_end(pfmt, web):
    for code, headers, place, cause in [
        (403, {}, f"{web.url}/m.pdm", "403"),
        (200, {}, f"{web.host}/m:1", "larger than 4 MiB"),
        (302, {"Location": "/again"}, f"{web.url}/m.pdm", "redirects"),
    ]:
        web.flooded = 0
        web.script = lambda it, answer=(code, headers): (it.begin(*answer), it.flood(b""))
        assert cause in pfmt("inspect", place, PLAIN, code=(1, 2))["error"]["message"]
        assert web.flooded < (11 if code == 302 else 1) * IN_FLIGHT


def test_a_dash_is_no_output(pfmt, web):
    samples = ROOT / "fixtures/samples"
    Path("m.safetensors").write_bytes(weights(1, 1000))
    pfmt("harden", ROOT / "fixtures/fashion-vit", "-o", "m.pdm")
    url = f"{web.url}/m.pdm"
    web.script = lambda request: request.send_file(Path("m.pdm").read_bytes())
    for words in [
        ["pack", "m.safetensors", "-o"],
        ["harden", "m.safetensors", "--no-kcr", "-o"],
        ["pull", url, PLAIN, "-o"],
        ["repair", "m.pdm", "-o"],
        ["unpack", "m.pdm", "-o"],
        ["rekey", "m.pdm", "-o"],
        ["drill", "m.pdm", "--cut", "100", "-o"],
        ["key", "protect", "-o"],
        ["calibrate", "m.pdm", samples, "-o"],
        ["infer", "m.pdm", samples, "--logits"],
    ]:
        assert "standard output" in pfmt(*words, "-", code=2)["error"]["message"], words
    for call in [
        lambda: binding.pack("m.safetensors", "-"),
        lambda: binding.harden("m.safetensors", "-"),
        lambda: binding.pull(url, "-", plain_http=True),
        lambda: binding.repair("m.pdm", Path("-")),
        lambda: binding.unpack("m.pdm", "-"),
        lambda: binding.rekey("m.pdm", "-"),
    ]:
        with pytest.raises(binding.UsageError, match="standard output"):
            call()
    assert not Path("-").exists()
    pfmt("pack", "m.safetensors", "-o", "./-")
    assert Path("-").is_file()
