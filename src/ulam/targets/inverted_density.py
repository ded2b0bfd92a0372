"""A `Density` of one variable, normalised and with a numerical quantile function."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from ulam._util.floats import EPSILON
from ulam._util.typing import Floats
from ulam.targets import Density, Target
from ulam.targets.batch import Batch
from ulam.targets.inverse import REMEDY, InversionFailedError, NumericalInverse

_NEGLIGIBLE = 1e-14
# A dip to this share of the heights on both sides parts two modes.
_VALLEY = np.log(1e-3)


class InvertedDensity(Target):
    """SciPy's inversion follows one mode and would miss any other, so each gets its own table.

    Attributes:
        resolution: the relative error that the tables and their masses may leave in an answer.
    """

    dim = 1
    normalized = True

    def __init__(self, density: Density) -> None:
        self._density, self.scalar = density, density.scalar
        self.low, self.high = density.low, density.high
        # SciPy calls this while a table is unpickled, so it must not lead back to the table.
        self._log_density = partial(_log_density_at, density)
        scan = density.scan()
        self._modes = [self._mode(*stretch) for stretch in _stretches(scan.logs, scan.masses)]
        log_masses = [mode.log_mass() for mode in self._modes]
        self.resolution = max(10 * mode.resolution for mode in self._modes)
        self.log_mass = float(np.logaddexp.reduce(log_masses))
        self._shares = np.exp(np.array(log_masses) - self.log_mass)
        self._starts = np.cumsum(self._shares) - self._shares
        u = np.linspace(0.001, 0.999, 200)
        scanned = np.concatenate([[0], np.cumsum(scan.masses)]) / scan.masses.sum()
        if np.abs(np.interp(self.from_unit(u).points[0], scan.grid, scanned) - u).max() > 0.01:
            raise InversionFailedError(f"the density's numerical inverse is inexact; {REMEDY}")
        self.resolution += sum(mode.lost for mode in self._modes)

    def __repr__(self) -> str:
        return repr(self._density)

    def from_unit(self, u: Floats) -> Batch:
        u = self._as_columns(u)
        if len(self._modes) == 1:
            return Batch(self._modes[0].quantile(u))
        modes, x = np.searchsorted(self._starts, u, side="right") - 1, np.empty_like(u)
        for mode, table in enumerate(self._modes):
            own = modes == mode
            x[own] = table.quantile(
                np.minimum((u[own] - self._starts[mode]) / self._shares[mode], 1)
            )
        return Batch(x)

    def logpdf(self, x: Floats) -> Floats:
        return self._density.logpdf(x) - self.log_mass

    def _mode(self, first: int, last: int) -> "_Mode":
        scan = self._density.scan()
        grid, logs = scan.grid[first : last + 1], scan.logs[first : last + 1]
        for end, pole, side in ((0, scan.low, 1), (-1, scan.high, -1)):
            distances = np.abs(grid - pole)
            if (
                np.isfinite(pole)
                and logs[end] == logs.max()
                and distances[end] < 1e-9 * distances.max()
            ):
                fall = logs[end] - logs[np.abs(np.log(distances / distances[end] / 1e3)).argmin()]
                if fall > 0.1:
                    # Nearer than this, the rounding of x makes the density a staircase.
                    kept = distances > 1e-9 * abs(pole)
                    t = np.log(distances[kept])
                    mode = _Mode(
                        self._log_density, t, logs[kept] + t, (t.min(), t.max()), pole, side
                    )
                    mode.lost = float(scan.masses[first:last][~kept[1:]].sum())
                    return mode
        return _Mode(self._log_density, grid, logs, (self._edge(first, -1), self._edge(last, 1)))

    def _edge(self, index: int, side: int) -> float:
        """Where a mode ends: at a bound, a point of the scan, or where the density drops to 0."""
        scan = self._density.scan()
        inside = float(scan.grid[index])
        if not 0 <= index + side < len(scan.grid):
            bound = scan.low if side < 0 else scan.high
            return bound if np.isfinite(bound) else inside
        if scan.logs[index + side] == -np.inf:
            outside = float(scan.grid[index + side])
            for _ in range(60):
                middle = (inside + outside) / 2
                if self._log_density(middle) > -np.inf:
                    inside = middle
                else:
                    outside = middle
        return inside


class _Mode:
    """The table of one mode. At a pole it is in `t`, where `x = pole + side * exp(t)`."""

    lost = 0.0

    def __init__(
        self,
        log_density: Callable[[float], float],
        grid: Floats,
        logs: Floats,
        domain: tuple[float, float],
        pole: float = 0.0,
        side: int = 0,
    ) -> None:
        self._pole, self._side = pole, side
        self._log_density = (
            partial(_in_log_distance, log_density, pole, side) if side else log_density
        )
        center = grid[logs.argmax()]
        # Rounding, of x or of the logarithm, limits what a table can resolve.
        noise = EPSILON * (20 * abs(center) / np.ptp(grid) + abs(logs.max())) + 1e-9 * bool(pole)
        self.resolution = float(np.clip(100 * noise, 1e-10, 1e-5))
        self._table = NumericalInverse(self._log_density, domain, center, self.resolution)

    def quantile(self, u: Floats) -> Floats:
        if not self._side:
            return self._table.quantile(u)
        t = self._table.quantile(u if self._side > 0 else 1 - u)
        return np.asarray(self._pole + self._side * np.exp(t))

    def log_mass(self) -> float:
        """From the mass between pairs of quantiles. The median outvotes a kink between one pair."""
        from scipy.integrate import IntegrationWarning, quad

        edges = self._table.quantile(np.linspace(0.05, 0.95, 6))
        level = max(map(self._log_density, edges))

        def height(t: float) -> float:
            return float(np.exp(self._log_density(t) - level))

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IntegrationWarning)
            masses = [quad(height, *pair, epsabs=0, epsrel=1e-11)[0] for pair in pairwise(edges)]
        return float(np.log(np.median(masses) / 0.18) + level)


def _log_density_at(density: Density, x: float) -> float:
    value = float(density.unchecked_logpdf(np.array([[x]]))[0])
    return value if value < np.inf else -np.inf


def _in_log_distance(of_x: Callable[[float], float], pole: float, side: int, t: float) -> float:
    return of_x(pole + side * np.exp(t)) + t


def _stretches(logs: Floats, masses: Floats) -> list[tuple[int, int]]:
    """The first and last grid index of each stretch that holds mass."""
    share = masses / masses.sum()
    body = (np.cumsum(share) > _NEGLIGIBLE) & (np.cumsum(share[::-1])[::-1] > _NEGLIGIBLE)
    positive = (logs[1:] > -np.inf) & (logs[:-1] > -np.inf)
    # Fine cells hold little, so a cell also counts by its height.
    matters = (share > _NEGLIGIBLE**2) | (logs[1:] > logs.max() + np.log(_NEGLIGIBLE))
    turns = np.flatnonzero(np.diff(np.r_[False, body & positive & matters, False]))
    stretches = []
    for first, last in turns.reshape(-1, 2):
        cuts = [first, *(first + _valleys(logs[first : last + 1])), last]
        stretches += [(a, b) for a, b in pairwise(cuts) if share[a:b].sum() > _NEGLIGIBLE]
    return stretches


def _valleys(logs: Floats) -> Floats:
    walls = np.minimum(np.maximum.accumulate(logs), np.maximum.accumulate(logs[::-1])[::-1])
    deep = np.flatnonzero(np.diff(np.r_[False, logs - walls < _VALLEY, False])).reshape(-1, 2)
    return np.array([start + logs[start:end].argmin() for start, end in deep], dtype=int)
