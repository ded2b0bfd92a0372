"""Distributions on the unit sphere. Their densities are with respect to its area."""

import copy
import math
from functools import partial
from typing import Any

import numpy as np

from ulam._util.typing import Floats
from ulam.targets.base import Target
from ulam.targets.marginal import WORTH_A_TABLE
from ulam.targets.multivariate.base import Mapped
from ulam.targets.quantiles.integrated import IntegratedDensity
from ulam.targets.quantiles.table import QuantileTable
from ulam.targets.quantiles.unconstrained import Unconstrained

# The squared length of a point that was normalised in single precision is this near to 1.
_ON_SPHERE = 1e-6


class UniformDirection(Mapped):
    on_surface = True

    def from_scores(self, z: Floats) -> Floats:
        return _direction(z, self.dim)

    def logpdf(self, x: Floats) -> Floats:
        return np.where(_is_unit(self._as_columns(x)), -_log_area(self.dim), -np.inf)

    def _read(self) -> int:
        return int(self.distribution.dim)


class VonMisesFisher(Mapped):
    """The angle from the mean direction comes first, and then a uniform direction around it."""

    on_surface = True
    _angle: IntegratedDensity | QuantileTable

    def from_scores(self, z: Floats) -> Floats:
        angle = self._angle(z[0])
        around = np.ones((1, 1)) if self.dim == 2 else _direction(z[1:], self.dim - 1)
        x = np.vstack([np.cos(angle), np.sin(angle) * around])
        # Householder's reflection takes the first axis to the mean direction.
        along = (self._mirror * x).sum(axis=0)
        return np.asarray(self._sign * (2 * self._mirror * along - x))

    def logpdf(self, x: Floats) -> Floats:
        x = self._as_columns(x)
        logs = -self._kappa / 2 * ((x - self._mu) ** 2).sum(axis=0) - self._log_mass
        return np.where(_is_unit(x), logs, -np.inf)

    def prepared(self, n: int) -> Target:
        ready = copy.copy(self)
        if n >= WORTH_A_TABLE and isinstance(self._angle, IntegratedDensity):
            ready._angle = QuantileTable(self._angle, *self._ends)
        return ready

    def unreachable_mass(self) -> float:
        return self._angle.resolution

    def _read(self) -> int:
        mu = np.asarray(self.distribution.mu, dtype=float).reshape(-1, 1)
        self._mu, self._kappa, dim = mu / math.hypot(*mu.flat), self.distribution.kappa, len(mu)
        self._sign = math.copysign(1, mu[0, 0])
        mirror = self._mu + self._sign * np.eye(dim, 1)
        self._mirror = mirror / math.hypot(*mirror.flat)
        # On a circle the angle has a sign, which leaves nothing to choose around it.
        self._ends = (-math.pi if dim == 2 else 0.0, math.pi)
        logpdf = partial(_log_density_of_angle, self._kappa, dim)
        self._angle = IntegratedDensity(logpdf, Unconstrained(*self._ends))
        self._log_mass = self._angle.log_mass + (_log_area(dim - 1) if dim > 2 else 0)
        return dim


def _log_density_of_angle(kappa: float, dim: int, angle: Floats) -> Any:
    from scipy.special import xlogy

    return -2 * kappa * np.sin(angle / 2) ** 2 + xlogy(dim - 2, np.sin(angle))


def _direction(z: Floats, dim: int) -> Floats:
    """Uniform on the sphere. Angles, where they have a closed form, spare one coordinate."""
    from scipy.special import ndtr

    if dim == 1:
        return np.where(z[:1] > 0, 1.0, -1.0)
    if dim > 3:
        lengths = np.sqrt(np.einsum("dm,dm->m", z, z))
        return np.where(lengths > 0, z / np.where(lengths > 0, lengths, 1), np.eye(dim, 1))
    turn = 2 * math.pi * ndtr(z[dim - 2])
    circle = np.array([np.cos(turn), np.sin(turn)])
    if dim == 2:
        return circle
    # By Archimedes' theorem the height is uniform.
    tail = ndtr(-np.abs(z[0]))
    return np.vstack([np.sign(z[0]) * (1 - 2 * tail), 2 * np.sqrt(tail * (1 - tail)) * circle])


def _is_unit(x: Floats) -> Any:
    return np.abs((x * x).sum(axis=0) - 1) < _ON_SPHERE


def _log_area(dim: int) -> float:
    return math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)
