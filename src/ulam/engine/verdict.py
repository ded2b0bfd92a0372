"""The warnings that a tally calls for, in words."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ulam.core.arrays import Floats, Mask
from ulam.core.checks import show_point
from ulam.core.errors import Notice
from ulam.stats.symptoms import Symptoms
from ulam.stats.tally import Tally


def name_rows(rows: Mask, shape: tuple[int, ...], is_complex: bool = False) -> str:
    """A message's opening that says which components it is about; empty for a scalar."""
    components = np.unique(np.flatnonzero(rows) // (1 + is_complex))
    components = components[components < np.prod(shape)]
    if not shape or not len(components):
        return ""
    indices = [np.array(np.unravel_index(each, shape)).tolist() for each in components[:5]]
    names = ", ".join(str(index[0] if len(shape) == 1 else tuple(index)) for index in indices)
    more = f" and {len(components) - 5} more" if len(components) > 5 else ""
    return f"in component{'s' * (len(components) > 1)} {names}{more}: "


def tail_notices(
    tally: Tally,
    symptoms: Symptoms,
    shape: tuple[int, ...],
    is_complex: bool = False,
    peak_at: Floats | None = None,
) -> list[Notice]:
    """`heavy_tail` and `low_ess`. `peak_at` holds the point of each row's largest term."""

    def remedy(row: int, otherwise: str) -> str:
        if peak_at is None:
            return otherwise
        return (
            f"The largest values lie near {show_point(peak_at[row], 3)}; try importance sampling "
            "there, sampler=ulam.Importance(proposal), with tails at least as heavy as the "
            'integrand\'s, or sampler="auto" with a larger n'
        )

    notices = []
    if symptoms.heavy_tail.any():
        row = int(np.where(symptoms.heavy_tail, symptoms.tail_index, -np.inf).argmax())
        index = symptoms.tail_index[row]
        meaning = (
            "the variance looks infinite and the mean may not exist"
            if index > 0.9
            else f"the variance looks {'infinite' if index >= 0.5 else 'all but infinite'}"
        )
        advice = remedy(row, "Average a bounded quantity, or report a quantile")
        message = f"tail index {index:.2f}, so {meaning}; the error bar may be too small. {advice}"
        which = name_rows(symptoms.heavy_tail, shape, is_complex)
        notices.append(Notice("heavy_tail", which + message))
    if symptoms.low_ess.any():
        row = int(np.where(symptoms.low_ess, tally.ess, np.inf).argmin())
        is_sum = tally.ess[row] < 30
        few, what = (tally.ess[row], "sum") if is_sum else (tally.carriers[row], "variance")
        message = (
            f"in effect only {few:.3g} of {tally.moments.count:,} values carry the {what}, "
            f"so larger ones may have been missed. {remedy(row, 'Run more replicates')}"
        )
        notices.append(Notice("low_ess", name_rows(symptoms.low_ess, shape, is_complex) + message))
    return notices


def tally_figures(tally: Tally, symptoms: Symptoms) -> dict[str, Floats]:
    """The figures behind the warnings, with an entry for each row."""
    return {
        "ess": tally.ess,
        "hits": tally.hits,
        "tail_index": symptoms.tail_index,
        "skewness": tally.moments.skewness,
        "kurtosis": tally.moments.kurtosis,
    }


def shaped(rows: Floats, shape: tuple[int, ...]) -> Any:
    """Per-row figures in the shape of the function's value: a plain number for a scalar."""
    return rows.reshape(shape) if shape else rows.item()


def once_each(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """The first notice of each code."""
    first: dict[str, Notice] = {}
    for notice in notices:
        first.setdefault(notice.code, notice)
    return tuple(first.values())
