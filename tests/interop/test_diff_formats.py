"""`diff` names the changed tensors of every format, and misses nothing around them."""

import shutil
from pathlib import Path

import pytest

from model_files import flip, make, rewrite

MODELS = [
    "catboost.cbm",
    "executorch",
    "face.task",
    "flax_model.msgpack",
    "frozen_graph.pb",
    "keras2",
    "litert",
    "model.h5",
    "model.keras",
    "model.mlmodel",
    "model.mlpackage",
    "model.tflite",
    "openvino",
    "program.pt2",
    "program.pte",
    "saved_model",
    "shards",
    "spacy",
]


def twins(name):
    Path("a").mkdir()
    before = make("good", name, Path("a"))
    shutil.copytree("a", "b")
    return before, Path("b", name)


def replace(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


def other_changes(pfmt, before, after):
    report = pfmt("diff", before, after, code=1)
    assert (report["kind"], report["tensors"]) == ("content", [])
    return [each["key"] for each in report["content"]]


@pytest.mark.parametrize("name", MODELS)
def test_a_flipped_weight_is_named(pfmt, name):
    before, after = twins(name)
    pfmt("pack", before, "-o", "m.pdm")
    assert pfmt("diff", "m.pdm", after)["kind"] == "same"
    assert flip(after)
    for pair in (before, after), ("a", "b"), ("m.pdm", after):
        report = pfmt("diff", *pair, code=1)
        assert [each["kind"] for each in report["tensors"]] == ["sparse"]
        # The leaves are listed as a copy, so their bytes count among the rest too.
        assert len(report["content"]) == (name == "catboost.cbm")


@pytest.mark.parametrize(
    ("name", "file", "old", "new"),
    [
        ("model.h5", "", b'"use_bias": true', b'"use_bias": null'),
        ("openvino", "openvino_model.xml", b'transpose_a="false"', b'transpose_a="true"'),
        ("saved_model", "saved_model.pb", b"serving_default", b"serving_defaulx"),
    ],
)
def test_a_change_around_equal_weights_is_a_difference(pfmt, name, file, old, new):
    before, after = twins(name)
    replace(after / file, old, new)
    for pair in (before, after), (before / file, after / file):
        assert other_changes(pfmt, *pair) == ["(rest of the file)"]
        pfmt("diff", *pair, "--weights-only", code=4)


def test_a_graph_that_is_named_alone_brings_its_variables(pfmt):
    before, after = twins("saved_model")
    assert flip(after)
    pair = before / "saved_model.pb", after / "saved_model.pb"
    assert other_changes(pfmt, *pair) == ["(rest of data file 2)"]
    pfmt("diff", *pair, "--weights-only", code=4)


def test_a_fingerprint_is_no_weight(pfmt):
    before, after = twins("saved_model")
    shutil.copyfile(make("good", "keras2") / "fingerprint.pb", after / "fingerprint.pb")
    assert other_changes(pfmt, before, after) == [None]
    assert pfmt("diff", before, after, "--weights-only")["kind"] == "same"


def test_keras_saved_twice_differs_in_its_date(pfmt):
    before, after = twins("model.keras")
    rewrite(after, lambda _, content: content.replace(b'"date_saved": "2', b'"date_saved": "3'))
    (key,) = other_changes(pfmt, before, after)
    assert key.endswith("date_saved")
    assert pfmt("diff", before, after, "--weights-only")["kind"] == "same"
