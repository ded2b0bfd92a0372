"""Scrambled Sobol nets, generated a block at a time."""

from collections.abc import Iterator

import numpy as np

from ulam._util.typing import Floats, Ints
from ulam.random.stream import Stream
from ulam.samplers.sobol_directions import SOBOL_DIMENSIONS, direction_digits

BITS = 52
_ONE = np.uint64(0x3FF << BITS)


class Net:
    """A randomised digital sequence: point `i` is the shift XOR the columns that `i`'s bits pick.

    The scramble is Matoušek's: a random triangular matrix and a random shift. With `order` above 1
    the digits of that many coordinates are interlaced (Dick, 2011), which converges faster for
    smooth integrands in few dimensions.

    A net made from the same stream with a greater `length` begins with the same points.
    """

    def __init__(self, dim: int, length: int, stream: Stream, order: int = 1) -> None:
        count, wide = max((length - 1).bit_length(), 1), dim * order
        # Two halves, since a generator may make no more than 31 bits.
        halves = (stream.uniform((count + 1, 2, wide)) * 2.0 ** (BITS // 2)).astype(np.uint64)
        words = halves[:, 0] << np.uint64(BITS // 2) | halves[:, 1]
        known = min(wide, SOBOL_DIMENSIONS)
        # Beyond Sobol's dimensions, random columns still give pairwise independent points.
        words[1:, :known] = _scramble(words[1:, :known])
        if order > 1:
            words = _interlace(words, order)
        self.shift, self.columns = words[0], words[1:]

    def blocks(self, start: int, n: int, size: int) -> Iterator[Floats]:
        """Points `start` to `start + n`, in arrays of at most `size`, a power of two."""
        low = min(size.bit_length() - 1, len(self.columns))
        size = 1 << low
        base = np.zeros((len(self.shift), size), dtype=np.uint64)
        for bit in range(low):
            np.bitwise_xor(
                base[:, : 1 << bit], self.columns[bit, :, None], base[:, 1 << bit : 2 << bit]
            )
        # Each aligned block is the first XOR one point. With the exponent of 1.0 set, the digits
        # read as a float in [1, 2).
        offset, current = self.shift | _ONE, 0
        for block in range(start >> low, ((start + n - 1) >> low) + 1):
            changed, current = block ^ current, block
            for bit in range(changed.bit_length()):
                if changed >> bit & 1:
                    offset = offset ^ self.columns[low + bit]
            part = slice(max(start - block * size, 0), start + n - block * size)
            u = (base[:, part] ^ offset[:, None]).view(np.float64)
            u -= 1 - 2.0 ** -(BITS + 1)
            yield u


def _scramble(noise: Ints) -> Ints:
    """Sobol's columns times a lower triangular matrix with this noise below a unit diagonal."""
    count, dim = noise.shape
    diagonal = np.uint64(1) << np.arange(BITS - 1, BITS - 1 - count, -1, dtype=np.uint64)[:, None]
    matrix = diagonal | noise & (diagonal - np.uint64(1))
    return np.asarray(np.bitwise_xor.reduce(direction_digits(dim, count) * matrix[:, None], axis=0))


def _interlace(words: Ints, order: int) -> Ints:
    digits = np.arange(BITS)
    sources = words.reshape(len(words), -1, order)[:, :, digits % order]
    picked = sources >> (BITS - 1 - digits // order).astype(np.uint64) & np.uint64(1)
    return np.asarray((picked << (BITS - 1 - digits).astype(np.uint64)).sum(axis=2))
