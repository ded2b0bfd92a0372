"""A monotone map of each axis of the unit cube, as in Lepage's VEGAS but with no steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ulam._util.typing import Floats, Ints

BINS = 256
# Coordinates mapped at a time, so that the temporaries stay in the cache.
_GROUP = 1 << 13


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

    @classmethod
    def towards_faces(cls, dim: int) -> "AxisMap":
        """Sends many points near the faces, where a distribution's rare events lie."""
        y, power = (np.arange(BINS) + 0.5) / BINS, 1 + 3 / dim**0.5
        widths = np.diff(y**power / (y**power + (1 - y) ** power), prepend=0, append=1)
        widths[[0, -1]] *= 2
        return replace(cls.identity(dim), axes=np.arange(dim), slopes=np.tile(widths, (dim, 1)))

    def __call__(self, y: Floats) -> tuple[Floats, Floats | None]:
        """The mapped points, and the Jacobian unless it is 1."""
        if not len(self.axes):
            return y, None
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
            np.minimum(u, 1 - 2.0**-53, out=u)
        return u, jacobian

    def _map_rows(self, y: Floats, rows: slice, out: Floats) -> Floats:
        """Write the mapped coordinates to `out`, which may be `y`, and return the slopes."""
        table = self._polynomials[rows].reshape(-1, 4)
        bins = (y * BINS).astype(np.intp)
        outer = self._outer_bins(y, bins, rows) if self._has_powers else None
        if len(y) > 1:
            bins += np.arange(0, len(table), BINS)[:, None]
        # Clipping is the cheapest of take's modes, and nothing is out of range.
        found = table.take(bins, axis=0, mode="clip")
        slopes = found[..., 2] * y
        inner = found[..., 1] + slopes
        slopes += inner
        inner *= y
        np.add(inner, found[..., 0], out=out)
        if outer is not None:
            out[outer[0]], slopes[outer[0]] = outer[1:]
        return np.asarray(slopes)

    def _outer_bins(
        self, y: Floats, bins: Ints, rows: slice
    ) -> tuple[tuple[Ints, Ints], Floats, Floats]:
        """The entries that fall under a power law, where it puts them, and its slope there."""
        row, column = np.divmod(np.flatnonzero((bins == 0) | (bins == BINS - 1)), y.shape[1])
        end, axis = np.sign(bins[row, column]), self.axes[rows][row]
        row, column, end, axis = (
            each[self.powers[end, axis] > 1] for each in (row, column, end, axis)
        )
        t = np.abs(end - y[row, column]) * BINS
        power, width = self.powers[end, axis], self.outer_widths[:, rows][end, row]
        depth = np.maximum(width * t**power, self.margins[end, axis])
        return (row, column), np.abs(end - depth), BINS * width * power * t ** (power - 1)

    def log_jacobian_at(self, u: Floats) -> Floats:
        """The logarithm of the Jacobian at points given after the map."""
        if not len(self.axes):
            return np.zeros(u.shape[1])
        starts, lefts, bends = self._pieces
        u, rows = u[self.axes], np.arange(len(self.axes))[:, None]
        found = [np.searchsorted(row, at, side="right") for row, at in zip(starts, u, strict=True)]
        bins = np.array(found) - 1
        squares = lefts[rows, bins] ** 2 + 4 * bends[rows, bins] * (u - starts[rows, bins])
        slopes = np.sqrt(np.maximum(squares, 1e-300))
        for end, outer in ((0, 0), (1, BINS - 1)) if self._has_powers else ():
            power, width = self.powers[end, self.axes, None], self.outer_widths[end, :, None]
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
        current._map_rows(y, slice(None), y)
        edges = y[rows]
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

    @cached_property
    def outer_widths(self) -> Floats:
        starts = self._pieces[0]
        return np.array([starts[:, 1], np.maximum(1 - starts[:, -1], 1e-300)])

    @cached_property
    def _has_powers(self) -> bool:
        return bool((self.powers > 1).any())
