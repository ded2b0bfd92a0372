"""Sharing a step of Markov chains among workers, for a log-density that takes arrays.

Every other call is cut in the same way with and without workers. Steps are too short and too many
for that: it would slow every cheap density. So the whole step defines the values, and is split only
once the pieces have been seen to give its very bits.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

# BLAS takes columns four at a time, and rounds any that are left over in another way. In pieces of
# other lengths, 1% to 12% of a logistic regression's values changed; in these, none did.
_COLUMNS = 4
_COMPARED_POINTS = 128
# A piece that takes more than this share of the whole step's time shows a fixed cost for each call.
_MOST_SHARE = 0.75


@dataclass
class Comparison:
    """Of whole calls with their pieces, for one size of each."""

    points: int = 0
    whole_seconds: float = 0.0
    piece_seconds: float = 0.0
    differs: bool = False

    @property
    def is_open(self) -> bool:
        return self.points < _COMPARED_POINTS

    @property
    def is_slow(self) -> bool:
        return not self.is_open and self.piece_seconds > _MOST_SHARE * self.whole_seconds

    def add(self, m: int, whole_seconds: float, piece_seconds: float, *, is_same: bool) -> None:
        self.points += m
        self.whole_seconds += whole_seconds
        self.piece_seconds += piece_seconds
        self.differs |= not is_same


@dataclass
class Splits:
    """What is known of one function. Libraries pick their methods by size, so sizes count apart."""

    _comparisons: dict[tuple[int, int], Comparison] = field(
        default_factory=lambda: defaultdict(Comparison)
    )

    def of(self, m: int, workers: int) -> tuple[Sequence[int], Comparison] | None:
        """The edges of the pieces of `m` points, unless they must stay whole."""
        pieces = min(workers, m // _COLUMNS)
        if pieces < 2 or any(each.differs for each in self._comparisons.values()):
            return None
        comparison = self._comparisons[m.bit_length(), (m // pieces).bit_length()]
        edges = [*(m // _COLUMNS * piece // pieces * _COLUMNS for piece in range(pieces)), m]
        return None if comparison.is_slow else (edges, comparison)
