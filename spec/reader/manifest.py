"""The sections "The manifest", "Contents", "Unpacking", "Parts", "Releases" and "Limits"."""

import math
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

import zstandard

from .coding import CIRCULANTS, FEATURED_CODES, Block
from .compression import Index
from .rules import (
    LAST_MOMENT,
    Json,
    Refusal,
    align,
    count_values,
    divide_up,
    hexadecimal,
    load_json,
    member,
    natural,
    need,
)
from .runs import Runs

DTYPE_BITS = {
    name: bits
    for bits, names in {
        64: "F64 I64 U64 C64",
        32: "F32 I32 U32",
        16: "F16 BF16 I16 U16",
        8: "I8 U8 BOOL F8_E5M2 F8_E4M3 F8_E8M0 F8_E5M2FNUZ F8_E4M3FNUZ",
        6: "F6_E2M3 F6_E3M2",
        4: "F4",
    }.items()
    for name in names.split()
}
MOST_BYTES = 4 << 40
FEATURES = {"parts", "compression", "expiry", "seal", *FEATURED_CODES.values()}


@dataclass(frozen=True)
class Tensor:
    entry: Json  # of a tied tensor, its owner's
    name: str
    size: int  # of its values
    offset: int = 0
    part: int = 0

    @property
    def view(self) -> tuple[int, int, int]:
        long = [length for length in self.entry["shape"] if length > 1]
        rows, columns = [1, 1, *long[:2]][-2:]
        return rows, columns, math.prod(long[2:])

    def parts(self) -> list[int]:
        """The sizes of the padded indices, the grids, and the two lists of exponents."""
        settings, (rows, columns, taps) = self.entry["quantization"], self.view
        bits = member(settings, "bits", int)
        per_tensor, per_column, row_exponents, column_exponents = (
            member(settings, name, bool, False)
            for name in ("per_tensor", "per_column", "row_exponents", "column_exponents")
        )
        need(bits in (6, 8, 16) and self.size, "it cannot be quantized so")
        need(self.entry["dtype"] in ("F16", "BF16", "F32", "F64"), "integers are quantized")
        need(not per_column or (taps == 1 and not per_tensor), "no grid for each column fits")
        indices = align(divide_up(rows * columns * taps * bits, 8), 4)
        grids = 1 if per_tensor else columns if per_column else rows
        return [indices, 8 * grids, rows * row_exponents, columns * column_exponents]


def parse(frame: bytes) -> Any:
    try:
        size = zstandard.frame_content_size(frame)
        need(size >= 0, "the manifest does not state its size")
        need(size <= 64 << 20, "the manifest is too large", "limit")
        text = zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise Refusal("malformed", f"the manifest cannot be read: {error}") from None
    need(count_values(text) <= 8_000_000, "the manifest has too many values", "limit")
    return load_json(text)


def path_of(text: object) -> PurePosixPath:
    need(isinstance(text, str), "a path is no string")
    parts = str(text).encode().split(b"/")
    need(all(part not in (b"", b".", b"..") and len(part) <= 255 for part in parts), "a bad path")
    need(len(parts) <= 64 and len(str(text).encode()) <= 2048, "a path is too long")
    return PurePosixPath(str(text))


