"""Deciding where replicates run: in this process, or on joblib's workers."""

import contextlib
import sys
import time
from collections.abc import Callable, Generator, Iterator
from numbers import Integral
from typing import TYPE_CHECKING, Any

from ulam.core.errors import UlamTypeError, UlamValueError
from ulam.engine.backlog import Backlog
from ulam.engine.blas import one_blas_thread
from ulam.engine.heartbeat import Heartbeat
from ulam.engine.shipping import ShippingError
from ulam.engine.tasks import name_replicate, this_thread

if TYPE_CHECKING:  # These import joblib, which a small run does without.
    from ulam.engine.crews import Crew
    from ulam.engine.dispatch import Dispatch

Work = Callable[[int], Any]
# The seconds that workers must save: when they have to start, and when loky still keeps them.
_COLD_START, _WARM_START = 0.6, 0.1
_SECONDS_A_BYTE = 2e-9
_KEPT_FOR = 240.0
_LONG_REPLICATE = 0.25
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
        self._crew: Crew | None = None
        self._dispatch: Dispatch | None = None
        configured = None
        # Nothing can be configured unless joblib is imported. The setting is this thread's.
        if wish != 1 and "joblib" in sys.modules:
            from joblib.parallel import get_active_backend

            self._backend, configured = get_active_backend()
            if configured is None and self._backend.default_n_jobs != 1:
                configured = self._backend.default_n_jobs
        self._forgiving = wish == "auto" and configured is None
        if isinstance(wish, int):
            self._n_jobs = wish
        elif wish == "auto" and self._is_in_a_worker():
            self._n_jobs = 1
        else:
            self._n_jobs = configured or (-1 if wish == "auto" else 1)

    @property
    def may_spread(self) -> bool:
        return self._n_jobs != 1

    def parts(
        self, work: Work, backlog: Backlog, *, alone: bool
    ) -> Generator[tuple[int, Any], None, None]:
        """Each index of the backlog with its part, in any order; computed here if `alone`."""
        spread = self.may_spread and not alone and backlog.left > 0
        try:
            if spread and self._forgiving:
                yield from self._while_alone_is_best(work, backlog)
            elif spread:
                self._dispatch = self._dispatch_for(work, backlog)
            if self._dispatch is not None and (backlog.left or self._dispatch.busy):
                yield from self._dispatch.parts()
                Pool.last_used = time.monotonic()
        except ShippingError:
            if not self._forgiving:
                raise
            self._stay_alone()
        self._dispatch = None
        while (span := backlog.take(backlog.left)) is not None:
            for index in range(span.start, span.stop):
                yield index, _compute(work, index)

    def close(self, *, interrupted: bool) -> None:
        if self._dispatch is not None and not interrupted:
            self._dispatch.drain(0.2)
        if self._crew is not None:
            self._crew.close(kill=interrupted or bool(self._dispatch and self._dispatch.busy))
            if interrupted:
                Pool.last_used = -_KEPT_FOR

    def _while_alone_is_best(self, work: Work, backlog: Backlog) -> Iterator[tuple[int, Any]]:
        """Compute here, and time it, until workers are worth starting and one of them is ready.

        During a long replicate a lookout sends the next ones to workers, so that a run of a few
        long replicates does not wait for its first.
        """
        pace = _Pace()
        sent_ahead = packed_mid_call = False

        def look_out() -> None:
            nonlocal sent_ahead, packed_mid_call
            seconds = pace.current()
            if sent_ahead or seconds < _LONG_REPLICATE or not self._pays(seconds, backlog):
                return
            sent_ahead = True
            if self._dispatch is None:
                # Packing may fail only because the call under way is changing the function.
                with contextlib.suppress(ShippingError):
                    self._dispatch = self._dispatch_for(work, backlog)
                packed_mid_call = self._dispatch is not None
            if self._dispatch is not None:
                self._dispatch.fill(self._dispatch.crew.size - 1)
                self._dispatch.warm_up()

        lookout = Heartbeat(look_out)
        try:
            while self.may_spread and (span := backlog.take(1)) is not None:
                yield span.start, (part := _compute(work, span.start))
                seconds = pace.lap()
                if self._dispatch is not None:
                    if self._dispatch.answered:
                        break
                elif seconds and self._pays(seconds, backlog) and _travels_well(part, seconds):
                    with lookout.paused():
                        self._dispatch = self._dispatch or self._dispatch_for(work, backlog)
                        if self._dispatch is not None:
                            self._dispatch.warm_up()
        finally:
            lookout.stop()
        if packed_mid_call and self._dispatch is not None:
            self._dispatch.repack()

    def _pays(self, seconds_each: float, backlog: Backlog) -> bool:
        warm = time.monotonic() - Pool.last_used < _KEPT_FOR
        # Workers save at least half of what is left.
        return seconds_each * backlog.left / 2 > (_WARM_START if warm else _COLD_START)

    def _dispatch_for(self, work: Work, backlog: Backlog) -> "Dispatch | None":
        from joblib.parallel import get_active_backend

        from ulam.engine.crews import hire
        from ulam.engine.dispatch import Dispatch

        if self._crew is None:
            self._crew = hire(self._backend or get_active_backend()[0], self._n_jobs)
        if self._crew.slots < 2:
            self._n_jobs = 1
            return None
        return Dispatch(self._crew, work, backlog)

    def _stay_alone(self) -> None:
        if self._dispatch is not None:
            self._dispatch.take_back()
        self.close(interrupted=False)
        self._n_jobs = 1

    def _is_in_a_worker(self) -> bool:
        if this_thread.shares_cores or getattr(self._backend, "nesting_level", None):
            return True
        dask_thread = getattr(sys.modules.get("distributed.utils"), "thread_state", None)
        processes = sys.modules.get("multiprocessing")
        is_child = processes is not None and processes.parent_process() is not None
        return is_child or hasattr(dask_thread, "execution_state")


class _Pace:
    """How long replicates take here. Time that went into imports does not count."""

    def __init__(self) -> None:
        self._laps, self._seconds = 0, 0.0
        self._began = self._watched_from = time.perf_counter()
        self._modules = self._modules_watched = len(sys.modules)

    def lap(self) -> float:
        """End a replicate. The mean time of one, or 0 if that is not known yet."""
        now, modules = time.perf_counter(), len(sys.modules)
        if modules == self._modules:
            self._laps += 1
            self._seconds += now - self._began
        self._began, self._modules = now, modules
        return self._seconds / self._laps if self._seconds > _SHORTEST_TIMING else 0.0

    def current(self) -> float:
        """How long the replicate under way has run since the last import."""
        now = time.perf_counter()
        if len(sys.modules) != self._modules_watched:
            self._watched_from, self._modules_watched = now, len(sys.modules)
        return now - max(self._began, self._watched_from)


def _travels_well(part: Any, seconds: float) -> bool:
    """Whether receiving such a part from a worker is much quicker than computing it."""
    return _bytes_in(part) * _SECONDS_A_BYTE < seconds / 2


def _bytes_in(part: Any) -> int:
    if isinstance(part, dict | tuple):
        return sum(map(_bytes_in, part.values() if isinstance(part, dict) else part))
    return int(getattr(part, "nbytes", 0))


def _compute(work: Work, index: int) -> Any:
    try:
        part = work(index)
    except Exception as error:
        name_replicate(error, index)
        raise
    one_blas_thread.refresh()
    return part
