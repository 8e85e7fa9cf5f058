"""One checked tensor at a time, with the habits of safetensors."""

import json
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from pfmt._frameworks import FRAMEWORKS, empty_torch
from pfmt._library import AnyPath, Session
from pfmt._open_file import Entry, OpenFile, in_batches
from pfmt._slicing import read_around
from pfmt.errors import Error, FileError, MalformedError, UnsupportedError, UsageError
from pfmt.releases import Attestation, inspect

# So much is read in one call. That keeps the threads busy, and lets Ctrl-C through in between.
BATCH_SIZE = 256 << 20
BACKENDS = ("mmap", "pread")


def metadata_beside(file: OpenFile, entry: Entry) -> dict[str, str] | None:
    """The metadata of the safetensors file that holds this tensor, or held it before hardening."""
    found: dict[str, str] | None = json.loads(entry.metadata or "null")
    if entry.file and (start := file.read_file(entry.file, 0, 8))[:4] != b"GGUF":
        header = json.loads(file.read_file(entry.file, 8, int.from_bytes(start, "little")))
        found = header.get("__metadata__")
    return found


class safe_open:
    """An open .pdm. Its signer is checked at once, and each tensor when it is read.

    `within` names a file or a folder of a .pdm that holds several networks. `backend` is taken as
    in safetensors, and changes nothing: tensors are always read, and never mapped.

    A file whose tensors are unknown or ambiguous still opens, so that its files can be read. The
    calls about tensors then raise.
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
        self._empty, self._device = FRAMEWORKS[framework], device
        session = Session(threads, plain_http, ca_file)
        self._file = OpenFile(session, filename, policy, expect_name, expect_deployment)
        self._path, self.model = self._file.path, self._file.model
        self._inspect = partial(
            inspect, filename, policy=policy, plain_http=plain_http, ca_file=ca_file
        )
        self._chosen: dict[str, Entry] | Error
        try:
            self._chosen = self._choose(within)
        except BaseException as error:
            if within or not isinstance(error, UnsupportedError | UsageError | MalformedError):
                self.close()
                raise
            self._chosen = type(error)(error.message, error.file, error.hint)

    @property
    def _entries(self) -> dict[str, Entry]:
        if isinstance(self._chosen, Error):
            raise type(self._chosen)(self._chosen.message, self._chosen.file, self._chosen.hint)
        return self._chosen

    def _choose(self, within: str | None) -> dict[str, Entry]:
        chosen: dict[str, Entry] = {}
        for entry in self._file.choose(within):
            if (other := chosen.setdefault(entry.name, entry)) is not entry:
                first, second = other.file or other.part, entry.file or entry.part
                message = f'both "{first}" and "{second}" have a tensor "{entry.name}"'
                raise UsageError(message, self._path, "choose a file or a folder with `within`")
        if not chosen:
            place = f' within "{within}"' if within else ""
            cause = "`pack` lists only those of safetensors and GGUF files"
            hint = "take its `files` with `read_file`, or mount or unpack it"
            raise UnsupportedError(f"it lists no tensors{place}: {cause}", self._path, hint)
        return chosen

    def __enter__(self) -> "safe_open":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def _place(self, values: Any) -> Any:
        return values.to(self._device) if self._empty is empty_torch else values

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
        return self._place(self._file.read_tensors([self._find(name)], self._empty)[0])

    def get_tensors(self) -> dict[str, Any]:
        tensors: dict[str, Any] = {}
        for batch in in_batches(self._entries.values(), BATCH_SIZE):
            arrays = map(self._place, self._file.read_tensors(batch, self._empty))
            tensors.update(zip((entry.name for entry in batch), arrays, strict=True))
        return tensors

    def get_slice(self, name: str) -> "Slice":
        return Slice(self, self._find(name))

    def _read_slice(self, entry: Entry, index: Any) -> Any:
        around, index = read_around(self._file, entry, index, self._empty)
        part = self._place(around)[index]
        if math.prod(part.shape) == math.prod(around.shape):
            return part
        return part.clone() if self._empty is empty_torch else part.copy()

    def files(self) -> list[str]:
        return list(self._file.files)

    def read_file(self, path: str, offset: int = 0, size: int | None = None) -> bytes:
        """Checked bytes of a stored file, such as config.json."""
        return self._file.read_file(path, offset, size)

    def attestations(self) -> tuple[Attestation, ...]:
        """Those that lie beside the model at this moment."""
        found = self._inspect()  # in a reader of its own, since other threads may be using this one
        if found.model.id != self.model.id:
            raise FileError("another model has taken its place", self._path, "open it again")
        return found.attestations

    def metadata(self) -> dict[str, str] | None:
        """That of the source's safetensors; of shards, the first one's."""
        return metadata_beside(self._file, next(iter(self._entries.values())))


@dataclass(frozen=True)
class Slice:
    """A tensor's shape and type. Indexing reads and checks only the rows that it selects."""

    _file: safe_open
    _entry: Entry

    def get_shape(self) -> list[int]:
        return list(self._entry.shape)

    def get_dtype(self) -> str:
        return self._entry.dtype

    def __getitem__(self, index: Any) -> Any:
        return self._file._read_slice(self._entry, index)
