"""One run: its streams, workers, progress and checkpoint."""

import contextlib
import copy
import signal
import threading
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np

from ulam._util.blas import one_blas_thread
from ulam._util.errors import ResultWarning, issue_warnings
from ulam._util.json_codec import encode
from ulam.execution.checksums import agree
from ulam.execution.definition import (
    Definition,
    change,
    definition_of,
    with_blanks,
    without_state,
)
from ulam.execution.nesting import this_thread
from ulam.execution.options import Options
from ulam.execution.ordered_reduce import OrderedReduce
from ulam.execution.parallel.index_queue import IndexQueue
from ulam.execution.parallel.pool import OTHER_VALUES, Pool
from ulam.execution.parallel.tasks import outcome_of
from ulam.execution.progress import display_for
from ulam.execution.resuming import Proof, Recheck
from ulam.execution.timer import Timer
from ulam.registry.streams import resolve_streams

if TYPE_CHECKING:
    from ulam.execution.checkpoint import Checkpoint, InnerCheckpoints

Result = TypeVar("Result")
State = TypeVar("State")
SAVE_SECONDS = 0.7


class Run:
    """The context in which replicates are computed and merged, with BLAS held to one thread.

    Args:
        identity: gives what the result depends on besides `rng` and `seed`: settings, and the
            function's values at probe points. It is called only when there is a checkpoint.
        subject: the user's functions and objects, in which a checkpoint looks for changes.

    Attributes:
        streams: the run's streams. With `seed=None` a checkpoint supplies the seed.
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
        self._definition: Definition = {}
        self._evidence: dict[str, Any] = {}
        self._warnings: list[ResultWarning] = []
        self._stages, self._is_unseeded = 0, options.seed is None
        self._reduction: OrderedReduce | None = None
        self._result: Callable[[Any], Any] | None = None
        self._noted, self._unwritten, self._next_save = 0, False, 0.0
        self._save_error: OSError | None = None

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.enter_context(one_blas_thread)
            stack.enter_context(this_thread.in_run(shares_cores=self._pool.may_spread))
            if self._checkpoint is not None:
                stack.enter_context(self._checkpoint.locked())
                self._definition = definition_of(self._subject)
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
                self._note_end(finished=error is None)
                self._write()
            finally:
                self._pool.close(interrupted=interrupted)
                self._close_display(finished=error is None)
        if isinstance(error, KeyboardInterrupt) and not this_thread.is_in_run:
            self._report(error)
        elif self._save_error is not None and error is None:
            issue_warnings(
                [ResultWarning("checkpoint_failed", f"{self._save_error}. The result is complete")]
            )
        if isinstance(error, Exception) and self._is_unseeded:
            self._name_seed(error)
        if error is None:
            issue_warnings([*self._warnings, *self._pool.warnings])

    @property
    def used_processes(self) -> bool:
        """Whether any result came from another process."""
        return self._pool.used_processes

    def stay_in_this_process(self) -> None:
        self._pool.stay_alone()

    def discard_last_stage(self) -> None:
        """Workers turned out to compute something else: prepare to do that stage again, here."""
        self._pool.stay_alone(OTHER_VALUES)
        self._stages -= 1
        if self._checkpoint is not None:
            self._checkpoint.forget_from(self._stages)

    def reduce(
        self,
        work: Callable[[int], Result],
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
    ) -> State:
        """`state = merge(state, index, work(index))` for each index below `count`, in order.

        A run may have several such stages. `merge` may change `state` in place and return it.

        Args:
            so_far: the current estimate as text, for the progress bar and for Ctrl-C.
            result: gives the result so far, whose `to_dict` a checkpoint keeps for `ulam.load`.
            points: the evaluations in this stage, for the rate on the progress bar.
            probe: a small piece of the work. Its outcome in each worker, and in a checkpoint,
                must be the one that it has here. Without it, a worker's first result is compared.
            recheck: for a checkpoint, which is refused unless the pair agrees.
            same: whether a stored state and a recomputed one agree.
            goes_on: for a run that grows: how many results `state` holds already, and later ones
                that are known. The stage replaces all before it in the checkpoint; see `take_over`.
        """
        reduction = OrderedReduce(count, state, merge, so_far, points)
        self._result = result
        one_blas_thread.refresh()
        if goes_on is not None:
            self._stages = 0
            reduction.resume(goes_on[0], state, goes_on[1])
        elif self._checkpoint is not None:

            def recompute(merged: int) -> State:
                return self.recomputed(work, merged, copy.deepcopy(state), merge, probe)

            probed = None if probe is None else outcome_of(probe)
            self._resume(self._checkpoint, reduction, Proof(probed, recheck, recompute, same))
        self._reduction, self._noted, self._stages = reduction, reduction.done, self._stages + 1
        queue = IndexQueue(reduction.merged, count, reduction.waiting)
        watched = self._checkpoint is not None or self._display is not None
        timer = Timer(self._tick) if watched else None
        try:
            with contextlib.closing(
                self._pool.results(work, probe, queue, alone=count < 2)
            ) as results:
                for index, part in results:
                    reduction.add(index, part)
        finally:
            if timer is not None:
                timer.stop()
                self._note()
        self._write_if_due()
        finished: State = reduction.state
        return finished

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
        results = self._pool.results(work, probe, IndexQueue(0, count), alone=count < 2)
        with contextlib.closing(results):
            for index, part in results:
                fresh.add(index, part)
        return cast(State, fresh.state)

    def take_over(
        self, proof_of: Callable[[Any], Proof], fault_in: Callable[[Any], str | None]
    ) -> tuple[Any, dict[int, Any]]:
        """For a run that grows: the stored state, or `None`, and the results that wait beside it.

        Args:
            proof_of, fault_in: from a stored state, how to check it, and why it cannot serve.
        """
        self._evidence = {"probe": None, "definition": self._definition}
        if self._checkpoint is None or (stored := self._checkpoint.recall(0)) is None:
            return None, {}
        if (fault := fault_in(stored.state)) is not None:
            raise self._checkpoint.refusal(fault)
        reduction = OrderedReduce(stored.count, None, lambda state, *_: state, None, None)
        self._resume(self._checkpoint, reduction, proof_of(stored.state))
        self._stages = int(reduction.state is not None)
        return reduction.state, reduction.waiting

    def inner_checkpoints(self) -> "InnerCheckpoints | None":
        """Where runs inside this one's replicates may keep checkpoints of their own."""
        return None if self._checkpoint is None else self._checkpoint.inner_checkpoints()

    def _resume(self, checkpoint: "Checkpoint", reduction: OrderedReduce, proof: Proof) -> None:
        """Take over what the file holds of this stage, once that is shown to be this call's."""
        self._evidence = {
            "probe": outcome_of(lambda: encode(proof.probed)),
            "definition": self._definition,
        }
        stored = checkpoint.recall(self._stages)
        if stored is None:
            return
        changed = change(stored.definition, self._definition)
        if stored.count == reduction.count and proof.holds(stored, changed):
            if not proof.may_trust_rest(stored, changed):
                stored.waiting.clear()
                checkpoint.annotate(self._stages, waiting=[])
            self._evidence["old"] = stored.is_old
            reduction.resume(stored.merged, stored.state, stored.waiting)
            checkpoint.annotate(self._stages, **self._evidence)
            self._definition = with_blanks(self._definition, stored.definition)
        elif checkpoint.is_disposable:
            checkpoint.forget_from(self._stages)
        elif stored.definition is None and not self._stages:
            # Such a file cannot tell an edited function from a sampler that has been improved.
            message = (
                f"{checkpoint.name} is from an earlier Ulam, and this call does not reproduce its "
                f"replicates. It was copied to {checkpoint.set_aside()}, and the run began afresh"
            )
            self._warnings.append(ResultWarning("checkpoint_outdated", message))
        else:
            self._stages, self._unwritten = 0, False  # The file stays as it is.
            raise checkpoint.refusal(
                "it holds other values than this call's function, arguments and sampler give"
            )

    def _note_end(self, *, finished: bool) -> None:
        if self._checkpoint is None or not self._stages:
            return
        definition = without_state(self._definition, definition_of(self._subject))
        for stage in range(self._stages):
            self._unwritten |= self._checkpoint.annotate(stage, definition=definition)
        if finished:
            self._unwritten |= self._checkpoint.annotate(self._stages - 1, finished=True)

    def _tick(self) -> None:
        assert self._reduction is not None
        if time.monotonic() >= self._next_save:
            self._note()
            self._write_if_due()
        if self._display is not None and self._display.is_due():
            self._display.show(self._reduction.reading())

    def _note(self) -> None:
        reduction = self._reduction
        if self._checkpoint is None or reduction is None:
            return
        with reduction.lock:
            if not reduction.merging and (reduction.done > self._noted or not reduction.count):
                self._checkpoint.note(
                    self._stages - 1,
                    reduction.count,
                    reduction.merged,
                    reduction.state,
                    reduction.waiting,
                )
                self._checkpoint.annotate(self._stages - 1, **self._evidence)
                if self._result is not None:
                    with contextlib.suppress(Exception):  # There may be too little for one.
                        result = self._result(reduction.state).to_dict()
                        self._checkpoint.annotate(self._stages - 1, result=result)
                self._noted, self._unwritten = reduction.done, True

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
                self._display.show(self._reduction.reading())
            self._display.close()

    def _name_seed(self, error: Exception) -> None:
        notes = " ".join(getattr(error, "__notes__", ()))
        if "raised in replicate" in notes and "seed=" not in notes:
            error.add_note(f"To repeat this run, pass seed={self.streams.seed}.")

    def _report(self, interrupt: KeyboardInterrupt) -> None:
        if self._reduction is not None:
            reading = self._reduction.reading()
            estimate = f" The estimate so far: {reading.estimate}" if reading.estimate else ""
            interrupt.add_note(
                f"Stopped with {reading.done:,} of {reading.count:,} done.{estimate}"
            )
        if self._checkpoint is not None:
            saved = f"Saved in {self._checkpoint.name}; repeat the call to go on from there."
            interrupt.add_note(saved if self._save_error is None else str(self._save_error))
