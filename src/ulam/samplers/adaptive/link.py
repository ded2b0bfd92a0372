"""Unbounded coordinates in which a linear change of variables makes sense."""

from dataclasses import dataclass

import numpy as np

from ulam.core.arrays import Floats, Mask
from ulam.core.targets import Target

# The flat link is linear but for this much of the unit interval at each end.
_RIM = 0.03


@dataclass(frozen=True, eq=False)
class Link:
    """Between the unit cube and unbounded coordinates `s` in which a peak keeps its shape.

    Attributes:
        normal: the target is a distribution, and `s` holds normal scores.
        line: otherwise, the axes that span the whole line, where `s` is the coordinate itself.
        margins: how near `u` may come to the lower and the upper faces, shape `(2, dim)`.
    """

    normal: bool
    line: Mask
    margins: Floats

    @classmethod
    def of(cls, target: Target, margins: Floats) -> "Link":
        return cls(target.normalized, np.isinf(target.low) & np.isinf(target.high), margins)

    def to_unit(self, s: Floats) -> tuple[Floats, Floats]:
        """`u`, and the logarithm of the Jacobian du/ds."""
        if self.normal:
            from scipy.special import ndtr

            return self._inside(ndtr(s)), -0.5 * ((s * s).sum(axis=0) + len(s) * np.log(2 * np.pi))
        u = np.clip(s, _RIM, 1 - _RIM)
        beyond = (s - u) / _RIM
        logs = -np.abs(beyond)
        outer = np.nonzero(beyond)
        depth = _RIM * np.exp(logs[outer])
        u[outer] = np.where(beyond[outer] < 0, depth, 1 - depth)
        if self.line.any():
            x = s[self.line]
            # The inverse of the map that bounds use for the whole line.
            u[self.line] = at = 0.5 + x / (1 + np.sqrt(1 + 4 * x * x))
            at = np.clip(at, 1e-100, 1 - 1e-16)
            logs[self.line] = np.log(4 * (at * (1 - at)) ** 2 / (at**2 + (1 - at) ** 2))
        return self._inside(u), logs.sum(axis=0)

    def from_unit(self, u: Floats) -> Floats:
        if self.normal:
            from scipy.special import ndtri

            return np.asarray(ndtri(u))
        inner = np.clip(u, _RIM, 1 - _RIM)
        depth = np.minimum(np.minimum(u, 1 - u) / _RIM, 1)
        s = inner + np.sign(0.5 - u) * _RIM * np.log(depth)
        s[self.line] = (1 / (1 - u[self.line]) - 1 / u[self.line]) / 4
        return np.asarray(s)

    def at_margin(self, u: Floats) -> Mask:
        """The points that would have gone nearer to a face, had that been safe."""
        low, high = self.margins[:, :, None]
        return np.asarray(((u <= low) | (u >= 1 - high)).any(axis=0))

    def _inside(self, u: Floats) -> Floats:
        low, high = self.margins[:, :, None]
        return np.clip(u, low, 1 - high, out=u)
