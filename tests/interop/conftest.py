"""The program under test, real data, and downloads."""

import ctypes
import importlib
import json
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from huggingface_hub import snapshot_download
from huggingface_hub.errors import HfHubHTTPError
from safetensors.torch import load_file

from json_types import faults_of_result
from servers import run_registry

ROOT = Path(__file__).parents[2]

# Gives the slow tests every image and all the text, as for docs/measurements.md.
THOROUGH = bool(os.environ.get("PFMT_THOROUGH"))

# Every model that the tests download, and its weights.
PUBLISHED = {
    "EleutherAI/pythia-70m": "model.safetensors",
    "HuggingFaceTB/SmolLM2-135M": "model.safetensors",
    "HuggingFaceTB/SmolLM2-135M-Instruct": "model.safetensors",
    "HuggingFaceTB/SmolLM2-360M-Instruct": "model.safetensors",
    "Xenova/all-MiniLM-L6-v2": "onnx/model_quantized.onnx",
    "answerdotai/ModernBERT-base": "model.safetensors",
    "facebook/detr-resnet-50": "model.safetensors",
    "facebook/dinov2-small": "model.safetensors",
    "facebook/wav2vec2-base-960h": "model.safetensors",
    "google-bert/bert-base-uncased": "model.safetensors",
    "google-t5/t5-small": "model.safetensors",
    "google/flan-t5-base": "model.safetensors",
    "google/vit-base-patch16-224": "model.safetensors",
    "onnx-community/Kokoro-82M-v1.0-ONNX": "onnx/model_quantized.onnx",
    "openai-community/gpt2": "model.safetensors",
    "openai/whisper-tiny": "model.safetensors",
    "sentence-transformers/all-MiniLM-L6-v2": "model.safetensors",
    "sentence-transformers/all-mpnet-base-v2": "model.safetensors",
    "timm/resnet18.a1_in1k": "model.safetensors",
    "timm/resnet50.a1_in1k": "model.safetensors",
}


class Program:
    """Runs pfmt in the test's own folder, with a key of its own."""

    path = os.environ.get("PFMT", str(ROOT / "build/pfmt"))

    def __init__(self):
        self.unpacked = 0

    def __call__(self, *words, code=0):
        result = json.loads(self.text(*words, "--json", code=code))
        assert faults_of_result([*map(str, words)], result) == [], "see docs/json.md"
        return result

    def text(self, *words, code=0):
        command = [self.path, *map(str, words)]
        # In a session of its own, it has no terminal to ask questions on.
        result = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
        assert result.returncode in (code if isinstance(code, tuple) else (code,)), result.stderr
        return result.stdout

    def unpack(self, path, *options):
        self.unpacked += 1
        self("unpack", path, "-o", f"unpacked-{self.unpacked}", *options)
        return Path(f"unpacked-{self.unpacked}")

    def pull(self, reference, *options):
        """The bytes that a pull gives. Its report is kept."""
        Path("out.pdm").unlink(missing_ok=True)
        self.report = self("pull", reference, "-o", "out.pdm", *options)
        assert not [*Path().glob(".pfmt-*")]
        return Path("out.pdm").read_bytes()

    def kill_when(self, condition, *words, how=signal.SIGKILL):
        """Starts a command, and kills it as soon as the condition holds."""
        with subprocess.Popen([self.path, *map(str, words)]) as process:
            while not condition():
                assert process.poll() is None
                time.sleep(0.002)
            process.send_signal(how)

    def weights(self, path, *options):
        return load_file(self.unpack(path, *options) / "model.safetensors")

    def logits(self, *inputs):
        self("infer", "m.pdm", *inputs, "--ari", "off", "--logits", "logits.npy")
        return np.load("logits.npy")

    def round_trip(self, source, *options):
        """The report of `harden`, and the folder that its output unpacks into."""
        return self("harden", source, "-o", "m.pdm", *options), self.unpack("m.pdm")


# A shell's background job starts with Ctrl-C ignored, which the programs under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

# The Python package then finds the library that was built, and no other.
ctypes.CDLL(str(Path(Program.path).with_name("libpfmt.so.1")))
binding = importlib.import_module("pfmt")


