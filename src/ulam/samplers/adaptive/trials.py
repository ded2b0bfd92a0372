"""Trying a chart on the integrand, and judging the error it would leave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.core.sampler import Pilot
from ulam.samplers.adaptive.chart import Chart, onto
from ulam.samplers.adaptive.forecast import decay_rate, walsh_levels
from ulam.samplers.adaptive.marginals import effective_size
from ulam.samplers.nets import Net
from ulam.targets.batch import Batch

_LN2 = float(np.log(2))
# How many of each trial's largest terms are remembered.
_REMEMBERED = 16
_REPLICATES = 7


@dataclass(eq=False)
class Trial:
    """One chart tried on some points, `y` before it and `u` after.

    Attributes:
        rows: the components that steer the adaptation.
        sizes: their absolute terms, each row scaled to mean 1, added up.
        lead: the signed terms of the first of them.
        mean, mass, top: per row, the logarithm of the absolute mean, of the mean absolute term
            and of the largest.
        error: per row, the logarithm of the mean's error; it falls at the power `rate`.
        steepness: the decades by which the least smooth row's Walsh coefficients fall.
    """

    chart: Chart
    y: Floats
    u: Floats
    rows: Mask
    sizes: Floats
    lead: Floats
    mean: Floats
    mass: Floats
    top: Floats
    error: Floats
    rate: Floats
    steepness: float

    @cached_property
    def carriers(self) -> float:
        """The number of points that in effect carry the sum."""
        return effective_size(self.sizes) if self.rows.any() else 0.0

    @property
    def efficiency(self) -> float:
        return self.carriers / len(self.sizes)

    @property
    def hits(self) -> int:
        return int(np.count_nonzero(self.sizes))

    @cached_property
    def heights(self) -> Floats:
        """`sizes` without the chart's weights."""
        return np.asarray(self.sizes * np.exp(-self.chart.log_jacobian_at(self.u)))

    def forecast(self, n: float) -> Floats:
        """The logarithm of each row's error after `n` points, by this trial's own evidence."""
        growth = np.log(n / _REPLICATES / len(self.sizes))
        return np.asarray(self.error - self.rate * growth - np.log(_REPLICATES) / 2)


