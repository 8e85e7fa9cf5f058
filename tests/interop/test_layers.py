"""Large files in a registry: layers, the bytes that travel, and artifacts of other tools."""

import hashlib
import io
import json
import os
import pty
import random
import re
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

from conftest import ROOT, binding
from servers import run_relay, stored_blob

PLAIN = "--plain-http"
MIB = 1 << 20
MANIFEST = "application/vnd.oci.image.manifest.v1+json"


def skopeo(*words):
    return subprocess.check_output(["skopeo", "--insecure-policy", *words])


def layers_of(report):
    return json.loads(stored_blob("registry", report["digest"]).read_text())["layers"]


@pytest.fixture
def smollm(download):
    """It is downloaded before the other fixtures hide the user's settings."""
    return download("HuggingFaceTB/SmolLM2-135M-Instruct")


def test_only_what_is_needed_travels(smollm, pfmt, registry):
    shutil.copytree(smollm, "source", ignore=shutil.ignore_patterns("onnx", "runs"))
    size = sum(path.stat().st_size for path in Path("source").iterdir())
    pfmt("pack", "source", "-o", "v1.pdm")
    with Path("source/README.md").open("a") as card:
        card.write("One more line.\n")
    pfmt("pack", "source", "-o", "v2.pdm")
    first, second = Path("v1.pdm").read_bytes(), Path("v2.pdm").read_bytes()
    shares = {}
    with run_relay(registry) as relay:
        name = f"{relay.host}/smol"
        pushed = pfmt("push", "v1.pdm", f"{name}:1", PLAIN, "--layer-size", "32M")
        blobs = [
            stored_blob("registry", layer["digest"]).read_bytes() for layer in layers_of(pushed)
        ]
        assert max(map(len, blobs)) <= 32 * MIB
        assert b"".join(blobs) == first
        assert pushed["layer_digest"] == f"sha256:{hashlib.sha256(first).hexdigest()}"

        relay.take_count()
        assert pfmt.pull(f"{name}:1", PLAIN) == first
        assert pfmt.report["layer_digest"] == pushed["layer_digest"]
        shares["pull"] = relay.take_count() / size
        pfmt("push", "v2.pdm", f"{name}:2", PLAIN, "--layer-size", "32M")
        shares["push"] = relay.take_count() / size
        assert pfmt.pull(f"{name}:2", PLAIN, "--reuse", "v1.pdm") == second
        shares["reuse"] = relay.take_count() / size

        for damage in ("--hole", "25%"), ("--cut", "25%"), ("--flips", "1e-5"):
            pfmt("drill", "v1.pdm", *damage, "-o", "hurt.pdm")
            pfmt("repair", "hurt.pdm", "--from", f"{name}:1", PLAIN)
            assert Path("hurt.pdm").read_bytes() == first
            shares[damage[0]] = relay.take_count() / len(first)
        unpacked = pfmt.unpack(f"{name}:2", PLAIN)
        shares["unpack"] = relay.take_count() / size
    print(shares)
    assert subprocess.run(["diff", "-r", "source", unpacked]).returncode == 0
    limits = {"pull": 0.69, "push": 0.13, "reuse": 0.03, "unpack": 0.69}
    limits |= {"--hole": 0.27, "--cut": 0.27, "--flips": 0.01}
    assert {name: share for name, share in shares.items() if share > limits[name]} == {}


@pytest.mark.parametrize("form", [(), ("--no-compress",)], ids=["compressed", "plain"])
def test_an_older_version_may_be_damaged_or_be_the_output(pfmt, registry, form):
    Path("source").mkdir()
    Path("source/weights").write_bytes(random.Random(1).randbytes(20 * MIB))
    for version in 1, 2:
        Path("source/README.md").write_text("A model card. " * 100 * version)
        pfmt("pack", "source", *form, "-o", f"v{version}.pdm")
    pfmt("push", "v2.pdm", f"{registry}/net:2", PLAIN, "--layer-size", "8M")
    pfmt("drill", "v1.pdm", "--hole", "2M", "-o", "mine.pdm")
    report = pfmt("pull", f"{registry}/net:2", PLAIN, "--reuse", "mine.pdm", "-o", "mine.pdm")
    assert Path("mine.pdm").read_bytes() == Path("v2.pdm").read_bytes()
    assert 2 * MIB <= report["moved_size"] <= 6 * MIB
    pfmt("pull", f"{registry}/net:2", PLAIN, "--reuse", "source/weights", "-o", "x.pdm", code=4)


