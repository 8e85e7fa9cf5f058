"""Writes tiny models with libraries that are too heavy for the tests; `make fixtures` runs it.

Those in good/ are ordinary. Each in bad/ uses its format's way to run code, and is inert: it names
`os.getcwd` or an operator, and nothing here or in the tests ever loads it. Every model with plain
weights holds MARK once, so that a test can find that weight and flip a bit of it.
"""

import json
import os
import shutil
import zipfile
from pathlib import Path

import coremltools as ct
import flax.serialization
import keras
import lightgbm
import numpy as np
import openvino as ov
import skops.io
import tensorflow as tf
import tf_keras
import xgboost
from coremltools.converters.mil import Builder
from coremltools.models import datatypes, neural_network
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from tensorflow.python.framework.convert_to_constants import convert_variables_to_constants_v2

MARK = 0.123046875  # exact in float16 too
GOOD, BAD = Path("good"), Path("bad")
RANDOM = np.random.default_rng(0)
KERNEL = RANDOM.normal(0, 0.05, (16, 8)).astype(np.float32)
KERNEL[3, 5] = MARK
BIAS = RANDOM.normal(0, 0.05, 8).astype(np.float32)
FEATURES = RANDOM.normal(0, 1, (200, 4))
LABELS = (FEATURES[:, 0] + FEATURES[:, 1] > 0).astype(int)
INPUT = tf.TensorSpec([1, 16], tf.float32)


def dense(library, *more):
    model = library.Sequential([library.Input((16,)), library.layers.Dense(8, "relu"), *more])
    model.set_weights([KERNEL, BIAS])
    model.compile("adam", "mse")
    return model


def without_paths(function):
    """Keras stores a function's bytecode, which names the file that it came from."""
    function.__code__ = function.__code__.replace(co_filename="model.py")
    return function


def write_keras():
    twin = without_paths(lambda x: (os.getcwd(), x)[1])  # noqa: PTH109
    for name in "model.keras", "model.h5":
        dense(keras).save(GOOD / name)
        dense(keras, keras.layers.Lambda(twin, output_shape=(8,))).save(BAD / name)
    dense(keras).save_weights(GOOD / "model.weights.h5")
    (GOOD / "shards").mkdir()
    dense(keras).save_weights(GOOD / "shards/model.weights.json", max_shard_size=5e-7)
    with tf.summary.create_file_writer("logs").as_default():
        tf.summary.write("loss", 0.5, step=1)
    next(Path("logs").iterdir()).rename(GOOD / "shards/events.out.tfevents")
    Path("logs").rmdir()
    dense(tf_keras).save(GOOD / "keras2")
    dense(tf_keras, tf_keras.layers.Lambda(twin)).save(BAD / "keras2")

    with zipfile.ZipFile(GOOD / "model.keras") as good:
        members = {name: good.read(name) for name in good.namelist()}
    config = json.loads(members["config.json"])
    foreign = {"module": "os", "class_name": "function", "config": "getcwd"}
    config["config"]["layers"][1]["config"]["activation"] = foreign
    with zipfile.ZipFile(BAD / "foreign.keras", "w") as bad:
        for name, content in (members | {"config.json": json.dumps(config)}).items():
            bad.writestr(name, content)


def module(extra):
    made = tf.Module()
    made.kernel = tf.Variable(KERNEL)

    def apply(x):
        with tf.control_dependencies(extra()):
            return x @ made.kernel

    made.apply = tf.function(apply, input_signature=[INPUT])
    return made


def write_tensorflow():
    def reads():
        return [tf.io.write_file("inert.txt", tf.io.read_file("inert.txt"))]

    for folder, extra in (GOOD, list), (BAD, reads):
        made = module(extra)
        tf.saved_model.save(made, folder / "saved_model")
        function = made.apply.get_concrete_function()
        graph = convert_variables_to_constants_v2(function).graph.as_graph_def()
        (folder / "frozen_graph.pb").write_bytes(graph.SerializeToString())
        converter = tf.lite.TFLiteConverter.from_concrete_functions([function], made)
        converter.target_spec.supported_ops.add(tf.lite.OpsSet.SELECT_TF_OPS)
        converter.allow_custom_ops = True
        (folder / "model.tflite").write_bytes(converter.convert())

    calls = tf.function(lambda: tf.py_function(os.getcwd, [], tf.string)).get_concrete_function()
    (BAD / "python_graph.pb").write_bytes(calls.graph.as_graph_def().SerializeToString())


def write_flax():
    tree = {"params": {"Dense_0": {"kernel": KERNEL, "bias": BIAS}}, "step": np.int32(3)}
    (GOOD / "flax_model.msgpack").write_bytes(flax.serialization.msgpack_serialize(tree))


def write_trees():
    booster = xgboost.XGBClassifier(n_estimators=4, max_depth=3).fit(FEATURES, LABELS)
    for name in "xgboost.json", "xgboost.ubj":
        booster.save_model(GOOD / name)
    settings = {"objective": "binary", "num_leaves": 5, "verbose": -1}
    lightgbm.train(settings, lightgbm.Dataset(FEATURES, LABELS), 4).save_model(
        GOOD / "lightgbm.txt"
    )


def write_skops():
    linear = make_pipeline(StandardScaler(), LogisticRegression()).fit(FEATURES, LABELS)
    linear[-1].coef_[0, 2] = MARK
    skops.io.dump(linear, GOOD / "linear.skops")
    forest = RandomForestClassifier(2, max_depth=2, random_state=0).fit(FEATURES, LABELS)
    skops.io.dump(forest, GOOD / "forest.skops")
    skops.io.dump(FunctionTransformer(os.getcwd), BAD / "function.skops")


def write_openvino():
    given = ov.opset13.parameter([1, 16], np.float32)
    model = ov.Model(ov.opset13.matmul(given, ov.opset13.constant(KERNEL), False, False), [given])
    ov.save_model(model, GOOD / "openvino/openvino_model.xml")
    path = shutil.copytree(GOOD / "openvino", BAD / "openvino") / "openvino_model.xml"
    path.write_text(path.read_text().replace('"MatMul" version="opset1"', '"Own" version="own"'))


def write_coreml():
    for folder in GOOD, BAD:
        features = [[(name, datatypes.Array(size))] for name, size in (("x", 16), ("y", 8))]
        builder = neural_network.NeuralNetworkBuilder(*features)
        builder.add_inner_product("dense", KERNEL.T, BIAS, 16, 8, True, "x", "y")
        if folder == BAD:
            custom = ct.proto.NeuralNetwork_pb2.CustomLayerParams(className="Own")
            builder.add_custom("own", ["y"], ["z"], custom)
        (folder / "model.mlmodel").write_bytes(builder.spec.SerializeToString())

    @Builder.program(input_specs=[Builder.TensorSpec((1, 16))])
    def program(x):
        return Builder.linear(x=x, weight=KERNEL.T, bias=BIAS)

    ct.convert(program, skip_model_load=True).save(str(GOOD / "model.mlpackage"))


def main():
    os.chdir(Path(__file__).parents[1])
    for folder in GOOD, BAD:
        folder.mkdir(exist_ok=True)
    writers = write_keras, write_tensorflow, write_flax, write_trees, write_skops
    for write in *writers, write_openvino, write_coreml:
        write()


if __name__ == "__main__":
    main()
