"""How much work a run may do, and when it stops."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from ulam._util.validation import whole_number
from ulam.execution.options import Options
from ulam.integration.output import Output
from ulam.integration.tolerance import ONE_NUMBER, Tolerance
from ulam.results.estimate import Estimate

DEFAULT_N = 1 << 20
DEFAULT_CAP = 1 << 27
__all__ = ["DEFAULT_N", "Budget", "Stages", "Tolerance", "run_stages"]


@dataclass(frozen=True)
class Budget:
    """`n` is the number of evaluations, or with a `tolerance` their cap. Messages say `name`."""

    n: int
    replicates: int | None
    tolerance: Tolerance | None
    name: str = "n"

    @classmethod
    def of(
        cls,
        options: Options,
        default_n: int = DEFAULT_N,
        fewest: int = 1,
        entries: Sequence[Output] = ONE_NUMBER,
        precision: float = 0.0,
    ) -> "Budget":
        """Read the options.

        Args:
            fewest: the fewest replicates that may be asked for.
            entries, precision: what the function returns, as `Tolerance` takes it.
        """
        tolerance = Tolerance.of(options.rtol, options.atol, bool(options.log), entries, precision)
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
    """Run one stage, and further ones until the tolerance is met, or cannot be."""
    result, tolerance = stages.run_next(), budget.tolerance
    while tolerance is not None and (further := stages.further_work(result, tolerance)):
        is_hopeless = tolerance.is_out_of_reach(result)
        if is_hopeless or not stages.plan(further):
            if result.reliable and tolerance.shortfall(result) <= 1:
                return result
            warning = tolerance.warning(result, None if is_hopeless else budget.n, budget.name)
            return replace(result, warnings=(*result.warnings, warning))
        result = stages.run_next()
    return result
