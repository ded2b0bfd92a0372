"""Integrals of one variable."""

import math
from typing import Any

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import positive_number
from ulam.core.integrand import Integrand
from ulam.integrands.quadrature import quadrature


class Square(Integrand):
    """x² on (0, 1)."""

    target, exact = (0, 1), 1 / 3

    def __call__(self, x: Floats) -> Floats:
        return x * x


class SquareRoot(Integrand):
    """√x on (0, 1)."""

    target, exact = (0, 1), 2 / 3

    def __call__(self, x: Floats) -> Any:
        return np.sqrt(x)


class QuarterCircle(Integrand):
    """4√(1 − x²) on (0, 1), which is π."""

    target, exact = (0, 1), math.pi

    def __call__(self, x: Floats) -> Any:
        return 4 * np.sqrt(1 - x * x)


class BellCurve(Integrand):
    """exp(−x²) on (0, 1)."""

    target, exact = (0, 1), math.sqrt(math.pi) / 2 * math.erf(1)

    def __call__(self, x: Floats) -> Any:
        return np.exp(-x * x)


class CosineBump(Integrand):
    """1 / (x² + cos²x) on (0, π)."""

    target = (0, math.pi)

    def __call__(self, x: Any) -> Any:
        return 1 / (x * x + np.cos(x) ** 2)

    @property
    def exact(self) -> float:
        return quadrature(self, 0, math.pi)


class GammaIntegral(Integrand):
    """x^power · exp(−x) on (0, ∞), which is Γ(power + 1)."""

    target = (0, math.inf)

    def __init__(self, power: float = 1.5) -> None:
        self.power = positive_number("power", power)
        if self.power > 170:
            raise UlamValueError(f"power={power} gives more than a float holds; use at most 170")

    def __call__(self, x: Floats) -> Any:
        # Far out, the power alone would overflow.
        return np.exp(self.power * np.log(x) - x)

    @property
    def exact(self) -> float:
        return math.gamma(self.power + 1)


class SingularDecay(Integrand):
    """x^−alpha · exp(−x) on (0, 1); from alpha = 0.5 up, uniform points have infinite variance."""

    target = (0, 1)

    def __init__(self, alpha: float = 0.5) -> None:
        self.alpha = positive_number("alpha", alpha, zero_ok=True)
        if self.alpha >= 1:
            raise UlamValueError(f"with alpha={alpha} the integral diverges; use alpha below 1")

    def __call__(self, x: Floats) -> Any:
        return x**-self.alpha * np.exp(-x)

    @property
    def exact(self) -> float:
        # The exponential's series, integrated term by term.
        return math.fsum((-1) ** k / (math.factorial(k) * (k + 1 - self.alpha)) for k in range(20))
