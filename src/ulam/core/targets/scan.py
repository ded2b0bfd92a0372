"""Finding where the mass of a density of one variable lies."""

from collections.abc import Callable

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.batch import Batch
from ulam.core.errors import UlamValueError

_GRID = 8192
_ZOOMS = 6
_PEAKS = 32
_BINS = 1024
_FARTHEST = 1e15


class Scan:
    """A density tabulated on a grid that is dense wherever a peak shows.

    The logarithm of a peak rises from far away, so zooming in on local maxima finds peaks much
    narrower than the first grid.

    Attributes:
        grid, logs: the points, in order, and the log-density there.
        masses: the mass between neighbouring points, relative to the largest.
    """

    def __init__(self, logpdf: Callable[[Floats], Floats], low: float, high: float) -> None:
        def tabulate(x: Floats) -> Floats:
            # Far tails overflow in many a sound formula. Points that are used get checked.
            values = logpdf(x)
            return np.where(np.isfinite(values), values, -np.inf)

        self.low, self.high = low, high
        self.grid = first = _first_grid(low, high)
        self.logs = tabulate(first)
        if np.isneginf(self.logs).all():
            raise UlamValueError(
                f"the log-density is not finite at any of {len(first)} points spread over "
                f"({low:g}, {high:g}); give Density bounds close around where its mass lies"
            )
        for _ in range(_ZOOMS):
            fresh = np.setdiff1d(self._near_peaks(), self.grid)
            if not len(fresh):
                break
            grid = np.concatenate([self.grid, fresh])
            order = grid.argsort()
            self.grid, self.logs = grid[order], np.append(self.logs, tabulate(fresh))[order]
        heights = np.exp(self.logs - self.logs.max())
        self.masses = (heights[1:] + heights[:-1]) * np.diff(self.grid)
        self.masses /= self.masses.max()
        outer = np.abs(self.grid[1:] + self.grid[:-1]) > _FARTHEST / 100
        if np.isinf(high - low) and self.masses[outer].sum() > 0.01 * self.masses.sum():
            raise UlamValueError(
                "the density does not fall off towards infinity, so it has no finite mass; check "
                "that the function returns the logarithm of the density, or give Density bounds"
            )
        self._knots = self._quantile_knots(first)

    def from_unit(self, u: Floats) -> Batch:
        """A piecewise linear map that roughly follows the density, with its exact Jacobian."""
        position = u * _BINS
        cell = np.minimum(position.astype(np.intp), _BINS - 1)
        t = position - cell
        start, width = self._knots[cell], np.diff(self._knots)[cell]
        x, jacobian = start + width * t, width * _BINS
        # Infinite ends: the outermost cell becomes a rational tail.
        for end, outer, sign in ((self.low, 0, -1), (self.high, _BINS - 1, 1)):
            if np.isinf(end):
                tail = cell == outer
                inner = self._knots[1 if sign < 0 else -2]
                reach = abs(inner - self._knots[_BINS // 2]) / 4
                left = t[tail] if sign < 0 else 1 - t[tail]
                x[tail] = inner + sign * reach * (1 / left - 1)
                jacobian[tail] = reach * _BINS / left**2
        return Batch(x[None], jacobian)

    def _near_peaks(self) -> Floats:
        padded = np.concatenate([[-np.inf], self.logs, [-np.inf]])
        left, right = padded[:-2], padded[2:]
        with np.errstate(invalid="ignore"):
            unresolved = self.logs - np.minimum(left, right) > 1e-3
        peaks = np.flatnonzero((self.logs > left) & (self.logs >= right) & unresolved)
        peaks = peaks[np.argsort(-self.logs[peaks])[:_PEAKS]]
        starts = self.grid[np.maximum(peaks - 4, 0)]
        ends = self.grid[np.minimum(peaks + 4, len(self.grid) - 1)]
        return np.linspace(starts, ends, 258)[1:-1].ravel()

    def _quantile_knots(self, first: Floats) -> Floats:
        cumulative = np.concatenate([[0], np.cumsum(self.masses)]) / self.masses.sum()
        # A little of the map ignores the density, so that nothing the scan missed is shut out.
        flat = np.interp(self.grid, first, np.linspace(0, 1, len(first)))
        if np.isinf(self.high - self.low):
            centre, lower, upper = np.interp([0.5, 0.05, 0.95], cumulative, self.grid)
            flat = np.arctan((self.grid - centre) / (upper - lower))
            flat = (flat - flat[0]) / (flat[-1] - flat[0])
        knots = np.interp(np.linspace(0, 1, _BINS + 1), 0.97 * cumulative + 0.03 * flat, self.grid)
        knots[0] = self.low if np.isfinite(self.low) else knots[1] - 1
        knots[-1] = self.high if np.isfinite(self.high) else knots[-2] + 1
        return np.asarray(knots)


def _first_grid(low: float, high: float) -> Floats:
    """Even steps over a finite range, and steps that grow geometrically from each end and 0."""
    ramp = np.concatenate(
        [
            np.geomspace(1e-15, 1e-2, _GRID // 16),
            np.geomspace(1e-2, 1e4, _GRID // 2),
            np.geomspace(1e4, _FARTHEST, _GRID // 8),
        ]
    )
    if np.isfinite(high - low):
        edge = np.geomspace(1e-15, 1e-2, _GRID // 16)
        grid = low + (high - low) * np.concatenate([edge, np.linspace(0, 1, _GRID), 1 - edge])
    else:
        anchors = {0.0, *(end for end in (low, high) if np.isfinite(end))}
        grid = np.concatenate([anchor + side * ramp for anchor in anchors for side in (-1, 1)])
    return np.unique(grid[(grid > low) & (grid < high)])
