"""Writes the files of TensorFlow, Keras and PyTables in tests/formats/tensorflow-cases.

Each case lies in a folder that is named after its audit's result: clean/, or the rule that it
breaks. All are inert: they name `os.getcwd` or a file that does not exist, and are never loaded.
"""

import ctypes
import datetime
import os
import shutil
import struct
import tempfile
import warnings
import zipfile
from pathlib import Path

import keras
import numpy as np
import pandas as pd
import tensorflow as tf
import tensorflow_text
import tf_keras
from tensorflow.core.protobuf import saved_model_pb2

import tables

v1 = tf.compat.v1
ROOT = Path(__file__).resolve().parents[1] / "tensorflow-cases"
MARK = 0.123046875  # a test finds this weight, and flips a bit of it
WEIGHTS = np.array([[0.5, -0.25], [MARK, 0.75], [-0.5, 0.25], [0.375, -0.125]], np.float32)
OUTSIDE = "/nowhere/inert"
WORDS = tf.TensorSpec([None], tf.string)
DANGEROUS = "dangerous-operator"


def case(result, name):
    path = ROOT / result / name
    path.parent.mkdir(parents=True, exist_ok=True)
    return str(path)


def table(path):
    words = tf.lookup.TextFileInitializer(path, tf.string, -2, tf.int64, -1)
    return tf.lookup.StaticHashTable(words, -1)


def edit(folder, change):
    path = Path(folder, "saved_model.pb")
    model = saved_model_pb2.SavedModel.FromString(path.read_bytes())
    change(model.meta_graphs[0])
    path.write_bytes(model.SerializeToString())


def lookup_module(path):
    made = tf.Module()
    made.table = table(path)
    made.find = tf.function(made.table.lookup, input_signature=[WORDS])
    return made


def write_saved_models():
    made = lookup_module("words.txt")
    made.weights = tf.Variable(WEIGHTS)
    made.label = tf.Variable("text")
    tf.saved_model.save(made, case("clean", "table"))
    tf.saved_model.save(tf.saved_model.load(case("clean", "table")), case("clean", "saved_twice"))

    made = lookup_module("words.txt")
    made.table._initializer._filename = OUTSIDE  # the export then holds a constant, and no asset
    tf.saved_model.save(made, case(DANGEROUS, "table"))

    def move_asset(meta):
        meta.asset_file_def[0].filename = "../../inert"

    tf.saved_model.save(lookup_module("words.txt"), case("outside-path", "asset"))
    edit(case("outside-path", "asset"), move_asset)

    made = tf.Module()
    made.asset = tf.saved_model.Asset("words.txt")
    made.read = tf.function(lambda: tf.io.read_file(made.asset), input_signature=[])
    tf.saved_model.save(made, case("clean", "read_asset"))
    made.read = tf.function(
        lambda: tf.io.read_file(made.asset.asset_path + "/../../../inert"), input_signature=[]
    )
    tf.saved_model.save(made, case(DANGEROUS, "read_beside_asset"))

    # Only tf.saved_model.load can call this function, since it is in no signature.
    made.read = tf.function(tf.io.read_file, input_signature=[tf.TensorSpec([], tf.string)])
    tf.saved_model.save(made, case(DANGEROUS, "read_argument"), signatures={})


def export_session(folder, build):
    with tf.Graph().as_default(), v1.Session() as session:
        words = v1.placeholder(tf.string, [None])
        output = build(words)
        session.run(v1.global_variables_initializer())
        builder = v1.saved_model.Builder(folder)
        signature = v1.saved_model.predict_signature_def({"words": words}, {"output": output})
        builder.add_meta_graph_and_variables(
            session,
            ["serve"],
            {"serving_default": signature},
            assets_collection=v1.get_collection(v1.GraphKeys.ASSET_FILEPATHS),
            main_op=v1.tables_initializer(),
        )
        builder.save()


