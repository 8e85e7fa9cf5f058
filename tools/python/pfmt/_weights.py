"""Finds every tensor that holds a part of the weights, wherever a quantizer has put it."""

import sys
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

from pfmt.errors import UnsupportedError, UsageError

# bitsandbytes goes deepest, with weight.quant_state.state2.absmax.
MAX_DEPTH = 5

# What bitsandbytes' 8-bit layers compute anew in each pass.
SCRATCH = frozenset({"idx", "subB", "outlier_pool", "SB", "SBt", "CBt"})

Found = Iterator[tuple[str, Any]]


def is_torch(value: object, kind: str) -> bool:
    """Without importing PyTorch, which a user of NumPy may lack."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(
        value, torch.nn.Module if kind == "module" else torch.Tensor
    )


def is_scripted(value: object) -> bool:
    """Whether it is a module or an object of TorchScript, which PyTorch is removing."""
    torch = sys.modules["torch"]
    kinds = getattr(torch.jit, "ScriptModule", ()), getattr(torch, "ScriptObject", ())
    return isinstance(value, kinds)


def fail_packed(name: str) -> UnsupportedError:
    return UnsupportedError(f'"{name}" keeps packed weights where the guard cannot see them')


def members_of(value: Any) -> list[tuple[Any, Any]]:
    if isinstance(value, Mapping):
        return [*value.items()]
    if isinstance(value, list | tuple):
        return [*enumerate(value)]
    return [*getattr(value, "__dict__", {}).items()]


def tensors_in(name: str, value: Any, depth: int = MAX_DEPTH) -> Found:
    """A tensor, and those in its attributes, such as its scales. A wrapper has only the latter."""
    if is_scripted(value) and not is_torch(value, "module"):
        raise fail_packed(name)
    if hasattr(type(value), "__tensor_flatten__"):
        for inner in value.__tensor_flatten__()[0]:
            yield from tensors_in(f"{name}.{inner}", getattr(value, inner), depth)
        return
    if is_torch(value, "tensor"):
        if value.is_quantized:
            raise fail_packed(name)
        yield name, value
    # A module is reached through its parent.
    if depth > 0 and not is_torch(value, "module") and not isinstance(value, type | ModuleType):
        for key, member in members_of(value):
            if member is not None and key not in SCRATCH:
                yield from tensors_in(f"{name}.{key}", member, depth - 1)


def saves_attributes(part: Any) -> bool:
    """Whether a module puts more into its state dict than its parameters and buffers."""
    plain = sys.modules["torch"].nn.Module
    return any(
        getattr(type(part), method) is not getattr(plain, method)
        for method in ("_save_to_state_dict", "get_extra_state")
    ) and not is_scripted(part)


def own_weights(part: Any) -> dict[str, Any]:
    """What a module saves. Its other buffers and attributes, such as caches, may change."""
    found = dict(part.named_parameters(recurse=False))
    for name, buffer in part.named_buffers(recurse=False):
        if name not in getattr(part, "_non_persistent_buffers_set", ()):
            found[name] = buffer
    if saves_attributes(part):
        tables = ("_parameters", "_buffers", "_modules")
        found |= {name: value for name, value in vars(part).items() if name not in tables}
    return found


def tensors_of(target: Any) -> dict[str, Any]:
    """The weights of a PyTorch module or of a dict of arrays, by name."""
    found: dict[str, Any] = {}
    if is_torch(target, "module"):
        for prefix, part in [*target.named_modules()]:
            if hasattr(part, "_packed_params"):
                raise fail_packed(prefix)
            for name, value in own_weights(part).items():
                found.update(tensors_in(f"{prefix}.{name}" if prefix else name, value))
    elif isinstance(target, Mapping):
        for name, value in [*target.items()]:
            is_tensor = is_torch(value, "tensor")
            found.update(tensors_in(str(name), value) if is_tensor else [(str(name), value)])
    else:
        raise UsageError("the guard takes a PyTorch module or a dict of arrays")
    return found
