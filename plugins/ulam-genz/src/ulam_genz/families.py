"""The six families of A. Genz, "Testing multidimensional integration routines" (1984)."""

import math
from typing import Any

import numpy as np

from ulam_genz.base import Floats, Scalable, SettingError, numbers, positive, whole


class Family(Scalable):
    """A function on the unit cube with a steepness `a` and a shift `u` for each axis.

    Args:
        seed: picks a member of the family, by drawing whichever of `a` and `u` is not given.
        difficulty: the sum of the drawn `a`. Each family has its customary default.
    """

    usual_difficulty: float

    def __init__(
        self,
        dim: int = 4,
        seed: int = 0,
        difficulty: float | None = None,
        a: Any = None,
        u: Any = None,
    ) -> None:
        super().__init__(dim)
        if a is not None and difficulty is not None:
            raise SettingError("difficulty is the sum of a; give one of them, not both")
        self.seed = whole("seed", seed, least=0)
        drawn_a, drawn_u = 1 - np.random.default_rng(self.seed).random((2, self.dim))
        total = self.usual_difficulty if difficulty is None else positive("difficulty", difficulty)
        self.a = drawn_a * (total / drawn_a.sum()) if a is None else numbers("a", a, self.dim, 0)
        self.u = drawn_u if u is None else numbers("u", u, self.dim, 0, 1)
        self._require_representable("lower dim, or change difficulty")

    @property
    def difficulty(self) -> float:
        return float(self.a.sum())

    def _offsets(self, x: Floats) -> Any:
        """`x - u`, as a new array."""
        return (x.T - self.u).T


class Oscillatory(Family):
    """Genz's oscillatory family: cos(2πu₁ + Σ aᵢxᵢ)."""

    usual_difficulty = 9.0

    def __call__(self, x: Floats) -> Any:
        return np.cos(2 * np.pi * self.u[0] + self.a @ x)

    @property
    def exact(self) -> float:
        phase = 2 * np.pi * self.u[0] + self.a.sum() / 2
        return float(np.cos(phase) * np.sinc(self.a / (2 * np.pi)).prod())


class ProductPeak(Family):
    """Genz's product peak: Π 1 / (aᵢ⁻² + (xᵢ − uᵢ)²)."""

    usual_difficulty = 7.25

    def __call__(self, x: Floats) -> Any:
        terms = self._offsets(x)
        terms *= terms
        np.add(terms.T, self.a**-2, out=terms.T)
        return 1 / terms.prod(axis=0)

    @property
    def exact(self) -> float:
        a, u = self.a, self.u
        return float((a * (np.arctan(a * (1 - u)) + np.arctan(a * u))).prod())


class CornerPeak(Family):
    """Genz's corner peak: (1 + Σ aᵢxᵢ)^−(d+1)."""

    usual_difficulty = 1.85

    def __call__(self, x: Floats) -> Any:
        return np.exp(-(self.dim + 1) * np.log1p(self.a @ x))

    @property
    def exact(self) -> float:
        # The textbook sum over the 2^d corners cancels to noise. With s^-(d+1) written as the
        # integral of t^d e^(-st) / d!, the axes separate, and what is left is one positive,
        # smooth integral, on which the trapezoid rule in log t converges geometrically.
        d, step = self.dim, 0.2 / math.sqrt(self.dim + 1)
        first = math.log((d + 1) / (1 + self.a.sum())) - 25 / math.sqrt(d)
        log_t = first + step * np.arange((math.log(2 * d + 60) - first) / step)
        t = np.exp(log_t)
        logs = (d + 1) * log_t - t - math.lgamma(d + 1)
        for a in self.a:
            logs += np.log(-np.expm1(-a * t) / (a * t))
        return float(np.exp(logs).sum() * step)


class Gaussian(Family):
    """Genz's Gaussian peak: exp(−Σ aᵢ²(xᵢ − uᵢ)²)."""

    usual_difficulty = 7.03

    def __call__(self, x: Floats) -> Any:
        squares = self._offsets(x)
        squares *= squares
        return np.exp(-(self.a**2) @ squares)

    @property
    def exact(self) -> float:
        return math.prod(
            math.sqrt(math.pi) / (2 * a) * (math.erf(a * (1 - u)) + math.erf(a * u))
            for a, u in zip(self.a.tolist(), self.u.tolist(), strict=True)
        )


class Continuous(Family):
    """Genz's continuous family, with a kink on each axis: exp(−Σ aᵢ|xᵢ − uᵢ|)."""

    usual_difficulty = 20.4

    def __call__(self, x: Floats) -> Any:
        offsets = self._offsets(x)
        return np.exp(-self.a @ np.abs(offsets, out=offsets))

    @property
    def exact(self) -> float:
        a, u = self.a, self.u
        return float((-(np.expm1(-a * u) + np.expm1(-a * (1 - u))) / a).prod())


class Discontinuous(Family):
    """Genz's discontinuous family: exp(Σ aᵢxᵢ) where x₁ ≤ u₁ and x₂ ≤ u₂, else 0."""

    usual_difficulty = 4.3

    def __call__(self, x: Floats) -> Any:
        second = min(1, self.dim - 1)
        return np.exp(self.a @ x) * ((x[0] <= self.u[0]) & (x[second] <= self.u[second]))

    @property
    def exact(self) -> float:
        ends = np.where(np.arange(self.dim) < 2, self.u, 1)
        return float((np.expm1(self.a * ends) / self.a).prod())
