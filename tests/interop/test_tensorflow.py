"""TensorFlow's and HDF5's files in their less usual forms. tests/unit/audit_keras.c has more."""

import json
import os
import pickle
import random
import shutil
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from google.protobuf import empty_pb2, unknown_fields

FIXTURES = Path(__file__).parents[1] / "formats"
CASES = FIXTURES / "tensorflow-cases"
MARK = np.float32(0.123046875).tobytes()
FLIPPED = MARK[:3] + bytes([MARK[3] ^ 0x40])
LAMBDA = json.dumps({"class_name": "Lambda", "config": {"function": "inert"}})


class Calls:
    def __reduce__(self):
        return os.getcwd, ()


def results(pfmt, path):
    """For each file, its errors, or else its verdict."""
    return {
        os.path.relpath(file["file"], path): " ".join(
            sorted({each["rule"] for each in file["findings"] if each["severity"] == "error"})
        )
        or file["verdict"]
        for file in pfmt("audit", path, code=(0, 1, 4))["files"]
    }


def put(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)


def varint(number):
    return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])


def encode(*fields):
    return b"".join(
        varint(number << 3) + varint(value)
        if isinstance(value, int)
        else varint(number << 3 | 2) + varint(len(value)) + value
        for number, value in fields
    )


def decode(message):
    found = unknown_fields.UnknownFieldSet(empty_pb2.Empty.FromString(message))
    return [(field.field_number, field.data) for field in found]


def reverse(message, schema):
    """Puts the fields last to first, and goes on in those that the schema names."""
    fields = sorted(decode(message), key=lambda field: -field[0])
    return encode(*((n, reverse(v, schema[n]) if n in schema else v) for n, v in fields))


GRAPH = {1: {}, 2: {1: {1: {}, 3: {}}}}
META = {2: GRAPH, 3: {}, 6: {}}


def test_no_result_depends_on_the_order_of_fields(pfmt):
    shutil.copytree(CASES, "m")
    shutil.copytree(FIXTURES / "bad/keras2", "m/keras2")
    before = results(pfmt, "m")
    schemas = {"saved_model.pb": {2: META}, "export.meta": META, "keras_metadata.pb": {1: {}}}
    for path in *Path("m").rglob("*.pb"), *Path("m").rglob("*.meta"):
        schema = {} if path.name == "fingerprint.pb" else schemas.get(path.name, GRAPH)
        path.write_bytes(reverse(path.read_bytes(), schema))
    assert results(pfmt, "m") == before
    assert before["clean/table/fingerprint.pb"] == "skipped"
    assert before["keras2/keras_metadata.pb"] == "remote-code"


def test_files_beside_a_saved_model_are_skipped_unless_they_run_code(pfmt):
    names = "assets.extra/tf_serving_warmup_requests", "assets.extra/saved_model_config.pb"
    names += "debug/saved_model_debug_info.pb", "tfhub_module.pb", "fingerprint.pb"
    contents = {
        "binary": (encode((1, b"\xff\x00\xfe"), (3, 1)), "skipped"),
        "empty": (b"", "skipped"),
        "text": (b"session_overrides {\n}\n", "skipped"),
        "pickle": (pickle.dumps(Calls()), "dangerous-import"),
        "graph": ((CASES / "dangerous-operator/save.pb").read_bytes(), "dangerous-operator"),
    }
    for folder, (content, _) in contents.items():
        for name in names:
            put(f"m/{folder}/{name}", content)
    expected = {f"{kind}/{name}": it for kind, (_, it) in contents.items() for name in names}
    assert results(pfmt, "m") == expected


def test_a_graph_is_found_behind_fields_that_look_like_another_format(pfmt):
    graph = (CASES / "dangerous-operator/save.pb").read_bytes()
    put("m/sound.pb", encode((10, b"FF".ljust(ord("I"), b"\xff"))) + graph)
    put("m/onnx.pb", encode((1, 8), (7, b"")) + graph)
    put("m/text.pb", encode((1, encode((1, b"a"), (2, b"PyFunc")))))
    assert Path("m/sound.pb").read_bytes().startswith(b"RIFF")
    assert all("dangerous-operator" in result for result in results(pfmt, "m").values())


def node(name, operation, *inputs, **attributes):
    entries = [(5, encode((1, key.encode()), (2, value))) for key, value in attributes.items()]
    return (1, encode((1, name), (2, operation), *((3, each) for each in inputs), *entries))


def text(value):
    return encode((8, encode((1, 7), (8, value))))


def test_an_asset_is_trusted_only_while_nothing_else_can_change_its_path(pfmt):
    (meta,) = (v for n, v in decode((CASES / "clean/table/saved_model.pb").read_bytes()) if n == 2)
    outside = node(b"outside", b"Const", value=text(b"/nowhere/inert"))
    call = next(
        decode(value)
        for graph in (v for n, v in decode(meta) if n == 2)
        for number, value in decode(graph)
        if number == 1 and b"__inference__initializer" in value
    )
    twin = node(b"twin", b"VarHandleOp", shared_name=encode((2, b"Variable")))
    additions = {
        "nothing": [],
        "assigned": [node(b"again", b"AssignVariableOp", b"Variable", b"outside")],
        "shared": [twin, node(b"again", b"AssignVariableOp", b"twin", b"outside")],
        "called": [(1, encode((3, b"outside"), *call, (1, b"again")))],
        "renamed": [node(b"ReadVariableOp", b"Identity", b"outside")],
        "cycle": [node(b"a", b"Identity", b"a"), node(b"b", b"ReadFile", b"a")],
    }
    for name, nodes in additions.items():
        shutil.copytree(CASES / "clean/table", f"m/{name}")
        changed = meta + encode((2, encode(outside, *nodes)))
        put(f"m/{name}/saved_model.pb", encode((1, 1), (2, changed)))
    found = results(pfmt, "m")
    assert {name: found[f"{name}/saved_model.pb"] for name in additions} == dict.fromkeys(
        additions, "dangerous-operator"
    ) | {"nothing": "clean"}


