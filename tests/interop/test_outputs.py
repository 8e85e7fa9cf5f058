"""What a push may replace in a real registry, and `force` in Python."""

import random
import shutil
import signal
from pathlib import Path

import numpy as np
import oras.client
import pytest
from safetensors.numpy import save_file

from conftest import binding
from servers import run_faulty, stored_blob

PLAIN = "--plain-http"


@pytest.fixture
def versions(pfmt):
    """Two versions of one model, the second after a rotation, and another model."""
    for seed, (path, name) in enumerate([("other", "other"), ("v1", "m"), ("v2", "m")]):
        if path == "v2":
            pfmt("key", "rotate")
        Path("source").write_bytes(random.Random(seed).randbytes(100_000))
        pfmt("pack", "source", "--name", name, "-o", f"{path}.pdm")


def refusal(pfmt, *words):
    error = pfmt(*words, code=2)["error"]
    assert "--force" in error["hint"]
    return error["message"]


def test_a_tag_keeps_its_model(pfmt, registry, versions):
    reference = f"{registry}/team/m:latest"
    pfmt("push", "v1.pdm", reference, PLAIN)
    assert "another model" in refusal(pfmt, "push", "other.pdm", reference, PLAIN)
    pfmt("push", "v2.pdm", reference, PLAIN)
    assert "newer" in refusal(pfmt, "push", "v1.pdm", reference, PLAIN)
    assert pfmt.pull(reference, PLAIN) == Path("v2.pdm").read_bytes()
    pfmt("push", "other.pdm", reference, PLAIN, "--force")
    assert pfmt.pull(reference, PLAIN) == Path("other.pdm").read_bytes()


def test_another_tools_artifact_stays(pfmt, registry, versions):
    client = oras.client.OrasClient(insecure=True)
    for tag, files in {"one": ["source"], "two": ["v1.pdm", "v2.pdm"]}.items():
        client.push(target=f"{registry}/m:{tag}", files=files, quiet=True)
        assert "not a .pdm" in refusal(pfmt, "push", "v2.pdm", f"{registry}/m:{tag}", PLAIN)


def test_a_tag_whose_blob_is_gone_is_not_taken_for_free(pfmt, registry, versions):
    pushed = pfmt("push", "other.pdm", f"{registry}/m:v", PLAIN)
    stored_blob("registry", pushed["layer_digest"]).unlink()
    assert "cannot be read" in refusal(pfmt, "push", "v1.pdm", f"{registry}/m:v", PLAIN)


def test_a_tag_is_checked_again_after_the_upload(pfmt, registry, versions):
    def hide_at_first(request):
        if request.count("GET", "/manifests/") == 1:
            request.answer(403)

    pfmt("push", "other.pdm", f"{registry}/m:taken", PLAIN)
    with run_faulty(registry, hide_at_first) as server:
        pfmt("push", "v1.pdm", f"{server.host}/new:v", PLAIN)
        server.seen.clear()
        assert "another model" in refusal(pfmt, "push", "v1.pdm", f"{server.host}/m:taken", PLAIN)


def test_a_refused_output_costs_no_download(pfmt, registry, versions):
    pfmt("push", "v1.pdm", f"{registry}/m:v", PLAIN)
    with run_faulty(registry) as server:
        for verb in ("pack", "harden", "pull"):
            refusal(pfmt, verb, f"{server.host}/m:v", PLAIN, "-o", "source")
        # Only the manifest tells a pull whether it brings a .pdm or a sealed file.
        assert [each[1] for each in server.seen] == ["/v2/m/manifests/v"]


def test_an_unpacking_that_was_killed_is_finished_by_the_next(pfmt, registry, model):
    pfmt("push", "m.pdm", f"{registry}/m:v", PLAIN)
    Path("out").mkdir()

    def stall(request):
        if [*Path("out").iterdir()]:
            request.answer(503)

    with run_faulty(registry, stall) as server:
        words = "unpack", f"{server.host}/m:v", PLAIN, "-o", "out"
        pfmt.kill_when(lambda: [*Path("out").glob("*.staging")], *words, how=signal.SIGKILL)
    assert [*Path("out").glob(".pfmt-*")]
    for _ in range(2):
        pfmt("unpack", f"{registry}/m:v", PLAIN, "-o", "out")
    assert [path.name for path in Path("out").iterdir()] == ["source"]
    assert Path("out/source").read_bytes() == Path("source").read_bytes()


def test_python_needs_force_too(pfmt, versions):
    save_file({"w": np.random.default_rng(0).normal(size=(8, 8)).astype("f4")}, "w.safetensors")
    binding.push("v1.pdm", "oci:layout:v")
    Path("folder").mkdir()
    for victim, call in [
        ("victim", lambda **force: binding.pack("source", "victim", **force)),
        ("victim", lambda **force: binding.harden("w.safetensors", "victim", no_kcr=True, **force)),
        ("victim", lambda **force: binding.rekey("v1.pdm", "victim", **force)),
        ("victim", lambda **force: binding.repair("v1.pdm", "victim", **force)),
        ("victim", lambda **force: binding.pull("oci:layout:v", "victim", **force)),
        ("folder/source", lambda **force: binding.unpack("v1.pdm", "folder", **force)),
        ("layout/index.json", lambda **force: binding.push("other.pdm", "oci:layout:v", **force)),
    ]:
        if not victim.startswith("layout"):
            shutil.copy("w.safetensors", victim)
        before = Path(victim).read_bytes()
        with pytest.raises(binding.UsageError, match="replaced"):
            call()
        assert Path(victim).read_bytes() == before
        call(force=True)
        assert Path(victim).read_bytes() != before


def test_python_signs_with_no_revoked_key(pfmt, versions):
    old = pfmt("key", "list")["keys"][0]["id"]
    pfmt("key", "new", "heir")
    pfmt("key", "revoke", "heir", "--signer", old)
    with pytest.raises(binding.UsageError, match="is revoked"):
        binding.pack("source", "out.pdm")
    assert not Path("out.pdm").exists()
