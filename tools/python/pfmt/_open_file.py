"""An open .pdm that threads may share, and checked reads of its tensors and files."""

import os
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from ctypes import c_bool, create_string_buffer
from dataclasses import dataclass
from typing import Any

from pfmt import _structs as c
from pfmt._frameworks import Allocator
from pfmt._library import AnyPath, Session, call, decode, encode, library, listed, warn
from pfmt.errors import RepairWarning, UnsupportedError, UsageError
from pfmt.reader import damage_of, model_of, open_reader, repair_message


@dataclass(frozen=True)
class Entry:
    index: int
    name: str
    dtype: str
    shape: list[int]
    size: int
    file: str | None
    encoding: str | None
    part: str | None
    metadata: bytes | None


def entry_of(index: int, info: c.TensorInfo) -> Entry:
    tensor = info.tensor
    dtype = library.pfmt_dtype_name(tensor.dtype).decode()
    file = info.file.contents.path.decode() if info.file else None
    part = info.part.contents if info.part else None
    return Entry(
        index,
        tensor.name.decode(),
        dtype,
        tensor.shape[: tensor.rank],
        tensor.size,
        file,
        decode(info.encoding),
        decode(part.path) if part else None,
        part.metadata if part else None,
    )


class OpenFile:
    """Takes over the session, and closes it."""

    def __init__(
        self,
        session: Session,
        place: AnyPath,
        policy: AnyPath | None,
        name: str | None,
        deployment: str | None,
    ) -> None:
        self.path, self._session = os.fsdecode(place), session
        self._lock, self._has_warned = threading.Lock(), False
        self._release = weakref.finalize(self, session.close)
        self._release.atexit = False  # a daemon thread may still be reading
        try:
            self._reader = open_reader(session, place, policy, name, deployment)
            self.model = model_of(self._reader)
            files = (file.contents for file in listed("reader_file", self._reader))
            self.files = {file.path.decode(): (at, file.size) for at, file in enumerate(files)}
            infos = listed("reader_tensor", self._reader)
            self.entries = [entry_of(at, info.contents) for at, info in enumerate(infos)]
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._lock:
            self._release()

    def choose(self, within: str | None) -> list[Entry]:
        """The tensors of the model, without other copies of its weights."""
        flags = (c_bool * len(self.entries))()
        call("reader_choose_tensors", flags, len(flags), self._reader, encode(within))
        self._session.pass_notices_on()
        return [entry for entry in self.entries if flags[entry.index]]

    def _read(self, function: str, *arguments: object) -> None:
        with self._lock:
            if not self._release.alive:
                raise UsageError("it is closed", self.path)
            call(function, self._reader, *arguments)
            if self._has_warned or not damage_of(self._reader).found:
                return
            self._has_warned, message = True, repair_message(self._reader)
        warn(message, RepairWarning)

    def allocate(self, entry: Entry, shape: list[int], empty: Allocator) -> tuple[Any, int]:
        if entry.encoding:
            message = f'"{entry.name}" is in GGUF\'s encoding {entry.encoding}'
            raise UnsupportedError(message, self.path, "mount it for a runtime that reads GGUF")
        return empty(shape, entry.dtype)

    def read_ranges(self, ranges: Sequence[tuple[int, int, int, int]]) -> None:
        """Each range is a tensor's index, an offset, a size, and the address to fill."""
        self._read("reader_read_tensors", (c.TensorRead * len(ranges))(*ranges), len(ranges))

    def read_tensors(self, entries: Sequence[Entry], empty: Allocator) -> list[Any]:
        arrays = [self.allocate(entry, entry.shape, empty) for entry in entries]
        pairs = zip(entries, arrays, strict=True)
        self.read_ranges([(entry.index, 0, entry.size, address) for entry, (_, address) in pairs])
        return [array for array, _ in arrays]

    def read_file(self, path: str, offset: int = 0, size: int | None = None) -> bytes:
        if path not in self.files or offset < 0 or (size or 0) < 0:
            raise UsageError(f'there is no file "{path}" with those bytes', self.path)
        index, whole = self.files[path]
        offset = min(offset, whole)
        content = create_string_buffer(min(whole - offset, whole if size is None else size))
        self._read("reader_read_file", index, offset, content, len(content))
        return content.raw


def in_batches(entries: Iterable[Entry], size: int) -> Iterator[list[Entry]]:
    """Groups of neighbours that each reach `size` bytes, but for the last."""
    batch, total = [], 0
    for entry in entries:
        batch.append(entry)
        total += entry.size
        if total >= size:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch
