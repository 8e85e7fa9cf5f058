"""Sealed models in docker-registry, MinIO, layouts, the Hub and on a web server."""

import json
import random
import shutil
import subprocess
import urllib.parse
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save

from conftest import Program
from hub import run_hub
from pfmt.numpy import load_file
from servers import run_relay, stored_blob
from test_promote import ask, digest_of, minio, s3, server, space  # noqa: F401
from web import Web

KIB, MIB = 1 << 10, 1 << 20
PLAIN = "--plain-http"
WEIGHTS = "model.safetensors"


def weights(size, seed=0):
    return save({"w": np.random.default_rng(seed).integers(0, 256, size, dtype=np.uint8)})


FILES = {WEIGHTS: weights(MIB), "config.json": b"{}", "a b/notes+1.md": b"Hello", "empty.txt": b""}
NEXT = {WEIGHTS: FILES[WEIGHTS], "config.json": b'{"a": 1}', "new.txt": b"New"}


def write(folder, files):
    for name, content in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(content)


def read(folder):
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


def erase(path, *ranges):
    with Path(path).open("r+b") as file:
        for start, size in ranges:
            file.seek(start)
            file.write(bytes(size))


def refusal(pfmt, *words, code=2):
    return json.dumps(pfmt(*words, code=code))


@pytest.fixture(scope="module")
def stock(tmp_path_factory):
    """Releases 1 and 2 of a folder, of which 2 is approved, and a single file."""
    folder, pfmt = tmp_path_factory.mktemp("stock"), Program()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("PFMT_HOME", str(folder / "home"))
        pfmt("key", "new")
        pfmt("key", "new", "safety")
        for release, files in enumerate([FILES, NEXT], 1):
            write(f"v{release}", files)
            pfmt("seal", f"v{release}", "--name", "net", "--release", release)
        pfmt("attest", "v2", "--key", "safety")
        write("one", {WEIGHTS: FILES[WEIGHTS]})
        pfmt("seal", f"one/{WEIGHTS}")
    return folder


