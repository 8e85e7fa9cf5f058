"""The executor passes the tests of single operators that the onnx package ships."""

import re
import subprocess
import warnings
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import numpy_helper
from onnx.backend.test.case.node import collect_testcases

from conftest import ROOT, Program

RUNNER = Path(Program.path).with_name("run-onnx")
SOURCE = (ROOT / "libpfmt/src/model/infer/lowerings.c").read_text()
OPERATORS = set(" ".join(re.findall(r'"([\w. ]+ )"', SOURCE)).split()) | {"Constant"}

# Forms that no image classifier needs. The executor must refuse them, and nothing else.
UNSUPPORTED = re.compile(
    "(conv|pool).*3d"
    "|argmax|training|_mask"  # further outputs
    "|matmul_1d|matmul_4d_1d|gemm_linear|gemm_high_rank"  # vectors, and Gemm on more than matrices
    "|empty|zero_selections|zero_tokens|noop"
    "|pad.*axes|negative_pad|fullymasked"  # Pad that names its axes, or crops
    "|(max|min|sum|mean)_example"  # three inputs
    "|last_window_starts_on_pad|reduce_by_one"  # on which runtimes disagree
)


def is_matching(case):
    """Whether it has only our operators, on float32 and on integers as small as shapes."""
    arrays = [array for part in case.data_sets[0] for array in part]
    return (
        all(node.op_type in OPERATORS and not node.domain for node in case.model.graph.node)
        and all(isinstance(array, np.ndarray | np.generic) for array in arrays)
        and all(array.dtype in (np.float32, np.int64, np.int32, np.bool_) for array in arrays)
        and case.model.opset_import[0].version >= 7
    )


def run(case):
    """All inputs but a first one of floats become constants, as a model's weights are."""
    model, (inputs, _) = onnx.ModelProto(), case.data_sets[0]
    model.CopyFrom(case.model)
    graph = model.graph
    is_fed = len(inputs) > 0 and inputs[0].dtype == np.float32 and inputs[0].ndim > 0
    for declared, array in list(zip(graph.input, inputs, strict=True))[is_fed:]:
        graph.initializer.append(numpy_helper.from_array(np.asarray(array), declared.name))
    if case.name.startswith("test_layer_normalization") and len(graph.node) == 1:
        del graph.output[1:], graph.node[0].output[1:]  # the statistics, for training
    onnx.save(model, "m.onnx")
    np.save("x.npy", inputs[0] if is_fed else 0)
    command = [RUNNER, "m.onnx", *["x.npy"][:is_fed]]
    return subprocess.run(command, capture_output=True, text=True, check=False), len(graph.output)


def verdict_on(case):
    result, output_count = run(case)
    if result.returncode != 0:
        is_expected = result.returncode == 4 and UNSUPPORTED.search(case.name)
        return "refused" if is_expected else result.stderr or f"exit {result.returncode}"
    for number, expected in enumerate(case.data_sets[0][1][:output_count]):
        for way in ("planned", "folded"):
            found = np.load(f"{way}-{number}.npy")
            if found.shape != expected.shape:
                return f"{way}: the shape is {found.shape}"
            if not np.allclose(found, expected, case.rtol, max(case.atol, 1e-6), equal_nan=True):
                return f"{way}: off by {np.abs(found - expected).max()}"
    return "passed"


@pytest.fixture(scope="module")
def cases():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [case for case in collect_testcases(None) if is_matching(case)]


@pytest.mark.parametrize("level", ["portable", "avx2", "avx512"])
def test_node_tests(cases, level, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PFMT_CPU", level)
    verdicts = {case.name: verdict_on(case) for case in cases}
    passed = [case for case in cases if verdicts[case.name] == "passed"]
    print(f"{len(passed)} of {len(cases)} pass")
    failures = [
        f"{name}: {why}" for name, why in verdicts.items() if why not in ("passed", "refused")
    ]
    assert not failures, "\n".join(failures)
    covered = {node.op_type for case in passed for node in case.model.graph.node}
    assert {op for op in OPERATORS - covered if not op.startswith("pfmt.")} == set()
