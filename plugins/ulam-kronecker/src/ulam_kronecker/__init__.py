"""The sampler `kronecker`: point i is the fractional part of shift + i·(√2, √3, √5, …)."""

import itertools
import math
from collections.abc import Iterator
from functools import cache

import numpy as np

import ulam


class Kronecker(ulam.Sampler):
    """A randomly shifted Kronecker sequence, which steps by the square roots of the primes."""

    independent = False  # The points share one shift, so the error bar comes from replicates.

    def refusal(self, target: ulam.Target) -> str | None:
        return None if target.has_unit_map else "it has no map from the unit cube"

    def draw(self, target: ulam.Target, n: int, stream: ulam.Stream) -> Iterator[ulam.Batch]:
        return self.extend(target, 0, n, stream)

    def extend(
        self, target: ulam.Target, done: int, n: int, stream: ulam.Stream
    ) -> Iterator[ulam.Batch]:
        # Fractions are kept in units of 2^-64, where overflow takes the fractional part exactly.
        steps = np.array(_steps(target.dim), np.uint64)[:, None]
        shift = (stream.points(target.dim, 1) * 2.0**64).astype(np.uint64)
        for m in target.batch_sizes(n):
            fractions = shift + steps * np.arange(done, done + m, dtype=np.uint64)
            # Setting the last of 53 bits keeps every point strictly inside the cube.
            yield target.from_unit((fractions.view(np.uint64) >> 11 | 1).view(np.int64) * 2.0**-53)
            done += m


@cache
def _steps(dim: int) -> list[int]:
    primes = (p for p in itertools.count(2) if all(p % q for q in range(2, math.isqrt(p) + 1)))
    return [math.isqrt(p << 128) % 2**64 for p in itertools.islice(primes, dim)]


@ulam.hookimpl
def ulam_samplers() -> dict[str, type]:
    return {"kronecker": Kronecker}
