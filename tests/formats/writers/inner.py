"""Writes the files in ../inner: agents, old joblib and dill. None of bad-* is ever loaded."""

import collections
import os
import shutil
import zipfile
from pathlib import Path

import dill
import joblib
import numpy as np
import torch
from stable_baselines3 import A2C


class Calls:
    def __reduce__(self):
        return os.getcwd, ()


def schedule(progress):
    return 1e-3 * progress


def write_agent(name, learning_rate):
    """The record of this machine is left out, and the rest is compressed."""
    network = {"net_arch": [], "activation_fn": torch.nn.ReLU}
    options = {"learning_rate": learning_rate, "policy_kwargs": network, "seed": 0}
    A2C("MlpPolicy", "CartPole-v1", **options).save("whole.zip")
    with (
        zipfile.ZipFile("whole.zip") as old,
        zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for member in old.namelist():
            if member != "system_info.txt":
                new.writestr(member, old.read(member))
    Path("whole.zip").unlink()


def write_joblib():
    arrays = {"coef_": np.linspace(-1, 1, 12), "labels": np.array([1, "two"], object)}
    joblib.dump(arrays, "good-joblib.pkl")
    joblib.dump(arrays, "good-compressed.pkl", compress=3, cache_size=0)
    joblib.dump([np.ones(2), Calls()], "bad-joblib.pkl")


def write_dill():
    plain = [np.ones(2), {1}, collections.defaultdict(list), bytearray(2), slice(1), 1j]
    Path("good-dill.pkl").write_bytes(dill.dumps(plain, 2))
    Path("bad-dill.pkl").write_bytes(dill.dumps([plain, type(schedule)], 2))


if __name__ == "__main__":
    folder = Path(__file__).parent.parent / "inner"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    os.chdir(folder)
    schedule.__code__ = schedule.__code__.replace(co_filename="train.py")
    __file__ = "train.py"  # cloudpickle saves both
    write_agent("good-agent.zip", 1e-3)
    write_agent("bad-agent.zip", schedule)
    write_joblib()
    write_dill()
