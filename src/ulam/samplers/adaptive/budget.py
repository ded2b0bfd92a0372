"""How much adaptation may spend, and when it has done enough."""

import math

import numpy as np

from ulam.core.sampler import Pilot
from ulam.samplers.adaptive.pilot_run import REPLICATES, PilotRun
from ulam.samplers.adaptive.pool import FEWEST_HITS
from ulam.stats.tail_diagnostics import FEWEST_EFFECTIVE

SMALLEST_RUN = 1 << 8
_LARGEST_RUN, _FIRST_WITH_TOLERANCE, _LARGEST_FINAL = 1 << 13, 1 << 10, 1 << 15
_MOST_COORDINATES = 1 << 20
# A fit to fewer points for each coordinate is mostly noise.
_POINTS_A_COORDINATE = 16
# Until a run forecasts this relative error, adapting gains more than the run proper would.
_SOUND = math.log(0.003)
# Rounding leaves little to gain below this relative error.
_PRECISE = math.log(1e-12)
# A fit takes about as long as this many coordinates of a cheap integrand. Adaptation to a tolerance
# ends when the run proper would cost less than it has so far, and a few fits more.
_FIT_COST, _FURTHER_FITS = 1 << 17, 3
# A point costs at least as much as this many coordinates.
_LEAST_COORDINATES = 4
# Under a tolerance, pilot runs are made longer while the run proper is this many times as long.
_FAR_LONGER = 1 << 10
_LN2 = math.log(2)


class Budget:
    """The sizes of pilot runs, and the evaluations that they may take in all."""

    def __init__(self, pilot: Pilot) -> None:
        self._pilot, n, dim = pilot, pilot.n, pilot.target.dim
        self.most = min(n // 2, n - 16 * (pilot.replicates or 0))
        self.usual = min(n // 4, self.most)
        self.longest = power_of_two(_MOST_COORDINATES / dim)
        for_fitting = _POINTS_A_COORDINATE * dim
        wanted = max(
            min(n / 256, _LARGEST_RUN),
            min(for_fitting, n / 32),
            min(2 * SMALLEST_RUN, n / 64),
            SMALLEST_RUN,
        )
        self.largest = self.first = min(power_of_two(wanted), self.longest)
        if pilot.tolerance is not None:
            self.first = min(self.largest, power_of_two(max(_FIRST_WITH_TOLERANCE, for_fitting)))

    def allowance(self, score: float, planned: float, *, is_final: bool = False) -> float:
        """Args: score: that of the best run so far."""
        if self._pilot.tolerance is None and not is_final:
            if score > _SOUND:
                return self.most
            if self._pilot.spent > self.usual:  # The replicates have been halved in any case.
                return (self.usual + self.most) / 2
        whole = min(self.usual, planned / 2)
        return whole if is_final else whole - min(whole / 4, 2 * self.final_size(planned, whole))

    def final_size(self, planned: float, spare: float) -> int:
        """The points of a finalist's run: a quarter of a replicate, if so many are `spare`."""
        return power_of_two(min(planned / REPLICATES / 4, spare, self.longest, _LARGEST_FINAL))

    def is_enough(self, score: float, planned: float, fits: int) -> bool:
        pilot = self._pilot
        if pilot.tolerance is None:
            return score < _PRECISE
        fitting = (fits + _FURTHER_FITS) * _FIT_COST / max(pilot.target.dim, _LEAST_COORDINATES)
        return planned < min(fitting + 4 * pilot.spent, pilot.n)

    def confirming_size(self, planned: float, spare: float) -> int:
        """The points of a run that checks a forecast before adaptation ends on it."""
        return 0 if self._pilot.tolerance is None else self.final_size(planned / 2, spare)

    def next_size(self, size: int, planned: float) -> int | None:
        """The points of the pilot runs of a further search, if one is worth while."""
        is_worthwhile = _FAR_LONGER * size < planned and size < self.largest
        return min(8 * size, self.largest) if is_worthwhile else None

    def points_needed(self, run: PilotRun) -> float:
        """Roughly how many points a run like this one needs to meet the tolerance."""
        tolerance, rows = self._pilot.tolerance, run.rows
        if tolerance is None or run.ess < FEWEST_EFFECTIVE or run.hits < FEWEST_HITS or run.failed:
            return math.inf
        exponents = np.round(np.where(rows, run.mass, 0) / _LN2)
        means = np.exp(np.where(rows, run.mean, 0) - _LN2 * exponents)
        # A 95% interval from seven replicates reaches 2.5 standard errors.
        allowed = np.log(tolerance(means, exponents) / 2.5) + _LN2 * exponents
        start = REPLICATES * run.size
        excess = (run.forecast(start) + run.mass - allowed)[rows] / run.rate[rows]
        return max(float(start * np.exp(np.nan_to_num(excess, posinf=99).clip(-99, 99).max())), 1)


def power_of_two(most: float) -> int:
    return 1 << max(int(most), 1).bit_length() - 1
