"""Randomly shifted rank-1 lattices (Cranley and Patterson, 1976)."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from ulam._util.errors import UlamTypeError
from ulam._util.typing import Floats, Ints
from ulam.random.stream import Stream
from ulam.samplers.cube import SequenceSampler

# scripts/lattice_vector.py chose this many bits of each component.
_CHOSEN_BITS = 22


class Lattice(SequenceSampler):
    """Points of a rank-1 lattice, with a fresh random shift for each replicate.

    Point `i` is `frac(r(i) * z + shift)`, where `r` mirrors the binary digits of `i` about the
    point. So the first 2, 4, 8, ... points are each a whole lattice, and a run can grow.

    Args:
        tent: fold each axis as 1 - |2u - 1|, which makes any integrand periodic. Leave it on
            unless the integrand is periodic already.
    """

    def __init__(self, tent: bool = True) -> None:
        if not isinstance(tent, bool):
            raise UlamTypeError(f"tent must be True or False, not {tent!r}")
        self.tent = tent

    def unit_blocks(
        self, dim: int, start: int, n: int, size: int, stream: Stream
    ) -> Iterator[Floats]:
        # Fractions are held as 64-bit integers, whose overflow is the `frac`.
        quarters = (stream.uniform((4, dim)) * 2.0**26).astype(np.uint64)
        shift, vector = quarters[::2] << np.uint64(38) | quarters[1::2] << np.uint64(12)
        # Random digits carry the vector on to more points and dimensions than it was chosen for.
        known = _generating_vector()[:dim]
        vector = vector >> np.uint64(12) | np.uint64(1)
        vector[: len(known)] = vector[: len(known)] << np.uint64(_CHOSEN_BITS) | known
        size = min(size, 1 << (start + n - 1).bit_length())
        bits = size.bit_length() - 1
        base = vector[:, None] * (bit_reversal(bits).astype(np.uint64) << np.uint64(64 - bits))
        for block in range(start // size, (start + n - 1) // size + 1):
            offset = vector * np.uint64(int(f"{block * size:064b}"[::-1], 2)) + shift
            words = base[:, max(start - block * size, 0) : start + n - block * size]
            words = (words + offset[:, None]).view(np.int64)
            words >>= 11
            words |= 1  # Odd multiples of 2**-53 lie strictly inside the interval.
            yield np.abs(words, out=words) * 2.0**-52 if self.tent else words * 2.0**-53 + 0.5

    def spectrum(self, terms: Floats) -> Floats:
        """The discrete Fourier coefficients, in the order of the points along the lattice."""
        m = terms.shape[1]
        coefficients = np.fft.rfft(terms[:, bit_reversal(m.bit_length() - 1)])[:, 1:] / m
        return np.asarray(coefficients.real**2 + coefficients.imag**2)


@cache
def bit_reversal(bits: int) -> Ints:
    """Each number below `2**bits` with its binary digits in reverse order."""
    if bits == 0:
        return np.zeros(1, dtype=np.intp)
    half = 2 * bit_reversal(bits - 1)
    return np.concatenate([half, half + 1])


@cache
def _generating_vector() -> Ints:
    text = Path(__file__).with_name("lattice_vector.txt").read_text(encoding="ascii")
    return np.array(text.split(), dtype=np.uint64)