class Judge:
    """Runs trials, and remembers the largest terms that any of them met.

    A trial that misses a peak looks quiet, so each is also charged for the remembered points that
    its chart would seldom visit.
    """

    def __init__(self, pilot: Pilot, quasi_random: bool) -> None:
        self.pilot, self.quasi_random = pilot, quasi_random
        self.trials: list[Trial] = []
        self._rows: Mask = np.zeros(1, dtype=bool)
        self._mass: Floats = np.full(1, -np.inf)
        # Points, the log of the integrand there, and the log of their terms.
        self._seen: list[tuple[Floats, Floats, Floats]] = []

    def trial(self, chart: Chart, m: int) -> Trial:
        stream, dim = self.pilot.stream, chart.dim
        y = (
            next(Net(dim, m, stream).blocks(0, m, m))
            if self.quasi_random
            else stream.points(dim, m)
        )
        unit = chart.to_unit(y)
        terms, exponents = self.pilot.evaluate(onto(self.pilot.target, unit))
        top = np.abs(terms).max(axis=1)
        terms /= np.where(top > 0, top, 1)[:, None]
        sizes = np.abs(terms)
        mass = np.maximum(sizes.mean(axis=1), 1e-300)
        self._rows = self._rows | _distinct(terms)
        rows = self._rows & (top > 0)
        mixed = (1 / mass[rows]) @ sizes[rows]
        error, rate = terms.std(axis=1) / np.sqrt(m), np.full(len(terms), 0.5)
        steepness = 0.0
        if self.quasi_random and rows.any():
            large, error[rows] = walsh_levels(terms[rows])
            rate[rows] = decay_rate(large / mass[rows], error[rows] / mass[rows], m)
            steepness = float(np.log10((large + 1e-17) / (error[rows] + 1e-17)).min())
        kept = np.argpartition(mixed, m - _REMEMBERED)[-_REMEMBERED:]
        with np.errstate(divide="ignore"):
            top = np.log(top) + _LN2 * exponents
            mean, mass, error = np.log([np.abs(terms.mean(axis=1)), mass, error]) + top
            logs = np.log(sizes[:, kept]) + top[:, None]
        jacobians = np.maximum(unit.log_magnitudes()[kept], -1e300)
        self._seen.append((unit.points[:, kept], logs - jacobians, logs))
        self._mass = np.maximum(self._mass, mass)
        lead = terms[rows.argmax()]
        trial = Trial(
            chart, y, unit.points, rows, mixed, lead, mean, mass, top, error, rate, steepness
        )
        self.trials.append(trial)
        return trial

    def sizes_at(self, unit: Batch, trial: Trial) -> Floats:
        """What `trial.heights` would be at further points of the target's cube."""
        terms, exponents = self.pilot.evaluate(onto(self.pilot.target, unit))
        scales = np.exp(np.minimum(_LN2 * exponents[trial.rows] - trial.mass[trial.rows], 700))
        with np.errstate(over="ignore"):
            return np.asarray(scales @ np.abs(terms[trial.rows]))

    def best(self, n: float) -> Trial:
        """The trial whose chart promises the least error after `n` points."""
        own = [self._relative(trial.forecast(n)) + trial.chart.handicap for trial in self.trials]
        winner, least = self.trials[0], np.inf
        # A charge only adds to the error, so most trials need none worked out.
        for index in np.argsort(own, kind="stable"):
            if own[index] >= least:
                break
            trial = self.trials[index]
            if trial.chart.frame is not None and not self.quasi_random:
                continue  # It served only to find the peaks.
            terms, shares = self._beyond(trial)
            missed = np.logaddexp.reduce(shares, axis=1)[:, None]
            charges = np.logaddexp.reduce(shares + np.minimum(terms - np.log(n), missed), axis=1)
            total = np.logaddexp(2 * own[index], 2 * self._relative(charges / 2)) / 2
            if total < least:
                winner, least = trial, total
        return winner

    def unvisited(self, trial: Trial, n: float) -> float:
        """The share of the integral, seen by other trials, that `n` points of this chart miss."""
        terms, shares = self._beyond(trial)
        with np.errstate(invalid="ignore", over="ignore"):
            visits = np.nan_to_num(n * np.exp(shares - terms))
        missed = np.logaddexp.reduce(shares - visits, axis=1)[trial.rows]
        return float(np.exp(np.minimum(missed - trial.mass[trial.rows], 5)).max(initial=0))

    def points_needed(self, trial: Trial) -> float:
        """Roughly how many points this chart needs to meet the run's tolerance."""
        assert self.pilot.tolerance is not None
        rows = trial.rows
        if trial.carriers < 30 or trial.hits < 60:
            return np.inf
        exponents = np.round(np.where(rows, trial.mass, 0) / _LN2)
        means = np.exp(np.where(rows, trial.mean, 0) - _LN2 * exponents)
        with np.errstate(divide="ignore"):
            allowed = np.log(self.pilot.tolerance(means, exponents) / 2.5) + _LN2 * exponents
        start = _REPLICATES * len(trial.sizes)
        excess = (trial.forecast(start)[rows] - allowed[rows]) / trial.rate[rows]
        return float(start * np.exp(np.nan_to_num(excess, posinf=99).clip(-99, 99).max()))

    def _beyond(self, trial: Trial) -> tuple[Floats, Floats]:
        """The remembered points' terms under this chart, and the mass of those it did not meet."""
        u, values, seen = (np.concatenate(each, axis=1) for each in zip(*self._seen, strict=True))
        terms = values + trial.chart.log_jacobian_at(u)
        shares = seen - np.log(sum(len(each.sizes) for each in self.trials))
        return terms, np.where(terms > trial.top[:, None] + np.log(4), shares, -np.inf)

    def _relative(self, errors: Floats) -> float:
        """One logarithmic figure for all rows, each relative to its own size."""
        rows = self._rows & (self._mass > -np.inf)
        relative = np.maximum(errors[rows] - self._mass[rows], np.log(1e-16))
        return float(np.logaddexp.reduce(2 * relative, initial=-200) / 2)


def _distinct(terms: Floats) -> Mask:
    """The rows that are not zero, and not just a multiple or a piece of the fullest row.

    So the bins of a histogram have no say, and adding them leaves the total as it was.
    """
    present = terms != 0
    rows = present.any(axis=1)
    if len(terms) > 1 and rows.any():
        fullest = int(present.sum(axis=1).argmax())
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratios = terms / terms[fullest]
            first = ratios[np.arange(len(terms)), np.abs(terms).argmax(axis=1), None]
            alike = np.abs(ratios - first) <= 1e-9 * np.abs(first)
        rows &= (~alike & (np.abs(terms) > 1e-100)).any(axis=1)
        rows[fullest] = True
    return np.asarray(rows)
