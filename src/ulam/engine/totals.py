"""The streaming merge of an integral's replicates."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ulam.core.arrays import Floats, Ints
from ulam.core.storage import storable
from ulam.engine import drawing
from ulam.engine.worker import Outcome
from ulam.stats.lanes import Lanes
from ulam.stats.moments import NO_SCALE, rescale
from ulam.stats.tally import Tally


@storable
@dataclass
class Totals:
    """All replicates so far. Its size depends on their number and never on their length.

    The fields that `Outcome` also has mean the same here.

    Attributes:
        sizes: the points of each replicate.
        levels: each replicate's mean, least and greatest term, shape `(3, replicates, rows)`, in
            units of `2**exponents`.
        copies: how many replicates began with the very points of the first.
    """

    sizes: Ints
    levels: Floats
    exponents: Floats
    peak: Floats
    peak_at: Floats
    jumps: Floats
    tally: Tally | None = None
    lanes: list[Lanes] = field(default_factory=list)
    counts: dict[str, Any] = field(default_factory=dict)
    weight: float | None = None
    signature: int = 0
    copies: int = 0
    drawn: int = 0
    overflowed: int = 0

    @classmethod
    def empty(cls, replicates: int, rows: int, dim: int) -> "Totals":
        return cls(
            np.zeros(replicates, dtype=np.int64),
            np.zeros((3, replicates, rows)),
            np.full((replicates, rows), NO_SCALE),
            np.full(rows, -np.inf),
            np.zeros((rows, dim)),
            np.full(rows, -np.inf),
        )

    def merge(self, index: int, outcome: Outcome) -> "Totals":
        assert outcome.tally is not None and outcome.weight is not None
        if not self.sizes[index]:
            self.signature = self.signature if index else outcome.signature
            self.copies += bool(index) and outcome.signature == self.signature
        self._record(index, outcome.tally)
        self.tally = outcome.tally if self.tally is None else self.tally.merge(outcome.tally)
        if outcome.lanes is not None and index < len(self.lanes):
            self.lanes[index].absorb(outcome.lanes)
        elif outcome.lanes is not None:
            self.lanes.append(outcome.lanes)
        higher = outcome.peak > self.peak
        self.peak[higher], self.peak_at[higher] = outcome.peak[higher], outcome.peak_at[higher]
        self.jumps = np.maximum(self.jumps, outcome.jumps)
        self.weight = outcome.weight if self.weight in (None, outcome.weight) else math.nan
        self.drawn = max(self.drawn, outcome.drawn)
        self.overflowed += outcome.overflowed
        drawing.add_counts(self.counts, outcome.counts)
        return self

    def replicate_levels(self) -> Floats:
        """`levels` of the replicates that have begun, in the units of the whole tally."""
        assert self.tally is not None
        shift = self.exponents - self.tally.moments.exponent
        return rescale(self.levels, shift)[:, self.sizes > 0]

    def _record(self, index: int, tally: Tally) -> None:
        moments, before = tally.moments, int(self.sizes[index])
        levels, exponent = np.array([moments.mean, moments.least, moments.most]), moments.exponent
        if before:
            exponent = np.maximum(exponent, self.exponents[index])
            mean, least, most = rescale(levels, moments.exponent - exponent)
            old = rescale(self.levels[:, index], self.exponents[index] - exponent)
            mean = old[0] + (mean - old[0]) * (moments.count / (before + moments.count))
            levels = np.array([mean, np.minimum(least, old[1]), np.maximum(most, old[2])])
        self.levels[:, index], self.exponents[index] = levels, exponent
        self.sizes[index] += moments.count
