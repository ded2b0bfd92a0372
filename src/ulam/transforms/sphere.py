"""A map of equal area from the unit cube of `d - 1` dimensions to the unit sphere in `d`.

Coordinates are taken in pairs. Each pair has a uniform angle and a share of the squared length,
and the shares are broken off one by one with closed-form quantiles (Fang and Wang, 1994).
"""

import math

import numpy as np

from ulam._util.floats import ABOVE_ZERO, BELOW_ONE
from ulam._util.typing import Floats


def to_sphere(y: Floats) -> Floats:
    """From shape `(d - 1, m)` to `(d, m)`, for `d` of 2 or more."""
    dim = len(y) + 1
    x, length = np.empty((dim, y.shape[1])), np.ones(y.shape[1])
    for first in range(0, dim - 1, 2):
        later = dim - first - 2
        if later == 0:
            radius = length
        elif later == 1:  # On a sphere in three dimensions the height is uniform.
            height = 2 * y[first + 1] - 1
            x[-1], radius = length * height, length * np.sqrt(1 - height * height)
        else:
            kept = y[first + 1] ** (2 / later)
            radius, length = length * np.sqrt(1 - kept), length * np.sqrt(kept)
        # The tangent of the half angle gives both the sine and the cosine.
        t = np.tan(np.pi * (y[first] - 0.5))
        radius = radius / (1 + t * t)
        x[first], x[first + 1] = radius * (1 - t * t), radius * 2 * t
    return x


def from_sphere(x: Floats) -> Floats:
    """The inverse of `to_sphere`. The length of `x` does not matter."""
    dim = len(x)
    y, squares = np.empty((dim - 1, x.shape[1])), np.cumsum(x[::-1] ** 2, axis=0)[::-1] + 1e-300
    for first in range(0, dim - 1, 2):
        later = dim - first - 2
        y[first] = np.arctan2(x[first + 1], x[first]) / (2 * np.pi) + 0.5
        if later == 1:
            y[first + 1] = (x[-1] / np.sqrt(squares[first]) + 1) / 2
        elif later:
            y[first + 1] = (squares[first + 2] / squares[first]) ** (later / 2)
    return np.asarray(np.clip(y, ABOVE_ZERO, BELOW_ONE))


def log_area(dim: int) -> float:
    return math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)
