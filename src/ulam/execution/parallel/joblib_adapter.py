"""Workers from joblib's backends. Every use of joblib's internals is here or in `loky_adapter`.

`joblib.Parallel` sends out tasks however many results wait to be merged, and it waits for ever
when `multiprocessing` or Dask loses one. So tasks go to the backend's own interface.
"""

import multiprocessing
import os
import threading
from concurrent.futures import BrokenExecutor
from functools import partial
from typing import Any

import joblib

from ulam._util.caller import option
from ulam._util.errors import DependencyError
from ulam.execution.parallel.dask_adapter import DaskExecutor
from ulam.execution.parallel.executor import Done, Executor, Payload, WorkerLost
from ulam.execution.parallel.tasks import TaskResult, run_here, run_pickled

try:
    from joblib.parallel import (
        BatchedCalls,
        LokyBackend,
        MultiprocessingBackend,
        get_active_backend,
    )

    from ulam.execution.parallel.loky_adapter import LokyExecutor
except ImportError as error:
    raise DependencyError.of("joblib", error, f"use {option('n_jobs', 1)}") from error


def active_backend() -> tuple[Any, int | None, bool]:
    """This thread's backend, the `n_jobs` configured for it, and whether this is its worker."""
    backend, n_jobs = get_active_backend()
    if n_jobs is None and backend.default_n_jobs != 1:
        n_jobs = backend.default_n_jobs
    return backend, n_jobs, bool(getattr(backend, "nesting_level", None))


def executor_for(backend: Any, n_jobs: int) -> Executor:
    """The workers of a backend, or of the active one if that is `None`."""
    backend = backend or active_backend()[0]
    is_dask = any(kind.__name__ == "DaskDistributedBackend" for kind in type(backend).__mro__)
    try:
        if type(backend) is LokyBackend:
            return LokyExecutor(backend, n_jobs)
        return DaskExecutor(backend, n_jobs) if is_dask else JoblibExecutor(backend, n_jobs)
    except AttributeError as error:
        raise DependencyError.of("joblib", error, f"use {option('n_jobs', 1)}") from error


class JoblibExecutor(Executor):
    def __init__(self, backend: Any, n_jobs: int) -> None:
        self._backend, self._n_jobs = backend, n_jobs
        self.size = self.slots = int(backend.effective_n_jobs(n_jobs))
        self.shares_memory = bool(getattr(backend, "uses_threads", False))
        self.is_local = isinstance(backend, MultiprocessingBackend)
        # joblib 1.5 renamed the method.
        self._submit = getattr(backend, "submit", None) or backend.apply_async
        self._parallel: Any = None
        self._children: set[Any] = set()

    def submit(self, payload: Payload, start: int, stop: int, attach: bool, done: Done) -> None:
        if self._parallel is None:
            self._start()
        if payload.packed is None:
            call: Any = (run_here, (payload.work, start, stop, payload.inputs(start, stop)), {})
        else:
            # Any other backend's workers may serve the user's own tasks later.
            parent = os.getpid() if self.is_local else 0
            call = (run_pickled, (*payload.task(start, stop, attach), parent), {})
        batch = BatchedCalls([call], self._backend.get_nested_backend())
        job: list[Any] = []
        try:
            job.append(
                self._submit(batch, callback=lambda *out: done(partial(self._get, job, *out)))
            )
        except BrokenExecutor:
            done(_raise_lost)

    def check_workers(self) -> None:
        if any(child.exitcode is not None for child in self._children):
            raise WorkerLost("its process has ended")

    def close(self, *, kill: bool) -> None:
        parallel, self._parallel = self._parallel, None
        children, self._children = self._children, set()
        if parallel is None:
            return None

        def leave() -> None:
            if kill:
                self._backend.abort_everything(ensure_ready=False)
            parallel.__exit__(None, None, None)

        if not children:
            return leave()
        # A multiprocessing pool hangs in closing if a worker died holding its queue's lock.
        closing = threading.Thread(target=leave, daemon=True)
        closing.start()
        closing.join(2)
        for child in children:
            child.kill()
        return None

    def _start(self) -> None:
        before = set(multiprocessing.active_children())
        parallel = joblib.Parallel(self._n_jobs, backend=self._backend).__enter__()
        if self.is_local:
            self._children = set(multiprocessing.active_children()) - before
        self._parallel = parallel

    def _get(self, job: list[Any], out: Any = None) -> TaskResult:
        try:
            if self._backend.supports_retrieve_callback:
                (result,) = self._backend.retrieve_result_callback(out)
            else:
                (result,) = job[0].get()
        except BrokenExecutor as error:
            raise WorkerLost(str(error)) from error
        assert isinstance(result, TaskResult)
        return result


def _raise_lost() -> TaskResult:
    raise WorkerLost("a worker died before the task was sent")
