"""Turning the normal scores so that the outputs vary along the first Sobol coordinates.

A quantile counts the points on one side of a surface. A net counts them almost exactly if that
surface is square to an axis, and little better than chance if it is oblique to many.
"""

import numpy as np

from ulam._util.typing import Floats

# The shares at which two sets of nets are compared.
_LEVELS = np.array([0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 0.99])
# Further directions gain little, and each costs a pass over the points.
_MOST_DIRECTIONS = 4


def mirrors_for(u: Floats, values: Floats) -> Floats:
    """Householder vectors that take the first axes to where the outputs' ranks rise most."""
    from scipy.special import ndtri

    ranks = np.array(
        [
            (np.searchsorted(ordered, row) + np.searchsorted(ordered, row, "right")) / 2
            for row, ordered in zip(values, np.sort(values, axis=1), strict=True)
        ]
    )
    scores = ndtri(ranks / values.shape[1])
    slopes = ndtri(u) @ (scores - scores.mean(axis=1, keepdims=True)).T
    directions = np.linalg.svd(slopes, full_matrices=False)[0][:, :_MOST_DIRECTIONS]
    mirrors = np.zeros(directions.T.shape)
    for axis, mirror in enumerate(mirrors):
        mirror[axis:] = directions[axis:, axis] * np.copysign(1, directions[axis, axis])
        mirror[axis] += 1
        mirror /= np.linalg.norm(mirror)
        directions = directions - np.outer(2 * mirror, mirror @ directions)
    return mirrors


def roughness(values: Floats, reference: Floats) -> float:
    """How much replicates differ in their shares below some quantiles, in binomial variances.

    Args:
        values, reference: shape `(replicates, rows, m)`. The quantiles are those of `reference`.
    """
    cuts = np.quantile(reference, _LEVELS, axis=(0, 2), method="inverted_cdf")
    spreads = [(values <= cut[:, None]).mean(axis=2).var(axis=0).sum() for cut in cuts]
    return float(np.sum(spreads / (_LEVELS * (1 - _LEVELS))))
