"""Stratified sampling on a grid."""

import math
from collections.abc import Iterator

import numpy as np

from ulam._util.floats import BELOW_ONE
from ulam._util.typing import Floats
from ulam.random.stream import Stream
from ulam.samplers.cube import CubeSampler
from ulam.targets import Target


class Stratified(CubeSampler):
    """One random point in each cell of the finest grid that the budget fills."""

    def unit_points(self, target: Target, n: int, stream: Stream) -> Iterator[Floats]:
        # What the finest grid leaves over fills coarser ones, each unbiased by itself.
        while n:
            divisions = _finest_grid(target.dim, n)
            cells, first = math.prod(divisions), 0
            for m in target.batch_sizes(cells):
                u, cell = stream.points(target.dim, m), np.arange(first, first + m)
                for axis, parts in enumerate(divisions):
                    cell, position = np.divmod(cell, parts)
                    u[axis] = np.minimum((position + u[axis]) / parts, BELOW_ONE)
                first += m
                yield u
            n -= cells


def _finest_grid(dim: int, n: int) -> list[int]:
    """Divisions of the first axes, as even as can be, with at most `n` cells."""
    divisions = []
    for axes_left in range(min(dim, n.bit_length() - 1), 0, -1):
        parts = int(n ** (1 / axes_left) + 1e-9)
        divisions.append(parts)
        n //= parts
    return divisions[::-1]
