"""Unbounded coordinates in which a linear change of variables makes sense."""

from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.targets import Target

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

            low, high = self.margins[:, :, None]
            return np.clip(ndtr(s), low, 1 - high), -0.5 * (
                (s * s).sum(axis=0) + len(s) * np.log(2 * np.pi)
            )
        if self.line.all():
            return self._from_line(s, slice(None))
        u = s.copy()
        outer = np.flatnonzero((s < _RIM) | (s > 1 - _RIM))
        axis, column = np.divmod(outer, s.shape[1])
        at = s.flat[outer]
        end = (at > 0.5).astype(np.intp)
        falls = np.where(self.line[axis], 0, (0.5 - _RIM - np.abs(at - 0.5)) / _RIM)
        u.flat[outer] = np.abs(end - np.maximum(_RIM * np.exp(falls), self.margins[end, axis]))
        logs = np.bincount(column, falls, s.shape[1]).astype(float)
        if self.line.any():
            u[self.line], more = self._from_line(s[self.line], self.line)
            logs += more
        return u, logs

    def _from_line(self, x: Floats, axes: Mask | slice) -> tuple[Floats, Floats]:
        """The inverse of the map that bounds use for the whole line."""
        low, high = self.margins[:, axes, None]
        u = np.clip(0.5 + x / (1 + np.sqrt(1 + 4 * x * x)), np.maximum(low, 1e-16), 1 - high)
        product = u * (1 - u)
        return u, np.log(4 * product * product / (1 - 2 * product)).sum(axis=0)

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
