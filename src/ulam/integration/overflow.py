"""Overflow far out on an infinite range, where the integrand has long been negligible."""

from collections.abc import Callable

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.typing import Floats
from ulam.targets import Target

# Nearer than this, nothing sound overflows or underflows.
FAR = 25
_NEGLIGIBLE = 1e-16


def without_overflow(
    values: Floats, x: Floats, target: Target, evaluate: Callable[[Floats], Floats]
) -> tuple[Floats, int]:
    """The values with 0 for each that is not finite and lies beyond a negligible one, and how many.

    `exp(x) * exp(-x**2)` is inf * 0 at x = 1000. Halving such a point's distance until the value is
    finite shows whether anything was left to lose. If any point fails that test, all stay as they
    are, to be reported.
    """
    finite = np.isfinite(values)
    bad = np.flatnonzero(~finite.all(axis=0))
    unbounded = target.unbounded[:, None]
    origin = np.clip(0, target.low, target.high)[:, None]
    offsets = (x[:, bad] - origin) * unbounded
    reach = np.abs(offsets).max(axis=0)
    if not len(bad) or not (reach > FAR).all() or not np.isfinite(reach).all():
        return values, 0
    allowed = _NEGLIGIBLE * np.where(finite, np.abs(values), 0).max(axis=1, keepdims=True)
    pending = x[:, bad]
    while pending.shape[1]:
        offsets /= 2
        pending = pending - offsets
        if np.abs(offsets).max(axis=0).min() < FAR / 4:
            return values, 0
        nearer = evaluate(pending)
        settled = np.isfinite(nearer).all(axis=0)
        if (np.abs(nearer[:, settled]) * reach[settled] > allowed).any():
            return values, 0
        pending, offsets, reach = pending[:, ~settled], offsets[:, ~settled], reach[~settled]
    return np.where(finite, values, 0), len(bad)


def warnings(count: int) -> list[ResultWarning]:
    message = (
        f"the integrand was not finite at {count:,} far points, beyond where it had fallen below "
        f"{_NEGLIGIBLE:g} of its peak; they count as 0. Join its exponentials to be rid of this"
    )
    return [ResultWarning("overflow", message)] if count else []
