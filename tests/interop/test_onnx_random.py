"""On random graphs, KCR keeps what ONNX Runtime computes. PFMT_TEST_SEED chooses other graphs."""

import math
import os
import random

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

from conftest import moved_share, relative_error

GRAPHS = 400
BATCH = 3
SHAPE = (BATCH, 4, 4, 6)
MAX_SIZE = 6000
onnxruntime.set_default_logger_severity(3)


def divisors(number):
    return [divisor for divisor in range(1, number + 1) if number % divisor == 0]


class Graph:
    """Grows by random steps. A step takes a value and its shape, and gives another or None."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.numbers = np.random.default_rng(seed)
        self.nodes, self.constants, self.count = [], [], 0
        self.values = [self.convolve("x", SHAPE)]
        steps = [step for name, step in vars(Graph).items() if name.startswith("step_")]
        steps += [Graph.convolve, Graph.project, Graph.step_combine, Graph.step_rectify] * 3
        for _ in range(self.random.randint(4, 24)):
            start = self.values[-1] if self.chance(0.8) else self.pick(*self.values)
            made = self.pick(*steps)(self, *start)
            if made and math.prod(made[1]) <= MAX_SIZE and 2 <= len(made[1]) <= 6:
                self.values.append(made)
        outputs = [self.read_out(*self.values[-1]), self.read_out(*self.pick(*self.values))]
        if self.chance(0.15):
            outputs.append(self.pick(*self.values)[0])
        shape = ["batch" if self.chance(0.5) else BATCH, *SHAPE[1:]]
        graph = helper.make_graph(
            self.nodes,
            "random",
            [helper.make_tensor_value_info("x", onnx.TensorProto.FLOAT, shape)],
            [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None) for name in outputs],
            self.constants,
        )
        self.model = helper.make_model(
            graph, ir_version=9, opset_imports=[helper.make_opsetid("", 20)]
        )

    def pick(self, *choices):
        return self.random.choice(choices)

    def chance(self, probability):
        return self.random.random() < probability

    def name(self):
        self.count += 1
        return f"v{self.count}"

    def node(self, op, *inputs, **attributes):
        self.nodes.append(helper.make_node(op, inputs, [self.name()], **attributes))
        return self.nodes[-1].output[0]

    def constant(self, array):
        tensor = numpy_helper.from_array(array, self.name())
        if self.chance(0.2):
            return self.node("Constant", value=tensor)
        self.constants.append(tensor)
        return tensor.name

    def integers(self, *numbers):
        return self.constant(np.array(numbers, np.int64))

    def weight(self, *shape, spread=1.0):
        """Now and then one that another layer has too."""
        twins = [t for t in self.constants if t.data_type == 1 and tuple(t.dims) == shape]
        if twins and self.chance(0.15):
            return self.pick(*twins).name
        return self.constant(np.float32(self.numbers.normal(0, spread, shape)))

    def positive(self, *shape):
        return self.constant(np.float32(self.numbers.uniform(0.5, 1.5, shape)))

    def axis(self, shape):
        """Any but the batch, and the way that a node spells it."""
        axis = self.random.randrange(1, len(shape))
        return axis, axis - self.pick(0, len(shape))

    def reshape(self, value, shape):
        batch = self.node("Shape", value, end=1)
        target = self.pick(
            lambda: self.integers(0, *shape[1:]),
            lambda: self.integers(-1, *shape[1:]),
            lambda: self.node("Concat", batch, self.integers(*shape[1:-1], -1), axis=0),
        )
        return self.node("Reshape", value, target()), shape

    def read_out(self, value, shape):
        if len(shape) == 4 and self.chance(0.3):
            value, shape = self.node("GlobalAveragePool", value), shape[:2]
        size = math.prod(shape[1:])
        weight = self.weight(5, size, spread=size**-0.5)
        return self.node("Gemm", self.node("Flatten", value), weight, self.weight(5), transB=1)

    def convolve(self, value, shape):
        if len(shape) != 4:
            return None
        groups = self.pick(1, self.pick(*divisors(shape[1])))
        outputs, inputs = groups * self.pick(1, 2, 3, 4, 6), shape[1] // groups
        kernel, stride = self.pick(1, 3), self.pick(1, 1, 2)
        weight = self.weight(outputs, inputs, kernel, kernel, spread=inputs**-0.5 / kernel)
        bias = [self.weight(outputs)] * self.pick(0, 1)
        options = {"group": groups, "strides": [stride] * 2, "pads": [kernel // 2] * 4}
        sides = [(side - 1) // stride + 1 for side in shape[2:]]
        return self.node("Conv", value, weight, *bias, **options), (BATCH, outputs, *sides)

    def project(self, value, shape):
        width = self.pick(2, 4, 6, 8, 12, shape[-1])
        spread = shape[-1] ** -0.5
        weight = self.pick(
            lambda: self.weight(shape[-1], width, spread=spread),
            lambda: self.weight(*shape[1:-2], shape[-1], width, spread=spread),
            lambda: self.node("Transpose", self.weight(width, shape[-1], spread=spread)),
        )
        return self.node("MatMul", value, weight()), (*shape[:-1], width)

    def step_upsample(self, value, shape):
        if len(shape) != 4:
            return None
        if self.chance(0.5):
            scales = (1, self.pick(1, 1, 2), 2, self.pick(1, 1.5))
            resized = self.node("Resize", value, "", self.constant(np.float32(scales)))
            return resized, tuple(int(a * b) for a, b in zip(shape, scales, strict=True))
        groups = self.pick(*divisors(shape[1]))
        weight = self.weight(shape[1], 3, 2, 2, spread=shape[1] ** -0.5)
        grown = self.node("ConvTranspose", value, weight, group=groups, strides=[2, 2])
        return grown, (BATCH, 3 * groups, 2 * shape[2], 2 * shape[3])

    def step_pool(self, value, shape):
        if len(shape) != 4 or min(shape[2:]) < 2:
            return None
        ceil = self.pick(0, 1)
        options = {"kernel_shape": [2, 2], "strides": [2, 2], "ceil_mode": ceil}
        pooled = self.node(self.pick("MaxPool", "AveragePool"), value, **options)
        return pooled, (*shape[:2], *((side + ceil) // 2 for side in shape[2:]))

    def step_rectify(self, value, shape):
        return self.node(self.pick("Relu", "LeakyRelu", "Abs", "Neg", "Identity"), value), shape

    def step_bend(self, value, shape):
        op = self.pick("Sigmoid", "Tanh", "Gelu", "HardSwish", "Softplus", "Erf", "Softmax")
        options = {"axis": self.axis(shape)[1]} if op == "Softmax" else {}
        return self.node(op, value, **options), shape

    def step_normalize(self, value, shape):
        axis, spelt = self.axis(shape)
        if self.chance(0.5):
            scale, bias = self.positive(*shape[axis:]), self.weight(*shape[axis:])
            return self.node(
                "LayerNormalization", value, scale, bias, axis=spelt, epsilon=0.1
            ), shape
        vectors = [
            make(shape[1]) for make in (self.positive, self.weight, self.weight, self.positive)
        ]
        if len(shape) > 2 and self.chance(0.3):
            return self.node("InstanceNormalization", value, *vectors[:2], epsilon=0.1), shape
        return self.node("BatchNormalization", value, *vectors, epsilon=0.1), shape

    def step_broadcast(self, value, shape):
        lengths = [self.pick(1, length) for length in shape[self.random.randint(1, len(shape)) :]]
        op = self.pick("Add", "Sub", "Mul", "Div", "Max", "PRelu")
        return self.node(op, value, self.positive(*lengths)), shape

    def step_combine(self, value, shape):
        fitting = [
            name
            for name, other in self.values
            if len(other) == len(shape)
            and all(a in (1, b) for a, b in zip(other, shape, strict=True))
        ]
        operands = self.random.sample([value, self.pick(*fitting)], 2)
        return self.node(self.pick("Add", "Add", "Sub", "Mul", "Min"), *operands), shape

    def step_concatenate(self, value, shape):
        axis, spelt = self.axis(shape)
        rest = (shape[:axis], shape[axis + 1 :], len(shape))
        fitting = [v for v in self.values if (v[1][:axis], v[1][axis + 1 :], len(v[1])) == rest]
        parts = [(value, shape), *self.random.choices(fitting, k=self.pick(1, 2))]
        self.random.shuffle(parts)
        joined = self.node("Concat", *(name for name, _ in parts), axis=spelt)
        return joined, (*rest[0], sum(part[axis] for _, part in parts), *rest[1])

    def step_cut(self, value, shape):
        axis, spelt = self.axis(shape)
        start = self.random.randrange(shape[axis])
        end, stride = self.random.randint(start + 1, shape[axis]), self.pick(1, 1, 2)
        if start > 0 and self.chance(0.5):
            names, lengths = [self.name(), self.name()], (start, shape[axis] - start)
            self.nodes.append(
                helper.make_node("Split", [value, self.integers(*lengths)], names, axis=spelt)
            )
            parts = [(*shape[:axis], length, *shape[axis + 1 :]) for length in lengths]
            self.values.append((names[0], parts[0]))
            return names[1], parts[1]
        settings = [
            self.integers(n) for n in (start - self.pick(0, shape[axis]), end, spelt, stride)
        ]
        length = len(range(start, end, stride))
        return self.node("Slice", value, *settings), (*shape[:axis], length, *shape[axis + 1 :])

    def step_gather(self, value, shape):
        axis, spelt = self.axis(shape)
        picks = self.numbers.integers(shape[axis], size=self.pick((), (3,)))
        gathered = self.node("Gather", value, self.constant(np.array(picks)), axis=spelt)
        return gathered, (*shape[:axis], *picks.shape, *shape[axis + 1 :])

    def step_pad(self, value, shape):
        axis, _ = self.axis(shape)
        pads = [0] * 2 * len(shape)
        pads[axis], pads[axis + len(shape)] = self.pick(0, 2, 3), self.pick(0, 1, 2)
        filler = [self.constant(np.array(self.pick(0, 0.5), np.float32))] * self.pick(0, 1)
        mode = self.pick("constant", "constant", "edge")
        padded = self.node("Pad", value, self.integers(*pads), *filler, mode=mode)
        return padded, (*shape[:axis], shape[axis] + sum(pads), *shape[axis + 1 :])

    def step_reshape(self, value, shape):
        first = self.random.randrange(1, len(shape))
        last = self.random.randint(first + 1, len(shape))
        size = math.prod(shape[first:last])
        outer = self.pick(*divisors(size))
        middle = self.pick((size,), (outer, size // outer))
        return self.reshape(value, (*shape[:first], *middle, *shape[last:]))

    def step_transpose(self, value, shape):
        order = [0, *self.random.sample(range(1, len(shape)), len(shape) - 1)]
        return self.node("Transpose", value, perm=order), tuple(shape[axis] for axis in order)

    def step_repeat(self, value, shape):
        axis, _ = self.axis(shape)
        widened = self.node("Unsqueeze", value, self.integers(axis))
        target = self.integers(3, *[1] * (len(shape) - axis))
        return self.node("Expand", widened, target), (*shape[:axis], 3, *shape[axis:])

    def step_reduce(self, value, shape):
        axis, spelt = self.axis(shape)
        op = self.pick("ReduceMean", "ReduceMax", "ReduceL2", "ReduceSumSquare")
        reduced = self.node(op, value, self.integers(spelt))
        if self.chance(0.5):
            return reduced, (*shape[:axis], 1, *shape[axis + 1 :])
        return self.node("Squeeze", reduced, self.integers(spelt)), shape[:axis] + shape[axis + 1 :]

    def step_attend(self, value, shape):
        if len(shape) < 3:
            return None
        (query, _), (content, result) = self.project(value, shape), self.project(value, shape)
        turned = [*range(len(shape) - 2), len(shape) - 1, len(shape) - 2]
        scores = self.node("MatMul", query, self.node("Transpose", query, perm=turned))
        return self.node("MatMul", self.node("Tanh", scores), content), result

    def step_puzzle(self, value, shape):
        """Operators that the analysis does not know, each of which depends on an order."""
        _, spelt = self.axis(shape)
        if self.chance(0.5):
            return self.node("CumSum", value, self.constant(np.array(spelt))), shape
        if self.chance(0.5):
            return self.node("Trilu", value), shape

        def branch(op):
            output = helper.make_tensor_value_info(self.name(), onnx.TensorProto.FLOAT, None)
            return helper.make_graph(
                [helper.make_node(op, [value], [output.name])], op, [], [output]
            )

        condition = self.constant(np.array(True))
        return self.node(
            "If", condition, then_branch=branch("Sin"), else_branch=branch("Cos")
        ), shape


def run(path):
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads = 1
    inputs = {"x": np.random.default_rng(0).standard_normal(SHAPE, np.float32)}
    return onnxruntime.InferenceSession(path, options).run(None, inputs)


def test_random_graphs(pfmt):
    first = int(os.environ.get("PFMT_TEST_SEED", "0")) * GRAPHS
    shares, probed = [], 0
    for seed in range(first, first + GRAPHS):
        onnx.save(Graph(seed).model, "m.onnx")
        report = pfmt("harden", "m.onnx", "--scale", "--bits", "keep", "-o", "m.pdm", code=(0, 2))
        if "error" in report:
            assert "can move none" in report["error"]["message"], seed
            shares.append(0)
            continue
        shares.append(moved_share(report))
        assert relative_error(run(pfmt.unpack("m.pdm") / "m.onnx"), run("m.onnx")) <= 1e-4, seed
        probed += report["model"]["kcr"]["probed"]
        canonical = pfmt.unpack("m.pdm", "--canonical") / "m.onnx"
        assert canonical.read_bytes() == Graph(seed).model.SerializeToString(), seed
    print(f"moved {np.mean(shares):.1%} on average, nothing in {shares.count(0)}; ran {probed}")
    assert probed > GRAPHS / 3
    assert np.mean(shares) > 0.4
