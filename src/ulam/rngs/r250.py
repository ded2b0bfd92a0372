"""Kirkpatrick and Stoll's shift-register generator R250."""

from collections.abc import Iterator

import numpy as np

from ulam._util.typing import Floats
from ulam.random.rng import LONGEST_BLOCK, RNG

_SHORT, _LONG = 103, 250


class R250(RNG):
    """The 32-bit words x[n] = x[n - 103] XOR x[n - 250], which spoil random walks."""

    bits = 32
    period = 2**250 - 1

    def blocks(self, seed: np.random.SeedSequence) -> Iterator[Floats]:
        past = np.random.PCG64(seed).random_raw(_LONG).astype(np.uint32)
        short, long = _SHORT, _LONG
        while True:
            words = past[-short:] ^ past[-long : short - long]
            yield words * 2.0**-32
            # Squaring a polynomial over GF(2) doubles its exponents, so the recurrence holds with
            # both lags doubled too, and longer lags give longer blocks.
            growing = 2 * short <= LONGEST_BLOCK
            past = np.concatenate([past if growing else past[short - long :], words])
            if growing and len(past) >= 2 * long:
                short, long = 2 * short, 2 * long
