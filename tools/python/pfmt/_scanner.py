"""The calls and the callbacks between a Guard and the library."""

import threading
from collections import deque
from ctypes import byref, c_size_t, memmove
from dataclasses import dataclass
from typing import Any, Protocol

from pfmt import _structs as c
from pfmt._library import Session, call, library, warn
from pfmt._regions import Region
from pfmt.errors import RepairWarning, UnrepairableError


@dataclass(frozen=True)
class Hit:
    """Bytes of a tensor that changed. The outcome is "repaired", "restored" or "lost"."""

    tensor: str
    offset: int
    size: int
    flipped_bits: int
    outcome: str


class Originals(Protocol):
    """A source for what the parity cannot repair."""

    def read(self, region: Region, offset: int, size: int) -> bytes:
        """Bytes of the region as they were loaded."""

    def release(self) -> None:
        """Frees what `read` has kept."""


class Scanner:
    """The library's guard over fixed regions. Its callbacks must not keep a Guard alive."""

    def __init__(
        self,
        regions: list[Region],
        hits: deque[Hit],
        originals: Originals | None,
        threads: int | None,
    ) -> None:
        self.regions, self.hits, self.originals = regions, hits, originals
        self.failure: Exception | None = None  # of the originals
        self.has_loss = False  # until a check succeeds
        self.has_unseen_loss = False  # until a caller has been told
        self.caller = self.background = 0  # the threads that run `check`, and the background scan
        options = c.GuardOptions(report=c.Report(self._report), restore=c.Restore(self._restore))
        self._session = Session(threads)
        self._session.borrowed.append(options)
        try:
            self.handle = self._session.make(
                "guard_new", byref(options), byref(self._session.runtime)
            )
            for region in regions:
                call("guard_add", self.handle, region.address, region.size)
            call("guard_update", self.handle)
        except BaseException:
            self._release()
            raise

    def _release(self) -> None:
        self._session.close()
        self._session.borrowed.clear()
        self.regions = []

    def _is_in_background(self) -> bool:
        if threading.get_ident() != self.caller:
            self.background = threading.get_ident()
        return threading.get_ident() == self.background

    def _report(self, _: object, found: Any) -> None:
        hit: c.GuardHit = found.contents
        name, outcome = (
            self.regions[hit.region].name,
            library.pfmt_guard_outcome_name(hit.outcome).decode(),
        )
        is_news = not self.hits or (self.hits[-1].tensor, self.hits[-1].outcome) != (name, outcome)
        self.hits.append(Hit(name, hit.offset, hit.size, hit.flipped_bits, outcome))
        if self._is_in_background():
            self.has_loss |= outcome == "lost"
            self.has_unseen_loss |= outcome == "lost"
            if is_news:
                warn(f'"{name}" changed in memory, and was {outcome}', RepairWarning)

    def _restore(self, _: object, region: int, offset: int, address: int, size: int) -> bool:
        self._is_in_background()
        if self.failure or not self.originals:
            return False
        try:
            content = self.originals.read(self.regions[region], offset, size)
        except Exception as error:
            self.failure = error
            return False
        memmove(address, content.ljust(size), size)
        return True

    def check(self) -> int:
        repaired = c_size_t()
        self.caller, self.failure, self.has_loss = threading.get_ident(), None, False
        try:
            call("guard_check", byref(repaired), self.handle)
        except UnrepairableError as error:
            self.has_loss = True
            raise error from self.failure
        finally:
            self.caller = 0
            if self.originals:
                self.originals.release()
        return repaired.value

    def close(self) -> None:
        # The garbage collector may get here within a callback, whose thread cannot wait for itself.
        if threading.get_ident() == self.background:
            threading.Thread(target=self._release, daemon=True).start()
        else:
            self._release()
