"""Deciding where replicates run: in this process, or on joblib's workers."""

import sys
import time
from collections.abc import Callable, Generator, Iterator
from numbers import Integral
from typing import Any

from ulam._util.blas import one_blas_thread
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam.execution.nesting import this_thread
from ulam.execution.parallel.dask_adapter import is_dask_worker
from ulam.execution.parallel.executor import Executor
from ulam.execution.parallel.index_queue import IndexQueue
from ulam.execution.parallel.pickling import PicklingError
from ulam.execution.parallel.scheduler import Scheduler
from ulam.execution.parallel.tasks import name_replicate

Work = Callable[[int], Any]
# The seconds that workers must save: when they have to start, and when loky still keeps them.
_COLD_START, _WARM_START = 0.6, 0.1
# Measured: the cost of pickling a result and sending it through a pipe.
_SECONDS_A_BYTE = 2e-9
# loky keeps idle workers for 300 seconds.
_KEPT_FOR = 240.0
# Below this, a timing says more about caches than about the function.
_SHORTEST_TIMING = 0.02


def checked_n_jobs(n_jobs: object) -> int | str | None:
    advice = f'n_jobs must be "auto", a number of workers, or -1 for every core, not {n_jobs!r}'
    if n_jobs is None or (isinstance(n_jobs, str) and n_jobs == "auto"):
        return n_jobs
    if isinstance(n_jobs, str):
        raise UlamValueError(advice)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral):
        raise UlamTypeError(advice)
    if n_jobs == 0:
        raise UlamValueError(advice)
    return int(n_jobs)


class Pool:
    """The workers of one run, started when they are first needed."""

    last_used = -_KEPT_FOR

    def __init__(self, n_jobs: int | str | None) -> None:
        wish = checked_n_jobs(n_jobs)
        self._backend: Any = None
        self._executor: Executor | None = None
        self._scheduler: Scheduler | None = None
        configured, is_nested = None, False
        # Nothing can be configured unless joblib is imported. The setting is this thread's.
        if wish != 1 and "joblib" in sys.modules:
            from ulam.execution.parallel.joblib_adapter import active_backend

            self._backend, configured, is_nested = active_backend()
        self._is_automatic = wish == "auto" and configured is None
        if isinstance(wish, int):
            self._n_jobs = wish
        elif wish == "auto" and (is_nested or _is_in_a_worker()):
            self._n_jobs = 1
        else:
            self._n_jobs = configured or (-1 if wish == "auto" else 1)

    @property
    def may_spread(self) -> bool:
        return self._n_jobs != 1

    def results(
        self, work: Work, queue: IndexQueue, *, alone: bool
    ) -> Generator[tuple[int, Any], None, None]:
        """Each index of the queue with its result, in any order; computed here if `alone`."""
        spread = self.may_spread and not alone and queue.left > 0
        try:
            if spread and self._is_automatic:
                yield from self._while_alone_is_best(work, queue)
            elif spread:
                self._scheduler = self._scheduler_for(work, queue)
            if self._scheduler is not None and (queue.left or self._scheduler.busy):
                yield from self._scheduler.results()
                Pool.last_used = time.monotonic()
        except PicklingError:
            if not self._is_automatic:
                raise
            self._stay_alone()
        self._scheduler = None
        while (indices := queue.take(queue.left)) is not None:
            for index in range(indices.start, indices.stop):
                yield index, _compute(work, index)

    def close(self, *, interrupted: bool) -> None:
        if self._scheduler is not None and not interrupted:
            self._scheduler.drain(0.2)
        if self._executor is not None:
            self._executor.close(kill=interrupted or bool(self._scheduler and self._scheduler.busy))
            if interrupted:
                Pool.last_used = -_KEPT_FOR

    def _while_alone_is_best(self, work: Work, queue: IndexQueue) -> Iterator[tuple[int, Any]]:
        """Compute here, and time it, until workers are worth starting and one of them is ready."""
        stopwatch = _Stopwatch()
        while self.may_spread and (indices := queue.take(1)) is not None:
            yield indices.start, (result := _compute(work, indices.start))
            seconds = stopwatch.lap()
            if self._scheduler is not None:
                if self._scheduler.answered:
                    break
            elif seconds and self._pays(seconds, queue) and _is_cheap_to_send(result, seconds):
                self._scheduler = self._scheduler_for(work, queue)
                if self._scheduler is not None:
                    self._scheduler.warm_up()
                    # A further replicate here would outlast their start.
                    if seconds > _COLD_START:
                        break

    def _pays(self, seconds_each: float, queue: IndexQueue) -> bool:
        warm = time.monotonic() - Pool.last_used < _KEPT_FOR
        # Workers save at least half of what is left.
        return seconds_each * queue.left / 2 > (_WARM_START if warm else _COLD_START)

    def _scheduler_for(self, work: Work, queue: IndexQueue) -> Scheduler | None:
        # A small run does without joblib, which is slow to import.
        from ulam.execution.parallel.joblib_adapter import executor_for

        if self._executor is None:
            self._executor = executor_for(self._backend, self._n_jobs)
        if self._executor.slots < 2:
            self._n_jobs = 1
            return None
        return Scheduler(self._executor, work, queue)

    def _stay_alone(self) -> None:
        if self._scheduler is not None:
            self._scheduler.take_back()
        self.close(interrupted=False)
        self._n_jobs = 1


class _Stopwatch:
    """How long replicates take here. Time that went into imports does not count."""

    def __init__(self) -> None:
        self._laps, self._seconds = 0, 0.0
        self._began = time.perf_counter()
        self._modules = len(sys.modules)

    def lap(self) -> float:
        """End a replicate. The mean time of one, or 0 if that is not known yet."""
        now, modules = time.perf_counter(), len(sys.modules)
        if modules == self._modules:
            self._laps += 1
            self._seconds += now - self._began
        self._began, self._modules = now, modules
        return self._seconds / self._laps if self._seconds > _SHORTEST_TIMING else 0.0


def _is_cheap_to_send(result: Any, seconds: float) -> bool:
    """Whether receiving such a result from a worker is much quicker than computing it."""
    return _bytes_in(result) * _SECONDS_A_BYTE < seconds / 2


def _bytes_in(result: Any) -> int:
    if isinstance(result, dict | tuple):
        return sum(map(_bytes_in, result.values() if isinstance(result, dict) else result))
    return int(getattr(result, "nbytes", 0))


def _compute(work: Work, index: int) -> Any:
    try:
        result = work(index)
    except Exception as error:
        name_replicate(error, index)
        raise
    one_blas_thread.refresh()
    return result


def _is_in_a_worker() -> bool:
    processes = sys.modules.get("multiprocessing")
    is_child = processes is not None and processes.parent_process() is not None
    return this_thread.shares_cores or is_child or is_dask_worker()
