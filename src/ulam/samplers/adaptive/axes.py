"""A monotone map of each axis of the unit cube, as in Lepage's VEGAS but with no steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ulam.core.arrays import Floats, Ints

BINS = 256
# Coordinates mapped at a time, so that the temporaries stay in the cache.
_GROUP = 1 << 14


@dataclass(frozen=True, eq=False)
class AxisMap:
    """From `y` to `u`. The slope is linear within each bin and continuous between them.

    A stepwise slope would put jumps into a smooth integrand, which costs Sobol points their rate.

    Attributes:
        axes: the axes that are mapped; the others pass through.
        slopes: du/dy at the bin edges of each of those, times the bin width: `(axes, BINS + 1)`.
        powers: shape `(2, dim)`. Where one is above 1, the outermost bin at that end of that axis
            follows a power law instead, to absorb a singularity on the face.
        margins: shape `(2, dim)`. The least distance that a power law keeps from the face.
    """

    axes: Ints
    slopes: Floats
    powers: Floats
    margins: Floats

    @classmethod
    def identity(cls, dim: int) -> "AxisMap":
        none = np.empty(0, dtype=np.intp)
        return cls(none, np.empty((0, BINS + 1)), np.ones((2, dim)), np.zeros((2, dim)))

    def __call__(self, y: Floats) -> tuple[Floats, Floats | None]:
        """The mapped points, and the Jacobian unless it is 1."""
        if not len(self.axes):
            return y, None
        u = np.empty_like(y) if len(self.axes) == len(y) else y.copy()
        jacobian = np.ones(y.shape[1])
        step = max(_GROUP // y.shape[1], 1)
        for first in range(0, len(self.axes), step):
            rows = slice(first, first + step)
            axes = rows if len(self.axes) == len(y) else self.axes[rows]
            u[axes], slopes = self._map_rows(y[axes], rows)
            for slope in slopes:
                jacobian *= slope
        return u, jacobian

    def _map_rows(self, y: Floats, rows: slice) -> tuple[Floats, Floats]:
        starts, lefts, bends, offsets = self._tables
        t = y * BINS
        whole = np.floor(t)
        t -= whole
        whole += offsets[rows]
        bins = whole.astype(np.intp)
        # Take's default mode checks every index, and these are in range.
        bend = bends.take(bins, mode="wrap")
        bend *= t
        u = lefts.take(bins, mode="wrap")
        u += bend
        slope = np.add(u, bend, out=bend)
        u *= t
        u *= 1 / BINS
        u += starts.take(bins, mode="wrap")
        if self._has_powers:
            self._follow_power_laws(y, rows, u, slope)
        return np.minimum(u, 1 - 2.0**-53, out=u), slope

    def _follow_power_laws(self, y: Floats, rows: slice, u: Floats, slope: Floats) -> None:
        for end in (0, 1):
            row, column = np.nonzero(y > 1 - 1 / BINS if end else y < 1 / BINS)
            axis = self.axes[rows][row]
            powered = self.powers[end, axis] > 1
            row, column, axis = row[powered], column[powered], axis[powered]
            t = (1 - y[row, column] if end else y[row, column]) * BINS
            power, width = self.powers[end, axis], self._outer_widths[end, rows][row]
            depth = np.maximum(width * t**power, self.margins[end, axis])
            u[row, column] = 1 - depth if end else depth
            slope[row, column] = BINS * width * power * t ** (power - 1)

    def log_jacobian_at(self, u: Floats) -> Floats:
        """The logarithm of the Jacobian at points given after the map."""
        if not len(self.axes):
            return np.zeros(u.shape[1])
        starts, lefts, bends, offsets = self._tables
        u = u[self.axes]
        edges = starts.reshape(-1, BINS)
        found = [np.searchsorted(row, at, side="right") for row, at in zip(edges, u, strict=True)]
        bins = np.array(found) - 1
        flat = bins + offsets.astype(np.intp)
        squares = lefts[flat] ** 2 + 4 * BINS * bends[flat] * (u - starts[flat])
        slopes = np.sqrt(np.maximum(squares, 1e-300))
        for end, outer in ((0, 0), (1, BINS - 1)):
            power, width = self.powers[end, self.axes, None], self._outer_widths[end, :, None]
            depth = np.clip((1 - u if end else u) / width, 1e-300, 1)
            law = BINS * width * power * depth ** (1 - 1 / power)
            slopes = np.where((bins == outer) & (power > 1), law, slopes)
        return np.asarray(np.log(slopes).sum(axis=0))

    def refined(self, axes: Ints, densities: Floats) -> "AxisMap":
        """A map that multiplies the density of points in each bin of `axes` by `densities`."""
        current = self.covering(axes)
        rows = np.searchsorted(current.axes, axes)
        cumulative = np.cumsum(densities, axis=1)
        cumulative = np.concatenate([np.zeros((len(axes), 1)), cumulative / cumulative[:, -1:]], 1)
        grid, middles = np.linspace(0, 1, BINS + 1), (np.arange(BINS) + 0.5) / BINS
        y = np.full((len(current.axes), BINS), middles)
        y[rows] = [np.interp(middles, row, grid) for row in cumulative]
        edges = current._map_rows(y, slice(None))[0][rows]
        widths = np.maximum(np.diff(edges, axis=1, prepend=0, append=1), 1e-18 * edges.min())
        widths[:, [0, -1]] *= 2
        slopes = current.slopes.copy()
        slopes[rows] = widths
        return replace(current, slopes=slopes)

    def relaxed(self) -> "AxisMap":
        """Part of the way back to no map."""
        return self.refined(self.axes, (self.slopes[:, 1:] + self.slopes[:, :-1]) ** 0.35)

    def covering(self, axes: Ints) -> "AxisMap":
        """The same map, with tables for these axes too."""
        union = np.union1d(self.axes, axes).astype(np.intp)
        slopes = np.full((len(union), BINS + 1), 1 / BINS)
        slopes[np.searchsorted(union, self.axes)] = self.slopes
        return replace(self, axes=union, slopes=slopes)

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats, Floats]:
        left, right = self.slopes[:, :-1], self.slopes[:, 1:]
        ends = np.cumsum((left + right) / 2, axis=1)
        total = ends[:, -1:]
        starts = np.concatenate([np.zeros_like(total), ends[:, :-1] / total], axis=1)
        lefts, bends = left * BINS / total, (right - left) * (BINS / 2) / total
        offsets = np.arange(len(left), dtype=float)[:, None] * BINS
        return starts.ravel(), lefts.ravel(), bends.ravel(), offsets

    @cached_property
    def _outer_widths(self) -> Floats:
        starts = self._tables[0].reshape(-1, BINS)
        return np.array([starts[:, 1], np.maximum(1 - starts[:, -1], 1e-300)])

    @cached_property
    def _has_powers(self) -> bool:
        return bool((self.powers > 1).any())
