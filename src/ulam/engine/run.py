"""One run: its streams, workers, progress and checkpoint."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from ulam.core.errors import Notice, issue
from ulam.core.seeding import Seed, Streams
from ulam.engine.backlog import Backlog
from ulam.engine.blas import one_blas_thread
from ulam.engine.heartbeat import Heartbeat
from ulam.engine.merging import Merger
from ulam.engine.pool import Pool
from ulam.engine.progress import display_for
from ulam.engine.tasks import this_thread

if TYPE_CHECKING:
    from ulam.engine.checkpoint import Annex, Checkpoint

Part = TypeVar("Part")
State = TypeVar("State")
SAVE_SECONDS = 0.7


class Run:
    """The context in which replicates are computed and merged, with BLAS held to one thread.

    Args:
        checkpoint: a file name, or what `Annex.open` gave.
        identity: gives what the result depends on besides `rng` and `seed`: settings, and the
            function's values at probe points. It is called only when there is a checkpoint.

    Attributes:
        streams: the run's streams. With `seed=None` a checkpoint supplies the seed.
    """

    def __init__(
        self,
        *,
        rng: Any,
        seed: Seed,
        n_jobs: int | str | None,
        progress: bool | None,
        checkpoint: Any,
        identity: Callable[[], Mapping[str, Any]],
    ) -> None:
        self._pool = Pool(n_jobs)
        self._display = display_for(progress)
        self._checkpoint: Checkpoint | None = None
        if checkpoint is not None:
            from ulam.engine import checkpoint as checkpoints

            is_open = isinstance(checkpoint, checkpoints.Checkpoint)
            self._checkpoint = checkpoint if is_open else checkpoints.Checkpoint(checkpoint)
            if seed is None and not isinstance(rng, np.random.Generator | np.random.BitGenerator):
                seed = self._checkpoint.seed
        self.streams = Streams.of(rng, seed)
        self._identity = identity
        self._folds = 0
        self._merger: Merger | None = None
        self._noted, self._unwritten, self._next_save = 0, False, 0.0
        self._save_error: OSError | None = None

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.enter_context(one_blas_thread)
            stack.enter_context(this_thread.in_run(shares_cores=self._pool.may_spread))
            if self._checkpoint is not None:
                self._checkpoint.claim(
                    lambda: {**self._identity(), "rng": repr(self.streams.rng)}, self.streams.seed
                )
                self._next_save = time.monotonic() + SAVE_SECONDS
                self._defer_interrupts(stack)
            self._leave = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        interrupted = isinstance(error, KeyboardInterrupt)
        with self._leave:
            try:
                self._write()
            finally:
                self._pool.close(interrupted=interrupted)
                self._close_display(finished=error is None)
        if isinstance(error, KeyboardInterrupt) and not this_thread.is_in_run:
            self._report(error)
        elif self._save_error is not None and error is None:
            issue([Notice("checkpoint_failed", f"{self._save_error}. The result is complete")])

    def fold(
        self,
        work: Callable[[int], Part],
        count: int,
        state: State,
        merge: Callable[[State, int, Part], State],
        *,
        so_far: Callable[[State], str] | None = None,
        points: int | None = None,
        recheck: Callable[[State], tuple[Mapping[str, Any], Mapping[str, Any]]] | None = None,
    ) -> State:
        """`state = merge(state, index, work(index))` for each index below `count`, in order.

        A run may fold several times. `merge` may change `state` in place and return it.

        Args:
            so_far: the current estimate as text, for the progress bar and for Ctrl-C.
            points: the evaluations in this fold, for the rate on the progress bar.
            recheck: given a state from a checkpoint, some values in it and the same computed
                afresh. The checkpoint is refused unless they agree.
        """
        merger = Merger(count, state, merge, so_far, points)
        if self._checkpoint is not None:
            recalled = self._checkpoint.recall(self._folds, count)
            if recalled is not None:
                merger.resume(*recalled)
                if recheck is not None:
                    self._checkpoint.require_same(*recheck(merger.state))
        self._merger, self._noted, self._folds = merger, merger.done, self._folds + 1
        backlog = Backlog(merger.merged, count, merger.waiting)
        one_blas_thread.refresh()
        watched = self._checkpoint is not None or self._display is not None
        heartbeat = Heartbeat(self._beat) if watched else None
        try:
            with contextlib.closing(self._pool.parts(work, backlog, alone=count < 2)) as parts:
                for index, part in parts:
                    merger.add(index, part)
        finally:
            if heartbeat is not None:
                heartbeat.stop()
                self._note()
        self._write_if_due()
        finished: State = merger.state
        return finished

    def annex(self) -> "Annex | None":
        """Where runs inside this one's replicates may keep checkpoints of their own."""
        return None if self._checkpoint is None else self._checkpoint.annex()

    def _beat(self) -> None:
        assert self._merger is not None
        if time.monotonic() >= self._next_save:
            self._note()
            self._write_if_due()
        if self._display is not None and self._display.is_due():
            self._display.show(self._merger.reading())

    def _note(self) -> None:
        merger = self._merger
        if self._checkpoint is None or merger is None:
            return
        with merger.lock:
            if not merger.torn and (merger.done > self._noted or not merger.count):
                self._checkpoint.note(
                    self._folds - 1, merger.count, merger.merged, merger.state, merger.waiting
                )
                self._noted, self._unwritten = merger.done, True

    def _write_if_due(self) -> None:
        began = time.monotonic()
        if self._unwritten and began >= self._next_save:
            self._write()
            # A very large state is written less often, so that the run still gets on.
            ended = time.monotonic()
            self._next_save = ended + max(SAVE_SECONDS, ended - began)

    def _write(self) -> None:
        if self._checkpoint is not None and self._unwritten:
            try:
                self._checkpoint.write()
            except OSError as error:  # A full disk is no reason to lose the run as well.
                self._save_error = error
            else:
                self._save_error, self._unwritten = None, False

    def _defer_interrupts(self, stack: contextlib.ExitStack) -> None:
        """Hold Ctrl-C back during a merge, so that the state can always be saved."""

        def interrupt(number: int, frame: object) -> None:
            merger = self._merger
            if merger is None or not merger.torn or merger.interrupt_due:
                raise KeyboardInterrupt
            merger.interrupt_due = True

        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))

    def _close_display(self, *, finished: bool) -> None:
        if self._display is not None:
            if finished and self._display.asked_for and self._merger is not None:
                self._display.show(self._merger.reading())
            self._display.close()

    def _report(self, interrupt: KeyboardInterrupt) -> None:
        if self._merger is not None:
            reading = self._merger.reading()
            estimate = f" The estimate so far: {reading.estimate}" if reading.estimate else ""
            interrupt.add_note(
                f"Stopped with {reading.done:,} of {reading.count:,} done.{estimate}"
            )
        if self._checkpoint is not None:
            saved = f"Saved in {self._checkpoint.name}; repeat the call to go on from there."
            interrupt.add_note(saved if self._save_error is None else str(self._save_error))
