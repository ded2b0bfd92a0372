"""Keeping an executor busy with one stage, and running again what a dead worker held."""

import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from ulam._util.caller import by_caller, option
from ulam.execution.parallel.executor import (
    Executor,
    Payload,
    WorkerError,
    WorkerLost,
    WorkersDiffer,
)
from ulam.execution.parallel.index_queue import IndexQueue, IndexRange
from ulam.execution.parallel.pickling import Job, PackedError, PicklingError, pack
from ulam.execution.parallel.tasks import TaskResult, describe
from ulam.execution.parallel.verification import Verifier

# Long enough to repay sending a task, and short enough for progress and checkpoints to keep up.
TASK_SECONDS = 0.15
MOST_DEATHS = 4
# What a task may bring back, and how much may wait behind a slow one, keeps memory flat.
_TASK_REPLICATES, _TASK_BYTES = 2048, 1 << 22
_WAITING_TASKS, _WAITING_BYTES = 32, 1 << 26


@dataclass(eq=False)
class _Task:
    indices: IndexRange


class Scheduler:
    """The tasks of one stage. How replicates are grouped into tasks never shows in the results."""

    def __init__(self, executor: Executor, job: Job, queue: IndexQueue, probed: list[Any]) -> None:
        self.executor, self._queue = executor, queue
        packed = None if executor.shares_memory else pack(job, is_local=executor.is_local)
        self._payload, self._job = Payload(job.work, packed, queue.inputs), job
        self._probed = probed
        self.verifier: Verifier | None = None
        self._held: list[tuple[int, list[Any]]] = []
        self._out: set[_Task] = set()
        self._ended: SimpleQueue[tuple[_Task, Callable[[], TaskResult]]] = SimpleQueue()
        self._waiting: list[tuple[int, int]] = []
        self._size = 1
        self._attach = executor.size
        self._failure: tuple[int, BaseException] | None = None

    @property
    def busy(self) -> bool:
        """Whether replicates are out with workers."""
        return any(task.indices.start < task.indices.stop for task in self._out)

    @property
    def answered(self) -> bool:
        return not self._ended.empty()

    def warm_up(self) -> None:
        """Have the idle workers start and load the function."""
        while len(self._out) < self.executor.size:
            self._send(IndexRange(0, 0))

    def _fill(self) -> None:
        """Send tasks until every slot holds replicates."""
        while (first := self._queue.first()) is not None and self._has_room(first):
            share = -(-self._queue.left // (2 * self.executor.size))
            indices = self._queue.take(min(self._size, share))
            if indices is not None:
                self._send(indices)

    def results(self) -> Iterator[tuple[int, Any]]:
        """Each remaining index with its result, in the order in which they finish.

        Of several errors the one with the lowest index is raised, as it is without workers.
        """
        first = self._queue.first()
        if first is not None and self.verifier is None and not self.executor.shares_memory:
            self.verifier = Verifier(self._job, first.start, self._probed)
        self._fill()
        if self.verifier is not None:
            self.verifier.expected()  # Computed here while the workers start on theirs.
        while self._awaits_any():
            self._fill()  # The queue may have grown.
            self._held.append(self._receive())
            self._fill()
            while self._held and (self.verifier is None or self.verifier.index is None):
                start, results = self._held.pop(0)
                yield from enumerate(results, start)
        if self._failure is not None:
            raise self._failure[1]

    def drain(self, seconds: float) -> None:
        """Give the tasks that are still out a moment to end, which spares their workers."""
        try:
            while self.busy:
                self._out.discard(self._ended.get(timeout=seconds)[0])
        except Empty:
            return

    def take_back(self) -> None:
        """Return to the queue every replicate whose result was not handed on."""
        for task in self._out:
            self._queue.put(task.indices)
        for start, results in self._held:
            self._queue.put(IndexRange(start, start + len(results)))
        self._held = []

    def _awaits_any(self) -> bool:
        if self._failure is None:
            return self.busy or self._queue.left > 0
        starts = [indices.start for indices in self._ranges_out()]
        if (first := self._queue.first()) is not None:
            starts.append(first.start)
        return any(start < self._failure[0] for start in starts)

    def _ranges_out(self) -> list[IndexRange]:
        return [task.indices for task in self._out if task.indices.start < task.indices.stop]

    def _has_room(self, indices: IndexRange) -> bool:
        if self._failure is not None and indices.start >= self._failure[0]:
            return False
        if not (out := self._ranges_out()):
            return True
        # Replicates that saw two deaths run alone, so that a third shows the cause.
        if len(out) >= self.executor.slots or any(other.deaths >= 2 for other in [indices, *out]):
            return False
        oldest = min(out).start
        self._waiting = [entry for entry in self._waiting if entry[0] > oldest]
        return indices.start < oldest or (
            len(self._waiting) < _WAITING_TASKS * self.executor.size
            and sum(size for _, size in self._waiting) < _WAITING_BYTES
        )

    def _send(self, indices: IndexRange) -> None:
        task, attach = _Task(indices), self._attach > 0
        self._attach -= attach
        self._out.add(task)
        self.executor.submit(
            self._payload,
            indices.start,
            indices.stop,
            attach,
            lambda get: self._ended.put((task, get)),
        )

    def _receive(self) -> tuple[int, list[Any]]:
        """Wait a moment for one task: its first index and its results."""
        try:
            self.executor.check_workers()
            task, get = self._ended.get(timeout=0.2)
            if task in self._out:  # Otherwise it dates from before a restart.
                ended = get()
                try:
                    return self._accept(task, ended)
                except (WorkersDiffer, PicklingError):
                    # Its worker is idle, and need not be killed.
                    self._out.remove(task)
                    self._queue.put(task.indices)
                    raise
        except Empty:
            pass
        except WorkerLost as lost:
            self._start_over(lost)
        return 0, []

    def _accept(self, task: _Task, ended: TaskResult) -> tuple[int, list[Any]]:
        start = task.indices.start
        if ended.error is not None and not ended.loaded:
            assert isinstance(ended.error, PackedError)
            raise ended.error.rebuilt()
        if self.verifier is not None:
            self.verifier.check_worker(ended)
        if not ended.loaded:
            self._out.remove(task)
            self._attach += 1
            self._queue.put(task.indices)
            return 0, []
        results, size = ended.results, 0
        if isinstance(results, bytes):
            try:
                results, size = pickle.loads(results), len(results)
            except Exception as error:
                raise PicklingError.of("a worker's result cannot be loaded", error) from error
        assert isinstance(results, list)
        raised = ended.error.rebuilt() if isinstance(ended.error, PackedError) else ended.error
        if self.verifier is not None:
            self.verifier.check_results(start, results, raised)
        self._out.remove(task)
        reached = start + len(results)
        self._queue.put(task.indices._replace(start=reached))
        if raised is not None and (self._failure is None or reached < self._failure[0]):
            self._failure = reached, raised
        if results:
            self._waiting.append((start, size))
            del self._waiting[: -_WAITING_TASKS * self.executor.size]
            fits = min(TASK_SECONDS / max(ended.seconds, 1e-9), _TASK_BYTES / max(size, 1), 8)
            self._size = max(min(int(fits * len(results)), _TASK_REPLICATES), 1)
        return start, results

    def _start_over(self, lost: WorkerLost) -> None:
        """Replace the workers, and queue all that they held, cut finer to find the cause."""
        ranges, self._out = self._ranges_out(), set()
        self.executor.close(kill=True)
        self._attach = self.executor.size
        for start, stop, deaths in ranges:
            if stop - start == 1 and deaths + 1 >= MOST_DEATHS:
                python = "python -X faulthandler" + by_caller(python="", command=" -m ulam")
                raise WorkerError(
                    f"a worker died {deaths + 1} times while running "
                    f"{describe(self._job.work, start)}. The function may crash the interpreter or "
                    f"use too much memory there; run it with {option('n_jobs', 1)} under "
                    f"`{python}` to see where"
                ) from lost
            step = -(-(stop - start) // 16)
            for at in range(start, stop, step):
                self._queue.put(IndexRange(at, min(at + step, stop), deaths + 1))
