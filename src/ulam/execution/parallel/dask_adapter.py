"""The workers of a Dask cluster. Every use of Dask's internals is here."""

import contextlib
import sys
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from ulam._util.caller import option
from ulam.execution.parallel.executor import Done, Executor, Payload, WorkerError, WorkerLost
from ulam.execution.parallel.tasks import TaskResult, run_pickled

# Seconds to wait for a worker to take the function.
_TIMEOUT = 60


def is_dask_worker() -> bool:
    """Whether this thread runs a Dask task. If Dask stops telling, runs merely share cores."""
    state = getattr(sys.modules.get("distributed.utils"), "thread_state", None)
    return hasattr(state, "execution_state")


class DaskExecutor(Executor):
    """The workers behind the client of joblib's Dask backend."""

    seconds_a_task = 4e-3

    def __init__(self, backend: Any, n_jobs: int) -> None:
        self._client, self._options = backend.client, backend.submit_kwargs
        self._futures: set[Any] = set()
        with self._reaching_workers():
            self._resize(int(backend.effective_n_jobs(n_jobs)))

    def check_workers(self) -> None:
        self._require_client()
        if time.monotonic() > self._counted + 1:
            with self._reaching_workers():
                self._resize(max(sum(self._client.nthreads().values()), 1))

    def submit(self, payload: Payload, start: int, stop: int, attach: bool, done: Done) -> None:
        self._require_client()
        client = self._client
        # Dask starts tasks where a scattered function lies, so a small one goes with each.
        token, packed, *rest = payload.task(start, stop, attach=False)
        if packed is None and (payload.scattered is None or payload.scattered.status != "finished"):
            with self._reaching_workers():
                payload.scattered = client.scatter(payload.packed, hash=False, timeout=_TIMEOUT)
        with self._reaching_workers():
            future = client.submit(
                run_pickled,
                *(token, packed or payload.scattered, *rest, 0),
                key=f"ulam-{uuid.uuid4().hex}",
                **self._options,
            )
        self._futures.add(future)
        future.add_done_callback(lambda _: done(partial(self._result, future)))

    def close(self, *, kill: bool) -> None:
        futures, self._futures = self._futures, set()
        if futures:
            with contextlib.suppress(Exception):  # The scheduler may be what failed.
                self._client.cancel(list(futures))

    def _resize(self, size: int) -> None:
        # A second task each hides the network's delay.
        self.size, self.slots, self._counted = size, 2 * size, time.monotonic()

    def _result(self, future: Any) -> TaskResult:
        from distributed import KilledWorker

        self._futures.discard(future)
        try:
            result = future.result()
        except (KilledWorker, CancelledError) as error:
            raise WorkerLost(str(error)) from error
        except Exception:
            self._require_client()
            raise
        assert isinstance(result, TaskResult)
        return result

    def _require_client(self) -> None:
        if self._client.status in ("closing", "closed"):
            raise WorkerError(
                "the Dask client was closed before the run ended. Keep it open until the end; "
                f"with {option('checkpoint', 'run.json')}, a new client can go on from there"
            )

    @contextlib.contextmanager
    def _reaching_workers(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._require_client()
            if not isinstance(error, OSError):
                raise
            raise WorkerError(
                f"no Dask worker can be reached ({error}). Check that the scheduler is running "
                "and that workers are connected to it"
            ) from error
