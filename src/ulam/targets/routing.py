"""How a run cuts the points that a user's function is called with, and who evaluates the pieces.

A function may round a point differently in another batch, as a matrix product does. So the cut
follows from the problem alone, and is made whether or not there are workers to share the pieces.
"""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

from ulam._util.typing import Floats

# With fewer points than this, NumPy spends nearly all its time on the call itself.
_SMALLEST_PIECE = 32
_SMALLEST_STAGE_PIECE = 512
# More pieces than this would serve more workers than the calling process can keep busy.
_ENOUGH_PIECES = 250
# In floats. Multiples of it keep rows aligned, and out of the tails of vectorised loops.
CACHE_LINE = 8
# The fewest coordinates on which a further call was measured to cost less than shared cache sets.
_WORTH_A_CUT = 1 << 12


class Cut(NamedTuple):
    """Into equal pieces: as many as keep each within `size` points, but no more than `most`.

    Attributes:
        may_split: workers may get finer pieces, if those give the same bits.
    """

    size: int
    most: int
    may_split: bool = False

    @classmethod
    def for_stage(cls, n: int) -> "Cut":
        """For `n` points that are known in advance, so that workers need not wait for each other.

        Calls cost in proportion to `n / size`, and workers that idle at the end to `size`.
        """
        return cls(max(3 * math.isqrt(n), n // _ENOUGH_PIECES, _SMALLEST_STAGE_PIECE), n)

    @classmethod
    def for_waiting(cls, n: int) -> "Cut":
        """For calls whose values decide the next call, in a run with the budget `n`."""
        return cls(_SMALLEST_PIECE, 1 << min(max(n.bit_length() - 14, 2), 6))

    def edges(self, dim: int, m: int) -> Sequence[int]:
        """Where the pieces of a batch of shape `(dim, m)` begin, and then `m`."""
        return _edges(self.size, self.most, dim, m)


@lru_cache(maxsize=64)
def _edges(size: int, most: int, dim: int, m: int) -> Sequence[int]:
    if m <= size and not _shares_cache_sets(dim, m):
        return 0, m
    pieces = max(min(-(-m // size), most), 1 + _shares_cache_sets(dim, m))
    step = -(-m // (pieces * CACHE_LINE)) * CACHE_LINE
    while step < m and (_shares_cache_sets(dim, step) or _shares_cache_sets(dim, m % step)):
        step += CACHE_LINE
    return *range(0, m - 1, step), m


def _shares_cache_sets(dim: int, m: int) -> bool:
    """Rows whose length is a multiple of a large power of two all fall in the same few cache sets.

    That makes `np.cumsum(x, axis=0)` four times slower, in `x` and in every array made from it.
    """
    return m % (8 * CACHE_LINE) == 0 and dim * m >= _WORTH_A_CUT


WHOLE = Cut(1 << 62, 1)
# Chains are few and their steps many, so cutting each step would slow every cheap density.
CHAIN_STEP = WHOLE._replace(may_split=True)


class Evaluator(Protocol):
    """Gives what `function.evaluate(x, edges)` would, from workers or from a checkpoint."""

    is_looking_ahead: bool

    def values(
        self, function: Any, x: Floats, edges: Sequence[int] | None, may_split: bool
    ) -> Floats: ...

    def expect(self, function: Any, x: Floats, edges: Sequence[int] | None) -> bool:
        """Begin on a call that will come later. False if the function is too cheap for that."""


class _Current(threading.local):
    route: tuple[Cut, Evaluator | None] = WHOLE, None


current = _Current()


class Routed:
    """A context in which this thread's calls of users' functions have this cut and evaluator."""

    def __init__(self, cut: Cut = WHOLE, evaluator: Evaluator | None = None) -> None:
        self._route = cut, evaluator

    def __enter__(self) -> None:
        self._former, current.route = current.route, self._route

    def __exit__(self, *error: object) -> None:
        current.route = self._former


def cut_by(cut: Cut) -> Routed:
    return Routed(cut, current.route[1])


def evaluated_by(evaluator: Evaluator | None) -> Routed:
    return Routed(current.route[0], evaluator)
