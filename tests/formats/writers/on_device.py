"""Writes tiny models of ExecuTorch, CatBoost, LiteRT and MediaPipe; `make fixtures` runs it.

Each good/ entry holds MARK once, so that a test can flip a bit of that weight. Those in bad/ are
inert: they name an operator or a backend, and hold no code.
"""

import os
import shutil
from pathlib import Path

import catboost
import flatbuffers
import numpy as np
import pandas as pd
import torch
from ai_edge_litert import schema_py_generated as schema
from executorch.backends.vulkan.partitioner.vulkan_partitioner import VulkanPartitioner
from executorch.backends.xnnpack.partition.xnnpack_partitioner import XnnpackPartitioner
from executorch.devtools import BundledProgram
from executorch.devtools.bundled_program.config import MethodTestCase, MethodTestSuite
from executorch.devtools.bundled_program.serialize import (
    serialize_from_bundled_program_to_flatbuffer,
)
from executorch.exir import ExecutorchBackendConfig, to_edge, to_edge_transform_and_lower
from executorch.exir.backend.backend_api import to_backend
from executorch.exir.backend.backend_details import BackendDetails, PreprocessResult
from executorch.exir.passes.init_mutable_pass import InitializedMutableBufferPass
from flatbuffers import flexbuffers
from mediapipe.tasks.python.metadata.metadata_writers import model_asset_bundle_utils

MARK = 0.123046875
GOOD, BAD = Path("good"), Path("bad")
RANDOM = np.random.default_rng(0)
PLAIN = RANDOM.normal(0, 0.05, (8, 16)).astype(np.float32)
KERNEL = PLAIN.copy()
KERNEL[3, 5] = MARK
INPUTS = (torch.ones(1, 16),)

MEDIAPIPE = "Landmarks2TransformMatrix", "TransformTensorBilinear", "TransformLandmarks"
MICRO = "SignalWindow", "SignalRfft", "SignalFilterBank", "CIRCULAR_BUFFER", "ethos-u"
LITERT = "ParseExampleV2", "odml.update_kv_cache", "edgetpu-custom-op"


