"""Pilot runs pooled as one weighted sample, for a transform to fit to."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ulam._util.typing import Floats
from ulam.core.transform import PilotSample, Space
from ulam.samplers.adaptive.composition import BETWEEN_TRANSFORMS
from ulam.samplers.adaptive.pilot_run import REPLICATES, PilotRun
from ulam.samplers.adaptive.pilots import Pilots
from ulam.stats.tail_diagnostics import FEWEST_EFFECTIVE
from ulam.stats.weights import effective_size, from_logs, temper
from ulam.targets import Batch

# A region that holds a tenth of this many hits gets none of them less than once in 500 times.
FEWEST_HITS = 60
# Runs are pooled if their effective size is at least this share of the best one's.
_COMPARABLE, _MOST_POOLED = 0.4, 3
# A run that has found this much less mass than another is even only because of what it missed.
_FAR_LESS = math.log(12)
# While an event is too rare to fit to, this share of the points stands for it, as in the
# cross-entropy method and in subset simulation.
_ELITE = 0.1
# A point that the runs missed joins them with a share in this range. It stands for a region, of
# which it may be a freak, so it must not rule the fit.
_LEAST_MISSED, _MOST_MISSED = math.log(1e-3), math.log(0.02)


def best_to_fit(runs: Sequence[PilotRun]) -> list[PilotRun]:
    """The runs that tell most about where the mass is."""
    if len(runs) == 1:
        return list(runs)
    dense = [run for run in runs if run.hits >= FEWEST_HITS]
    if not dense:
        some = [run for run in runs if run.hits]
        is_guided = runs[0].margins is not None and sum(run.hits for run in some) < FEWEST_HITS
        return [runs[0]] if is_guided or not some else some
    most = max(run.log_mass for run in dense)
    dense = sorted(
        (run for run in dense if run.log_mass > most - _FAR_LESS), key=lambda run: -run.ess
    )
    if dense[0].ess < FEWEST_EFFECTIVE:
        return dense[:1]
    return [run for run in dense[:_MOST_POOLED] if run.ess >= _COMPARABLE * dense[0].ess]


class Pool(PilotSample):
    """The points of some runs, in the spaces inside the transforms of the run `outer`."""

    def __init__(
        self, pilots: Pilots, outer: PilotRun, runs: Sequence[PilotRun], explored: bool
    ) -> None:
        self._pilots, self._outer, self._runs = pilots, outer.composition, runs
        self._spaces = BETWEEN_TRANSFORMS if self._outer.transforms else pilots.spaces
        self._cache: dict[Space, tuple[Floats, Floats]] = {}
        self.dim, self.stream, self.explored = (
            pilots.target.dim,
            pilots.pilot.stream,
            explored,
        )
        infinite = self._spaces.infinite
        self.is_normal = infinite is None
        self.unbounded = np.zeros(self.dim, dtype=bool)
        if infinite is not None:
            self.unbounded = infinite[0] | infinite[1]
        self.outer_efficiency = outer.efficiency
        self.outer_rate = min([2.0, *outer.rate[outer.rows].tolist()])
        self.replicate_size = pilots.ranking.planned / REPLICATES

        first = runs[0]
        self._level = None
        if first.margins is not None and sum(run.hits for run in runs) < FEWEST_HITS:
            self._level = float(np.quantile(first.margins, 1 - _ELITE, method="higher"))
        is_relaxed = self._level is not None
        self._log_terms = [self._relaxed(run) if is_relaxed else run.log_terms for run in runs]
        is_open = first.hits and not (self._outer.transforms or is_relaxed)
        self._shares = pilots.ranking.missed_shares(first) if is_open else None
        self._missed = np.empty(0, dtype=np.intp)
        if self._shares is not None:
            self._missed = np.flatnonzero(self._shares > _LEAST_MISSED)

    @cached_property
    def _true_logs(self) -> Floats:
        """Of the weights. Most transforms decline without a look at those."""
        # Each run counts by its effective size, as in inverse-variance weighting.
        pairs = zip(self._log_terms, self._runs, strict=True)
        logs = _joined([terms + math.log(max(run.ess, 1) / run.size) for terms, run in pairs])
        if self._shares is None:
            return logs
        shares = np.minimum(self._shares[self._missed], _MOST_MISSED)
        return np.append(logs, np.logaddexp.reduce(logs) + shares)

    @cached_property
    def efficiency(self) -> float:  # type: ignore[override]
        if self._level is not None:
            return 0.0
        return effective_size(from_logs(self._true_logs)) / len(self._true_logs)

    @cached_property
    def tempered(self) -> bool:  # type: ignore[override]
        return self.efficiency * len(self._true_logs) < self._wanted

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        return temper(self._true_logs, self._wanted)

    @property
    def _wanted(self) -> float:
        """The effective size that a fit needs."""
        size = self._runs[0].size
        return max(0.03 * size, min(4 * self.dim + 8, 0.1 * size))

    def points(self, space: Space = "unit") -> Floats:
        return self._in(space)[0]

    def log_values(self, space: Space = "unit") -> Floats:
        return self._in(space)[1]

    def evaluate(self, x: Floats, space: Space = "unit") -> tuple[Floats, Floats]:
        run = self._runs[0]
        signs, logs, margins = self._pilots.evaluate(self._outer, x, space)
        if self._level is not None and margins is not None:
            weights = self._spaces.convert(Batch(x), space, "unit").log_magnitudes()
            signs, logs = (
                np.ones((1, len(margins))),
                np.where(margins >= self._level, weights, -np.inf)[None],
            )
        elif run.hits:
            signs, logs = signs[run.rows], logs[run.rows] - run.mass[run.rows, None]
        fine = logs < np.inf
        return np.where(fine, signs, 0), np.where(fine, logs, -np.inf)

    @property
    def spare(self) -> int:
        return self._pilots.spare

    @property
    def endpoint_orders(self) -> Floats:
        orders = self._pilots.boundary.orders
        return np.zeros_like(orders) if self._outer.transforms else orders

    def _in(self, space: Space) -> tuple[Floats, Floats]:
        if space not in self._cache:
            batches = [self._placed(run, space) for run in self._runs]
            values = [
                terms - batch.log_magnitudes() + self._offset(run)
                for run, terms, batch in zip(self._runs, self._log_terms, batches, strict=True)
            ]
            x, logs = _joined([batch.points for batch in batches]), _joined(values)
            if len(self._missed):
                more, more_logs = self._pilots.ranking.remembered(self._runs[0], space)
                x = np.hstack([x, more[:, self._missed]])
                logs = np.append(logs, more_logs[self._missed])
            self._cache[space] = x, logs
        return self._cache[space]

    def _placed(self, run: PilotRun, space: Space) -> Batch:
        if len(run.composition.transforms) == len(self._outer.transforms):
            return self._spaces.convert(Batch(run.start), "unit", space)
        return self._spaces.convert(run.placed, run.space, space)

    def _offset(self, run: PilotRun) -> float:
        """What puts a run's terms, which are relative to its own mass, on the first run's scale."""
        if run is self._runs[0]:
            return 0.0
        rows = run.rows & self._runs[0].rows
        return float((run.mass[rows] - self._runs[0].mass[rows]).mean()) if rows.any() else 0.0

    def _relaxed(self, run: PilotRun) -> Floats:
        """The terms of a commoner event: the same one with a lower threshold."""
        assert run.margins is not None
        logs = np.where(
            run.margins >= self._level, self._placed(run, "unit").log_magnitudes(), -np.inf
        )
        return np.asarray(logs)


def _joined(arrays: list[Floats]) -> Floats:
    """The first half of each run, and then the second half of each."""
    if len(arrays) == 1:
        return arrays[0]
    halves = [
        (each[..., : each.shape[-1] // 2], each[..., each.shape[-1] // 2 :]) for each in arrays
    ]
    return np.concatenate([each[half] for half in (0, 1) for each in halves], axis=-1)
