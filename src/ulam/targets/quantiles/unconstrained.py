"""A coordinate on the whole line, in which power laws at the ends of a support are straight."""

import math
from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats


@dataclass(frozen=True)
class Unconstrained:
    """The logit between two ends, the logarithm beside one, and asinh on the whole line.

    `centre` and `scale` place the asinh, and `scale` is the unit of the logarithm.
    """

    low: float
    high: float
    centre: float = 0.0
    scale: float = 1.0

    def point(self, t: Floats) -> Floats:
        low, high = self.low, self.high
        if math.isinf(low) and math.isinf(high):
            return np.asarray(self.centre + self.scale * np.sinh(t))
        if math.isinf(high):
            return np.asarray(low + self.scale * np.exp(t))
        if math.isinf(low):
            return np.asarray(high - self.scale * np.exp(-t))
        return np.asarray(low / (1 + np.exp(t)) + high / (1 + np.exp(-t)))

    def coordinate(self, x: Floats) -> Floats:
        low, high = self.low, self.high
        if math.isinf(low) and math.isinf(high):
            return np.asarray(np.arcsinh((x - self.centre) / self.scale))
        if math.isinf(high):
            return np.asarray(np.log((x - low) / self.scale))
        if math.isinf(low):
            return np.asarray(-np.log((high - x) / self.scale))
        return np.asarray(np.log((x - low) / (high - x)))

    def log_slope(self, t: Floats) -> Floats:
        """The logarithm of dx/dt."""
        low, high = self.low, self.high
        if math.isinf(low) and math.isinf(high):
            return np.asarray(math.log(self.scale / 2) + np.logaddexp(t, -t))
        if math.isinf(low) or math.isinf(high):
            return np.asarray(math.log(self.scale) + (t if math.isinf(high) else -t))
        return np.asarray(math.log(high - low) - np.logaddexp(0, t) - np.logaddexp(0, -t))
