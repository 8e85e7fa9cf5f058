"""The sections "Quantization", "Unpacking" and "KCR": from a payload to files and tensors."""

import hmac
import itertools
import struct
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from numpy.typing import NDArray

from .manifest import Manifest, Tensor
from .rules import Json

Map = tuple[NDArray[Any], NDArray[Any]]  # for each place: where it comes from, and its exponent


def converted(values: NDArray[Any], dtype: str) -> bytes:
    if dtype != "BF16":
        return values.astype(f"<f{int(dtype[1:]) // 8}").tobytes()
    bits = values.astype("<f4").view("<u4")
    return bytes(((bits + 0x7FFF + (bits >> 16 & 1)) >> 16).astype("<u2").tobytes())


def widened(content: bytes, dtype: str) -> NDArray[Any]:
    if dtype != "BF16":
        return np.frombuffer(content, f"<f{int(dtype[1:]) // 8}")
    return np.frombuffer((np.frombuffer(content, "<u2").astype("<u4") << 16).tobytes(), "<f4")


def values_of(tensor: Tensor, payload: bytes, scaled: bool = True) -> bytes:
    if (settings := tensor.entry.get("quantization")) is None:
        return payload[tensor.offset : tensor.offset + tensor.size]
    edges = itertools.accumulate(tensor.parts(), initial=tensor.offset)
    packed, grids, rows, columns = (payload[start:end] for start, end in itertools.pairwise(edges))
    bits, stream = settings["bits"], np.unpackbits(np.frombuffer(packed, "u1"), bitorder="little")
    indices = stream[: np.prod(tensor.view) * bits].reshape(*tensor.view, bits) @ 2 ** np.arange(
        bits
    )
    shape = (1, -1, 1, 2) if settings.get("per_column") else (-1, 1, 1, 2)
    low, step = np.moveaxis(np.frombuffer(grids, "<f4").reshape(shape), 3, 0)
    exponents = [
        np.frombuffer(each or b"\0", "i1").astype(int) * scaled for each in (rows, columns)
    ]
    powers = np.ldexp(np.float32(1), np.add.outer(*exponents))[:, :, None]
    return converted((low + indices.astype("f4") * step) * powers, tensor.entry["dtype"])


def stored_files(manifest: Manifest, payload: bytes) -> dict[str, bytes]:
    places = zip(manifest.files, manifest.offsets, strict=True)
    return {file["path"]: payload[at : at + file["size"]] for file, at in places}


def unpacked_files(manifest: Manifest, payload: bytes) -> dict[str, bytes]:
    """The same, with the tensors of an ONNX model put in."""
    files = stored_files(manifest, payload)
    for tensor in reversed([each for each in manifest.tensors if manifest.is_onnx(each.part)]):
        into = tensor.entry["into"]
        path, at = manifest.files[into["file"]]["path"], into["offset"]
        files[path] = files[path][:at] + values_of(tensor, payload) + files[path][at:]
    return files


def draw_groups(manifest: Manifest, secret: bytes) -> list[Map]:
    kcr, deployment = manifest.json["kcr"], manifest.json.get("deployment", "").encode()
    if kcr["secret_id"] != hmac.digest(secret, b"pfmt secret id", "sha256")[:8].hex():
        raise ValueError("this is not the secret that laid the file out")
    seed = hmac.digest(secret, b"pfmt kcr 1" + bytes.fromhex(kcr["model"]) + deployment, "sha256")
    groups, s = [], kcr["spread"]
    for g, group in enumerate(kcr["groups"]):
        # This library takes the counter as the first four bytes of the nonce.
        cipher = Cipher(algorithms.ChaCha20(seed, struct.pack("<IQI", 0, g, 0)), None)
        word = np.frombuffer(cipher.encryptor().update(bytes(16 * group["size"])), "<u8").tolist()
        origin = list(range(group["size"]))
        for i in range(1, group["size"]):
            other = word[2 * i] % i
            origin[i], origin[other] = origin[other], origin[i]
        groups.append((np.array(origin), np.array([each % (2 * s + 1) - s for each in word[1::2]])))
    return groups


def map_spans(spans: list[Json], groups: list[Map]) -> Map:
    origins, exponents = np.zeros(0, int), np.zeros(0, int)
    for span in spans:
        if "fixed" in span:
            places, powers = np.arange(span["fixed"]), np.zeros(span["fixed"], int)
        elif "group" in span:
            places, powers = groups[span["group"]][0], span["power"] * groups[span["group"]][1]
        else:
            outer, inner = map_spans(span["outer"], groups), map_spans(span["inner"], groups)
            places = np.add.outer(outer[0] * len(inner[0]), inner[0])
            powers = np.add.outer(outer[1], inner[1])
        origins, exponents = np.append(origins, len(origins) + places), np.append(exponents, powers)
    return origins, exponents


def canonical_values(tensor: Tensor, payload: bytes, groups: list[Map]) -> bytes:
    """With KCR undone."""
    content, dtype = values_of(tensor, payload, scaled=False), tensor.entry["dtype"]
    if not (plan := tensor.entry.get("kcr")):
        return content
    rows, columns = (
        map_spans(plan.get(axis) or [{"fixed": length}], groups)
        for axis, length in zip(("rows", "columns"), tensor.view, strict=False)
    )
    exponents = np.add.outer(rows[1], columns[1])[:, :, None]
    if "quantization" not in tensor.entry and exponents.any():
        content = converted(
            np.ldexp(widened(content, dtype).reshape(tensor.view), -exponents), dtype
        )
    stored = np.frombuffer(content, "u1").reshape(*tensor.view[:2], -1)
    return stored[np.ix_(rows[0].argsort(), columns[0].argsort())].tobytes()
