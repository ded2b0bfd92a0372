"""Deciding where replicates run: in this process, or on joblib's workers."""

import sys
import time
from collections.abc import Callable, Generator, Iterator
from numbers import Integral
from typing import Any

from ulam._kernels import kernels
from ulam._util.blas import one_blas_thread
from ulam._util.errors import ResultWarning, UlamTypeError, UlamValueError
from ulam._util.reachable import Address, look_up
from ulam.execution.nesting import this_thread
from ulam.execution.parallel.dask_adapter import is_dask_worker
from ulam.execution.parallel.executor import Executor, KernelsDiffer, WorkersDiffer
from ulam.execution.parallel.index_queue import IndexQueue
from ulam.execution.parallel.module_state import name_of
from ulam.execution.parallel.pickling import Job, PicklingError, working_folder
from ulam.execution.parallel.scheduler import Scheduler
from ulam.execution.parallel.tasks import name_replicate

Work = Callable[[int], Any]
OTHER_VALUES = "the function gives other values on workers than here"
_USUAL_REMEDY = "pass what changes at run time in args, and restart Python after editing a package"
_KERNELS_REMEDY = "install Ulam alike everywhere, or start every process with ULAM_KERNELS=numpy"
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
        self._probe: Callable[[], Any] | None = None
        self._copied: dict[Address, None] = {}
        self._restarted = self.used_processes = False
        self.warnings: list[ResultWarning] = []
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
        self, work: Work, probe: Callable[[], Any] | None, queue: IndexQueue, *, alone: bool
    ) -> Generator[tuple[int, Any], None, None]:
        """Each index of the queue with its result, in any order; computed here if `alone`."""
        self._probe = probe
        try:
            if self.may_spread and not alone and queue.left > 0:
                yield from self._from_workers(work, queue)
        except PicklingError:
            if not self._is_automatic:
                raise
            self.stay_alone()
        self._scheduler = None
        while (indices := queue.take(queue.left)) is not None:
            for index in range(indices.start, indices.stop):
                yield index, _compute(work, index)

    def stay_alone(self, difference: str | None = None, remedy: str = _USUAL_REMEDY) -> None:
        """Give up on workers, because of this `difference` in them if there is one."""
        if difference is not None and not self._is_automatic:
            message = (
                f"{difference}, so the run stayed in this process, and its result is right. To use "
                f"workers, {remedy}"
            )
            self.warnings.append(ResultWarning("workers_differ", message))
        self._recall(kill=False)
        self._n_jobs = 1

    def _from_workers(self, work: Work, queue: IndexQueue) -> Iterator[tuple[int, Any]]:
        if self._is_automatic:
            yield from self._while_alone_is_best(work, queue)
        else:
            self._scheduler = self._scheduler_for(work, queue)
        while self._scheduler is not None and (queue.left or self._scheduler.busy):
            try:
                for index, result in self._scheduler.results():
                    self.used_processes |= not self._scheduler.executor.shares_memory
                    yield index, result
                Pool.last_used = time.monotonic()
            except KernelsDiffer as difference:
                if self._restart():
                    self._scheduler = self._scheduler_for(work, queue)
                else:
                    families = f"{difference.family} kernels and this process {kernels.family} ones"
                    self.stay_alone(f"workers have {families}", _KERNELS_REMEDY)
            except WorkersDiffer as difference:
                self._mend(difference.addresses, work, queue)
            except PicklingError:
                # A worker that holds an earlier version of a package may lack a new name in it.
                if not self._restart():
                    raise
                self._scheduler = self._scheduler_for(work, queue)

    def _mend(self, addresses: list[Address], work: Work, queue: IndexQueue) -> None:
        """Send workers the caller's values; failing that, start new ones; failing that, none."""
        assert self._scheduler is not None and self._scheduler.verifier is not None
        if not addresses and not self._scheduler.verifier.is_repeatable():
            return self.stay_alone()  # The result will say that the function is random.
        if set(addresses) - self._copied.keys():
            self._copied |= dict.fromkeys(addresses)
            self._recall(kill=False)
        elif not self._restart():
            names = ", ".join(list(dict.fromkeys(map(name_of, addresses)))[:3])
            return self.stay_alone(f"workers have another {names}" if names else OTHER_VALUES)
        try:
            self._scheduler = self._scheduler_for(work, queue)
        except PicklingError:
            if not addresses:
                raise
            self.stay_alone(f"workers have another {name_of(addresses[0])}, and cannot get a copy")
        return None

    def _restart(self) -> bool:
        if self._restarted or self._executor is None or not self._executor.is_local:
            return False
        self._restarted = True
        self._copied = {}
        self._recall(kill=True)
        return True

    def _recall(self, *, kill: bool) -> None:
        """Take back the replicates that are out."""
        if self._scheduler is not None:
            self._scheduler.take_back()
        if kill and self._executor is not None:
            self._executor.close(kill=True)
        else:
            self.close(interrupted=False)
        self._scheduler = None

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
        if working_folder() is None:  # Python cannot start a process from there.
            self.stay_alone("the working folder has been deleted")
            return None
        # A small run does without joblib, which is slow to import.
        from ulam.execution.parallel.joblib_adapter import executor_for

        if self._executor is None:
            self._executor = executor_for(self._backend, self._n_jobs)
        if self._executor.slots < 2:
            self._n_jobs = 1
            return None
        copies = {address: look_up(address) for address in self._copied}
        return Scheduler(self._executor, Job(work, self._probe, copies), queue)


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
