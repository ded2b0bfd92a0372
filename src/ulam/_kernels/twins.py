"""Each kernel in NumPy. This is its specification, and what runs where there is no extension."""

import ctypes
import math
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ulam._kernels.modular import Words, fractions, multiply_add
from ulam._util.floats import ABOVE_ZERO, BELOW_ONE
from ulam._util.typing import Floats, Ints

BINS = 256
NET_DIGITS = 52
# Numbers of one axis that are handled at a time, so that the temporaries stay in the cache.
_GROUP = 1 << 13
_ONE = np.float64(1).view(np.uint64)
# Bit `b` of each small index, at `[b, 0, index]`: one product does the work of as many doublings.
_FEW_BITS = 5
_BITS = (np.arange(1 << _FEW_BITS) >> np.arange(_FEW_BITS)[:, None, None] & 1).astype(np.uint64)
_PLACES = np.arange(NET_DIGITS, dtype=np.uint64)[::-1, None, None]
_DIAGONAL = np.uint64(1) << _PLACES
_BELOW_DIAGONAL = _DIAGONAL - np.uint64(1)


class Kind(IntEnum):
    """How the words that a point's index picks become a coordinate."""

    NET = 0  # Their XOR holds 52 binary digits.
    LATTICE = 1  # Their sum holds 64, and its overflow is the `frac`.
    TENT_LATTICE = 2  # The same, folded as |2u - 1|.


class AxisMap(NamedTuple):
    """A map of some axes of the unit cube, quadratic in each of `BINS` equal bins.

    Attributes:
        tables: shape `(tables, BINS, 4)`: the coefficients of 1, y and y², and one of padding.
        table_of: for each axis the number of its table, or -1 if it passes through.
        limits: shape `(2, dim)`: the least and the greatest that each coordinate may become.
    """

    tables: Floats
    table_of: Ints
    limits: Floats


class Summary(NamedTuple):
    """Of each row of some values.

    Attributes:
        m2, m3, m4: sums of powers of the deviations from the mean.
        mass: the sum of the absolute values.
        hits: how many are not 0.
        cross: sums of products of deviations, of every row with each of the last few.
    """

    least: Floats
    most: Floats
    mean: Floats
    m2: Floats
    m3: Floats
    m4: Floats
    mass: Floats
    hits: Ints
    cross: Floats


