"""Tests that count repeats among far more cells than points. They see fine lattices."""

import math

import numpy as np

from ulam._util.typing import Ints
from ulam.rng_audit.battery.p_values import Outcome, poisson
from ulam.rng_audit.battery.source import Source


def collision(source: Source) -> Outcome:
    """Pairs in 2^16 × 2^16 cells land on a taken cell as often as chance has it."""
    n, width = 1 << 21, 32
    found = sum(count_repeats(source.words(n, width, each=16)) for _ in range(source.scale))
    return poisson(found, source.scale * expected_repeats(n, width))


def birthday_spacings(source: Source) -> Outcome:
    """Among pairs in 2^30 × 2^30 cells, few distances between neighbouring cells are equal."""
    n, width = 1 << 22, 60
    found = 0
    for _ in range(source.scale):
        days = source.words(n, width)
        days.sort()
        found += count_repeats(np.diff(days))
    return poisson(found, source.scale * n**3 / (4 * 2**width))


def count_repeats(values: Ints) -> int:
    """How many values equal an earlier one. This sorts them in place."""
    values.sort()
    return int(np.count_nonzero(values[1:] == values[:-1]))


def expected_repeats(n: int, width: int) -> float:
    return n + 2.0**width * math.expm1(n * math.log1p(-(2.0**-width)))
