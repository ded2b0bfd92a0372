"""A monotone map of each axis of the unit cube, as in Lepage's VEGAS but with no steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ulam._kernels import BINS, AxisMap, kernels
from ulam._util.floats import BELOW_ONE
from ulam._util.typing import Floats, Ints
from ulam.core.transform import Transform
from ulam.targets import Batch

_EDGES = np.arange(BINS + 1) / BINS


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
        """For every axis, from its log-density at evenly spaced points from 0 to 1."""
        densities = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -25))
        return cls(np.arange(len(logs)), kernels.quantile_slopes(densities))

    def forward(self, y: Floats) -> Batch:
        return Batch(*kernels.map_axes(y, self.as_map(len(y)))) if len(self.axes) else Batch(y)

    def as_map(self, dim: int) -> AxisMap:
        table_of, limits = np.full(dim, -1), np.zeros((2, dim))
        table_of[self.axes], limits[1] = np.arange(len(self.axes)), BELOW_ONE
        return AxisMap(self._polynomials, table_of, limits)

    def inverse(self, u: Floats) -> Batch:
        y = u.copy()
        y[self.axes], slopes = kernels.invert_rows(u[self.axes], self._pieces)
        return Batch(y, log_weights=-np.log(slopes).sum(axis=0))

    def refined(self, axes: Ints, densities: Floats) -> "AxisTable":
        """A map that multiplies the density of points in each bin of `axes` by `densities`."""
        current = self.covering(axes)
        rows = np.searchsorted(current.axes, axes)
        cumulative = np.cumsum(densities, axis=1)
        cumulative = np.concatenate([np.zeros((len(axes), 1)), cumulative / cumulative[:, -1:]], 1)
        middles = (np.arange(BINS) + 0.5) / BINS
        y = np.full((len(current.axes), BINS), middles)
        y[rows] = [np.interp(middles, row, _EDGES) for row in cumulative]
        edges = replace(current, axes=np.arange(len(y))).forward(y).points[rows]
        widths = np.maximum(np.diff(edges, axis=1, prepend=0, append=1), 1e-18 * edges.min())
        widths[:, [0, -1]] *= 2
        slopes = current.slopes.copy()
        slopes[rows] = widths
        return replace(current, slopes=slopes)

    def relaxed(self, axes: Ints, share: float) -> "AxisTable":
        """With the density on these axes raised to the power `1 - share`."""
        slopes = self.slopes[np.searchsorted(self.axes, axes)]
        return self.refined(axes, (slopes[:, 1:] + slopes[:, :-1]) ** share)

    def covering(self, axes: Ints) -> "AxisTable":
        """The same map, with tables for these axes too."""
        if np.array_equal(axes, self.axes):
            return self
        union = np.union1d(self.axes, axes).astype(np.intp)
        slopes = np.full((len(union), BINS + 1), 1 / BINS)
        slopes[np.searchsorted(union, self.axes)] = self.slopes
        return replace(self, axes=union, slopes=slopes)

    @cached_property
    def _pieces(self) -> Floats:
        """In each bin `u = start + left * t + bend * t**2`, with `t` from the bin's edge."""
        left, right = self.slopes[:, :-1], self.slopes[:, 1:]
        ends, pieces = ((left + right) / 2).cumsum(axis=1), np.zeros((len(left), 3, BINS))
        pieces[:, 0, 1:], pieces[:, 1] = ends[:, :-1], left * BINS
        pieces[:, 2] = (right - left) * (BINS**2 / 2)
        pieces /= ends[:, -1:, None]
        return pieces

    @cached_property
    def _polynomials(self) -> Floats:
        """The same as coefficients of powers of `y`, which saves finding `t`."""
        (start, left, bend), edge = self._pieces.swapaxes(0, 1), _EDGES[:-1]
        rise, tables = bend * edge, np.zeros((*bend.shape, 4))
        tables[..., 0], tables[..., 1] = start - edge * (left - rise), left - 2 * rise
        tables[..., 2] = bend
        return tables


@dataclass(frozen=True, eq=False)
class TabulatedAxes(Transform):
    """A transform that is an `AxisTable` once it is fitted. Subclasses differ in how they fit."""

    table: AxisTable | None = None

    stage = 1

    def forward(self, y: Floats) -> Batch:
        assert self.table is not None
        return self.table.forward(y)

    def inverse(self, x: Floats) -> Batch:
        assert self.table is not None
        return self.table.inverse(x)