@pytest.fixture
def pfmt(tmp_path, monkeypatch, stock):
    shutil.copytree(stock, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PFMT_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("PFMT_POLICY", raising=False)
    yield Program()
    assert [*Path().rglob(".pfmt-*")] == []


@pytest.fixture(params=["registry", "layout", "bucket"])
def place(request, stranger, space):  # noqa: F811
    if request.param == "bucket":
        request.getfixturevalue("s3")
        return f"s3://{space}/models/net"
    return (
        "oci:store:a"
        if request.param == "layout"
        else f"{request.getfixturevalue('server')[0]}/{space}:a"
    )


@pytest.fixture
def web(stranger):
    """Serves `web.files`, in ranges unless `web.has_ranges` is cleared."""

    def serve(exchange):
        content = site.files.get(urllib.parse.unquote(urllib.parse.urlsplit(exchange.path).path))
        if content is None:
            exchange.answer(404)
        elif site.has_ranges and content:
            exchange.send_file(content)
        else:
            exchange.answer(200, body=content)

    site = Web(serve)
    site.RequestHandlerClass = type(
        "Quick", (site.RequestHandlerClass,), {"disable_nagle_algorithm": True}
    )
    site.has_ranges = True
    with site.running():
        yield site


def publish(site, files):
    site.files = {f"/net/{name}": content for name, content in files.items()}
    return f"http://{site.host}/net"


def test_releases_follow_each_other_in_a_store_and_on_a_disk(pfmt, place):
    assert pfmt("push", "v1", place, PLAIN)["uploaded"]
    assert not pfmt("push", "v1", place, PLAIN)["uploaded"]
    pfmt("pull", place, "-o", "out", PLAIN)
    assert read("out") == read("v1")
    assert [file["verdict"] for file in pfmt("verify", place, PLAIN)["files"]] == ["intact"]

    pfmt("push", "v2", place, PLAIN)
    assert "it is newer" in refusal(pfmt, "push", "v1", place, PLAIN)
    before = Path("out", WEIGHTS).stat()
    assert pfmt("pull", place, "-o", "out", PLAIN)["moved_size"] < MIB / 2
    assert read("out") == read("v2")
    assert Path("out", WEIGHTS).stat().st_mtime_ns == before.st_mtime_ns

    pfmt("push", "v1", place, PLAIN, "--force")
    assert "it is newer" in refusal(pfmt, "pull", place, "-o", "out", PLAIN)
    assert read("out") == read("v2")


def test_a_reference_works_as_a_path_does(pfmt, place):
    pfmt("push", "v1", place, PLAIN)
    assert pfmt("inspect", place, PLAIN)["model"]["name"] == "net"
    assert read(pfmt.unpack(place, PLAIN)).items() >= FILES.items()
    pfmt("audit", place, PLAIN)
    pfmt("attest", place, "--key", "safety", PLAIN)
    whole = place.removesuffix(":a").removesuffix("/net")
    (listed,) = pfmt("ls", whole, PLAIN)["models"]
    assert (listed["reference"], listed["verdict"]) == (place, "accepted")
    pfmt("copy", place, "oci:other:b", PLAIN)
    pfmt("copy", "oci:other:b", "first")
    pfmt("copy", "first", "second")
    for inside in "second", "second/sub":
        pfmt("copy", "second", inside, code=2)
    assert read("second").keys() == {*read("v1"), "pfmt.seal.intoto.jsonl"}
    assert read("second").items() >= read("v1").items()
    assert load_file(place, plain_http=True)["w"].tobytes() == FILES[WEIGHTS][-MIB:]


def test_a_single_file_moves_with_its_seal(pfmt, place):
    pfmt("push", f"one/{WEIGHTS}", place, PLAIN)
    pfmt("pull", place, "-o", "out/", PLAIN)
    assert read("out") == read("one")
    pfmt("pull", place, "-o", "renamed.safetensors", PLAIN)
    pfmt("verify", "renamed.safetensors", place, PLAIN)
    assert len(pfmt("audit", place, PLAIN)["files"]) == 2
    pfmt("copy", place, "oci:other:b", PLAIN)
    erase("renamed.safetensors", (1000, MIB // 2))
    pfmt("repair", "renamed.safetensors", "--from", place, PLAIN)
    assert Path("renamed.safetensors").read_bytes() == FILES[WEIGHTS]


def test_a_pull_loses_nothing_of_the_users(pfmt):
    pfmt("push", "v2", "oci:store:a")
    write("notes", {"thesis.tex": b"mine"})
    write("edited", {"config.json": b"mine"})
    shutil.copytree("v1", "stale")
    write("v1", {"config.json": b"mine"})
    write("stale", {"empty.txt": b"mine"})
    cases = {
        "notes": "thesis.tex",
        "edited": "config.json",
        "v1": "config.json",
        "stale": "empty.txt",
    }
    for folder, name in cases.items():
        before = read(folder)
        assert name in refusal(pfmt, "pull", "oci:store:a", "-o", folder)
        assert read(folder) == before
    assert "is damaged" in refusal(pfmt, "push", "v1", "oci:store:b", code=(1, 2))
    pfmt("pull", "oci:store:a", "-o", "v1", "--force")
    assert read("v1") == read("v2")


def test_a_pull_repairs_what_parity_can_and_else_writes_nothing(pfmt, stranger, server, space):  # noqa: F811
    write("own", FILES | {WEIGHTS: weights(MIB, 1), "config.json": f'"{space}"'.encode()})
    pfmt("seal", "own")
    place = f"{server[0]}/{space}:a"
    pfmt("push", "own", place, PLAIN)
    blobs = {name: stored_blob(server[1], digest_of(body)) for name, body in read("own").items()}
    erase(blobs[WEIGHTS], (5000, 4000))
    erase(blobs["pfmt.seal"], (0, 300))
    blobs["config.json"].unlink()
    assert pfmt("pull", place, "-o", "out", PLAIN)["damage"]["found"]
    assert read("out") == read("own")
    erase(blobs[WEIGHTS], (5000, MIB // 2))
    assert WEIGHTS in refusal(pfmt, "pull", place, "-o", "lost", PLAIN, code=1)
    assert not Path("lost").exists()


def test_oras_gets_the_plain_files_and_we_get_its(pfmt, stranger, server, space, conda_program):  # noqa: F811
    place, oras = f"{server[0]}/{space}", conda_program("oras")
    pfmt("push", "v1", f"{place}:a", PLAIN)
    subprocess.run([oras, "pull", PLAIN, f"{place}:a", "-o", "theirs"], check=True)
    assert read("theirs") == read("v1")
    manifest = json.loads(ask(f"http://{server[0]}/v2/{space}/manifests/a")[0])
    kinds = {
        layer["annotations"]["org.cncf.model.filepath"]: layer["mediaType"]
        for layer in manifest["layers"]
    }
    assert kinds[WEIGHTS] == "application/vnd.cncf.model.weight.v1.raw"
    assert kinds["config.json"] == "application/vnd.cncf.model.weight.config.v1.raw"
    assert kinds["a b/notes+1.md"] == "application/vnd.cncf.model.doc.v1.raw"

    subprocess.run([oras, "push", PLAIN, f"{place}:b", *read("v1")], check=True, cwd="v1")
    subprocess.run([oras, "push", PLAIN, f"{place}:plain", *FILES], check=True, cwd="v1")
    pfmt("pull", f"{place}:b", "-o", "ours", PLAIN)
    Path("ours", WEIGHTS).unlink()
    pfmt("repair", "ours", "--from", f"{place}:plain", PLAIN)
    assert read("ours") == read("v1")


def test_a_bucket_holds_the_plain_files(pfmt, s3, space):  # noqa: F811
    def objects():
        listed = s3.list_objects_v2(Bucket=space)["Contents"]
        return {o["Key"]: s3.get_object(Bucket=space, Key=o["Key"])["Body"].read() for o in listed}

    place = f"s3://{space}"
    s3.put_object(Bucket=space, Key="config.json", Body=b"mine")
    assert "config.json" in refusal(pfmt, "push", "v1", place)
    assert objects() == {"config.json": b"mine"}
    for name, content in FILES.items():
        s3.put_object(Bucket=space, Key=name, Body=content)
    Path("v1", WEIGHTS).unlink()
    pfmt("repair", "v1", "--from", place)
    pfmt("push", "v1", place)
    assert objects() == read("v1")

    write("big", {"a.txt": b"First", WEIGHTS: weights(6 * MIB)})
    pfmt("seal", "big", "--name", "net", "--release", 3)
    pfmt("push", "big", place, "--layer-size", "5M")
    assert objects() == read("big")
    s3.put_object(Bucket=space, Key="evil.py", Body=b"")
    for name in place, f"{place}/pfmt.seal":
        assert "evil.py" in refusal(pfmt, "verify", name, code=1)
    assert "evil.py" in refusal(pfmt, "push", "big", place, "--force")


def test_the_hub_needs_only_an_upload(pfmt, stranger, monkeypatch):
    with run_hub() as hub:
        monkeypatch.setenv("HF_ENDPOINT", hub.endpoint)
        hub.commit(read("v2") | {".gitattributes": b"*.safetensors filter=lfs"})
        hub.commit(NEXT, "plain")
        hub.commit(read("v2") | {"../outside": b"x"}, "bad")
        pfmt("pull", "hf://org/net", "-o", "out")
        erase(f"out/{WEIGHTS}", (1000, MIB // 2))
        pfmt("repair", "out", "--from", "hf://org/net@plain")
        assert read("out") == read("v2")
        assert "added" in refusal(pfmt, "pull", "hf://org/net@bad", "-o", "deep/out", code=1)
        assert not Path("deep").exists()


@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_web_server_gives_a_folder_a_file_or_a_repair(pfmt, web, has_ranges):
    web.has_ranges = has_ranges
    url = publish(web, read("v1"))
    for index, ending in enumerate(["", "/?token=1", "/pfmt.seal"]):
        pfmt("pull", url + ending, "-o", f"out{index}", PLAIN)
        assert read(f"out{index}") == read("v1")
    assert len(pfmt("audit", url, PLAIN)["files"]) == len(read("v1"))
    web.files["/net/config.json"] += b" "
    assert "config.json" in refusal(pfmt, "verify", url, PLAIN, code=3)

    pfmt("pull", f"{publish(web, read('one'))}/{WEIGHTS}", "-o", "single/", PLAIN)
    assert read("single") == read("one")

    publish(web, FILES)
    erase(f"out0/{WEIGHTS}", (1000, MIB // 2))
    Path("out0/a b/notes+1.md").unlink()
    pfmt("repair", "out0", "--from", f"{url}-typo", PLAIN, code=1)
    pfmt("repair", "out0", "--from", url, PLAIN)
    assert read("out0") == read("v1")


def test_healing_a_tenth_moves_little_more(pfmt, web):
    shards = {f"model-{index}.safetensors": weights(8 * MIB, index) for index in range(2)}
    size, name = sum(map(len, shards.values())), "big/model-1.safetensors"
    write("big", shards)
    pfmt("seal", "big")
    publish(web, shards)
    holes = random.Random(0).sample(range(1001, 8 * MIB - 64 * KIB, 128 * KIB), 50)
    with run_relay(web.host) as relay:
        for ranges in [(MIB + 1, size // 10)], [(start, size // 500) for start in holes]:
            erase(name, *ranges)
            pfmt("repair", "big", "--from", f"http://{relay.host}/net", PLAIN)
            share = relay.take_count() / size
            assert Path(name).read_bytes() == shards[Path(name).name]
            assert 0.09 < share <= 0.12
