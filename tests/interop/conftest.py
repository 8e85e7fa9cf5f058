"""The program under test, real data, and downloads."""

import json
import os
import subprocess
import urllib.request
from pathlib import Path

import pytest
from safetensors.torch import load_file

ROOT = Path(__file__).parents[2]


class Program:
    """Runs pfmt in the test's own folder, with a key of its own."""

    path = os.environ.get("PFMT", str(ROOT / "build/pfmt"))

    def __init__(self):
        self.unpacked = 0

    def __call__(self, *words, code=0):
        command = [self.path, *map(str, words), "--json"]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        assert result.returncode == code, result.stderr
        return json.loads(result.stdout)

    def weights(self, path, *options):
        self.unpacked += 1
        self("unpack", path, "-o", f"unpacked-{self.unpacked}", *options)
        return load_file(f"unpacked-{self.unpacked}/model.safetensors")


@pytest.fixture
def pfmt(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PFMT_HOME", str(tmp_path / "home"))
    program = Program()
    program("key", "new")
    return program


@pytest.fixture(scope="session")
def lack():
    """Skips a test, saying why. Under PFMT_NO_SKIP, as in CI, that is a failure."""
    return pytest.fail if os.environ.get("PFMT_NO_SKIP") else pytest.skip


@pytest.fixture(scope="session")
def data(lack):
    folder = ROOT / os.environ.get("PFMT_DATA", "")
    if not (folder / "resnet32-d509ac18.th").exists():
        lack("PFMT_DATA does not name the folder of real data (see docs/development.md)")
    return folder.resolve()


@pytest.fixture(scope="session")
def download(lack):
    """Gives the weights of a model on Hugging Face, and keeps them for later runs."""

    def fetch(model):
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        path = cache / "pfmt/models" / f"{model}.safetensors"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            hub = os.environ.get("HF_ENDPOINT", "https://huggingface.co")
            url = f"{hub}/{model}/resolve/main/model.safetensors"
            try:
                with urllib.request.urlopen(url, timeout=120) as response:
                    path.with_suffix(".part").write_bytes(response.read())
            except OSError as error:
                lack(f"cannot download {model}: {error}")
            path.with_suffix(".part").rename(path)
        return path

    return fetch
