"""Overflow and underflow in a tail, beyond where the integrand has become negligible."""

from collections.abc import Callable

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.typing import Floats
from ulam.targets import Target

# Nearer to the origin than this, a formula on the scale of 1 neither overflows nor underflows.
FAR = 25
_NEGLIGIBLE = 1e-16
# A weight below this share of those that make the sum stands for a region that a billion
# unweighted points would not reach.
_WEIGHTLESS = 1e-10
# A point is given up after halving its distance across the whole range of floats.
_MOST_HALVINGS = 1100


def without_overflow(
    values: Floats,
    x: Floats,
    target: Target,
    evaluate: Callable[[Floats], Floats],
    probes: Floats,
) -> tuple[Floats, int]:
    """The values with 0 for each that is not finite and lies beyond a negligible one, and how many.

    `exp(x) * exp(-x**2)` is inf * 0 at x = 1000, and `p * log(p)` is 0 * inf. Halving such a
    point's distance from the peak until the value is finite shows whether anything was left to
    lose. If any point fails that test, all stay as they are, to be reported.

    Args:
        evaluate: the values at other points, with NaN outside the region.
        probes: further points at which to look for the peak.
    """
    finite = np.isfinite(values)
    pending = x[:, ~finite.all(axis=0)]
    count, known = pending.shape[1], np.hstack([values, evaluate(probes)])
    sizes = np.where(np.isfinite(known), np.abs(known), 0)
    if not np.isfinite(pending).all():
        return values, 0
    origin = np.clip(0, target.low, target.high)[:, None]
    is_far = np.abs((pending - origin) * target.unbounded[:, None]).max(axis=0) > FAR
    peaks = sizes.max(axis=1, keepdims=True)
    highest = (sizes / np.where(peaks > 0, peaks, 1)).sum(axis=0).argmax()
    anchor = np.hstack([x, probes])[:, [highest]]
    # Where nothing but 0 was seen, only the origin is known to be nearer to the mass.
    offsets = pending - anchor if peaks.any() else (pending - origin) * target.unbounded[:, None]
    base, reach = pending - offsets, np.maximum(np.abs(offsets).max(axis=0), 1)
    for _ in range(_MOST_HALVINGS):
        offsets /= 2
        nearer = np.abs(evaluate(base + offsets))
        settled = np.isfinite(nearer).all(axis=0)
        # On a finite range an exact 0 is a branch of the function, and no sign of a fading tail.
        is_fading = (nearer <= _NEGLIGIBLE * peaks / reach).all(axis=0) & (
            is_far | nearer.any(axis=0)
        )
        if (settled & ~is_fading).any() or not offsets.any():
            break
        if settled.all():
            return np.where(finite, values, 0), count
        base, offsets, reach, is_far = (
            each[..., ~settled] for each in (base, offsets, reach, is_far)
        )
    return values, 0


def without_weightless(values: Floats, weights: Floats | float | None) -> tuple[Floats, int]:
    """The values with 0 for each that is not finite where the weight is negligible, and how many.

    An adapted sampler goes far nearer to a corner than plain points would, and there
    `1 / (3 - cos(x) - cos(y) - cos(z))` divides by a 0 that is only rounding.
    """
    if not isinstance(weights, np.ndarray):
        return values, 0
    finite = np.isfinite(values)
    failing, sizes = ~finite.all(axis=0), np.abs(weights)
    terms = (np.where(finite, np.abs(values), 0) * sizes).sum(axis=0)
    if not sizes[failing].max() * terms.sum() < _WEIGHTLESS * (terms @ sizes):
        return values, 0
    return np.where(finite, values, 0), int(failing.sum())


def warnings(count: int) -> list[ResultWarning]:
    if not count:
        return []
    message = (
        f"the integrand was not finite at {count:,} points of negligible weight, or beyond where "
        f"it had fallen below {_NEGLIGIBLE:g} of its peak; they count as 0. To avoid this, combine "
        "its exponentials and avoid differences that round to 0"
    )
    return [ResultWarning("overflow", message)]
