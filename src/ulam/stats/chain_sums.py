"""Running sums of Markov chains that advance side by side."""

from dataclasses import dataclass

import numpy as np

from ulam._util.json_codec import storable
from ulam._util.typing import Floats
from ulam.stats.accumulator import Accumulator
from ulam.stats.moments import NO_SCALE, rescale, scale_for


@storable("Lanes")
@dataclass(frozen=True)
class ChainSums(Accumulator):
    """For each row and chain, the sums over its first and second half.

    Attributes:
        sums: shape `(k, 2, chains)`, in units of `2**exponent`.
        steps: the length of each half.
        seen: the steps that were added so far.
    """

    sums: Floats
    exponent: Floats
    steps: list[int]
    seen: int = 0

    @classmethod
    def empty(cls, rows: int, chains: int, steps: int) -> "ChainSums":
        halves = [steps // 2, steps - steps // 2]
        return cls(np.zeros((rows, 2, chains)), np.full(rows, NO_SCALE), halves)

    @property
    def chains(self) -> int:
        return int(self.sums.shape[2])

    def add(self, values: Floats, exponent: Floats | float = 0.0) -> "ChainSums":
        """Column `j` belongs to chain `j % chains`."""
        scale = scale_for(np.abs(values).max(axis=1))
        if scale.any():
            values = rescale(values, -scale[:, None])
        return self.add_steps(values.reshape(len(values), -1, self.chains), scale + exponent)

    def add_steps(self, values: Floats, exponent: Floats) -> "ChainSums":
        """`add` for values of shape `(k, steps, chains)` whose sums cannot overflow."""
        split, units = max(self.steps[0] - self.seen, 0), np.maximum(self.exponent, exponent)
        sums, shift = self.in_units(units).copy(), (exponent - units)[:, None]
        for half, part in enumerate((values[:, :split], values[:, split:])):
            if part.shape[1]:
                total = part.sum(axis=1)
                sums[:, half] += rescale(total, shift) if np.count_nonzero(shift) else total
        return ChainSums(sums, units, self.steps, self.seen + values.shape[1])

    def merge(self, other: "ChainSums") -> "ChainSums":
        """With a further run of the same chains, whose halves join these."""
        exponent = np.maximum(self.exponent, other.exponent)
        steps = [mine + theirs for mine, theirs in zip(self.steps, other.steps, strict=True)]
        return ChainSums(self.in_units(exponent) + other.in_units(exponent), exponent, steps)

    def in_units(self, exponent: Floats) -> Floats:
        shift = self.exponent - exponent
        return rescale(self.sums, shift[:, None, None]) if shift.any() else self.sums
