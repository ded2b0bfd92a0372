"""How much work a run may do, and when it stops."""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ulam._util.errors import ResultWarning, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import positive_number, whole_number
from ulam.execution.options import Options
from ulam.results.estimate import Estimate
from ulam.stats.moments import rescale

DEFAULT_N = 1 << 20
DEFAULT_CAP = 1 << 27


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

    def warning(self, estimate: Estimate, cap: int) -> ResultWarning:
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
        return ResultWarning("tolerance_not_met", f"at the cap of n={cap:,} {state}")


@dataclass(frozen=True)
class Budget:
    """`n` is the number of evaluations, or with a `tolerance` their cap."""

    n: int
    replicates: int | None
    tolerance: Tolerance | None

    @classmethod
    def of(cls, options: Options, default_n: int = DEFAULT_N, fewest: int = 1) -> "Budget":
        """Args: fewest: the fewest replicates that may be asked for."""
        tolerance = Tolerance.of(options.rtol, options.atol, bool(options.log))
        n, replicates = options.n, options.replicates
        if n is None:
            n = DEFAULT_CAP if tolerance else default_n
        if replicates is not None:
            replicates = whole_number("replicates", replicates, least=fewest)
        return cls(whole_number("n", n, least=2), replicates, tolerance)

    def identity(self, options: Options) -> dict[str, Any]:
        """What a checkpoint must agree on."""
        tolerances = {"rtol": options.rtol, "atol": options.atol}
        return {"n": self.n, "replicates": self.replicates, **tolerances}


class Stages(Protocol):
    """A run that can grow. It decides from merged results alone, so alike on any workers."""

    def run_next(self) -> Estimate:
        """Run the stage that is planned, and give the estimate from all so far."""

    def further_work(self, result: Estimate, tolerance: Tolerance) -> float:
        """The work to add, as a multiple of what is done; 0 means stop."""

    def plan(self, further: float) -> bool:
        """Size the next stage within the cap. False if there is no room for one."""


def run_stages(stages: Stages, budget: Budget) -> Estimate:
    """Run one stage, and further ones until the tolerance is met or the cap is reached."""
    result, tolerance = stages.run_next(), budget.tolerance
    while tolerance is not None and (further := stages.further_work(result, tolerance)):
        if not stages.plan(further):
            if result.reliable and tolerance.shortfall(result) <= 1:
                return result
            return replace(result, warnings=(*result.warnings, tolerance.warning(result, budget.n)))
        result = stages.run_next()
    return result
