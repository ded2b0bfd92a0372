"""The one source of every random number in a replicate."""

import math
from typing import Any

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.rng import RNG

Size = int | tuple[int, ...] | None


class Stream:
    """Random numbers from one generator and one seed.

    Attributes:
        index: the replicate that this stream belongs to; -1 during adaptation.
    """

    def __init__(self, rng: RNG, seed: np.random.SeedSequence, index: int = 0) -> None:
        self.index = index
        native = rng.bit_generator(seed)
        self._generator = None if native is None else np.random.Generator(native)
        self._blocks = rng.blocks(seed) if native is None else None
        self._left = np.empty(0)
        self.drawn = 0

    @property
    def generator(self) -> np.random.Generator:
        """A NumPy `Generator` on the same source."""
        assert self._generator is not None
        return self._generator

    def uniform(self, size: Size = None) -> Any:
        """Numbers strictly between 0 and 1."""
        if size is None:
            return float(self.uniform(1)[0])
        if self._blocks is None:
            u = self.generator.random(size)
        else:
            count = size if isinstance(size, int) else math.prod(size)
            while len(self._left) < count:
                self._left = np.concatenate([self._left, next(self._blocks)])
            u, self._left = self._left[:count].reshape(size), self._left[count:]
            self.drawn += count
        if u.size and u.min() == 0:
            u[u == 0] = 2.0**-54
        return u

    def normal(self, size: Size = None) -> Any:
        """Standard normal numbers."""
        if self._blocks is None:
            return self.generator.standard_normal(size)
        from scipy.special import ndtri

        return ndtri(self.uniform(size))

    def points(self, d: int, m: int) -> Floats:
        """`m` points of the open unit cube, shape `(d, m)`."""
        if self._blocks is None:
            return np.asarray(self.uniform((d, m)))
        # Successive outputs make one point; filling by rows would hide a lattice's planes.
        return np.ascontiguousarray(self.uniform((m, d)).T)
