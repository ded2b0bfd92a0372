"""Processes for joblib's default backend. Every use of loky is here.

joblib shares one set of processes among all its callers. A run has to be free to kill its workers
and to keep Ctrl-C from them, so it takes a set of its own, which later runs use again.
"""

import contextlib
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from functools import partial
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor
from joblib.parallel import BatchedCalls

from ulam.execution.parallel.executor import Done, Executor, Payload, WorkerLost
from ulam.execution.parallel.pipes import Pipes, serve
from ulam.execution.parallel.tasks import TaskResult, run_pickled

_HANDOVER_SECONDS = 0.5
# Opening a pipe costs about as much as it saves on this many tasks.
_TASKS_BEFORE_PIPES = 4
# The set that no run is using, with the settings that it was started with.
_idle: list[tuple[dict[str, Any], Any]] = []
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


class LokyExecutor(Executor):
    is_local = True

    def __init__(self, backend: Any, n_jobs: int) -> None:
        self.size = self.slots = int(backend.effective_n_jobs(n_jobs))
        given = getattr(backend, "backend_kwargs", {})
        self._settings = {
            "max_workers": self.size,
            "timeout": given.get("idle_worker_timeout", 300),
            "initializer": given.get("initializer"),
            "initargs": given.get("initargs", ()),
            "env": backend._prepare_worker_env(n_jobs=self.size),
        }
        self._backend, self._processes = backend, None
        self._last: Any = None
        self._pipes: Pipes | None = None
        self._with_inputs = 0

    @property
    def is_cold(self) -> bool:  # type: ignore[override]
        return self._processes is None and not self._has_idle()

    def submit(self, payload: Payload, start: int, stop: int, attach: bool, done: Done) -> None:
        arguments = (*payload.task(start, stop, attach), os.getpid())
        if not payload.inputs(start, stop):
            self._close_pipes()
        elif self._pipes is None:
            self._with_inputs += 1
            if self._with_inputs > _TASKS_BEFORE_PIPES * self.size and os.name == "posix":
                self._pipes = Pipes(self.size, partial(self._submit, serve))
        if self._pipes is not None:
            return self._pipes.submit(arguments, done)
        future = self._submit(run_pickled, *arguments)
        return future.add_done_callback(lambda _: done(partial(_result, future)))

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        processes = self._processes = self._processes or self._take()
        call = BatchedCalls([(function, arguments, {})], self._backend.get_nested_backend())
        try:
            future: Future[Any] = processes.submit(call)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self._last = future
        return future

    def _close_pipes(self) -> None:
        pipes, self._pipes, self._with_inputs = self._pipes, None, 0
        if pipes is not None:
            pipes.close()

    def check_workers(self) -> None:
        """loky reports a death through the tasks."""

    def close(self, *, kill: bool) -> None:
        self._close_pipes()
        processes, self._processes = self._processes, None
        if processes is None:
            return
        if kill:
            # loky's thread raises if it is shut down before it has passed on every task.
            deadline = time.monotonic() + _HANDOVER_SECONDS
            while not (self._last.running() or self._last.done()) and time.monotonic() < deadline:
                time.sleep(0.001)
            processes.shutdown(kill_workers=True)
            return
        with _lock:
            spare, _idle[:] = _idle[:], [(self._settings, processes)]
        for _, each in spare:
            each.shutdown(kill_workers=True)

    def _take(self) -> Any:
        with _lock:
            if self._has_idle():
                return _idle.pop()[1]
        return ProcessPoolExecutor(**self._settings)

    def _has_idle(self) -> bool:
        with contextlib.suppress(ValueError):  # Arrays in initargs do not compare.
            return any(settings == self._settings for settings, _ in _idle[:])
        return False


def _result(future: Any) -> TaskResult:
    try:
        (result,) = future.result()
    except BrokenExecutor as error:
        raise WorkerLost(str(error)) from error
    assert isinstance(result, TaskResult)
    return result
