"""Finds the memory that holds the tensors of a PyTorch module, or of a dict of arrays."""

import os
import sys
import threading
import weakref
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pfmt._weights import is_torch, tensors_of
from pfmt.errors import UnsupportedError, UsageError


@dataclass(frozen=True)
class Region:
    # bitsandbytes moves its scales to another attribute in the first pass.
    name: str = field(compare=False)
    address: int
    size: int
    # It keeps the memory alive, even if the user gives the tensor other memory.
    owner: Any = field(compare=False)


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
os.register_at_fork(
    before=PINNING.acquire, after_in_parent=PINNING.release, after_in_child=PINNING.release
)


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
    # Another thread may be converting the tensor, so only a view that cannot move is measured.
    held = tensor.detach()
    owner, step = pin(held.untyped_storage()), held.element_size()
    size = span_of(name, held.shape, [step * each for each in held.stride()], step)
    return Region(name, held.data_ptr(), size, (held, owner))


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


def regions_of(target: Any) -> list[Region]:
    """Tied tensors count once, under their first name."""
    regions = (region_of(name, value) for name, value in tensors_of(target).items())
    return [region for region in dict.fromkeys(regions) if region.size]


def place_of(value: Any) -> tuple[int, int]:
    if is_torch(value, "tensor") and str(value.layout) == "torch.strided":
        return value.data_ptr(), value.nbytes
    return (value.ctypes.data, value.nbytes) if isinstance(value, np.ndarray) else (id(value), 0)


def places_of(target: Any) -> set[tuple[int, int]]:
    """Tells cheaply, and without touching them, whether the tensors are still the same ones."""
    return {place_of(value) for value in tensors_of(target).values()}


def bytes_of(tensor: Any) -> Any:
    return tensor.contiguous().view(-1).view(sys.modules["torch"].uint8)


def is_conversion(new: Region, old: Region | None) -> bool:
    """Whether `new` holds exactly what `to` makes of `old`, so that its bytes need no trust."""
    if old is None or not isinstance(old.owner, tuple) or not isinstance(new.owner, tuple):
        return False
    before, after = old.owner[0], new.owner[0]
    return before.shape == after.shape and bool(
        bytes_of(before.to(after.dtype)).equal(bytes_of(after))
    )


def is_shared(regions: list[Region]) -> bool:
    """Whether another process may write to any of this memory, as after `share_memory`."""
    for line in Path("/proc/self/maps").read_bytes().splitlines():
        span, rights = line.split()[:2]
        start, end = (int(each, 16) for each in span.split(b"-"))
        if rights.endswith(b"s") and any(start <= each.address < end for each in regions):
            return True
    return False
