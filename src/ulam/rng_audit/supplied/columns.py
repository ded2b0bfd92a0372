"""Which columns of a table hold the random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats

PREVIEW = 300  # The rows that decide.
# Coin flips are in order over 50 rows with a chance of 1e-13, and dice count up over 8 with less.
_ROWS_IN_ORDER, _ROWS_COUNTING = 50, 8
_IMPLAUSIBLE = 1e-9  # Well below the chance that a good generator fails an audit.


@dataclass(frozen=True)
class Choice:
    """The places of the columns to test, and of those that number the rows."""

    kept: list[int]
    counters: list[int]
    notes: tuple[str, ...] = ()


def choose(preview: Floats, labels: Sequence[str], name: str, remedy: str) -> Choice:
    """Leave out text and row numbers. The other columns must be alike.

    Args:
        preview: the first rows, with NaN for what is no number.
        labels: the columns' names, as far as they have any.
        remedy: how the caller can name one column.
    """
    found = [column[~np.isnan(column)] for column in preview.T]
    numeric = [j for j, column in enumerate(found) if len(column)]
    if not numeric:
        raise UlamValueError(f"{name} has no column of numbers")
    # pandas and R leave the header blank above the row numbers.
    has_index = any(labels) and not labels[0] and (np.diff(found[0]) == 1).all()
    counters = [j for j in numeric if _counts_rows(found[j]) or (has_index and j == 0)]
    if counters == numeric:
        counters.pop()  # Numbers that are all in order are for the tests to judge.
    kept = [j for j in numeric if j not in counters]

    def called(j: int) -> str:
        return f"column {j + 1}" + (
            f" ({labels[j]!r:.40})" if j < len(labels) and labels[j] else ""
        )

    if (odd := _unlike([found[j] for j in kept])) is not None:
        ranges = [
            f"{called(j)} runs from {found[j].min():.6g} to {found[j].max():.6g}"
            for j in sorted({kept[odd], *kept[:4]})
        ]
        raise UlamValueError(f"the columns of {name} are not alike: {', '.join(ranges)}; {remedy}")
    notes = []
    if len(kept) > 1 and len(preview) > 1:
        notes.append(f"The numbers of {len(kept):,} columns were read row by row.")
    notes += [f"The row numbers in {called(j)} were left out." for j in counters]
    return Choice(kept, counters, tuple(notes))


def _counts_rows(column: Floats) -> bool:
    steps = np.diff(column)
    if len(column) < _ROWS_COUNTING or not steps.any():
        return False
    is_in_order = (steps >= 0).all() or (steps <= 0).all()
    return bool((steps == steps[0]).all() or (is_in_order and len(column) >= _ROWS_IN_ORDER))


def _unlike(found: list[Floats]) -> int | None:
    """A column that cannot be a sample of the same numbers as all together."""
    pooled = np.sort(np.concatenate(found))
    whole = (pooled == np.rint(pooled)).mean()
    for j, column in enumerate(found):
        within = np.searchsorted(pooled, column.max(), "right")
        share = (within - np.searchsorted(pooled, column.min())) / len(pooled)
        if (column == np.rint(column)).all():
            share = min(share, whole)
        if len(found) * len(column) * share ** (len(column) - 1) < _IMPLAUSIBLE:
            return j
    return None
