"""Finds the memory that holds the tensors of a PyTorch module, or of a dict of arrays."""

import sys
import threading
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfmt.errors import UnsupportedError, UsageError


@dataclass(frozen=True)
class Region:
    name: str
    address: int
    size: int
    # It keeps the memory alive, even if the user gives the tensor other memory.
    owner: Any = field(compare=False)


def is_torch(value: object, kind: str) -> bool:
    """Without importing PyTorch, which a user of NumPy may lack."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(
        value, torch.nn.Module if kind == "module" else torch.Tensor
    )


def span_of(name: str, shape: Any, strides: Any, item_size: int) -> int:
    """The bytes from the first element to the last. A gap could belong to another array."""
    size = item_size
    for stride, length in sorted(zip(strides, shape, strict=True)):
        if length > 1 and stride not in (0, size):
            raise UsageError(f'"{name}" is not dense in memory', hint="make it contiguous")
        size *= length if stride else 1
    return size if all(shape) else 0


# The storages that own pinned memory, by the borrowing storage's id and the address.
OWNERS: weakref.WeakValueDictionary[tuple[int, int], Any] = weakref.WeakValueDictionary()
PINNING = threading.Lock()


def pin(storage: Any) -> Any:
    """Returns an owner of the storage's memory, from which the storage then only borrows it.

    Holding the storage is not enough: `share_memory_` and `resize_` free its memory, and the guard
    would go on to read and repair whatever lay there next. No byte moves, and other threads can
    use the storage meanwhile. It can no longer be resized, as after `numpy()`.
    """
    address = storage.data_ptr()
    if not address or storage.is_shared() or not hasattr(storage, "_swap_data_ptr_"):
        return storage
    with PINNING:
        owner = OWNERS.get((id(storage), address))
        if owner is None:
            borrow = sys.modules["torch"]._C._construct_storage_from_data_pointer
            owner = borrow(address, storage.device, storage.nbytes())
            OWNERS[id(storage), address] = owner
            storage._swap_data_ptr_(owner)
            storage._swap_data_ptr_(owner[:])
        return owner


def region_of_tensor(name: str, tensor: Any) -> Region:
    if tensor.device.type != "cpu":
        message = f'"{name}" is on the device {tensor.device}, and not on the CPU'
        raise UnsupportedError(message, hint="guard a dict of the tensors that are on the CPU")
    if (
        str(tensor.layout) != "torch.strided"
        or tensor.is_nested
        or (tensor.numel() and not tensor.data_ptr())
    ):
        raise UnsupportedError(f'"{name}" is sparse, or wraps other tensors')
    step = tensor.element_size()
    size = span_of(name, tensor.shape, [step * each for each in tensor.stride()], step)
    return Region(name, tensor.data_ptr(), size, (tensor.detach(), pin(tensor.untyped_storage())))


def region_of(name: str, value: Any) -> Region:
    if is_torch(value, "tensor"):
        return region_of_tensor(name, value)
    if not isinstance(value, np.ndarray) or value.dtype.hasobject:
        raise UsageError(f'"{name}" is no tensor of PyTorch, and no NumPy array of numbers')
    if not value.flags.writeable:
        raise UsageError(f'"{name}" is read-only, so it could not be repaired', hint="copy it")
    return Region(
        name, value.ctypes.data, span_of(name, value.shape, value.strides, value.itemsize), value
    )


def tensors_of(module: Any) -> dict[str, Any]:
    """The parameters and the saved buffers. Other buffers, such as caches, may change."""
    found = dict(module.named_parameters())
    for prefix, part in module.named_modules():
        if hasattr(part, "_packed_params"):
            raise UnsupportedError(
                f'"{prefix}" keeps packed weights where the guard cannot see them'
            )
        for name, buffer in part.named_buffers(prefix, recurse=False):
            if name.rpartition(".")[2] not in getattr(part, "_non_persistent_buffers_set", ()):
                found[name] = buffer
    return found


def regions_of(target: Any) -> list[Region]:
    """Tied tensors count once, under their first name."""
    if is_torch(target, "module"):
        target = tensors_of(target)
    elif not isinstance(target, Mapping):
        raise UsageError("the guard takes a PyTorch module or a dict of arrays")
    found: dict[tuple[int, int], Region] = {}
    for name, value in target.items():
        region = region_of(str(name), value)
        found.setdefault((region.address, region.size), region)
    return [region for region in found.values() if region.size]
