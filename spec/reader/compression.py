"""The section "Compression": the chunk index, and from compressed chunks to the payload."""

import struct

import numpy as np
import zstandard

from .rules import Refusal, align, need

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Index:
    def __init__(self, rest: bytes, count: int, payload_size: int) -> None:
        """`rest` is what follows the manifest in the statement. The index is its end."""
        self.size = align(8 + 8 * count, 32)
        need(self.size <= len(rest), "the chunk index is missing")
        index = rest[-self.size :]
        self.gap = int.from_bytes(index[:8], "little")
        self.chunks: list[tuple[int, int]] = [*struct.iter_unpack("<II", index[8:][: 8 * count])]
        self.stored_size = sum(stored for _, stored in self.chunks)
        need(not any(index[8 + 8 * count :]), "the chunk index does not end in zeros")
        for size, stored in self.chunks:
            need(1 <= size <= 2 << 20 and 1 <= stored <= size + 34, "a chunk's size is wrong")
        need(sum(size for size, _ in self.chunks) == payload_size, "the chunks do not add up")
        need(self.gap % 64 == 0 and self.gap <= self.stored_size, "the gap cannot be that long")

    def cut(self, rows: bytes) -> list[bytes]:
        """The data chunks. The last is the zeros that fill the last row."""
        chunks, at = [], 0
        for _, stored in self.chunks:
            chunks.append(rows[at : at + stored])
            at += stored
        return [*chunks, rows[at:]]

    def payload(self, rows: bytes) -> bytes:
        sizes = (size for size, _ in self.chunks)
        return b"".join(map(expand, self.cut(rows), sizes))


def expand_plane(plane: bytes, count: int) -> bytes:
    if len(plane) == count:
        return plane
    need(len(plane) < count and plane.startswith(ZSTD_MAGIC), "a plane is no zstd frame")
    try:
        need(zstandard.frame_content_size(plane) == count, "a frame states another size")
        return zstandard.ZstdDecompressor().decompress(plane, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise Refusal("malformed", f"a plane does not expand: {error}") from None


def expand(chunk: bytes, size: int) -> bytes:
    need(len(chunk) >= 2, "a chunk has no header")
    width, rotated, rest = chunk[0], chunk[1], chunk[2:]
    need(width in (1, 2, 4, 8) and rotated <= (width > 1), "a chunk's header is wrong")
    count = size // width
    elements = np.zeros((count, width), np.uint8)
    for column in range(width):
        end = 4 + int.from_bytes(rest[:4], "little")
        need(end <= len(rest), "a plane is longer than its chunk")
        elements[:, column] = np.frombuffer(expand_plane(rest[4:end], count), np.uint8)
        rest = rest[end:]
    need(len(rest) == size % width, "the planes do not fill the chunk")
    if rotated:
        last = elements.view("<u2")[:, -1]
        last[:] = last >> 1 | last << 15
    return elements.tobytes() + rest
