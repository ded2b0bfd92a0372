"""Korobov's periodising map, for lattice rules on smooth integrands."""

from dataclasses import dataclass

import numpy as np

from ulam._util.floats import BELOW_ONE
from ulam._util.typing import Floats
from ulam.core.transform import PilotSample, Transform
from ulam.targets import Batch

# Each axis multiplies the mean square of the terms by 10/7, which soon outweighs the faster rate.
_MOST_DIMENSIONS = 6


@dataclass(frozen=True)
class Korobov(Transform):
    """`u = 10y³ - 15y⁴ + 6y⁵`, whose first two derivatives vanish at both ends."""

    is_fitted: bool = False

    stage = 2
    periodic = True

    def __repr__(self) -> str:
        return "a periodising map"

    def fit(self, sample: PilotSample) -> "Korobov | None":
        if self.is_fitted or sample.dim > _MOST_DIMENSIONS or not sample.explored:
            return None
        return Korobov(is_fitted=True)

    def forward(self, y: Floats) -> Batch:
        slopes = (y * (1 - y)).prod(axis=0)
        u = y * y * y * (10 + y * (6 * y - 15))
        return Batch(np.minimum(u, BELOW_ONE, out=u), 30.0 ** len(y) * slopes * slopes)

    def inverse(self, x: Floats) -> Batch:
        nearer = np.minimum(x, 1 - x)
        y = np.cbrt(nearer / 10)
        for _ in range(6):  # Newton's method, from below.
            y -= (y**3 * (10 + y * (6 * y - 15)) - nearer) / (30 * (y * (1 - y)) ** 2)
        log_slopes = np.log(30 * (y * (1 - y)) ** 2).sum(axis=0)
        return Batch(np.where(x > 0.5, 1 - y, y), log_weights=-log_slopes)
