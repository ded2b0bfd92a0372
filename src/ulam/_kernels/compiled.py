"""The twins' methods through the C extension, which takes adjacent items and fills its outputs."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from ulam._kernels.modular import Words
from ulam._kernels.twins import BINS, AxisMap, Kind, Summary, Twins
from ulam._kernels.ziggurat import numpy_layers
from ulam._util.typing import Floats

# For fewer numbers than these, reading and setting a generator's state costs more than lanes save.
_FEWEST_UNIFORM, _FEWEST_NORMAL = 4096, 1024
# So many normal numbers meet every layer, and the tail about ten times.
_TRIAL = 40_000
_WORD = 2**64


class Compiled(Twins):
    """Args: level: the place of an instruction set in `native.levels()`."""

    family = "compiled"

    def __init__(self, native: ModuleType, level: int) -> None:
        self._native, self._level = native, level
        self.name = native.levels()[level]

    def scrambled_net(self, uniforms: Floats, directions: Words) -> Words:
        rows, _, dim = uniforms.shape
        generator, halves = np.empty((rows, dim), np.uint64), _rows(uniforms.reshape(rows, -1))
        self._native.scrambled_net(self._level, halves, np.ascontiguousarray(directions), generator)
        return generator

    def sequence_points(
        self, kind: Kind, generator: Words, stretches: Iterable[range]
    ) -> Iterator[Floats]:
        generator = np.ascontiguousarray(generator)
        for indices in stretches:
            u = self.empty(generator.shape[1], len(indices))
            self._native.sequence_points(self._level, kind, generator, indices.start, u)
            yield u

    def map_axes(self, y: Floats, by: AxisMap) -> tuple[Floats, Floats]:
        u, jacobian = self.empty(*y.shape), self.empty(y.shape[1])
        self._native.map_axes(self._level, _rows(y), u, *_map_arrays(by), jacobian)
        return u, jacobian

    def mapped_points(
        self, kind: Kind, generator: Words, stretches: Iterable[range], by: AxisMap
    ) -> Iterator[tuple[Floats, Floats]]:
        generator, arrays = np.ascontiguousarray(generator), _map_arrays(by)
        for indices in stretches:
            both = self.empty(generator.shape[1] + 1, len(indices))
            u, jacobian = both[:-1], both[-1]
            self._native.sequence_points(
                self._level, kind, generator, indices.start, u, *arrays, jacobian
            )
            yield u, jacobian

    def invert_rows(self, u: Floats, pieces: Floats) -> tuple[Floats, Floats]:
        y, slopes = np.empty(u.shape), np.empty(u.shape)
        self._native.invert_rows(
            self._level, _rows(u), _rows(pieces.reshape(-1, 3 * BINS)), y, slopes
        )
        return y, slopes

    def quantile_slopes(self, densities: Floats) -> Floats:
        slopes = np.empty((len(densities), BINS + 1))
        self._native.quantile_slopes(self._level, _rows(densities), slopes)
        return slopes

    def affine(self, x: Floats, scales: Floats, shifts: Floats) -> Floats:
        out = self.empty(*x.shape)
        self._native.affine(self._level, _rows(x), _rows(scales), _rows(shifts), out)
        return out

    def ndtr(self, z: Floats) -> Floats:
        p = self.empty(z.size)
        self._native.ndtr(self._level, _rows(z.reshape(-1)), p)
        return p.reshape(z.shape)

    def ndtri(self, p: Floats) -> Floats:
        z = self.empty(p.size)
        self._native.ndtri(self._level, _rows(p.reshape(-1)), z)
        return z.reshape(p.shape)

    def uniform(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        if not _suits_lanes(generator, shape, _FEWEST_UNIFORM):
            return super().uniform(generator, shape)
        return self._from_pcg64(self._native.pcg64, generator, shape)

    def normal(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        if not _suits_lanes(generator, shape, _FEWEST_NORMAL) or self._layers is None:
            return super().normal(generator, shape)
        return self._from_pcg64(self._native.ziggurat, generator, shape, self._layers)

    def lcg(self, sums: Words, factor: int, addend: int, m: int) -> tuple[Floats, int]:
        u, sums = np.empty(len(sums)), np.ascontiguousarray(sums)
        last = self._native.lcg(self._level, sums, factor, addend, m % _WORD, (factor << 32) % m, u)
        return u, last

    def summarise(self, values: Floats, partners: int) -> Summary:
        rows = len(values)
        found = np.empty((8, rows))
        self._native.summarise(self._level, _rows(values), found)
        least, most, mean, m2, m3, m4, mass, hits = found
        cross = m2[:, None] if rows == 1 else np.empty((rows, 0))
        if rows > 1 and partners:
            with np.errstate(all="ignore"):
                deviations = values - mean[:, None]
                cross = deviations @ deviations[rows - partners :].T
        return Summary(least, most, mean, m2, m3, m4, mass, hits.astype(np.int64), cross)

    def beyond(self, row: Floats, low: float, high: float) -> tuple[Floats, Floats]:
        out = np.empty(2 * len(row))
        above, below = self._native.beyond(self._level, _rows(row), low, high, out)
        return out[:above], out[len(out) - below :]

    def store_terms(
        self, terms: Floats, points: Floats, out: Floats, largest: Floats, largest_at: Floats
    ) -> bool:
        is_finite: bool = self._native.store_terms(
            self._level, _rows(terms), _rows(points), out, largest, largest_at
        )
        return is_finite

    def is_finite(self, x: Floats) -> bool:
        return bool(self._native.special_values(self._level, _rows(x))[0])

    def has_zero(self, x: Floats) -> bool:
        return bool(self._native.special_values(self._level, _rows(x))[1])

    def _from_pcg64(
        self, kernel: Any, generator: np.random.Generator, shape: tuple[int, ...], *more: Floats
    ) -> Floats:
        source, out = generator.bit_generator, self.empty(math.prod(shape))
        with source.lock:
            state = source.state
            words = state["state"]
            high, low = kernel(
                self._level, divmod(words["state"], _WORD), divmod(words["inc"], _WORD), out, *more
            )
            words["state"] = high * _WORD + low
            source.state = state
        return out.reshape(shape)

    @cached_property
    def _layers(self) -> Floats | None:
        """`None` if NumPy has come to make its normal numbers in another way than the kernel."""
        ours, numpys = (np.random.Generator(np.random.PCG64(0)) for _ in range(2))
        if (layers := numpy_layers()) is None:
            return None
        z = self._from_pcg64(self._native.ziggurat, ours, (_TRIAL,), layers)
        return layers if np.array_equal(z, numpys.standard_normal(_TRIAL)) else None

    def _items_to_cache_line(self, x: Floats) -> int:
        count: int = self._native.items_to_cache_line(x)
        return count


def _suits_lanes(generator: np.random.Generator, shape: tuple[int, ...], fewest: int) -> bool:
    return math.prod(shape) >= fewest and type(generator.bit_generator) is np.random.PCG64


def _rows(x: Floats) -> Floats:
    """`x` as aligned doubles that are adjacent in each row; a copy only if it is not so already."""
    strides = x.strides
    fits = strides[-1:] == (8,) and (x.ndim == 1 or strides[0] >= 8 * x.shape[1])
    return (
        x
        if fits and x.dtype == float and x.flags.aligned
        else np.array(x, float, order="C", ndmin=1)
    )


def _map_arrays(by: AxisMap) -> tuple[Floats, ...]:
    tables = np.ascontiguousarray(by.tables, float).reshape(-1, 4 * BINS)
    return tables, np.ascontiguousarray(by.table_of, np.int64), _rows(by.limits)
