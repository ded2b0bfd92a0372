"""The size and the summary of a probe: the piece of a stage that is done twice, to compare."""

import numpy as np

from ulam._util.typing import Floats
from ulam.targets.routing import Cut

# The caller and each worker run it, so with two workers it adds 0.6% to the work.
PROBE_SHARE = 512
FEWEST_POINTS, _MOST_NUMBERS = 8, 1 << 13
# A costly function's probe is shared out too.
PROBE_CUT = Cut(32, 8)


def probe_size(points: int, rows: int) -> int:
    """A power of two, which suits every sampler."""
    size = max(min(points // PROBE_SHARE, _MOST_NUMBERS // rows), min(FEWEST_POINTS, points), 1)
    return 1 << size.bit_length() - 1


def summary(rows: Floats) -> Floats:
    """At most a hundred sums, which cannot cancel, and which every value enters."""
    if not rows.size:
        return np.ravel(rows)
    starts = np.arange(0, rows.size, rows.size // 32 + 1)
    sizes = np.abs(np.nan_to_num(np.atleast_1d(rows), posinf=0, neginf=0))
    parts = off_zero(rows, sizes.mean(axis=-1, keepdims=True))
    return np.concatenate([np.add.reduceat(part.ravel(), starts) for part in parts])


def off_zero(values: Floats, size: Floats) -> list[Floats]:
    """The positive and the negative part, each moved by `size`, for a relative comparison.

    A value that cancels to almost 0 keeps the rounding error of those it came from.
    """
    return [np.maximum(values, 0) + size, np.minimum(values, 0) - size]
