"""Looking for a rare event by scaling the normal scores."""

import math
from dataclasses import dataclass

from ulam._util.typing import Floats
from ulam.core.transform import PilotSample, Transform
from ulam.targets import Batch

# A score of 7 is a chance of 1e-12, and 4.5 times wider one point in 17 gets there. The factors
# below 1 look for a small region in the middle, which is as rare in many dimensions.
_FACTORS = (2.5, 4.5, 0.4, 8.0, 0.15, 14.0)


@dataclass(frozen=True)
class Widen(Transform):
    """Scales all normal scores, until enough points fall where the integrand is not 0."""

    factor: float = 1.0

    takes = gives = "normal"
    explores = True

    def fit(self, sample: PilotSample) -> "Widen | None":
        remaining = _FACTORS[_FACTORS.index(self.factor) + 1 :] if self.factor != 1 else _FACTORS
        return None if sample.explored or not remaining else Widen(remaining[0])

    def forward(self, y: Floats) -> Batch:
        return Batch(y * self.factor, log_weights=len(y) * math.log(self.factor))

    def inverse(self, x: Floats) -> Batch:
        return Widen(1 / self.factor).forward(x)
