"""Randomised quasi-Monte Carlo on Sobol points."""

from functools import cache

import numpy as np

from ulam._util.typing import Floats
from ulam._util.validation import whole_number
from ulam.random.stream import Stream
from ulam.samplers.cube import SequenceSampler
from ulam.samplers.nets import Net
from ulam.samplers.sequence import PointSequence


class Sobol(SequenceSampler):
    """Scrambled Sobol points, a fresh scramble for each replicate.

    Args:
        order: 2 or 3 gives a higher-order net, for smooth integrands in a few dimensions.
    """

    def __init__(self, order: int = 1) -> None:
        self.order = whole_number("order", order)

    def sequence(self, dim: int, length: int, stream: Stream) -> PointSequence:
        return Net(dim, length, stream, self.order)

    def spectrum(self, terms: Floats) -> Floats:
        """The discrete Walsh coefficients."""
        rows, m = terms.shape
        wide = 1 << m.bit_length() // 2
        coefficients = _hadamard(wide) @ terms.reshape(rows, wide, -1) @ _hadamard(m // wide)
        return np.asarray((coefficients.reshape(rows, m)[:, 1:] / m) ** 2)


@cache
def _hadamard(size: int) -> Floats:
    return np.ones((1, 1)) if size == 1 else np.kron([[1.0, 1], [1, -1]], _hadamard(size // 2))
