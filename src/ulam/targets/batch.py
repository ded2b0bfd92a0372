"""The unit that samplers hand to the engine."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ulam._util.typing import Floats

_quiet_log = np.errstate(divide="ignore")(np.log)


@dataclass(slots=True)
class Batch:
    """Some points and their weights. The estimate is the mean of `f(points) * weight`.

    Attributes:
        points: shape `(d, m)`.
        weights: shape `(m,)` or one number for all; `None` means 1. The integrand is not called
            where a weight is 0.
        log_weights: a further factor of each weight, as its logarithm.
        counts: numbers or arrays that are added up over the run and given to `Sampler.review`.
            `"accepted"` and `"proposed"` give the acceptance rate.
        chains: the batch holds whole steps of this many Markov chains: point `j` belongs to chain
            `j % chains`. The error bar then comes from the spread between chains.
        score: replaces the integrand's values, shape `(k, m)`, by an unbiased stand-in.
        log_density: the target's at the points, if the sampler has it. `sample` keeps it.
    """

    points: Floats
    weights: Floats | float | None = None
    _: KW_ONLY
    log_weights: Floats | float | None = None
    counts: Mapping[str, Floats | float] | None = None
    chains: int | None = None
    score: Callable[[Floats], Floats] | None = None
    log_density: Floats | None = None

    def reweighted(self, factor: Floats | float, *, log: bool = False) -> "Batch":
        """The same points with each weight multiplied by `factor`, or by `exp(factor)`."""
        weights, logs = self.weights, self.log_weights
        if log:
            logs = factor if logs is None else logs + factor
        else:
            weights = factor if weights is None else weights * factor
        return Batch(
            self.points,
            weights,
            log_weights=logs,
            counts=self.counts,
            chains=self.chains,
            score=self.score,
        )

    def moved(self, step: "Batch") -> "Batch":
        """The points of `step`, which were mapped from these, with the weights of both."""
        if self.weights is not None:
            step = step.reweighted(self.weights)
        return step if self.log_weights is None else step.reweighted(self.log_weights, log=True)

    def weighty_points(self) -> Floats:
        """Those whose weight is not 0."""
        if self.weights is None and self.log_weights is None:
            return self.points
        return self.points[:, self.log_magnitudes() > -np.inf]

    def log_magnitudes(self) -> Floats:
        """The logarithm of each point's whole absolute weight."""
        total = np.zeros(self.points.shape[-1])
        if self.weights is not None:
            total += _quiet_log(np.abs(self.weights))
        return total if self.log_weights is None else total + self.log_weights


def add_counts(total: dict[str, Any], counts: Mapping[str, Any] | None) -> None:
    for name, count in (counts or {}).items():
        total[name] = total.get(name, 0) + count
