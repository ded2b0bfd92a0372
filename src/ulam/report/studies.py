"""Pictures of a study, and the page that reports it."""

from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from ulam.report.canvas import GREY, INK, axes, detached_figure
from ulam.report.html import Heading, message_parts
from ulam.report.intervals import biased_rows, estimates, height_for
from ulam.report.methods import methods_of
from ulam.results.study import Study

_COLUMNS = (
    "Each ± is one standard error. time is in seconds on one core, and efficiency is "
    "1 / (variance × time). between is the spread of the replicates' estimates, "
    "and within the spread that independent points would give."
)
_COLUMNS_FROM_EXACT = (
    " z is the bias in standard errors, rms the root-mean-square error of one replicate, and "
    "coverage the share of replicates whose 95% interval holds the exact value."
)


def convergence(study: Study, *, ax: Any = None) -> Any:
    """Standard error against evaluations on log axes, with the n^-1/2 guide. Returns the axes.

    Given the exact value, an actual error that chance cannot explain is marked with a cross.
    """
    methods = methods_of(study)
    ax = axes(ax)
    slopes = {repr({**row, "slope": 0, "slope_stderr": 0}): row["slope"] for row in study.slopes}
    drawn, any_biased, is_biased = [], False, biased_rows(study)
    generators = list(dict.fromkeys(method["rng"] for method, _, _ in methods))
    for (method, label, rows), marker in zip(methods, cycle("osD^vP*")):
        rows = sorted(rows, key=lambda row: row["evaluations"])
        shown = [(row["evaluations"], row["stderr"]) for row in rows if 0 < row["stderr"] < np.inf]
        slope = slopes.get(repr({**method, "slope": 0, "slope_stderr": 0}))
        note = "no error bar" if not shown else None if slope is None else f"slope {slope:.2f}"
        label = f"{label} ({note})" if note else label
        # Generators give much the same standard errors, so their marks are rings that nest.
        ring = {"mfc": "none", "ms": 4 + 3 * (generators.index(method["rng"]) % 6)}
        style = ring if len(generators) > 1 else {"ms": 5}
        (line,) = ax.plot(*np.reshape(shown, (-1, 2)).T, marker=marker, label=label, **style)
        drawn += shown
        biased = [
            (r["evaluations"], abs(r["bias"])) for r in rows if id(r) in is_biased and r.get("bias")
        ]
        if biased:
            ax.plot(*np.transpose(biased), "x:", color=line.get_color(), ms=8, mew=1.8)
            any_biased = True
    if any_biased:
        ax.plot([], [], "x:", color="black", label="actual error, where biased")
    if drawn:
        n, errors = np.transpose(drawn)
        ends = np.array([n.min() / 1.3, n.max() * 1.3])
        height = 1.8 * (errors * np.sqrt(n)).max()
        ax.plot(ends, height / np.sqrt(ends), "--", color=GREY, linewidth=1, label="$n^{-1/2}$")
        ax.set(xscale="log", yscale="log")
    ax.set(xlabel="evaluations n", ylabel="standard error", title="Error against n")
    ax.grid(alpha=0.25)
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 2, "frameon": False}
    ax.legend(fontsize="small", **(below if len(methods) > 4 else {}))
    return ax


def efficiency(study: Study, *, ax: Any = None) -> Any:
    """Each method's 1 / (variance × time) at its largest budget. Returns the axes."""
    best = [(max(rows, key=lambda row: row["n"]), label) for _, label, rows in methods_of(study)]
    best.sort(key=lambda pair: pair[0]["efficiency"])
    efficiencies = np.array([row["efficiency"] for row, _ in best])
    finite = efficiencies[(efficiencies > 0) & (efficiencies < np.inf)]
    low, high = (finite.min() / 10, finite.max() * 10) if len(finite) else (0.1, 10)
    ax = axes(ax)
    is_biased = biased_rows(study)
    flagged = [bool(row["warnings"]) or id(row) in is_biased for row, _ in best]
    for flag, name in ((False, None), (True, "biased, or with a warning")):
        at = np.flatnonzero(np.equal(flagged, flag))
        if len(at):
            style = {"color": GREY, "hatch": "//", "alpha": 0.6} if flag else {"color": INK}
            bars = ax.barh(
                at, np.clip(efficiencies[at], low, high) - low, 0.7, low, label=name, **style
            )
            ax.bar_label(
                bars, [f"{each:.2g}" for each in efficiencies[at]], padding=3, fontsize="small"
            )
    ax.set_yticks(range(len(best)), [label for _, label in best], fontsize="small")
    ax.set(xscale="log", xlim=(low, high * (high / low) ** 0.1))
    ax.set(xlabel="1 / (variance × seconds)", title="Efficiency at the largest n")
    if any(flagged):
        ax.legend(loc="lower right", fontsize="small")
    return ax


def study_figure(study: Study) -> Any:
    """Whichever of the estimates, the convergence and the efficiency the study has to show."""
    methods, has_budgets = methods_of(study), len({cell.n for cell in study}) > 1
    rows: list[tuple[float, list[Any]]] = []
    if len(methods) > 1 or "bias" in study.rows[0] or not has_budgets:
        rows.append((height_for(study), [estimates]))
    if below := [convergence] * has_budgets + [efficiency] * (len(methods) > 1):
        rows.append((min((4.2 if has_budgets else 1.6) + 0.2 * len(methods), 40), below))
    heights = [height for height, _ in rows]
    figure = detached_figure(12 if len(below) > 1 else 9, sum(heights))
    parts = figure.subfigures(len(rows), height_ratios=heights, squeeze=False)[:, 0]
    for part, (_, plots) in zip(parts, rows, strict=True):
        for plot, ax in zip(plots, part.subplots(1, len(plots), squeeze=False)[0], strict=True):
            plot(study, ax=ax)
    return figure


def study_parts(study: Study) -> list[Any]:
    cells, *slopes = study._tables()
    is_biased = biased_rows(study)
    cells = replace(cells, marked=[at for at, row in enumerate(study.rows) if id(row) in is_biased])
    legend = _COLUMNS + _COLUMNS_FROM_EXACT * ("bias" in study.rows[0])
    legend += " A row is red if chance cannot explain its estimate." * bool(is_biased)
    pictures = [study_figure(study)] if study._by_method() else []
    seed = f"Seed: {' '.join(str(study.seed).split())}"
    messages = message_parts(study._messages())
    return [*messages, *pictures, Heading("Results"), cells, legend, *slopes, seed]
