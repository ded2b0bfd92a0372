"""Quantiles from the density alone.

SciPy's `NumericalInversePolynomial` bounds the absolute error in probability, so it cuts off the
tails, and it calls the density one point at a time.
"""

import math
from collections.abc import Callable

import numpy as np

from ulam._util.typing import Floats, Ints
from ulam.targets.quantiles import panels
from ulam.targets.quantiles.scores import tail_of
from ulam.targets.quantiles.unconstrained import Unconstrained
from ulam.targets.quantiles.univariate import probing

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Eight Gauss points integrate to rounding a density whose logarithm changes by this much.
_CELL_RANGE = 2.0
_FEWEST_CELLS, _MOST_CELLS = 4, 512
_NEWTON_STEPS = 5
_REACH = np.array([2.0, 4, 8, 16, 32, 64, 128, 256, 512, 690])
# Nearer to an end than this share of its size, the rounding of x makes a density a staircase.
_NEAREST = 1e-9
# A density that has fallen this far, in logarithms, and rises again shows its formula's rounding.
_FADED = 30.0


class IntegratedDensity:
    """The inverse of a density's integral, summed from each end so that both tails are exact.

    Args:
        splits: the pieces into which each first stretch is cut, to find mass that is far and
            narrow.

    Attributes:
        log_mass: the logarithm of the whole integral.
        resolution: the share of it that may be misplaced.
    """

    def __init__(
        self, logpdf: Callable[[Floats], Floats], line: Unconstrained, splits: int = 1
    ) -> None:
        def log_density(t: Floats) -> Floats:
            logs = _where_defined(logpdf, line.point(t)) + line.log_slope(t)
            return np.where(logs < np.inf, logs, -np.inf)

        self._line, self.log_mass, self.resolution = line, -np.inf, 0.0
        with probing():
            edges = _first_edges(line)
            if splits == 1:
                edges = _until_faded(edges, log_density(edges))
            steps = np.arange((len(edges) - 1) * splits + 1) / splits
            fitted = panels.fit(log_density, np.interp(steps, np.arange(len(edges)), edges))
            if len(fitted.starts):
                self.resolution = fitted.error
                self._integrate(_with_power_tails(fitted, edges[0], edges[-1]))

    def __call__(self, z: Floats) -> Floats:
        tail, upper = tail_of(z), z > 0
        last = len(self._masses) - 1
        from_left = np.searchsorted(self._below[1:], tail).clip(max=last)
        from_right = np.searchsorted(self._above[1:], tail).clip(max=last)
        cell = np.where(upper, last - from_right, from_left)
        wanted = tail - np.where(upper, self._above[from_right], self._below[from_left])
        near, far = np.where(upper, self._cells[::-1, cell], self._cells[:, cell])
        panel = self._panel[cell]
        with np.errstate(all="ignore"):
            # The first guess takes the density to be exponential within the cell.
            rise = np.diff(self._log_height(panel, np.array([near, far])), axis=0)[0] + 1e-200
            share = np.nan_to_num(wanted / self._masses[cell]).clip(0, 1)
            y = near + (far - near) * np.log1p(share * np.expm1(rise)) / rise
            for _ in range(_NEWTON_STEPS):
                slope = np.exp(self._log_height(panel, y)) * self._half_widths[panel]
                step = np.nan_to_num((wanted - self._mass(panel, near, y)) / slope)
                y = np.clip(y + np.where(upper, -step, step), *self._cells[:, cell])
            return self._line.point(self._middles[panel] + self._half_widths[panel] * y)

    def _integrate(self, fitted: panels.Panels) -> None:
        self._middles = (fitted.starts + fitted.ends) / 2
        self._half_widths = (fitted.ends - fitted.starts) / 2
        self._series, self.log_mass = fitted.series(), float(fitted.logs.max())
        steepest = np.abs(np.diff(fitted.logs) / np.diff(panels.NODES)).max(axis=1)
        counts = np.ceil(2 * steepest / _CELL_RANGE).clip(_FEWEST_CELLS, _MOST_CELLS).astype(int)
        self._panel = panel = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(panel)) - (np.cumsum(counts) - counts)[panel]
        self._cells = np.array([place, place + 1]) * 2 / counts[panel] - 1
        masses = self._mass(panel, *self._cells)
        self._masses = masses / masses.sum()
        self.log_mass += math.log(masses.sum())
        self._below = np.r_[0, np.cumsum(self._masses)]
        self._above = np.r_[0, np.cumsum(self._masses[::-1])]

    def _log_height(self, panel: Ints, y: Floats) -> Floats:
        return panels.evaluate(self._series, panel, y) - self.log_mass

    def _mass(self, panel: Ints, start: Floats, end: Floats) -> Floats:
        half = (end - start) / 2
        heights = np.exp(self._log_height(panel, start + half * (_ROOTS[:, None] + 1)))
        mean = (heights * _WEIGHTS[:, None]).sum(axis=0)
        return np.asarray(mean * np.abs(half) * self._half_widths[panel])


def _where_defined(logpdf: Callable[[Floats], Floats], x: Floats) -> Floats:
    """Formulas in plain Python raise where NumPy's overflow."""
    try:
        return logpdf(x)
    except ArithmeticError:
        if len(x) == 1:
            return np.array([-np.inf])
        return np.concatenate([_where_defined(logpdf, half) for half in np.array_split(x, 2)])


def _first_edges(line: Unconstrained) -> Floats:
    ends = np.array([line.low, line.high])
    margins = np.minimum(_NEAREST * np.abs(ends), 1e-3 * (line.high - line.low)) * [1, -1]
    farthest = _REACH[-1] * np.array([-1, 1])
    first, last = np.where(np.isinf(ends), farthest, line.coordinate(ends + margins)).clip(
        *farthest
    )
    inner = np.r_[-_REACH[::-1], 0, _REACH]
    return np.asarray(np.r_[first, inner[(inner > first + 1) & (inner < last - 1)], last])


def _until_faded(edges: Floats, logs: Floats) -> Floats:
    """The edges from the middle outwards, as far as the density is more than rounding."""
    middle = int(np.abs(edges).argmin())
    reach = []
    for outwards in (logs[middle::-1], logs[middle:]):
        faded = outwards < np.maximum.accumulate(outwards) - _FADED
        stops = faded[:-1] & (outwards[1:] >= outwards[:-1])
        reach.append(int(stops.argmax()) if stops.any() else len(outwards) - 1)
    return edges[middle - reach[0] : middle + reach[1] + 1]


def _with_power_tails(fitted: panels.Panels, first: float, last: float) -> panels.Panels:
    """Beyond the reach of floats, a density that is still falling goes on as the same power."""
    starts, ends, logs = fitted.starts, fitted.ends, fitted.logs
    drop = panels.UNDERFLOW * (panels.NODES + 1) / 2
    half = len(panels.NODES) // 2
    rates = (logs[[0, -1], half] - logs[[0, -1], [0, -1]]) / (ends - starts)[[0, -1]] * 2
    if starts[0] == first and rates[0] > 1e-6:
        starts, ends = np.r_[first - panels.UNDERFLOW / rates[0], starts], np.r_[first, ends]
        logs = np.vstack([logs[0, 0] - drop[::-1], logs])
    if ends[-1] == last and rates[1] > 1e-6:
        starts, ends = np.r_[starts, last], np.r_[ends, last + panels.UNDERFLOW / rates[1]]
        logs = np.vstack([logs, logs[-1, -1] - drop])
    return panels.Panels(starts, ends, logs)