def write_old_saved_models():
    def fine_tuned(words):
        halves, start = v1.fixed_size_partitioner(2), v1.zeros_initializer()
        v1.get_variable("w", [4, 2], initializer=start, partitioner=halves)
        v1.train.init_from_checkpoint(os.path.abspath("first"), {"w": "w"})  # noqa: PTH100
        return table(os.path.abspath("words.txt")).lookup(words)  # noqa: PTH100

    def serves_the_original(words):
        """The constant is fed only while the model loads, and has its own path afterwards."""
        path = tf.constant("words.txt")
        v1.add_to_collection(v1.GraphKeys.ASSET_FILEPATHS, path)
        return tf.io.read_file(path) + words

    with tf.Graph().as_default(), v1.Session() as session:
        v1.get_variable("w", initializer=WEIGHTS)
        session.run(v1.global_variables_initializer())
        v1.train.Saver().save(session, "./first")
        old = v1.train.Saver(write_version=v1.train.SaverDef.V1, sharded=True)
        old.save(session, case("clean", "old_checkpoint/export"), write_state=False)
    export_session(case("clean", "fine_tuned"), fine_tuned)
    export_session(case(DANGEROUS, "serves_the_original"), serves_the_original)


def with_trailer(block, compression=b"\0"):
    crc = 0xFFFFFFFF
    for byte in block + compression:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0x82F63B78 if crc & 1 else 0)
    crc ^= 0xFFFFFFFF
    return block + compression + struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) % 2**32)


def write_compressed_index():
    """TensorFlow 1 compressed the index. This one has one block, and each offset fits a byte."""
    prefix = case("clean", "snappy/variables")
    names = ["layer/first", "layer/second"]
    tf.raw_ops.SaveV2(
        prefix=prefix, tensor_names=names, shape_and_slices=["", ""], tensors=[WEIGHTS, -WEIGHTS]
    )
    index = Path(prefix + ".index")
    plain = index.read_bytes()
    block, empty = plain[: plain[-48] - 5], struct.pack("<II", 0, 1)
    packed, size = ctypes.create_string_buffer(256), ctypes.c_size_t(256)
    ctypes.CDLL("libsnappy.so.1").snappy_compress(block, len(block), packed, ctypes.byref(size))
    first, second = with_trailer(packed.raw[: size.value], b"\1"), with_trailer(empty)
    last = bytes([0, 1, 2, ord("z"), 0, size.value]) + empty
    handles = bytes([len(first), len(empty), len(first + second), len(last)])
    index.write_bytes(first + second + with_trailer(last) + handles.ljust(40, b"\0") + plain[-8:])
    np.testing.assert_array_equal(tf.train.load_variable(prefix, names[0]), WEIGHTS)


def write_graphs():
    def numbers():
        return tf.data.Dataset.range(2)

    def in_a_branch():
        return tf.cond(tf.random.uniform([]) > 0, lambda: tf.io.read_file(OUTSIDE), lambda: "")

    def decode(source):
        return tf.io.decode_proto("", "Inert", ["a"], [tf.int32], descriptor_source=source)

    def sample(**source):
        return tf.random.fixed_unigram_candidate_sampler([[0]], 1, 1, True, 2, **source)

    graphs = {
        ("clean", "cache"): lambda: numbers().cache(),
        (DANGEROUS, "cache"): lambda: numbers().cache(OUTSIDE),
        ("clean", "print"): lambda: tf.print(1),
        (DANGEROUS, "print"): lambda: tf.print(1, output_stream="file://" + OUTSIDE),
        ("clean", "decode"): lambda: decode("local://"),
        (DANGEROUS, "decode"): lambda: decode(OUTSIDE),
        ("clean", "sample"): lambda: sample(unigrams=[1, 1]),
        (DANGEROUS, "sample"): lambda: sample(vocab_file=OUTSIDE),
        ("clean", "copy"): lambda: tf.raw_ops.Snapshot(input=1),
        ("clean", "text"): lambda: tensorflow_text.case_fold_utf8(["A"]),
        (DANGEROUS, "branch"): in_a_branch,
        (DANGEROUS, "mapped"): lambda: numbers().map(lambda _: tf.io.read_file(OUTSIDE)),
        (DANGEROUS, "nested"): lambda: tf.raw_ops.DatasetFromGraph(graph_def=""),
        (DANGEROUS, "save"): lambda: tf.raw_ops.SaveV2(
            prefix=OUTSIDE, tensor_names=["a"], shape_and_slices=[""], tensors=[1]
        ),
        (DANGEROUS, "restore"): lambda: tf.raw_ops.RestoreV2(
            prefix=OUTSIDE, tensor_names=["a"], shape_and_slices=[""], dtypes=[tf.int32]
        ),
    }
    for (result, name), build in graphs.items():
        with tf.Graph().as_default() as graph:
            build()
        Path(case(result, name + ".pb")).write_bytes(graph.as_graph_def().SerializeToString())

    graph = tf.function(lambda: tf.constant(1) + 1).get_concrete_function().graph.as_graph_def()
    tf.io.write_graph(graph, case("unsupported", ""), "graph.pbtxt")
    graph.node[-1].op = "MyOwnKernel"
    Path(case("custom-operator", "own.pb")).write_bytes(graph.SerializeToString())


