"""The formulas in spec/, worked out with other libraries, give the intact conformance vectors."""

import hashlib
import hmac
import json
import math
import struct

import numpy as np
import pytest
import torch
import zstandard
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from xxhash import xxh3_64_intdigest as xxh3

from conftest import ROOT

VECTORS = ROOT / "spec/vectors"
INTACT = [
    entry
    for entry in json.loads((VECTORS / "index.json").read_text())
    if entry["verdict"] == "intact"
]
DTYPES = {
    "F16": torch.half,
    "BF16": torch.bfloat16,
    "F32": torch.float,
    "F64": torch.double,
    "I64": torch.long,
    "U8": torch.uint8,
}


def up(value, divisor):
    return -(-value // divisor)


def checks_of(position, k, p):
    parity = position - k
    if parity < 0:
        column = 4 * p + position
    else:
        column = parity if parity < p else parity + (parity - p) // (p - 1)
    t, a, b = column % p, column // p % p, column // p**2
    return [i * p + (t + a * i + b * i * i) % p for i in range(4)]


class Block:
    """One of fewer than two groups, as all the vectors are."""

    def __init__(self, size, k, p, row_size, seed):
        self.k, self.p, self.row_size, self.seed = k, p, row_size, seed
        self.data_rows = max(1, up(size, row_size))
        self.stripes = up(self.data_rows, k)
        self.rows = self.data_rows + self.stripes * (4 * p - 3)

    def positions(self, stripe):
        positions = list(range(self.k + 4 * self.p - 3))
        for slot in range(len(positions)):
            first = 0 if slot < self.k else self.k
            other = first + xxh3(struct.pack("<QQ", stripe, slot), self.seed) % (slot - first + 1)
            positions[slot], positions[other] = positions[other], positions[slot]
        return positions

    def assert_coded(self, content, checks):
        rows = np.frombuffer(content, np.uint8).reshape(self.rows, self.row_size)
        assert checks == b"".join(
            struct.pack("<Q", xxh3(row.tobytes(), (self.seed + number) % 2**64))
            for number, row in enumerate(rows)
        )
        for stripe in range(self.stripes):
            sums = np.zeros((4 * self.p, self.row_size), np.uint8)
            for slot, position in enumerate(self.positions(stripe)):
                if slot >= self.k:
                    row = self.data_rows + (slot - self.k) * self.stripes + stripe
                elif (row := slot * self.stripes + stripe) >= self.data_rows:
                    continue
                sums[checks_of(position, self.k, self.p)] ^= rows[row]
            assert not sums.any()


def open_envelope(file):
    magic, version, size, check = struct.unpack_from("<8sQQQ", file)
    assert (magic, version, check) == (b"\x89PDM\r\n\x1a\n", 1, xxh3(file[:24]))
    block = Block(size, 1024, 37, 32 * up(size, 32 * 1024 * up(size, 4096 * 1024)), 0)
    rows_end = 224 + block.rows * block.row_size
    end = rows_end + 8 * block.rows
    block.assert_coded(file[224:rows_end], file[rows_end:end])
    assert file[-end:] == file[224:end] + file[:32] * 7

    statement = file[224 + 96 : 224 + size]
    signed = b"DSSEv1 40 application/vnd.pfmt.statement.v1+sha256 32 "
    signed += hashlib.sha256(statement).digest()
    Ed25519PublicKey.from_public_bytes(file[224:256]).verify(file[256:320], signed)
    length = 8 + int.from_bytes(statement[:8], "little")
    manifest = json.loads(zstandard.decompress(statement[8:length]))
    assert manifest["key"]["id"] == hashlib.sha256(file[224:256]).hexdigest()[:32]
    return manifest, statement[length:], end


def open_payload(file):
    manifest, digests, end = open_envelope(file)
    code = manifest["code"]
    seed = int.from_bytes(bytes.fromhex(code["seed"]), "little")
    block = Block(
        manifest["payload_size"], code["data_bits"], code["circulant"], code["row_size"], seed
    )
    start = 64 * up(end + 8 * block.rows, 64)
    rows, checks = (
        file[start : start + block.rows * block.row_size],
        file[start - 8 * block.rows : start],
    )
    block.assert_coded(rows, checks)
    assert file[start + len(rows) : -end] == checks

    size, split = 256 * block.row_size, block.data_rows * block.row_size
    pieces = [
        part[at : at + size]
        for part in (rows[:split], rows[split:], checks)
        for at in range(0, len(part), size)
    ]
    return manifest, rows[:split], pieces, digests


def view_of(shape):
    rows, columns = [1, 1, *[length for length in shape if length > 1][:2]][-2:]
    return rows, columns, math.prod(shape) // (rows * columns)


class Contents:
    def __init__(self, payload):
        self.payload, self.at = payload, 0

    def take(self, size, alignment=1):
        self.at = alignment * up(self.at, alignment) + size
        return self.payload[self.at - size : self.at]

    def exponents(self, count, present):
        return np.frombuffer(self.take(count), np.int8) if present else np.zeros(count, np.int8)

    def tensor(self, entry):
        dtype, (rows, columns, taps) = DTYPES[entry["dtype"]], view_of(entry["shape"])
        count = rows * columns * taps
        if not (settings := entry.get("quantization")):
            return self.take(count * dtype.itemsize, 64)
        bits = settings["bits"]
        stream = np.unpackbits(
            np.frombuffer(self.take(up(count * bits, 8), 64), np.uint8), bitorder="little"
        )
        indices = (
            stream[: count * bits].reshape(rows, columns, taps, bits) @ (1 << np.arange(bits))
        ).astype(np.float32)
        shape = (1, columns) if settings.get("per_column") else (rows, 1)
        shape = (1, 1) if settings.get("per_tensor") else shape
        grids = np.frombuffer(self.take(8 * math.prod(shape), 4), np.float32).reshape(*shape, 2)
        exponents = self.exponents(rows, settings.get("row_exponents"))[:, None] + self.exponents(
            columns, settings.get("column_exponents")
        )
        values = grids[..., :1] + indices * grids[..., 1:]
        return (
            torch.from_numpy(np.ldexp(values, exponents[:, :, None]))
            .to(dtype)
            .view(torch.uint8)
            .numpy()
            .tobytes()
        )


def load(path):
    manifest, payload, pieces, digests = open_payload(path.read_bytes())
    contents = Contents(payload)
    files = [contents.take(entry["size"], 64) for entry in manifest.get("files", [])]
    assert digests == b"".join(hashlib.sha256(piece).digest() for piece in pieces + files)
    tensors = []
    for entry in manifest.get("tensors", []):
        if "same_as" in entry:
            tensors.append(tensors[entry["same_as"]])
        elif "file" in entry:
            size = math.prod(entry["shape"]) * DTYPES[entry["dtype"]].itemsize
            tensors.append(files[entry["file"]][entry["offset"] :][:size])
        else:
            tensors.append(contents.tensor(entry))
    return manifest, files, tensors


def draw_groups(manifest, secret):
    kcr = manifest["kcr"]
    context = b"pfmt kcr 1" + bytes.fromhex(kcr["model"]) + manifest.get("deployment", "").encode()
    seed = hmac.digest(secret, context, "sha256")
    assert kcr["secret_id"] == hmac.digest(secret, b"pfmt secret id", "sha256")[:8].hex()
    for number, group in enumerate(kcr["groups"]):
        cipher = Cipher(algorithms.ChaCha20(seed, struct.pack("<IQI", 0, number, 0)), None)
        words = np.frombuffer(cipher.encryptor().update(bytes(16 * group["size"])), "<u8").tolist()
        origins = list(range(group["size"]))
        for index in range(1, group["size"]):
            other = words[2 * index] % index
            origins[index], origins[other] = origins[other], origins[index]
        yield (
            np.array(origins),
            np.array([word % (2 * kcr["spread"] + 1) - kcr["spread"] for word in words[1::2]]),
        )


def map_spans(spans, groups):
    origins, exponents = np.zeros(0, int), np.zeros(0, int)
    for span in spans:
        if "fixed" in span:
            places, powers = np.arange(span["fixed"]), np.zeros(span["fixed"], int)
        elif "group" in span:
            places, powers = groups[span["group"]]
            powers = span["power"] * powers
        else:
            outer, inner = map_spans(span["outer"], groups), map_spans(span["inner"], groups)
            places = np.add.outer(outer[0] * len(inner[0]), inner[0]).flatten()
            powers = np.add.outer(outer[1], inner[1]).flatten()
        origins, exponents = np.append(origins, len(origins) + places), np.append(exponents, powers)
    return origins, exponents


def map_axis(spans, length, groups):
    return map_spans(spans or [{"fixed": length}], groups)


@pytest.mark.parametrize("vector", INTACT, ids=lambda vector: vector["file"])
def test_content(vector):
    _, files, tensors = load(VECTORS / vector["file"])
    assert hashlib.sha256(b"".join(files + tensors)).hexdigest() == vector["content"]


def test_tensors_go_into_the_files_of_an_onnx_model():
    (vector,) = (vector for vector in INTACT if "unpacked" in vector)
    manifest, files, tensors = load(VECTORS / vector["file"])
    files = [bytearray(file) for file in files]
    for entry, values in reversed(list(zip(manifest["tensors"], tensors, strict=True))):
        offset = entry["into"]["offset"]
        files[entry["into"]["file"]][offset:offset] = values
    for entry, content in zip(manifest["files"], files, strict=True):
        assert hashlib.sha256(content).hexdigest() == vector["unpacked"][entry["path"]]


@pytest.mark.parametrize("name", ["good-kcr.pdm", "good-heads.pdm"])
def test_kcr_derivation(name):
    (vector,) = (vector for vector in INTACT if vector["file"] == name)
    manifest, _, tensors = load(VECTORS / vector["file"])
    secrets = json.loads((VECTORS / "test-key.json").read_text())["store"]["kcr_secrets"]
    groups = list(draw_groups(manifest, bytes.fromhex(secrets[manifest["key"]["version"] - 1])))
    digest = hashlib.sha256()
    for entry, content in zip(manifest["tensors"], tensors, strict=True):
        if plan := entry.get("kcr"):
            stored = np.frombuffer(content, np.float32).reshape(view_of(entry["shape"]))
            rows, row_exponents = map_axis(plan.get("rows", []), stored.shape[0], groups)
            columns, column_exponents = map_axis(plan.get("columns", []), stored.shape[1], groups)
            original = np.empty_like(stored)
            original[np.ix_(rows, columns)] = np.ldexp(
                stored, -(row_exponents[:, None] + column_exponents)[:, :, None]
            )
            content = original.tobytes()
        digest.update(content)
    assert digest.hexdigest() == vector["canonical"]
