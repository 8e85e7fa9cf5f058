"""Empty arrays of NumPy and of PyTorch, for the library to fill."""

import importlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from pfmt.errors import UnsupportedError

# Takes a shape and the name of a dtype, and gives an array and its address.
Allocator = Callable[[list[int], str], tuple[Any, int]]

# NumPy with ml_dtypes, and PyTorch, spell these alike.
DTYPES = {
    "BOOL": "bool",
    **{f"U{bits}": f"uint{bits}" for bits in (8, 16, 32, 64)},
    **{f"I{bits}": f"int{bits}" for bits in (8, 16, 32, 64)},
    **{f"F{bits}": f"float{bits}" for bits in (16, 32, 64)},
    "C64": "complex64",
    "BF16": "bfloat16",
    "F8_E5M2": "float8_e5m2",
    "F8_E4M3": "float8_e4m3fn",
    "F8_E8M0": "float8_e8m0fnu",
    "F8_E5M2FNUZ": "float8_e5m2fnuz",
    "F8_E4M3FNUZ": "float8_e4m3fnuz",
}


def find_dtype(module: str, dtype: str, hint: str) -> Any:
    try:
        return getattr(sys.modules.get(module) or importlib.import_module(module), DTYPES[dtype])
    except (ImportError, AttributeError, KeyError):
        raise UnsupportedError(f"there is no type for a tensor of {dtype}", hint=hint) from None


def empty_numpy(shape: list[int], dtype: str) -> tuple[Any, int]:
    is_native = dtype in DTYPES and not dtype.startswith(("BF", "F8"))
    hint = "install ml_dtypes, or use pfmt.torch"
    array = np.empty(shape, DTYPES[dtype] if is_native else find_dtype("ml_dtypes", dtype, hint))
    return array, array.ctypes.data


def empty_torch(shape: list[int], dtype: str) -> tuple[Any, int]:
    import torch

    if dtype == "F4" and shape[-1] % 2 == 0 and hasattr(torch, "float4_e2m1fn_x2"):
        shape, kind = [*shape[:-1], shape[-1] // 2], torch.float4_e2m1fn_x2
    else:
        kind = find_dtype("torch", dtype, "unpack the file")
    # The default device may be a GPU, or "meta", whose addresses the library cannot write to.
    tensor = torch.empty(shape, dtype=kind, device="cpu")
    return tensor, tensor.data_ptr()


FRAMEWORKS = {
    **dict.fromkeys(("np", "numpy"), empty_numpy),
    **dict.fromkeys(("pt", "torch", "pytorch"), empty_torch),
}
