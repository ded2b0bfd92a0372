"""Marsaglia's 32-bit xorshift generator with shifts 13, 17 and 5."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ulam._util.typing import Floats
from ulam.random.rng import LONGEST_BLOCK, RNG, block_lengths


class Xorshift32(RNG):
    """Three shifts and XORs of one 32-bit word: each output is a linear function of the last."""

    bits = 32
    period = 2**32 - 1

    def blocks(self, seed: np.random.SeedSequence) -> Iterator[Floats]:
        state = int(seed.generate_state(1, np.uint64)[0]) % (2**32 - 1) + 1
        for length in block_lengths():
            states = _successors(_single_bit_runs()[:, :length], state)
            state = int(states[-1])
            yield states.astype(float) * 2.0**-32


def _successors(runs: NDArray[np.uint32], state: int) -> NDArray[np.uint32]:
    """By linearity, the run from a state is the XOR of the runs from each of its bits."""
    states = np.zeros(runs.shape[1], np.uint32)
    for bit in range(32):
        if state >> bit & 1:
            states ^= runs[bit]
    return states


@cache
def _single_bit_runs() -> NDArray[np.uint32]:
    """Row i holds the states that follow the state 2^i."""
    runs = np.uint32(1) << np.arange(32, dtype=np.uint32)[:, None]
    runs ^= runs << 13
    runs ^= runs >> 17
    runs ^= runs << 5
    while runs.shape[1] < LONGEST_BLOCK:
        runs = np.hstack([runs, [_successors(runs, int(last)) for last in runs[:, -1]]])
    return runs
