"""The range and spacing of integers, and the uniform numbers that they stand for."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ulam._util.typing import Floats
from ulam.rng_audit.battery.source import TRUSTED_BITS

_DOUBLE_BITS = 53
_DITHERED_BITS = 48  # What is left of a double's bits after a sum and a division have rounded.
_LAST_BITS = 4  # What the test `low-bits` reads.
# Good numbers leave a share x / n of their range unused at its ends with a chance (1 + x) exp(−x).
_UNUSED, _MOST_UNUSED = 12, 0.01


@dataclass(frozen=True)
class Integers:
    """So many `values`, all equally likely: `first`, `first + step` and so on."""

    first: int
    step: int
    values: int

    @classmethod
    def fit(cls, low: int, high: int, offsets: NDArray[np.uint64], count: int) -> Self:
        """From the extremes of `count` integers, and sorted distinct ones of them less `low`."""
        # The largest are spaced most widely, if they were rounded to significant digits.
        step = int(np.gcd.reduce(np.diff(offsets[-64:]))) if len(offsets) > 1 else 1
        anchor = low + int(offsets[-1])
        # Words of so many bits seldom reach their ends, and their last bits count from there.
        words = 2 ** max(high, -low - 1).bit_length()
        start = 0 if low >= 0 else -words
        unused = 1 - (high - low + step) / (words - start)
        if unused < min(_UNUSED / count, _MOST_UNUSED):
            first = start + (anchor - start) % step
            return cls(first, step, (words - 1 - first) // step + 1)
        first = anchor - (anchor - low + step // 2) // step * step
        return cls(first, step, (high - first + step // 2) // step + 1)

    @property
    def bits(self) -> int:
        return min(bits_in(self.values), _DOUBLE_BITS if self._is_binary else _DITHERED_BITS)

    def __str__(self) -> str:
        last = self.first + (self.values - 1) * self.step
        text = f"integers from {self.first:,} to {last:,}"
        if self.step > 1:
            text += f" in steps of {self.step:,}"
        if self.bits > TRUSTED_BITS + _LAST_BITS:
            text += f", of which the tests read the first {TRUSTED_BITS} bits and a few of the last"
        return text

    def uniform(self, block: NDArray[Any], dither: np.random.Generator) -> Floats:
        """For the k-th of the values, a number in the k-th of as many equal parts of [0, 1)."""
        k = offsets_from(self.first - self.step // 2, block) // np.uint64(self.step)
        if not self._is_binary or self.bits < 32:
            return np.asarray((k + dither.random(len(k))) / float(self.values))
        last = np.uint64(2**_LAST_BITS - 1)
        leading = k >> np.uint64(self.values.bit_length() - 1 - self.bits)
        return np.asarray((leading & ~last | k & last) / 2.0**self.bits)

    @property
    def _is_binary(self) -> bool:
        return self.values.bit_count() == 1


def offsets_from(origin: int, block: NDArray[Any]) -> NDArray[np.uint64]:
    """`block - origin`, exactly, for whole numbers of any type that are within 2^64 above it."""
    if block.dtype.kind == "f":
        block = block.astype(np.int64 if block.min() < 0 else np.uint64)
    return block.astype(np.uint64) - np.uint64(origin % 2**64)


def bits_in(values: int) -> int:
    """The whole bits of a number with so many values. A few missing, as of 2^31 − 1, cost none."""
    return (values + values // 128).bit_length() - 1
