"""Foretelling the error of a long Sobol run from one short net.

The error of a net is the sum of the integrand's Walsh coefficients that alias onto the constant.
One net shows that sum once, which is far too noisy to rank charts by. Its other discrete Walsh
coefficients carry like sums, so their typical size is a steady measure.
"""

from functools import cache

import numpy as np

from ulam._util.typing import Floats


def walsh_levels(terms: Floats) -> tuple[Floats, Floats]:
    """For each row, the size of its largest Walsh coefficients and of its middling ones."""
    rows, m = terms.shape
    wide = 1 << m.bit_length() // 2
    spectrum = _hadamard(wide) @ terms.reshape(rows, wide, -1) @ _hadamard(m // wide)
    squares = spectrum.reshape(rows, m)[:, 1:] ** 2
    squares.sort(axis=1)
    large, middling = squares[:, -(m // 64) : -(m // 256)], squares[:, m // 2 : 3 * m // 4]
    return np.sqrt(large.mean(axis=1)) / m, np.sqrt(middling.mean(axis=1)) / m


def decay_rate(large: Floats, middling: Floats, m: int) -> Floats:
    """The power of the number of points at which the error falls, from levels relative to the mean.

    Small and steeply falling coefficients mark a smooth integrand. The constants are a regression
    of the errors of long runs on these two levels.
    """
    level = np.log10(middling + 1e-17)
    steepness = np.log10(large + 1e-17) - level
    return np.asarray(
        np.clip(0.05 - 0.54 * (level + np.log10(m / 2048)) + 0.15 * steepness, 0.5, 2)
    )


@cache
def _hadamard(size: int) -> Floats:
    return np.ones((1, 1)) if size == 1 else np.kron([[1.0, 1], [1, -1]], _hadamard(size // 2))
