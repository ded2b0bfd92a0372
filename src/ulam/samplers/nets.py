"""Scrambled Sobol nets."""

import numpy as np

from ulam._kernels import NET_DIGITS, Kind, kernels
from ulam._util.typing import Floats, Ints
from ulam.random.stream import Stream
from ulam.samplers.sequence import PointSequence
from ulam.samplers.sobol_directions import SOBOL_DIMENSIONS, direction_numbers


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
    rows, _, dim = uniforms.shape
    return kernels.scrambled_net(uniforms, direction_numbers(min(dim, SOBOL_DIMENSIONS), rows - 1))


def _interlace(words: Ints, order: int) -> Ints:
    digits = np.arange(NET_DIGITS)
    sources = words.reshape(len(words), -1, order)[:, :, digits % order]
    picked = sources >> (NET_DIGITS - 1 - digits // order).astype(np.uint64) & np.uint64(1)
    return np.asarray((picked << (NET_DIGITS - 1 - digits).astype(np.uint64)).sum(axis=2))
