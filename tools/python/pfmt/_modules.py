"""Hands a PyTorch module to the library's `harden`: its weights, its graph and a probe."""

import inspect
import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
from torch.fx import Node
from torch.nn.parallel import DataParallel, DistributedDataParallel
from torch.utils._pytree import tree_leaves, tree_map_only

from pfmt import _structs as c
from pfmt._aten import KEPT_WHOLE, Graph
from pfmt._boundaries import Boundaries
from pfmt._library import call, encode
from pfmt.errors import UnsupportedError, UsageError

# As in the library's own probe: a share of the largest output.
TOLERANCE = 1e-3
WIDE_FLOATS = torch.float16, torch.bfloat16, torch.float32, torch.float64


def widen(tensor: torch.Tensor) -> torch.Tensor:
    """In 16 bits, another order of a sum would change the outputs as much as a small fault."""
    return tensor.float() if tensor.dtype in (torch.float16, torch.bfloat16) else tensor


def agree(found: torch.Tensor, expected: torch.Tensor) -> bool:
    if found.shape != expected.shape or not expected.is_floating_point():
        return torch.equal(found, expected)
    largest = float(expected.nan_to_num(0, 0, 0).abs().max())
    return torch.allclose(found, expected, 0, TOLERANCE * largest, equal_nan=True)


def tensors_in(tree: object) -> list[torch.Tensor]:
    return [each for each in tree_leaves(tree) if torch.is_tensor(each) and each.numel()]


