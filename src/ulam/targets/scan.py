"""Finding where the mass of a density of one variable lies."""

from collections.abc import Callable

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.floats import ignoring_underflow
from ulam._util.typing import Floats
from ulam.targets.batch import Batch

_GRID = 8192
_ZOOMS = 8
_MOST_PEAKS, _MOST_STEEP_CELLS = 32, 512
_FARTHEST = 1e15
# The share of the map that ignores the density, so that nothing the scan missed is shut out.
_DEFENCE = 0.01


class Scan:
    """A density tabulated on a grid that is dense at its peaks and edges.

    The logarithm of a peak rises from far away, so zooming in on local maxima finds peaks much
    narrower than the first grid.

    Attributes:
        grid, logs: the points, in order, and the log-density there.
        masses: the share of the mass between neighbouring points.
        unreachable: the share that lies nearer to an end of the range than floats can go.
    """

    @ignoring_underflow
    def __init__(self, logpdf: Callable[[Floats], Floats], low: float, high: float) -> None:
        def tabulate(x: Floats) -> Floats:
            # Far tails overflow in many a sound formula. Points that are used get checked.
            values = logpdf(x)
            return np.where(np.isfinite(values), values, -np.inf)

        self.low, self.high = low, high
        self.grid = _first_grid(low, high)
        self.logs = tabulate(self.grid)
        if np.isneginf(self.logs).all():
            raise UlamValueError(
                f"the log-density is not finite at any of {len(self.grid)} points spread over "
                f"({low:g}, {high:g}); give Density bounds close around where its mass lies"
            )
        for _ in range(_ZOOMS):
            fresh = np.setdiff1d(np.append(self._near_peaks(), self._in_steep_cells()), self.grid)
            if not len(fresh):
                break
            grid = np.concatenate([self.grid, fresh])
            order = grid.argsort()
            self.grid, self.logs = grid[order], np.append(self.logs, tabulate(fresh))[order]
        self._drop_dead_tails()
        heights, self.masses = self._normalised()
        self.unreachable = self._beyond(heights, 0, 9, low) + self._beyond(heights, -1, -10, high)
        if self.unreachable > 0.5:
            raise UlamValueError(
                "the density does not fall off towards an end of its range, so it has no finite "
                "mass; check that the function returns the logarithm of the density, or give "
                "Density bounds"
            )
        self._tabulate_map(heights)

    def from_unit(self, u: Floats) -> Batch:
        """Invert a density that is log-linear between the points, with the exact Jacobian."""
        cell = np.searchsorted(self._starts, u, side="right") - 1
        start, share, left, width, height, rise = self._cells[:, cell]
        growth = np.minimum((u - start) / share, 1) * np.expm1(rise)
        x = np.clip(left + width * np.log1p(growth) / rise, *self._inside)
        return Batch(x[None], log_weights=-np.log(height * (1 + growth)))

    def _drop_dead_tails(self) -> None:
        """End the grid where an infinite tail has underflowed, since a formula may fail beyond."""
        alive = np.flatnonzero(self.logs > self.logs.max() - 300)
        first = max(alive[0] - 12, 0) if np.isinf(self.low) else 0
        last = alive[-1] + 13 if np.isinf(self.high) else None
        self.grid, self.logs = self.grid[first:last], self.logs[first:last]

    def _normalised(self) -> tuple[Floats, Floats]:
        heights = np.exp(self.logs - self.logs.max())
        masses = (heights[1:] + heights[:-1]) / 2 * np.diff(self.grid)
        return heights / masses.sum(), masses / masses.sum()

    def _near_peaks(self) -> Floats:
        padded = np.concatenate([[-np.inf], self.logs, [-np.inf]])
        left, right = padded[:-2], padded[2:]
        with np.errstate(invalid="ignore"):
            drop = self.logs - np.minimum(left, right)
        is_peak = (self.logs > left) & (self.logs >= right) & (drop > 1e-3)
        peaks = np.flatnonzero(is_peak[1:-1]) + 1
        peaks = peaks[np.argsort(-self.logs[peaks])[:_MOST_PEAKS]]
        starts = self.grid[np.maximum(peaks - 2, 0)]
        ends = self.grid[np.minimum(peaks + 2, len(self.grid) - 1)]
        return np.linspace(starts, ends, 66)[1:-1].ravel()

    def _in_steep_cells(self) -> Floats:
        masses = self._normalised()[1]
        with np.errstate(invalid="ignore"):
            cells = np.flatnonzero((np.abs(np.diff(self.logs)) > 0.2) & (masses > 1e-10))
        cells = cells[np.argsort(-masses[cells])[:_MOST_STEEP_CELLS]]
        return np.linspace(self.grid[cells], self.grid[cells + 1], 17)[1:-1].ravel()

    def _beyond(self, heights: Floats, outer: int, inner: int, end: float) -> float:
        """The mass past the outermost point, if the density goes on as the power that it shows."""
        distances = np.abs(self.grid[[outer, inner]] - (end if np.isfinite(end) else 0))
        last, before = heights[[outer, inner]] * distances
        if last < 1e-100 or before == 0:
            return float(last)
        power = np.log(before / last) / abs(np.log(distances[0] / distances[1]))
        return float(last / max(power, 1e-3))

    def _tabulate_map(self, heights: Floats) -> None:
        knots = self.grid
        if np.isfinite(self.high - self.low):
            floor = np.full(len(knots), 1 / (self.high - self.low))
        else:
            lower, centre, upper = np.interp([0.05, 0.5, 0.95], np.cumsum(self.masses), knots[1:])
            spread = max(upper - lower, 1e-12 * abs(centre), 1e-100)
            floor = 1 / (np.pi * spread * (1 + ((knots - centre) / spread) ** 2))
        heights = np.pad(heights + _DEFENCE * floor, 1, mode="edge")
        outer = 2 * knots[[0, -1]] - knots[[1, -2]]
        ends = np.where(np.isinf([self.low, self.high]), outer, [self.low, self.high])
        knots = np.concatenate([ends[:1], knots, ends[1:]])
        rises = np.clip(np.diff(np.log(heights)), -30, 30)
        rises[np.abs(rises) < 1e-100] = 1e-100
        shares = np.diff(knots) * heights[:-1] * np.expm1(rises) / rises
        total = shares.sum()
        shares /= total
        self._starts = np.concatenate([[0], np.cumsum(shares)[:-1]])
        self._cells = np.array(
            [self._starts, shares, knots[:-1], np.diff(knots), heights[:-1] / total, rises]
        )
        self._inside = np.nextafter(knots[0], np.inf), np.nextafter(knots[-1], -np.inf)


def _first_grid(low: float, high: float) -> Floats:
    """Even steps over a finite range, and steps that grow geometrically from each end and 0."""
    ends = [end for end in (low, high) if np.isfinite(end)]
    tiny = np.geomspace(1e-100, 1e-16, _GRID // 32)
    ramp = np.append(tiny, np.geomspace(1e-15, 1e-2, _GRID // 16))
    if len(ends) == 2:
        ramp *= high - low
        grid = np.concatenate([low + ramp, np.linspace(low, high, _GRID), high - ramp])
    else:
        far = np.geomspace(1e-2, 1e4, _GRID // 2), np.geomspace(1e4, _FARTHEST, _GRID // 8)
        ramp = np.concatenate([ramp, *far])
        parts = [end + side * ramp for end in ends for side in (-1, 1)]
        grid = np.concatenate([*parts, ramp[len(tiny) :], -ramp[len(tiny) :]])
    return np.unique(grid[(grid > low) & (grid < high)])
