"""The streaming merge of an integral's replicates."""

import math
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np

from ulam._util.json_codec import storable
from ulam._util.typing import Floats, Ints
from ulam.execution.probing import off_zero
from ulam.integration.problem import Problem
from ulam.stats.chain_sums import ChainSums
from ulam.stats.moments import NO_SCALE, rescale
from ulam.stats.values import ValueAccumulator
from ulam.targets.batch import add_counts

# The terms of short replicates wait until there are about this many.
_MOST_PENDING = 1 << 15


@storable("Totals", values="tally", chains="lanes")
@dataclass
class ReplicateAccumulator:
    """One replicate or many. Its size depends on their number and never on their length.

    Attributes:
        sizes: the points of each replicate.
        levels: each replicate's mean, least and greatest term, shape `(3, replicates, rows)`, in
            units of `2**exponents`.
        peak: for each row, the log2 of its largest absolute term; `peak_at` holds that point.
        jumps: the log2 of the size of each row's jumps, where that was looked for.
        chains: for each replicate that consists of Markov chains, their sums.
        weight: the weight of every point, if all had the same one; else NaN.
        signature: a checksum of the first points, to notice replicates that are copies.
        copies: how many replicates began with the very points of the first.
        drawn: the most random numbers that a segment used.
        opening: the `levels` and `exponents` of the first segment, to recognise the run by.
        states: by replicate, what its last segment has left to the next.
        pending: by replicate, the terms of short ones, which are cheaper to summarise together.
            Only `settled` has them in `sizes`, `levels`, `exponents` and `values`.
    """

    sizes: Ints
    levels: Floats
    exponents: Floats
    peak: Floats
    peak_at: Floats
    jumps: Floats
    values: ValueAccumulator
    chains: list[ChainSums] = field(default_factory=list)
    counts: dict[str, Any] = field(default_factory=dict)
    weight: float | None = None
    signature: int = 0
    copies: int = 0
    drawn: int = 0
    overflowed: int = 0
    opening: list[Floats] = field(default_factory=list)
    states: dict[int, Any] = field(default_factory=dict)
    pending: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def empty(cls, replicates: int, problem: Problem, keep: int = 0) -> "ReplicateAccumulator":
        """Args: keep: how many extreme values to keep."""
        rows, dim = problem.rows, problem.target.dim
        return cls(
            np.zeros(replicates, dtype=np.int64),
            np.zeros((3, replicates, rows)),
            np.full((replicates, rows), NO_SCALE),
            np.full(rows, -np.inf),
            np.zeros((rows, dim)),
            np.full(rows, -np.inf),
            ValueAccumulator.empty(rows, keep, problem.linked),
        )

    def sharing_arrays(self) -> "ReplicateAccumulator":
        """Another empty one, for a segment. Only `merge` would write to the arrays."""
        arrays = self.sizes, self.levels, self.exponents, self.peak, self.peak_at, self.jumps
        return ReplicateAccumulator(*arrays, self.values)

    @property
    def has_weights(self) -> bool:
        """The points' weights were not all the same."""
        return math.isnan(self.weight or 0)

    def merge(self, index: int, other: "ReplicateAccumulator") -> "ReplicateAccumulator":
        """Take in segment `index` of a stage, in place."""
        if not index:  # No other segment is searched for jumps.
            self.jumps = np.maximum(self.jumps, other.jumps)
        index %= len(self.sizes)
        if not self.sizes[index]:
            self.signature = self.signature if index else other.signature
            self.copies += bool(index) and other.signature == self.signature
        if not other.pending:
            self._settle()
            own = other.values.moments
            self._take_in(
                index, [own.count], np.array([[own.mean], [own.least], [own.most]]), other.values
            )
        else:
            if self.values.keep < other.values.keep:
                self.values = self.values.merge(other.values)  # It is empty, but keeps more tails.
            self.pending[index] = terms = other.pending[index]
            if len(self.pending) * terms.size >= _MOST_PENDING:
                self._settle()
        self.states |= other.states
        for sums in other.chains:
            if index < len(self.chains):
                self.chains[index] = self.chains[index].merge(sums)
            else:
                self.chains.append(sums)
        self.note_peaks(other.peak, other.peak_at)
        self.weight = other.weight if self.weight in (None, other.weight) else math.nan
        self.drawn = max(self.drawn, other.drawn)
        self.overflowed += other.overflowed
        add_counts(self.counts, other.counts)
        return self

    def settled(self) -> "ReplicateAccumulator":
        """With no terms pending. This one stays as it is, so reading it never changes a run."""
        if not self.pending:
            return self
        whole = replace(
            self,
            sizes=self.sizes.copy(),
            levels=self.levels.copy(),
            exponents=self.exponents.copy(),
        )
        whole._settle()
        return whole

    def note_peaks(self, peak: Floats, peak_at: Floats) -> None:
        """Keep those that are higher. The arrays may be shared, so none is changed in place."""
        higher = peak > self.peak
        if (count := np.count_nonzero(higher)) == len(peak):
            self.peak, self.peak_at = peak, peak_at
        elif count:
            self.peak = np.where(higher, peak, self.peak)
            self.peak_at = np.where(higher[:, None], peak_at, self.peak_at)

    def first_segment(self) -> list[Floats]:
        """`opening`. In the files of Ulam 0.1.0, that segment is all of replicate 0."""
        return self.opening or [self.levels[:, 0], self.exponents[0]]

    def replicate_levels(self) -> Floats:
        """`levels` of the replicates that have begun, in the units of `values`."""
        shift = self.exponents - self.values.moments.exponent
        return rescale(self.levels, shift)[:, self.sizes > 0]

    def comparable(self) -> list[Any]:
        """What two computations of the same replicates share, however each of them rounds."""
        whole = self.settled()
        values, moments = whole.values, whole.values.moments
        size = values.mass / max(moments.count, 1)
        return [
            whole.sizes,
            whole.counts,
            moments.exponent,
            off_zero(whole.replicate_levels(), size),
            off_zero(np.sqrt(moments.variance), size),
            off_zero(np.sort(values.tails), np.tile(size, 2)[:, None]),
        ]

    def _settle(self) -> None:
        """Summarise the pending terms, in place."""
        if not self.pending:
            return
        parts = list(self.pending.values())
        sizes, terms = [part.shape[1] for part in parts], np.concatenate(parts, axis=1)
        linked = self.values.moments.cross.shape[1]
        values = ValueAccumulator.of(terms, 0.0, self.values.keep, linked)
        terms = rescale(terms, -values.moments.exponent[:, None])
        starts = [0, *accumulate(sizes[:-1])]
        sums, least, most = (
            each.reduceat(terms, starts, axis=1).T for each in (np.add, np.minimum, np.maximum)
        )
        # The clip makes the mean of equal terms exact.
        means = np.minimum(np.maximum(sums / np.array(sizes)[:, None], least), most)
        self._take_in(next(iter(self.pending)), sizes, np.array([means, least, most]), values)
        self.pending = {}

    def _take_in(
        self, first: int, sizes: list[int], levels: Floats, values: ValueAccumulator
    ) -> None:
        """Further points of successive replicates. Their `levels` are in the units of `values`."""
        these, exponent = slice(first, first + len(sizes)), values.moments.exponent
        if np.count_nonzero(before := self.sizes[these]):
            common = np.maximum(exponent, self.exponents[these])
            mean, least, most = rescale(levels, exponent - common)
            old = rescale(self.levels[:, these], self.exponents[these] - common)
            mean = old[0] + (mean - old[0]) * (sizes / (before + sizes))[:, None]
            levels = np.array([mean, np.minimum(least, old[1]), np.maximum(most, old[2])])
            exponent = common
        self.levels[:, these], self.exponents[these] = levels, exponent
        self.sizes[these] += sizes
        if not self.values.moments.count:
            self.opening = [self.levels[:, 0].copy(), self.exponents[0].copy()]
        self.values = self.values.merge(values)
