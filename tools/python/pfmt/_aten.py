"""Restates a program of torch.export as the graph that the library plans KCR on.

The program is first lowered to Core ATen. An operator that is not translated here keeps the order
of all that it reads and writes, which is always correct. docs/library.md has the graph's form.
"""

import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch.fx import Node

Arguments = dict[str, Any]
Rule = Callable[["Graph", Node, Arguments], int | None]

# The library scales and quantizes better where it sees these whole.
KEPT_WHOLE = torch.ops.aten.linear.default, torch.ops.aten.instance_norm.default

RULES: list[tuple[re.Pattern[str], Rule]] = []


def rule(names: str) -> Callable[[Rule], Rule]:
    """A rule gives the value of its operator's first output, or None if it cannot."""

    def register(function: Rule) -> Rule:
        RULES.append((re.compile(names), function))
        return function

    return register


def shape_of(node: Node) -> list[int]:
    """The shape of the first output. A length that depends on the data is 0."""
    value = node.meta.get("val")
    value = value[0] if isinstance(value, list | tuple) and value else value
    return [each if isinstance(each, int) else 0 for each in getattr(value, "shape", ())]


class Graph:
    def __init__(self, program: Any, tensor_names: dict[str, str]) -> None:
        """`tensor_names` maps placeholders to their keys in the state dict."""
        self.values: list[dict[str, Any]] = []
        self.outputs: list[int | None] = []
        self.shown: set[int] = set()
        self.tensor_names = tensor_names
        self.found: dict[Node, int] = {}
        for node in program.graph.nodes:
            if node.op != "placeholder":
                self.translate(node)

    def define(self, **definition: object) -> int:
        self.values.append(definition)
        return len(self.values) - 1

    def value(self, item: object) -> int | None:
        """What is not computed by a translated operator is a tensor, or else comes from outside."""
        if isinstance(item, list):
            return self.define(integers=item)
        if not isinstance(item, Node):
            return item if isinstance(item, int) else None
        if item not in self.found:
            name = self.tensor_names.get(item.name)
            self.found[item] = (
                self.define(tensor=name) if name else self.define(input=shape_of(item))
            )
        return self.found[item]

    def add(self, op: str, *inputs: object, **attributes: object) -> int:
        """An input is a node, a value, a list of integers or None."""
        return self.define(op=op, inputs=[*map(self.value, inputs)], attributes=attributes)

    def mix(self, *inputs: object) -> int:
        """Any function that treats all elements alike. Channels move through it; scales do not."""
        return self.add("Tanh", self.add("Sum", *inputs))

    def slice(self, whole: Node, axis: int, start: int, end: int, step: int = 1) -> int:
        return self.add("Slice", whole, [start], [end], [axis], [step])

    def translate(self, node: Node) -> None:
        name = getattr(getattr(node.target, "overloadpacket", None), "__name__", "")
        if name.startswith(("_assert", "sym_")):
            return
        if node.target is operator.getitem:
            value = self.take_item(node)
        else:
            value = self.apply_rule(node, name) if name else None
        if value is not None:
            self.found[node] = value
        elif node.target is not operator.getitem:
            self.outputs += map(self.value, node.all_input_nodes)

    def apply_rule(self, node: Node, name: str) -> int | None:
        target: Any = node.target
        if target.namespace != "aten" or any(
            0 in shape_of(each) for each in (node, *node.all_input_nodes)
        ):
            return None
        if name != "split_with_sizes" and any(
            user.target is operator.getitem and user.args[1] and user.users for user in node.users
        ):
            return None
        schema = target._schema.arguments
        arguments = {each.name: each.default_value for each in schema}
        arguments |= zip((each.name for each in schema), node.args, strict=False)
        arguments |= node.kwargs
        settings = [
            each for each in node.all_input_nodes if not torch.is_tensor(each.meta.get("val"))
        ]
        if settings:
            return None
        for pattern, function in RULES:
            if pattern.fullmatch(name):
                return function(self, node, arguments)
        return self.mix(*node.all_input_nodes) if torch.Tag.pointwise in target.tags else None

    def take_item(self, node: Node) -> int | None:
        source: Any = node.args[0]
        index: Any = node.args[1]
        if source not in self.found or source.target is not torch.ops.aten.split_with_sizes.default:
            return self.found.get(source) if index == 0 else None
        whole, sizes, axis = (*source.args, source.kwargs.get("dim", 0))[:3]
        return self.slice(whole, axis, sum(sizes[:index]), sum(sizes[: index + 1]))


@rule("alias|clone|detach|split_with_sizes")
def same(graph: Graph, node: Node, _: Arguments) -> int:
    return graph.add("Identity", node.args[0])


@rule("_to_copy")
def convert(graph: Graph, node: Node, given: Arguments) -> int:
    keeps_type = node.meta["val"].dtype == given["self"].meta["val"].dtype
    return graph.add("Identity" if keeps_type else "Cast", given["self"])


@rule("relu|neg")
def positively_linear(graph: Graph, _: Node, given: Arguments) -> int:
    return graph.add("Relu", given["self"])


@rule("add|sub|mul")
def arithmetic(graph: Graph, node: Node, given: Arguments) -> int:
    is_product = "mul" in str(node.target)
    if isinstance(given["other"], Node):
        return graph.add("Mul" if is_product else "Add", given["self"], given["other"])
    return graph.add("Relu", given["self"]) if is_product else graph.mix(given["self"])


