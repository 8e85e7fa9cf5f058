"""The safe imports are held against what the real libraries write. Nothing here is loaded."""

import functools
import importlib
import inspect
import json
import pickle
import random
import re
import string
import sys
import types
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import torch
import torchvision
from numpy.ma import mrecords
from torch import nn

from conftest import ROOT
from model_files import FIXTURES


def faults(pfmt, *words):
    """Each file that is not clean, with its errors."""
    return {
        file["file"]: [each["message"] for each in file["findings"] if each["severity"] == "error"]
        for file in pfmt("audit", *words, code=(0, 1, 4))["files"]
        if file["verdict"] != "clean"
    }


def write_policy(names):
    policy = {"version": 1, "signers": [], "audit": {"allow_imports": names}}
    Path("p.json").write_text(json.dumps(policy))
    return "--policy", "p.json"


def test_what_other_frameworks_wrote_is_clean(pfmt):
    paths = [*(FIXTURES / "pickles").iterdir()]
    assert len(paths) > 10
    assert faults(pfmt, *paths) == {}


def test_the_values_of_numpy_and_scipy(pfmt):
    table = np.rec.fromarrays([["a", "b"], [0.5, 2.0]], names="name,score")
    masked = np.ma.array([1.0, 2.0], mask=[0, 1])
    values = [table, table[0], masked, masked[1], mrecords.fromarrays([masked]), np.poly1d([1, 2])]
    values += [np.array(["a"], np.dtypes.StringDType()), np.datetime64("2020"), np.log10, np.void]
    values += [np.random.RandomState(0), np.random.SeedSequence(0), random.Random(0)]
    for kind in np.random.BitGenerator.__subclasses__():
        values += [np.random.Generator(kind(0))]
    with warnings.catch_warnings(action="ignore"):
        values += [np.matrix([[1, 2]]), np.char.array(["a"])]
        for layout in "bsr", "coo", "csc", "csr", "dia", "dok", "lil":
            for kind in "array", "matrix":
                values += [getattr(scipy.sparse, f"{layout}_{kind}")(np.eye(2))]
    for number, value in enumerate(values):
        for protocol in 2, 5:
            Path(f"{number}-{protocol}.pkl").write_bytes(pickle.dumps(value, protocol))
    assert faults(pfmt, *Path().glob("*.pkl")) == {}


def test_the_models_of_timm(pfmt):
    import timm

    for name in "test_resnet", "test_efficientnet", "test_vit", "test_convnext":
        torch.save(timm.create_model(name, drop_path_rate=0.1), f"{name}.pt")
    assert faults(pfmt, *Path().glob("*.pt")) == {}


def test_lightning_with_its_callbacks_as_keys(pfmt):
    from lightning.fabric.utilities.data import AttributeDict
    from lightning.pytorch import callbacks
    from lightning.pytorch.trainer.states import RunningStage

    keys = callbacks.ModelCheckpoint, callbacks.EarlyStopping, callbacks.LearningRateMonitor
    content = {
        "state_dict": nn.Linear(2, 2).state_dict(),
        "callbacks": {key: {"best_model_score": torch.ones(())} for key in keys},
        "hyper_parameters": AttributeDict(stage=RunningStage.TRAINING),
    }
    for protocol in 2, 4:
        torch.save(content, f"{protocol}.ckpt", pickle_protocol=protocol)
    torch.save(content, "legacy.ckpt", _use_new_zipfile_serialization=False)
    torch.save(content | {"make": functools.partial(keys[0], "runs")}, "calls.ckpt")
    assert [*faults(pfmt, *Path().glob("*.ckpt"))] == ["calls.ckpt"]


def test_each_listed_name_of_torchvision_and_timm_exists():
    """A misspelt name would be a false alarm that no other test notices."""
    source = (ROOT / "libpfmt/src/review/audit/safe_networks.c").read_text()
    rows = re.findall(r'\{"((?:torchvision|timm)\.[\w.]+) ?",((?:\s*"[^"]*")+)\}', source)
    assert len(rows) > 50
    missing = set()
    for module, names in rows:
        places = [importlib.import_module(module)]
        if module == "torchvision.transforms":
            places += [importlib.import_module(f"{module}.{part}") for part in ("v2", "_presets")]
        for name in names.replace('"', " ").split():
            if not any(hasattr(place, name) for place in places):
                missing.add(f"{module}.{name}")
    assert missing == set()


def ordinary_layers():
    """One of each class that takes only small numbers, or nothing."""
    layers = []
    for package in nn, torchvision.ops, torchvision.transforms:
        for kind in vars(package).values():
            if not (inspect.isclass(kind) and issubclass(kind, nn.Module)):
                continue
            for count in [5] if kind is nn.Transformer else range(4):
                try:
                    with warnings.catch_warnings(action="ignore"):
                        layers.append(kind(*[2] * count))
                    break
                except (TypeError, ValueError, AssertionError, AttributeError, RuntimeError):
                    continue
    return layers


def own_class(generator, monkeypatch, initial):
    """A module's class whose name starts with the letter. It names a method, as YOLO's heads do."""

    def word():
        letters = string.ascii_letters + string.digits + "_"
        return "".join(generator.choices(letters, k=generator.randrange(1, 24)))

    def forward(self, x):
        return x

    module = types.ModuleType(f"own_{word()}")
    kind = type(initial + word(), (nn.Module,), {"__module__": module.__name__, "forward": forward})
    forward.__module__, forward.__qualname__ = module.__name__, f"{kind.__name__}.forward"
    setattr(module, kind.__name__, kind)
    monkeypatch.setitem(sys.modules, module.__name__, module)
    return kind


@pytest.mark.filterwarnings("ignore:Couldn't retrieve source code")
def test_no_whole_module_is_refused_under_any_name(pfmt, monkeypatch):
    generator = random.Random(0)
    torch.manual_seed(0)
    layers = ordinary_layers()
    assert len(layers) > 150
    generator.shuffle(layers)
    kinds = [own_class(generator, monkeypatch, initial) for initial in string.ascii_letters + "_"]
    paths = []
    for number, kind in enumerate(kinds * 3):
        model = kind()
        model.layers = nn.ModuleList(layers[number :: len(kinds) * 3] + generator.sample(layers, 2))
        model.head = generator.choice(kinds)()
        model.head.detect = type(model.head).forward
        stem = "".join(generator.choices(string.ascii_letters + "-_. é", k=generator.randrange(40)))
        paths.append(f"./{stem}{number}{generator.choice(['.pt', '.pth', '.ckpt', '.bin', ''])}")
        torch.save(
            generator.choice([model, {"model": model}, [model]]),
            paths[-1],
            pickle_protocol=generator.choice([2, 2, 3]),
            _use_new_zipfile_serialization=number % 8 > 0,
        )
    policy = write_policy([f"{kind.__module__}.{kind.__name__}" for kind in kinds])
    assert faults(pfmt, *paths, *policy) == {}
