"""Expectations under distributions, and under densities known only up to a constant."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import positive_number
from ulam.core.integrand import Integrand
from ulam.integrands.quadrature import quadrature
from ulam.targets import Density


class NormalTail(Integrand):
    """P(Z > threshold) for a standard normal Z."""

    def __init__(self, threshold: float = 3) -> None:
        if not isinstance(threshold, Real) or not math.isfinite(threshold):
            raise UlamValueError(f"threshold must be a finite number, not {threshold!r}")
        self.threshold: float = float(threshold)

    def __call__(self, x: Floats) -> Any:
        return x > self.threshold

    @property
    def target(self) -> Any:
        from scipy.stats import norm

        return norm()

    @property
    def exact(self) -> float:
        return math.erfc(self.threshold / math.sqrt(2)) / 2


class GammaHalf(Integrand):
    """Γ(½) as E[1/√T] for an exponential T; the variance is only just infinite."""

    exact = math.sqrt(math.pi)

    def __call__(self, x: Floats) -> Any:
        return 1 / np.sqrt(x)

    @property
    def target(self) -> Any:
        from scipy.stats import expon

        return expon()


class TwoHumps(Integrand):
    """E[x²] under the density ∝ 1 / cosh(x² − 1)."""

    def __call__(self, x: Floats) -> Floats:
        return x * x

    def logpdf(self, x: Any) -> Any:
        return math.log(2) - np.logaddexp(x * x - 1, 1 - x * x)

    @property
    def target(self) -> Density:
        return Density(self.logpdf)

    @property
    def exact(self) -> float:
        moment = quadrature(lambda x: x * x * math.exp(self.logpdf(x)), 0, 8)
        return moment / quadrature(lambda x: math.exp(self.logpdf(x)), 0, 8)


class CutNormal(Integrand):
    """E[x] under the density ∝ exp(−(x − 3)²/2) on (0, 10)."""

    def __call__(self, x: Floats) -> Floats:
        return x

    def logpdf(self, x: Floats) -> Any:
        return -((x - 3) ** 2) / 2

    @property
    def target(self) -> Density:
        return Density(self.logpdf, (0, 10))

    @property
    def exact(self) -> float:
        mass = math.sqrt(math.pi / 2) * (math.erf(7 / math.sqrt(2)) + math.erf(3 / math.sqrt(2)))
        return 3 + (math.exp(-9 / 2) - math.exp(-49 / 2)) / mass


class CutExponential(Integrand):
    """E[x²] under the density ∝ exp(−x) on (0, 4)."""

    exact = (2 - 26 * math.exp(-4)) / -math.expm1(-4)

    def __call__(self, x: Floats) -> Floats:
        return x * x

    def logpdf(self, x: Floats) -> Any:
        return -x

    @property
    def target(self) -> Density:
        return Density(self.logpdf, (0, 4))


class NormalMoments(Integrand):
    """E[x] and E[x²] under the density ∝ exp(−x²/2)."""

    exact = (0.0, 1.0)

    def __call__(self, x: Floats) -> Any:
        return np.stack([x, x * x])

    def logpdf(self, x: Floats) -> Any:
        return -x * x / 2

    @property
    def target(self) -> Density:
        return Density(self.logpdf)


class NormDecay(Integrand):
    """E[‖x‖] under the density ∝ exp(−‖x‖) in the plane, which is 2 for every q-norm."""

    exact = 2.0

    def __init__(self, q: float = 2) -> None:
        self.q = positive_number("q", q)

    def __call__(self, x: Floats) -> Any:
        return (np.abs(x) ** self.q).sum(axis=0) ** (1 / self.q)

    def logpdf(self, x: Floats) -> Any:
        return -self(x)

    @property
    def target(self) -> Density:
        return Density(self.logpdf, dim=2)
