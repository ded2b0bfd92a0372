"""A monotone map of each axis of the unit cube, as in Lepage's VEGAS but with no steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ulam._util.floats import ABOVE_ZERO, BELOW_ONE
from ulam._util.typing import Floats, Ints
from ulam.targets import Batch

BINS = 256
# Coordinates mapped at a time, so that the temporaries stay in the cache.
_GROUP = 1 << 13


@dataclass(frozen=True, eq=False)
class AxisTable:
    """From `y` to `u`. The slope is linear within each bin and continuous between them.

    A stepwise slope would put jumps into a smooth integrand, which costs Sobol points their rate.

    Attributes:
        axes: the axes that are mapped; the others pass through.
        slopes: du/dy at the bin edges of each of those, times the bin width: `(axes, BINS + 1)`.
    """

    axes: Ints
    slopes: Floats

    @classmethod
    def identity(cls) -> "AxisTable":
        return cls(np.empty(0, dtype=np.intp), np.empty((0, BINS + 1)))

    @classmethod
    def of_log_densities(cls, logs: Floats) -> "AxisTable":
        """For every axis, from its log-density at the middles of many equal cells."""
        logs = np.maximum(logs - logs.max(axis=1, keepdims=True), -25)
        densities = np.exp(logs)
        ends = np.cumsum(densities, axis=1)
        middles = (ends - densities / 2) / ends[:, -1:]
        # The outermost edges lie half a cell beyond the outermost middles.
        middles = np.pad(middles, ((0, 0), (1, 1)), constant_values=(0, 1))
        logs = np.hstack(
            [1.5 * logs[:, :1] - logs[:, 1:2] / 2, logs, 1.5 * logs[:, -1:] - logs[:, -2:-1] / 2]
        )
        edges = np.linspace(0, 1, BINS + 1)
        slopes = np.exp([-np.interp(edges, *curve) for curve in zip(middles, logs, strict=True)])
        slopes *= ends[:, -1:] / ends.shape[1] / BINS
        # The slope in an outermost bin is linear too, so it must not overshoot the bin's width.
        grid = np.pad((np.arange(ends.shape[1]) + 0.5) / ends.shape[1], 1, constant_values=(0, 1))
        widths = np.diff([np.interp(edges, row, grid) for row in middles])
        most = 2 * np.maximum(np.pad(widths, ((0, 0), (1, 0))), np.pad(widths, ((0, 0), (0, 1))))
        return cls(np.arange(len(logs)), np.minimum(slopes, most))

    def forward(self, y: Floats) -> Batch:
        if not len(self.axes):
            return Batch(y)
        u = np.empty_like(y) if len(self.axes) == len(y) else y.copy()
        step, jacobian = max(_GROUP // y.shape[1], 1), None
        for first in range(0, len(self.axes), step):
            rows = slice(first, first + step)
            if len(self.axes) == len(y):
                slopes = self._map_rows(y[rows], rows, u[rows])
            else:
                mapped = y[self.axes[rows]]
                slopes = self._map_rows(mapped, rows, mapped)
                u[self.axes[rows]] = mapped
            product = slopes[0] if len(slopes) == 1 else slopes.prod(axis=0)
            jacobian = product if jacobian is None else np.multiply(jacobian, product, out=jacobian)
        if u.flat[u.argmax()] >= 1:
            np.minimum(u, BELOW_ONE, out=u)
        return Batch(u, jacobian)

    def _map_rows(self, y: Floats, rows: slice, out: Floats) -> Floats:
        """Write the mapped coordinates to `out`, which may be `y`, and return the slopes."""
        table = self._polynomials[rows].reshape(-1, 4)
        bins = (y * BINS).astype(np.intp)
        if len(y) > 1:
            bins += np.arange(0, len(table), BINS)[:, None]
        # Clipping is the cheapest of take's modes, and nothing is out of range.
        found = table.take(bins, axis=0, mode="clip")
        slopes = found[..., 2] * y
        inner = found[..., 1] + slopes
        slopes += inner
        inner *= y
        np.add(inner, found[..., 0], out=out)
        return np.asarray(slopes)

    def inverse(self, u: Floats) -> Batch:
        starts, lefts, bends = self._pieces
        mapped, rows = u[self.axes], np.arange(len(self.axes))[:, None]
        # With each row moved up by its number, one search serves all.
        bins = np.searchsorted((starts + rows).ravel(), mapped + rows, side="right") - 1
        bins = np.clip(bins - BINS * rows, 0, BINS - 1)
        left, beyond = lefts[rows, bins], mapped - starts[rows, bins]
        slopes = np.sqrt(np.maximum(left**2 + 4 * bends[rows, bins] * beyond, 1e-300))
        y = u.copy()
        y[self.axes] = np.clip(bins / BINS + 2 * beyond / (left + slopes), ABOVE_ZERO, BELOW_ONE)
        return Batch(y, log_weights=-np.log(slopes).sum(axis=0))

    def refined(self, axes: Ints, densities: Floats) -> "AxisTable":
        """A map that multiplies the density of points in each bin of `axes` by `densities`."""
        current = self.covering(axes)
        rows = np.searchsorted(current.axes, axes)
        cumulative = np.cumsum(densities, axis=1)
        cumulative = np.concatenate([np.zeros((len(axes), 1)), cumulative / cumulative[:, -1:]], 1)
        grid, middles = np.linspace(0, 1, BINS + 1), (np.arange(BINS) + 0.5) / BINS
        y = np.full((len(current.axes), BINS), middles)
        y[rows] = [np.interp(middles, row, grid) for row in cumulative]
        current._map_rows(y, slice(None), y)
        edges = y[rows]
        widths = np.maximum(np.diff(edges, axis=1, prepend=0, append=1), 1e-18 * edges.min())
        widths[:, [0, -1]] *= 2
        slopes = current.slopes.copy()
        slopes[rows] = widths
        return replace(current, slopes=slopes)

    def relaxed(self) -> "AxisTable":
        """Part of the way back to no map."""
        return self.refined(self.axes, (self.slopes[:, 1:] + self.slopes[:, :-1]) ** 0.35)

    def covering(self, axes: Ints) -> "AxisTable":
        """The same map, with tables for these axes too."""
        if np.array_equal(axes, self.axes):
            return self
        union = np.union1d(self.axes, axes).astype(np.intp)
        slopes = np.full((len(union), BINS + 1), 1 / BINS)
        slopes[np.searchsorted(union, self.axes)] = self.slopes
        return replace(self, axes=union, slopes=slopes)

    @cached_property
    def _pieces(self) -> tuple[Floats, Floats, Floats]:
        """In each bin `u = start + left * t + bend * t**2`, with `t` from the bin's edge."""
        left, right = self.slopes[:, :-1], self.slopes[:, 1:]
        ends = np.cumsum((left + right) / 2, axis=1)
        total = ends[:, -1:]
        starts = np.concatenate([np.zeros_like(total), ends[:, :-1] / total], axis=1)
        return starts, left * BINS / total, (right - left) * (BINS**2 / 2) / total

    @cached_property
    def _polynomials(self) -> Floats:
        """The same as coefficients of powers of `y`, which saves finding `t`.

        Each bin's three are padded to four: `take` moves 32 bytes almost as fast as 8.
        """
        (start, left, bend), edge = self._pieces, np.arange(BINS) / BINS
        constant, linear = start - edge * (left - bend * edge), left - 2 * bend * edge
        return np.stack([constant, linear, bend, np.zeros_like(bend)], axis=-1)
