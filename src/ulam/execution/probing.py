"""The size and the summary of a probe: the piece of a stage that is done twice, to compare."""

import numpy as np

from ulam._util.typing import Floats

# The caller and each worker run it, so with two workers it adds 0.6% to the work.
PROBE_SHARE = 512
_FEWEST_POINTS, _MOST_NUMBERS = 8, 1 << 13


def probe_size(points: int, rows: int) -> int:
    """A power of two, which suits every sampler."""
    size = max(min(points // PROBE_SHARE, _MOST_NUMBERS // rows), min(_FEWEST_POINTS, points), 1)
    return 1 << size.bit_length() - 1


def summary(rows: Floats) -> Floats:
    """At most a hundred sums, which cannot cancel, and which every value enters."""
    flat = np.ravel(rows)
    starts = np.arange(0, flat.size, flat.size // 32 + 1)
    parts = np.maximum(flat, 0), np.minimum(flat, 0)
    return np.concatenate([np.add.reduceat(part, starts) for part in parts]) if flat.size else flat
