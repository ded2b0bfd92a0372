"""Finding the faces of the cube towards which an integrand grows without bound."""

from dataclasses import replace

import numpy as np

from ulam.core.arrays import Floats, Ints
from ulam.core.batch import Batch
from ulam.core.errors import UlamValueError
from ulam.core.sampler import Pilot
from ulam.samplers.adaptive.chart import Chart, onto
from ulam.samplers.adaptive.trials import Trial

# Plain sampling comes about as near a face as the second of these.
_DEPTHS = (1e-4, 1e-7)
# A power law goes much nearer, where a formula may fail: these are tried in turn.
_MARGINS = (1e-100, 1e-30, 1e-15, 1e-11)
_MILDEST, _STRONGEST = 0.01, 0.93


def cost(dim: int) -> int:
    """The most evaluations that `with_power_laws` makes."""
    return 2 * dim * (len(_DEPTHS) + len(_MARGINS))


def with_power_laws(chart: Chart, trial: Trial, pilot: Pilot) -> Chart:
    """The chart with a power law at each face where the integrand grows like a power."""
    dim = chart.dim
    # A high point, but not the highest, which may sit on a pole of its own.
    hits = np.count_nonzero(trial.sizes)
    anchor = trial.chart.axes(trial.y[:, [np.argsort(trial.sizes)[-(hits // 8) - 1]]])[0]
    ends, axes = np.divmod(np.arange(2 * dim), dim)

    def log_sizes(ends: Ints, axes: Ints, depths: Floats | float) -> Floats:
        v = np.repeat(anchor, len(axes), axis=1)
        v[axes, np.arange(len(axes))] = np.where(ends, 1 - depths, depths)
        u, logs = (v, None) if chart.frame is None else chart.frame(v)
        values, exponents = pilot.evaluate(onto(pilot.target, Batch(u, log_weights=logs)))
        with np.errstate(divide="ignore"):
            return np.log(np.abs(values[trial.rows])) + exponents[trial.rows, None] * np.log(2)

    floors = (
        np.array(pilot.target._unit_margins()) if chart.frame is None else np.full((2, dim), 1e-15)
    )
    if floors.max() > _DEPTHS[1]:
        return chart
    try:
        near, nearer = (log_sizes(ends, axes, depth) for depth in _DEPTHS)
    except (UlamValueError, ArithmeticError):
        return chart
    with np.errstate(invalid="ignore"):
        growth = np.where(near > -np.inf, nearer - near, 0).max(axis=0)
    orders = growth / np.log(_DEPTHS[0] / _DEPTHS[1])
    # A stronger pole is left in plain view, for the diagnostics to report.
    poles = (orders > _MILDEST) & (orders < _STRONGEST)
    ends, axes, orders = ends[poles], axes[poles], orders[poles]
    for margin in _MARGINS if len(axes) else ():
        depths = np.maximum(floors[ends, axes], margin)
        try:
            log_sizes(ends, axes, depths)
        except (UlamValueError, ArithmeticError):
            continue
        powers, margins = np.ones((2, dim)), np.zeros((2, dim))
        powers[ends, axes], margins[ends, axes] = np.maximum(1.3 / (1 - orders), 1.5), depths
        # The mass nearer than the margin, from the power that the integrand follows down to there.
        lost = depths ** (1 - orders)
        mapped = replace(chart.axes.covering(axes), powers=powers, margins=margins)
        return replace(chart, axes=mapped, resolution=float(lost.sum()))
    return chart