@pytest.fixture
def pfmt(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PFMT_HOME", str(tmp_path / "home"))
    for name in (
        "POLICY",
        "SECRET_KEY",
        "PASSPHRASE",
        "NEW_PASSPHRASE",
        "PIN",
        "TCTI",
        "REGISTRY_PASSWORD",
        "BEARER_TOKEN",
    ):
        monkeypatch.delenv(f"PFMT_{name}", raising=False)
    program = Program()
    program("key", "new")
    return program


@pytest.fixture
def stranger(pfmt, monkeypatch, tmp_path):
    """No proxy, login or cloud setting of the user applies."""
    for name in [*os.environ]:
        if name.lower().endswith("_proxy") or name.startswith(("AWS_", "HF_TOKEN", "HUGGING_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path / "docker"))
    monkeypatch.delenv("REGISTRY_AUTH_FILE", raising=False)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / ".config"))
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    monkeypatch.setenv("HF_TOKEN_PATH", str(tmp_path / "hub-token"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))


@pytest.fixture
def registry(stranger, tmp_path):
    """The host of a registry that stores in "registry"."""
    with run_registry(tmp_path / "registry") as host:
        yield host


@pytest.fixture
def model(pfmt):
    """10 MiB, as m.pdm."""
    Path("source").write_bytes(random.Random(0).randbytes(9 << 20))
    pfmt("pack", "source", "-o", "m.pdm")
    return Path("m.pdm").read_bytes()


@pytest.fixture(scope="session")
def conda_program(lack):
    """Finds a program of conda-forge, in the folder PFMT_CONDA or on the PATH."""

    def find(name):
        found = shutil.which(name, path=f"{os.environ.get('PFMT_CONDA')}/bin:{os.environ['PATH']}")
        return found or lack(
            f"{name} is not installed; `make test-interop` needs micromamba for it"
        )

    return find


@pytest.fixture
def cosign(stranger, conda_program):
    """Gives the exit code. Whatever it might send beyond the loopback goes to a closed port."""
    closed = {"HTTPS_PROXY": "http://127.0.0.1:1", "HTTP_PROXY": "http://127.0.0.1:1"}

    def run(*words):
        variables = os.environ | closed | {"COSIGN_PASSWORD": ""}
        return subprocess.run([conda_program("cosign"), *words], env=variables).returncode

    return run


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
    """Gives a model's snapshot in Hugging Face's cache, without its weights in other formats."""

    def fetch(model, weights="model.safetensors"):
        assert model in PUBLISHED, "list it there, so that it is also tried on the gate"
        try:
            wanted = [weights, "*.json", "*.txt", "*.md"]
            return Path(snapshot_download(model, allow_patterns=wanted))
        except (OSError, HfHubHTTPError) as error:
            return lack(f"cannot download {model}: {error}")

    return fetch


def resnet_weights(pfmt, data, download, name):
    """The published file of "resnet32" or "resnet18", and its tensors."""
    if name == "resnet18":
        source = download("timm/resnet18.a1_in1k") / "model.safetensors"
        weights = load_file(source)
    else:
        source = data / "resnet32-d509ac18.th"
        pfmt("harden", source, "--no-kcr", "--bits", "keep", "-o", "exact.pdm")
        weights = pfmt.weights("exact.pdm")
    return source, {key: value.numpy() for key, value in weights.items()}


@torch.no_grad()
def disturb(model):
    """Gives every parameter and statistic values of its own, so that a wrong order shows."""
    for name, value in model.state_dict().items():
        if name.endswith("running_var") or (
            value.dim() == 1 and name.endswith(("weight", "gamma"))
        ):
            value.uniform_(0.5, 1.5)
        elif value.is_floating_point() and value.dim() > 1 and name.endswith("weight"):
            value.normal_(0, (2 / value[0].numel()) ** 0.5)
        elif value.is_floating_point():
            value.normal_(0, 0.2)
    return model.eval()


def relative_error(found, expected):
    """The largest difference between two lists of outputs, in units of each one's largest value."""
    assert len(expected) > 0
    pairs = [map(torch.as_tensor, pair) for pair in zip(found, expected, strict=True)]
    errors = [(ours - theirs).abs().max() / (theirs.abs().max() + 1e-30) for ours, theirs in pairs]
    return float(torch.stack(errors).max())


def moved_share(report):
    return report["model"]["kcr"]["moved"] / report["model"]["kcr"]["weights"]
