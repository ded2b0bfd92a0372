"""A shifted normal distribution for each separate region of a rare event."""

import numpy as np

from ulam._util.typing import Ints
from ulam.core.transform import PilotSample
from ulam.transforms.clusters import CANDIDATES, clusters
from ulam.transforms.region import Region
from ulam.transforms.shift import Shift

_MOST_REGIONS = 32
# The groups are taken for regions if this share of the hits lies in groups of at least so many.
_MOSTLY, _FEWEST_HITS = 0.8, 3


class Shifts(Shift):
    """`Shift`, with a component for each group of hits that no gap in the event parts."""

    def _first_guess(self, sample: PilotSample) -> list[tuple[float, Region]]:
        fits = _regions(sample, np.argsort(-sample.weights, kind="stable"))
        # One region that is not convex falls into a great many small groups.
        grouped = sum(count for count, _ in fits if count >= _FEWEST_HITS)
        tried = min(int(np.count_nonzero(sample.weights)), CANDIDATES)
        return fits if len(fits) > 1 and grouped >= _MOSTLY * tried else []

    def _refitted(self, sample: PilotSample) -> list[tuple[float, Region]]:
        fits, z = super()._refitted(sample), sample.points("normal")
        heavy = np.argsort(-sample.weights)[:_MOST_REGIONS]
        nearest = np.max(
            [each.direction @ z[:, heavy] - each.distance for each in self.regions], axis=0
        )
        heavy = heavy[(nearest < -2) & (sample.weights[heavy] > 0)]
        further = _regions(sample, heavy)[: _MOST_REGIONS - len(fits)] if len(heavy) else []
        least = min((mass for mass, _ in fits), default=1.0)
        return fits + [(least, region) for _, region in further]


def _regions(sample: PilotSample, ranked: Ints) -> list[tuple[float, Region]]:
    z = sample.points("normal")
    groups = clusters(sample, "normal", ranked[sample.weights[ranked] > 0], _MOST_REGIONS)
    return [(float(len(group)), Region.around(z[:, group])) for group in groups]
