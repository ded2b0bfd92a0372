"""One univariate SciPy distribution, classic or of the newer kind, behind one face."""

import copy
from typing import Any

import numpy as np

from ulam._util.component import describe
from ulam._util.errors import UlamValueError
from ulam._util.floats import ABOVE_ZERO, BELOW_ONE, SMALLEST
from ulam._util.typing import Floats
from ulam.targets.inverse import InversionFailedError, NumericalInverse

# Families whose ppf is an iteration in compiled code, at about half a microsecond a point.
_ITERATED = frozenset(
    [
        "beta",
        "betaprime",
        "chi",
        "chi2",
        "erlang",
        "f",
        "gamma",
        "invgamma",
        "maxwell",
        "nakagami",
        "ncf",
        "nct",
        "ncx2",
        "skewnorm",
    ]
)
# Points from which a table repays its set-up, for those and for a root search in Python.
_WORTH_A_TABLE = 1 << 22
_WORTH_A_TABLE_WHEN_SEARCHED = 1 << 9


class Marginal:
    """The quantile function and log-density of one variable."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self._family = getattr(distribution, "dist", distribution)
        self._ppf = getattr(distribution, "ppf", None) or distribution.icdf
        try:
            low, high = distribution.support()
        except TypeError:
            raise UlamValueError(
                f"the distribution {getattr(distribution, 'name', '')} has no parameters yet; "
                "call it with them, as in scipy.stats.gamma(2)"
            ) from None
        if np.ndim(low) or np.ndim(high):
            raise UlamValueError(
                f"{describe(distribution)} has array parameters; give a list with one "
                "distribution for each coordinate"
            )
        if not low <= high:
            raise UlamValueError(
                f"{describe(distribution)} has parameters that SciPy does not allow; check them"
            )
        self.low, self.high = float(low), float(high)
        kinds = {kind.__name__ for kind in type(self._family).__mro__}
        self.discrete = not kinds.isdisjoint({"rv_discrete", "DiscreteDistribution"})
        self._name = getattr(self._family, "name", None)
        # Users' own distributions may bear any name.
        if not type(self._family).__module__.startswith("scipy."):
            self._name = None
        self.is_normal = self._name == "norm"
        self.affine: tuple[float, float] | None = None
        if self._name in ("norm", "expon", "uniform"):
            kwds = dict(zip(("loc", "scale"), getattr(distribution, "args", ()), strict=False))
            kwds |= getattr(distribution, "kwds", {})
            self.affine = float(kwds.get("loc", 0)), float(kwds.get("scale", 1))
        self._table: NumericalInverse | None = None
        self._steps: tuple[Floats, Floats] | None = None

    def quantile(self, u: Floats) -> Floats:
        if self.affine is not None:
            return self._closed_form(u, *self.affine)
        if self._table is not None:
            x, covered = self._table.partial_quantile(u)
        elif self._steps is not None:
            values, cumulative = self._steps
            x = values[np.minimum(np.searchsorted(cumulative, u), len(values) - 1)]
            covered = (u > cumulative[0]) & (u <= cumulative[-1])
        else:
            return np.asarray(self._ppf(u), dtype=float)
        if not covered.all():
            x[~covered] = self._ppf(u[~covered])
        return x

    def from_scores(self, z: Floats) -> Floats:
        from scipy.special import ndtr

        distribution = self.distribution
        if self.is_normal and self.affine is not None:
            return np.asarray(self.affine[0] + self.affine[1] * z)
        isf = getattr(distribution, "isf", None) or distribution.iccdf
        tail, far = np.maximum(ndtr(-np.abs(z)), SMALLEST), z > 3
        x = np.empty_like(z)
        with np.errstate(all="ignore"):
            x[~far] = self.quantile(np.where(z > 0, 1 - tail, tail)[~far])
            if far.any():
                x[far] = isf(tail[far])
            lost = ~np.isfinite(x)
            if lost.any():
                x[lost] = self.quantile(np.clip(ndtr(z[lost]), ABOVE_ZERO, BELOW_ONE))
        return x

    def logpdf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            method = self.distribution.logpmf if self.discrete else self.distribution.logpdf
            return np.asarray(method(x))

    def prepared(self, n: int) -> "Marginal":
        """With a table for the body of a slow ppf. The tails stay with the ppf itself.

        The choice rests on the family and on `n`, never on a clock: one seed gives one result.
        """
        ready = copy.copy(self)
        if self.discrete and n >= 1 << 12 and not hasattr(self._family, "xk"):
            first, last = self._ppf(np.array([1e-6, 1 - 1e-6]))
            if last - first < min(n, 1 << 16):
                values = np.arange(first - 1, last + 1)
                ready._steps = values, self.distribution.cdf(values)
        elif not self.discrete and n >= self._worth_a_table():
            try:
                ready._table = NumericalInverse.of_distribution(self.distribution, self._ppf)
            except InversionFailedError:
                return self
        return ready

    def _worth_a_table(self) -> float:
        owner = getattr(getattr(type(self._family), "_ppf", None), "__qualname__", "")
        if owner.startswith(("rv_generic", "rv_continuous")):
            return _WORTH_A_TABLE_WHEN_SEARCHED
        return _WORTH_A_TABLE if self._name in _ITERATED else np.inf

    def _closed_form(self, u: Floats, loc: float, scale: float) -> Floats:
        """The commonest families skip SciPy's argument checks, which cost more than the ppf."""
        from scipy.special import ndtri

        x = ndtri(u) if self._name == "norm" else -np.log1p(-u) if self._name == "expon" else u
        return np.asarray(x if (loc, scale) == (0, 1) else loc + scale * x)
