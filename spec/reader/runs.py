"""The member `seal`, and the chunks that follow from it."""

from itertools import pairwise

from .rules import Json, align, divide_up, member, need


class Runs:
    def __init__(self, seal: Json, w: int, offsets: list[int], payload_size: int) -> None:
        self.rows: int = member(seal, "run", int)
        need(self.rows in (2, 4, 8, 16, 32, 64, 128, 256), "a run cannot have that many rows")
        member(seal, "folder", bool, False)
        ignored = member(seal, "ignored", list, [])
        need(len(ignored) <= 500_000, "too much is ignored", "limit")
        need(all(isinstance(path, str) for path in ignored), "what is ignored is no path")
        self.size = self.rows * w
        self.edges = sorted({*offsets, payload_size})
        self.chunk_count = 1 + sum(
            divide_up(end, self.size) - start // self.size for start, end in pairwise(self.edges)
        )

    def cut(self, rows: bytes) -> list[bytes]:
        """The data chunks. The last is the zeros that fill the last row."""
        edges = {*self.edges, *range(0, align(self.edges[-1], self.size), self.size), len(rows)}
        return [rows[start:end] for start, end in pairwise(sorted(edges))]
