"""One short run through some transforms, and the error that it forecasts for a long one."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.core.sampler import Sampler
from ulam.core.transform import Space
from ulam.samplers.adaptive.composition import Composition
from ulam.samplers.cube import SequenceSampler
from ulam.stats.tail_diagnostics import FEWEST_EFFECTIVE
from ulam.stats.weights import effective_size, from_logs
from ulam.targets import Batch

# The usual number of replicates in a run.
REPLICATES = 7
# From a regression of the errors of long runs on short ones, over 300 transformed integrands: the
# error is this share of the usual coefficient of a run four times as long, and the rate on a
# periodised integrand goes on rising by about so much. What is left is a factor of about 2.
_ERROR_SHARE, _PERIODIC_GAIN = 0.63, 0.6
_ROUNDING = 1e-17


@dataclass(eq=False)
class PilotRun:
    """The terms of a short run, in the forms that fitting and ranking need.

    Attributes:
        sampler: what gave its points in the unit cube.
        start: those points. `placed` holds them after the innermost transform, in `space`.
        log_terms: the logarithm of each term's size, with the rows that steer added up, each
            relative to its mean.
        margins: for the probability of an event, how far each point is beyond its threshold.
        rows: the components that steer the adaptation.
        mean, mass, top: per row, the logarithm of the absolute mean, of the mean absolute term and
            of the largest.
        error: per row, the logarithm of the mean's error relative to `mass`. It falls at the power
            `rate`.
        terms: those of the rows that steer, relative to `mass`.
        last: the points after the outermost transform.
        failed: the integrand was not finite at a point that counts.
    """

    composition: Composition
    sampler: Sampler
    start: Floats
    placed: Batch
    space: Space
    log_terms: Floats
    margins: Floats | None
    rows: Mask
    mean: Floats
    mass: Floats
    top: Floats
    error: Floats
    rate: Floats
    terms: Floats
    last: Floats
    failed: bool
    size: int = field(init=False)

    def __post_init__(self) -> None:
        self.size = len(self.log_terms)

    @property
    def fewest_points(self) -> int:
        return max((each.fewest_points for each in self.composition.transforms), default=1)

    @cached_property
    def ess(self) -> float:
        return effective_size(from_logs(self.log_terms))

    @cached_property
    def hits(self) -> int:
        is_hit = self.log_terms > -np.inf
        return int(
            np.count_nonzero(is_hit if self.margins is None else is_hit & (self.margins > 0))
        )

    @property
    def efficiency(self) -> float:
        return self.ess / self.size

    @cached_property
    def log_mass(self) -> float:
        return float(np.logaddexp.reduce(self.mass[self.rows], initial=-np.inf))

    @property
    def shows_something(self) -> bool:
        """There is something to fit to."""
        return bool(self.hits) or self.margins is not None

    def forecast(self, n: float, rate: float | None = None) -> Floats:
        """The logarithm of each row's relative error after `n` points, by this run's evidence."""
        rates = self.rate if rate is None else rate
        growth = math.log(n / REPLICATES / self.size)
        fall = rates * growth + np.minimum(rates, 2) * math.log(4)
        return np.asarray(self.error - fall + math.log(4 / REPLICATES) / 2)


def error_and_rate(sampler: Sampler, terms: Floats, periodic: bool) -> tuple[Floats, Floats]:
    """For each row of terms, the error of its mean and the power at which that falls.

    One run of a sequence shows its error once, which is far too noisy to rank transforms by. The
    other coefficients of its spectrum are like sums, so their usual size is a steady measure. The
    same measure on the four quarters of the run gives the rate.
    """
    rows, m = terms.shape
    found = np.empty((2, rows))
    if isinstance(sampler, SequenceSampler) and rows:
        wholes = _usual_size(sampler.spectrum(terms))
        quarters = _usual_size(sampler.spectrum(terms.reshape(4 * rows, -1)).reshape(rows, -1))
    for row, values in enumerate(terms):
        # The coefficients of a few equal terms may nearly all cancel.
        if not isinstance(sampler, SequenceSampler) or np.count_nonzero(values) < FEWEST_EFFECTIVE:
            found[:, row] = values.std() / math.sqrt(m) + _ROUNDING, 0.5
            continue
        fall = math.log(quarters[row] / wholes[row]) / math.log(4)
        excess = min(max(fall - 0.5, 0), 1.5 + periodic)
        gain = min(max(excess - 0.3, 0), _PERIODIC_GAIN) if periodic else 0
        found[:, row] = _ERROR_SHARE * wholes[row], 0.5 + excess + gain
    return found[0], found[1]


def _usual_size(squares: Floats) -> list[float]:
    """Of the third quarter of each row by size. Symmetry may make a whole half of them 0."""
    count = squares.shape[1]
    middling = np.sort(squares, axis=1)[:, count // 2 : 3 * count // 4]
    return [math.sqrt(total / middling.shape[1]) + _ROUNDING for total in middling.sum(1).tolist()]