@pytest.mark.parametrize("name", ["snappy", "old_checkpoint", "fine_tuned"])
def test_the_values_of_each_kind_of_checkpoint_are_read(pfmt, name):
    shutil.copytree(CASES / "clean" / name, "m")
    pfmt("pack", "m", "-o", "m.pdm")
    pfmt("audit", "m.pdm")
    (data,) = Path("m").rglob("*-of-00001")
    assert MARK in data.read_bytes()
    data.write_bytes(data.read_bytes().replace(MARK, FLIPPED))
    assert set(results(pfmt, "m").values()) - {"clean", "skipped"} == {"huge-value"}


def test_a_damaged_table_is_refused(pfmt):
    index = (CASES / "clean/snappy/variables.index").read_bytes()
    old = (CASES / "clean/old_checkpoint/export-00000-of-00001").read_bytes()
    put("m/cut.index", index[:-9])
    put("m/length.index", bytes([index[0] + 1]) + index[1:])
    put("m/old.ckpt", old[:-48] + random.Random(0).randbytes(40) + old[-8:])
    assert results(pfmt, "m") == {
        "cut.index": "truncated",
        "length.index": "malformed",
        "old.ckpt": "malformed",
    }


def test_each_way_out_of_an_hdf5_file(pfmt):
    def virtual(file, source):
        layout = h5py.VirtualLayout((2,), "f4")
        layout[:] = h5py.VirtualSource(source, "w", (2,))
        file.create_virtual_dataset("a", layout)

    def attribute(value, dtype=None):
        return lambda file: file["w"].attrs.create("a", value, dtype=dtype)

    def link(target):
        return lambda file: file.__setitem__("a", target)

    def store(**options):
        return lambda file: file.create_dataset("a", (2,), "f4", **options)

    code = pickle.dumps(Calls(), 0)
    cases = {
        "external link": (link(h5py.ExternalLink("inert.h5", "/")), "outside-path"),
        "soft link": (link(h5py.SoftLink("/w")), "clean"),
        "external storage": (store(external=[("inert", 0, 8)]), "outside-path"),
        "virtual": (lambda file: virtual(file, "inert.h5"), "outside-path"),
        "virtual in itself": (lambda file: virtual(file, "."), "clean"),
        "plugin": (store(compression=32999, allow_unknown_filter=True), "custom-operator"),
        "lzf": (store(compression="lzf"), "clean"),
        "fixed string": (attribute(np.bytes_(code)), "dangerous-import"),
        "variable string": (attribute(code, h5py.string_dtype("ascii")), "dangerous-import"),
        "sentence": (attribute(np.bytes_(b"created by hand.\nSee the paper.")), "clean"),
    }
    Path("m").mkdir()
    for name, (add, _) in cases.items():
        with h5py.File(f"m/{name}.h5", "w") as file:
            file["w"] = np.ones(2, "f4")
            add(file)
    assert results(pfmt, "m") == {f"{name}.h5": result for name, (_, result) in cases.items()}


@pytest.mark.parametrize("size", [512, 4096])
def test_hdf5_after_a_user_block(pfmt, size):
    Path("m").mkdir()
    for name in "clean", "flipped", "lambda":
        with h5py.File(f"m/{name}.h5", "w", userblock_size=size) as file:
            weights = MARK * 7 + (FLIPPED if name == "flipped" else MARK)
            file["dense/kernel"] = np.frombuffer(weights, "f4").reshape(2, 4)
            file.attrs["model_config"] = LAMBDA if name == "lambda" else "{}"
    weights = (FIXTURES / "good/model.h5").read_bytes().replace(MARK, FLIPPED)
    put("m/moved.h5", bytes(size) + weights)
    assert results(pfmt, "m") == {
        "clean.h5": "clean",
        "flipped.h5": "huge-value",
        "lambda.h5": "remote-code",
        "moved.h5": "huge-value",
    }


def test_npz_weights_in_a_keras_file(pfmt):
    Path("m").mkdir()
    for name, weights in ("clean", {"0": np.ones(2)}), ("code", {"0": Calls()}):
        np.savez("weights.npz", dense=weights)
        with zipfile.ZipFile(f"m/{name}.keras", "w") as archive:
            for member in "config.json", "metadata.json":
                archive.write(CASES / "clean/unzipped" / member, member)
            archive.write("weights.npz", "model.weights.npz")
    assert results(pfmt, "m") == {"clean.keras": "clean", "code.keras": "dangerous-import"}


def test_a_preset_is_judged_with_its_large_tokenizer(pfmt):
    shutil.copytree(CASES / "clean/unzipped", "m")
    Path("m/tokenizer.json").write_text("{}")
    assert results(pfmt, "m")["config.json"] == "clean"
    Path("m/tokenizer.json").write_text(LAMBDA.ljust(300_000))
    assert results(pfmt, "m")["config.json"] == "remote-code"
