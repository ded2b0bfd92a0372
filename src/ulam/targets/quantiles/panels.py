"""A log-density as piecewise Chebyshev series, so that few calls serve however slow it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ulam._util.floats import EPSILON
from ulam._util.typing import Floats, Ints

_DEGREE = 16
_ANGLES = np.linspace(np.pi, 0, _DEGREE + 1)
NODES = np.cos(_ANGLES)
_ENDS_HALVED = np.r_[0.5, np.ones(_DEGREE - 1), 0.5]
_TO_SERIES = np.cos(np.outer(np.arange(_DEGREE + 1), _ANGLES)) * 2 / _DEGREE
_TO_SERIES *= np.outer(_ENDS_HALVED, _ENDS_HALVED)

# A density this far below its peak, in logarithms, is 0 in floats.
UNDERFLOW = 745.0
# The share of the whole mass that one panel may misplace: a few dozen roundings.
_ABSOLUTE = 1e-14
# In a tail, the error allowed relative to the panel's own mass, and the halvings spent on it.
_RELATIVE, _TAIL_DEPTH = 1e-9, 9
# A series rounds in proportion to its range, so a panel spans no more than this.
_WIDEST_RANGE = 128.0
# An error below this that halving does not lessen is the noise of the density's own formula.
_NOISE = 1e-6
# Enough to close in on 200 jumps, at two panels for each of 45 halvings.
_MOST_PANELS = 20_000
_MOST_DEPTH = 50


@dataclass(frozen=True)
class Panels:
    """Stretches in ascending order, each with a series. The density is 0 between them.

    Attributes:
        logs: the log-density at each panel's `NODES`, shape `(panels, nodes)`.
        error: the share of the mass that the series may misplace.
    """

    starts: Floats
    ends: Floats
    logs: Floats
    error: float = 0.0

    def series(self) -> Floats:
        """Shape `(nodes, panels)`."""
        return _series(self.logs).T.copy()


def evaluate(series: Floats, panel: Ints, y: Floats) -> Floats:
    """Clenshaw's sum at `y` in [-1, 1]; its last axis runs along `panel`."""
    later = latest = np.zeros_like(y)
    twice = 2 * y
    for row in series[:0:-1]:
        later, latest = twice * later - latest + row[panel], later
    return np.asarray(y * later - latest + series[0][panel])


def fit(log_density: Callable[[Floats], Floats], edges: Floats) -> Panels:
    """Halve the stretches between `edges` until their series match the log-density."""
    starts, ends = edges[:-1], edges[1:]
    done: list[tuple[Floats, ...]] = []
    before, stalls = np.full(len(starts), np.inf), np.zeros(len(starts))
    peak = log_mass = -np.inf
    room = _MOST_PANELS
    for depth in range(_MOST_DEPTH + 1):
        t = starts[:, None] + (ends - starts)[:, None] * (NODES + 1) / 2
        logs = log_density(t.ravel()).reshape(t.shape)
        top, span = logs.max(axis=1), np.ptp(logs, axis=1)
        peak = max(peak, top.max())
        alive = top > peak - UNDERFLOW
        error = np.where(span < _WIDEST_RANGE, np.abs(_series(logs)[:, -2:]).sum(axis=1), np.inf)
        error = np.where(alive, error, 0)
        # An unresolved panel's height overstates its mass, so the total counts resolved ones.
        log_size = top + np.log(ends - starts)
        log_mass = max(log_mass, log_size[alive & (error < 1)].max(initial=-np.inf))
        misplaced = np.minimum(error, 1) * np.exp(np.minimum(log_size - log_mass, 0))
        if depth:
            # Halving isolates a kink or a jump in one half, while noise stays in both.
            both = error.reshape(-1, 2).min(axis=1).repeat(2)
            stalls = np.where((both > before / 4) & (both < np.inf), stalls + 1, 0)
        is_noise = (stalls >= 1) & (error < _NOISE) | (stalls >= 2) & (misplaced < _NOISE**1.5)
        matters = (misplaced > _ABSOLUTE) | ((error > _RELATIVE) & (depth < _TAIL_DEPTH))
        split = matters & ~is_noise & (error > 8 * EPSILON * (1 + np.abs(top)))
        split &= ends - starts > 16 * EPSILON * np.abs(ends)
        room -= 2 * split.sum()
        if room < 0 or depth == _MOST_DEPTH:
            split[:] = False
        # What no series fits is taken as level.
        level = top + np.log(np.exp(logs - top[:, None]).mean(axis=1))
        logs = np.where((error < 1)[:, None], logs, level[:, None])
        kept = alive & ~split
        log_errors = log_size + np.log(np.minimum(error, 1))
        done.append((starts[kept], ends[kept], logs[kept], log_errors[kept]))
        if not split.any():
            break
        middles = (starts + ends)[split] / 2
        starts = np.column_stack([starts[split], middles]).ravel()
        ends = np.column_stack([middles, ends[split]]).ravel()
        before, stalls = error[split].repeat(2), stalls[split].repeat(2)
    starts, ends, logs, log_errors = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(starts)
    total = float(np.exp(np.minimum(log_errors - log_mass, 0)).sum())
    return Panels(starts[order], ends[order], logs[order], total)


def _series(logs: Floats) -> Floats:
    # `einsum` keeps clear of BLAS, whose last bits depend on its threads.
    first = logs[:, :1]
    series = np.einsum("pn,kn->pk", logs - first, _TO_SERIES)
    series[:, :1] += first
    return np.asarray(series)
