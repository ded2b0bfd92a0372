"""Scrambled Sobol nets."""

import numpy as np

from ulam._kernels import Kind
from ulam._util.typing import Floats, Ints
from ulam.random.stream import Stream
from ulam.samplers.sequence import PointSequence
from ulam.samplers.sobol_directions import SOBOL_DIMENSIONS, direction_digits

BITS = 52
_DIAGONAL = np.uint64(1) << np.arange(BITS, dtype=np.uint64)[::-1, None]
_BELOW_DIAGONAL = _DIAGONAL - np.uint64(1)


class Net(PointSequence):
    """A randomised digital sequence: point `i` is the shift XOR the columns that `i`'s bits pick.

    The scramble is Matoušek's: a random triangular matrix and a random shift. With `order` above 1
    the digits of that many coordinates are interlaced (Dick, 2011), which converges faster for
    smooth integrands in few dimensions.

    A net made from the same stream with a greater `length` begins with the same points.
    """

    def __init__(self, dim: int, length: int, stream: Stream, order: int = 1) -> None:
        count = max((length - 1).bit_length(), 1)
        words = scrambled_words(stream.uniform((count + 1, 2, dim * order)))
        super().__init__(Kind.NET, words if order == 1 else _interlace(words, order))


def scrambled_words(uniforms: Floats) -> Ints:
    """A net's shift and columns, from random numbers of shape `(1 + columns, 2, dim)`."""
    # Two halves, since a generator may make no more than 31 bits.
    halves = (uniforms * 2.0 ** (BITS // 2)).astype(np.uint64)
    words = halves[:, 0] << np.uint64(BITS // 2) | halves[:, 1]
    # Beyond Sobol's dimensions, random columns still give pairwise independent points.
    words[1:, :SOBOL_DIMENSIONS] = _scramble(words[1:, :SOBOL_DIMENSIONS])
    return np.asarray(words)


def _scramble(noise: Ints) -> Ints:
    """Sobol's columns times a lower triangular matrix with this noise below a unit diagonal."""
    count, dim = noise.shape
    matrix = _DIAGONAL[:count] | noise & _BELOW_DIAGONAL[:count]
    return np.asarray(np.bitwise_xor.reduce(direction_digits(dim, count) * matrix[:, None], axis=0))


def _interlace(words: Ints, order: int) -> Ints:
    digits = np.arange(BITS)
    sources = words.reshape(len(words), -1, order)[:, :, digits % order]
    picked = sources >> (BITS - 1 - digits // order).astype(np.uint64) & np.uint64(1)
    return np.asarray((picked << (BITS - 1 - digits).astype(np.uint64)).sum(axis=2))
