"""Rejection sampling (von Neumann, 1951)."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ulam._util.caller import own_sampler
from ulam._util.typing import Floats, Mask
from ulam._util.validation import positive_number
from ulam.core.sampler import Pilot, Sampler
from ulam.random.stream import Stream
from ulam.samplers import proposals
from ulam.samplers.envelope import Envelope
from ulam.targets import Target
from ulam.targets.base import block_size
from ulam.targets.batch import Batch


class Rejection(Sampler):
    """Keeps each proposed point with probability density / (bound × proposal density).

    Args:
        proposal: as for `Importance`. Bounds give a box, and so does the default: the target's.
        bound: a number with density <= bound × proposal density everywhere; for a box, its height.
            By default it is searched for. A point that breaks it is an error.
    """

    def __init__(self, proposal: Any = None, bound: float | None = None) -> None:
        self.proposal = proposal
        self.bound = None if bound is None else positive_number("bound", bound)
        self._source = None if proposal is None else proposals.as_proposal(proposal)
        self._envelope: Envelope | None = None
        self._warnings: dict[str, str] = {}

    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        envelope = self._envelope or Envelope.given(self._source, self.bound, target)
        if target.needs_mass:
            # The acceptance rate is part of an integral, so rejected points stay, with weight 0.
            for m in target.batch_sizes(n):
                x, _, accepted = self._propose(envelope, target, m, stream)
                signs = proposals.orientation(target, x)
                weights = accepted * (1.0 if signs is None else signs)
                yield Batch(x, weights, log_weights=envelope.log_mass, counts=_counts(accepted))
            return
        rejected = 0
        while n:
            m = min(block_size(target.dim), max(4 * n, 1024, rejected))
            x, _, accepted = self._propose(envelope, target, m, stream)
            rejected = 0 if accepted.any() else rejected + m
            envelope.check_progress(rejected)
            kept = x[:, accepted][:, :n]
            n -= kept.shape[1]
            yield Batch(kept, counts=_counts(accepted))

    @staticmethod
    def _propose(
        envelope: Envelope, target: Target, m: int, stream: Stream
    ) -> tuple[Floats, Floats, Mask]:
        """Proposed points, their heights as a share of the envelope, and which are accepted."""
        x, heights = envelope.propose(m, stream)
        return x, heights, np.log(heights) < envelope.log_acceptance(target, x)

    def refusal(self, target: Target) -> str | None:
        if self._source is not None:
            return proposals.mismatch(self._source, target)
        if any(getattr(target, "discrete_axes", ())) or target.unbounded.any():
            return f"no box fits around it; give {own_sampler('ulam.Rejection(proposal, bound=c)')}"
        return None

    def adapt(self, pilot: Pilot) -> Sampler:
        ready = copy.copy(self)
        ready._envelope = Envelope.given(self._source, self.bound, pilot.target)
        if self.bound is None:
            ready._envelope = ready._envelope.searched(pilot)
        ready._warnings = proposals.support_warning(ready._envelope.source, pilot)
        return ready

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        return {}, self._warnings


def _counts(accepted: Mask) -> dict[str, float]:
    return {"proposed": len(accepted), "accepted": int(np.count_nonzero(accepted))}
