"""Numerical inversion of a density, by SciPy's `NumericalInversePolynomial`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.errors import UnsupportedError
from ulam._util.typing import Floats, Mask

# Where a distribution's own ppf takes over from the table.
_TAIL = 1e-4
_MOST_CALLS = 100_000
REMEDY = "use a SciPy distribution in its place, or ulam.Inversion with your own inverse CDF"


class InversionFailedError(UnsupportedError):
    """The density is too irregular to be inverted numerically."""


@dataclass
class _ScalarDensity:
    """What SciPy's inversion asks for: an object with a density of one float."""

    log_density: Callable[[Any], Any]
    peak: float
    calls: int = 0

    def __getstate__(self) -> dict[str, Any]:
        # SciPy builds its table again when it is unpickled.
        return vars(self) | {"calls": 0}

    def pdf(self, x: float) -> float:
        self.calls += 1
        if self.calls > _MOST_CALLS:
            raise InversionFailedError(f"the density is too rough to be inverted; {REMEDY}")
        return float(np.exp(min(np.ravel(self.log_density(x))[0] - self.peak, 700.0)))


class NumericalInverse:
    """The quantile function of a density on a stretch where it does not vanish."""

    def __init__(
        self,
        logpdf: Callable[[Any], Any],
        domain: tuple[float, float],
        center: float,
        resolution: float = 1e-10,
    ) -> None:
        from scipy.stats.sampling import NumericalInversePolynomial, UNURANError

        density = _ScalarDensity(logpdf, float(np.ravel(logpdf(center))[0]))
        try:
            with warnings.catch_warnings():
                # SciPy warns about its intermediate steps. Callers check the finished table.
                warnings.simplefilter("ignore", RuntimeWarning)
                # The generator is never used; it keeps NumPy's global state out of pickles.
                self._table = NumericalInversePolynomial(
                    density, center=center, domain=domain, u_resolution=resolution, random_state=0
                )
        except UNURANError as error:
            raise InversionFailedError(f"numerical inversion failed ({error}); {REMEDY}") from None

    @classmethod
    def of_distribution(cls, distribution: Any, ppf: Callable[[Any], Any]) -> "NumericalInverse":
        """A table between the tails of a distribution, checked against its CDF."""
        low, center, high = ppf(np.array([_TAIL, 0.5, 1 - _TAIL]))
        inverse = cls(distribution.logpdf, (low, high), center, 1e-12)
        u = np.linspace(0.001, 0.999, 41)
        if not np.abs(distribution.cdf(inverse.partial_quantile(u)[0]) - u).max() < 1e-8:
            raise InversionFailedError("the table disagrees with the distribution's CDF")
        return inverse

    def quantile(self, u: Floats) -> Floats:
        return np.asarray(self._table.ppf(u))

    def partial_quantile(self, u: Floats) -> tuple[Floats, Mask]:
        """For a table `of_distribution`: the quantiles, and which of them it covers."""
        inner = (u - _TAIL) / (1 - 2 * _TAIL)
        return self.quantile(np.clip(inner, 0, 1)), (inner > 0) & (inner < 1)
