"""Mixtures of Student-t components, and their fit to weighted points."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ulam._util.typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component `i` is `centres[i] + roots[i] @ t`, for a spherical Student-t `t`.

    Attributes:
        shares, centres, roots: shapes `(k,)`, `(k, d, 1)` and `(k, d, d)`.
    """

    shares: Floats
    centres: Floats
    roots: Floats

    @classmethod
    def fit(cls, x: Floats, weights: Floats, prior: Floats, strength: Floats | float) -> "Mixture":
        """Each component gets the mean and covariance of `x`, shape `(d, m)`, under its weights.

        Args:
            weights: shape `(k, m)`.
            prior: a covariance, or one for each component, that fills out a fit to few points.
            strength: the number of points that `prior` counts as, against the effective number.
        """
        masses = weights.sum(axis=1) + 1e-300
        weights = weights / masses[:, None]
        centres = (weights @ x.T)[:, :, None]
        offsets = x - centres
        scatter = (offsets * weights[:, None]) @ offsets.swapaxes(1, 2)
        points = weights.sum(axis=1) / (np.vecdot(weights, weights) + 1e-300)
        trust = (points / (points + strength))[:, None, None]
        covariances = trust * scatter + (1 - trust) * prior
        return cls(masses / masses.sum(), centres, np.linalg.cholesky(covariances))

    def __len__(self) -> int:
        return len(self.shares)

    def whitened(self, x: Floats) -> Floats:
        """The points in each component's own coordinates, shape `(k, d, m)`."""
        return np.asarray(self.inverses @ (x - self.centres))

    def placed(self, z: Floats, which: Ints) -> Floats:
        """The points that have the coordinates `z`, shape `(d, m)`, in the components `which`."""
        return np.asarray(
            self.centres[which, :, 0].T + np.einsum("mij,jm->im", self.roots[which], z)
        )

    def log_components(self, x: Floats, dof: float) -> Floats:
        """The logarithm of each component's term of the density, shape `(k, m)`."""
        z, dim = self.whitened(x), len(x)
        height = math.lgamma((dof + dim) / 2) - math.lgamma(dof / 2)
        height -= dim / 2 * math.log(dof * math.pi)
        falls = (dof + dim) / 2 * np.log1p(np.einsum("kdm,kdm->km", z, z) / dof)
        return np.asarray((np.log(self.shares) - self.log_volumes + height)[:, None] - falls)

    def logpdf(self, x: Floats, dof: float) -> Floats:
        logs = self.log_components(x, dof)
        top = logs.max(axis=0)
        return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)))

    def responsibilities(self, x: Floats, dof: float) -> Floats:
        """The chance that each point came from each component: `fit` to these is a step of EM."""
        logs = self.log_components(x, dof)
        chances = np.exp(logs - logs.max(axis=0))
        return np.asarray(chances / chances.sum(axis=0))

    @property
    def covariances(self) -> Floats:
        """As `fit` found them; a Student-t's own are `dof / (dof - 2)` times these."""
        return np.asarray(self.roots @ self.roots.swapaxes(1, 2))

    @cached_property
    def inverses(self) -> Floats:
        return np.linalg.inv(self.roots)

    @cached_property
    def log_volumes(self) -> Floats:
        return np.asarray(np.linalg.slogdet(self.roots)[1])
