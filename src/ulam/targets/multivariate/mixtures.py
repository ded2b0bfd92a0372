"""Distributions that are built from beta and gamma variables."""

from typing import Any

import numpy as np

from ulam._util.floats import BELOW_ONE, LARGEST, SMALLEST
from ulam._util.typing import Floats
from ulam.targets.multivariate.base import Composed

# SciPy's own allowance for the sum of a point's shares.
_ON_SIMPLEX = 1e-9


class Dirichlet(Composed):
    """By stick-breaking, which leaves the cube's last coordinate unused.

    Each break is drawn as the odds of a beta variable, so that both pieces keep their digits.
    """

    on_surface = True

    @classmethod
    def serves(cls, distribution: Any) -> bool:
        return len(distribution.alpha) > 1

    def logpdf(self, x: Floats) -> Floats:
        from scipy.special import gammaln, xlogy

        x, alpha = self._as_columns(x), self._alpha
        inside = (x >= 0).all(axis=0) & (np.abs(x.sum(axis=0) - 1) <= _ON_SIMPLEX)
        logs = xlogy(alpha[:, None] - 1, np.where(inside, x, 1)).sum(axis=0)
        return np.where(inside, logs + gammaln(alpha.sum()) - gammaln(alpha).sum(), -np.inf)

    def _variates(self, m: int, generator: np.random.Generator) -> Floats:
        return np.asarray(np.clip(super()._variates(m, generator), SMALLEST, BELOW_ONE))

    def _read(self) -> int:
        self._alpha = np.asarray(self.distribution.alpha, dtype=float)
        return len(self._alpha)

    def _distributions(self) -> list[Any]:
        from scipy.stats import betaprime

        return list(map(betaprime, self._alpha[:-1], np.cumsum(self._alpha[::-1])[-2::-1]))

    def _compose(self, parts: Floats) -> Floats:
        x = np.ones((self.dim, parts.shape[1]))
        for axis, odds in enumerate(parts):
            np.divide(x[axis], 1 + np.minimum(odds, 1 / SMALLEST), out=x[axis + 1])
            x[axis] *= odds / (1 + odds)
        return np.asarray(np.clip(x, SMALLEST, BELOW_ONE, out=x))


class NormalInverseGamma(Composed):
    """Points are `(x, s2)`. The variance `s2` is drawn first, and `x` is normal given that."""

    @classmethod
    def serves(cls, distribution: Any) -> bool:
        # SciPy has no public name for the parameters.
        return len(getattr(distribution, "_shapes", ())) == 4

    def logpdf(self, x: Floats) -> Floats:
        x = self._as_columns(x)
        return np.where(x[1] > 0, super().logpdf(np.where(x[1] > 0, x, 1)), -np.inf)

    def _read(self) -> int:
        dim = super()._read()
        self._mu, self._lambda, self._a, self._b = map(float, self.distribution._shapes)
        return dim

    def _distributions(self) -> list[Any]:
        from scipy.stats import invgamma, norm

        return [invgamma(self._a, scale=self._b), norm()]

    def _compose(self, parts: Floats) -> Floats:
        variance, z = parts
        x = self._mu + np.sqrt(variance) / self._lambda**0.5 * z
        return np.array([np.clip(x, -LARGEST, LARGEST), variance])