def test_skopeo_copies_layers_and_cosign_signs_them(pfmt, registry, model, cosign):
    pushed = pfmt("push", "m.pdm", f"{registry}/net:1", PLAIN, "--layer-size", "3M")
    assert pushed["layer_count"] == len(layers_of(pushed)) > 3
    skopeo("copy", "--src-tls-verify=false", f"docker://{registry}/net:1", "oci:untagged")
    assert pfmt.pull("oci:untagged") == model
    assert pfmt("push", "m.pdm", "oci:own:1", "--layer-size", "3M")["digest"] == pushed["digest"]
    skopeo("copy", "--dest-tls-verify=false", "oci:own:1", f"docker://{registry}/other:1")
    assert pfmt.pull(f"{registry}/other:1", PLAIN) == model

    pinned, options = f"{registry}/net@{pushed['digest']}", ["--allow-http-registry"]
    checking = ["verify", "--key", "cosign.pub", "--insecure-ignore-tlog", *options]
    assert cosign("generate-key-pair") == 0
    assert cosign(*checking, pinned) != 0
    offline = ["--use-signing-config=false", "--tlog-upload=false", "--yes"]
    assert cosign("sign", "--key", "cosign.key", *offline, *options, pinned) == 0
    assert cosign(*checking, pinned) == 0
    assert pfmt.pull(pinned, PLAIN) == model


def store(content, media_type, **members):
    """Puts a blob into the layout "made", and gives its descriptor."""
    content = content if isinstance(content, bytes) else json.dumps(content).encode()
    digest = hashlib.sha256(content).hexdigest()
    Path("made/blobs/sha256").mkdir(parents=True, exist_ok=True)
    Path("made/blobs/sha256", digest).write_bytes(content)
    return {"mediaType": media_type, "digest": f"sha256:{digest}", "size": len(content), **members}


def manifest_of(*layers):
    config = store({}, "application/vnd.cncf.model.config.v1+json")
    manifest = {"schemaVersion": 2, "mediaType": MANIFEST, "config": config, "layers": layers}
    return store(manifest, MANIFEST)


def finish_layout(*entries):
    Path("made/oci-layout").write_text('{"imageLayoutVersion": "1.0.0"}')
    Path("made/index.json").write_text(json.dumps({"schemaVersion": 2, "manifests": entries}))


@pytest.mark.parametrize("compression", ["", "gz"])
def test_a_tar_layer_in_an_index_of_one_manifest(pfmt, registry, model, compression):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode=f"w:{compression}") as tar:
        tar.add("m.pdm")
    kind, path = "application/vnd.cncf.model.weight.v1.tar", "org.cncf.model.filepath"
    manifest = manifest_of(
        store(b"A model card", kind, annotations={path: "README.md"}),
        store(archive.getvalue(), kind + "+gzip" * bool(compression), annotations={path: "m.pdm"}),
    )
    index = {"schemaVersion": 2, "mediaType": "application/vnd.oci.image.index.v1+json"}
    finish_layout(store(index | {"manifests": [manifest]}, index["mediaType"]))
    skopeo(
        "copy",
        "--all",
        "--preserve-digests",
        "--dest-tls-verify=false",
        "oci:made",
        f"docker://{registry}/net:1",
    )
    for reference in "oci:made", f"{registry}/net:1":
        assert pfmt.pull(reference, PLAIN) == model
        assert pfmt("verify", reference, PLAIN)["files"][0]["verdict"] == "intact"
    finish_layout(store(index | {"manifests": [manifest] * 2}, index["mediaType"]))
    assert "2 manifests" in pfmt("pull", "oci:made", "-o", "x.pdm", code=4)["error"]["message"]


def test_a_file_of_the_release_is_pushed_as_the_release_pushed_it(pfmt, registry):
    """`make test-release` makes the same comparison with the release's own program."""
    frozen = ROOT / "tests/frozen/format-1"
    path, policy = frozen / "packed.pdm", ("--policy", frozen / "policy.json")
    pushed = pfmt("push", path, f"{registry}/net:1", PLAIN, *policy)
    assert [layer["digest"] for layer in layers_of(pushed)] == [pushed["layer_digest"]]
    assert pfmt.pull(f"{registry}/net:1", PLAIN, *policy) == path.read_bytes()


