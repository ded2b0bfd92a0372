"""Deciding where replicates run: in this process, or on joblib's workers."""

import os
import sys
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from ulam._kernels import kernels
from ulam._util.caller import by_caller, option
from ulam._util.errors import ResultWarning, UlamTypeError, UlamValueError
from ulam._util.reachable import Address, look_up
from ulam.execution.nesting import this_thread
from ulam.execution.parallel.dask_adapter import is_dask_worker
from ulam.execution.parallel.executor import Executor, KernelsDiffer, WorkersDiffer
from ulam.execution.parallel.index_queue import IndexQueue
from ulam.execution.parallel.module_state import name_of
from ulam.execution.parallel.pickling import Job, PicklingError, working_folder
from ulam.execution.parallel.scheduler import Scheduler
from ulam.execution.parallel.tasks import compute

OTHER_VALUES = "the function gives other values on workers than here"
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
    advice = (
        f'{option("n_jobs")} must be "auto", a number of workers, or -1 for every core, '
        f"not {n_jobs!r}"
    )
    if n_jobs is None or (isinstance(n_jobs, str) and n_jobs == "auto"):
        return n_jobs
    if isinstance(n_jobs, str):
        raise UlamValueError(advice)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral):
        raise UlamTypeError(advice)
    if n_jobs == 0:
        raise UlamValueError(advice)
    return int(n_jobs)


@dataclass(eq=False)
class Assignment:
    """Work for a pool. While it is given the same one, workers keep what they have loaded.

    Attributes:
        probed: holds the probe's outcome in this process, once that is known.
        is_short: no index takes long, so the caller can take some while the workers start.
        pays: workers are known to be worth starting.
    """

    work: Callable[..., Any]
    probe: Callable[[], Any] | None
    queue: IndexQueue
    probed: list[Any] = field(default_factory=list)
    is_short: bool = False
    pays: bool = False

    def compute_next(self) -> tuple[int, Any] | None:
        """The lowest index that is left, with its result from this process."""
        if (indices := self.queue.take(1)) is None:
            return None
        return indices.start, compute(self.work, indices.start, self.queue.inputs)


