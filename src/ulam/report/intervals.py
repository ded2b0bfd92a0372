"""A study's estimates with their intervals, against the exact value."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam.report.canvas import ACCENT, GREY, INK, RESOLVED, axes
from ulam.report.methods import methods_of
from ulam.results.cell import exact_by_component, shapes_of
from ulam.results.estimate import Estimate
from ulam.results.named import components_of
from ulam.results.study import Row, Study

# A sound method is marked once in a thousand, as in the test of whether generators disagree.
_LEVEL = 0.999


@dataclass(frozen=True)
class _Entry:
    """One real number of a study.

    Attributes:
        problem: is the same for the entries that estimate the same number.
        interval, wide: at 95%, and at `_LEVEL`.
    """

    label: str
    problem: str
    value: float
    stderr: float
    interval: tuple[float, float]
    wide: tuple[float, float]
    exact: float | None


def estimates(study: Study, *, ax: Any = None) -> Any:
    """Each method's estimate and 95% interval at its largest budget. Returns the axes.

    One that chance cannot explain is red, with its distance from the exact value in standard
    errors. Without an exact value, the distance is from the median of three or more methods.
    """
    entries = _entries(study)
    is_new, ax = ax is None, axes(ax)
    if is_new:
        ax.figure.set_size_inches(8, height_for(study))
    found = [_reference(entry, entries) for entry in entries]
    references = {reference for reference, _ in found}
    sources = {"the median" if e.exact is None else "the exact value" for e in entries}
    source = ", or else ".join(sorted(sources))
    reach = max(
        (abs(e.value - r) + e.stderr for e, (r, _) in zip(entries, found, strict=True)), default=1
    )
    is_shifted = len(references) > 1 or any(reach < RESOLVED * abs(r) for r in references)
    # A method that is alone on its problem is its own median.
    has_reference = len(references) < len(entries) or any(e.exact is not None for e in entries)
    is_shifted &= has_reference
    origins = [reference * is_shifted for reference, _ in found]
    ends = [
        end - origin
        for entry, (reference, _), origin in zip(entries, found, origins, strict=True)
        for end in (*entry.interval, entry.value, reference)
        if np.isfinite(end)
    ] or [0.0]
    margin = 0.06 * (np.ptp(ends) or abs(ends[0]) or 1)
    limits = min(ends) - margin, max(ends) + margin
    for at, (entry, (_, off), origin) in enumerate(zip(entries, found, origins, strict=True)):
        colour = INK if off is None else ACCENT
        ax.plot(np.clip(np.subtract(entry.interval, origin), *limits), [at, at], color=colour)
        ax.plot(entry.value - origin, at, "o" if off is None else "D", color=colour, ms=5)
        if off is not None:
            ax.axhspan(at - 0.5, at + 0.5, color=ACCENT, alpha=0.1, linewidth=0)
            is_low = entry.value - origin < np.mean(limits)
            ax.annotate(
                off,
                (np.clip(entry.interval[int(is_low)] - origin, *limits), at),
                (8 if is_low else -8, 0),
                textcoords="offset points",
                ha="left" if is_low else "right",
                va="center",
                color=ACCENT,
                fontweight="bold",
                fontsize="small",
            ).set_in_layout(False)
    ax.set_yticks(range(len(entries)), [entry.label for entry in entries], fontsize="small")
    quantity = "estimate"
    if has_reference:
        line = 0 if is_shifted else found[0][0]
        ax.axvline(line, color=GREY, linestyle="--", linewidth=1, zorder=0)
        quantity += f" minus {source}" if is_shifted else f"; the dashed line is {source}"
    ax.set(xlabel=quantity, xlim=limits, ylim=(max(len(entries), 1) - 0.5, -0.5))
    ax.set_title("Estimates with 95% intervals, at the largest n")
    return ax


def height_for(study: Study) -> float:
    """In inches."""
    return min(1.6 + 0.28 * len(_entries(study)), 40)


def biased_rows(study: Study) -> set[int]:
    """The `id` of each of `study.rows` that `estimates` would mark, at any budget."""
    results, problems = _results_by_row(study), defaultdict(list)
    for method, _, rows in methods_of(study):
        for row in rows:
            for entry in _parts_of(*results[id(row)], "", _problem_of(method)):
                problems[entry.problem, row["n"]].append((id(row), entry))
    return {
        key
        for group in problems.values()
        for key, entry in group
        if _reference(entry, [each for _, each in group])[1] is not None
    }


def _problem_of(method: Row) -> str:
    return repr([value for name, value in method.items() if name not in ("sampler", "rng")])


def _results_by_row(study: Study) -> dict[int, tuple[Estimate, Any]]:
    """The estimate and exact value behind each row, by the row's `id`."""
    found, rows = {}, iter(study.rows)
    for cell in study.cells:
        if cell.result is None:
            next(rows)
            continue
        truths = exact_by_component(cell.exact, shapes_of(cell.result))
        for (_, each), exact in zip(components_of(cell.result), truths, strict=True):
            found[id(next(rows))] = each, exact
    return found


def _entries(study: Study) -> list[_Entry]:
    entries, methods, results = [], methods_of(study), _results_by_row(study)
    for method, label, rows in methods:
        row = max(rows, key=lambda row: row["n"])
        entries += _parts_of(*results[id(row)], label, _problem_of(method))
    return entries


def _parts_of(result: Estimate, exact: Any, label: str, problem: str) -> list[_Entry]:
    is_complex = np.iscomplexobj(result.value)
    parts = {", real": np.real, ", imaginary": np.imag} if is_complex else {"": np.real}
    return [
        _Entry(
            label + name,
            problem + name,
            float(part(result.value)),
            float(result.stderr),
            tuple(part(np.array(result.interval()))),
            tuple(part(np.array(result.interval(_LEVEL)))),
            None if exact is None else float(part(exact)),
        )
        for name, part in parts.items()
        if np.isfinite(result.value)
    ]


def _reference(entry: _Entry, entries: list[_Entry]) -> tuple[float, str | None]:
    """What the entry is measured against, and its distance in words if that is too large."""
    if entry.exact is not None:
        reference, error, is_off = (
            entry.exact,
            0.0,
            not entry.wide[0] <= entry.exact <= entry.wide[1],
        )
    else:
        peers = sorted((e for e in entries if e.problem == entry.problem), key=lambda e: e.value)
        middle = peers[(len(peers) - 1) // 2], peers[len(peers) // 2]
        median = min(middle, key=lambda each: each.stderr)
        reference, error = median.value, median.stderr
        low, high = sorted([entry, median], key=lambda each: each.value)
        allowed = np.hypot(low.wide[1] - low.value, high.value - high.wide[0])
        is_off = len(peers) > 2 and high.value - low.value > allowed
    if not is_off:
        return reference, None
    error, side = np.hypot(error, entry.stderr), "low" if entry.value < reference else "high"
    distance = abs(entry.value - reference) / float(error) if error else np.inf
    amount = f"{distance:,.{int(distance < 10)}f} standard errors" if distance < 1e6 else "far"
    return reference, f"{amount} too {side}"
