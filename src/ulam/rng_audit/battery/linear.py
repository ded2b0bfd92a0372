"""A test for generators whose bits are XORs of earlier bits."""

import math

import numpy as np

from ulam._util.typing import Ints, Mask
from ulam.rng_audit.battery.p_values import Outcome, binomial
from ulam.rng_audit.battery.source import Source, pieces

_WIDTH = 60
_BATCH = 16  # Also the fewest matrices: if so many all fall short, the p-value is 2e-14.
# The chance that a large random square matrix has full rank; one less is twice as likely.
_FULL_RANK = math.prod(1 - 0.5**k for k in range(1, 60))


def matrix_rank(source: Source) -> Outcome:
    """Matrices of 300 × 300 bits fall two or more short of full rank as often as they should."""
    size, count = source.fit(
        64,
        [300, 120, 60, 30],
        least=lambda _: _BATCH,
        outputs=lambda size: size * -(-size // _WIDTH) * source.outputs(min(size, _WIDTH)),
    )
    width, short = min(size, _WIDTH), 0
    for n in pieces(count, _BATCH):
        matrices = source.words(n * size * (size // width), width).reshape(n, size, -1)
        short += int(np.count_nonzero(ranks(matrices, width) <= size - 2))
    return binomial(short, count, 1 - 3 * _FULL_RANK)


def ranks(matrices: Ints, width: int) -> Ints:
    """Ranks over GF(2) of matrices given as `(matrix, row, word)`, with `width` bits a word."""
    rest = np.ascontiguousarray(matrices.transpose(2, 0, 1))
    each = np.arange(len(matrices))
    found = np.zeros(len(matrices), int)
    while len(rest):
        for place in range(width):
            has_bit: Mask = rest[0] >> place & 1
            pivot = has_bit.argmax(axis=1)
            found += has_bit[each, pivot]
            # The pivot row clears the column, and itself too.
            rest ^= rest[:, each, pivot, None] & -has_bit
        rest = rest[1:]
    return found
