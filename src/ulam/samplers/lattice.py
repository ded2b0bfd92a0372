"""Randomly shifted rank-1 lattices (Cranley and Patterson, 1976)."""

from functools import cache
from pathlib import Path

import numpy as np

from ulam._kernels import Kind
from ulam._util.errors import UlamTypeError
from ulam._util.typing import Floats, Ints
from ulam.random.stream import Stream
from ulam.samplers.cube import SequenceSampler
from ulam.samplers.sequence import PointSequence

# scripts/lattice_vector.py chose this many bits of each component.
_CHOSEN_BITS = 22
_HALF = np.uint64(1 << 63)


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

    def sequence(self, dim: int, length: int, stream: Stream) -> PointSequence:
        # Fractions are held as 64-bit integers, whose overflow is the `frac`.
        quarters = (stream.uniform((4, dim)) * 2.0**26).astype(np.uint64)
        shift, vector = quarters[::2] << np.uint64(38) | quarters[1::2] << np.uint64(12)
        # Random digits carry the vector on to more points and dimensions than it was chosen for.
        known = _generating_vector()[:dim]
        vector = vector >> np.uint64(12) | np.uint64(1)
        vector[: len(known)] = vector[: len(known)] << np.uint64(_CHOSEN_BITS) | known
        # Bit `b` of an index is worth 2**-(b + 1) once mirrored.
        places = np.arange(63, 63 - (length - 1).bit_length(), -1, dtype=np.uint64)
        generator = np.vstack([shift ^ _HALF, vector << places[:, None]])
        return PointSequence(Kind.TENT_LATTICE if self.tent else Kind.LATTICE, generator)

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
