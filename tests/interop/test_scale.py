"""Thousands of files under a low limit of open files, and tensors that memory does not hold."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper
from safetensors.numpy import save_file

from conftest import ROOT
from test_mount import snapshot

SHARDS = 2000
FEW_FILES = "--nofile=1024"

# Above 64 MiB, with rows that no window and no pack of indices ends with.
SHAPE = (4099, 4101)
LITTLE_MEMORY = f"--data={100 << 20}"


def limited(pfmt, limit, *words, code=0):
    command = ["prlimit", limit, pfmt.path, *words, "--threads", "1", "--json"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == code, result.stdout + result.stderr
    return json.loads(result.stdout)


def write_shards(folder):
    Path(folder).mkdir()
    values = np.random.default_rng(0).standard_normal((SHARDS, 4, 8), np.float32)
    shards = {
        f"{at}.weight": f"model-{at + 1:05}-of-{SHARDS:05}.safetensors" for at in range(SHARDS)
    }
    for (name, shard), tensor in zip(shards.items(), values, strict=True):
        save_file({name: tensor}, f"{folder}/{shard}")
    Path(folder, "model.safetensors.index.json").write_text(json.dumps({"weight_map": shards}))
    return dict(zip(shards, values, strict=True))


def write_chain(path, weights, **options):
    """An ONNX model that multiplies by each matrix in turn."""
    ends = [("x0", weights[0].shape[0]), (f"x{len(weights)}", weights[-1].shape[1])]
    first, last = (helper.make_tensor_value_info(name, 1, [1, size]) for name, size in ends)
    steps = range(len(weights))
    nodes = [helper.make_node("MatMul", [f"x{at}", f"w{at}"], [f"x{at + 1}"]) for at in steps]
    tensors = [numpy_helper.from_array(weights[at], f"w{at}") for at in steps]
    Path(path).parent.mkdir()
    model = helper.make_model(helper.make_graph(nodes, "chain", [first], [last], tensors))
    onnx.save(model, path, save_as_external_data=True, size_threshold=0, **options)


def test_more_shards_than_open_files(pfmt):
    weights = write_shards("a")
    limited(pfmt, FEW_FILES, "pack", "a", "-o", "packed.pdm")
    limited(pfmt, FEW_FILES, "unpack", "packed.pdm", "-o", "b")
    assert snapshot(Path("b")) == snapshot(Path("a"))
    limited(pfmt, FEW_FILES, "audit", "b")
    limited(pfmt, FEW_FILES, "harden", "a", "--no-kcr", "--bits", "keep", "-o", "hard.pdm")
    hardened = pfmt.weights("hard.pdm")
    assert all(np.array_equal(hardened[name], values) for name, values in weights.items())

    weights["1999.weight"][1, 2] += 1
    save_file({"1999.weight": weights["1999.weight"]}, "b/model-02000-of-02000.safetensors")
    changes = limited(pfmt, FEW_FILES, "diff", "a", "b", code=1)["tensors"]
    assert [each["name"] for each in changes if each["kind"] != "same"] == ["1999.weight"]

    script = f"import pfmt; assert len(pfmt.load_file('packed.pdm')) == {SHARDS}"
    variables = os.environ | {"LD_LIBRARY_PATH": str(Path(pfmt.path).parent)}
    variables["PYTHONPATH"] = str(ROOT / "tools/python")
    subprocess.run(["prlimit", FEW_FILES, sys.executable, "-c", script], env=variables, check=True)


def test_more_data_files_than_open_files(pfmt):
    weights = np.random.default_rng(0).standard_normal((100, 8, 8), np.float32) / 3
    write_chain("a/model.onnx", weights, all_tensors_to_one_file=False)
    limited(pfmt, "--nofile=32", "harden", "a", "--bits", "keep", "-o", "m.pdm")
    limited(pfmt, "--nofile=32", "unpack", "m.pdm", "--canonical", "-o", "b")
    assert limited(pfmt, "--nofile=32", "diff", "a", "b", "--weights-only")["kind"] == "same"


def test_a_lack_of_descriptors_is_named(pfmt):
    save_file({"w": np.ones((8, 8), np.float32)}, "m.safetensors")
    pfmt("pack", "m.safetensors", "-o", "m.pdm")
    subprocess.run(["git", "init", "-q"], check=True)
    subprocess.run(["git", "add", "m.safetensors"], check=True)
    for words in (
        "diff m.safetensors m.pdm",
        "harden m.safetensors --no-kcr -o hard.pdm",
        "unpack m.pdm -o out",
        "check --staged",
    ):
        for count in range(4, 32):
            command = ["prlimit", f"--nofile={count}", pfmt.path, *words.split()]
            result = subprocess.run(command, capture_output=True, text=True)
            if result.returncode == 0:
                break
            assert result.returncode == 2 and "`ulimit -n`" in result.stderr, result.stderr
        assert count > 4 and result.returncode == 0


def test_a_stopped_unpack_of_many_files_leaves_none_under_its_name(pfmt):
    for at in range(1000):
        Path(f"a/{at % 7}/inner").mkdir(parents=True, exist_ok=True)
        Path(f"a/{at % 7}/inner/{at}.txt").write_text(f"{at}\n" * at)
    Path("a/0/inner/7.txt").chmod(0o755)
    pfmt("pack", "a", "-o", "m.pdm")
    # It stops at the first file of more than 3,900 bytes, with the others before it written.
    command = ["prlimit", "--fsize=3900", pfmt.path, "unpack", "m.pdm", "-o", "out"]
    assert subprocess.run(command, capture_output=True).returncode != 0
    assert not Path("out").exists()
    pfmt("unpack", "m.pdm", "-o", "out")
    assert snapshot(Path("out")) == snapshot(Path("a")) and not [*Path().glob(".pfmt-*")]


@pytest.fixture(scope="module")
def large():
    return np.random.default_rng(0).standard_normal(SHAPE, np.float32) / 64


def only_change(pfmt, *words):
    changes = limited(pfmt, LITTLE_MEMORY, "diff", *words, code=1)["tensors"]
    return max(changes, key=lambda each: np.prod(each["before"]["shape"]))


def test_diff_streams_a_large_tensor(pfmt, large):
    def change_to(values):
        save_file({"w": values}, "b.safetensors")
        return only_change(pfmt, "a.safetensors", "b.safetensors")

    save_file({"w": large}, "a.safetensors")
    pruned = large.copy()
    pruned[[63, 4098]] = 0
    pruned[2000, 7] *= -1
    found = change_to(pruned)
    assert (found["kind"], found["changed"]) == ("structured", 2 * SHAPE[1] + 1)
    assert found["channels"] == [{"axis": 0, "indices": [63, 4098]}]
    assert [(each["index"], each["bits"]) for each in found["elements"]] == [
        (2000 * SHAPE[1] + 7, [31])
    ]

    steps = np.abs(large).max(1, keepdims=True) / 127
    found = change_to(np.rint(large / steps) * steps)
    assert (found["kind"], found["rounded_bits"], found["changed"]) == ("quantization", 8, 0)


def test_a_large_tensor_is_restored_in_pieces(pfmt, large):
    write_chain("a/model.onnx", [large[:8, : SHAPE[0]], large, large.T[:, :8]])
    pfmt("harden", "a", "--bits", "6", "-o", "m.pdm")
    found = only_change(pfmt, "a", "m.pdm")
    assert (found["kind"], found["rounded_bits"], found["kcr_undone"]) == ("quantization", 6, True)
    limited(pfmt, LITTLE_MEMORY, "unpack", "m.pdm", "--canonical", "-o", "b")
    restored = numpy_helper.to_array(onnx.load("b/model.onnx").graph.initializer[1])
    assert np.abs(restored - large).max() < np.ptp(large) / 63
