"""ZipNN, the peer for compression, in the tests and the benchmarks."""

import struct
from pathlib import Path

import torch

# ZipNN compiles its lossy helpers, which are not used here, with a decorator that PyTorch dropped.
if not hasattr(torch.jit, "script"):
    torch.jit.script = lambda function: function

from zipnn import ZipNN


def tensor_bytes(path):
    """The bytes of a safetensors file after its header, so that ZipNN's elements line up."""
    content = Path(path).read_bytes()
    (length,) = struct.unpack_from("<Q", content)
    return bytearray(content[8 + length :])


def compressor(dtype, threads=2):
    return ZipNN(input_format="byte", bytearray_dtype=dtype, threads=threads)


def ratio(path, dtype):
    content = tensor_bytes(path)
    size = len(content)
    return len(compressor(dtype).compress(content)) / size
