"""Jumps in a function of one variable.

Evenly spread points meet a jump in one stratum only. Every replicate may fall on the same side of
it there, and then their agreement hides an error as large as one point's term.
"""

import numpy as np

from ulam._util.typing import Floats, Mask

# A smooth function's slope does not change by this factor from one point to the next.
_JUMP_RATIO = 10
_RUN = 16


def jump_size(x: Floats, values: Floats, weighted: Floats) -> Floats:
    """The root sum of squares of each row's jumps.

    Args:
        x: the points, shape `(m,)`, in any order.
        values: the function there, shape `(k, m)`.
        weighted: the values as they enter the sum, which sets each jump's size.
    """
    if len(x) < 8:
        return np.zeros(len(values))
    order = x.argsort()
    with np.errstate(invalid="ignore", over="ignore"):
        is_jump = _are_jumps(x[order], _steps(values[:, order]))
    sizes = _steps(weighted[:, order])[:, 2:-2] * is_jump
    scale = np.abs(sizes).max(axis=1, keepdims=True)
    return np.asarray(scale[:, 0] * np.linalg.norm(sizes / np.where(scale > 0, scale, 1), axis=1))


def ruling_jump(x: Floats, values: Floats) -> float:
    """The size of any jumps along one coordinate that stand out from all other variation, or 0.

    Args:
        x: some coordinates of a net's points, shape `(d, m)`.
        values: shape `(k, m)`, and of order 1.
    """
    ordered = values.take(x.argsort(axis=1), axis=1)
    steps = _steps(ordered)
    jumps = steps[..., 2:-2] * _are_jumps(np.sort(x, axis=1), steps)
    squares = np.vecdot(jumps, jumps)
    ruling = np.sqrt(squares[squares > np.vecdot(steps, steps) / 4])
    return max([0.0, *ruling.tolist(), *_lone_jumps(ordered).tolist()])


def _lone_jumps(ordered: Floats) -> Floats:
    """The sizes of jumps that stand out in the means of runs of values.

    Each run of a net's points is spread evenly over the other coordinates, so its mean hardly
    depends on those.
    """
    steps = _steps(ordered.reshape(*ordered.shape[:-1], ordered.shape[-1] // _RUN, _RUN).sum(-1))
    # A jump inside a run is shared between two steps.
    pairs = np.abs(steps[..., 1:] + steps[..., :-1])
    others = np.sort(np.abs(steps))[..., -3:-2]
    return np.asarray(pairs[pairs > 2 * _JUMP_RATIO * others] / _RUN)


def _are_jumps(x: Floats, steps: Floats) -> Mask:
    """For all steps but two at each end, whether the slope dwarfs its neighbours."""
    gaps = _steps(x)
    gaps[gaps == 0] = np.inf
    slopes = np.abs(steps) / gaps
    pairs = np.maximum(slopes[..., :-1], slopes[..., 1:])
    return np.asarray(slopes[..., 2:-2] > _JUMP_RATIO * np.maximum(pairs[..., :-3], pairs[..., 3:]))


def _steps(values: Floats) -> Floats:
    return values[..., 1:] - values[..., :-1]
