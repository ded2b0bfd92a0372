"""Keeping a crew busy with one fold, and running again what a dead worker held."""

import pickle
import queue
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ulam.engine.backlog import Backlog, Span
from ulam.engine.crews import Crew, Lost, Parcel, WorkerError
from ulam.engine.shipping import PackedError, ShippingError, pack
from ulam.engine.tasks import Outcome

TASK_SECONDS = 0.15
MOST_DEATHS = 4
# What a task may bring back, and how much may wait behind a slow one, keeps memory flat.
_TASK_REPLICATES, _TASK_BYTES = 2048, 1 << 22
_WAITING_TASKS, _WAITING_BYTES = 32, 1 << 26


@dataclass(eq=False)
class _Task:
    span: Span
    void: bool = False


class Dispatch:
    """The tasks of one fold. How replicates are grouped into tasks never shows in the parts."""

    def __init__(self, crew: Crew, work: Callable[[int], Any], backlog: Backlog) -> None:
        self.crew, self._backlog = crew, backlog
        self._parcel = Parcel(work, None if crew.shares_memory else pack(work))
        self._out: set[_Task] = set()
        self._ended: queue.SimpleQueue[tuple[_Task, Callable[[], Outcome]]] = queue.SimpleQueue()
        self._waiting: list[tuple[int, int]] = []
        self._size = 1
        self._attach = crew.size
        self._failure: tuple[int, BaseException] | None = None

    @property
    def busy(self) -> bool:
        """Whether replicates are out with workers."""
        return any(task.span.start < task.span.stop for task in self._out)

    @property
    def answered(self) -> bool:
        return not self._ended.empty()

    def warm_up(self) -> None:
        """Have the idle workers start and load the function."""
        while len(self._out) < self.crew.size:
            self._send(Span(0, 0))

    def fill(self, slots: int) -> None:
        """Send tasks until so many hold replicates."""
        while (first := self._backlog.first()) is not None and self._has_room(first, slots):
            share = -(-self._backlog.left // (2 * self.crew.size))
            span = self._backlog.take(min(self._size, share))
            if span is not None:
                self._send(span)

    def repack(self) -> None:
        """Distrust a function that was packed in the middle of a call, if that call changed it."""
        if self._parcel.packed is not None:
            packed = pack(self._parcel.work)
            if packed != self._parcel.packed:
                self._parcel, self._attach = Parcel(self._parcel.work, packed), self.crew.size
                for task in self._out:
                    task.void = True

    def parts(self) -> Iterator[tuple[int, Any]]:
        """Each remaining index with its part, in the order in which they finish.

        Of several errors the one with the lowest index is raised, as it is without workers.
        """
        self.fill(self.crew.slots)
        while self._awaits_any():
            start, parts = self._receive()
            self.fill(self.crew.slots)
            yield from enumerate(parts, start)
        if self._failure is not None:
            raise self._failure[1]

    def drain(self, seconds: float) -> None:
        """Give the tasks that are still out a moment to end, which spares their workers."""
        try:
            while self.busy:
                self._out.discard(self._ended.get(timeout=seconds)[0])
        except queue.Empty:
            return

    def take_back(self) -> None:
        """Return to the backlog every replicate whose part was not handed on."""
        for task in self._out:
            self._backlog.put(task.span)

    def _awaits_any(self) -> bool:
        if self._failure is None:
            return self.busy or self._backlog.left > 0
        starts = [span.start for span in self._spans_out()]
        if (first := self._backlog.first()) is not None:
            starts.append(first.start)
        return any(start < self._failure[0] for start in starts)

    def _spans_out(self) -> list[Span]:
        return [task.span for task in self._out if task.span.start < task.span.stop]

    def _has_room(self, span: Span, slots: int) -> bool:
        if self._failure is not None and span.start >= self._failure[0]:
            return False
        out = self._spans_out()
        if not out:
            return True
        # Replicates that saw two deaths run alone, so that a third can be laid at their door.
        if len(out) >= slots or any(other.deaths >= 2 for other in [span, *out]):
            return False
        oldest = min(out).start
        self._waiting = [entry for entry in self._waiting if entry[0] > oldest]
        return span.start < oldest or (
            len(self._waiting) < _WAITING_TASKS * self.crew.size
            and sum(size for _, size in self._waiting) < _WAITING_BYTES
        )

    def _send(self, span: Span) -> None:
        task, attach = _Task(span), self._attach > 0
        self._attach -= attach
        self._out.add(task)
        self.crew.submit(
            self._parcel, span.start, span.stop, attach, lambda get: self._ended.put((task, get))
        )

    def _receive(self) -> tuple[int, list[Any]]:
        """Wait a moment for one task: its first index and its parts."""
        try:
            self.crew.roll_call()
            task, get = self._ended.get(timeout=0.2)
            if task in self._out:  # Otherwise it dates from before a restart.
                return self._accept(task, get())
        except queue.Empty:
            pass
        except Lost as lost:
            self._start_over(lost)
        return 0, []

    def _accept(self, task: _Task, outcome: Outcome) -> tuple[int, list[Any]]:
        start = task.span.start
        if outcome.error is not None and not outcome.loaded and not task.void:
            assert isinstance(outcome.error, PackedError)
            raise outcome.error.rebuilt()
        self._out.remove(task)
        if task.void or not outcome.loaded:
            self._attach += 1
            self._backlog.put(task.span)
            return 0, []
        parts, size = outcome.parts, 0
        if isinstance(parts, bytes):
            try:
                parts, size = pickle.loads(parts), len(parts)
            except Exception as error:
                self._backlog.put(task.span)
                raise ShippingError.of("a worker's result cannot be loaded", error) from error
        assert isinstance(parts, list)
        reached = start + len(parts)
        self._backlog.put(task.span._replace(start=reached))
        if outcome.error is not None and (self._failure is None or reached < self._failure[0]):
            raised = outcome.error
            self._failure = reached, raised.rebuilt() if isinstance(raised, PackedError) else raised
        if parts:
            self._waiting.append((start, size))
            del self._waiting[: -_WAITING_TASKS * self.crew.size]
            fits = min(TASK_SECONDS / max(outcome.seconds, 1e-9), _TASK_BYTES / max(size, 1), 8)
            self._size = max(min(int(fits * len(parts)), _TASK_REPLICATES), 1)
        return start, parts

    def _start_over(self, lost: Lost) -> None:
        """Replace the workers, and queue all that they held, cut finer to find a culprit."""
        spans, self._out = self._spans_out(), set()
        self.crew.close(kill=True)
        self._attach = self.crew.size
        for start, stop, deaths in spans:
            if stop - start == 1 and deaths + 1 >= MOST_DEATHS:
                raise WorkerError(
                    f"a worker died {deaths + 1} times while running replicate {start}. The "
                    "function may crash the interpreter or use too much memory there; run it "
                    "with n_jobs=1 under `python -X faulthandler` to see where"
                ) from lost
            step = -(-(stop - start) // 16)
            for at in range(start, stop, step):
                self._backlog.put(Span(at, min(at + step, stop), deaths + 1))
