"""One run: its streams, workers, progress and checkpoint."""

import contextlib
import copy
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np

from ulam._util.blas import one_blas_thread
from ulam._util.caller import option
from ulam._util.errors import ResultWarning, issue_warnings
from ulam.execution.checksums import agree
from ulam.execution.journal import Journal
from ulam.execution.nesting import this_thread
from ulam.execution.options import Options
from ulam.execution.ordered_reduce import OrderedReduce, Succession
from ulam.execution.parallel.pool import OTHER_VALUES, Assignment, Pool
from ulam.execution.parallel.tasks import outcome_of
from ulam.execution.progress import Reading, display_for
from ulam.execution.recorder import Recorder
from ulam.execution.resuming import Proof, Recheck
from ulam.execution.spreading import Spreader
from ulam.execution.timer import Timer
from ulam.registry.streams import resolve_streams
from ulam.targets.routing import Routed, evaluated_by

if TYPE_CHECKING:
    from ulam.execution.checkpoint import Checkpoint, InnerCheckpoints

Result = TypeVar("Result")
State = TypeVar("State")
LookAhead = Callable[[int], Iterator[object]]
# A checkpoint is spared the routine recheck of a segment that takes longer than this many seconds.
_COSTLY_SEGMENT = 0.5


class OutdatedStage(Exception):
    """The checkpoint was set aside, so the stage need not be laid out as its file had it."""


