"""Jumps in a function of one variable.

Evenly spread points meet a jump in one stratum only. Every replicate may fall on the same side of
it there, and then their agreement hides an error as large as one point's term.
"""

import numpy as np

from ulam._util.typing import Floats

# A smooth function's slope does not change by this factor from one point to the next.
_JUMP_RATIO = 10
_RUN = 16


def jump_size(x: Floats, values: Floats, weighted: Floats) -> Floats:
    """The root sum of squares of each row's jumps.

    Args:
        x: the points, shape `(m,)`, in any order.
        values: the function there, shape `(k, m)`. A slope that dwarfs its neighbours is a jump.
        weighted: the values as they enter the sum, which sets each jump's size.
    """
    if len(x) < 8:
        return np.zeros(len(values))
    order = x.argsort()
    gaps = np.diff(x[order])
    with np.errstate(invalid="ignore", over="ignore"):
        slopes = np.abs(np.diff(values[:, order], axis=1)) / np.where(gaps > 0, gaps, np.inf)
        around = np.maximum(
            np.maximum(slopes[:, :-4], slopes[:, 1:-3]), np.maximum(slopes[:, 3:-1], slopes[:, 4:])
        )
        is_jump = slopes[:, 2:-2] > _JUMP_RATIO * around
    sizes = np.diff(weighted[:, order], axis=1)[:, 2:-2] * is_jump
    scale = np.abs(sizes).max(axis=1, keepdims=True)
    return np.asarray(scale[:, 0] * np.linalg.norm(sizes / np.where(scale > 0, scale, 1), axis=1))


def lone_jump(ordered: Floats) -> float:
    """The size of a jump that stands out in the means of runs of values, or else 0.

    Args:
        ordered: shape `(k, m)`, a net's values in the order of one coordinate. Each run of them is
            spread evenly over the other coordinates, so its mean hardly depends on those.
    """
    rows, m = ordered.shape
    steps = np.diff(ordered.reshape(rows, m // _RUN, _RUN).mean(axis=2))
    # A jump inside a run is shared between two steps.
    pairs = np.abs(steps[:, 1:] + steps[:, :-1])
    others = np.sort(np.abs(steps), axis=1)[:, -3:-2]
    return float(pairs.max(initial=0, where=pairs > 2 * _JUMP_RATIO * others))
