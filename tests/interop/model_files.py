"""An ordinary model in each format, and an inert twin that would run code. Nothing loads them.

The tests and `make bench-audit` share these. A model with plain weights holds MARK once.
"""

import json
import os
import pickle
import shutil
import warnings
import zipfile
from pathlib import Path

import gguf
import joblib
import numpy as np
import onnx
import torch
import torch.distributed.checkpoint
import transformers
from onnx import helper, numpy_helper
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

FIXTURES = Path(__file__).parents[1] / "formats"
MARK = 0.123046875
COMPRESSORS = "zlib", "gzip", "bz2", "lzma", "xz", "lz4"
TEXTS = {"chat_template.jinja", "config.yaml"}
WITHOUT_MARK = {"tokenizer_config.json", "trainer", "forest.skops", "lightgbm.txt", *TEXTS}
WITHOUT_MARK |= {"xgboost.json", "xgboost.ubj", *(f"{name}.joblib" for name in COMPRESSORS)}
TEMPLATE = "{% for m in messages %}{{ m['role'] }}: {{ m.content[0] }}{% endfor %}"
UNSAFE_TEMPLATE = "{{ cycler.__init__.__globals__.os.getcwd() }}"


class Calls:
    def __reduce__(self):
        return os.getcwd, ()


def network():
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(16, 8), torch.nn.ReLU())
    model[0].weight.data[3, 5] = MARK
    return model


def classifier():
    features = np.random.default_rng(0).normal(size=(60, 16))
    labels = np.where(features[:, 0] > 0, "yes", "no").astype(object)
    model = make_pipeline(StandardScaler(), LogisticRegression()).fit(features, labels)
    model[-1].coef_[0, 2] = MARK
    return model


def rewrite(path, change):
    """Changes a zip's members, and gives them right checksums."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(name, content))


def write_module(path, is_bad):
    model = network()
    model.extra = Calls() if is_bad else None
    torch.save(model, path)


def write_program(path, is_bad):
    batch = {0: torch.export.Dim("batch")}
    program = torch.export.export(network(), (torch.ones(2, 16),), dynamic_shapes=(batch,))
    torch.export.save(program, path)
    if is_bad:
        code = b'"expr_str": "__import__(\'os\').getcwd() and '
        rewrite(path, lambda _, content: content.replace(b'"expr_str": "', code))


def write_distributed(path, is_bad):
    with warnings.catch_warnings(action="ignore"):
        state = network().state_dict() | {"step": Calls() if is_bad else 3}
        torch.distributed.checkpoint.save(state, checkpoint_id=path)


def write_pickle(path, is_bad):
    path.write_bytes(pickle.dumps([classifier(), Calls()] if is_bad else classifier()))


def write_joblib(path, is_bad):
    """The call comes after the arrays, where a plain scan of the pickle has stopped."""
    compressor = path.stem if path.stem in COMPRESSORS else 0
    joblib.dump([classifier(), Calls()] if is_bad else classifier(), path, compress=compressor)


def write_onnx(path, is_bad):
    weights = numpy_helper.from_array(network()[0].weight.detach().numpy().T, "w")
    last = ("PyOp", "ai.onnx.contrib") if is_bad else ("Gelu", "com.microsoft")
    nodes = [
        helper.make_node("MatMul", ["x", "w"], ["y"]),
        helper.make_node(last[0], ["y"], ["z"], domain=last[1]),
    ]
    ends = [[helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None)] for name in "xz"]
    imports = [helper.make_opsetid("", 17), helper.make_opsetid(last[1], 1)]
    graph = helper.make_graph(nodes, "g", *ends, [weights])
    onnx.save(helper.make_model(graph, opset_imports=imports), path)


def save_gguf(path, values, kind=None, template=TEMPLATE):
    writer = gguf.GGUFWriter(path, "llama")
    writer.add_chat_template(template)
    writer.add_tensor("w", values, raw_dtype=kind)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def write_gguf(path, is_bad):
    values = network()[0].weight.detach().numpy()
    save_gguf(path, values, template=UNSAFE_TEMPLATE if is_bad else TEMPLATE)


def write_template(path, is_bad):
    text = UNSAFE_TEMPLATE if is_bad else TEMPLATE
    path.write_text(json.dumps({"chat_template": text}) if path.suffix == ".json" else text)


def write_hydra(path, is_bad):
    path.write_text(f"model:\n  _target_: {'os.getcwd' if is_bad else 'torch.nn.Linear'}\n")


def write_trainer(path, is_bad):
    sizes = {"hidden_size": 8, "num_attention_heads": 2, "intermediate_size": 8, "vocab_size": 9}
    config = transformers.BertConfig(num_hidden_layers=1, max_position_embeddings=4, **sizes)
    arguments = transformers.TrainingArguments(
        "run", max_steps=1, use_cpu=True, report_to=[], disable_tqdm=True
    )
    arguments.output_dir = str(path.with_name("run"))
    data = [{"input_ids": [1, 2, 3], "label": 1}] * 8
    model = transformers.BertForSequenceClassification(config)
    transformers.Trainer(model, arguments, train_dataset=data).train()
    path.with_name("run").joinpath("checkpoint-1").rename(path)
    shutil.rmtree(path.with_name("run"))
    if is_bad:
        arguments.run_name = Calls()
        torch.save(arguments, path / "training_args.bin")


WRITERS = {
    "module.pt": write_module,
    "program.pt2": write_program,
    "distributed": write_distributed,
    "model.pkl": write_pickle,
    **{f"{name}.joblib": write_joblib for name in ("model", *COMPRESSORS)},
    "model.onnx": write_onnx,
    "model.gguf": write_gguf,
    "tokenizer_config.json": write_template,
    "chat_template.jinja": write_template,
    "config.yaml": write_hydra,
    "trainer": write_trainer,
}


def names(kind):
    return sorted([*WRITERS, *(path.name for path in (FIXTURES / kind).iterdir())])


def make(kind, name, folder=Path()):
    """Puts the "good" or the "bad" model of this name into the folder."""
    path, fixture = folder / name, FIXTURES / kind / name
    if name in WRITERS:
        WRITERS[name](path, kind == "bad")
    else:
        (shutil.copytree if fixture.is_dir() else shutil.copyfile)(fixture, path)
    return path


def files_of(path):
    return [path] if path.is_file() else sorted(filter(Path.is_file, path.rglob("*")))


def flip(path):
    """Flips the top exponent bit of MARK. Returns False if the model does not hold it plainly."""
    flips = 0

    def flipped(_, content):
        nonlocal flips
        for kind in np.float64, np.float32, np.float16:
            mark = kind(MARK).tobytes()
            if not flips and content.count(mark) == 1 and (kind != np.float16 or is_half):
                flips += 1
                return content.replace(mark, mark[:-1] + bytes([mark[-1] ^ 0x40]))
        return content

    is_half = path.name in ("openvino", "model.mlpackage")
    for file in files_of(path):
        if is_half and file.suffix != ".bin":
            continue
        if zipfile.is_zipfile(file) and file.suffix not in (".distcp", ".nemo"):
            rewrite(file, flipped)
        else:
            file.write_bytes(flipped(file.name, file.read_bytes()))
    return flips > 0


def cut(path):
    """Drops the last third of the model's largest file."""
    file = max(files_of(path), key=lambda each: each.stat().st_size)
    os.truncate(file, file.stat().st_size * 2 // 3)
