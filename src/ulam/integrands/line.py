"""A straight line, y = a + bx, through ten points with normal errors."""

import math
from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError
from ulam._util.typing import Floats
from ulam.core.integrand import Integrand
from ulam.targets import Density

_Y = np.array([0.22, 0.42, 6.67, 6.66, 8.01, 15.52, 12.67, 17.10, 18.15, 21.74])
_DESIGN = np.vander(np.arange(10.0), 2, increasing=True)
_SIGMA, _PRIOR_SIGMA = 1.5, 10.0


class LinePosterior(Integrand):
    """The posterior means of a and b for a line y = a + bx through ten points; a flat prior."""

    def __call__(self, x: Floats) -> Floats:
        return x

    def logpdf(self, x: Floats) -> Any:
        return _log_likelihood(_DESIGN, x)

    @property
    def target(self) -> Density:
        return Density(self.logpdf, dim=2)

    @property
    def exact(self) -> Any:
        return np.linalg.lstsq(_DESIGN, _Y)[0]


class LineEvidence(Integrand):
    """The evidence for a line through ten points, with or without `intercept`; N(0, 10²) priors."""

    def __init__(self, intercept: bool = True) -> None:
        if not isinstance(intercept, bool):
            raise UlamTypeError(f"intercept must be True or False, not {intercept!r}")
        self.intercept = intercept
        self._design = _DESIGN if intercept else _DESIGN[:, 1:]

    def __call__(self, x: Floats) -> Any:
        return np.exp(_log_likelihood(self._design, x))

    @property
    def target(self) -> Any:
        from scipy.stats import norm

        return [norm(0, _PRIOR_SIGMA)] * self._design.shape[1]

    @property
    def exact(self) -> float:
        # With the parameters integrated out, the data are one draw of a multivariate normal.
        cov = _SIGMA**2 * np.eye(len(_Y)) + _PRIOR_SIGMA**2 * self._design @ self._design.T
        distance = _Y @ np.linalg.solve(cov, _Y)
        return math.exp(-(distance + np.linalg.slogdet(2 * np.pi * cov)[1]) / 2)


def _log_likelihood(design: Floats, parameters: Floats) -> Any:
    residuals = ((design @ parameters).T - _Y) / _SIGMA
    return -((residuals**2).sum(axis=-1) + len(_Y) * math.log(2 * math.pi * _SIGMA**2)) / 2
