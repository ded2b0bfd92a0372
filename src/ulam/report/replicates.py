"""Pictures of one estimate's replicates."""

from typing import Any

import numpy as np

from ulam._util.caller import option
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Floats
from ulam.report.canvas import ACCENT, INK, RESOLVED, axes, true_and_false
from ulam.report.distributions import distribution
from ulam.results.distribution import OutputDistribution
from ulam.results.estimate import Estimate, NamedEstimates

_MOST_STEPS = 2000
# Values that keep repeating this few levels look like no curve.
_FEW_LEVELS = 4


def running(
    result: Estimate, exact: float | None = None, *, component: int = 0, ax: Any = None
) -> Any:
    """The estimate after each replicate, with its 95% band. Returns the axes.

    Args:
        component: which of the flattened components; real and imaginary parts count apart.
    """
    from scipy.special import stdtrit

    values = _values(result, component)
    origin, quantity = _origin(result, values, component)
    is_log, top = result._shape.log, values.max()
    if is_log:
        values = np.exp(values - top)
    centre = float(np.median(values))
    unit = np.abs(values - centre).max() or 1.0
    scaled, counts = (values - centre) / unit, np.arange(1, len(values) + 1)
    means = scaled.cumsum() / counts
    variances = np.maximum((scaled**2).cumsum() - counts * means**2, 0) / np.maximum(counts - 1, 1)
    at = np.unique(np.geomspace(1, len(values), _MOST_STEPS).round().astype(int)) - 1
    half_width = stdtrit(np.maximum(at, 1), 0.975) * np.sqrt(variances[at] / counts[at])
    half_width[variances[at] <= 1e-12] = np.nan  # Equal values so far say nothing of the spread.
    spread = 3.5 * scaled.std() / np.sqrt(max(min(len(values) / 16, 10), 1))
    curves = [
        means[at],
        means[at] - half_width,
        means[at] + half_width,
        means[-1] + np.array([-spread, spread]),
    ]
    if is_log:
        curves = [np.maximum(centre + unit * curve, values.mean() * 1e-2) for curve in curves]
        curves = [top - origin + np.log(curve) for curve in curves]
    else:
        curves = [centre - origin + unit * curve for curve in curves]
    if _are_true_or_false(values):
        curves = [np.clip(curve, 0, 1) for curve in curves]
    exact = None if exact is None else exact - origin
    line, low, high, window = curves
    ax = axes(ax)
    ax.fill_between(counts[at], low, high, color=INK, alpha=0.18, linewidth=0, label="95% band")
    ax.plot(counts[at], line, color=INK, marker="o" * (len(at) <= 40), ms=4, label="estimate")
    if exact is not None:
        ax.axhline(exact, color=ACCENT, linestyle="--", linewidth=1, label="exact")
    # The band of the first few replicates is so wide that it would flatten the rest.
    ends = [*window, *line[at >= min(10, len(values) // 16)], low[-1], high[-1]]
    ends = [end for end in ends if np.isfinite(end)]
    ends += [] if exact is None else [exact]
    if (margin := 0.05 * np.ptp(ends)) > 1e-14 * np.abs(ends).max():
        ax.set_ylim(min(ends) - margin, max(ends) + margin)
    if len(values) > 200:
        ax.set_xscale("log")
    else:
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="replicates", ylabel=quantity, title="Running estimate")
    ax.legend()
    return ax


def histogram(
    result: Estimate | OutputDistribution,
    exact: float | None = None,
    *,
    component: int = 0,
    ax: Any = None,
) -> Any:
    """The replicates' values against the normal curve of their mean and spread. Returns the axes.

    Few distinct values get no curve, and true and false a bar each. An `OutputDistribution` is
    drawn as by `distribution`.

    Args:
        component: as for `running`.
    """
    if isinstance(result, OutputDistribution):
        return distribution(result, ax=ax)
    values = _values(result, component)
    values = values[np.isfinite(values)]
    ax = axes(ax)
    ax.yaxis.get_major_locator().set_params(integer=True)
    if _are_true_or_false(values):
        true_and_false(ax, values.mean(), len(values))
        ax.set_ylabel("replicates")
        return ax
    origin, quantity = _origin(result, values, component)
    values, title = values - origin, "The replicates"
    levels, counts = np.unique(values, return_counts=True)
    label = f"{len(values):,} replicates"
    if len(levels) <= min(_FEW_LEVELS, len(values) / 2):
        ax.vlines(levels, 0, counts, color=INK, alpha=0.75, linewidth=8, label=label)
        ax.set(ylim=(0, 1.25 * counts.max()), xmargin=0.2)
        if not (levels % 1).any():
            ax.xaxis.get_major_locator().set_params(integer=True)
        if len(levels) == 1 and exact is None:
            ax.set_xticks(levels, [f"{levels[0]:.15g}"])
            title = "All the replicates are equal"
    else:
        centre, span = values.mean(), np.ptp(values)
        edges = bin_edges(values, values.min(), values.max())
        ax.hist(values, edges, color=INK, alpha=0.45, label=label)
        spread, z = span * ((values - centre) / span).std(ddof=1), np.linspace(-4, 4, 201)
        expected = len(values) * (edges[1] - edges[0]) / spread / np.sqrt(2 * np.pi)
        ax.plot(centre + spread * z, expected * np.exp(-z * z / 2), color=INK, label="normal")
        title = "Replicates against the normal curve"
    if exact is not None:
        ax.axvline(exact - origin, color=ACCENT, linestyle="--", linewidth=1, label="exact")
    ax.set(xlabel=quantity, ylabel="replicates", title=title)
    ax.legend()
    return ax


def bin_edges(values: Floats, low: float, high: float) -> Floats:
    """Equal bins; for whole numbers, each holds equally many of them."""
    count = int(np.clip(2 * len(values) ** (1 / 3), 5, 80))
    if max(-low, high) < 2**40 and not (values % 1).any():
        step = np.ceil((high - low + 1) / max(count, 40))
        return np.asarray(np.arange(np.floor(low), high + step + 0.5, step) - 0.5)
    return np.linspace(low, high, count + 1)


def _values(result: Estimate, component: int) -> Floats:
    if isinstance(result, NamedEstimates):
        raise UlamTypeError(f"this result holds {[*result]}; plot one of them, as result[name]")
    if not isinstance(result, Estimate):
        raise UlamTypeError(f"this plot needs an Estimate, not {type(result).__name__}")
    if result.per_replicate is None:
        raise UlamValueError("this plot needs each replicate's value; pass keep=True to replicate")
    rows = np.array(result.per_replicate, order="C").reshape(result.replicates, -1).view(float)
    if not isinstance(component, int | np.integer) or not 0 <= component < rows.shape[1]:
        raise UlamValueError(f"component must lie in 0…{rows.shape[1] - 1}, not {component!r}")
    values = rows[~np.isnan(rows[:, component]), component]
    if np.isfinite(values).sum() < 2:
        raise UlamValueError(
            f"this plot needs at least 2 replicates with a value; raise {option('replicates')}"
        )
    return np.asarray(values)


def _are_true_or_false(values: Floats) -> bool:
    return np.array_equal(np.unique(values), [0, 1])


def _origin(result: Estimate, values: Floats, component: int) -> tuple[float, str]:
    """What to subtract from values that are too close to draw apart, and the axis's label."""
    quantity = "log of the value" if result._shape.log else "value"
    if np.iscomplexobj(result.value):
        quantity = f"{('real', 'imaginary')[component % 2]} part"
    finite = values[np.isfinite(values)]
    middle = float(np.median(finite))
    if not 0 < np.ptp(finite) / np.sqrt(len(finite)) < RESOLVED * abs(middle):
        return 0.0, quantity
    return middle, f"{quantity} {'minus' if middle > 0 else 'plus'} {abs(middle)!r}"
