"""The digests that Hugging Face's client and Git LFS leave at hand, and the hints about them."""

import hashlib
import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
from huggingface_hub import snapshot_download
from huggingface_hub.utils import _shared_blobs

from hub import run_hub
from repositories import Repository, isolate_git, new_repository

NAME = "parts/model.safetensors"
WEIGHTS = safetensors.numpy.save({"w": np.random.default_rng(0).normal(size=(64, 64)).astype("f4")})


@pytest.fixture
def fetch(stranger):
    with run_hub() as hub:
        hub.commit({NAME: WEIGHTS, "README.md": b"A model.\n"})
        settings = {"endpoint": hub.endpoint, "cache_dir": "cache", "token": False}
        yield lambda **options: Path(snapshot_download("org/net", **settings, **options))


def flip_a_sign(path):
    """No rule about values can see this."""
    content = Path(path).read_bytes()
    Path(path).chmod(0o644)
    Path(path).write_bytes(content[:-1] + bytes([content[-1] ^ 0x80]))


def hint_of_refusal(pfmt, path):
    findings = [each for file in pfmt("audit", path, code=1)["files"] for each in file["findings"]]
    assert [each["rule"] for each in findings] == ["wrong-sha256"]
    return findings[0]["hint"]


def assert_not_signed(pfmt, folder):
    for command in ["pack", folder], ["harden", folder / NAME, "--no-kcr"]:
        assert "wrong-sha256" in json.dumps(pfmt(*command, "-o", "bad.pdm", code=1))
    assert not Path("bad.pdm").exists()


def test_a_rotten_blob_of_the_cache(pfmt, fetch):
    snapshot = fetch()
    pfmt("pack", snapshot, "-o", "m.pdm")
    flip_a_sign(snapshot / NAME)
    with tarfile.open("cache.tar", "w") as archive:
        archive.add("cache")
    for path in "cache", "cache.tar", snapshot, snapshot / NAME, (snapshot / NAME).resolve():
        assert "--force-download" in hint_of_refusal(pfmt, path)
    assert_not_signed(pfmt, snapshot)
    fetch(force_download=True)
    pfmt("audit", "cache")


def test_a_blob_that_repositories_share(pfmt, fetch):
    snapshot = fetch()
    blob = (snapshot / NAME).resolve()
    shared = {"xet_hash": "ab" * 32, "cache_dir": "cache", "expected_size": len(WEIGHTS)}
    _shared_blobs.publish_blob_to_shared_store(blob_path=str(blob), **shared)
    assert blob.is_symlink()
    files = pfmt("audit", "cache")["files"]
    assert [(file["format"], file["findings"]) for file in files if file["verdict"] == "clean"] == [
        ("safetensors", [])
    ]
    pfmt("pack", snapshot, "-o", "m.pdm")
    flip_a_sign(blob)
    hint_of_refusal(pfmt, "cache")


def test_a_download_into_a_folder(pfmt, fetch):
    folder = fetch(local_dir="m")
    (folder / "README.md").write_text("My notes.\n")
    pfmt("audit", folder)
    flip_a_sign(folder / NAME)
    assert "--force-download" in hint_of_refusal(pfmt, folder / "parts")
    assert_not_signed(pfmt, folder)
    pfmt("audit", fetch(local_dir="m", force_download=True))

    flip_a_sign(folder / NAME)
    assert "delete its record in .cache/huggingface/download" in hint_of_refusal(pfmt, folder)
    (folder / ".cache/huggingface/download" / f"{NAME}.metadata").unlink()
    pfmt("pack", folder, "-o", "m.pdm")


@pytest.mark.parametrize("is_linked", [False, True])
def test_a_checkout_of_git_lfs(pfmt, monkeypatch, is_linked):
    isolate_git(monkeypatch, pfmt)
    Path("weights").write_bytes(WEIGHTS)
    git = new_repository("repo")
    git.stage(".gitattributes", "*.safetensors filter=lfs -text\n")
    git.commit(NAME, Path("weights"))
    if is_linked:
        git("worktree", "add", "../linked")
        git = Repository("linked")
    pfmt("audit", git.path)

    flip_a_sign(git.path / NAME)
    assert "delete it, and bring it back with `git restore`" in hint_of_refusal(pfmt, git.path)
    assert_not_signed(pfmt, git.path)
    (git.path / NAME).unlink()
    git("restore", NAME)
    pfmt("audit", git.path)

    flip_a_sign(git.path / NAME)
    assert "`git add` it" in hint_of_refusal(pfmt, git.path / NAME)
    git("add", NAME)
    pfmt("pack", git.path, "-o", "m.pdm")

    git.put(NAME, git("show", f"HEAD:{NAME}"))
    pfmt("audit", git.path, code=4)


@pytest.mark.parametrize("store", ["models/blobs/sha256-", "layout/blobs/sha256/"])
def test_blobs_of_ollama_and_of_an_image_layout(pfmt, store):
    blob = Path(store + hashlib.sha256(WEIGHTS).hexdigest())
    blob.parent.mkdir(parents=True)
    blob.write_bytes(WEIGHTS)
    pfmt("audit", blob.parts[0])
    flip_a_sign(blob)
    hint_of_refusal(pfmt, blob.parts[0])


def test_an_interrupted_download_is_passed_over_unless_a_model_names_it(pfmt, fetch):
    blob = (fetch() / NAME).resolve()
    blob.with_name("0" * 64 + ".incomplete").write_bytes(WEIGHTS[:5000])
    folder = fetch(local_dir="m")
    (folder / ".cache/huggingface/download/a.incomplete").write_bytes(WEIGHTS[:5000])
    for path in "cache", shutil.make_archive("cache", "tar", "cache"), folder:
        pfmt("audit", path)

    for shard in "blobs/a.incomplete", ".git/a.safetensors":
        (folder / shard).parent.mkdir()
        (folder / shard).write_bytes(WEIGHTS)
        (folder / "model.index.json").write_text(json.dumps({"weight_map": {"w": shard}}))
        assert "outside-path" in json.dumps(pfmt("audit", folder, code=1))


def test_sound_files_are_not_blamed_on_a_download(pfmt):
    Path("m").mkdir()
    Path("m/notes.bin").touch()
    Path("m/model.safetensors").write_bytes(WEIGHTS)
    pfmt("audit", "m")
    Path("m/table.bin").write_bytes(b"\x80")
    Path("m/config.json").write_text('{"layers": 2,}')
    Path("m/settings.yaml").write_text("_target_: os.getcwd\n")
    text = pfmt.text("audit", "m", code=1)
    assert "download" not in text
    assert "for safetensors" not in text
    assert "correct it" in text
    assert "rename it" in text
    Path("m/table.bin").rename("m/table.txt")
    Path("m/config.json").write_text('{"layers": 2}')
    Path("m/settings.yaml").write_text("_target_: torch.nn.Linear\n")
    pfmt("audit", "m")