class Manifest:
    def __init__(self, frame: bytes, rest: bytes, key_id: str) -> None:
        """`rest` is what follows the manifest in the statement."""
        self.json: Json = parse(frame)
        features = self.array("requires", 256)
        need(all(isinstance(feature, str) for feature in features), "a feature is no string")
        need(set(features) <= FEATURES, "it requires an unknown feature", "unsupported")
        self.check_labels(key_id)
        self.check_release("expiry" in features)
        self.end = 0
        self.has_parts = "parts" in features
        self.parts = self.read_parts()
        self.files = self.array("files")
        self.offsets = [self.place(natural(file, "size")) for file in self.files]
        self.check_paths()
        for index in self.array("carried", 1000):
            need(self.parts and type(index) is int and 0 <= index < len(self.files), "a bad part")
        self.tensors: list[Tensor] = []
        for entry in self.array("tensors"):
            self.tensors.append(self.read_tensor(entry))
        self.check_own_tensors()
        self.index: Index | None = None
        self.runs: Runs | None = None
        self.block = self.read_code(rest, features)

    def array(self, name: str, most: int = 500_000) -> list[Any]:
        entries: list[Any] = member(self.json, name, list, [])
        need(len(entries) <= most, f"there are too many {name}", "limit")
        return entries

    def check_labels(self, key_id: str) -> None:
        member(self.json, "name", str)
        member(self.json, "deployment", str, None)
        member(self.json, "architecture", str, None)
        key = member(self.json, "key", dict)
        need(member(key, "id", str) == key_id and natural(key, "version", 2**32), "a wrong key")
        if (kcr := member(self.json, "kcr", dict, None)) is not None:
            natural(kcr, "moved", natural(kcr, "weights") + 1)
        if (ari := member(self.json, "ari", dict, None)) is not None:
            need(all(0 <= member(ari, name, float) <= 1 for name in ("sigma", "tau")), "bad ARI")
            need(all(natural(ari, name, 10_001) for name in ("passes", "votes")), "bad ARI")
            need(member(ari, "gap", float) >= 0 and natural(ari, "samples"), "bad ARI")
            member(ari, "escalation_rate", float)
            member(ari, "screened_escalation_rate", float)
        for source in self.array("sources"):
            path_of(member(source, "path", str))
            natural(source, "size")
            hexadecimal(source, "sha256", 32)

    def check_release(self, expires: bool) -> None:
        if "release" in self.json:
            natural(self.json, "release", 2**53)
        need(("expires" in self.json) == expires, "an expiry and its feature go together")
        need(not expires or natural(self.json, "expires", LAST_MOMENT + 1), "the expiry is 0")
        labels = member(self.json, "annotations", dict, {})
        need(all(isinstance(text, str) for text in labels.values()), "a label is no string")
        need(len(labels) <= 1000, "there are too many labels", "limit")

    def read_parts(self) -> list[Json]:
        model = member(self.json, "model", dict, None)
        parts = self.array("parts", 1000) if self.has_parts else [] if model is None else [model]
        need(
            not self.has_parts or (parts and model is None), "parts are lacking, or beside a model"
        )
        for part in parts:
            need(member(part, "format", str) in ("onnx", "safetensors"), "a format", "unsupported")
            strings = member(part, "metadata", dict, {}).values()
            need(all(isinstance(text, str) for text in strings), "metadata is not all strings")
        for part in parts if self.has_parts else []:
            member(part, "architecture", str, None)
            if (kcr := member(part, "kcr", dict, None)) is not None:
                natural(kcr, "moved", natural(kcr, "weights") + 1)
        return parts

    def is_onnx(self, part: int) -> bool:
        return bool(self.parts) and self.parts[part]["format"] == "onnx"

    def place(self, size: int) -> int:
        self.end = align(self.end, 64) + size
        need(self.end <= MOST_BYTES, "the contents are too large", "limit")
        return self.end - size

    def check_paths(self) -> None:
        paths = [path_of(member(file, "path", str)) for file in self.files]
        for file in self.files:
            member(file, "executable", bool, False)
        stored = set(paths)
        for index, part in enumerate(self.parts):
            own = path_of(member(part, "path", str))
            need(not self.is_onnx(index) or own in stored, "the ONNX model is not among the files")
            paths += [] if self.is_onnx(index) else [own]
        paths += map(path_of, self.array("folders"))
        parents = {parent for path in paths for parent in path.parents}
        need(len(set(paths) - parents) == len(paths), "a path is used twice")

    def read_tensor(self, entry: Any) -> Tensor:
        name = member(entry, "name", str)
        ways = entry.keys() & {"quantization", "file", "same_as"}
        need(len(ways) <= 1, "a tensor is stored in two ways")
        need(not self.has_parts or "file" not in ways, "a model of several parts lists a tensor")
        part = natural(entry, "part", len(self.parts)) if self.has_parts and "part" in entry else 0
        need(not self.is_onnx(part) or ways <= {"quantization"}, "ONNX has no ties or lists")
        if "same_as" in ways:
            index = natural(entry, "same_as", len(self.tensors))
            need(not self.json["tensors"][index].keys() & {"file", "same_as"}, "a bad tie")
            need(self.tensors[index].part == part, "a tie joins two parts")
            return replace(self.tensors[index], name=name)

        dtype, shape = member(entry, "dtype", str), member(entry, "shape", list)
        need(dtype in DTYPE_BITS, "a dtype is not known", "unsupported")
        need(len(shape) <= 16, "a tensor has too many axes", "limit")
        need(all(type(length) is int and length >= 0 for length in shape), "a bad shape")
        most = math.prod(filter(None, shape)) * DTYPE_BITS[dtype]
        need(most <= 8 * MOST_BYTES, "a tensor is too large", "limit")
        size, rest = divmod(math.prod(shape) * DTYPE_BITS[dtype], 8)
        need(rest == 0, "a tensor does not fill whole bytes")
        tensor = Tensor(entry, name, size, part=part)
        if "file" in ways:
            member(entry, "encoding", str, None)
            index = natural(entry, "file", len(self.files))
            offset = natural(entry, "offset", self.files[index]["size"] - size + 1)
            return replace(tensor, offset=self.offsets[index] + offset)
        return replace(tensor, offset=self.place(sum(tensor.parts()) if ways else size))

    def check_own_tensors(self) -> None:
        own = [tensor for tensor in self.tensors if "file" not in tensor.entry]
        need(self.parts or not own, "tensors are stored, but there is no model")
        need(own == sorted(own, key=lambda tensor: tensor.part), "the parts are out of order")
        names = {(tensor.part, tensor.name) for tensor in own if tensor.name != "__metadata__"}
        need(len(names) == len(own), "a name is taken")
        need(sum(tensor.size for tensor in own) <= MOST_BYTES, "the model is too large", "limit")
        before = 0, 0
        owners: dict[int, int] = {}
        for tensor in (tensor for tensor in own if self.is_onnx(tensor.part)):
            into = member(tensor.entry, "into", dict)
            file = natural(into, "file", len(self.files))
            place = file, natural(into, "offset", self.files[file]["size"] + 1)
            need(place >= before, "tensors go into the files out of order")
            need(owners.setdefault(file, tensor.part) == tensor.part, "two parts share a file")
            before = place

    def read_code(self, rest: bytes, features: list[str]) -> Block:
        code, size = member(self.json, "code", dict), member(self.json, "payload_size", int)
        k, p, w = (member(code, name, int) for name in ("data_bits", "circulant", "row_size"))
        seed = int.from_bytes(hexadecimal(code, "seed", 8), "little")
        is_known = p in CIRCULANTS.get(k, ()) or FEATURED_CODES.get((k, p)) in features
        need(is_known, "the code is not known", "unsupported")
        need(w in range(32, 4097, 32), "rows cannot have that size")
        need(size >= self.end, "the contents do not fit into the payload")
        need(size <= MOST_BYTES, "the payload is too large", "limit")
        if "seal" in features:
            is_plain = self.files and not self.parts and "compression" not in features
            need(is_plain and size == align(self.end, 64), "a seal is of files as they are")
            self.runs = Runs(member(self.json, "seal", dict), w, self.offsets, size)
            return Block(size + 1, k, p, w, seed, spread=True, run=self.runs.rows)
        if "compression" not in features:
            return Block(size, k, p, w, seed)
        self.index = Index(rest, natural(self.json, "chunks"), size)
        return Block(self.index.stored_size + 1, k, p, w, seed, spread=True)
