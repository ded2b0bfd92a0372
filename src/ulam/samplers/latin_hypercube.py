"""Latin hypercube sampling (McKay, Beckman and Conover, 1979)."""

from collections.abc import Iterator

import numpy as np

from ulam._util.floats import BELOW_ONE
from ulam._util.typing import Floats
from ulam.random.stream import Stream
from ulam.samplers.cube import CubeSampler
from ulam.targets import Target

# Longer replicates are made of several hypercubes, so that memory stays flat.
_MOST_COORDINATES = 1 << 20


class LatinHypercube(CubeSampler):
    """Every axis is cut into as many slices as there are points, with one point in each."""

    def unit_points(self, target: Target, n: int, stream: Stream) -> Iterator[Floats]:
        cubes = min(-(-n * target.dim // _MOST_COORDINATES), n)
        for cube in range(cubes):
            m = n // cubes + (cube < n % cubes)
            slices = stream.points(target.dim, m).argsort(axis=1, kind="stable")
            first = 0
            for size in target.batch_sizes(m):
                u = slices[:, first : first + size] + stream.points(target.dim, size)
                first += size
                yield np.minimum(u / m, BELOW_ONE)
