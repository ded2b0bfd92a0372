"""Pictures of draws, Markov chains and fits, and the page that reports them."""

from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError, UlamValueError, import_extra
from ulam._util.typing import Floats
from ulam._util.validation import confidence_level, positive_number, whole_number
from ulam.report.canvas import ACCENT, GREY, INK, axes, detached_axes, detached_figure, literal
from ulam.report.estimates import method_parts
from ulam.report.html import Heading, warning_parts
from ulam.results.draws import Draws
from ulam.stats import convergence as statistics

_MOST_VARIABLES = 6
_MOST_CHAINS = 4
_MOST_STEPS = 2000
_CURVES = 2000
_COLUMNS = {
    "low": "95% of the draws lie between low and high, and t is the mean over the sd.",
    "mcse": "mcse is the Monte Carlo standard error of the mean.",
    "rhat": "ess_bulk and ess_tail count the independent draws that the chains are worth, tau is "
    "their autocorrelation time, and rhat is near 1 if they agree.",
}


def trace(draws: Draws, names: Any = None, *, ax: Any = None) -> Any:
    """The first few chains step by step, warm-up shaded, on one axes for each variable.

    Args:
        names: the variables to show, by name or position; by default the first six.
        ax: an axes for each of them.
    """
    chosen = _variables(draws, names)
    panels = _panels(ax, len(chosen), 1, _trace_size(len(chosen)))[:, 0]
    begin, thin = draws.diagnostics.get("warmup", 0), draws.diagnostics.get("thin", 1)
    kept = draws.chains[:_MOST_CHAINS]
    shown = np.arange(0, kept.shape[1], -(-kept.shape[1] // _MOST_STEPS))
    for panel, at in zip(panels, chosen, strict=True):
        for number, chain in enumerate(kept):
            steps, values = begin + thin * (shown + 1), chain[shown, at]
            if draws._warmup is not None:
                steps = np.append(draws._warmup[0], steps)
                values = np.append(draws._warmup[1][number, :, at], values)
            panel.plot(steps, values, linewidth=0.6, alpha=0.8)
        if begin:
            panel.axvspan(0, begin, color=GREY, alpha=0.25, linewidth=0, label="warm-up")
        panel.set_ylabel(literal(draws.names[at]))
        panel.margins(x=0)
    if begin:
        panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, borderpad=0)
    panels[-1].set_xlabel("step")
    return panels[0] if len(panels) == 1 else panels


def autocorrelation(
    draws: Draws, names: Any = None, *, lags: int | None = None, ax: Any = None
) -> Any:
    """Each variable's correlation with itself `lags` draws later, over all chains."""
    chosen, length = _variables(draws, names), draws.chains.shape[1]
    if length < statistics.FEWEST_DRAWS:
        raise UlamValueError(f"chains of {length} draws are too short to correlate; raise n")
    curves = [statistics.autocorrelation(draws.chains[..., at] * 1.0) for at in chosen]
    if lags is None:
        decayed = max(int(np.append(curve < 0.05, True).argmax()) for curve in curves)
        lags = min(max(2 * decayed, 10), length // 2)
    lags = min(whole_number("lags", lags), length - 1)
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    for at, curve in zip(chosen, curves, strict=True):
        ax.plot(curve[: lags + 1], marker="." if lags <= 60 else "", label=literal(draws.names[at]))
    ax.set(xlabel="lag in draws", ylabel="autocorrelation", xlim=(0, lags))
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False)
    return ax


def corner(draws: Draws, names: Any = None, *, bins: int = 40, ax: Any = None) -> Any:
    """A histogram of each variable and of each pair, on a square array of axes."""
    chosen, bins = _variables(draws, names), whole_number("bins", bins)
    grid = _panels(ax, len(chosen), len(chosen), _corner_size(len(chosen)))
    rows = draws._rows[chosen]
    edges = [_edges(row, draws.weights, bins) for row in rows]
    for (down, across), panel in np.ndenumerate(grid):
        if across > down:
            panel.set_visible(False)
            continue
        if across == down:
            panel.hist(rows[down], edges[down], weights=draws.weights, color=INK)
            panel.set_yticks([])
        else:
            pair = edges[across], edges[down]
            panel.hist2d(rows[across], rows[down], pair, weights=draws.weights, cmap="Blues")
            panel.set_ylabel(literal(draws.names[chosen[down]]))
        panel.set_xlim(edges[across][[0, -1]])
        panel.set_xlabel(literal(draws.names[chosen[across]]))
        panel.label_outer()
    return grid


def fit(draws: Draws, level: float = 0.95, *, ax: Any = None) -> Any:
    """The data of `ulam.fit`, with the model's median and its credible band."""
    if not isinstance(draws, Draws) or draws._fitted is None:
        raise UlamTypeError("this plot takes the result of ulam.fit")
    confidence_level(positive_number("level", level))
    x, y, errors, model = draws._fitted
    quantiles = (np.arange(_CURVES) + 0.5) / _CURVES
    weights = np.full(draws.n, 1 / draws.n) if draws.weights is None else draws.weights
    theta = draws._rows[:, np.searchsorted(np.cumsum(weights), quantiles)]
    places = x if x.ndim == 1 else np.arange(len(y))
    along, curves = _curves(model, x, places, theta)
    low, middle, high = np.quantile(curves, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    ax = axes(ax)
    band = f"{100 * level:g}% credible band"
    ax.fill_between(along, low, high, color=ACCENT, alpha=0.25, linewidth=0, label=band)
    ax.plot(along, middle, color=ACCENT, label="median of the model", zorder=3)
    ax.errorbar(places, y, errors, fmt="o", color=INK, markersize=3, linewidth=0.8, label="data")
    ax.set(xlabel="x" if x.ndim == 1 else "observation", ylabel="y")
    ax.legend(frameon=False)
    return ax


def draws_parts(draws: Draws) -> list[Any]:
    """The parts of a report."""
    summary = draws.summary()._table()
    legend = [text for column, text in _COLUMNS.items() if column in summary.columns]
    parts: list[Any] = [summary, " ".join(legend)]
    parts += [] if draws.best is None else [str(draws.best).replace("best fit", "Best fit:", 1)]
    parts += warning_parts(draws.warnings)
    if draws._fitted is not None:
        parts += [Heading("The data and the model"), fit(draws, ax=detached_axes()[0]).figure]
    count = len(_variables(draws, None))
    figure = detached_figure(*_corner_size(count))
    corner(draws, ax=figure.subplots(count, count, sharex="col"))
    parts += [Heading("Distributions"), figure]
    if count < len(draws.names):
        parts.append(f"Only the first {count} of {len(draws.names):,} variables are drawn.")
    if draws._grid is not None and draws._grid[1] >= statistics.FEWEST_DRAWS:
        figure = detached_figure(*_trace_size(count))
        trace(draws, ax=figure.subplots(count, sharex="col"))
        correlations = autocorrelation(draws, ax=detached_axes(1, 4.5, 3.6)[0]).figure
        parts += [Heading("The first few chains"), figure, correlations]
    counts = [("draws", draws.n), *([("chains", draws._grid[0])] if draws._grid else [])]
    return [*parts, *method_parts(draws, counts)]


def _trace_size(count: int) -> tuple[float, float]:
    return 8, 0.8 + 1.5 * count


def _corner_size(count: int) -> tuple[float, float]:
    return (1.2 + 1.8 * max(count, 2),) * 2


def _curves(model: Any, x: Floats, places: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """On a fine grid, if the model is a function of each x alone; else at the data."""
    if x.ndim == 1:
        grid = np.append(x[:200], np.linspace(x.min(), x.max(), 257))
        try:
            curves = model(grid, theta, len(grid))
            alike = np.allclose(curves[0, : len(x[:200])], model(x, theta[:, :1], len(x))[0, :200])
        except (ValueError, IndexError, KeyError, TypeError):
            alike = False
        if alike:
            return grid[-257:], curves[:, -257:]
    order = np.argsort(places)
    return places[order], model(x, theta[:, :: 1 + len(order) // 2000], len(order))[:, order]


def _variables(draws: Draws, names: Any) -> list[int]:
    if not isinstance(draws, Draws):
        raise UlamTypeError(
            f"this plot takes the result of ulam.sample or ulam.fit, not a {type(draws).__name__}"
        )
    if names is None:
        return list(range(min(len(draws.names), _MOST_VARIABLES)))
    known = {key: at for at, name in enumerate(draws.names) for key in (name, at)}
    wanted = [names] if np.ndim(names) == 0 else list(names)
    if not wanted or not all(name in known for name in wanted):
        raise UlamValueError(f"names={names!r} must be among {', '.join(draws.names)}")
    return [known[name] for name in wanted]


def _panels(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> Any:
    if ax is None:
        options = {"figsize": size, "layout": "constrained", "squeeze": False}
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(rows, columns, sharex="col", **options)[1]
    if np.size(ax) != rows * columns:
        raise UlamValueError(
            f"this plot needs {rows * columns} axes, and ax holds {np.size(ax)}; "
            "pass that many, or choose variables with names="
        )
    return np.reshape([axes(each) for each in np.ravel(ax)], (rows, columns))


def _edges(row: Floats, weights: Floats | None, bins: int) -> Floats:
    low, high = np.quantile(row, [0.0005, 0.9995], weights=weights, method="inverted_cdf")
    if row.dtype.kind == "i" or low == high:
        width = -(-(high - low + 1) // bins)
        return np.asarray(np.arange(low, high + width + 0.5, width) - 0.5)
    return np.asarray(np.linspace(low, high, bins + 1))
