"""Sobol points whose scramble is the best of several.

A scramble now and then makes a few low digits of the coordinates add up to a constant. On a smooth
integrand that one replicate then makes most of the error. The choice looks at the scramble alone,
and the random shift comes after it, so every point stays uniform and the estimate unbiased.
"""

from functools import cache, lru_cache

import numpy as np

from ulam._kernels import NET_DIGITS, Kind
from ulam._util.typing import Floats, Ints
from ulam.random.stream import Stream
from ulam.samplers.nets import scrambled_words
from ulam.samplers.sequence import PointSequence
from ulam.samplers.sobol import Sobol

# Measured on smooth integrands in 3 to 10 dimensions: the best of this many, judged on so many sets
# of digits, has about half the root mean square error.
_SCRAMBLES, _SETS = 8, 1500
# Later axes and digits matter too little to be looked at.
_AXES, _DIGITS = 12, 26
# Each candidate is made for this many points, so that a replicate can grow.
_LONGEST = 1 << 36


class ScreenedSobol(Sobol):
    """Args: size: the number of points for which a scramble is judged, a power of two."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size

    def sequence(self, dim: int, length: int, stream: Stream) -> PointSequence:
        uniforms = stream.uniform((_SCRAMBLES, _LONGEST.bit_length(), 2, dim))
        judged = uniforms[:, : max(self.size.bit_length(), 2), :, :_AXES]
        best = _best_scramble(judged.tobytes(), judged.shape)
        return PointSequence(Kind.NET, scrambled_words(uniforms[best]))


@lru_cache(maxsize=64)
def _best_scramble(uniforms: bytes, shape: tuple[int, ...]) -> int:
    """Every segment of a replicate asks again, and choosing takes as long as its points do."""
    candidates = np.frombuffer(uniforms).reshape(shape)
    return int(np.argmin([_aliasing(scrambled_words(each)[1:]) for each in candidates]))


def _aliasing(columns: Ints) -> float:
    """A smooth integrand's expected squared error, from the sets of digits that alias.

    Each digit of a coordinate is a linear function of the bits of a point's index. Two sets of
    digits alias when their sums are the same function.
    """
    bits = columns[..., None] >> (NET_DIGITS - np.arange(_DIGITS)).astype(np.uint64) & np.uint64(1)
    functions = (bits.astype(np.int64).T << np.arange(len(columns))).sum(axis=-1).ravel()
    weights, members = _light_sets(columns.shape[1])
    keys = np.bitwise_xor.reduce(functions[members], axis=0) << 16 | np.arange(len(weights))
    keys.sort()
    same = np.flatnonzero(keys[1:] >> 16 == keys[:-1] >> 16)
    return float(weights[keys[same] & 0xFFFF] @ weights[keys[same + 1] & 0xFFFF])


@cache
def _light_sets(axes: int) -> tuple[Floats, Ints]:
    """The sets of digits with the largest Walsh coefficients: their squares, and their members.

    Digit `a` scales a coefficient by about `2**-(a + 2)`. Digit 0 is always 0, and pads the sets.
    """
    digits = [
        (digit + 2, digit * axes + axis) for digit in range(1, _DIGITS) for axis in range(axes)
    ]
    sets: list[tuple[int, tuple[int, ...]]] = []
    for most in range(3, _DIGITS + 2):
        sets = [(0, ())]
        for cost, digit in (each for each in digits if each[0] <= most):
            sets += [(total + cost, (*rest, digit)) for total, rest in sets if total + cost <= most]
        if len(sets) > _SETS:
            break
    sets = sorted(sets + [(cost, (digit,)) for cost, digit in digits if cost > most])
    longest = max(len(members) for _, members in sets)
    padded = [members + (0,) * (longest - len(members)) for _, members in sets]
    return 4.0 ** -np.array([total for total, _ in sets]), np.array(padded).T
