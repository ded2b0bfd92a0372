"""Pictures of an output's distribution and of its Sobol' indices."""

from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError
from ulam._util.validation import brief
from ulam.report.canvas import ACCENT, GREY, INK, axes, detached_axes, literal, true_and_false
from ulam.report.html import Heading, warning_parts
from ulam.results.distribution import MOST_SHOWN, OutputDistribution
from ulam.results.estimate import Estimate

_MOST_INPUTS = 20
# A bin this many times as high as both its neighbours holds an atom, and would flatten the rest.
_SPIKE, _HEADROOM = 4, 1.3
_LEGEND = (
    "The sd and the interval describe the output itself. Each ± is a Monte Carlo standard error: "
    "it says how well that figure was computed, and falls as n grows."
)


def distribution(
    result: OutputDistribution | Estimate, level: float = 0.95, *, bins: Any = None, ax: Any = None
) -> Any:
    """The histogram of one output, with its coverage interval and mean. Returns the axes.

    Args:
        result: from `propagate`, or from `replicate` with `keep=True`.
        bins: as for `OutputDistribution.histogram`.
    """
    return draw_distribution(_one(result), "output", level, bins, ax)


def draw_distribution(
    one: OutputDistribution, name: str, level: float = 0.95, bins: Any = None, ax: Any = None
) -> Any:
    ax = axes(ax)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
    ax.set(xlabel=literal(name), ylabel="share of values")
    if one._is_true_or_false and bins is None:
        true_and_false(ax, one.mean.value, 1)
        return ax
    count = int(np.clip(2 * one._rows[0].bins.n ** (1 / 3), 5, 80))
    shares, edges = one.histogram(count if bins is None else bins)
    (low, high), heights = one.coverage_interval(level), shares.value
    ax.stairs(heights, edges, fill=True, color=INK, alpha=0.75, linewidth=0)
    between = f"{100 * level:g}% of values: {one._show(low)} to {one._show(high)}"
    ax.axvspan(low, high, color=INK, alpha=0.12, linewidth=0, zorder=0, label=between)
    ax.axvline(
        one.mean.value, color=ACCENT, linewidth=1.2, label=f"mean {one._show(one.mean.value)}"
    )
    around = np.pad(heights, 1)
    is_spike = heights > _SPIKE * np.maximum(around[:-2], around[2:])
    is_spike &= np.count_nonzero(heights[~is_spike]) > len(heights) / 2
    top = heights[~is_spike].max() or 1
    for at in np.flatnonzero(heights > _HEADROOM * top):
        side = 1 if at < len(heights) / 2 else -1
        ax.annotate(
            f"{heights[at]:.1%} here",
            (edges[at + (side > 0)], 1.03 * top),
            (4 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            fontsize="small",
            bbox={"color": "white", "pad": 1},
        )
    ax.set_ylim(0, _HEADROOM * top)
    outside = 1 - heights.sum()
    note = f" ({100 * outside:.2g}% of values lie beyond the bins)" if outside > 1e-9 else ""
    title = f"Distribution, with sd {one._show(one.sd.value)}" + " (in doubt)" * (
        not one.sd.reliable
    )
    ax.set(xlabel=literal(name) + note, title=title)
    ax.legend(loc="upper right", fontsize="small", framealpha=1)
    return ax


def sensitivity(result: OutputDistribution, *, ax: Any = None) -> Any:
    """One output's largest Sobol' indices, with their 95% intervals. Returns the axes."""
    ranked = sorted(_one(result).sensitivity.items(), key=lambda item: item[1][1].value)
    ranked = ranked[-_MOST_INPUTS:]
    ax, places = axes(ax), np.arange(len(ranked))
    for which, label, colour in (
        (0, "alone (first-order)", INK),
        (1, "with interactions (total)", GREY),
    ):
        found = [pair[which] for _, pair in ranked]
        reach = np.abs([np.subtract(each.interval(), each.value) for each in found]).T
        values, at = [each.value for each in found], places + 0.19 - 0.38 * which
        ax.barh(at, values, 0.36, xerr=reach, color=colour, label=label, error_kw={"lw": 1})
    ax.set_yticks(places, [literal(name, 24) for name, _ in ranked])
    ax.set(xlabel="share of the output's variance", title="Sobol' indices", xlim=(0, None))
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False, fontsize="small"
    )
    return ax


def distribution_parts(result: OutputDistribution) -> list[Any]:
    """The parts of a report."""
    parts: list[Any] = [*warning_parts(result._all_warnings())]
    for name, one in result._components()[:MOST_SHOWN]:
        spread, *tables = one._own_parts(name)
        left, *right = detached_axes(len(tables))
        draw_distribution(one, name or "output", ax=left)
        if right and one.sd.value:
            sensitivity(one, ax=right[0])
        parts += [*[Heading(str(name))] * (name is not None), spread, left.figure, *tables]
    seed = " ".join(str(result.seed).split())
    return [*parts, _LEGEND, f"Evaluations: {result.n:,}. Seed: {seed}"]


def _one(result: Any) -> OutputDistribution:
    result = result.distribution if isinstance(result, Estimate) else result
    if not isinstance(result, OutputDistribution):
        raise UlamTypeError(f"this plot needs what ulam.propagate returns, not {brief(result)}")
    result._only("plot")
    return result
