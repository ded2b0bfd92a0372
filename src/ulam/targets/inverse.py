"""Numerical inversion of a density, by SciPy's `NumericalInversePolynomial`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.errors import UnsupportedError
from ulam._util.typing import Floats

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

    def quantile(self, u: Floats) -> Floats:
        return np.asarray(self._table.ppf(u))
