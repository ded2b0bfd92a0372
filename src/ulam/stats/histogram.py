"""A fine histogram that merges, on edges that a first sample of the values suggests."""

from dataclasses import dataclass

import numpy as np

from ulam._util.json_codec import storable
from ulam._util.typing import Floats, Ints
from ulam.stats.accumulator import Accumulator
from ulam.stats.moments import rescale

# Edges at so many ranks lie 0.004 apart in normal score, and as many atoms get bins of their own.
_RANKS = 2048
# The gaps between a sample's last so many values are too wide for a much larger sample.
_SPARSE = 64
# Edges in a tail, in units of its scale: 3% apart at first, and reaching 1e59.
_STEPS = np.arange(1, 257) / 32
_TAIL = np.expm1(_STEPS * (1 + (_STEPS / 4) ** 4))


@storable("Histogram")
@dataclass(frozen=True)
class Histogram(Accumulator):
    """For each of `k` rows, the values in `b + 1` bins. A bin starts at its edge.

    Attributes:
        edges: shape `(k, b)`. Only histograms with the same edges merge.
        sums: of each value's distance from its bin's least, so that an offset costs no digits.
        least, most: each bin's own extremes. They are equal in a bin that holds one atom.
        step: the least gap that was seen between two values, which shows a lattice.
    """

    edges: Floats
    counts: Ints
    sums: Floats
    least: Floats
    most: Floats
    step: Floats

    @classmethod
    def like(cls, sample: Floats) -> "Histogram":
        """An empty one, for values that are spread as these are: shape `(k, m)`."""
        rows = [_edges(np.sort(row)) for row in sample]
        width = max(map(len, rows))
        return cls.empty(np.array([np.pad(row, (0, width - len(row)), "edge") for row in rows]))

    @classmethod
    def empty(cls, edges: Floats) -> "Histogram":
        zeros = np.zeros((len(edges), edges.shape[1] + 1))
        steps = np.full(len(edges), np.inf)
        return cls(edges, zeros.astype(np.int64), zeros, zeros + np.inf, zeros - np.inf, steps)

    def sums_from(self, least: Floats) -> Floats:
        """`sums`, measured from other values."""
        with np.errstate(invalid="ignore"):
            return self.sums + np.where(self.counts > 0, self.counts * (self.least - least), 0)

    def add(self, values: Floats, exponent: Floats | float = 0.0) -> "Histogram":
        if np.any(exponent):
            values = rescale(values, np.reshape(exponent, (-1, 1)))
        own = Histogram.empty(self.edges)
        # Sorting the values and finding the edges among them is quicker than the reverse.
        for at, row in enumerate(np.sort(values, axis=1)):
            starts = np.r_[0, np.searchsorted(row, self.edges[at])]
            own.counts[at] = counts = np.diff(starts, append=len(row))
            used = np.flatnonzero(counts)
            starts, counts = starts[used], counts[used]
            own.least[at, used], own.most[at, used] = row[starts], row[starts + counts - 1]
            own.sums[at, used] = np.add.reduceat(row - row[starts].repeat(counts), starts)
            gaps = np.diff(row)
            own.step[at] = gaps[gaps > 0].min(initial=np.inf)
        return self.merge(own)

    def merge(self, other: "Histogram") -> "Histogram":
        least = np.minimum(self.least, other.least)
        return Histogram(
            self.edges,
            self.counts + other.counts,
            self.sums_from(least) + other.sums_from(least),
            least,
            np.maximum(self.most, other.most),
            np.minimum(self.step, other.step),
        )


def _edges(ordered: Floats) -> Floats:
    from scipy.special import ndtr, ndtri

    n = len(ordered)
    distinct, counts = np.unique(ordered, return_counts=True)
    middle = distinct
    if len(distinct) > _RANKS:
        scores = np.linspace(-1, 1, _RANKS) * ndtri(1 - 0.5 / n)
        middle = ordered[(ndtr(scores) * n).astype(int)]
    commonest = np.argsort(-counts, kind="stable")[:_RANKS]
    atoms = distinct[commonest[counts[commonest] > 1]]
    tails = [-_tail_edges(-ordered[::-1]), _tail_edges(ordered)]
    return np.unique(np.concatenate([middle, atoms, np.nextafter(atoms, np.inf), *tails]))


def _tail_edges(ordered: Floats) -> Floats:
    """Edges from where the upper tail is sparse to far beyond the largest value."""
    top = ordered[-_SPARSE:]
    scales = np.median(top) - top[0], np.ptp(ordered) / _SPARSE, abs(top[0]) / _SPARSE, 1e-6
    with np.errstate(over="ignore", under="ignore"):
        edges = top[0] + next(scale for scale in scales if scale > 0) * _TAIL
        if top[-1] < 0:  # It may near 0 by powers of ten, and never get there.
            edges = np.r_[edges, top[0] * (np.median(top) / top[0]) ** _TAIL]
    return np.asarray(edges[np.isfinite(edges)])
