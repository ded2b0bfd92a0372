"""Antithetic variates."""

from collections.abc import Iterator

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.stream import Stream
from ulam.core.targets import Target
from ulam.samplers.cube import BELOW_ONE, CubeSampler


class Antithetic(CubeSampler):
    """Pairs of mirrored points, u and 1 - u, whose errors cancel for a monotone integrand."""

    def unit_points(self, target: Target, n: int, stream: Stream) -> Iterator[Floats]:
        for m in target.batch_sizes(n):
            u = stream.points(target.dim, (m + 1) // 2)
            yield np.concatenate([u, np.minimum(1 - u[:, : m // 2], BELOW_ONE)], axis=1)

    def layout(self, n: int, replicates: int | None) -> list[int]:
        return [size - size % 2 for size in super().layout(n, replicates)]
