"""Finds the parts of a PyTorch module that its users can reach other than through one `forward`.

Channels that enter or leave such a part keep their order, so the part computes the same function
as before, whoever calls it. A method's arguments are not known, and calling it could do anything,
so its bytecode is only read for the names that it uses.
"""

import dis
import inspect
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from types import CodeType, FunctionType

import torch
from torch import nn
from torch.utils._pytree import tree_leaves

CONTAINERS = nn.Sequential, nn.ModuleList, nn.ModuleDict, nn.ParameterList, nn.ParameterDict

# With one of these, code can reach a child without naming it.
LOOKUPS = {"getattr", "get_submodule", "children", "named_children", "_modules"}


def instructions_of(code: CodeType) -> Iterator[dis.Instruction]:
    """Includes those of inner functions and comprehensions."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from instructions_of(constant)


def returns_something(function: FunctionType) -> bool:
    """A method such as `reset_parameters` names many weights, and shows none."""
    return inspect.isgeneratorfunction(function) or any(
        (step.opname == "RETURN_CONST" and step.argval is not None)
        or (
            step.opname == "RETURN_VALUE" and (before.opname, before.argval) != ("LOAD_CONST", None)
        )
        for before, step in pairwise(dis.get_instructions(function))
    )


def methods_of(module: nn.Module) -> Iterator[tuple[str, FunctionType]]:
    """The methods and properties of all its classes but PyTorch's, since `super()` reaches any."""
    for base in type(module).__mro__:
        if not base.__module__.startswith("torch."):
            for name, member in vars(base).items():
                code = getattr(member, "fget", None) or getattr(member, "func", None) or member
                if callable(code) and isinstance(code := inspect.unwrap(code), FunctionType):
                    yield name, code


def has_options(function: FunctionType) -> bool:
    """An argument such as `return_features` may choose a branch that the example does not take."""
    return any(
        each.default is not each.empty or each.kind == each.VAR_KEYWORD
        for each in inspect.signature(function).parameters.values()
    )


@dataclass
class Names:
    """The names that a function uses. `opened` has those that it does more with than call them."""

    used: set[str] = field(default_factory=set)
    opened: set[str] = field(default_factory=set)

    def add(self, function: FunctionType) -> None:
        """Also adds those of the helper functions in its file, which may be handed `self`."""
        for step in instructions_of(function.__code__):
            name = step.argval
            if not isinstance(name, str) or "FAST" in step.opname or "DEREF" in step.opname:
                continue
            is_new = name not in self.used
            self.used.add(name)
            is_call = step.opname == "LOAD_METHOD" or "NULL|self" in step.argrepr
            if not is_call:
                self.opened.add(name)
            helper = function.__globals__.get(name) if step.opname == "LOAD_GLOBAL" else None
            if (
                is_new
                and isinstance(helper, FunctionType)
                and helper.__module__ == function.__module__
            ):
                self.add(inspect.unwrap(helper))


class Boundaries:
    """`modules` and `tensors` keep their order. `inputs` are those of the example call."""

    def __init__(self, root: nn.Module, inputs: object) -> None:
        self.modules: set[nn.Module] = set()
        self.tensors: set[torch.Tensor] = set()
        self.read: set[tuple[nn.Module, FunctionType]] = set()
        self.add_part(root, has_settings=not all(map(torch.is_tensor, tree_leaves(inputs))))

    def keep(self, module: nn.Module) -> None:
        """A module without weights computes the same function anyway."""
        if next(module.parameters(), None) is not None or next(module.buffers(), None) is not None:
            self.modules.add(module)

    def add_part(self, part: nn.Module, has_settings: bool = False) -> None:
        """Adds what its methods reach, and its own parts, down to numbered ones like "layer1"."""
        for name, method in methods_of(part):
            may_branch = has_settings or has_options(method)
            is_entry = may_branch if name == "forward" else not name.startswith("_")
            if is_entry and returns_something(method):
                self.add_method(part, method)
        for name, child in part.named_children():
            if next(child.children(), None) is not None:
                self.keep(child)
                if not name[-1].isdigit():
                    self.add_part(child)

    def add_method(self, module: nn.Module, method: FunctionType) -> None:
        if (module, method) in self.read:
            return
        self.read.add((module, method))
        names = Names()
        names.add(method)
        self.add_named(module, names, isinstance(module, CONTAINERS) or bool(names.used & LOOKUPS))

    def add_named(self, module: nn.Module, names: Names, takes_all: bool) -> None:
        for name, method in methods_of(module):
            if name in names.used and name != "forward":
                self.add_method(module, method)
        for name, tensor in (
            *module.named_parameters(recurse=False),
            *module.named_buffers(recurse=False),
        ):
            if name in names.used or isinstance(module, CONTAINERS):
                self.tensors.add(tensor)
        for name, child in module.named_children():
            if takes_all or name in names.used:
                self.keep(child)
                is_opened = name in names.opened
                if is_opened or name not in names.used:
                    self.add_named(child, names, is_opened and isinstance(child, CONTAINERS))
