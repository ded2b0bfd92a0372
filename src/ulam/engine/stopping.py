"""Running to a tolerance: when to stop, and how much to add."""

import math
from dataclasses import dataclass

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.checks import positive_number
from ulam.core.errors import Notice, UlamValueError
from ulam.engine.estimate import Estimate
from ulam.stats.moments import rescale

# The budget of the first stage. Fewer points give error bars too rough to plan on.
FIRST_STAGE = 1 << 13
_MOST_GROWTH = 32


@dataclass(frozen=True)
class Tolerance:
    """The 95% half-width must come within `max(atol, rtol * |value|)`, in every component.

    With `log`, either one bounds the error of the logarithm, which is the relative error.
    """

    rtol: float
    atol: float
    log: bool

    @classmethod
    def of(cls, rtol: float | None, atol: float | None, log: bool) -> "Tolerance | None":
        if rtol is None and atol is None:
            return None
        rtol, atol = (
            0.0 if given is None else positive_number(name, given, zero_ok=True)
            for name, given in (("rtol", rtol), ("atol", atol))
        )
        if rtol == atol == 0:
            raise UlamValueError("a tolerance of 0 can never be met; give rtol or atol above 0")
        return cls(rtol, atol, log)

    def for_rows(self, means: Floats, exponents: Floats) -> Floats:
        """The half-width allowed to rows of terms, in their own units."""
        if self.log:
            return np.asarray(max(self.rtol, self.atol) * np.abs(means))
        absolute = rescale(np.full(len(means), self.atol), -exponents)
        return np.asarray(np.maximum(self.rtol * np.abs(means), absolute))

    def shortfall(self, estimate: Estimate) -> float:
        """The half-width over the tolerance, for the worst component."""
        low, high = (np.ravel(end) for end in estimate.interval())
        value = np.ravel(estimate.value)
        allowed = np.maximum(self.atol, self.rtol * (1 if self.log else np.abs(value)))
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.maximum(np.abs(high - value), np.abs(value - low))
            ratios = np.where(reach == 0, 0, reach / allowed)
        return float(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).max())

    def notice(self, estimate: Estimate, cap: int) -> Notice:
        shortfall = self.shortfall(estimate)
        if shortfall <= 1:
            state = "the error bar is within the tolerance but in doubt; see the other warnings"
        elif math.isinf(shortfall):
            state = "the error is still unknown; see the other warnings"
        else:
            state = (
                f"the 95% half-width is {shortfall:.3g} times the tolerance. Raise n, loosen the "
                "tolerance, or give atol if the answer may be 0"
            )
        return Notice("tolerance_not_met", f"at the cap of n={cap:,} {state}")


class Schedule:
    """Decides after each stage from the merged result alone, so alike for any number of workers."""

    def __init__(self, tolerance: Tolerance, independent: bool) -> None:
        self.tolerance, self.independent = tolerance, independent
        # What the last stage's shortfall becomes if the error falls as fast as it plausibly can.
        self._expected: float | None = None

    def growth(self, estimate: Estimate) -> float:
        """The factor by which to grow every replicate; 1 means stop."""
        shortfall = self.tolerance.shortfall(estimate)
        if not estimate.reliable:
            self._expected = math.inf
            return 4
        # An error bar from a few replicates can be small by luck, so it must be borne out by the
        # stage before, or else lie well inside the tolerance.
        is_borne_out = self.independent if self._expected is None else self._expected <= 1
        if shortfall <= (1 if is_borne_out else 0.6):
            return 1
        if self.independent:
            self._expected = 0.0
            return min(max(1.1 * shortfall**2, 1.25), _MOST_GROWTH)
        doublings = math.log2(min(max(shortfall, 1), 1e9)) / 1.25
        growth = min(2 ** max(int(doublings), 1), _MOST_GROWTH)
        self._expected = shortfall / growth**1.5
        return float(growth)

    def more_points(self, done: list[int], growth: float, room: int) -> list[int] | None:
        """What each replicate gets next, with `room` evaluations left; `None` at the cap."""
        if self.independent:
            each = min(math.ceil(done[0] * (growth - 1)), room // len(done))
            return [each] * len(done) if each else None
        # Whole doublings keep nets balanced and chains in step.
        while growth >= 2 and sum(done) * (growth - 1) > room:
            growth /= 2
        return [size * (int(growth) - 1) for size in done] if growth >= 2 else None