class Example:
    """A module, and the arguments of one call."""

    def __init__(self, module: torch.nn.Module, inputs: object, keeps_hidden: bool) -> None:
        is_parallel = isinstance(module, DataParallel | DistributedDataParallel)
        self.state = module.state_dict(keep_vars=True)
        self.module = module = module.get_submodule("module" if is_parallel else "")
        self.keywords = dict(inputs) if isinstance(inputs, Mapping) else {}
        self.arguments = (
            ()
            if self.keywords
            else tuple(inputs)
            if isinstance(inputs, tuple | list)
            else (inputs,)
        )
        # A model of transformers returns its cache by default, and torch.export cannot trace that.
        parameters = [*inspect.signature(module.forward).parameters]
        if "use_cache" in parameters[len(self.arguments) :]:
            self.keywords.setdefault("use_cache", False)
        self.kept = Boundaries(module, inputs) if keeps_hidden else None
        self.failure: BaseException | None = None

        # A hook can rename what the state dict holds, so tensors are matched by their identity.
        keys = {id(tensor): key for key, tensor in self.state.items()}
        self.tensors: dict[str, torch.Tensor] = dict(
            module.named_parameters(remove_duplicate=False)
        )
        self.tensors |= module.named_buffers(remove_duplicate=False)
        self.keys = {name: keys.get(id(tensor)) for name, tensor in self.tensors.items()}

    def save(self, path: Path) -> None:
        for key, tensor in self.state.items():
            if not torch.is_tensor(tensor) or tensor.is_meta:
                raise UsageError(f'"{key}" in the state dict is not a tensor that holds values')
        torch.save({key: tensor.detach() for key, tensor in self.state.items()}, path)

    def trace(self) -> bytes:
        table: Any = torch.export.default_decompositions()
        for op in KEPT_WHOLE:
            table.pop(op, None)
        try:
            program = torch.export.export(self.module, self.arguments, self.keywords)
            program = program.run_decompositions(table)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0]
            hint = "pass no_kcr=True, to quantize and sign it without KCR"
            raise UnsupportedError(f"torch.export cannot trace it: {cause}", hint=hint) from error
        signature = program.graph_signature
        named = {**signature.inputs_to_parameters, **signature.inputs_to_buffers}
        graph = Graph(program, {node: self.keys.get(name) or "" for node, name in named.items()})
        shown = graph.shown | {
            graph.found[node] for node in self.crossings(program, named) if node in graph.found
        }
        return json.dumps(
            {"values": graph.values, "outputs": graph.outputs, "shown": sorted(shown)}
        ).encode()

    def crossings(self, program: Any, named: dict[str, str]) -> Iterator[Node]:
        """The values that enter or leave a module that is kept, and the tensors that are kept."""
        if not (kept := self.kept):
            return
        modules = dict(self.module.named_modules(remove_duplicate=False))

        def around(path: str) -> set[torch.nn.Module | None]:
            parts = path.split(".")
            return {
                modules.get(".".join(parts[: end + 1])) for end in range(len(parts))
            } & kept.modules

        def calls(node: Node) -> dict[str, str]:
            return {key: path for key, (path, _) in node.meta.get("nn_module_stack", {}).items()}

        def place(node: Node) -> tuple[set[torch.nn.Module | None], set[str]]:
            """The kept modules that hold the node, and which of their calls it belongs to."""
            return (
                {each for path in calls(node).values() for each in around(path)},
                {key for key, path in calls(node).items() if modules.get(path) in kept.modules},
            )

        places = {node: place(node) for node in program.graph.nodes}
        for node in places:
            if name := named.get(node.name):
                is_crossing = self.tensors[name] in kept.tensors or any(
                    places[user][0] != around(name) for user in node.users
                )
            else:
                is_crossing = any(places[user] != places[node] for user in node.users)
            if is_crossing:
                yield node

    def read(self, weights: int, name: str, with_kcr: bool) -> torch.Tensor:
        own, key = widen(self.tensors[name]), self.keys[name]
        if key is None or own.dtype not in WIDE_FLOATS:
            return own.clone()
        values = torch.empty(own.shape, dtype=torch.float32, device="cpu")
        call("harden_probe_read", weights, encode(key), with_kcr, values.data_ptr(), values.numel())
        return values.to(own)

    @torch.no_grad()
    def run(self, weights: int, with_kcr: bool) -> tuple[list[torch.Tensor], list[torch.Tensor]]:
        """Gives what the module returns, and all else that must keep its order."""
        tensors = {name: self.read(weights, name, with_kcr) for name in self.tensors}
        inputs = self.arguments, self.keywords
        arguments, keywords = tree_map_only(torch.Tensor, lambda each: widen(each).clone(), inputs)
        inner: list[torch.Tensor] = []

        def record(_: torch.nn.Module, *passed: object) -> None:
            inner.extend(each.clone() for each in tensors_in(passed))

        with torch.random.fork_rng(), ExitStack() as hooks:
            for module in self.kept.modules if self.kept else ():
                hooks.enter_context(module.register_forward_hook(record, with_kwargs=True))
            result = torch.func.functional_call(
                self.module, tensors, arguments, keywords, tie_weights=False
            )
        kept = self.kept.tensors if self.kept else set()
        inner += tensors_in([tensors[name] for name, each in self.tensors.items() if each in kept])
        return tensors_in(result), inner

    def probe(self, _: int, weights: int) -> bool:
        """An exception cannot pass through the library, so it waits in `failure`."""
        try:
            expected, expected_inner = self.run(weights, with_kcr=False)
            if not any(each.nan_to_num(0, 0, 0).any() for each in expected):
                raise UsageError(
                    "its outputs are all zero or not finite, so they could show no fault"
                )
            found, inner = self.run(weights, with_kcr=True)
            pairs = zip(found + inner, expected + expected_inner, strict=True)
            return all(agree(*pair) for pair in pairs)
        except BaseException as error:
            self.failure = error
            return False


@contextmanager
def as_source(module: object, inputs: object, options: c.HardenOptions) -> Iterator[Path]:
    """Gives a file with the module's state dict, and adds a graph and a probe to the options."""
    if not isinstance(module, torch.nn.Module):
        raise TypeError(f"expected a path or a torch.nn.Module, not {type(module).__name__}")
    if inputs is None and not options.no_kcr:
        raise UsageError("KCR needs the module's graph", hint="pass example_inputs, or no_kcr=True")
    example = Example(module, inputs, keeps_hidden=not (options.move_hidden or options.no_kcr))
    modes = {each: each.training for each in module.modules()}
    module.eval()
    try:
        with tempfile.TemporaryDirectory(prefix="pfmt-") as folder:
            example.save(path := Path(folder, "state_dict.pt"))
            if not options.no_kcr:
                options.graph, options.probe = example.trace(), c.Probe(example.probe)
            yield path
    except UnsupportedError:
        if example.failure is None:
            raise
        raise example.failure from None
    finally:
        for each, mode in modes.items():
            each.training = mode