def save_config(model, result, name):
    model.save("model.keras")
    with zipfile.ZipFile("model.keras") as archive:
        Path(case(result, name + "_config.json")).write_bytes(archive.read("config.json"))


def write_keras():
    def own_loss(true, predicted):
        return true - predicted

    def chain(library, *layers, dtype="float32"):
        return library.Sequential([library.Input((2,), dtype=dtype), *layers])

    model = chain(keras, keras.layers.Lambda(keras.ops.exp), keras.layers.Dense(1, keras.ops.tanh))
    model.compile("adam", own_loss, metrics=[keras.metrics.binary_accuracy, keras.metrics.AUC()])
    save_config(model, "clean", "functions")
    model = chain(keras, keras.layers.Dense(1))
    model.save(case("clean", "unzipped"), zipped=False)
    model.compile("adam", os.path.join)
    save_config(model, "unknown-import", "loss")

    words = tf_keras.layers.StringLookup(vocabulary="words.txt")
    model = chain(tf_keras, words, dtype="string")
    save_config(model, "outside-path", "vocabulary")
    model.save("exported")
    shutil.copy("exported/keras_metadata.pb", case("clean", "vocabulary/keras_metadata.pb"))

    given = tf_keras.Input((None,), ragged=True)
    rows = tf.RaggedTensor.from_row_lengths(given.values * 2, given.row_lengths())
    save_config(tf_keras.Model(given, tf.nn.relu(rows.to_tensor()[:, 0])), "clean", "operators")
    given = tf_keras.Input((), batch_size=1, dtype="string")
    save_config(tf_keras.Model(given, tf.io.matching_files(given)), DANGEROUS, "operators")


class Calls:
    def __reduce__(self):
        return os.getcwd, ()


def write_tables():
    frame = pd.DataFrame({"score": [0.5, 0.25], "day": [datetime.date(2020, 1, 1), None]})
    with warnings.catch_warnings(action="ignore"):
        frame.to_hdf(case("clean", "objects.h5"), key="a", complevel=9)
        frame["day"] = [Calls(), None]
        frame.to_hdf(case("dangerous-import", "objects.h5"), key="a", complevel=9)
    with tables.open_file(case("dangerous-import", "attribute.h5"), "w") as file:
        file.create_group("/", "group")._v_attrs.note = Calls()
    blosc = tables.Filters(5, "blosc")
    with tables.open_file(case("clean", "blosc.h5"), "w") as file:
        file.create_carray("/", "a", obj=WEIGHTS, filters=blosc).attrs.sizes = {"rows": [4]}
    with tables.open_file(case("unsupported", "blosc.h5"), "w") as file:
        file.create_vlarray("/", "a", tables.ObjectAtom(), filters=blosc, chunkshape=1).append(
            Calls()
        )


def main():
    shutil.rmtree(ROOT, ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("words.txt").write_text("up\ndown\n")
        for write in write_saved_models, write_old_saved_models, write_graphs, write_keras:
            write()
        write_compressed_index()
        write_tables()


if __name__ == "__main__":
    main()
