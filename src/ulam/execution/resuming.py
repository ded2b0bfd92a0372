"""Showing that a stage in a checkpoint is what this call would have computed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ulam.execution.checksums import agree
from ulam.execution.definition import Change
from ulam.execution.first_release import SAME_IN_OLD_FILES

if TYPE_CHECKING:
    from ulam.execution.checkpoint import StoredStage

# Given a stored state and how many results it holds: some of them, and the same computed afresh.
Recheck = Callable[[Any, int], tuple[Any, Any]]
# From this many replicates on, running one again costs at most 3%.
_CHEAP_RECHECK = 32


@dataclass(frozen=True)
class Proof:
    """Three checks of rising cost: the probe, some replicates, and all of them.

    Attributes:
        probed: the outcome of this call's probe.
        recompute: gives the state after so many replicates.
        is_costly: a single segment may take minutes.
    """

    probed: Any
    recheck: Recheck | None
    recompute: Callable[[int], Any]
    same: Callable[[Any, Any], bool]
    is_costly: bool = False

    def holds(self, stored: "StoredStage", change: Change) -> bool:
        if stored.definition is not None and not agree(stored.probe, self.probed):
            return False
        is_due = change is not Change.NONE or (
            stored.count >= _CHEAP_RECHECK and not self.is_costly
        )
        if not stored.merged or not is_due:
            return True
        if self.recheck is not None:
            was, now = self.recheck(stored.state, stored.merged)
            if not (agree(was, now, SAME_IN_OLD_FILES) if stored.is_old else agree(was, now)):
                return False
        if self.may_trust_rest(stored, change):
            return True
        # An edit may show at one point in millions, so nothing less than all of them will do.
        return self.same(stored.state, self.recompute(stored.merged))

    def may_trust_rest(self, stored: "StoredStage", change: Change) -> bool:
        """Whether results that have not been computed again can be kept."""
        # Whoever mends a crash wants to keep the work.
        is_mended = change is Change.OTHER and not stored.run_finished
        return change is Change.NONE or (is_mended and bool(stored.merged and self.recheck))
