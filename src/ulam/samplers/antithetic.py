"""Antithetic variates."""

from collections.abc import Iterator

import numpy as np

from ulam._util.floats import BELOW_ONE
from ulam._util.typing import Floats
from ulam.random.stream import Stream
from ulam.samplers.cube import CubeSampler
from ulam.targets import Target


class Antithetic(CubeSampler):
    """Pairs of mirrored points, u and 1 - u, whose errors cancel for a monotone integrand."""

    def unit_points(self, target: Target, n: int, stream: Stream) -> Iterator[Floats]:
        for m in target.batch_sizes(n):
            u = stream.points(target.dim, (m + 1) // 2)
            yield np.concatenate([u, np.minimum(1 - u[:, : m // 2], BELOW_ONE)], axis=1)

    def layout(self, n: int, replicates: int | None) -> list[int]:
        return [size - size % 2 for size in super().layout(n, replicates)]
