"""Whether the points of a replicate are as independent as their sampler claims."""

import numpy as np

from ulam._util.typing import Floats

_SIGMAS = 5.5


def dependence(terms: Floats) -> str | None:
    """The evidence against independence, from terms of shape `(replicates, rows, points)`."""
    replicates, _, points = terms.shape
    for row in terms.transpose(1, 0, 2):
        row = row / (np.abs(row).max() or 1)
        deviations = row - row.mean()
        squares = (deviations**2).sum()
        if squares < 1e-18 * row.size:
            continue
        # Under independence both statistics have a variance that is the same for any distribution.
        ratio = (deviations.sum(axis=1) ** 2).sum() / squares
        if abs(np.cbrt(ratio) - 1) > _SIGMAS * np.sqrt(2 / (9 * replicates)):
            return f"replicates vary {ratio:.2g} times as much as such points would"
        correlation = (deviations[:, 1:] * deviations[:, :-1]).sum() / squares
        if abs(correlation) > max(_SIGMAS / np.sqrt(replicates * points), 0.05):
            return f"successive values have a correlation of {correlation:.2f}"
    return None
