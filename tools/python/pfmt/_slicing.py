"""Reads only the part of a tensor that an index needs."""

import math
from typing import Any

from pfmt._frameworks import Allocator
from pfmt._open_file import Entry, OpenFile

# Chunks hold whole rows, unless a row is as long as this; one expert's matrix in a stack can be.
LONG_ROW_SIZE = 256 << 10


def narrow(item: Any, length: int) -> tuple[range, Any] | None:
    """The span of an axis that a plain index touches, and the same index within that span."""
    if type(item) is int:
        if not -length <= item < length:
            raise IndexError(f"index {item} is out of bounds for an axis of length {length}")
        return range(item % length, item % length + 1), 0
    if isinstance(item, slice) and (chosen := range(length)[item]).step > 0:
        return range(chosen.start, max(chosen.start, chosen.stop)), slice(None, None, chosen.step)
    return None


def read_around(file: OpenFile, entry: Entry, index: Any, empty: Allocator) -> tuple[Any, Any]:
    """An array that holds what the index selects, and the index that selects it from that array."""
    items = list(index) if isinstance(index, tuple) else [index]
    count = math.prod(entry.shape)
    has_whole_bytes = 0 < count <= entry.size
    first = narrow(items[0], entry.shape[0]) if items and entry.shape and has_whole_bytes else None
    if not first:
        return file.read_tensors([entry], empty)[0], index

    rows, items[0] = first
    shape, row_size = [len(rows), *entry.shape[1:]], entry.size // entry.shape[0]
    starts, size = [rows.start * row_size], len(rows) * row_size
    can_split_rows = len(items) > 1 and len(shape) > 1 and row_size >= LONG_ROW_SIZE
    if can_split_rows and (second := narrow(items[1], shape[1])):
        (columns, items[1]), column_size = second, row_size // shape[1]
        starts = [row * row_size + columns.start * column_size for row in rows]
        shape[1], size = len(columns), len(columns) * column_size
    array, address = file.allocate(entry, shape, empty)
    file.read_ranges(
        [(entry.index, start, size, address + at * size) for at, start in enumerate(starts)]
    )
    return array, tuple(items)
