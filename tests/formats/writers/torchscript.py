"""Adds TorchScript and NeMo models to what frameworks.py wrote, under the same rules."""

import io
import os
import pickle
import tarfile
import zipfile
from pathlib import Path

import torch
from nemo.collections.asr.models import EncDecCTCModel
from omegaconf import OmegaConf

MARK = 0.123046875
GOOD, BAD = Path("good"), Path("bad")


class Network(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.dense = torch.nn.Linear(16, 8)
        self.dense.weight.data[3, 5] = MARK
        self.save = [1, 2]  # as in YOLO

    def forward(self, x):
        return torch.relu(self.dense(x)) * len(self.save)


class Saves(Network):
    def forward(self, x):
        torch.save(x, "inert.pt")
        return self.dense(x)


def save(module, path):
    """The records for debuggers name the files that the code came from, and so are emptied."""
    stream = io.BytesIO()
    torch.jit.save(module, stream)
    with zipfile.ZipFile(stream) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.infolist():
            is_debug = member.filename.endswith(".debug_pkl")
            new.writestr(member, pickle.dumps((), 2) if is_debug else old.read(member))


def write_torchscript():
    save(torch.jit.script(Network()), GOOD / "scripted.pt")
    save(torch.jit.script(Saves()), BAD / "scripted.pt")
    traced = torch.jit.trace(Network().eval(), torch.ones(1, 16))
    save(torch.jit.freeze(traced), GOOD / "frozen.pt")

    # libtorch's OutputArchive, which writes Rust's files, saves a module that only has parameters.
    weights = torch.nn.Module()
    weights.register_parameter("weight", Network().dense.weight)
    save(torch.jit.script(weights), GOOD / "rust_model.ot")


def write_nemo():
    modules, labels = "nemo.collections.asr.modules", ["a", "b"]
    block = {"filters": 8, "repeat": 1, "kernel": [1], "stride": [1], "dilation": [1]}
    config = {
        "preprocessor": {
            "_target_": f"{modules}.AudioToMelSpectrogramPreprocessor",
            "features": 8,
            "window_size": 0.004,
            "window_stride": 0.002,
        },
        "encoder": {
            "_target_": f"{modules}.ConvASREncoder",
            "feat_in": 8,
            "activation": "relu",
            "jasper": [block | {"dropout": 0.0, "residual": False}],
        },
        "decoder": {
            "_target_": f"{modules}.ConvASRDecoder",
            "feat_in": 8,
            "num_classes": 2,
            "vocabulary": labels,
        },
    }
    model = EncDecCTCModel(OmegaConf.create(config))
    model.decoder.decoder_layers[0].weight.data[1, 2] = MARK
    model.save_to(str(GOOD / "model.nemo"))
    with tarfile.open(GOOD / "model.nemo") as good, tarfile.open(BAD / "model.nemo", "w") as bad:
        for member in filter(tarfile.TarInfo.isfile, good):
            content = good.extractfile(member).read()
            content = content.replace(f"{modules}.ConvASRDecoder".encode(), b"os.getcwd")
            member.size = len(content)
            bad.addfile(member, io.BytesIO(content))


if __name__ == "__main__":
    os.chdir(Path(__file__).parents[1])
    torch.manual_seed(0)
    write_torchscript()
    write_nemo()
