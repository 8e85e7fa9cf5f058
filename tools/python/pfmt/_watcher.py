"""A thread that looks at which tensors a guard's target has. The library sees only their bytes."""

import atexit
import threading
import time
import weakref
from collections.abc import Callable

MIN_PAUSE = 0.05


class Watcher:
    """Calls a method once in `interval`, within `budget` of one CPU, while its object lives."""

    def __init__(self, look: Callable[[], None], interval: float, budget: float) -> None:
        self._look = weakref.WeakMethod(look)
        self._stopped = threading.Event()
        self._interval, self._budget = max(interval, MIN_PAUSE), budget
        self._thread = threading.Thread(target=self._run, name="pfmt guard", daemon=True)
        atexit.register(self._finish)
        self._thread.start()

    def _run(self) -> None:
        pause = self._interval
        while not self._stopped.wait(pause) and (look := self._look()):
            start = time.thread_time()
            look()
            del look
            pause = max(self._interval, (time.thread_time() - start) / self._budget)
        atexit.unregister(self._finish)

    def _finish(self) -> None:
        """A thread that is within PyTorch when Python ends would abort the process."""
        self.stop()
        self._thread.join()

    def stop(self) -> None:
        self._stopped.set()
