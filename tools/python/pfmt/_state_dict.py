"""The weights of a transformers model in a .pdm, as a state dict that is read on demand."""

import io
import json
import posixpath
import threading
from collections.abc import Sequence
from typing import Any

import torch

from pfmt._frameworks import empty_torch
from pfmt._open_file import Entry, OpenFile, in_batches
from pfmt._slicing import read_around
from pfmt.errors import Error, UnsupportedError
from pfmt.tensors import metadata_beside

# A request for each tensor would be slow, so neighbours on a server are read together. Those that
# transformers has not taken yet are dropped beyond MAX_WAITING_SIZE.
BATCH_SIZE = 32 << 20
MAX_WAITING_SIZE = 128 << 20


class Weights:
    """Reads the tensors of one model for the threads of transformers."""

    def __init__(self, file: OpenFile, entries: Sequence[Entry]) -> None:
        self.file = file
        self.failure: Error | None = None
        batches = in_batches(entries if file.is_remote else (), BATCH_SIZE)
        turns = [(batch, threading.Lock()) for batch in batches]
        self._turns = {entry.index: turn for turn in turns for entry in turn[0]}
        self._waiting: dict[int, torch.Tensor] = {}

    def _read_ahead(self, batch: list[Entry], turn: threading.Lock) -> None:
        """One thread reads a batch, and empties it. Only threads that want the same one wait."""
        with turn:
            if not batch:
                return
            older = self._waiting.copy()
            while sum(each.nbytes for each in older.values()) > MAX_WAITING_SIZE:
                oldest = next(iter(older))
                del older[oldest]
                self._waiting.pop(oldest, None)
            tensors = self.file.read_tensors(batch, empty_torch)
            self._waiting.update(zip([each.index for each in batch], tensors, strict=True))
            batch.clear()

    def _read_whole(self, entry: Entry) -> Any:
        if entry.index in self._turns:
            self._read_ahead(*self._turns[entry.index])
        tensor = self._waiting.pop(entry.index, None)
        return self.file.read_tensors([entry], empty_torch)[0] if tensor is None else tensor

    def read(self, entry: Entry, index: Any) -> Any:
        try:
            if index is Ellipsis:
                return self._read_whole(entry)
            around, index = read_around(self.file, entry, index, empty_torch)
            part = around[index]
            return part if part.numel() == around.numel() else part.clone()
        except Error as error:
            self.failure = self.failure or error
            raise


class LazyTensor:
    """Answers as a slice of safetensors does, and tells its type and shape as a tensor does."""

    def __init__(self, weights: Weights, entry: Entry) -> None:
        self._weights, self._entry = weights, entry
        self.dtype = empty_torch([0], entry.dtype)[0].dtype
        self.shape = torch.Size(entry.shape)

    def is_floating_point(self) -> bool:
        return bool(self.dtype.is_floating_point)

    def get_shape(self) -> list[int]:
        return list(self.shape)

    def get_dtype(self) -> str:
        return self._entry.dtype

    def __getitem__(self, index: Any) -> Any:
        return self._weights.read(self._entry, index)


class StoredFile(io.RawIOBase):
    """A file in the .pdm, read and checked on demand."""

    PIECE_SIZE = 64 << 20

    def __init__(self, file: OpenFile, path: str) -> None:
        self._file, self._path, self._offset = file, path, 0
        self.failure: Error | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._offset = offset + (0, self._offset, self._file.files[self._path][1])[whence]
        return self._offset

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        try:
            content = self._file.read_file(
                self._path, self._offset, min(len(view), self.PIECE_SIZE)
            )
        except Error as error:
            self.failure = error
            raise
        view[: len(content)] = content
        self._offset += len(content)
        return len(content)


def load_pickle(file: OpenFile, path: str) -> dict[str, Any]:
    """PyTorch's restricted unpickler builds tensors, and runs no code of the file's."""
    stored = StoredFile(file, path)
    try:
        return dict(torch.load(io.BufferedReader(stored), map_location="cpu", weights_only=True))
    finally:
        # PyTorch reports a read that fails as a broken archive.
        if stored.failure:
            raise stored.failure


def weights_names(variant: str | None, use_safetensors: bool | None) -> list[str]:
    """The names that transformers looks for, in its order."""
    infix = f".{variant}" if variant else ""
    safe = [f"model{infix}.safetensors", f"model.safetensors.index{infix}.json"]
    pickled = [f"pytorch_model{infix}.bin", f"pytorch_model.bin.index{infix}.json"]
    return {True: safe, False: pickled, None: safe + pickled}[use_safetensors]


def find_weights(file: OpenFile, folder: str, names: Sequence[str]) -> list[str]:
    """The paths of the first of `names` that the folder holds, or of that index's shards."""
    present = {*file.files, *(entry.part for entry in file.entries)}
    found = next(
        (path for name in names if (path := posixpath.join(folder, name)) in present), None
    )
    if not found:
        hint = "name its `subfolder` or `variant`, or load it through `pfmt.mount`"
        raise UnsupportedError(f"it holds none of {', '.join(names)}", file.path, hint)
    if not found.endswith(".json"):
        return [found]
    shards = sorted(set(json.loads(file.read_file(found))["weight_map"].values()))
    return [posixpath.normpath(posixpath.join(folder, shard)) for shard in shards]


def merged_metadata(file: OpenFile, paths: Sequence[str]) -> dict[str, str]:
    """That of all the safetensors files among `paths`."""
    samples = {entry.file or entry.part: entry for entry in file.entries}
    merged: dict[str, str] = {}
    for path in filter(samples.__contains__, paths):
        merged |= metadata_beside(file, samples[path]) or {}
    return merged


def open_state_dict(file: OpenFile, paths: Sequence[str]) -> tuple[dict[str, Any], Weights]:
    """Check the `failure` of the Weights after loading: transformers only logs some errors."""
    by_path: dict[str | None, list[Entry]] = {}
    for entry in file.entries:
        by_path.setdefault(entry.file or entry.part, []).append(entry)
    entries = [entry for path in paths for entry in by_path.get(path, [])]
    weights = Weights(file, entries)
    state: dict[str, Any] = {entry.name: LazyTensor(weights, entry) for entry in entries}
    for path in paths:
        if path in by_path:
            continue
        if path.endswith(".safetensors") or path not in file.files:
            hint = "`pfmt audit` tells what is wrong with it"
            raise UnsupportedError(f'"{path}" is missing, or lists no tensors', file.path, hint)
        state.update(load_pickle(file, path))
    return state, weights
