"""The error of a smooth function of estimates, by the delta method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ulam._util.floats import EPSILON
from ulam._util.typing import Floats, Mask
from ulam.stats.intervals import ErrorShape

# A difference is taken over this share of a standard error, but over no less of the value than
# leaves it 12 bits.
_STEP, _LEAST_STEP = 1 / 64, 2.0**-40


class Derived(NamedTuple):
    """The error of each result.

    Attributes:
        is_curved: across two standard errors, the result is far from straight.
        is_used: the inputs that any result depends on.
    """

    cov: Floats
    shape: ErrorShape
    is_curved: Mask
    is_used: Mask


def derived(
    function: Callable[[Floats], Floats], x: Floats, y: Floats, cov: Floats, shape: ErrorShape
) -> Derived:
    """Args: y: `function(x)`. shape: that of `x`, with every field an array."""
    sizes = np.asarray(shape.stderr)
    unseen = np.maximum(shape.unseen_below, shape.unseen_above)
    reach = np.nan_to_num(np.maximum(sizes, unseen), posinf=0)
    steps = np.maximum(np.maximum(_STEP * reach, _LEAST_STEP * np.abs(x)), 1e-150 * (x == 0))
    slopes = np.empty((len(y), len(x)))
    for axis, step in enumerate(np.diag(steps)):
        above, below = x + step, x - step
        slopes[:, axis] = (function(above) - function(below)) / (above - below)[axis]

    def carried(errors: Floats | float) -> Floats:
        """Each input's error in each result. An input that is not used cannot spoil it."""
        return np.where((slopes == 0) | np.equal(errors, 0), 0, slopes * errors)

    units = np.where((sizes > 0) & np.isfinite(sizes), sizes, np.inf)
    # Where squares of the errors leave the range of floats, the worst case is not known either.
    correlation = np.nan_to_num(cov / units / units[:, None], posinf=0, neginf=0)
    np.fill_diagonal(correlation, 1)
    parts = carried(sizes)
    scale = np.abs(parts).max(axis=1, keepdims=True)
    weights = np.nan_to_num(parts / scale)
    products = weights @ correlation @ weights.T
    # What the subtraction cannot resolve must not pass for a tiny variance.
    variance = np.maximum(np.diag(products), EPSILON * (weights**2).sum(axis=1))
    np.fill_diagonal(products, variance)
    stderr = np.where(np.isfinite(scale[:, 0]), scale[:, 0] * np.sqrt(variance), np.inf)

    is_used = parts != 0
    skews = np.where(is_used, shape.skew, 0)
    # Exact for independent inputs, and kept within theirs for inputs that cancel.
    skew = np.nan_to_num((weights**3 * skews).sum(axis=1) / variance**1.5)
    most_skew = np.abs(skews).max(axis=1)
    up, down = carried(shape.unseen_above), carried(shape.unseen_below)
    result = ErrorShape(
        stderr,
        np.where(is_used, shape.dof, np.inf).min(axis=1),
        np.clip(skew, -most_skew, most_skew),
        np.abs(carried(shape.rounding)).sum(axis=1) + 2 * EPSILON * np.abs(y),
        *(
            np.nan_to_num(np.maximum(a, -b).sum(axis=1), nan=np.inf, posinf=np.inf)
            for a, b in ((down, up), (up, down))
        ),
    )

    spreads, axes = np.linalg.eigh(correlation)
    moves = 2 * (axes * np.sqrt(np.maximum(spreads, 0))).T * np.where(units < np.inf, sizes, 0)
    bends = [np.abs(function(x + move) - y - slopes @ move) / 2 for move in (*moves, *-moves)]
    allowance = len(x) * 8 * np.asarray(result.rounding) + 2.0**-10 * np.abs(parts).sum(axis=1)
    # At half of the straight part, a 95% interval misses twice as often on one side.
    is_curved = ~(np.sum(bends, axis=0) <= stderr + allowance)
    return Derived(products * scale * scale.T, result, is_curved, (slopes != 0).any(axis=0))
