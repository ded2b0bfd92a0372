"""Tests that count how often each cell is hit (Knuth, section 3.3.2)."""

import numpy as np

from ulam._util.typing import Ints
from ulam.rng_audit.battery.p_values import Outcome, goodness_of_fit
from ulam.rng_audit.battery.source import Source


def equidistribution(source: Source) -> Outcome:
    """Single outputs fall evenly into 65,536 cells."""
    return _evenness(source, 1 << 21, width=16, each=16)


def serial_2d(source: Source) -> Outcome:
    """Successive pairs fall evenly into 256 × 256 cells."""
    return _evenness(source, 1 << 20, width=16, each=8)


def serial_3d(source: Source) -> Outcome:
    """Successive triples fall evenly into 64 × 64 × 64 cells."""
    return _evenness(source, 1 << 21, width=18, each=6)


def low_bits(source: Source) -> Outcome:
    """The last four bits of four successive outputs fall evenly into 65,536 cells."""
    depth = min(source.bits, 32 if source.scale == 1 else 48)
    return _evenness(source, 1 << 20, width=16, each=4, skip=max(depth - 4, 0))


def max_of_t(source: Source) -> Outcome:
    """The largest of eight successive outputs has the distribution function x^8."""
    t, values = 8, 1 << 16
    below = (np.arange(values + 1) / values) ** t
    _, cell_of = np.unique((below[:-1] * 4096).astype(int), return_inverse=True)
    counts: Ints = np.zeros(cell_of[-1] + 1, int)
    for _ in range(4 * source.scale):
        largest = np.maximum.reduce(list(source.words(t << 17, 16).reshape(-1, t).T))
        counts += np.bincount(cell_of[largest], minlength=len(counts))
    return goodness_of_fit(counts, np.bincount(cell_of, np.diff(below)))


def _evenness(source: Source, count: int, width: int, each: int, skip: int = 0) -> Outcome:
    counts: Ints = np.zeros(2**width, int)
    for _ in range(source.scale):
        counts += np.bincount(source.words(count, width, each=each, skip=skip), minlength=2**width)
    return goodness_of_fit(counts, 2.0**-width)
