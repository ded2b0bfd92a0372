"""A `Density` of one variable, normalised and with a numerical quantile function."""

import warnings
from itertools import pairwise

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.batch import Batch
from ulam.core.targets import Density, Target
from ulam.core.targets.base import EPSILON
from ulam.core.targets.inverse import InversionFailedError, NumericalInverse

_NEGLIGIBLE = 1e-14
# A dip to this share of the heights on both sides parts two modes.
_VALLEY = np.log(1e-3)


class InvertedDensity(Target):
    """SciPy's inversion follows one mode and would miss any other, so each gets its own table."""

    dim = 1
    normalized = True
    # The relative error that the tables and their masses may leave in an answer.
    resolution = 0.0

    def __init__(self, density: Density) -> None:
        self._density, self.scalar = density, density.scalar
        self.low, self.high = density.low, density.high
        scan = density._scanned()
        self._tables, log_masses = [], []
        for first, last in _modes(scan.logs, scan.masses):
            domain = self._edge(first, -1), self._edge(last, +1)
            center = scan.grid[first + scan.logs[first : last + 1].argmax()]
            # Rounding, of x or of the logarithm, limits what a table can resolve.
            width = np.ptp(scan.grid[first : last + 1]) / 20
            noise = EPSILON * (abs(center) / width + np.abs(scan.logs[first : last + 1].max()))
            resolution = float(np.clip(100 * noise, 1e-10, 1e-5))
            self.resolution = max(self.resolution, 10 * resolution)
            table = NumericalInverse(self._log_density, domain, center, resolution)
            self._tables.append(table)
            log_masses.append(self._log_mass(table))
        self.log_mass = float(np.logaddexp.reduce(log_masses))
        self._shares = np.exp(np.array(log_masses) - self.log_mass)
        self._starts = np.cumsum(self._shares) - self._shares
        u = np.linspace(0.001, 0.999, 200)
        scanned = np.concatenate([[0], np.cumsum(scan.masses)]) / scan.masses.sum()
        if np.abs(np.interp(self.from_unit(u).points[0], scan.grid, scanned) - u).max() > 0.01:
            raise InversionFailedError("its numerical inverse disagrees with the density")

    def __repr__(self) -> str:
        return repr(self._density)

    def from_unit(self, u: Floats) -> Batch:
        u = self._as_columns(u)
        if len(self._tables) == 1:
            return Batch(self._tables[0].quantile(u))
        modes, x = np.searchsorted(self._starts, u, side="right") - 1, np.empty_like(u)
        for mode, table in enumerate(self._tables):
            own = modes == mode
            x[own] = table.quantile(
                np.minimum((u[own] - self._starts[mode]) / self._shares[mode], 1)
            )
        return Batch(x)

    def logpdf(self, x: Floats) -> Floats:
        return self._density.logpdf(x) - self.log_mass

    def _log_density(self, x: float) -> float:
        value = float(self._density._unchecked(np.array([[x]]))[0])
        return value if value < np.inf else -np.inf

    def _edge(self, index: int, side: int) -> float:
        """Where a mode ends: at a bound, a point of the scan, or where the density drops to 0."""
        scan = self._density._scanned()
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

    def _log_mass(self, table: NumericalInverse) -> float:
        """From the mass between pairs of quantiles. The median outvotes a kink between one pair."""
        from scipy.integrate import IntegrationWarning, quad

        edges = table.quantile(np.linspace(0.05, 0.95, 6))
        level = max(map(self._log_density, edges))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IntegrationWarning)
            masses = [
                quad(lambda x: np.exp(self._log_density(x) - level), *pair, epsabs=0, epsrel=1e-11)[
                    0
                ]
                for pair in pairwise(edges)
            ]
        return float(np.log(np.median(masses) / 0.18) + level)


def _modes(logs: Floats, masses: Floats) -> list[tuple[int, int]]:
    """The first and last grid index of each stretch that holds mass."""
    share = masses / masses.sum()
    body = (np.cumsum(share) > _NEGLIGIBLE) & (np.cumsum(share[::-1])[::-1] > _NEGLIGIBLE)
    positive = (logs[1:] > -np.inf) & (logs[:-1] > -np.inf)
    # Fine cells hold little, so a cell also counts by its height.
    matters = (share > _NEGLIGIBLE**1.5) | (logs[1:] > logs.max() + np.log(_NEGLIGIBLE))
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
