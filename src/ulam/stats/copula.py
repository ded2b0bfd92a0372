"""The correlation of normal scores that gives two variables a Spearman rank correlation."""

import math
from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats

# The series below is within 0.001 with this many terms, up to a correlation of 0.99.
_TERMS = 400


@dataclass(frozen=True)
class Ranks:
    """A variable's midrank as a function of its normal score. Ties make it a step function.

    Attributes:
        midranks: centred and of unit variance, at equally likely scores.
        series: its coefficients in orthonormal Hermite polynomials, from degree 1.
    """

    midranks: Floats
    series: Floats

    @classmethod
    def of(cls, quantiles: Floats) -> "Ranks":
        """Args: quantiles: at the middles of equal steps of probability; not all equal."""
        from scipy.special import ndtri

        _, counts = np.unique(quantiles, return_counts=True)
        ends = np.cumsum(counts) / len(quantiles)
        levels = ends - counts / (2 * len(quantiles)) - 0.5
        levels /= math.sqrt(levels**2 @ counts / len(quantiles))
        z = ndtri(ends[:-1])
        before, term = np.zeros(len(z)), np.diff(levels) * np.exp(-z * z / 2) / math.sqrt(math.tau)
        series = np.empty(_TERMS)
        for degree in range(1, _TERMS + 1):
            series[degree - 1] = term.sum() / math.sqrt(degree)
            before, term = term, (z * term - math.sqrt(degree - 1) * before) / math.sqrt(degree)
        return cls(levels.repeat(counts), series)

    def limits(self, other: "Ranks") -> tuple[float, float]:
        """The least and the greatest rank correlation that the two can have."""
        least, most = (np.mean(self.midranks * other.midranks[::way]) for way in (-1, 1))
        return float(least), float(most)

    def normal_correlation(self, other: "Ranks", spearman: float) -> float:
        """Without ties it is 2 sin(π spearman / 6). With them, Mehler's series is solved."""
        least, most = self.limits(other)
        if not least < spearman < most:
            return math.copysign(1, spearman)
        products, powers = self.series * other.series, np.arange(1, _TERMS + 1)
        low, high = -1.0, 1.0
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if products @ middle**powers < spearman else (low, middle)
        return (low + high) / 2
