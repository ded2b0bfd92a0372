"""Linear changes of variables, for peaks and ridges that do not run along the axes.

Each carries `v` of a unit cube to the link's coordinates `s`, and on to the target's unit cube.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ulam._util.floats import ABOVE_ZERO, BELOW_ONE
from ulam._util.typing import Floats
from ulam.samplers.adaptive.link import Link


@dataclass(frozen=True, eq=False)
class Rotation:
    """Turns normal scores so that the first axis lies along `direction`. No weight changes."""

    link: Link
    direction: Floats

    def __str__(self) -> str:
        return "a rotation"

    def __call__(self, v: Floats) -> tuple[Floats, None]:
        return self.link.to_unit(self.scores(v))[0], None

    def scores(self, v: Floats) -> Floats:
        # A reflection does it in one pass, and is its own inverse.
        mirror = self.direction / np.linalg.norm(self.direction)
        mirror[0] += np.copysign(1, mirror[0])
        z = self.link.from_unit(v)
        z -= np.outer(mirror * (2 / (mirror @ mirror)), mirror @ z)
        return z

    def inverse(self, u: Floats) -> tuple[Floats, float]:
        """`v`, and the logarithm of the forward Jacobian there."""
        return self(u)[0], 0.0


@dataclass(frozen=True, eq=False)
class Peaks:
    """A mixture with a component `s = mean + matrix @ z` for each peak, where `z` is logistic.

    Those tails keep the weights of a Gaussian peak bounded, and take them smoothly to 0.

    Attributes:
        means, matrices, shares: shapes `(k, d, 1)`, `(k, d, d)` and `(k,)`.
    """

    link: Link
    means: Floats
    matrices: Floats
    shares: Floats

    @classmethod
    def fitted(cls, link: Link, means: Floats, covariances: Floats, shares: Floats) -> "Peaks":
        """Along each peak's principal axes, the longest first."""
        variances, axes = np.linalg.eigh(covariances)
        sizes = np.sqrt(np.maximum(variances, 1e-14 * variances[:, -1:] + 1e-200))
        # At 0.55 a logistic has variance 1. Wider is smoother, but wasteful in many dimensions.
        matrices = (axes * sizes[:, None])[:, :, ::-1] * (0.6 + 0.4 / means.shape[1])
        return cls(link, means, matrices, shares / shares.sum())

    def __str__(self) -> str:
        count = len(self.shares)
        return "a frame around one peak" if count == 1 else f"frames around {count} peaks"

    def __call__(self, v: Floats) -> tuple[Floats, Floats]:
        """The points in the target's cube, and the logarithm of the Jacobian."""
        if len(self.shares) == 1:
            rest = 1 - v
            u, logs = self.link.to_unit(self.means[0] + self.matrices[0] @ np.log(v / rest))
            rest *= v
            return u, logs - self._log_heights[0] - np.log(rest.prod(axis=0))
        # The first coordinate picks the peak, and what is left of it is uniform again.
        starts = np.cumsum(self.shares) - self.shares
        picks = np.searchsorted(starts, v[0], side="right") - 1
        v = v.copy()
        v[0] = np.clip((v[0] - starts[picks]) / self.shares[picks], ABOVE_ZERO, BELOW_ONE)
        s = np.log(v / (1 - v))
        for peak, (mean, matrix) in enumerate(zip(self.means, self.matrices, strict=True)):
            own = np.flatnonzero(picks == peak)
            s[:, own] = mean + matrix @ s.take(own, axis=1)
        u, logs = self.link.to_unit(s)
        return u, logs - self._log_density(s)

    def inverse(self, u: Floats) -> tuple[Floats, Floats]:
        """`v` as the first peak has it, and the logarithm of the forward Jacobian there."""
        s = self.link.from_unit(u)
        z = self._inverses[0] @ (s - self.means[0])
        v = np.clip(np.exp(-np.logaddexp(0, -z)), ABOVE_ZERO, BELOW_ONE)
        return v, self.link.to_unit(s)[1] - self._log_density(s)

    def log_components(self, s: Floats) -> Floats:
        """The logarithm of each peak's part of the density, shape `(k, m)`."""
        logs = np.empty((len(self.shares), s.shape[1]))
        for peak, (mean, inverse) in enumerate(zip(self.means, self._inverses, strict=True)):
            z = np.abs(inverse @ (s - mean))
            logs[peak] = -z.sum(axis=0) - 2 * np.log((1 + np.exp(-z)).prod(axis=0))
        return np.asarray(logs + self._log_heights[:, None])

    def _log_density(self, s: Floats) -> Floats:
        logs = self.log_components(s)
        top = logs.max(axis=0)
        return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)))

    @cached_property
    def _inverses(self) -> Floats:
        return np.linalg.inv(self.matrices)

    @cached_property
    def _log_heights(self) -> Floats:
        return np.asarray(np.log(self.shares) - np.linalg.slogdet(self.matrices)[1])
