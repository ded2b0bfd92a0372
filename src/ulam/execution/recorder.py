"""What a run takes from its checkpoint, and when it writes there."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ulam._util.errors import ResultWarning
from ulam._util.json_codec import encode
from ulam.execution.definition import Change, change, definition_of, with_blanks, without_state
from ulam.execution.journal import Journal
from ulam.execution.ordered_reduce import OrderedReduce
from ulam.execution.parallel.tasks import outcome_of
from ulam.execution.resuming import Proof

if TYPE_CHECKING:
    from ulam.execution.checkpoint import Checkpoint

SAVE_SECONDS = 0.7
# A very large file is written less often, so that writing takes at most a fifth of the time.
_PAUSE_PER_WRITE = 4


class Recorder:
    """Its methods may be called from the run's thread and from the timer's.

    Attributes:
        stages: how many have begun.
        error: why the last write failed, if it did.
    """

    def __init__(self, checkpoint: "Checkpoint", subject: Any, journal: Journal) -> None:
        self.checkpoint, self._subject, self._journal = checkpoint, subject, journal
        self.stages = 0
        self.error: OSError | None = None
        self.warnings: list[ResultWarning] = []
        self._definition = definition_of(subject)
        self._lock = threading.RLock()
        self._reduction: OrderedReduce | None = None
        self._result: Callable[[Any], Any] | None = None
        self._evidence: dict[str, Any] = {}
        self._noted, self._changes, self._unwritten = 0, 0, False
        self._next_save = time.monotonic() + SAVE_SECONDS
        self._take_reusable()

    @property
    def adapted(self) -> Any:
        return self.checkpoint.reusable.get("adapted")

    def keep_adapted(self, stored: Any) -> None:
        with self._lock:
            self.checkpoint.reusable["adapted"], self._unwritten = stored, True
            self._journal.release()

    def begin(
        self, reduction: OrderedReduce, proof: Proof, result: Callable[[Any], Any] | None
    ) -> bool:
        """Take over what the file holds of the next stage. False if that was set aside."""
        evidence = {
            "probe": outcome_of(lambda: encode(proof.probed)),
            "definition": self._definition,
        }
        stored, checkpoint = self.checkpoint.recall(self.stages), self.checkpoint
        changed = Change.NONE if stored is None else change(stored.definition, self._definition)
        holds = (
            stored is not None and stored.count == reduction.count and proof.holds(stored, changed)
        )
        with self._lock:
            if stored is not None and holds:
                if not proof.may_trust_rest(stored, changed):
                    stored.waiting.clear()
                    checkpoint.annotate(self.stages, waiting=[])
                evidence["old"] = stored.is_old
                reduction.resume(stored.merged, stored.state, stored.waiting)
                checkpoint.annotate(self.stages, **evidence)
                self._definition = with_blanks(self._definition, stored.definition)
            elif stored is not None:
                self._give_up(is_old=stored.definition is None)
                return False
            self._reduction, self._result, self._evidence = reduction, result, evidence
            self._noted, self.stages = reduction.done, self.stages + 1
        return True

    def replace_all(self, reduction: OrderedReduce, result: Callable[[Any], Any] | None) -> None:
        """Begin a stage whose state holds that of all before it."""
        with self._lock:
            self._evidence = {"probe": None, "definition": self._definition} | self._evidence
            self._reduction, self._result = reduction, result
            self._noted, self.stages = reduction.done, 1

    def end_stage(self) -> None:
        with self._lock:
            self._note()
            self._reduction = None

    def amend(self, state: Any) -> None:
        with self._lock:
            self._unwritten |= self.checkpoint.annotate(self.stages - 1, state=encode(state))

    def discard_last_stage(self) -> None:
        with self._lock:
            self.stages -= 1
            self.checkpoint.forget_from(self.stages)

    def save_if_due(self) -> None:
        if (began := time.monotonic()) >= self._next_save and self._save():
            ended = time.monotonic()
            self._next_save = ended + max(SAVE_SECONDS, _PAUSE_PER_WRITE * (ended - began))

    def close(self, *, finished: bool) -> None:
        checkpoint = self.checkpoint
        if self.stages < checkpoint.stages:
            return
        definition = without_state(self._definition, definition_of(self._subject))
        checkpoint.reusable["definition"] = definition
        self._unwritten |= bool(self._journal.calls) and not self.stages
        for stage in range(self.stages):
            self._unwritten |= checkpoint.annotate(stage, definition=definition)
        if finished:
            self._unwritten |= checkpoint.annotate(self.stages - 1, finished=True)
        self._save()

    def _take_reusable(self) -> None:
        """The adapted sampler and the journal count on the same terms as results that are kept."""
        reusable = self.checkpoint.reusable
        changed = change(reusable.get("definition"), self._definition)
        if changed is Change.NONE or (changed is Change.OTHER and not self.checkpoint.is_finished):
            self._journal.inherit(reusable.get("journal", {}))
        else:
            reusable.clear()
        reusable["definition"] = with_blanks(self._definition, reusable.get("definition"))

    def _give_up(self, *, is_old: bool) -> None:
        checkpoint = self.checkpoint
        if checkpoint.is_disposable:
            checkpoint.forget_from(self.stages)
        elif is_old and not self.stages:
            # Such a file cannot tell an edited function from a sampler that has been improved.
            message = (
                f"{checkpoint.name} is from an earlier Ulam, and this call does not reproduce its "
                f"replicates. It was copied to {checkpoint.set_aside()}, and the run began afresh"
            )
            self.warnings.append(ResultWarning("checkpoint_outdated", message))
        else:
            raise checkpoint.refusal(
                "it holds other values than this call's function, arguments and sampler give"
            )

    def _save(self) -> bool:
        with self._lock:
            # Until all its stages have proved to be this call's, the file stays as it is.
            if self.stages < self.checkpoint.stages:
                return False
            # Values leave the journal once their segment is merged, so it is read first.
            changes = self._journal.changes
            self.checkpoint.reusable["journal"] = self._journal.stored()
            self._note()
            if not self._unwritten and changes == self._changes:
                return False
            try:
                self.checkpoint.write()
            except OSError as error:  # A full disk is no reason to lose the run as well.
                self.error = error
            else:
                self.error, self._unwritten, self._changes = None, False, changes
            return True

    def _note(self) -> None:
        if (reduction := self._reduction) is None:
            return
        with reduction.lock:
            if not reduction.merging and (reduction.done > self._noted or not reduction.count):
                stage, state = self.stages - 1, reduction.state
                self.checkpoint.note(
                    stage, reduction.count, reduction.merged, state, reduction.waiting
                )
                self.checkpoint.annotate(stage, **self._evidence)
                if self._result is not None:
                    with contextlib.suppress(Exception):  # There may be too little for one.
                        self.checkpoint.annotate(stage, result=self._result(state).to_dict())
                self._noted, self._unwritten = reduction.done, True
