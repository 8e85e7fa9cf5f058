"""Writes what training frameworks put into their checkpoints, without the tensors' data."""

import dataclasses
import io
import lzma
import os
import pickle
import tempfile
import zipfile
from pathlib import Path

# No telemetry, and no settings in the user's home.
SETTINGS = tempfile.TemporaryDirectory()
os.environ.update(YOLO_OFFLINE="1", YOLO_CONFIG_DIR=SETTINGS.name, PYANNOTE_METRICS_ENABLED="0")

import torch  # noqa: E402

FOLDER = Path(__file__).parents[1] / "pickles"


def write(name, data):
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{name}.pkl.xz").write_bytes(lzma.compress(data))


def write_saved(name, content):
    stream = io.BytesIO()
    torch.save(content, stream)
    write(name, zipfile.ZipFile(stream).read("archive/data.pkl"))


@dataclasses.dataclass
class Schema:
    rate: float = 0.1
    name: str | None = None
    steps: int = 2
    is_on: bool = True
    folder: Path = Path("runs")
    shapes: list[list[int]] = dataclasses.field(default_factory=lambda: [[1, 2]])
    weights: dict[str, float] = dataclasses.field(default_factory=lambda: {"a": 1.0})


def write_settings():
    from easydict import EasyDict
    from mmengine import ConfigDict, MessageHub
    from omegaconf import OmegaConf
    from yacs.config import CfgNode

    plain = {"model": {"sizes": [1, 2], "width": "${rate}"}, "rate": 0.1, "name": None}
    write_saved("omegaconf", OmegaConf.create(plain))
    typed = OmegaConf.structured(Schema)
    typed._metadata.object_type = dict  # The schema's own class would be an unknown import.
    write_saved("omegaconf_typed", typed)
    write_saved("attributes", [EasyDict(plain), CfgNode(plain), ConfigDict(plain)])
    hub = MessageHub("run")
    hub.update_scalar("loss", 0.5)
    write_saved("mmengine", {"message_hub": hub.state_dict()})


def write_yolo():
    from ultralytics.cfg import get_cfg
    from ultralytics.data.augment import classify_transforms
    from ultralytics.nn import tasks

    layers = [[-1, 1, "Conv", [16, 3, 2]], [-1, 1, "C2f", [16]], [-1, 1, "SPPF", [16, 5]]]

    def make(kind, head):
        return kind({"nc": 2, "backbone": layers, "head": [head]}, verbose=False)

    segmenter = make(tasks.SegmentationModel, [[2], 1, "Segment", ["nc", 4, 8]])
    segmenter.args = get_cfg()
    segmenter.criterion = segmenter.init_criterion()
    write_saved("yolo_segmenter", {"model": segmenter})
    classifier = make(tasks.ClassificationModel, [-1, 1, "Classify", ["nc"]])
    classifier.transforms = classify_transforms()
    write_saved("yolo_classifier", {"model": classifier})


def write_pyannote():
    from pyannote.audio.core.task import Problem, Resolution, Specifications

    task = Specifications(Problem.MULTI_LABEL_CLASSIFICATION, Resolution.FRAME, 5.0, classes=["a"])
    write_saved("pyannote", {"pyannote.audio": {"specifications": task}})


def write_deepspeed():
    from deepspeed.runtime.fp16.loss_scaler import DynamicLossScaler, LossScaler
    from deepspeed.runtime.zero.config import ZeroStageEnum
    from deepspeed.utils.tensor_fragment import fragment_address

    scalers = [
        LossScaler(1),
        DynamicLossScaler(
            init_scale=2**16,
            scale_window=1000,
            min_scale=1,
            delayed_shift=2,
            consecutive_hysteresis=False,
        ),
    ]
    write_saved("deepspeed", [scalers, ZeroStageEnum.gradients, {"w": fragment_address(8, 0)}])


def write_agents():
    from sb3_contrib import TQC, RecurrentPPO
    from stable_baselines3 import DQN, PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    environment = VecNormalize(make_vec_env("CartPole-v1", seed=0))
    write("vec_normalize", pickle.dumps(environment))
    agents = [PPO("MlpPolicy", environment), DQN("MlpPolicy", environment, buffer_size=8)]
    agents += [RecurrentPPO("MlpLstmPolicy", environment), TQC("MlpPolicy", "Pendulum-v1")]
    keys = ["policy_class", "lr_schedule", "exploration_schedule", "train_freq", "action_space"]
    keys += ["rollout_buffer_class", "replay_buffer_class"]
    write("agents", pickle.dumps([[getattr(agent, key, None) for key in keys] for agent in agents]))


if __name__ == "__main__":
    torch.manual_seed(0)
    write_settings()
    write_yolo()
    write_pyannote()
    write_deepspeed()
    write_agents()
