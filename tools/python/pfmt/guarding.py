"""Finds and undoes changes to weights in memory."""

import os
import sys
import threading
import weakref
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields
from functools import cache
from importlib import import_module
from typing import Any

from pfmt import _structs as c
from pfmt._library import call, library, warn
from pfmt._regions import Region, is_conversion, is_shared, places_of, regions_of
from pfmt._scanner import Hit, Originals, Scanner
from pfmt._watcher import Watcher
from pfmt._weights import is_scripted, is_torch
from pfmt.errors import Error, NoticeWarning, UsageError

MAX_HITS = 10_000
DEFAULT_BUDGET = 0.01
IN_CHANGING = "do that within `with guard.changing():`, or close the guard"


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
        self._watcher: Watcher | None = None
        self._last_alarm, self._has_told_loss = "", False
        self._places: set[tuple[int, int]] = set()  # of the tensors, when they were last covered
        self._load_hooks: list[Any] = []
        self._alarm_hooks: list[Any] = []
        self._arm(regions_of(target))
        OPEN.add(self)

    def _parts(self) -> list[Any]:
        """The modules that take hooks. TorchScript's take none."""
        target = self._target()
        if target is None or not is_torch(target, "module"):
            return []
        return [part for part in target.modules() if not is_scripted(part)]

    def _arm(self, regions: list[Region]) -> None:
        self._scanner = Scanner(regions, self.hits, self._originals, self._threads)
        self._close = weakref.finalize(self, self._scanner.close)
        self._addresses = {region.address for region in regions}
        self._load_hooks = [
            part._register_load_state_dict_pre_hook(before_loading, with_module=True)
            for part in self._parts()
        ]
        if "torch" in sys.modules:
            watch_optimizers()

    def _disarm(self) -> None:
        self._close()
        self._stop_watching()
        self._places = set()
        remove(self._load_hooks)
        remove(self._alarm_hooks)

    def _rearm(self, regions: list[Region] | None = None) -> None:
        # If the new tensors cannot be guarded, the old checks must not undo the change.
        self._disarm()
        self._arm(regions or regions_of(self._target()))
        if self._schedule:
            self.schedule(*self._schedule)

    def _follow(self) -> int:
        """Moves on to exact conversions of the guarded tensors, and refuses other new ones."""
        regions, known = regions_of(self._target()), set(self._scanner.regions)
        if set(regions) == known:
            return 0
        # The old tensors are kept alive, and vouch for the new ones once they are checked.
        repaired = self._scanner.check()
        old = {region.name: region for region in known}
        for region in regions:
            if region not in known and not is_conversion(region, old.get(region.name)):
                message = f'"{region.name}" was added or replaced, so it is not guarded'
                raise UsageError(message, hint="if that was meant, call `guard.update()`")
        self._rearm(regions)
        return repaired

    def _has_learning_norms(self) -> bool:
        return any(
            part.training and getattr(part, "track_running_stats", False) for part in self._parts()
        )

    def _expect_cover(self) -> None:
        if (places := places_of(self._target())) != self._places:
            self._follow()
            self._places = places

    def _expect_fit_to_run(self) -> None:
        self._expect_cover()
        if self._scanner.has_loss:
            self._scanner.check()
        if self._has_learning_norms():
            message = "the guard would undo what norms learn in training mode"
            raise UsageError(message, hint=f"call `eval()`, or {IN_CHANGING}")
        remove(self._alarm_hooks)
        self._last_alarm, self._has_told_loss = "", False

    def _watch(self) -> None:
        """No caller can catch an error here, so the module's next call raises it."""
        if not self._lock.acquire(blocking=False):
            return
        try:
            # After a loss, only a caller's check tries again.
            is_lost = self._scanner.has_loss and self._has_told_loss
            if not (self.closed or self._is_changing or is_lost or self._target() is None):
                self._expect_fit_to_run()
        except Error as error:
            self._has_told_loss = self._scanner.has_loss
            self._raise_alarm(error)
        except RuntimeError:
            pass  # Another thread is changing the module's members. The next look sees the result.
        finally:
            self._lock.release()

    def _raise_alarm(self, error: Error) -> None:
        for part in self._parts() if not self._alarm_hooks else ():
            WATCHED[part] = weakref.ref(self)
            self._alarm_hooks.append(part.register_forward_pre_hook(before_running))
        # The scan has warned of a loss already.
        if error.message != self._last_alarm and not self._has_told_loss:
            self._last_alarm = error.message
            warn(str(error), NoticeWarning)

    def _stop_watching(self) -> None:
        if self._watcher:
            self._watcher.stop()
            self._watcher = None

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
            info: c.GuardInfo = library.pfmt_guard_describe(scanner.handle).contents
            return GuardInfo(*(getattr(info, each.name) for each in fields(GuardInfo)))

    def schedule(self, interval: float | None, budget: float = DEFAULT_BUDGET) -> None:
        """Starts the background scan, or stops it if `interval` is None."""
        with self._using() as scanner:
            if interval is None:
                library.pfmt_guard_stop(scanner.handle)
                self._stop_watching()
            elif not self._is_changing:
                call("guard_start", scanner.handle, interval, budget)
                self._stop_watching()
                self._watcher = Watcher(self._watch, interval, budget or DEFAULT_BUDGET)
            self._schedule = None if interval is None else (interval, budget)

    def check(self) -> int:
        """Returns how many rows it repaired. Raises if it cannot cover or repair a tensor."""
        with self._using():
            if self._is_changing:
                raise UsageError("the weights cannot be checked within `guard.changing()`")
            self._scanner.has_unseen_loss = False
            return self._follow() + self._scanner.check()

    def update(self) -> None:
        """Takes the present tensors to be right. With a background scan, use `changing` instead."""
        with self._using():
            self._rearm()

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Checks the weights, lets the block change them, and then guards what they have become."""
        with self._using():
            self.check()
            library.pfmt_guard_stop(self._scanner.handle)
            self._stop_watching()
            remove(self._alarm_hooks)
            self._is_changing = True
            try:
                yield
            finally:
                self._is_changing = False
                if not self.closed:
                    self.update()

    def close(self) -> None:
        with self._lock:
            self._disarm()
            if DICT_GUARDS.get(id(self._target())) is self:
                del DICT_GUARDS[id(self._target())]

    def __enter__(self) -> "Guard":
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        """Raises a loss that only the background scan saw, or if a tensor went unguarded."""
        with self._lock, closing(self):
            if kind is None and not self.closed:
                self.schedule(None)
                if self._scanner.has_unseen_loss:
                    self._scanner.check()
                if self._target() is not None:
                    self._expect_cover()


# A target has at most one guard: a second one would undo the changes that the first allows.
GUARDS: weakref.WeakKeyDictionary[Any, Guard] = weakref.WeakKeyDictionary()
# Nothing tells when a dict dies, so a guard that scans one in the background lasts until `close`.
DICT_GUARDS: dict[int, Guard] = {}
ORIGINALS: weakref.WeakKeyDictionary[Any, Originals] = weakref.WeakKeyDictionary()
OPEN: weakref.WeakSet[Guard] = weakref.WeakSet()
WATCHED: weakref.WeakKeyDictionary[Any, weakref.ref[Guard]] = weakref.WeakKeyDictionary()


# The hooks are plain functions that look their guard up, so a copy of a module is not affected.
def remove(hooks: list[Any]) -> None:
    while hooks:
        hooks.pop().remove()


def before_running(part: Any, _: object) -> None:
    found = WATCHED[part]() if part in WATCHED else None
    if found:
        with found._lock:
            if found._alarm_hooks:
                with found._using():
                    found._expect_fit_to_run()


def refuse_change(what: str, tensors: Iterable[Any]) -> None:
    guards = [each for each in [*OPEN] if not each.closed and not each._is_changing]
    for tensor in tensors if guards else ():
        is_plain = tensor.device.type == "cpu" and str(tensor.layout) == "torch.strided"
        if is_plain and any(tensor.data_ptr() in each._addresses for each in guards):
            raise UsageError(f"the guard would undo {what}", hint=IN_CHANGING)


def before_loading(part: Any, *_: object) -> None:
    refuse_change("`load_state_dict`", [*part.parameters(False), *part.buffers(False)])


def before_step(optimizer: Any, *_: object) -> None:
    tensors = (each for group in optimizer.param_groups for each in group["params"])
    refuse_change("this step of training", (each for each in tensors if each.grad is not None))


@cache
def watch_optimizers() -> None:
    import_module("torch.optim.optimizer").register_optimizer_step_pre_hook(before_step)


def resume_after_fork() -> None:
    """A forked worker inherits no thread. Memory that it shares is left to its parent's guard."""
    for each in [*OPEN]:
        each._lock, each._watcher = threading.RLock(), None
        if not each.closed and each._schedule and not is_shared(each._scanner.regions):
            each.schedule(*each._schedule)


os.register_at_fork(after_in_child=resume_after_fork)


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
    found = GUARDS.get(target) if is_module else DICT_GUARDS.get(id(target))
    if not found or found.closed:
        found = Guard(target, ORIGINALS.get(target) if is_module else None, threads)
    found.schedule(interval, budget)
    if is_module:
        GUARDS[target] = found
    elif interval is not None:
        DICT_GUARDS[id(target)] = found
    found._watch()
    return found
