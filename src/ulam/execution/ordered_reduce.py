"""Merging results in the order of their indices, in whatever order they arrive."""

import threading
import time
from collections.abc import Callable
from typing import Any

from ulam.execution.progress import Reading


class OrderedReduce:
    """One stage's state. Another thread may read it while it holds `lock`.

    Attributes:
        merged: the state holds the results below this index.
        waiting: results that came early.
        merging: a merge is under way or was cut short, so the state must not be used.
        interrupt_due: Ctrl-C came during a merge, and is raised at its end.
    """

    def __init__(
        self,
        count: int,
        state: Any,
        merge: Callable[[Any, int, Any], Any],
        so_far: Callable[[Any], str] | None,
        points: int | None,
    ) -> None:
        self.count, self.state, self.merged = count, state, 0
        self.waiting: dict[int, Any] = {}
        self.lock = threading.Lock()
        self.merging = self.interrupt_due = False
        self._merge, self._so_far, self._points = merge, so_far, points
        self._began, self._inherited = time.monotonic(), 0

    @property
    def done(self) -> int:
        return self.merged + len(self.waiting)

    def resume(self, merged: int, state: Any, waiting: dict[int, Any]) -> None:
        self.merged, self.state, self.waiting = merged, state, waiting
        self._inherited = self.done

    def add(self, index: int, result: Any) -> None:
        with self.lock:
            self.merging = True
            self.waiting[index] = result
            while self.merged in self.waiting:
                self.state = self._merge(self.state, self.merged, self.waiting.pop(self.merged))
                self.merged += 1
            self.merging = False
        if self.interrupt_due:
            raise KeyboardInterrupt

    def reading(self) -> Reading:
        estimate = ""
        with self.lock:
            done = self.done
            if self._so_far is not None and self.merged and not self.merging:
                try:
                    estimate = self._so_far(self.state)
                except Exception:  # There may be too little for an estimate; the run goes on.
                    estimate = ""
        rate = (done - self._inherited) / max(time.monotonic() - self._began, 1e-9)
        return Reading(done, self.count, rate, self._points, estimate)
