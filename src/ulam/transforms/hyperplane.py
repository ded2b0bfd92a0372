"""The plane that best fits the edge of a region, found by bisection along parallel lines."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.core.transform import PilotSample

# The fewest and the most halvings of a line at one time.
_STEPS, _MOST_STEPS = 6, 24
# An edge need not be sharper than this share of the spacing of a replicate's points.
_FINEST = 0.3
# The share of the lines that must cross the edge.
_CROSSING = 0.8
# The region must hold a point of the plane's normal at one of these distances beyond it.
_BEYOND = np.array([0.1, 0.3, 1, 2])


class Edge(NamedTuple):
    """The plane `normal @ z = distance`, which is right to within `doubt`.

    Attributes:
        doubt: 0 once further bisection would tell nothing.
    """

    normal: Floats
    distance: float
    doubt: float


def fit_edge(
    sample: PilotSample, guess: Edge, budget: int, across: Callable[[Floats], Floats]
) -> Edge | None:
    """The edge, in normal scores, that lines along the guessed normal cross; `None` if they do not.

    Weighted moments find a direction to about `sqrt(dim / points)`, which in many dimensions is
    too rough for a rare event. This is exact for a flat edge. Lines come in mirrored pairs, so
    that the curvature of any other cancels.

    Args:
        across: from `dim - 1` normal scores to offsets that are typical of the region.
    """
    direction, dim = guess.normal, len(guess.normal)
    pairs = dim + 4 + dim // 8
    steps = min(budget // (2 * pairs) - 2, _MOST_STEPS)
    if steps < _STEPS:
        return None
    design = np.linalg.qr(sample.stream.normal((pairs, dim - 1)))[0] * math.sqrt(pairs)
    feet = across(np.vstack([design, -design]).T)

    def is_inside(t: Floats) -> Mask:
        logs = sample.evaluate(feet + direction[:, None] * t, "normal")[1]
        return np.asarray((logs > -np.inf).any(axis=0))

    low, high = (np.full(2 * pairs, guess.distance + side * guess.doubt) for side in (-1, 1))
    crosses = (is_inside(high) & ~is_inside(low)).reshape(2, -1).all(axis=0)
    if crosses.mean() < _CROSSING or crosses.sum() < dim + 2:
        return None
    solver = np.linalg.pinv(design[crosses])
    for step in range(1, steps + 1):
        middle = (low + high) / 2
        hit = is_inside(middle)
        low, high = np.where(hit, low, middle), np.where(hit, middle, high)
        ahead, behind = ((low + high) / 2).reshape(2, -1)[:, crosses]
        slopes = solver @ (ahead - behind) / 2
        residuals = (ahead - behind) / 2 - design[crosses] @ slopes
        noise, width = residuals @ residuals / (len(ahead) - dim + 1), high[0] - low[0]
        is_fine = width < _FINEST / sample.replicate_size
        if is_fine or (step >= _STEPS and noise > width**2 / 4):
            width = 0
            break
    # James and Stein's shrinkage keeps a slope that is mostly noise from doing harm.
    slopes *= max(1 - 1.5 * noise * (dim - 1) / len(ahead) / (slopes @ slopes + 1e-300), 0)
    normal, levels = (
        direction - np.linalg.lstsq(feet[:, :pairs].T, design @ slopes)[0],
        (ahead + behind) / 2,
    )
    length = float(np.linalg.norm(normal))
    # One face of a corner is a plane too, but its nearest point lies outside the region.
    beyond = np.outer(normal, levels.mean() / length + _BEYOND) / length
    if not (sample.evaluate(beyond, "normal")[1] > -np.inf).any():
        return None
    doubt = 3 * float(width + levels.std()) if width else 0.0
    return Edge(normal / length, float(levels.mean()) / length, doubt)
