"""Exact arithmetic on arrays, modulo any m up to 2^64."""

import numpy as np
from numpy.typing import NDArray

from ulam._util.floats import BELOW_ONE
from ulam._util.typing import Floats

Words = NDArray[np.uint64]


def multiply_add(x: Words, factor: int, addend: int, m: int) -> Words:
    """`(x * factor + addend) % m`, for operands below `m`."""
    if m.bit_count() > 1 and m > 2**32:
        return _multiply_add_wide(x, factor, addend, m)
    total = x * np.uint64(factor)
    total += np.uint64(addend)
    if m.bit_count() == 1:
        total &= np.uint64(m - 1)
    else:
        total -= total // np.uint64(m) * np.uint64(m)  # NumPy vectorises // but not %.
    return total


def _multiply_add_wide(x: Words, factor: int, addend: int, m: int) -> Words:
    # In halves of 32 bits the quotient stays below 2^34, so floats find it to within 2^-17.
    # The remainder then follows from arithmetic that wraps at 2^64.
    high, low = x >> np.uint64(32), x & np.uint64(2**32 - 1)
    shifted = (factor << 32) % m
    quotient = high.view(np.int64) * (shifted / m) + low.view(np.int64) * (factor / m) + addend / m
    nearest = np.rint(quotient)
    rest: Words = high * np.uint64(shifted) + low * np.uint64(factor) + np.uint64(addend)
    rest -= nearest.astype(np.int64).view(np.uint64) * np.uint64(m)
    # The remainder lies in about (-m/2, m/2). Near those ends its sign bit may have wrapped,
    # and near 0 the floats cannot tell its sign.
    excess = quotient - nearest
    negative = (excess < -0.25) | ((excess < 0.25) & (rest.view(np.int64) < 0))
    rest += negative * np.uint64(m)
    return rest


def fractions(x: Words, m: int) -> Floats:
    """The floats in [0, 1) nearest to `x / m`."""
    if m <= 2**53:
        u: Floats = x.view(np.int64).astype(float)
        if m.bit_count() == 1:
            u *= 1 / m
        else:
            u /= m
        return u
    high = (x >> np.uint64(32)).view(np.int64) * 2.0**32
    low = (x & np.uint64(2**32 - 1)).view(np.int64)
    if m.bit_count() == 1:
        u = (high + low) * (1 / m)
    else:
        # A quotient of 24 bits times a part of m of 29 bits or fewer is exact, and so is the rest.
        parts = [float(m >> 40 << 40), float(m % 2**40 >> 20 << 20), float(m % 2**20)]
        coarse = ((high + low) / float(m)).astype(np.float32).astype(float)
        rest = high - coarse * parts[0] + low - coarse * parts[1] - coarse * parts[2]
        u = coarse + rest / float(m)
    return np.minimum(u, BELOW_ONE, out=u)
