"""Other integrands that the literature on cubature keeps coming back to."""

import math
from typing import Any

import numpy as np

from ulam_genz.base import Floats, Scalable, numbers, positive, whole


class OverNormals(Scalable):
    """An expectation over independent standard normal variables."""

    @property
    def target(self) -> Any:
        from scipy.stats import norm

        return [norm()] * self.dim


class Keister(OverNormals):
    """Keister's integral of cos‖x‖·exp(−‖x‖²) over all space, as a normal expectation."""

    def __init__(self, dim: int = 4) -> None:
        super().__init__(dim)
        self._require_representable("lower dim")

    def __call__(self, x: Floats) -> Any:
        radius = np.sqrt(np.einsum("i...,i...->...", x, x) / 2)
        return np.pi ** (self.dim / 2) * np.cos(radius)

    @property
    def exact(self) -> float:
        from scipy.special import hyp1f1

        return float(np.power(np.pi, self.dim / 2) * hyp1f1(self.dim / 2, 0.5, -0.25))


class SobolG(Scalable):
    """Sobol's g-function: Π (|4xᵢ − 2| + aᵢ) / (1 + aᵢ), by default with aᵢ = i."""

    exact = 1.0

    def __init__(self, dim: int = 4, a: Any = None) -> None:
        super().__init__(dim)
        self.a = np.arange(1.0, dim + 1) if a is None else numbers("a", a, dim, -1)

    def __call__(self, x: Floats) -> Any:
        return ((np.abs(4 * x.T - 2) + self.a) / (1 + self.a)).T.prod(axis=0)


class MorokoffCaflisch(Scalable):
    """Morokoff and Caflisch's product, steep at the boundary: (1 + 1/d)^d Π xᵢ^(1/d)."""

    exact = 1.0

    def __call__(self, x: Floats) -> Any:
        return (1 + 1 / self.dim) ** self.dim * np.exp(np.log(x).mean(axis=0))


class Bratley(Scalable):
    """Bratley, Fox and Niederreiter's alternating sum: Σ (−1)^i x₁x₂…xᵢ."""

    def __call__(self, x: Floats) -> Any:
        total = np.zeros(np.shape(x[0]))
        for coordinate in x[::-1]:
            total = -coordinate * (1 + total)
        return total

    @property
    def exact(self) -> float:
        return -(1 - (-0.5) ** self.dim) / 3


class DiagonalPeaks(Scalable):
    """Lepage's equal Gaussian peaks, exp(−‖x − c‖²/width²), spaced along the diagonal."""

    def __init__(self, dim: int = 4, peaks: int = 2, width: float = 0.1) -> None:
        super().__init__(dim)
        self.peaks, self.width = whole("peaks", peaks, least=1), positive("width", width)
        self._centres = [(index + 1) / (peaks + 1) for index in range(peaks)]
        self._require_representable("lower dim, or raise width")

    def __call__(self, x: Floats) -> Any:
        offsets = (x - centre for centre in self._centres)
        squares = [np.einsum("i...,i...->...", offset, offset) for offset in offsets]
        return np.exp(np.divide(squares, -(self.width**2))).sum(axis=0)

    @property
    def exact(self) -> float:
        w = self.width
        return sum(
            (math.sqrt(math.pi) * w / 2 * (math.erf(c / w) + math.erf((1 - c) / w))) ** self.dim
            for c in self._centres
        )


class AsianOption(OverNormals):
    """The price of a call on the geometric mean of a stock at `dim` dates within one year."""

    def __init__(
        self,
        dim: int = 4,
        spot: float = 100,
        strike: float = 100,
        rate: float = 0.05,
        volatility: float = 0.2,
    ) -> None:
        super().__init__(dim)
        self.spot, self.strike = positive("spot", spot), positive("strike", strike)
        self.rate = float(numbers("rate", rate, 1, -1, 1)[0])
        self.volatility = positive("volatility", volatility)
        # The logarithm of the geometric mean is linear in the Brownian steps.
        self._drift = math.log(spot) + (rate - volatility**2 / 2) * (dim + 1) / (2 * dim)
        self._slopes = volatility * np.arange(dim, 0, -1) / dim**1.5

    def __call__(self, x: Floats) -> Any:
        mean = np.exp(self._drift + self._slopes @ x)
        return math.exp(-self.rate) * np.maximum(mean - self.strike, 0)

    @property
    def exact(self) -> float:
        from scipy.special import ndtr

        spread = float(np.linalg.norm(self._slopes))
        z = (self._drift - math.log(self.strike)) / spread
        gain = math.exp(self._drift + spread**2 / 2) * ndtr(z + spread)
        return float(math.exp(-self.rate) * (gain - self.strike * ndtr(z)))
