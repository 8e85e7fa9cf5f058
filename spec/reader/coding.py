"""The sections "The code" and "Rows, stripes and groups", and a decoder."""

import struct
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest as xxh3

from .rules import divide_up

Rows = NDArray[np.uint8]
Stripe = dict[int, list[int]]  # for each row in it, the four checks of its position

CIRCULANTS = {512: (43, 19, 17), 1024: (83, 37, 29), 2048: (173, 73, 59)}
FEATURED_CODES = {(16384, 131): "light-parity", (1024, 0): "no-parity"}
GROUP_ROWS = 32768


def checks_of(position: int, k: int, p: int) -> list[int]:
    if p == 0:
        return []
    j = position - k
    column = 4 * p + position if j < 0 else j if j < p else j + (j - p) // (p - 1)
    t, a, b = column % p, column // p % p, column // p**2
    return [i * p + (t + a * i + b * i * i) % p for i in range(4)]


class Block:
    def __init__(
        self, size: int, k: int, p: int, w: int, seed: int, spread: bool = False, run: int = 1
    ) -> None:
        """The block of a compressed or sealed payload is `spread`."""
        self.k, self.p, self.m, self.w, self.seed = k, p, max(0, 4 * p - 3), w, seed
        self.spread, self.run = spread, run
        self.data_rows = max(1, divide_up(size, w))
        self.stripe_count = divide_up(self.data_rows, k)
        self.row_count = self.data_rows + self.stripe_count * self.m

    def positions(self, x: int) -> list[int]:
        position = list(range(self.k + self.m))
        for j in range(len(position)):
            first = 0 if j < self.k else self.k
            other = first + xxh3(struct.pack("<QQ", x, j), self.seed) % (j - first + 1)
            position[j], position[other] = position[other], position[j]
        return position

    def stripes(self) -> Iterator[Stripe]:
        usual = GROUP_ROWS // self.k
        groups = 1 if self.spread else max(1, self.stripe_count // usual)
        for x in range(self.stripe_count):
            g = min(x // usual, groups - 1)
            count = usual if g < groups - 1 else self.stripe_count - usual * g
            s, u = x - usual * g, self.run
            data = [GROUP_ROWS * g + (j // u * count + s) * u + j % u for j in range(self.k)]
            parity = [self.data_rows + j * self.stripe_count + x for j in range(self.m)]
            yield {
                row: checks_of(position, self.k, self.p)
                for row, position in zip(data + parity, self.positions(x), strict=True)
                if position >= self.k or row < self.data_rows
            }

    def check(self, rows: Rows, r: int) -> int:
        return xxh3(rows[r].tobytes(), (self.seed + (0 if self.spread else r)) % 2**64)

    def rows_of(self, content: bytes) -> Rows:
        size = self.row_count * self.w
        return np.frombuffer(bytearray(content[:size].ljust(size, b"\0")), np.uint8).reshape(
            -1, self.w
        )

    def sums(self, rows: Rows, stripe: Stripe) -> Rows:
        sums = np.zeros((4 * self.p, self.w), np.uint8)
        for row, checks in stripe.items():
            sums[checks] ^= rows[row]
        return sums

    def solve(self, rows: Rows, stripe: Stripe, unknown: list[int]) -> None:
        """Sets the unknown rows, if the checks decide them, by Gauss-Jordan elimination."""
        matrix = np.zeros((4 * self.p, len(unknown)), bool)
        for column, row in enumerate(unknown):
            matrix[stripe[row], column] = True
        sums, unused, pivots = self.sums(rows, stripe), np.ones(4 * self.p, bool), []
        for column in range(len(unknown)):
            candidates = np.flatnonzero(matrix[:, column] & unused)
            if not candidates.size:
                return
            pivot, others = candidates[0], matrix[:, column].copy()
            others[pivot] = unused[pivot] = False
            matrix[others] ^= matrix[pivot]
            sums[others] ^= sums[pivot]
            pivots.append(pivot)
        if not sums[unused].any():
            rows[unknown] ^= sums[pivots]

    def flip(self, rows: Rows, stripe: Stripe, suspects: list[int]) -> None:
        """Layered min-sum, on all the stripe's codewords at once. A row of zeros may be a hole."""
        parities = np.unpackbits(self.sums(rows, stripe), axis=1)
        beliefs = (rows[suspects].max(1, keepdims=True) > 0) * np.ones(8 * self.w, np.float32)
        layers = [
            [at for at, row in enumerate(suspects) if check in stripe[row]]
            for check in range(4 * self.p)
        ]
        messages = [np.zeros_like(beliefs[layer]) for layer in layers]
        for _ in range(12):
            for layer, parity, message in zip(layers, parities, messages, strict=True):
                others = beliefs[layer] - message
                sizes = np.sort(np.vstack([abs(others), np.full((2, 8 * self.w), 9)]), axis=0)
                is_odd = ((others < 0).sum(0) + parity) % 2 != (others < 0)
                least = np.where(abs(others) == sizes[0], sizes[1], sizes[0])
                message[:] = np.where(is_odd, -0.5, 0.5) * least
                beliefs[layer] = others + message
        rows[suspects] ^= np.packbits(beliefs < 0, axis=1)

    def encode(self, data: bytes) -> tuple[bytes, bytes]:
        """All the rows, and their checks."""
        rows = self.rows_of(data)
        for stripe in self.stripes():
            self.solve(rows, stripe, [row for row in stripe if row >= self.data_rows])
        checks = (struct.pack("<Q", self.check(rows, r)) for r in range(self.row_count))
        return rows.tobytes(), b"".join(checks)

    def decode(self, content: bytes, *copies: bytes) -> tuple[bytes, bool]:
        """A proposal for the data rows, and whether it comes from valid codewords and checks."""
        rows, is_valid = self.rows_of(content), True

        def fails(r: int) -> bool:
            stored = (int.from_bytes(copy[8 * r : 8 * r + 8], "little") for copy in copies)
            return all((self.check(rows, r) ^ check).bit_count() > 6 for check in stored)

        for stripe in self.stripes():
            self.solve(rows, stripe, [*filter(fails, stripe)])
            if self.sums(rows, stripe).any():
                self.flip(rows, stripe, [*filter(fails, stripe)])
                self.solve(rows, stripe, [*filter(fails, stripe)])
            is_valid &= not self.sums(rows, stripe).any() and not any(map(fails, stripe))
        return rows[: self.data_rows].tobytes(), is_valid
