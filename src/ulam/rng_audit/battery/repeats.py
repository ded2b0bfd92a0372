"""Tests that count repeats among far more cells than points. They see fine lattices."""

import math

import numpy as np

from ulam._util.typing import Ints
from ulam.rng_audit.battery.p_values import Outcome, poisson
from ulam.rng_audit.battery.source import Source, pieces


def collision(source: Source) -> Outcome:
    """Pairs in 2^16 × 2^16 cells land on a taken cell as often as chance has it."""
    width, count = source.fit(
        1 << 21,
        range(32, 13, -2),
        # Enough for 512 collisions, if the cells stay as sparsely filled as Poisson's law needs.
        least=lambda width: min(2 ** (width / 2 + 5), 2 ** (width - 5)),
        outputs=lambda width: source.outputs(width, width // 2),
    )
    sizes = pieces(count, min(1 << 21, 2 ** (width - 3)))
    found = sum(count_repeats(source.words(n, width, each=width // 2)) for n in sizes)
    return poisson(found, sum(expected_repeats(n, width) for n in sizes))


def birthday_spacings(source: Source) -> Outcome:
    """Among pairs in 2^30 × 2^30 cells, few distances between neighbouring cells are equal."""

    def points_for(repeats: int, width: int) -> int:
        return round(math.cbrt(4 * repeats * 2**width))

    width, count = source.fit(
        1 << 22,
        range(60, 23, -2),
        least=lambda width: points_for(4, width),
        outputs=lambda width: source.outputs(width, width // 2),
    )
    sizes, found = pieces(count, points_for(16, width)), 0
    for n in sizes:
        days = source.words(n, width, each=width // 2)
        days.sort()
        found += count_repeats(np.diff(days))
    return poisson(found, sum(n**3 for n in sizes) / (4 * 2**width))


def count_repeats(values: Ints) -> int:
    """How many values equal an earlier one. This sorts them in place."""
    values.sort()
    return int(np.count_nonzero(values[1:] == values[:-1]))


def expected_repeats(n: int, width: int) -> float:
    return n + 2.0**width * math.expm1(n * math.log1p(-(2.0**-width)))
