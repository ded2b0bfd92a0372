"""Tests that count how often each cell is hit (Knuth, section 3.3.2)."""

from collections.abc import Iterable

import numpy as np

from ulam._util.typing import Ints
from ulam.rng_audit.battery.p_values import Outcome, goodness_of_fit
from ulam.rng_audit.battery.source import Source, pieces

_MOST_AT_ONCE = 1 << 21
# Pearson's statistic of equal cells counts the pairs that share a cell. With so many of those to
# expect, it is smooth enough for its p-value, however many cells stay empty.
_LEAST_PAIRS = 800
_LEAST_OBSERVATIONS = 100  # Twelve cells of eight each.


def equidistribution(source: Source) -> Outcome:
    """Single outputs fall evenly into 65,536 cells, or into fewer for a supply."""
    if source.supply is None:
        return _evenness(source, 1 << 21, dim=1, widths=[16])
    _, count = source.fit(1 << 21, [1], lambda _: _LEAST_OBSERVATIONS, lambda _: 1)
    cells = min(source.supply.values, _cells_for(count))  # A die gets one for each face.
    found = ((source.uniform(n) * cells).astype(int) for n in pieces(count, _MOST_AT_ONCE))
    return goodness_of_fit(_counts(found, cells), 1 / cells)


def serial_2d(source: Source) -> Outcome:
    """Successive pairs fall evenly into 256 × 256 cells."""
    return _evenness(source, 1 << 20, dim=2, widths=range(8, 0, -1))


def serial_3d(source: Source) -> Outcome:
    """Successive triples fall evenly into 64 × 64 × 64 cells."""
    return _evenness(source, 1 << 21, dim=3, widths=range(6, 0, -1))


def low_bits(source: Source) -> Outcome:
    """The last four bits of four successive outputs fall evenly into 65,536 cells."""
    depth = source.bits
    if source.supply is None or not source.supply.are_integers:
        depth = min(depth, 32 if source.scale == 1 else 48)
    return _evenness(source, 1 << 20, dim=4, widths=range(4, 0, -1), depth=depth)


def max_of_t(source: Source) -> Outcome:
    """The largest of eight successive outputs has the distribution function x^8."""
    t = 8
    width, count = source.fit(
        1 << 19,
        [min(max(source.bits, 4), 16)],  # Of fewer bits, the largest is nearly always the same.
        least=lambda _: _LEAST_OBSERVATIONS,
        outputs=lambda width: t * source.outputs(width),
    )
    cells = 4096 if source.supply is None else _cells_for(count)
    below = (np.arange(2**width + 1) / 2**width) ** t
    _, cell_of = np.unique((below[:-1] * cells).astype(int), return_inverse=True)
    groups = (source.words(t * n, width).reshape(-1, t) for n in pieces(count, 1 << 17))
    found = (cell_of[np.maximum.reduce(list(group.T))] for group in groups)
    return goodness_of_fit(_counts(found, cell_of[-1] + 1), np.bincount(cell_of, np.diff(below)))


def _evenness(
    source: Source, count: int, dim: int, widths: Iterable[int], depth: int = 0
) -> Outcome:
    """Tuples of `dim` numbers, each of the first of `widths` that there are enough numbers for.

    Their bits are the leading ones, or with a `depth` the last ones of that many.
    """
    each, count = source.fit(
        count,
        widths,
        least=lambda each: (2 * _LEAST_PAIRS * 2 ** (dim * each)) ** 0.5,
        outputs=lambda each: source.outputs(dim * each, each, max(depth - each, 0)),
    )
    width, skip = dim * each, max(depth - each, 0)
    found = (source.words(n, width, each=each, skip=skip) for n in pieces(count, _MOST_AT_ONCE))
    return goodness_of_fit(_counts(found, 2**width), 2.0**-width)


def _cells_for(count: int) -> int:
    """The usual form of Mann and Wald's rule, for power against a smooth departure."""
    return int(2 * count**0.4)


def _counts(found: Iterable[Ints], cells: int) -> Ints:
    counts: Ints = np.zeros(cells, int)
    for each in found:
        counts += np.bincount(each, minlength=cells)
    return counts
