"""Joe and Kuo's direction numbers, from the table that SciPy ships.

The table is a private file of SciPy's. It is read directly because importing scipy.stats takes a
second, in every worker. A test compares the points with `scipy.stats.qmc.Sobol`.
"""

from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ulam._kernels import NET_DIGITS
from ulam._util.caller import option
from ulam._util.errors import DependencyError
from ulam._util.typing import Ints

SOBOL_DIMENSIONS = 21201
_TABLE = "stats/_sobol_direction_numbers.npz"


@lru_cache(maxsize=32)
def direction_numbers(dim: int, count: int) -> Ints:
    """Shape `(count, dim)`, as binary fractions of `NET_DIGITS` digits."""
    polynomials, initial = _table(1 << max(dim - 1, 63).bit_length())
    polynomials, axes = polynomials[:dim], np.arange(dim)
    degrees = np.frexp(polynomials)[1] - 1
    m = np.ones((count, dim), dtype=np.int64)
    for j in range(count):
        # Bratley and Fox's recurrence, on all axes at once.
        recurred = m[np.maximum(j - degrees, 0), axes]
        for lag in range(1, min(j, degrees.max()) + 1):
            used = (lag <= degrees) * (polynomials >> np.maximum(degrees - lag, 0) & 1)
            recurred = recurred ^ used * (m[j - lag] << lag)
        m[j] = np.where(j < degrees, initial[:dim, min(j, initial.shape[1] - 1)], recurred)
        m[j, 0] = 1
    return np.asarray(m << NET_DIGITS - 1 - np.arange(count)[:, None], np.uint64)


@lru_cache(maxsize=2)
def _table(dim: int) -> tuple[Ints, Ints]:
    """Primitive polynomials and first direction numbers."""
    spec = find_spec("scipy")
    assert spec is not None and spec.origin is not None
    try:
        with np.load(Path(spec.origin).parent / _TABLE) as table:
            return table["poly"][:dim].astype(np.int64), table["vinit"][:dim].astype(np.int64)
    except (OSError, KeyError) as error:
        raise DependencyError.of("scipy", error, f"use {option('sampler', 'uniform')}") from error
