"""Importance sampling."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from ulam._util.caller import own_sampler
from ulam.core.sampler import Pilot, Sampler
from ulam.random.stream import Stream
from ulam.samplers import proposals
from ulam.targets import Target
from ulam.targets.batch import Batch
from ulam.targets.inverted_density import InvertedDensity


class Importance(Sampler):
    """Draws from a proposal and weights each point by target density over proposal density.

    Args:
        proposal: a SciPy distribution, a list of independent ones, a `Density` of one variable,
            or any object with SciPy's `rvs(size, random_state)` and `logpdf(x)`. By default it
            is a Student-t distribution fitted to a pilot sample.
    """

    def __init__(self, proposal: Any = None) -> None:
        self.proposal = proposal
        self._source = None if proposal is None else proposals.as_proposal(proposal)
        self._warnings: dict[str, str] = {}

    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        source = self._source
        assert source is not None
        for m in target.batch_sizes(n):
            x = proposals.clip_inside(source, source.draw(m, stream).points)
            log_weights = proposals.log_ratio(target, source, x)
            if not source.normalized:
                log_weights += proposals.log_volume(source)
            yield Batch(x, proposals.orientation(target, x), log_weights=log_weights)

    def refusal(self, target: Target) -> str | None:
        if self._source is not None:
            return proposals.mismatch(self._source, target)
        if target.discrete or target.on_surface or any(getattr(target, "discrete_axes", ())):
            return (
                "no proposal can be fitted to it; give one, as "
                f"{own_sampler('ulam.Importance(proposal)')}"
            )
        return None

    def adapt(self, pilot: Pilot) -> Sampler:
        ready = copy.copy(self)
        if self._source is None:
            Importance.__init__(ready, proposals.fitted(pilot))
            return ready
        ready._source = self._source.prepared(pilot.n if pilot.tolerance is None else 1 << 16)
        ready._warnings = proposals.support_warning(self._source, pilot)
        return ready

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        source = self._source
        diagnostics = (
            {"resolution": source.resolution} if isinstance(source, InvertedDensity) else {}
        )
        return diagnostics, self._warnings