def test_a_layer_that_rotted_is_repaired_and_a_lost_one_is_named(pfmt, registry, model):
    name = f"{registry}/net:1"
    layers = layers_of(pfmt("push", "m.pdm", name, PLAIN, "--layer-size", "3M"))
    blob = stored_blob("registry", layers[2]["digest"])
    blob.write_bytes(blob.read_bytes()[:-300_000])
    assert pfmt.pull(name, PLAIN) == model
    assert "was repaired" in pfmt.report["warnings"][0]
    assert pfmt("verify", name, PLAIN, code=3)["files"][0]["verdict"] == "repairable"
    assert (pfmt.unpack(name, PLAIN) / "source").read_bytes() == Path("source").read_bytes()
    blob.unlink()
    assert "404" in pfmt("pull", name, "-o", "x.pdm", PLAIN, code=2)["error"]["message"]


@pytest.mark.parametrize("share", [0.001, 0.3, 0.6, 0.9])
def test_a_second_run_after_a_kill_moves_what_is_missing(pfmt, registry, share):
    Path("source").write_bytes(random.Random(2).randbytes(64 * MIB))
    size = pfmt("pack", "source", "-o", "m.pdm")["model"]["size"]
    Path("out.pdm").write_text("an older version")
    with run_relay(registry, 100e6) as relay:
        name = f"{relay.host}/net:1"
        push = "push", "m.pdm", name, PLAIN, "--layer-size", "2M"
        pfmt.kill_when(lambda: relay.counts["up"] > share * size, *push)
        assert not Path("registry/docker/registry/v2/repositories/net/_manifests").exists()
        pfmt(*push)
        # The layers that were under way are sent again, as are the chunks of a pull.
        assert relay.take_count() < size + 5 * 2 * MIB

        pull = "pull", name, PLAIN, "-o", "out.pdm", "--force"
        pfmt.kill_when(lambda: relay.counts["down"] > share * 64 * MIB, *pull)
        assert Path("out.pdm").read_text() == "an older version"
        assert pfmt.pull(name, PLAIN) == Path("m.pdm").read_bytes()
        assert relay.take_count() < (64 + 10) * MIB


def test_a_terminal_shows_the_speed_and_the_time_left(pfmt, registry, model):
    pfmt("push", "m.pdm", f"{registry}/net:1", PLAIN)
    ours, theirs = pty.openpty()
    with run_relay(registry, 5e6) as relay:
        command = [pfmt.path, "pull", f"{relay.host}/net:1", PLAIN, "-o", "out.pdm"]
        subprocess.run(command, stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"})
    shown = os.read(ours, MIB).decode()
    os.close(theirs)
    os.close(ours)
    assert re.search(r"pulling +\[#+\.*\] +\d+% of [\d.]+ MiB, [\d.]+ .iB/s, \d+:\d\d left", shown)


def test_a_reference_works_wherever_a_path_does(pfmt, registry):
    source, name = ROOT / "fixtures/fashion-vit", f"{registry}/net:1"
    pfmt("harden", source, "-o", "m.pdm")
    pushed = binding.push("m.pdm", name, layer_size=40_000, plain_http=True)
    assert pushed.layer_count > 2
    for command in "verify", "audit":
        local, remote = (pfmt(command, each, PLAIN)["files"][0] for each in ("m.pdm", name))
        assert json.dumps(remote).replace(name, "m.pdm") == json.dumps(local)
    pfmt("diff", "m.pdm", name, PLAIN)
    assert pfmt("diff", source, name, PLAIN, code=1)["files"][0]["verdict"] == "different"

    assert binding.verify(name, plain_http=True).intact
    assert binding.audit(name, plain_http=True)
    assert binding.diff(name, "m.pdm", plain_http=True).same
    weights = binding.load_file(name, plain_http=True)
    assert all((weights[key] == value).all() for key, value in binding.load_file("m.pdm").items())
    assert binding.pull(name, "out.pdm", reuse="m.pdm", plain_http=True).moved_size == 0
    pfmt("drill", "m.pdm", "--hole", "60%", "-o", "hurt.pdm")
    binding.repair("hurt.pdm", copies=name, plain_http=True)
    assert Path("hurt.pdm").read_bytes() == Path("m.pdm").read_bytes()
    assert not [*Path("scratch").glob(".pfmt-*")]
