"""The spaces that transforms work in, and the maps between them and to the target."""

import math
from dataclasses import dataclass

import numpy as np

from ulam._kernels import kernels
from ulam._util.floats import BELOW_ONE
from ulam._util.typing import Floats, Mask
from ulam.core.transform import Space
from ulam.samplers.proposals import orientation
from ulam.targets import Batch, Target

# Between finite bounds the real space is linear, but for this much of the range at each end.
_RIM = 0.03
# The normal tail underflows beyond this score.
FARTHEST_SCORE = 37.0
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Spaces:
    """Converts weighted points between the unit cube, normal scores and the real space.

    Attributes:
        infinite: shape `(2, dim)`: the ends at which a variable has no bound. `None` if the real
            space is that of normal scores, as it is for a distribution and between transforms.
    """

    infinite: Mask | None = None

    @classmethod
    def of(cls, target: Target) -> "Spaces":
        if target.normalized:
            return cls()
        return cls(np.isinf([target.low, target.high]) & target.rectangular)

    def convert(self, batch: Batch, source: Space, goal: Space) -> Batch:
        """The same weighted points in another space."""
        if self.infinite is None and "real" in (source, goal):
            source, goal = ("normal" if each == "real" else each for each in (source, goal))
        if source == goal:
            return batch
        if source != "unit":
            to_unit = _from_scores if source == "normal" else self._from_real
            batch = batch.moved(to_unit(batch.points))
        if goal == "normal":
            z = kernels.ndtri(batch.points)
            return batch.moved(Batch(z, log_weights=-log_normal_density(z)))
        if goal == "real":
            s = self._to_real(batch.points)
            return batch.moved(Batch(s, log_weights=-self._from_real(s).log_magnitudes()))
        return batch

    def to_target(
        self, target: Target, batch: Batch, space: Space, margins: Floats, reach: float
    ) -> Batch:
        """Carry weighted points on to the target.

        Args:
            margins: how near the unit cube's lower and upper boundary a point may come.
            reach: the largest normal score that a point may have.
        """
        if space != "unit" and self.infinite is None and target.normalized:
            z = batch.points
            x = target.from_scores(np.clip(z, -reach, reach))
            return batch.moved(Batch(x, log_weights=log_normal_density(z)))
        if space == "real" and self.infinite is not None and self.infinite.any():
            return batch.moved(self._to_variables(target, batch.points, margins))
        batch = self.convert(batch, space, "unit")
        u = np.maximum(batch.points, margins[0, :, None])
        np.minimum(u, 1 - margins[1, :, None], out=u)
        return batch.moved(target.from_unit(u))

    def _to_variables(self, target: Target, s: Floats, margins: Floats) -> Batch:
        """Straight from the real space, since the unit cube has too few floats for a far peak."""
        assert self.infinite is not None
        x, logs = s.copy(), np.zeros(s.shape[1])
        for axis in np.flatnonzero(~self.infinite.all(axis=0)):
            low, high, (first, last) = target.low[axis], target.high[axis], margins[:, axis]
            if self.infinite[:, axis].any():
                t = np.logaddexp(0, s[axis])
                logs += s[axis] - t
                x[axis] = (
                    low + np.maximum(t, first) if low > -np.inf else high - np.maximum(t, last)
                )
            else:
                u, slopes = _from_rims(s[[axis]])
                logs += slopes + math.log(high - low + _TINY)
                x[axis] = low + (high - low) * np.clip(u[0], first, 1 - last)
        return Batch(x, orientation(target, x), log_weights=logs + target.logpdf(x))

    def _from_real(self, s: Floats) -> Batch:
        assert self.infinite is not None
        if not self.infinite.any():
            u, logs = _from_rims(s)
            return Batch(u, log_weights=logs)
        u, logs = np.empty_like(s), np.zeros(s.shape[1])
        line, up, down, finite = self._kinds()
        if finite.any():
            u[finite], logs = _from_rims(s[finite])
        # These undo the rational maps that bounds use for the line and for a half-line.
        root = np.hypot(1, 2 * s[line])
        u[line] = 0.5 + s[line] / (1 + root)
        logs = logs - (np.log(root) + np.log1p(root)).sum(axis=0)
        for axes in (up, down):
            if axes.any():
                t = np.logaddexp(0, s[axes])
                u[axes] = (t if axes is up else 1) / (1 + t)
                logs += (s[axes] - t - 2 * np.log1p(t)).sum(axis=0)
        return Batch(np.clip(u, _TINY, BELOW_ONE), log_weights=logs)

    def _to_real(self, u: Floats) -> Floats:
        line, up, down, _ = self._kinds()
        depth = np.minimum(np.minimum(u, 1 - u) / _RIM, 1)
        s = np.clip(u, _RIM, 1 - _RIM) + np.sign(0.5 - u) * _RIM * np.log(depth)
        s[line] = (1 / (1 - u[line]) - 1 / u[line]) / 4
        for axes, t in ((up, u[up] / (1 - u[up])), (down, (1 - u[down]) / u[down])):
            s[axes] = t + np.log(-np.expm1(-t))
        return np.asarray(s)

    def _kinds(self) -> tuple[Mask, Mask, Mask, Mask]:
        """The axes that are unbounded at both ends, above only, below only, and not at all."""
        assert self.infinite is not None
        below, above = self.infinite
        return below & above, ~below & above, below & ~above, ~below & ~above


def log_normal_density(z: Floats) -> Floats:
    return np.asarray(-0.5 * (np.einsum("dm,dm->m", z, z) + len(z) * math.log(2 * math.pi)))


def _from_scores(z: Floats) -> Batch:
    return Batch(np.clip(kernels.ndtr(z), _TINY, BELOW_ONE), log_weights=log_normal_density(z))


def _from_rims(s: Floats) -> tuple[Floats, Floats]:
    """The identity, with an exponential approach to 0 and to 1; and the log of the Jacobian."""
    u = s.copy()
    outer = np.flatnonzero((s < _RIM) | (s > 1 - _RIM))
    at = u.take(outer)
    falls = (0.5 - _RIM - np.abs(at - 0.5)) / _RIM
    u.put(outer, np.clip(np.abs((at > 0.5) - _RIM * np.exp(falls)), _TINY, BELOW_ONE))
    return u, np.bincount(outer % s.shape[1], falls, s.shape[1]).astype(float)