class Pool:
    """The workers of one run, started when they are first needed."""

    last_used = -_KEPT_FOR

    def __init__(self, n_jobs: int | str | None) -> None:
        wish = checked_n_jobs(n_jobs)
        self._backend: Any = None
        self._executor: Executor | None = None
        self._scheduler: Scheduler | None = None
        self._assignment: Assignment | None = None
        self._copied: dict[Address, None] = {}
        self._restarted = self._is_starting = self.used_processes = False
        self.warnings: list[ResultWarning] = []
        configured, is_nested = None, False
        # Nothing can be configured unless joblib is imported. The setting is this thread's.
        if wish != 1 and "joblib" in sys.modules:
            from ulam.execution.parallel.joblib_adapter import active_backend

            self._backend, configured, is_nested = active_backend()
        self.is_automatic = wish == "auto" and configured is None
        if isinstance(wish, int):
            self._n_jobs = wish
        elif wish == "auto" and (is_nested or _is_in_a_worker()):
            self._n_jobs = 1
        else:
            self._n_jobs = configured or (-1 if wish == "auto" else 1)

    @property
    def may_spread(self) -> bool:
        return self._n_jobs != 1

    @property
    def size(self) -> int:
        """The number of workers, or of cores while it is open whether any will start."""
        if not self.may_spread or working_folder() is None:
            return 1
        if self._executor is None and self.is_automatic:
            return os.cpu_count() or 1
        return self._opened().size

    @property
    def seconds_a_task(self) -> float:
        return (self._executor or Executor).seconds_a_task

    def results(
        self, assignment: Assignment, *, alone: bool
    ) -> Generator[tuple[int, Any], None, None]:
        """Each index of the queue with its result, in any order; computed here if `alone`."""
        work, queue = assignment.work, assignment.queue
        if self.may_spread and not alone and queue.left > 0:
            if assignment is not self._assignment:
                self._assignment, self._scheduler = assignment, None
            try:
                yield from self._from_workers(assignment)
            except PicklingError:
                if not self.is_automatic:
                    raise
                self.stay_alone()
        while (indices := queue.take(queue.left)) is not None:
            for index in range(indices.start, indices.stop):
                yield index, compute(work, index, queue.inputs)

    def pays(self, seconds: float) -> bool:
        """Whether workers are worth starting for work that would take this long here."""
        warm = time.monotonic() - Pool.last_used < _KEPT_FOR
        return seconds / 2 > (_WARM_START if warm else _COLD_START)  # They save at least half.

    def stay_alone(self, difference: str | None = None, remedy: str | None = None) -> None:
        """Give up on workers, because of this `difference` in them if there is one."""
        if difference is not None and not self.is_automatic:
            remedy = remedy or f"pass what changes at run time in {option('args')}" + by_caller(
                python=", and restart Python after editing a package", command=""
            )
            message = (
                f"{difference}, so the run stayed in this process, and its result is right. To use "
                f"workers, {remedy}"
            )
            self.warnings.append(ResultWarning("workers_differ", message))
        self._recall(kill=False)
        self._n_jobs = 1

    def _from_workers(self, assignment: Assignment) -> Iterator[tuple[int, Any]]:
        queue = assignment.queue
        if self.is_automatic and not assignment.pays:
            yield from self._until_workers_pay(assignment)
        if self._scheduler is None and queue.left and self.may_spread:
            self._scheduler = scheduler = self._scheduler_for(assignment)
            self._is_starting |= scheduler is not None and scheduler.executor.is_cold
            self._is_starting &= assignment.is_short
            if scheduler is not None and self._is_starting:
                scheduler.warm_up()
        yield from self._while_workers_start(assignment)
        while self._scheduler is not None and (queue.left or self._scheduler.busy):
            try:
                for index, result in self._scheduler.results():
                    self.used_processes |= not self._scheduler.executor.shares_memory
                    yield index, result
                Pool.last_used = time.monotonic()
            except KernelsDiffer as difference:
                if self._restart():
                    self._scheduler = self._scheduler_for(assignment)
                else:
                    families = f"{difference.family} kernels and this process {kernels.family} ones"
                    self.stay_alone(f"workers have {families}", _KERNELS_REMEDY)
            except WorkersDiffer as difference:
                self._mend(difference.addresses, assignment)
            except PicklingError:
                # A worker that holds an earlier version of a package may lack a new name in it.
                if not self._restart():
                    raise
                self._scheduler = self._scheduler_for(assignment)

    def _mend(self, addresses: list[Address], assignment: Assignment) -> None:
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
            self._scheduler = self._scheduler_for(assignment)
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

    def _until_workers_pay(self, assignment: Assignment) -> Iterator[tuple[int, Any]]:
        """Compute here, and time it, until workers are worth starting."""
        stopwatch = _Stopwatch()
        while self.may_spread and (computed := assignment.compute_next()) is not None:
            yield computed
            seconds = stopwatch.lap()
            if self.pays(seconds * assignment.queue.to_come) and _is_cheap_to_send(
                computed[1], seconds
            ):
                # A longer replicate here would outlast their start.
                assignment.pays, assignment.is_short = True, seconds < _COLD_START
                return

    def _while_workers_start(self, assignment: Assignment) -> Iterator[tuple[int, Any]]:
        while self._is_starting and self._scheduler is not None and not self._scheduler.answered:
            if (computed := assignment.compute_next()) is None:
                return
            yield computed
        self._is_starting = False

    def _opened(self) -> Executor:
        # A small run does without joblib, which is slow to import.
        from ulam.execution.parallel.joblib_adapter import executor_for

        self._executor = self._executor or executor_for(self._backend, self._n_jobs)
        return self._executor

    def _scheduler_for(self, assignment: Assignment) -> Scheduler | None:
        if working_folder() is None:  # Python cannot start a process from there.
            self.stay_alone("the working folder has been deleted")
            return None
        if (executor := self._opened()).slots < 2:
            self._n_jobs = 1
            return None
        copies = {address: look_up(address) for address in self._copied}
        job = Job(assignment.work, assignment.probe, copies)
        return Scheduler(executor, job, assignment.queue, assignment.probed)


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


def _is_in_a_worker() -> bool:
    processes = sys.modules.get("multiprocessing")
    is_child = processes is not None and processes.parent_process() is not None
    return this_thread.shares_cores or is_child or is_dask_worker()