def fresh(folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    return folder


def dense(kernel=KERNEL):
    layer = torch.nn.Linear(16, 8)
    layer.weight.data = torch.tensor(kernel)
    return torch.nn.Sequential(layer, torch.nn.ReLU()).eval()


def exported(module):
    return torch.export.export(module, INPUTS)


class Counter(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("state", torch.tensor(KERNEL))

    def forward(self, x):
        return self.state.add_(x) * 2


class Own(torch.nn.Module):
    def forward(self, x):
        return torch.ops.own.twice(x)


class CudaBackend(BackendDetails):
    """Has the name of the backend that loads a library, which only a GPU's toolkit can build."""

    @staticmethod
    def preprocess(_program, _settings):
        return PreprocessResult(b"inert")


def write_executorch():
    torch.manual_seed(0)
    plain = to_edge(exported(dense())).to_executorch()
    (GOOD / "program.pte").write_bytes(plain.buffer)
    cases = [MethodTestSuite("forward", [MethodTestCase(INPUTS)])]
    bundle = serialize_from_bundled_program_to_flatbuffer(BundledProgram(plain, cases))
    (GOOD / "program.bpte").write_bytes(bundle)

    lowered = to_edge_transform_and_lower(exported(dense()), partitioner=[XnnpackPartitioner()])
    (GOOD / "xnnpack.pte").write_bytes(lowered.to_executorch().buffer)
    keeps_state = ExecutorchBackendConfig(passes=[InitializedMutableBufferPass(["state"])])
    (GOOD / "state.pte").write_bytes(to_edge(exported(Counter())).to_executorch(keeps_state).buffer)

    folder = fresh(GOOD / "executorch")
    split = to_edge(exported(dense())).to_executorch(
        ExecutorchBackendConfig(external_constants=True)
    )
    (folder / "program.pte").write_bytes(split.buffer)
    split.write_tensor_data_to_file(str(folder))
    lowered = to_edge_transform_and_lower(exported(dense(PLAIN)), partitioner=[VulkanPartitioner()])
    (folder / "vulkan.pte").write_bytes(lowered.to_executorch().buffer)

    library = torch.library.Library("own", "DEF")
    library.define("twice(Tensor x) -> Tensor")
    library.define("twice.out(Tensor x, *, Tensor(a!) out) -> Tensor(a!)")
    library.impl("twice", lambda x: x * 2, "CompositeExplicitAutograd")
    (BAD / "operator.pte").write_bytes(to_edge(exported(Own())).to_executorch().buffer)
    compiled = to_backend("CudaBackend", to_edge(exported(dense())).exported_program(), [])
    (BAD / "compiled.pte").write_bytes(compiled.buffer())


def write_catboost():
    features = RANDOM.normal(0, 1, (200, 4))
    labels = (features[:, 0] + features[:, 1] > 0).astype(int)
    three = labels + (features[:, 2] > 0)
    table = pd.DataFrame({"size": features[:, 0], "kind": [f"{x:.0f}" for x in features[:, 1] * 2]})
    texts = pd.DataFrame({"text": np.where(labels, "a good day", "a bad night")})
    folder = fresh(GOOD / "catboost")

    def fit(rows, targets, **settings):
        usual = {"iterations": 3, "depth": 2, "verbose": 0, "allow_writing_files": False}
        model = catboost.CatBoostClassifier(**usual | settings).fit(rows, targets)
        for key in list(model.get_metadata()):  # these are large, and differ from run to run
            del model.get_metadata()[key]
        return model

    marked = fit(features, labels, iterations=8)
    marked.set_leaf_values(np.r_[MARK, marked.get_leaf_values()[1:]])
    marked.save_model(GOOD / "catboost.cbm")
    marked.save_model(folder / "symmetric.cbm")
    marked.save_model(folder / "symmetric.json", format="json")
    fit(texts, labels, text_features=["text"]).save_model(folder / "text.cbm")
    for name, model in {
        "categories": fit(table, labels, cat_features=["kind"]),
        "depthwise": fit(features, three, grow_policy="Depthwise"),
    }.items():
        model.save_model(folder / f"{name}.cbm")
        model.save_model(folder / f"{name}.json", format="json")


def tflite(operators=(), kernel=KERNEL, path=None):
    """`operators` maps custom codes to their options. With a `path`, the kernel is in that file."""
    operators = dict(operators)
    tensor = schema.TensorT(list(kernel.shape), name="kernel", buffer=0 if path else 1)
    model = schema.ModelT(3, buffers=[schema.BufferT()])
    custom = schema.BuiltinOperator.CUSTOM
    model.operatorCodes = [schema.OperatorCodeT(custom, name, 1, custom) for name in operators]
    uses = [
        schema.OperatorT(index, [0], [0], customOptions=options and list(options))
        for index, options in enumerate(operators.values())
    ]
    model.subgraphs = [schema.SubGraphT([tensor], [], [0], uses)]
    if path:
        tensor.externalBuffer = 7
        model.externalBufferGroups = [schema.ExternalBufferGroupT(name) for name in (None, path)]
        model.externalBuffers = [schema.ExternalBufferT(7, 1, 64, kernel.nbytes)]
    else:
        model.buffers.append(schema.BufferT(np.frombuffer(kernel.tobytes(), np.uint8)))
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output())


def flex(name, stream=None):
    """A Flex operator's options: a name, and a NodeDef with the operator and its attributes."""

    def field(number, text):
        return f"{number << 3 | 2:c}{len(text):c}{text}"

    node = field(2, name)
    if stream:
        node += field(5, field(1, "output_stream") + field(2, field(2, stream)))
    return bytes(flexbuffers.Dumps([name, node]))


def write_tflite():
    usual = dict.fromkeys(MEDIAPIPE + MICRO + LITERT) | {"FlexErf": flex("Erf")}
    usual["FlexPrintV2"] = flex("PrintV2", "stderr")
    (GOOD / "operators.tflite").write_bytes(tflite(usual))
    (BAD / "operator.tflite").write_bytes(tflite({"SignalOwn": None, "DISPATCH_OP": None}))
    (BAD / "renamed_flex.tflite").write_bytes(tflite({"FlexErf": flex("ReadFile")}))
    (BAD / "print.tflite").write_bytes(tflite({"FlexPrintV2": flex("PrintV2", "file://inert")}))

    folder = fresh(GOOD / "litert")
    (folder / "model.tflite").write_bytes(tflite(path="weights.bin"))
    (folder / "weights.bin").write_bytes(bytes(64) + KERNEL.tobytes())

    mesh = b"\x12\x07\x08\x04\x15\0\0\x80\x3f"  # landmark 4 has the weight 1
    for folder, operator in (GOOD, "TransformLandmarks"), (BAD, "Own"):
        members = {
            "face_detector.tflite": tflite(),
            "face_landmarks_detector.tflite": tflite({operator: None}, PLAIN),
            "geometry_pipeline_metadata_landmarks.binarypb": mesh,
        }
        model_asset_bundle_utils.create_model_asset_bundle(members, folder / "face.task")


if __name__ == "__main__":
    os.chdir(Path(__file__).parents[1])
    write_tflite()
    write_catboost()
    write_executorch()