class Run:
    """The context in which replicates are computed and merged, with BLAS held to one thread.

    Within it, this thread's calls of costly functions are shared among the workers.

    Args:
        identity: gives what the result depends on besides `rng` and `seed`: settings, and the
            function's values at probe points. It is called only when there is a checkpoint.
        subject: the user's functions and objects, in which a checkpoint looks for changes.

    Attributes:
        streams: the run's streams. With `seed=None` a checkpoint supplies the seed.
        recorder: `None` without a checkpoint.
    """

    def __init__(
        self,
        options: Options,
        identity: Callable[[], Mapping[str, Any]] = dict,
        subject: Any = None,
    ) -> None:
        rng, seed, checkpoint = options.rng, options.seed, options.checkpoint
        self._pool = Pool(options.n_jobs)
        self._display = display_for(options.progress)
        self._checkpoint: Checkpoint | None = None
        if checkpoint is not None:
            from ulam.execution import checkpoint as checkpoints

            if not isinstance(checkpoint, checkpoints.Checkpoint):
                checkpoint = checkpoints.Checkpoint(checkpoint)
            self._checkpoint = checkpoint
            if seed is None and not isinstance(rng, np.random.Generator | np.random.BitGenerator):
                seed = self._checkpoint.seed
        self.streams = resolve_streams(rng, seed)
        self._identity, self._subject = identity, (subject, self.streams.rng)
        self._is_unseeded = options.seed is None
        self.recorder: Recorder | None = None
        self._journal = Journal(is_kept=checkpoint is not None)
        self._spreader = Spreader(self._pool, self._journal)
        self._reduction: OrderedReduce | None = None
        self._timer: Timer | None = None
        self._began, self._points_merged = time.monotonic(), 0

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.enter_context(one_blas_thread)
            stack.enter_context(this_thread.in_run(shares_cores=self._pool.may_spread))
            if self._checkpoint is not None:
                stack.enter_context(self._checkpoint.locked())
                self.recorder = Recorder(self._checkpoint, self._subject, self._journal)
                self._checkpoint.claim(
                    lambda: {**self._identity(), "rng": repr(self.streams.rng)}, self.streams.seed
                )
                self._defer_interrupts(stack)
            is_watched = self._checkpoint is not None or self._display is not None
            is_plain = not (is_watched or self._pool.may_spread)
            stack.enter_context(Routed(evaluator=None if is_plain else self._spreader))
            self._timer = Timer(self._tick) if is_watched else None
            self._leave = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        interrupted, recorder = isinstance(error, KeyboardInterrupt), self.recorder
        with self._leave:
            try:
                if self._timer is not None:
                    self._timer.stop()
                if recorder is not None:
                    recorder.close(finished=error is None)
            finally:
                self._pool.close(interrupted=interrupted)
                self._close_display(finished=error is None)
        if isinstance(error, KeyboardInterrupt) and not this_thread.is_in_run:
            self._report(error)
        self._reduction = None  # It leads back here, which would keep the run's arrays alive.
        if isinstance(error, Exception) and self._is_unseeded:
            self._name_seed(error)
        if error is None:
            if recorder is not None and recorder.error is not None:
                message = f"{recorder.error}. The result is complete"
                issue_warnings([ResultWarning("checkpoint_failed", message)])
            issue_warnings([*(recorder.warnings if recorder else ()), *self._pool.warnings])

    @property
    def used_processes(self) -> bool:
        """Whether any result came from another process."""
        return self._pool.used_processes

    @property
    def is_next_stage_old(self) -> bool:
        """Whether Ulam 0.1.0 began it, which cut no replicate into segments."""
        return self.recorder is not None and self.recorder.checkpoint.is_old(self.recorder.stages)

    def expect_evaluations(self, count: int) -> None:
        """About so many will follow, which tells `n_jobs="auto"` whether workers will pay."""
        self._spreader.budget = self._spreader.points + count

    def stay_in_this_process(self) -> None:
        self._pool.stay_alone()

    def discard_last_stage(self) -> None:
        """Workers turned out to compute something else: prepare to do that stage again, here."""
        self._pool.stay_alone(OTHER_VALUES)
        if self.recorder is not None:
            self.recorder.discard_last_stage()

    def amend(self, state: Any) -> None:
        """The last stage's state has changed since that ended."""
        if self.recorder is not None:
            self.recorder.amend(state)

    def reduce(
        self,
        work: Callable[..., Result],
        count: int,
        state: State,
        merge: Callable[[State, int, Result], State],
        *,
        so_far: Callable[[State], str] | None = None,
        result: Callable[[State], Any] | None = None,
        points: int | None = None,
        probe: Callable[[], Any] | None = None,
        recheck: Recheck | None = None,
        same: Callable[[State, State], bool] = agree,
        goes_on: tuple[int, dict[int, Any]] | None = None,
        succession: Succession | None = None,
        look_ahead: LookAhead | None = None,
        has_old_layout: bool = False,
    ) -> State:
        """`state = merge(state, index, work(index))` for each index below `count`, in order.

        A run may have several such stages. `merge` may change `state` in place and return it.

        Args:
            so_far: the current estimate as text, for the progress bar and for Ctrl-C.
            result: gives the result so far, whose `to_dict` a checkpoint keeps for `ulam.load`.
            points: the evaluations in this stage, if its work is to evaluate `BatchFunction`s.
                Where those are costly, the work runs here and workers get the evaluations.
            probe: a small piece of the work. Its outcome in each worker, and in a checkpoint,
                must be the one that it has here. Without it, a worker's first result is compared.
            recheck: for a checkpoint, which is refused unless the pair agrees.
            same: whether a stored state and a recomputed one agree.
            goes_on: for a run that grows: how many results `state` holds already, and later ones
                that are known. The stage replaces all before it in the checkpoint; see `take_over`.
            succession: for work that goes on from an earlier index's result.
            look_ahead: makes, step by step, the calls of the work from an index on.
            has_old_layout: raise `OutdatedStage` if the checkpoint is set aside.
        """
        reduction = OrderedReduce(count, state, merge, so_far, points, succession)
        spreader, recorder = self._spreader, self.recorder
        probed: list[Any] = []
        one_blas_thread.refresh()
        self._journal.retain()

        def complete(reduction: OrderedReduce) -> State:
            assignment = Assignment(work, probe, reduction.queue(), probed)
            self._complete(reduction, assignment, look_ahead)
            return cast(State, reduction.state)

        def recompute(merged: int) -> State:
            return complete(
                OrderedReduce(merged, copy.deepcopy(state), merge, None, points, succession)
            )

        with contextlib.nullcontext() if points else evaluated_by(None):
            self.expect_evaluations(points or 0)
            with spreader.afresh():
                # The probe also shows what a point costs, before any segment goes to a worker.
                is_choosing = points and self._pool.may_spread and not self._pool.is_automatic
                is_proving = recorder is not None and goes_on is None
                if probe is not None and (is_proving or is_choosing):
                    probed.append(outcome_of(probe))
                if goes_on is not None:
                    reduction.resume(goes_on[0], state, goes_on[1])
                    if recorder is not None:
                        recorder.replace_all(reduction, result)
                elif recorder is not None:
                    is_costly = spreader.rate * (points or 0) > _COSTLY_SEGMENT * count
                    proof = Proof(next(iter(probed), None), recheck, recompute, same, is_costly)
                    while not recorder.begin(reduction, proof, result):
                        if has_old_layout:
                            raise OutdatedStage
            self._reduction, self._points_merged = reduction, spreader.points
            try:
                return complete(reduction)
            finally:
                if recorder is not None:
                    recorder.end_stage()

    def recomputed(
        self,
        work: Callable[[int], Result],
        count: int,
        state: State,
        merge: Callable[[State, int, Result], State],
        probe: Callable[[], Any] | None,
    ) -> State:
        """What `reduce` gives, with no part in the checkpoint."""
        fresh = OrderedReduce(count, state, merge, None, None)
        with evaluated_by(None):
            self._complete(fresh, Assignment(work, probe, fresh.queue()), None)
        return cast(State, fresh.state)

    def take_over(
        self, proof_of: Callable[[Any], Proof], fault_in: Callable[[Any], str | None]
    ) -> tuple[Any, dict[int, Any]]:
        """For a run that grows: the stored state, or `None`, and the results that wait beside it.

        Args:
            proof_of, fault_in: from a stored state, how to check it, and why it cannot serve.
        """
        recorder = self.recorder
        if recorder is None or (stored := recorder.checkpoint.recall(0)) is None:
            return None, {}
        if (fault := fault_in(stored.state)) is not None:
            raise recorder.checkpoint.refusal(fault)
        reduction = OrderedReduce(stored.count, None, lambda state, *_: state, None, None)
        with evaluated_by(None):
            recorder.begin(reduction, proof_of(stored.state), None)
        recorder.end_stage()
        return reduction.state, reduction.waiting

    def inner_checkpoints(self) -> "InnerCheckpoints | None":
        """Where runs inside this one's replicates may keep checkpoints of their own."""
        return None if self._checkpoint is None else self._checkpoint.inner_checkpoints()

    def _complete(
        self, reduction: OrderedReduce, assignment: Assignment, look_ahead: LookAhead | None
    ) -> None:
        pool, spreader, queue = self._pool, self._spreader, assignment.queue

        def add(index: int, part: Any) -> None:
            reduction.add(index, part)
            if reduction.points:
                self._points_merged = spreader.points
                if reduction is self._reduction:
                    self._journal.release()

        alone = min(reduction.count, reduction.width) < 2
        if reduction.points and pool.may_spread:
            each, is_untimed = reduction.points / reduction.count, pool.is_automatic
            while (first := queue.first()) is not None:
                if spreader.beats_segments(queue.to_come, reduction.width, each, bool(look_ahead)):
                    is_in_order = look_ahead and not reduction.waiting
                    spreader.look_ahead(
                        look_ahead(first.start) if look_ahead and is_in_order else None
                    )
                elif not (alone or is_untimed or self._journal.inherited):
                    break
                is_untimed = False
                add(*cast(tuple[int, Any], assignment.compute_next()))
            spreader.stop()
            assignment.is_short = spreader.rate * each < _COSTLY_SEGMENT
            assignment.pays = spreader.has_used_workers
        spreader.may_use_workers = False
        try:
            with contextlib.closing(pool.results(assignment, alone=alone)) as results:
                for index, part in results:
                    add(index, part)
        finally:
            spreader.may_use_workers = True

    def _reading(self) -> Reading:
        points = self._spreader.points
        if self._reduction is None:
            return Reading(points, None, points / (time.monotonic() - self._began), None, "")
        return self._reduction.reading(points - self._points_merged)

    def _tick(self) -> None:
        if self.recorder is not None:
            self.recorder.save_if_due()
        if self._display is not None and self._display.is_due():
            self._display.show(self._reading())

    def _defer_interrupts(self, stack: contextlib.ExitStack) -> None:
        """Hold Ctrl-C back during a merge, so that the state can always be saved."""

        def interrupt(number: int, frame: object) -> None:
            reduction = self._reduction
            if reduction is None or not reduction.merging or reduction.interrupt_due:
                raise KeyboardInterrupt
            reduction.interrupt_due = True

        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))

    def _close_display(self, *, finished: bool) -> None:
        if self._display is not None:
            if finished and self._display.asked_for and self._reduction is not None:
                self._display.show(self._reduction.reading(0))
            self._display.close()

    def _name_seed(self, error: Exception) -> None:
        notes = " ".join(getattr(error, "__notes__", ()))
        if "raised in replicate" in notes and "seed=" not in notes and "--seed " not in notes:
            error.add_note(f"To repeat this run, pass {option('seed', self.streams.seed)}.")

    def _report(self, interrupt: KeyboardInterrupt) -> None:
        if self._reduction is not None:
            reading = self._reduction.reading(0)
            estimate = f" The estimate so far: {reading.estimate}" if reading.estimate else ""
            interrupt.add_note(
                f"Stopped with {int(reading.done):,} of {reading.count:,} done.{estimate}"
            )
        if (recorder := self.recorder) is not None:
            saved = f"Saved in {recorder.checkpoint.name}; repeat the run to go on from there."
            interrupt.add_note(saved if recorder.error is None else str(recorder.error))
