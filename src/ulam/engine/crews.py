"""Workers from joblib's backends, driven one task at a time.

`joblib.Parallel` sends out tasks however many results wait to be merged, and it waits for ever
when `multiprocessing` or Dask loses one. So tasks go to the backend's own interface.
"""

import contextlib
import multiprocessing
import os
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from functools import partial
from typing import Any, TypeAlias

import joblib
from joblib.parallel import BatchedCalls, MultiprocessingBackend

from ulam.core.errors import UlamError
from ulam.engine.tasks import Outcome, run_here, run_shipped

# Called from any thread when a task ends, with the function that gets its outcome.
Done: TypeAlias = Callable[[Callable[[], Outcome]], None]
_ALWAYS_ATTACHED = 1 << 16
_DASK_PATIENCE = 60


class WorkerError(UlamError, RuntimeError):
    """Workers died more often than a run puts up with, or none can be reached."""


class Lost(Exception):
    """A task's worker died."""


class Parcel:
    """One fold's work, and its bytes if it has to travel."""

    def __init__(self, work: Callable[[int], Any], packed: bytes | None) -> None:
        self.work, self.packed, self.token = work, packed, uuid.uuid4().hex
        self.scattered: Any = None


class Crew:
    """The workers of a joblib backend.

    Attributes:
        size: how many tasks run at once.
        slots: how many tasks to keep sent out.
    """

    def __init__(self, backend: Any, n_jobs: int) -> None:
        self.backend, self._n_jobs = backend, n_jobs
        self.size = self.slots = int(backend.effective_n_jobs(n_jobs))
        self.shares_memory = bool(getattr(backend, "uses_threads", False))
        self._parallel: Any = None
        self._children: set[Any] = set()

    def submit(self, parcel: Parcel, start: int, stop: int, attach: bool, done: Done) -> None:
        """Send one task. A large function goes with it only if `attach`."""
        if self._parallel is None:
            self._start()
        if parcel.packed is None:
            call: Any = (run_here, (parcel.work, start, stop), {})
        else:
            packed = parcel.packed if attach or len(parcel.packed) < _ALWAYS_ATTACHED else None
            call = (run_shipped, (parcel.token, packed, start, stop, os.getpid()), {})
        batch = BatchedCalls([call], self.backend.get_nested_backend())
        # joblib 1.5 renamed the method.
        submit = getattr(self.backend, "submit", None) or self.backend.apply_async
        job: list[Any] = []
        try:
            job.append(submit(batch, callback=lambda *out: done(partial(self._get, job, *out))))
        except BrokenExecutor:
            done(_raise_lost)

    def roll_call(self) -> None:
        """Notice the comings and goings of workers that the backend does not report."""
        if any(child.exitcode is not None for child in self._children):
            raise Lost("its process has ended")

    def close(self, *, kill: bool) -> None:
        """Let the workers go; loky keeps them for the next run unless `kill`."""
        parallel, self._parallel = self._parallel, None
        children, self._children = self._children, set()
        if parallel is None:
            return None

        def leave() -> None:
            if kill:
                self.backend.abort_everything(ensure_ready=False)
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
        parallel = joblib.Parallel(self._n_jobs, backend=self.backend).__enter__()
        if isinstance(self.backend, MultiprocessingBackend):
            self._children = set(multiprocessing.active_children()) - before
        self._parallel = parallel

    def _get(self, job: list[Any], out: Any = None) -> Outcome:
        try:
            if self.backend.supports_retrieve_callback:
                (outcome,) = self.backend.retrieve_result_callback(out)
            else:
                (outcome,) = job[0].get()
        except BrokenExecutor as error:
            raise Lost(str(error)) from error
        assert isinstance(outcome, Outcome)
        return outcome


class DaskCrew(Crew):
    """The workers behind the client of joblib's Dask backend."""

    def __init__(self, backend: Any, n_jobs: int) -> None:
        with self._reaching_workers():
            super().__init__(backend, n_jobs)
        self.slots = 2 * self.size  # A second task each hides the network's delay.
        self._futures: set[Any] = set()
        self._counted = time.monotonic()

    def roll_call(self) -> None:
        if time.monotonic() > self._counted + 1:
            with self._reaching_workers():
                self.size = max(sum(self.backend.client.nthreads().values()), 1)
            self.slots, self._counted = 2 * self.size, time.monotonic()

    def submit(self, parcel: Parcel, start: int, stop: int, attach: bool, done: Done) -> None:
        client = self.backend.client
        if parcel.scattered is None or parcel.scattered.status != "finished":
            with self._reaching_workers():
                parcel.scattered = client.scatter(parcel.packed, hash=False, timeout=_DASK_PATIENCE)
        future = client.submit(
            run_shipped,
            *(parcel.token, parcel.scattered, start, stop, 0),
            key=f"ulam-{uuid.uuid4().hex}",
            **self.backend.submit_kwargs,
        )
        self._futures.add(future)
        future.add_done_callback(lambda _: done(partial(self._result, future)))

    def close(self, *, kill: bool) -> None:
        futures, self._futures = self._futures, set()
        if futures:
            with contextlib.suppress(Exception):  # The scheduler may be what failed.
                self.backend.client.cancel(list(futures))

    def _result(self, future: Any) -> Outcome:
        from distributed import KilledWorker

        self._futures.discard(future)
        try:
            outcome = future.result()
        except (KilledWorker, CancelledError) as error:
            raise Lost(str(error)) from error
        assert isinstance(outcome, Outcome)
        return outcome

    @staticmethod
    @contextlib.contextmanager
    def _reaching_workers() -> Any:
        try:
            yield
        except OSError as error:
            raise WorkerError(
                f"no Dask worker can be reached ({error}). Check that the scheduler is running "
                "and that workers are connected to it"
            ) from error


def hire(backend: Any, n_jobs: int) -> Crew:
    """The crew of a backend. No worker starts before the first task."""
    is_dask = any(kind.__name__ == "DaskDistributedBackend" for kind in type(backend).__mro__)
    return (DaskCrew if is_dask else Crew)(backend, n_jobs)


def _raise_lost() -> Outcome:
    raise Lost("a worker died before the task was sent")