@rule("_softmax|_log_softmax")
def softmax(graph: Graph, _: Node, given: Arguments) -> int:
    return graph.mix(given["self"])


@rule("(full|empty|zeros|ones)(_like)?|fill")
def fill(graph: Graph, node: Node, given: Arguments) -> int | None:
    return (
        None
        if isinstance(given.get("value"), Node)
        else graph.add("ConstantOfShape", shape_of(node))
    )


@rule("view|_unsafe_view|reshape|squeeze|unsqueeze")
def reshape(graph: Graph, node: Node, given: Arguments) -> int | None:
    return None if "dtype" in given else graph.add("Reshape", given["self"], shape_of(node))


@rule("permute")
def permute(graph: Graph, _: Node, given: Arguments) -> int:
    return graph.add("Transpose", given["self"], perm=given["dims"])


@rule("expand|repeat|copy")
def expand(graph: Graph, node: Node, given: Arguments) -> int | None:
    source = given["src" if "src" in given else "self"]
    pairs = zip(shape_of(source)[::-1], shape_of(node)[::-1], strict=False)
    broadcasts = all(before in (1, after) for before, after in pairs)
    return graph.add("Expand", source, shape_of(node)) if broadcasts else None


@rule("cat")
def concatenate(graph: Graph, _: Node, given: Arguments) -> int:
    return graph.add("Concat", *given["tensors"], axis=given["dim"])


@rule("slice")
def cut(graph: Graph, _: Node, given: Arguments) -> int:
    end = 2**63 - 1 if given["end"] is None else given["end"]
    return graph.slice(given["self"], given["dim"], given["start"] or 0, end, given["step"])


@rule("select|index_select|embedding|index")
def gather(graph: Graph, node: Node, given: Arguments) -> int | None:
    axis, indices = given.get("dim", 0), given.get("indices", given.get("index"))
    if isinstance(indices, int):
        indices = [0]
    elif isinstance(indices, Sequence):
        *skipped, indices = indices
        if any(skipped) or indices is None or indices.meta["val"].dtype == torch.bool:
            return None
        axis = len(skipped)
    return graph.add(
        "Reshape", graph.add("Gather", node.args[0], indices, axis=axis), shape_of(node)
    )


@rule("mean|sum|amax|amin|any|prod|var|linalg_vector_norm")
def reduce(graph: Graph, node: Node, given: Arguments) -> int:
    axes = given.get("dim")
    axes = [axes] if isinstance(axes, int) else list(axes or ())
    return graph.add("Reshape", graph.add("ReduceProd", given["self"], axes=axes), shape_of(node))


@rule("linear")
def linear(graph: Graph, _: Node, given: Arguments) -> int:
    return graph.add("pfmt.Linear", given["input"], given["weight"], given["bias"])


@rule("mm|bmm|addmm")
def multiply(graph: Graph, node: Node, given: Arguments) -> int:
    product = graph.add("MatMul", *node.args[-2:])
    if node.target is torch.ops.aten.bmm.default:
        # This is attention, whose heads, keys and values a model may return.
        graph.shown.update(graph.found[each] for each in node.all_input_nodes)
    return graph.add("Add", product, given["self"]) if "mat1" in given else product


def resize(graph: Graph, image: object, node: Node) -> int:
    """Any operator that works on each channel of an image alone, and keeps its scale."""
    return graph.add("pfmt.AdaptiveAveragePool", image, output_shape=shape_of(node)[2:])


@rule("convolution")
def convolve(graph: Graph, node: Node, given: Arguments) -> int:
    op = "ConvTranspose" if given["transposed"] else "Conv"
    return resize(
        graph, graph.add(op, *node.args[:3], group=given["groups"], auto_pad="SAME_UPPER"), node
    )


@rule(
    r"_?(adaptive_)?(avg|max)_pool\dd(_with_indices)?|upsample_[a-z]+\dd|re(flect|plicat)ion_pad\dd"
)
def pool(graph: Graph, node: Node, _: Arguments) -> int | None:
    has_batch = f"{len(shape_of(node)) - 2}d" in str(node.target)
    return resize(graph, node.args[0], node) if has_batch else None


@rule("constant_pad_nd")
def pad(graph: Graph, node: Node, given: Arguments) -> int | None:
    """Padding can depend on the input's size, so a padded axis keeps its order, as by "edge"."""
    pads = [*given["pad"], *[0] * (2 * len(shape_of(node)) - len(given["pad"]))]
    if min(pads, default=-1) < 0:
        return None
    value = float(given["value"] != 0)
    return graph.add(
        "Pad", given["self"], pads[::2][::-1] + pads[1::2][::-1], mode="edge", value=value
    )


@rule("native_layer_norm")
def layer_norm(graph: Graph, node: Node, given: Arguments) -> int:
    if given["weight"] is None:
        return graph.mix(*node.all_input_nodes)
    return graph.add("LayerNormalization", given["input"], given["weight"], given["bias"])


@rule("_native_batch_norm_legit(_no_training)?|instance_norm|native_group_norm")
def channel_norm(graph: Graph, node: Node, given: Arguments) -> int:
    image, shape = given["input"], shape_of(node)
    if "group" in given:
        image = graph.add(
            "Reshape", image, [shape[0], given["group"], shape[1] // given["group"], -1]
        )
        image = graph.add("Reshape", image, shape)
    names = "weight", "bias", "running_mean", "running_var"
    vectors = [given.get(name) or graph.add("ConstantOfShape", shape[1:2]) for name in names]
    return graph.add("BatchNormalization", image, *vectors)
