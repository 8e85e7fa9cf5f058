"""Reads a guarded model's weights from its .pdm again, for damage that parity cannot repair."""

import threading
from collections.abc import Callable
from contextlib import closing
from ctypes import string_at
from typing import Any

from pfmt._frameworks import empty_torch
from pfmt._open_file import OpenFile
from pfmt._regions import Region, region_of
from pfmt._weights import tensors_of

# Nothing tells when a repair in the background has ended, so a timer frees what it has read.
KEEP_SECONDS = 60


class StoredOriginals:
    """The guard compares all that this gives with its checks, so a wrong guess does no harm."""

    def __init__(self, open_file: Callable[[], OpenFile], load_model: Callable[[], Any]) -> None:
        self._open_file, self._load_model = open_file, load_model
        self._tensor: dict[str, Any] = {}
        self._model: dict[str, Any] = {}
        self._timer: threading.Timer | None = None

    def _find(self, region: Region) -> Any:
        """If transformers has renamed or fused the tensor, the whole model is loaded again."""
        held = region.owner[0]
        if model := self._model:
            return model[region.name]
        with closing(self._open_file()) as file:
            named = [each for each in file.entries if each.name == region.name]
            if len(named) == 1 and named[0].shape == list(held.shape) and held.is_contiguous():
                return file.read_tensors(named, empty_torch)[0].to(held.dtype)
        self._model = model = tensors_of(self._load_model())
        return model[region.name]

    def read(self, region: Region, offset: int, size: int) -> bytes:
        if not self._timer:
            self._timer = threading.Timer(KEEP_SECONDS, self.release)
            self._timer.daemon = True
            self._timer.start()
        if (tensor := self._tensor.get(region.name)) is None:
            tensor = self._find(region)
            self._tensor = {region.name: tensor}
        found = region_of(region.name, tensor)
        return string_at(found.address + offset, size) if offset + size <= found.size else b""

    def release(self) -> None:
        timer, self._timer = self._timer, None
        self._tensor, self._model = {}, {}
        if timer:
            timer.cancel()
