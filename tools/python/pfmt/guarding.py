"""Finds and undoes changes to weights in memory."""

import threading
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields
from typing import Any

from pfmt._library import call, library, warn
from pfmt._regions import is_torch, regions_of
from pfmt._scanner import Hit, Originals, Scanner
from pfmt.errors import NoticeWarning, UsageError

MAX_HITS = 10_000
DEFAULT_BUDGET = 0.01


@dataclass(frozen=True)
class GuardInfo:
    """As pfmt_guard_info. The counts start again at an update."""

    size: int
    overhead: int
    row_count: int
    repaired_rows: int
    lost_rows: int
    background_scans: int
    scan_seconds: float


class Guard:
    """What `pfmt.guard` returns. Threads may share it."""

    def __init__(self, target: Any, originals: Originals | None, threads: int | None) -> None:
        self.hits: deque[Hit] = deque(maxlen=MAX_HITS)
        self._target = weakref.ref(target) if is_torch(target, "module") else lambda: target
        self._originals, self._threads = originals, threads
        self._lock = threading.RLock()
        self._schedule: tuple[float, float] | None = None
        self._is_changing = False
        self._arm()

    def _arm(self) -> None:
        self._scanner = Scanner(
            regions_of(self._target()), self.hits, self._originals, self._threads
        )
        self._close = weakref.finalize(self, self._scanner.close)

    @contextmanager
    def _using(self) -> Iterator[Scanner]:
        with self._lock:
            if self.closed:
                raise UsageError("the guard is closed")
            yield self._scanner

    @property
    def closed(self) -> bool:
        return not self._close.alive

    @property
    def info(self) -> GuardInfo:
        with self._using() as scanner:
            info = library.pfmt_guard_describe(scanner.handle).contents
            return GuardInfo(*(getattr(info, each.name) for each in fields(GuardInfo)))

    def schedule(self, interval: float | None, budget: float = DEFAULT_BUDGET) -> None:
        """Starts the background scan, or stops it if `interval` is None."""
        with self._using() as scanner:
            if interval is None:
                library.pfmt_guard_stop(scanner.handle)
            elif not self._is_changing:
                call("guard_start", scanner.handle, interval, budget)
            self._schedule = None if interval is None else (interval, budget)

    def check(self) -> int:
        """Returns how many rows it repaired, or raises UnrepairableError."""
        with self._using() as scanner:
            if self._is_changing:
                raise UsageError("the weights cannot be checked within `guard.changing()`")
            if regions_of(self._target()) != scanner.regions:
                message = "tensors were added, removed or replaced since the guard took its checks"
                raise UsageError(message, hint="if that was meant, call `guard.update()`")
            return scanner.check()

    def update(self) -> None:
        """Takes the present tensors to be right. With a background scan, use `changing` instead."""
        with self._using():
            # If the new tensors cannot be guarded, the old checks must not undo the change.
            self._close()
            self._arm()
            if self._schedule:
                self.schedule(*self._schedule)

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Checks the weights, lets the block change them, and then guards what they have become."""
        with self._using() as scanner:
            self.check()
            library.pfmt_guard_stop(scanner.handle)
            self._is_changing = True
            try:
                yield
            finally:
                self._is_changing = False
                if not self.closed:
                    self.update()

    def close(self) -> None:
        with self._lock:
            self._close()

    def __enter__(self) -> "Guard":
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        """A loss that only the background scan saw is raised here."""
        with self._lock, closing(self):
            if kind is None and not self.closed:
                self.schedule(None)
                if self._scanner.has_unseen_loss:
                    self._scanner.check()


# A module has at most one guard: a second one would undo the changes that the first allows.
GUARDS: weakref.WeakKeyDictionary[Any, Guard] = weakref.WeakKeyDictionary()
ORIGINALS: weakref.WeakKeyDictionary[Any, Originals] = weakref.WeakKeyDictionary()


def guard(
    target: Any,
    interval: float | None = 1.0,
    *,
    budget: float = DEFAULT_BUDGET,
    threads: int | None = None,
) -> Guard:
    """Guards a PyTorch module, or a dict of arrays, on the CPU. It undoes every change to them.

    A background thread scans once in `interval` seconds, or more slowly if that would take
    over `budget` of one CPU. With None, only `check` scans. A guarded module keeps its guard.
    """
    is_module = is_torch(target, "module")
    found = GUARDS.get(target) if is_module else None
    if not found or found.closed:
        found = Guard(target, ORIGINALS.get(target) if is_module else None, threads)
    found.schedule(interval, budget)
    if is_module:
        GUARDS[target] = found
        if any(
            part.training and getattr(part, "track_running_stats", False)
            for part in target.modules()
        ):
            warn(
                "the guard undoes what norms learn in training mode; call `eval()`",
                NoticeWarning,
            )
    return found
