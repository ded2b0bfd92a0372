"""A target as chains see it."""

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.random.stream import Stream
from ulam.targets import Box, Density, Target


def discrete_axes(target: Target) -> Mask:
    return np.asarray(getattr(target, "discrete_axes", np.full(target.dim, target.discrete)))


def walk_refusal(target: Target) -> str | None:
    """Why steps in all directions, rounded on discrete axes, cannot explore the target."""
    if target.on_surface:
        return "its points lie on a surface, which a random step leaves"
    axes = discrete_axes(target)
    if axes.any() and (target.probe_points(1024)[axes] % 1).any():
        return "it is discrete and its values are not all whole numbers, which steps would miss"
    return None


class Space:
    """The density that chains move in.

    With `smooth`, the mass of each whole number is spread over the unit interval around it. Any
    continuous move then serves a discrete target, and rounding its states gives exact draws.
    """

    def __init__(self, target: Target, *, smooth: bool) -> None:
        self.target = target
        self._rounded = np.flatnonzero(discrete_axes(target) & smooth)
        self.low, self.high = target.low.copy(), target.high.copy()
        self.low[self._rounded] -= 0.5
        self.high[self._rounded] += 0.5

    def points(self, x: Floats) -> Floats:
        """The target's points for the states `x`."""
        if len(self._rounded):
            x = x.copy()
            x[self._rounded] = np.rint(x[self._rounded])
        return x

    def logpdf(self, x: Floats, *, strict: int | None = None) -> Floats:
        """With `strict`, a NaN is an error only at that many last points.

        At the others it is zero density: far from the mass, sound formulas overflow.
        """
        if strict is None or not isinstance(self.target, Density):
            return self.target.logpdf(self.points(x))
        values = self.target.unchecked_logpdf(x)
        fine = values < np.inf
        if strict and not fine[-strict:].all():
            self.target.logpdf(x[:, -strict:])
        return np.where(fine, values, -np.inf)

    def draw(self, m: int, stream: Stream) -> Floats:
        """Independent states of a distribution; for bounds, points spread between them."""
        x = self.target.draw(m, stream).points.astype(float)
        if len(self._rounded):
            x[self._rounded] += 0.999 * (stream.points(len(self._rounded), m) - 0.5)
        return x

    @property
    def can_draw(self) -> bool:
        return self.target.normalized or isinstance(self.target, Box)
