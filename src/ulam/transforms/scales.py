"""Looking for mass at any scale and distance on an infinite range."""

import math
from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.core.transform import PilotSample, Transform
from ulam.targets import Batch

# The least and greatest sizes that are searched, in turn. The last covers physics in SI units.
_RANGES = ((1.0, 1e4), (1e-8, 1e12), (1e-35, 1e40))
# Plain points are dense up to about here, so a largest value further out may be a far peak's flank.
_NEAR = 30.0


@dataclass(frozen=True, eq=False)
class Scales(Transform):
    """Spreads each unbounded variable evenly over the logarithm of its size."""

    axes: Mask | None = None
    attempt: int = -1

    gives = "real"
    explores = True

    def fit(self, sample: PilotSample) -> "Scales | None":
        if not sample.unbounded.any() or not sample.tempered or self.attempt == len(_RANGES) - 1:
            return None
        highest = sample.points("real")[:, sample.log_values("real").argmax()]
        edge = _NEAR if self.axes is None else _RANGES[self.attempt][1] / _NEAR
        is_found = sample.explored or (self.attempt > 0 and sample.weights.any())
        if is_found and np.abs(highest).max() < edge:
            return None
        return Scales(sample.unbounded, self.attempt + 1)

    def forward(self, y: Floats) -> Batch:
        least, span = self._range
        t, s = span * (2 * y[self.axes] - 1), y.copy()
        s[self.axes] = least * np.sinh(t)
        return Batch(s, log_weights=np.log(2 * span * least * np.cosh(t)).sum(axis=0))

    def inverse(self, x: Floats) -> Batch:
        (least, span), y = self._range, x.copy()
        y[self.axes] = (np.arcsinh(x[self.axes] / least) / span + 1) / 2
        return Batch(y, log_weights=-self.forward(y).log_magnitudes())

    @property
    def _range(self) -> tuple[float, float]:
        least, greatest = _RANGES[self.attempt]
        return least, math.asinh(greatest / least)
