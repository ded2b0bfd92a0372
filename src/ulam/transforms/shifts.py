"""A shifted normal distribution for each separate region of a rare event."""

from dataclasses import dataclass, replace

import numpy as np

from ulam._util.typing import Floats, Ints, Mask
from ulam.core.transform import PilotSample
from ulam.stats.weights import log_sum
from ulam.transforms.clusters import CANDIDATES, clusters
from ulam.transforms.region import Region
from ulam.transforms.shift import RARE, Fits, Shift

_MOST_REGIONS = 32
# The groups are taken for regions if this share of the hits lies in groups of at least so many.
_MOSTLY, _FEWEST_HITS = 0.8, 3
_KEPT_HITS, _MOST_ADDED, _HALVINGS = 192, 3, 6
# A hit counts as a region's if it lies at least this share of the way to it.
_NEAR = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Shifts(Shift):
    """`Shift`, with a component for each group of hits that no gap in the event parts.

    Attributes:
        hits: some from before any shift. Regions that overlap far out may be taken for one, and
            once the points have left the other, only these show it.
    """

    hits: Floats | None = None

    def fit(self, sample: PilotSample) -> Shift | None:
        if self.hits is not None:
            return super().fit(sample)
        if sample.outer_efficiency > RARE or sample.unbounded.any():
            return None
        hits = sample.points("normal")[:, sample.log_values("normal") > -np.inf]
        # Where nearly every point is a hit, the rest have only underflowed, and hits tell nothing.
        count = _KEPT_HITS if hits.shape[1] < _MOSTLY * len(sample.weights) else 0
        nearest = np.argsort((hits * hits).sum(axis=0))[:count]
        return replace(self, hits=hits[:, nearest]).fit(sample)

    def _completed(self, sample: PilotSample, fits: Fits) -> Fits:
        assert self.hits is not None
        left = self.hits
        for _, region in fits:
            left = left[:, ~_may_hold(region, left)]
        least = min(mass for mass, _ in fits)
        for _ in range(min(_MOST_ADDED, _MOST_REGIONS - len(fits))):
            if left.shape[1] < _FEWEST_HITS:
                break
            # The hits that lie the same way as the nearest one make a region.
            group = left[:, left[:, 0] @ left > 0]
            for _ in range(3):
                mean = group.mean(axis=1)
                along = mean @ left
                group = left[:, along >= min(_NEAR * mean @ mean, along.max())]
            if group.shape[1] >= _FEWEST_HITS:
                fits = [*fits, (least, region := Region.around(group))]
                left = left[:, ~_may_hold(region, left)]
            else:
                left = left[:, 1:]
        return fits

    def _first_guess(self, sample: PilotSample) -> Fits:
        tried = min(int(np.count_nonzero(sample.weights)), _affordable(sample))
        fits = _regions(sample, np.argsort(-sample.weights, kind="stable"))
        # One region that is not convex falls into a great many small groups.
        grouped = sum(count for count, _ in fits if count >= _FEWEST_HITS)
        fits = self._completed(sample, fits) if len(fits) == 1 else fits
        return fits if len(fits) > 1 and grouped >= _MOSTLY * tried else []

    def _refitted(self, sample: PilotSample) -> Fits:
        fits, z = super()._refitted(sample), sample.points("normal")
        heavy = np.argsort(-sample.weights)[:_MOST_REGIONS]
        nearest = np.max(
            [each.direction @ z[:, heavy] - each.distance for each in self.regions], axis=0
        )
        heavy = heavy[(nearest < -2) & (sample.weights[heavy] > 0)]
        further = _regions(sample, heavy)[: _MOST_REGIONS - len(fits)] if len(heavy) else []
        least = min((mass for mass, _ in fits), default=1.0)
        return fits + [(least, region) for _, region in further]


def _regions(sample: PilotSample, ranked: Ints) -> Fits:
    ranked = ranked[sample.weights[ranked] > 0][: _affordable(sample)]
    z, logs = sample.points("normal")[:, ranked], sample.log_values("normal")[ranked]
    if not sample.weights.all():
        z, logs = _drawn_in(sample, z, logs)
    groups = clusters(sample, "normal", z, logs, _MOST_REGIONS)
    return [(float(len(group)), Region.around(z[:, group])) for group in groups]


def _affordable(sample: PilotSample) -> int:
    """How many hits can be drawn in on an eighth of what adaptation has left."""
    return min(max(sample.spare // (8 * _HALVINGS), 1), CANDIDATES)


def _drawn_in(sample: PilotSample, z: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """Hits moved towards the origin as far as they stay hits, and the log-values there.

    Far out a hit may lie in two regions and so join them. At the edge it lies in only one.
    """
    for step in 0.5 ** (1 / 2 ** np.arange(_HALVINGS)):
        nearer = log_sum(sample.evaluate(z * step, "normal")[1])
        z, logs = np.where(nearer > -np.inf, z * step, z), np.where(nearer > -np.inf, nearer, logs)
    return z, logs


def _may_hold(region: Region, z: Floats) -> Mask:
    distance = region.edge.distance if region.edge else region.distance
    return np.asarray(region.direction @ z > _NEAR * distance)
