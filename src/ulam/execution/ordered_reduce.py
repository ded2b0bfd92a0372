"""Merging results in the order of their indices, in whatever order they arrive."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ulam.execution.parallel.index_queue import IndexQueue
from ulam.execution.progress import Reading


class Succession(NamedTuple):
    """Index `i` can start once `i - width` is merged, and runs as `work(i, given(state, i))`."""

    width: int
    given: Callable[[Any, int], Any]


class OrderedReduce:
    """One stage's state. Another thread may read it while it holds `lock`.

    Attributes:
        merged: the state holds the results below this index.
        waiting: results that came early.
        width: how many indices can run at once.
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
        succession: Succession | None = None,
    ) -> None:
        self.count, self.state, self.merged = count, state, 0
        self.waiting: dict[int, Any] = {}
        self.lock = threading.Lock()
        self.merging = self.interrupt_due = False
        self._merge, self._so_far, self.points = merge, so_far, points
        self._succession, self.width = succession, succession.width if succession else count
        self._queue, self._queued = IndexQueue(0, 0), 0
        self._began, self._inherited = time.monotonic(), 0

    @property
    def done(self) -> int:
        return self.merged + len(self.waiting)

    def resume(self, merged: int, state: Any, waiting: dict[int, Any]) -> None:
        self.merged, self.state, self.waiting = merged, state, waiting
        self._inherited = self.done

    def queue(self) -> IndexQueue:
        """The indices that are left. With a succession, `add` queues each as it becomes ready."""
        if self._succession is None:
            return IndexQueue(self.merged, self.count, self.waiting)
        self._queued = self.merged
        self._queue_ready(self._succession)
        return self._queue

    def _queue_ready(self, succession: Succession) -> None:
        while self._queued < min(self.merged + self.width, self.count):
            if self._queued >= self.merged and self._queued not in self.waiting:
                self._queue.add(self._queued, succession.given(self.state, self._queued))
            self._queued += 1
        self._queue.unready = self.count - self._queued

    def add(self, index: int, result: Any) -> None:
        with self.lock:
            self.merging = True
            self.waiting[index] = result
            while self.merged in self.waiting:
                self.state = self._merge(self.state, self.merged, self.waiting.pop(self.merged))
                self.merged += 1
            self.merging = False
        if self._succession is not None:
            self._queue.inputs.pop(index, None)
            self._queue_ready(self._succession)
        if self.interrupt_due:
            raise KeyboardInterrupt

    def reading(self, unmerged_points: int) -> Reading:
        """Args: unmerged_points: the evaluations that this process has of indices not yet done."""
        estimate = ""
        with self.lock:
            done: float = self.done
            if self._so_far is not None and self.merged and not self.merging:
                try:
                    estimate = self._so_far(self.state)
                except Exception:  # There may be too little for an estimate; the run goes on.
                    estimate = ""
        if self.points and unmerged_points and done < self.count:
            # Chains evaluate more points than they give, and the bar must never fall back.
            done += min(unmerged_points * self.count / self.points, 0.99)
        rate = (done - self._inherited) / max(time.monotonic() - self._began, 1e-9)
        return Reading(done, self.count, rate, self.points, estimate)
