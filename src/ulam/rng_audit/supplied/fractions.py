"""How numbers in [0, 1] were rounded, and the uniform numbers that they stand for.

A model has two stages. A generator makes any number, or one of a `Lattice`, as
`rand() / RAND_MAX` does. That is then rounded to a `Grid` of decimals, significant digits or
binary places. The likeliest model gives each value the interval that was rounded to it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product, starmap
from typing import Literal

import numpy as np

from ulam._util.typing import Floats, Ints
from ulam.rng_audit.supplied.integers import bits_in

_FINEST_BITS = 48  # A finer grid is lost in a double's own rounding.
_FINEST_LATTICE = 2**40  # A finer one cannot be told from its neighbours, and no test sees it.
_DOUBLE_STEP, _SINGLE_STEP = 2.0**-53, 2.0**-24  # The spacings just below 1.
# A model replaces a simpler one if it gains so much log likelihood: Akaike's price of two settings.
_LEAST_GAIN = 2.0
_NUDGE = 1e-6  # In steps of a lattice: enough to decide a tie, and above the error of arithmetic.
_GLANCE = 64  # So many values rule out most candidates, at little cost.

# To the nearest, with ties to the even digit, upwards or either way; or cut off.
Rounding = Literal["even", "up", "either", "down"]


@dataclass(frozen=True)
class Grid:
    """The numbers with so many digits: after the point, or if `floating` significant ones."""

    base: int
    digits: int
    floating: bool = False

    @property
    def steps(self) -> int:
        """How many of its widest steps make 1."""
        return int(self.base**self.digits)

    def step(self, x: Floats) -> Floats:
        """The distance from each number to the next above."""
        if not self.floating:
            return np.full(len(x), 1 / self.steps)
        # The factor keeps a power of the base, as a float32 too, from falling below itself.
        x = np.clip(x, 1e-100, 1) * (1 + min(2 * _SINGLE_STEP, 0.1 / self.steps))
        exponent = np.frexp(x)[1] if self.base == 2 else np.floor(np.log10(x)) + 1
        return np.asarray(float(self.base) ** (exponent - self.digits))

    def holds(self, x: Floats, precision: float) -> bool:
        """Whether all of `x` lie on it, given the relative error with which they are stored."""
        step = self.step(x)
        allowed = 0 if self.base == 2 else precision * (4 * x if self.floating else 1)
        nearest = (
            np.rint(x / step) * step if self.floating else np.rint(x * self.steps) / self.steps
        )
        return bool((np.abs(x - nearest) <= allowed).all())

    def __str__(self) -> str:
        if self.base not in (2, 10):
            return f"multiples of 1/{self.base:,}"
        units = {10: ("decimal", "significant digit"), 2: ("binary place", "significant bit")}
        unit = units[self.base][self.floating]
        return f"fractions with {self.digits} {unit}{'s' * (self.digits > 1)}"


@dataclass(frozen=True)
class Lattice:
    """The equally likely fractions (first + k) / denominator, of which there are `values`."""

    denominator: int
    first: float
    values: int


@dataclass(frozen=True)
class Fractions:
    """One model of how the numbers were made.

    Attributes:
        precision: the relative error of the type that held them.
        were_singles: they are float32 numbers, which were then printed with more digits.
    """

    grid: Grid
    precision: float
    lattice: Lattice | None = None
    rounding: Rounding = "either"
    were_singles: bool = False

    @property
    def values(self) -> int:
        lattice = self._visible_lattice
        return self.grid.steps if lattice is None else lattice.values

    @property
    def bits(self) -> int:
        return bits_in(self.values)

    def __str__(self) -> str:
        lattice = self._visible_lattice
        if lattice is not None and lattice.denominator < self.grid.steps:
            return f"multiples of 1/{lattice.denominator:,}" + ", less a half" * (
                lattice.first == 0.5
            )
        return "fractions in double precision" if self.grid.steps == 2**53 else str(self.grid)

    def uniform(self, block: Floats, dither: np.random.Generator) -> Floats:
        """For each value, a number from the part of [0, 1) that it stands for."""
        if self.bits > _FINEST_BITS:
            return block
        start, width = self.intervals(_to_single(block) if self.were_singles else block)
        return np.asarray(start + width * dither.random(len(block)))

    def intervals(self, x: Floats) -> tuple[Floats, Floats]:
        """The chance of a smaller value than each, and the chance of that value."""
        step = self.grid.step(x)
        digits = np.rint(x / step)
        if self.grid.steps <= 2**_FINEST_BITS:
            x = digits * step
        if self.rounding == "down":
            below, above = np.zeros(len(x)), step
        else:
            # Below a power of its base, a floating grid is finer.
            below, above = self.grid.step(x - step / 2 / self.grid.base) / 2, step / 2
        if self.lattice is None:
            below, above = np.minimum(below, x), np.minimum(above, 1 - x)
            return x - below, below + above
        m, first, values = self.lattice.denominator, self.lattice.first, self.lattice.values
        wider: tuple[Floats | float, Floats | float] = (_NUDGE, -_NUDGE)
        if self.rounding == "even":
            wider = (_NUDGE * (1 - 2 * (digits % 2)),) * 2
        elif self.rounding == "either":
            # The division that made a value may have been rounded too.
            wider = (max(_NUDGE, min(4 * self.precision * m, 0.25 - m / self.grid.steps / 2)),) * 2
        start = np.clip(np.ceil((x - below) * m - first - wider[0]), 0, values)
        stop = np.clip(np.floor((x + above) * m - first + wider[1]) + 1, 0, values)
        return start / values, (stop - start) / values

    def log_likelihood(self, x: Floats, counts: Ints) -> float:
        if not self.intervals(_glance(x))[1].all():
            return -math.inf
        start, width = self.intervals(x)
        # A tie may go either way, but not both ways.
        if not width.all() or (self.lattice is not None and not np.diff(start).all()):
            return -math.inf
        return float((counts * np.log(width)).sum())

    @property
    def _visible_lattice(self) -> Lattice | None:
        lattice = self.lattice
        return lattice if lattice and lattice.denominator <= self.grid.steps else None


def fit(x: Floats, counts: Ints) -> Fractions:
    """The likeliest model for sorted distinct values, each of which came `counts` times."""
    precision = _SINGLE_STEP if (_to_single(x) == x).all() else _DOUBLE_STEP
    plain = Fractions(_coarsest_grid(x, precision), precision)
    best, most = plain, -math.inf
    for model in _candidates(plain, x, int(counts.sum())):
        if (found := model.log_likelihood(x, counts)) > most + _LEAST_GAIN:
            best, most = model, found
    if precision < _SINGLE_STEP and best.values > 2**24 and _are_printed_singles(x, plain.grid):
        singles, where = np.unique(_to_single(x), return_inverse=True)
        return replace(fit(singles, np.bincount(where, counts).astype(int)), were_singles=True)
    return best


def _coarsest_grid(x: Floats, precision: float) -> Grid:
    usual = starmap(Grid, product((10, 2), range(1, _FINEST_BITS + 1), (False, True)))
    grids = [
        grid
        for grid in [*usual, *(Grid(m, 1) for m in _denominator(x))]
        # Any number is near a grid that is as fine as its own precision.
        if grid.base == 2 or grid.steps * precision < (0.03 if grid.floating else 0.2)
    ]
    grids.sort(key=lambda grid: grid.steps)
    holding = (g for g in grids if g.holds(_glance(x), precision) and g.holds(x, precision))
    return next(holding, Grid(2, 53))


def _candidates(plain: Fractions, x: Floats, count: int) -> Iterator[Fractions]:
    """The models to try, the simplest first."""
    steps = plain.grid.steps
    is_fixed = not plain.grid.floating and steps <= 2**_FINEST_BITS
    if is_fixed:
        yield replace(plain, lattice=Lattice(steps, 0, steps))
    yield plain
    if plain.grid.floating:
        yield replace(plain, rounding="down")
    binary = [2**bits - less for bits in range(2, _FINEST_LATTICE.bit_length()) for less in (0, 1)]
    for m in dict.fromkeys([*[steps] * is_fixed, *_denominator(x), *binary]):
        if m <= min(steps, _FINEST_LATTICE):
            ends = [(0, m), (0, m + 1), (1, m), (1, m - 1), *[(0.5, m)] * (m < steps)]
            for first, values in ends:
                if values > 1:
                    yield replace(plain, lattice=Lattice(m, first, values))
    # A lattice finer than the grid still shows: with r of its values to a step, some steps get
    # one more than others. It takes about r² numbers to see that.
    for m in binary:
        if m <= 2**32 and steps < m < steps * math.sqrt(count):
            roundings: tuple[Rounding, ...] = ("even", "down") if m % 2 else ("even", "up", "down")
            for rounding in roundings:
                yield replace(plain, lattice=Lattice(m, 0, m + m % 2), rounding=rounding)


def _denominator(x: Floats) -> list[int]:
    """The m for which the distances between neighbours are multiples of 1/m, if there is one."""
    gaps = np.sort(np.diff(x))
    if not len(gaps) or gaps[0] < 1 / _FINEST_LATTICE:
        return []
    # The shortest gap is one step. Ever longer gaps, counted in steps, make its length exact.
    step, limit = gaps[0], 1.5 * gaps[0]
    while limit < 2 * gaps[-1]:
        short = gaps[gaps <= limit]
        step, limit = short.sum() / np.rint(short / step).sum(), 2 * limit
    return [max(round(1 / step), 2)]


def _are_printed_singles(x: Floats, grid: Grid) -> bool:
    """Whether they are float32 numbers printed to the grid, or with the fewest digits that do."""
    x = _glance(x)
    is_shortest = x.astype(np.float32).astype(str).astype(float) == x
    return bool(is_shortest.all() or (np.abs(x - _to_single(x)) <= 0.51 * grid.step(x)).all())


def _to_single(x: Floats) -> Floats:
    return x.astype(np.float32).astype(float)


def _glance(x: Floats) -> Floats:
    return x[:: 1 + len(x) // _GLANCE]
