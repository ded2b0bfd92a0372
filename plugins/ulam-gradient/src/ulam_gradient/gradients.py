"""The gradient of the log-density: the user's, once it is checked, or central differences."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ulam

Array = NDArray[Any]
_NUMBERS_IN_A_CALL = 1 << 18


class GradientError(ulam.UlamError, ValueError):
    """A gradient or a setting that cannot be used."""


class Gradient:
    """Gives shape `(d, k)`, and 0 where there is no gradient.

    A leapfrog path is reversible under any force that depends on position alone, so an inexact
    gradient costs acceptance and never correctness.

    Attributes:
        slow: the user's function works only on one point at a time.
    """

    def __init__(self, function: Callable[..., Any] | None, chains: ulam.Chains) -> None:
        self._function, self._scalar, self.slow = function, chains.target.scalar, False
        if function is not None:
            self._check(chains)

    def __call__(self, chains: ulam.Chains, x: Array) -> Array:
        if self._function is None:
            widths = np.maximum(1e-4 * np.diag(chains.root)[:, None], 1e-13 * np.abs(x))
            slopes = _differences(chains, x, widths)
        else:
            slopes = self._given(x)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def _given(self, x: Array) -> Array:
        assert self._function is not None
        given = (x[0] if self._scalar else x).copy()
        with np.errstate(all="ignore"):
            if self.slow:
                slopes = np.array([np.ravel(self._function(point)) for point in given.T]).T
            else:
                slopes = np.asarray(self._function(given), dtype=float)
        if slopes.shape not in (x.shape, given.shape):
            raise GradientError(
                f"the gradient returned shape {slopes.shape} for points of shape {given.shape}; "
                "it must return an array shaped like its argument, one row for each coordinate"
            )
        return slopes.reshape(x.shape)

    def _check(self, chains: ulam.Chains) -> None:
        """Compare with differences near the starts, and so learn how the function is called."""
        dim = len(chains.x)
        count = 10 if dim == 9 else 9
        starts = chains.x[:, np.arange(count) % chains.x.shape[1]]
        # A start is often a mode, where a wrong gradient may be 0 like the right one.
        shifts = np.sin(1 + 2.4 * np.arange(dim * count)).reshape(dim, count)
        near = starts + 0.05 * shifts * np.where(starts == 0, 1, np.abs(starts))
        x = np.where(chains.logpdf(near, strict=False) > -np.inf, near, starts)
        with contextlib.suppress(Exception):
            if _fault(chains, x, self._given(x)) is None:
                return
        self.slow = True
        try:
            slopes = self._given(x)
        except Exception:
            self.slow = False
            slopes = self._given(x)
        if (fault := _fault(chains, x, slopes)) is not None:
            raise GradientError(
                f"the gradient disagrees with finite differences of the log-density: {fault}. "
                "Check its sign and factors, or leave it out to use differences"
            )


def _fault(chains: ulam.Chains, x: Array, slopes: Array) -> str | None:
    """The scale of the density is not known yet, so agreement at any one width is enough."""
    rounding = 1e-14 * (1 + np.abs(chains.logpdf(x)))
    wrong, tested = np.ones(x.shape, dtype=bool), np.zeros(x.shape, dtype=bool)
    shown = np.full(x.shape, np.nan)
    for widths in (1e-3 * np.abs(x), *(size * (1 + np.abs(x)) for size in (1e-8, 1e-3, 1e-5))):
        estimate = _differences(chains, x, widths)
        with np.errstate(all="ignore"):
            usable = np.isfinite(estimate) & (
                rounding / widths < 0.01 * np.abs(estimate).max(axis=0)
            )
            agrees = np.abs(slopes - estimate) <= 2e-3 * np.abs(estimate) + rounding / widths
        wrong &= ~(usable & agrees)
        tested |= usable
        shown = np.where(usable, estimate, shown)
    wrong &= tested
    # One point may sit on a kink.
    if wrong.any(axis=0).sum() < 2:
        return None
    axis, point = np.argwhere(wrong)[0]
    place = ", ".join(f"{value:.6g}" for value in x[:8, point]) + ", …" * (len(x) > 8)
    return (
        f"at x = ({place}) its component {axis} is {slopes[axis, point]:.6g}, "
        f"and differences give {shown[axis, point]:.6g}"
    )


def _differences(chains: ulam.Chains, x: Array, widths: Array) -> Array:
    dim, count = x.shape
    slopes = np.empty(x.shape)
    for axes in np.array_split(
        np.arange(dim), min(1 + 2 * dim * x.size // _NUMBERS_IN_A_CALL, dim)
    ):
        points = np.empty((dim, 2, len(axes), count))
        points[...] = x[:, None, None]
        ends = x[axes] + widths[axes], x[axes] - widths[axes]
        for side, end in enumerate(ends):
            points[axes, side, np.arange(len(axes))] = end
        above, below = chains.logpdf(points.reshape(dim, -1), strict=False).reshape(2, -1, count)
        with np.errstate(all="ignore"):
            slopes[axes] = (above - below) / (ends[0] - ends[1])
    return slopes
