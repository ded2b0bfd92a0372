"""Pictures of where a sampler puts its points."""

from typing import Any

import numpy as np

from ulam import registry
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import whole_number
from ulam.core.sampler import Pilot
from ulam.integration import contract
from ulam.random.seeding import Seed
from ulam.registry.streams import resolve_streams
from ulam.report.canvas import ACCENT, GREY, INK, axes, literal
from ulam.report.replicates import bin_edges
from ulam.results.draws import Draws
from ulam.samplers.rejection import Rejection
from ulam.targets import Target, as_target

_MOST_DOTS = 4000


def density(draws: Draws, target: Any, *, ax: Any = None) -> Any:
    """Draws against the density of the target that they came from. Returns the axes.

    One variable gives a histogram under the curve, and two give dots on its contours.
    """
    if not isinstance(draws, Draws):
        raise UlamTypeError(f"density needs what ulam.sample returns, not {type(draws).__name__}")
    target, points = _drawable(target), np.atleast_2d(draws.points).astype(float)
    if len(points) != target.dim:
        raise UlamValueError(
            f"the draws have {len(points)} coordinate(s) and the target {target.dim}; "
            "give the target that they were drawn from"
        )
    weights = np.full(draws.n, 1 / draws.n) if draws.weights is None else draws.weights
    windows = [_window(row, weights) for row in points]
    ax = axes(ax)
    if target.dim == 1:
        _histogram_under_curve(ax, points[0], weights, target, *windows[0])
    else:
        # Evenly spaced steps through the total weight pick each point as often as it counts.
        steps = (np.arange(min(draws.n, _MOST_DOTS)) + 0.5) / min(draws.n, _MOST_DOTS)
        shown = points[:, np.minimum(weights.cumsum().searchsorted(steps), draws.n - 1)]
        ax.plot(*shown, ".", color=INK, alpha=0.35, ms=3, mew=0, label="draws")
        _contours(ax, target, windows)
        ax.set(ylabel=literal(draws.names[1]), ylim=windows[1], xlim=windows[0])
    ax.set(xlabel=literal(draws.names[0]), title="Draws against their density")
    ax.legend(markerscale=1 + 2 * (target.dim == 2))
    return ax


def rejection(
    target: Any,
    sampler: Any = "rejection",
    n: int = 2000,
    *,
    rng: Any = "pcg64",
    seed: Seed = None,
    ax: Any = None,
) -> Any:
    """`n` proposals of rejection sampling, accepted and rejected. Returns the axes.

    With one variable they lie under the envelope, at the height that decided their acceptance.
    """
    target, n, streams = _drawable(target), whole_number("n", n), resolve_streams(rng, seed)
    sampler = registry.resolve("sampler", sampler)
    if not isinstance(sampler, Rejection):
        raise UlamTypeError(f"this plot needs a ulam.Rejection sampler, not {sampler!r}")
    ready: Any = contract.adapt(sampler, Pilot(target, streams.pilot(), n))
    envelope = ready._envelope
    x, shares, accepted = ready._propose(envelope, target, n, streams.replicate(0))
    ax = axes(ax)
    if target.dim == 1:

        def envelope_at(at: Floats) -> Any:
            return np.exp(envelope.log_bound + envelope.source.logpdf(at))

        window = _window(x[0], np.full(n, 1 / n))
        grid = _grid(*window, target.discrete)[None]
        style = {"marker": "_", "ms": 12, "linestyle": ""} if target.discrete else {}
        ax.plot(grid[0], np.exp(target.logpdf(grid)), color="black", label="density", **style)
        ax.plot(grid[0], envelope_at(grid), color=GREY, label="envelope", **(style or {"ls": "--"}))
        x = np.array([x[0], shares * envelope_at(x)])
        ax.set(xlabel="x", ylabel="height", xlim=window)
    else:
        ax.set(xlabel="x[0]", ylabel="x[1]")
    for chosen, name, colour, marker in (
        (accepted, "accepted", INK, "."),
        (~accepted, "rejected", ACCENT, "x"),
    ):
        label = f"{name} ({chosen.mean():.0%})"
        ax.plot(*x[:, chosen], marker, color=colour, ms=3, mew=0.5, zorder=1, label=label)
    ax.set_title("Accepted and rejected points")
    ax.legend(markerscale=2, loc="upper right", framealpha=0.95)
    return ax


def _drawable(spec: Any) -> Target:
    target = as_target(spec)
    if target.dim > 2:
        raise UlamValueError(
            f"this plot shows one or two variables, and the target has {target.dim}"
        )
    return target


def _window(values: Floats, weights: Floats) -> tuple[float, float]:
    """The range of the values, less any tail so long that it would hide the rest."""
    quartiles = np.quantile(values, [0.25, 0.75], weights=weights, method="inverted_cdf")
    fence = 6 * (np.ptp(quartiles) or np.ptp(values))
    seen = values[weights > 1e-9 * weights.max()]
    low, high = max(seen.min(), quartiles[0] - fence), min(seen.max(), quartiles[1] + fence)
    return (low, high) if low < high else (low - 0.5, high + 0.5)


def _grid(low: float, high: float, discrete: bool) -> Floats:
    if discrete and high - low < 1e5:
        return np.arange(np.ceil(low), np.floor(high) + 1)
    return np.linspace(low, high, 2001)[1::2]


def _histogram_under_curve(
    ax: Any, values: Floats, weights: Floats, target: Target, low: float, high: float
) -> None:
    edges = bin_edges(values, low, high)
    masses = np.histogram(values, edges, weights=weights)[0]
    ax.stairs(masses / np.diff(edges), edges, fill=True, color=INK, alpha=0.45, label="draws")
    grid = _grid(low, high, target.discrete)
    logs = target.logpdf(grid[None])
    if target.normalized:
        curve = np.exp(logs)
    else:
        curve = np.exp(logs - logs.max())
        curve *= masses.sum() / (curve.mean() * (high - low))
    style = {"marker": "o", "ms": 4, "linestyle": ""} if target.discrete else {}
    quantity = "probability" if target.discrete else "density"
    ax.plot(grid, curve, color=ACCENT, label=quantity, **style)
    # A density may be infinite at an end.
    ax.set(
        ylabel=quantity,
        ylim=(0, 1.08 * min(ax.get_ylim()[1], 2 * (masses / np.diff(edges)).max())),
    )


def _contours(ax: Any, target: Target, windows: list[tuple[float, float]]) -> None:
    x, y = np.meshgrid(*(np.linspace(*window, 241)[1::2] for window in windows))
    logs = target.logpdf(np.array([x.ravel(), y.ravel()])).reshape(x.shape)
    if target.discrete or not np.isfinite(logs.max()):
        return
    heights = np.exp(logs - logs.max())
    ordered = np.sort(heights, axis=None)
    levels = np.unique(
        ordered[ordered.cumsum().searchsorted(ordered.sum() * np.array([0.05, 0.2, 0.5]))]
    )
    if heights.min() < levels[0]:
        ax.contour(x, y, heights, levels, colors=ACCENT, linewidths=1.2)
        ax.plot([], [], color=ACCENT, label="50, 80 and 95% of the mass")