class Twins:
    """Arrays of points have shape `(dim, m)`, and arrays of values `(rows, m)`."""

    name = "numpy"
    # Kernels of one family give the same bits.
    family = "numpy"

    def scrambled_net(self, uniforms: Floats, directions: Words) -> Words:
        """A net's random shift, then its directions times a random unit lower triangular matrix.

        Args:
            uniforms: shape `(1 + count, 2, dim)`, for the high and the low half of each word.
            directions: shape `(count, known)`. Row `j` has no binary digit after the `j`th. Any
                further axes get random columns, which still give pairwise independent points.
        """
        count, known = directions.shape
        # Two halves, since a generator may make no more than 31 bits.
        halves = (uniforms * 2.0 ** (NET_DIGITS // 2)).astype(np.uint64)
        words = halves[:, 0] << np.uint64(NET_DIGITS // 2) | halves[:, 1]
        matrix = words[1:, None, :known] & _BELOW_DIAGONAL[:count] | _DIAGONAL[:count]
        picked = directions >> _PLACES[:count]
        picked &= np.uint64(1)
        picked *= matrix
        np.bitwise_xor.reduce(picked, out=words[1:, :known])
        return np.asarray(words)

    def sequence_points(
        self, kind: Kind, generator: Words, stretches: Iterable[range]
    ) -> Iterator[Floats]:
        """For each range of indices, those points of a net or a lattice, strictly inside the cube.

        Args:
            generator: row 0 is the shift. Row `1 + b` is joined to it if an index has bit `b`.
        """
        join, undo = (np.bitwise_xor,) * 2 if kind == Kind.NET else (np.add, np.subtract)
        offset, columns = generator[0] | _ONE if kind == Kind.NET else generator[0], generator[1:]
        base, last_block = None, 0
        for indices in stretches:
            if base is None:
                base = self._span(join, columns[: min(len(indices), _GROUP).bit_length() - 1])
            u = self.empty(generator.shape[1], len(indices))
            words, width = u.view(np.uint64), base.shape[1]
            # Each aligned block of points is the first block joined with one offset.
            for block in range(indices.start // width * width, indices.stop, width):
                changed, last_block = block ^ last_block, block
                for bit in range(width.bit_length() - 1, changed.bit_length()):
                    if changed >> bit & 1:
                        offset = (join if block >> bit & 1 else undo)(offset, columns[bit])
                first, last = max(indices.start, block), min(indices.stop, block + width)
                out = words[:, first - indices.start : last - indices.start]
                join(base[:, first - block : last - block], offset[:, None], out=out)
            if kind != Kind.NET:
                words >>= np.uint64(12)
                words |= _ONE
            # With the exponent of 1.0 set, the digits read as a float in [1, 2).
            u -= BELOW_ONE
            if kind == Kind.TENT_LATTICE:
                u *= 2
                u -= 1
                np.abs(u, out=u)
            yield u

    def map_axes(self, y: Floats, by: AxisMap) -> tuple[Floats, Floats]:
        """Points of the unit cube after the map, and its Jacobian."""
        return _map_in_place(np.array(y, float, order="C"), by, _by_power(by))

    def mapped_points(
        self, kind: Kind, generator: Words, stretches: Iterable[range], by: AxisMap
    ) -> Iterator[tuple[Floats, Floats]]:
        coefficients, points = _by_power(by), self.sequence_points(kind, generator, stretches)
        return (_map_in_place(y, by, coefficients) for y in points)

    def invert_rows(self, u: Floats, pieces: Floats) -> tuple[Floats, Floats]:
        """The `y` that a rising map of each row takes to `u`, and the map's slopes there.

        Args:
            pieces: shape `(rows, 3, BINS)`. In each bin `u = start + left * t + bend * t**2`, with
                `t` from the bin's edge.
        """
        first, table = np.arange(len(u))[:, None] * 3 * BINS, pieces.ravel()
        places = np.repeat(first, u.shape[1], axis=1)
        for step in (128, 64, 32, 16, 8, 4, 2, 1):
            places += step * (table[step:].take(places) <= u)
        start, left, bend = (table[part * BINS :].take(places) for part in range(3))
        slopes = np.sqrt(np.maximum(left * left + 4 * bend * (u - start), 1e-300))
        y = (places - first) / BINS + 2 * (u - start) / (left + slopes)
        return np.clip(y, ABOVE_ZERO, BELOW_ONE), slopes

    def quantile_slopes(self, densities: Floats) -> Floats:
        """At the edges of `BINS` bins of equal mass, the mass of one over the density there.

        Where the density dips, that is held to twice the width of the wider bin beside the edge.

        Args:
            densities: for each row, positive values at evenly spaced points from 0 to 1. The
                density is linear between them, so its square is linear in the mass.
        """
        rows, count = densities.shape
        masses = np.zeros((rows, count))
        masses[:, 1:] = ((densities[:, :-1] + densities[:, 1:]) / 2).cumsum(axis=1)
        per_bin = masses[:, -1:] / BINS
        known = densities * densities + 1j * np.arange(count)
        found = np.empty((rows, BINS + 1), complex)
        for row, edges in enumerate(per_bin * np.arange(BINS + 1)):
            found[row] = np.interp(edges, masses[row], known[row])
        widths = np.zeros((rows, BINS + 2))
        widths[:, 1:-1] = found.imag[:, 1:] - found.imag[:, :-1]
        most = 2 * np.maximum(widths[:, :-1], widths[:, 1:])
        return np.asarray(np.minimum(per_bin / np.sqrt(found.real), most) / (count - 1))

    def affine(self, x: Floats, scales: Floats, shifts: Floats) -> Floats:
        """Each row times its scale, plus its shift."""
        out = x * scales[:, None]
        out += shifts[:, None]
        return out

    def ndtr(self, z: Floats) -> Floats:
        """The standard normal CDF, of an array of any shape."""
        return np.asarray(_special().ndtr(z))

    def ndtri(self, p: Floats) -> Floats:
        """The inverse of `ndtr`."""
        return np.asarray(_special().ndtri(p))

    def uniform(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """The generator's next floats, with any 0 raised to `ABOVE_ZERO`."""
        u = generator.random(shape)
        if u.size and not u.item(u.view(np.int64).argmin()):  # Integers compare faster.
            u[u == 0] = ABOVE_ZERO
        return u

    def normal(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return generator.standard_normal(shape)

    def lcg(self, sums: Words, factor: int, addend: int, m: int) -> tuple[Floats, int]:
        """The states `(sums * factor + addend) % m` as fractions of `m`, and the last state."""
        states = multiply_add(sums, factor, addend, m)
        return fractions(states, m), int(states[-1])

    def summarise(self, values: Floats, partners: int) -> Summary:
        """Sums that overflow or underflow do so quietly; `least` and `most` show when they may.

        Args:
            partners: how many of the last rows have their products with all kept.
        """
        rows, count = values.shape
        least, most = values.min(axis=1), values.max(axis=1)
        with np.errstate(all="ignore"):
            total = values.sum(axis=1)
            # The clip makes the mean of equal values exact, and their variance exactly 0.
            mean = np.minimum(np.maximum(total / count, least), most)
            m2, m3, m4, cross = self._sums_of_powers(values, mean, partners)
            mass, hits = np.abs(total), np.full(rows, count)
            if not ((least > 0) | (most < 0)).all():
                hits = np.array([np.count_nonzero(row) for row in values != 0])
                if not ((least >= 0) | (most <= 0)).all():
                    mass = np.abs(values).sum(axis=1)
        return Summary(least, most, mean, m2, m3, m4, mass, hits, cross)

    def beyond(self, row: Floats, low: float, high: float) -> tuple[Floats, Floats]:
        """The values above `high`, and the negatives of those below `low`, in no order."""
        either = row.compress((row > high) | (row < low))
        return either.compress(either > high), -either.compress(either < low)

    def store_terms(
        self, terms: Floats, points: Floats, out: Floats, largest: Floats, largest_at: Floats
    ) -> bool:
        """Copy terms to `out` and note the largest. Returns False if any is not finite.

        Args:
            largest: each row's greatest magnitude so far. It is raised in place.
            largest_at: shape `(rows, dim)`: the first point at which each of those stood.
        """
        out[:] = terms
        if len(terms) == 1:  # Plain floats are quicker than arrays of one.
            # As words, floats sort by magnitude with NaN last, and negative ones after the others.
            column = (words := out.view(np.uint64)).argmax()
            if words.item(column) >> 63:
                column = (words << np.uint64(1)).argmax()
            if (top := abs(out.item(column))) > largest[0]:
                largest[0], largest_at[0] = top, points[:, column]
            return math.isfinite(top)
        sizes = np.abs(terms)
        columns = sizes.argmax(axis=1)
        tops = sizes[np.arange(len(sizes)), columns]
        higher = tops > largest
        largest[higher], largest_at[higher] = tops[higher], points[:, columns[higher]].T
        return bool(np.isfinite(tops).all())

    def is_finite(self, x: Floats) -> bool:
        """No value is NaN or infinite."""
        # The sum of squares is the quickest look.
        return bool(np.vdot(x, x) < np.inf or np.isfinite(x).all())

    def has_zero(self, x: Floats) -> bool:
        return bool(np.count_nonzero(x == 0))

    def _sums_of_powers(self, values: Floats, mean: Floats, partners: int) -> tuple[Floats, ...]:
        """`m2`, `m3`, `m4` and `cross`, in blocks whose temporaries stay in the cache."""
        rows, count = values.shape
        step = min(max(2 * _GROUP // rows, 1024), count)
        spare, sums = self.empty(2, rows, step), np.zeros((3, rows))
        cross = sums[:1] if rows == 1 else np.zeros((rows, partners))
        for first in range(0, count, step):
            deviations, squares = powers = spare[..., : count - first]
            np.subtract(values[:, first : first + step], mean[:, None], out=deviations)
            np.square(deviations, out=squares)
            sums[0] += np.vecdot(deviations, deviations)
            sums[1:] += np.vecdot(powers, squares)
            if rows > 1:
                cross += deviations @ deviations[rows - partners :].T
        return *sums, cross

    def _span(self, join: np.ufunc, columns: Words) -> Words:
        """For each index, the join of the columns that its bits pick: shape `(dim, 2**count)`."""
        dim, low = columns.shape[1], min(len(columns), _FEW_BITS)
        words = self.empty(dim, 1 << len(columns)).view(np.uint64)
        words[:, : 1 << low] = join.reduce(columns[:low, :, None] * _BITS[:low, :, : 1 << low])
        for bit in range(low, len(columns)):
            join(words[:, : 1 << bit], columns[bit, :, None], out=words[:, 1 << bit : 2 << bit])
        return words

    def empty(self, *shape: int) -> Floats:
        """It begins at a cache line, which speeds the user's function as well as the kernel."""
        spare = np.empty(math.prod(shape) + 7)
        return np.ndarray(shape, float, spare, 8 * self._items_to_cache_line(spare))

    def _items_to_cache_line(self, x: Floats) -> int:
        return -ctypes.addressof(ctypes.c_char.from_buffer(x.data)) % 64 // 8


def _map_in_place(u: Floats, by: AxisMap, coefficients: Floats) -> tuple[Floats, Floats]:
    """Args: coefficients: `_by_power(by)`."""
    jacobian, step = np.ones(u.shape[1]), max(_GROUP // max(u.shape[1], 1), 1)
    low, high = by.limits[:, :, None]
    for first in range(0, len(u), step):
        axes = slice(first, first + step)
        y, table_of = u[axes], by.table_of[axes]
        if (count := np.count_nonzero(is_mapped := table_of >= 0)) == len(y):
            jacobian *= _map_rows(y, table_of, coefficients)
        elif count:
            some = y[is_mapped]
            jacobian *= _map_rows(some, table_of[is_mapped], coefficients)
            y[is_mapped] = some
        least, most = max(low[axes, 0].tolist()), min(high[axes, 0].tolist())
        # Looking costs less than clipping. NaN fails the comparison.
        if y.size and not least <= y.item(y.argmin()) <= y.item(y.argmax()) <= most:
            np.clip(y, low[axes], high[axes], out=y)
    return u, jacobian


def _map_rows(y: Floats, table_of: Ints, coefficients: Floats) -> Floats:
    """Map each row in place, and give the product of their slopes."""
    bins = (y * BINS).astype(np.intp)
    if len(y) == 1:
        constant, linear, square = coefficients[:, table_of[0]]
    else:
        constant, linear, square = coefficients
        bins = np.minimum(bins, BINS - 1, out=bins) + BINS * table_of[:, None]
    # Clipping is the cheapest of take's modes.
    slopes, inner = square.take(bins, mode="clip"), linear.take(bins, mode="clip")
    slopes *= y
    inner += slopes
    slopes += inner
    y *= inner
    y += constant.take(bins, mode="clip", out=inner)
    return np.asarray(slopes[0] if len(y) == 1 else slopes.prod(axis=0))


def _by_power(by: AxisMap) -> Floats:
    """The tables with shape `(3, tables, BINS)`, so that what is looked up lies side by side."""
    return by.tables.transpose(2, 0, 1)[:3].copy()


@cache
def _special() -> ModuleType:
    """It is slow to import, and an integral over bounds may never need it."""
    return import_module("scipy.special")
