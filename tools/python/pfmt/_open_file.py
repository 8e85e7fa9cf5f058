"""An open .pdm that threads may share, and checked reads of its tensors and files."""

import itertools
import os
import threading
import time
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from ctypes import c_bool, create_string_buffer
from dataclasses import dataclass
from typing import Any

from pfmt import _structs as c
from pfmt._frameworks import Allocator
from pfmt._library import AnyPath, Session, call, decode, encode, library, listed, warn
from pfmt.errors import CancelledError, RepairWarning, UnsupportedError, UsageError
from pfmt.reader import model_of, open_reader, repair_message

RETRY_SECONDS = 0.02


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
        self._is_closed, self._users = False, set[object]()
        self._damaged_reads = itertools.count()
        self._release = weakref.finalize(self, session.close)
        self._release.atexit = False  # a daemon thread may still be reading
        try:
            self.is_remote = session.is_remote(place)
            self._reader = open_reader(session, place, policy, name, deployment)
            # Even an empty read fails if a file was added to a sealed folder.
            call("reader_read_tensors", self._reader, None, 0)
            self.model = model_of(self._reader)
            files = (file.contents for file in listed("reader_file", self._reader))
            self.files = {file.path.decode(): (at, file.size) for at, file in enumerate(files)}
            infos = listed("reader_tensor", self._reader)
            self.entries = [entry_of(at, info.contents) for at, info in enumerate(infos)]
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Cancels what other threads are reading. The last of them frees the reader."""
        self._is_closed = self._session.stop.value = True
        if not self._users:
            self._release()

    @contextmanager
    def _in_use(self) -> Iterator[None]:
        user = object()
        try:
            self._users.add(user)
            yield
        finally:
            self._users.discard(user)
            if self._is_closed:
                self.close()

    def _call_once(self, name: str, *arguments: object) -> None:
        """Only a server can stall a read, and only the main thread gets Ctrl-C."""
        if not self.is_remote or threading.current_thread() is not threading.main_thread():
            return call(name, *arguments)
        try:
            self._session.call_aside(name, *arguments)
        finally:
            self._session.stop.value = self._is_closed

    def _call(self, name: str, *arguments: object) -> None:
        """Ctrl-C cancels the reads of all threads, so those that it was not meant for try again."""
        while not self._is_closed:
            try:
                return self._call_once(name, *arguments)
            except CancelledError:
                time.sleep(RETRY_SECONDS)
        raise UsageError("it is closed", self.path)

    def choose(self, within: str | None) -> list[Entry]:
        """The tensors of the model, without other copies of its weights."""
        flags = (c_bool * len(self.entries))()
        with self._in_use():
            self._call("reader_choose_tensors", flags, len(flags), self._reader, encode(within))
        self._session.pass_notices_on()
        return [entry for entry in self.entries if flags[entry.index]]

    def _read(self, name: str, *arguments: object) -> None:
        with self._in_use():
            self._call(name, self._reader, *arguments)
            if library.pfmt_reader_damage(self._reader).found and next(self._damaged_reads) == 0:
                warn(repair_message(self._reader), RepairWarning)

    def allocate(self, entry: Entry, shape: list[int], empty: Allocator) -> tuple[Any, int]:
        if entry.encoding:
            message = f'"{entry.name}" is in GGUF\'s encoding {entry.encoding}'
            raise UnsupportedError(message, self.path, "mount it for a runtime that reads GGUF")
        return empty(shape, entry.dtype)

    def read_ranges(self, ranges: Sequence[tuple[int, int, int, int]]) -> None:
        """Each range is a tensor's index, an offset, a size, and the address to fill."""
        read: Any = c.TensorRead
        self._read("reader_read_tensors", (read * len(ranges))(*ranges), len(ranges))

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
