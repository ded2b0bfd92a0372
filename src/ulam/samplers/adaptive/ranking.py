"""Ranking pilot runs by the error that they forecast, and by what they missed.

A run that misses a peak looks quiet. So the largest terms of every run are remembered, and each
run is charged for those that its transforms would seldom visit.
"""

import math
from bisect import insort
from dataclasses import dataclass
from operator import itemgetter
from weakref import WeakKeyDictionary

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.core.transform import Space
from ulam.samplers.adaptive.pilot_run import PilotRun
from ulam.samplers.adaptive.spaces import Spaces
from ulam.stats.weights import log_sum
from ulam.targets import Batch

# How many of each run's largest terms are remembered.
_REMEMBERED = 16
# A term up to this many times a run's largest is only the top of something that the run met.
_MET = math.log(4)
# Added to a score for each transform: a short run misses its finer faults, and it costs time.
_PENALTY = 0.2
# A score holds until the next run. It is of a run, at some rate and for the planned points.
_Key = tuple[PilotRun, float | None, float]


@dataclass
class _Remembered:
    """Points in one space, with the logarithm of each row's density and term there."""

    points: Floats
    densities: Floats
    terms: Floats


class Ranking:
    """A score is the logarithm of a relative error, over the rows that steer.

    Attributes:
        planned: the points that the run proper is expected to take.
        rows: the components that steer the adaptation.
    """

    def __init__(self, spaces: Spaces, planned: float) -> None:
        self.planned = planned
        self.rows: Mask = np.zeros(1, dtype=bool)
        self._spaces, self._points = spaces, 0
        self._seen: dict[Space, _Remembered] = {}
        # For each run, the logarithms of its weights at the remembered points.
        self._weights: WeakKeyDictionary[PilotRun, dict[Space, Floats]] = WeakKeyDictionary()
        self._charges: dict[PilotRun, tuple[Floats, Floats] | None] = {}
        self._own_scores: dict[_Key, float] = {}
        self._scores: dict[_Key, float] = {}

    def remember(self, last: Batch, space: Space, logs: Floats, log_terms: Floats) -> None:
        """Args: last: a run's weighted points after its outermost transform."""
        self._points += len(log_terms)
        self._charges.clear()
        self._own_scores.clear()
        self._scores.clear()
        kept = log_terms.argpartition(-_REMEMBERED)[-_REMEMBERED:]
        kept = kept[log_terms[kept] > -np.inf]
        terms = logs.take(kept, axis=1)
        new = [last.points.take(kept, axis=1), terms - last.log_magnitudes()[kept], terms]
        if space in self._seen:
            pairs = zip(vars(self._seen[space]).values(), new, strict=True)
            new = [np.concatenate(pair, axis=1) for pair in pairs]
        if len(kept):
            self._seen[space] = _Remembered(*new)

    def own_score(self, run: PilotRun, rate: float | None = None) -> float:
        """By the run's own evidence. With `rate`, as if its error fell at that power."""
        if (key := (run, rate, self.planned)) not in self._own_scores:
            self._own_scores[key] = self._own_score(run, rate)
        return self._own_scores[key]

    def _own_score(self, run: PilotRun, rate: float | None) -> float:
        if run.failed or not np.count_nonzero(run.rows):
            return math.inf
        errors = np.where(run.rows, run.forecast(self.planned, rate), 0)[self.rows]
        error = np.logaddexp.reduce(2 * np.maximum(errors, math.log(1e-16))) / 2
        return float(error + _PENALTY * len(run.composition.transforms))

    def score(self, run: PilotRun, rate: float | None = None) -> float:
        """`own_score`, with the variance that the missed points add."""
        if (key := (run, rate, self.planned)) not in self._scores:
            self._scores[key] = self._score(run, rate)
        return self._scores[key]

    def _score(self, run: PilotRun, rate: float | None) -> float:
        own = self.own_score(run, rate)
        if own == math.inf or (found := self._missed(run)) is None:
            return own
        terms, shares = found
        missed = np.logaddexp.reduce(shares, axis=1)[:, None]
        charges = shares + np.minimum(terms - math.log(self.planned), missed)
        return float(np.logaddexp.reduce(charges[shares > -np.inf], initial=2 * own) / 2)

    def best(self, runs: list[PilotRun], count: int = 1) -> list[PilotRun]:
        """A charge only adds to a score, so most runs need none worked out."""
        if len(runs) == 1:
            return runs[:]
        scored: list[tuple[float, PilotRun]] = []
        for run in sorted(runs, key=self.own_score):
            if len(scored) >= count and self.own_score(run) >= scored[count - 1][0]:
                break
            insort(scored, (self.score(run), run), key=itemgetter(0))
        return [run for _, run in scored[:count]]

    def unvisited(self, run: PilotRun) -> float:
        """The share of the integral, seen by other runs, that a long run like this one misses."""
        if not np.count_nonzero(run.rows) or (found := self._missed(run)) is None:
            return 0.0
        terms, shares = found
        visits = np.nan_to_num(self.planned * np.exp(shares - terms))
        return math.exp(min(np.logaddexp.reduce(shares - visits, axis=1).max(), 5))

    def missed_shares(self, run: PilotRun) -> Floats | None:
        """For each remembered point, the log of the share of the mass that the run missed there."""
        return None if (found := self._missed(run)) is None else log_sum(found[1])

    def remembered(self, run: PilotRun, space: Space) -> tuple[Floats, Floats]:
        """The remembered points in one space, and the log-density relative to a run's mass."""
        points, densities = [], []
        for own, seen in self._seen.items():
            batch = self._spaces.convert(Batch(seen.points), own, space)
            points.append(batch.points)
            relative = log_sum(seen.densities[run.rows] - run.mass[run.rows, None])
            densities.append(relative - batch.log_magnitudes())
        return np.hstack(points), np.hstack(densities)

    def _missed(self, run: PilotRun) -> tuple[Floats, Floats] | None:
        """The remembered points' terms under a run's transforms, and the mass of those it missed.

        Both are logarithms, relative to the run's own mass. `None` if it missed none.
        """
        if run not in self._charges:
            self._charges[run] = self._worked_out(run)
        return self._charges[run]

    def _worked_out(self, run: PilotRun) -> tuple[Floats, Floats] | None:
        if self._points == run.size:  # They are all its own.
            return None
        composition, weights = run.composition, self._weights.setdefault(run, {})
        for space, seen in self._seen.items():
            known = weights.get(space, np.empty(0))
            if len(known) < seen.points.shape[1]:
                batch = Batch(seen.points[:, len(known) :])
                back = composition.inverse(self._spaces.convert(batch, space, composition.gives))
                weights[space] = np.concatenate([known, np.fmin(-back.log_magnitudes(), 1e3)])
        parts = [seen.densities + weights[space] for space, seen in self._seen.items()]
        terms = np.concatenate(parts, axis=1)
        is_missed = (terms > run.top[:, None] + _MET)[run.rows]
        if not np.count_nonzero(is_missed):
            return None
        mass = run.mass[run.rows, None]
        shares = np.hstack([seen.terms for seen in self._seen.values()]) - math.log(self._points)
        return terms[run.rows] - mass, np.where(is_missed, shares[run.rows] - mass, -np.inf)
