"""Running means of Markov chains that advance side by side."""

from dataclasses import dataclass

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.storage import storable
from ulam.stats.moments import NO_SCALE, rescale, scale_for


@storable
@dataclass
class Lanes:
    """For each row and chain, the sums over its first and second half.

    Attributes:
        sums: shape `(k, 2, chains)`, in units of `2**exponent`.
        steps: the length of each half.
    """

    sums: Floats
    exponent: Floats
    steps: list[int]

    @classmethod
    def empty(cls, rows: int, chains: int, steps: int) -> "Lanes":
        halves = [steps // 2, steps - steps // 2]
        return cls(np.zeros((rows, 2, chains)), np.full(rows, NO_SCALE), halves)

    @property
    def chains(self) -> int:
        return int(self.sums.shape[2])

    def add(self, values: Floats, exponent: Floats | float, first_step: int) -> None:
        """Take in whole steps, shape `(k, steps * chains)`."""
        scale = scale_for(np.abs(values).max(axis=1))
        if scale.any():
            values = rescale(values, -scale[:, None])
        steps = values.reshape(len(values), -1, self.chains)
        split = max(self.steps[0] - first_step, 0)
        sums = np.stack([steps[:, :split].sum(axis=1), steps[:, split:].sum(axis=1)], axis=1)
        self.absorb(Lanes(sums, scale + exponent, [0, 0]))

    def absorb(self, other: "Lanes") -> None:
        exponent = np.maximum(self.exponent, other.exponent)
        self.sums = self.in_units(exponent) + other.in_units(exponent)
        self.exponent = exponent
        self.steps = [mine + theirs for mine, theirs in zip(self.steps, other.steps, strict=True)]

    def in_units(self, exponent: Floats) -> Floats:
        return rescale(self.sums, (self.exponent - exponent)[:, None, None])
