"""One checked tensor at a time, with the habits of safetensors."""

import json
import os
import threading
import weakref
from ctypes import c_bool, create_string_buffer
from dataclasses import dataclass
from typing import Any

from pfmt._frameworks import FRAMEWORKS, empty_torch
from pfmt._library import AnyPath, Session, call, decode, encode, library, listed
from pfmt.errors import UnsupportedError, UsageError
from pfmt.reader import damage_of, model_of, open_reader, warn_of_repair

BACKENDS = ("mmap", "pread")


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


def entry_of(index: int, info: Any) -> Entry:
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


class safe_open:
    """An open .pdm. Its signer is checked at once, and each tensor when it is read.

    `within` names a file or a folder of a .pdm that holds several networks. `backend` is taken as
    in safetensors, and changes nothing: tensors are always read, and never mapped.
    """

    def __init__(
        self,
        filename: AnyPath,
        framework: str = "np",
        device: Any = "cpu",
        *,
        policy: AnyPath | None = None,
        expect_name: str | None = None,
        expect_deployment: str | None = None,
        within: str | None = None,
        plain_http: bool = False,
        ca_file: AnyPath | None = None,
        threads: int | None = None,
        backend: str = "mmap",
    ) -> None:
        if backend not in BACKENDS:
            raise UsageError(f"the backend is none of {', '.join(BACKENDS)}")
        if framework not in FRAMEWORKS:
            raise UsageError(f"the framework is none of {', '.join(FRAMEWORKS)}")
        if FRAMEWORKS[framework] is not empty_torch and str(device) != "cpu":
            raise UsageError("NumPy has no device but the CPU")
        self._path, self._empty, self._device = os.fsdecode(filename), FRAMEWORKS[framework], device
        self._lock, self._has_warned = threading.Lock(), False
        session = Session(threads, plain_http, ca_file, can_stop=False)
        self._release = weakref.finalize(self, session.close)
        self._release.atexit = False  # a daemon thread may still be reading
        try:
            self._reader = open_reader(session, filename, policy, expect_name, expect_deployment)
            self.model = model_of(self._reader)
            files = (file.contents for file in listed("reader_file", self._reader))
            self._files = {file.path.decode(): (at, file.size) for at, file in enumerate(files)}
            self._entries = self._choose(within)
            session.pass_notices_on()
        except BaseException:
            self.close()
            raise

    def _choose(self, within: str | None) -> dict[str, Entry]:
        infos = list(listed("reader_tensor", self._reader))
        flags = (c_bool * len(infos))()
        call("reader_choose_tensors", flags, len(flags), self._reader, encode(within))
        chosen: dict[str, Entry] = {}
        for entry in (entry_of(at, info.contents) for at, info in enumerate(infos) if flags[at]):
            if (other := chosen.setdefault(entry.name, entry)) is not entry:
                first, second = other.file or other.part, entry.file or entry.part
                message = f'both "{first}" and "{second}" have a tensor "{entry.name}"'
                raise UsageError(message, self._path, "choose a file or a folder with `within`")
        if not chosen:
            place = f' within "{within}"' if within else ""
            hint = "a packed file lists only those of safetensors and GGUF; unpack it"
            raise UnsupportedError(f"it lists no tensors{place}", self._path, hint)
        return chosen

    def __enter__(self) -> "safe_open":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._release()

    def _read(self, function: str, *arguments: object) -> None:
        with self._lock:
            if not self._release.alive:
                raise UsageError("it is closed", self._path)
            call(function, self._reader, *arguments)
            is_news = not self._has_warned and damage_of(self._reader).found
            self._has_warned |= is_news
        if is_news:
            warn_of_repair(self._reader)

    def _find(self, name: str) -> Entry:
        if name not in self._entries:
            raise UsageError(f'there is no tensor "{name}"', self._path)
        return self._entries[name]

    def keys(self) -> list[str]:
        return sorted(self._entries)

    def offset_keys(self) -> list[str]:
        """The names in the order of the file, in which they are read fastest."""
        return list(self._entries)

    def get_tensor(self, name: str) -> Any:
        entry = self._find(name)
        if entry.encoding:
            message = f'"{name}" is in GGUF\'s encoding {entry.encoding}'
            raise UnsupportedError(message, self._path, "unpack it for a runtime that reads GGUF")
        values, address = self._empty(entry.shape, entry.dtype)
        self._read("reader_read_tensor", entry.index, address, entry.size)
        return values.to(self._device) if self._empty is empty_torch else values

    def get_tensors(self) -> dict[str, Any]:
        return {name: self.get_tensor(name) for name in self._entries}

    def get_slice(self, name: str) -> "Slice":
        return Slice(self, self._find(name))

    def files(self) -> list[str]:
        return list(self._files)

    def read_file(self, path: str, offset: int = 0, size: int | None = None) -> bytes:
        """Checked bytes of a stored file, such as config.json."""
        if path not in self._files or offset < 0 or (size or 0) < 0:
            raise UsageError(f'there is no file "{path}" with those bytes', self._path)
        index, whole = self._files[path]
        offset = min(offset, whole)
        content = create_string_buffer(min(whole - offset, whole if size is None else size))
        self._read("reader_read_file", index, offset, content, len(content))
        return content.raw

    def metadata(self) -> dict[str, str] | None:
        """That of the source's safetensors; of shards, the first one's."""
        first = next(iter(self._entries.values()))
        found: dict[str, str] | None = json.loads(first.metadata or "null")
        file = first.file
        if file and (start := self.read_file(file, 0, 8))[:4] != b"GGUF":
            header = json.loads(self.read_file(file, 8, int.from_bytes(start, "little")))
            found = header.get("__metadata__")
        return found


@dataclass(frozen=True)
class Slice:
    """A tensor's shape and type. Indexing reads and checks all of it, and keeps a part."""

    _file: safe_open
    _entry: Entry

    def get_shape(self) -> list[int]:
        return list(self._entry.shape)

    def get_dtype(self) -> str:
        return self._entry.dtype

    def __getitem__(self, index: Any) -> Any:
        part = self._file.get_tensor(self._entry.name)[index]
        return part.clone() if hasattr(part, "clone") else part.copy()
