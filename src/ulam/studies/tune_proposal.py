"""Choosing a proposal's parameter by least variance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning, UlamTypeError, UlamValueError, issue_warnings
from ulam._util.floats import ignoring_underflow
from ulam._util.typing import Floats
from ulam.execution.options import Options
from ulam.integration.integrate import evaluate
from ulam.random.seeding import Seed
from ulam.registry.streams import resolve_streams
from ulam.results.estimate import Estimate
from ulam.samplers.importance import Importance

# Parameters on the grid that brackets the minimum.
_GRID = 9
# The score of a proposal that fails or is flagged: above the logarithm of any float.
_PENALTY = 2000.0


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The result of `tune_proposal`.

    Attributes:
        parameter: the one with the least variance.
        variance: that of a single point; the error after `n` points is `sqrt(variance / n)`.
        sampler: importance sampling from that proposal, to pass to `integrate` or `expect`.
        parameters, variances: all that were tried, in order of the parameter.
    """

    parameter: float
    variance: float
    sampler: Importance
    parameters: Floats
    variances: Floats
    warnings: tuple[ResultWarning, ...]

    def __repr__(self) -> str:
        lines = [f"least variance {self.variance:.3g} at parameter {self.parameter:.3g}"]
        return "\n".join([*lines, *(f"warning {warning}" for warning in self.warnings)])


@ignoring_underflow
def tune_proposal(
    f: Callable[..., Any] | str,
    target: Any,
    proposal: Callable[[float], Any],
    between: tuple[float, float],
    *,
    n: float = 100_000,
    rng: Any = "pcg64",
    seed: Seed = None,
    args: Any = (),
    vectorized: bool | None = None,
) -> Tuning:
    """Find the parameter at which importance sampling has the least variance.

    Every parameter is tried on the same random numbers, so the variance is a smooth function of it.

    Args:
        target: bounds for an integral; a distribution or a `Density` for an expectation.
        proposal: from a parameter to anything that `Importance` takes.
        between: the least and the greatest parameter to consider.
        n: evaluations of `f` for each parameter that is tried; about 20 are.
    """
    from scipy.optimize import minimize_scalar

    low, high = _read_range(between)
    if not callable(proposal):
        raise UlamTypeError(
            "proposal must be a function of the parameter, such as "
            f"lambda a: scipy.stats.expon(scale=1 / a), not {proposal!r}"
        )
    streams = resolve_streams(rng, seed)
    options = Options(n=n, rng=streams.rng, seed=streams.seed, args=args, vectorized=vectorized)
    runs: dict[float, Estimate] = {}
    failures: list[UlamValueError] = []

    def log_deviation(parameter: float) -> float:
        """Of a single point. It stays in range where the variance may not."""
        if parameter not in runs:
            sampler = Importance(proposal(parameter))
            try:
                runs[parameter] = evaluate(f, target, replace(options, sampler=sampler))
            except UlamValueError as error:  # An unusable proposal must not end the search.
                failures.append(error)
                return _PENALTY
        run = runs[parameter]
        return math.log(math.hypot(*np.ravel(run.stderr)) + 5e-324) + math.log(run.n) / 2

    def rank(parameter: float) -> float:
        found = log_deviation(parameter)
        if parameter not in runs or runs[parameter].reliable:
            return found
        # A variance that is flagged may be small only because the large values were missed.
        return _PENALTY - math.log1p(np.min(runs[parameter].diagnostics["ess"]))

    grid = np.linspace(low, high, _GRID).tolist()
    at = grid.index(min(grid, key=rank))
    if not runs:
        raise failures[0]
    around = grid[max(at - 1, 0)], grid[min(at + 1, _GRID - 1)]
    minimize_scalar(rank, bounds=around, options={"xatol": 1e-3 * (around[1] - around[0])})
    best, tried = min(runs, key=rank), sorted(runs)
    issue_warnings(runs[best].warnings)
    with np.errstate(over="ignore"):
        variances = np.exp([2 * log_deviation(parameter) for parameter in tried])
    variance, sampler = float(variances[tried.index(best)]), Importance(proposal(best))
    return Tuning(float(best), variance, sampler, np.array(tried), variances, runs[best].warnings)


def _read_range(between: Any) -> tuple[float, float]:
    ends = list(between) if isinstance(between, list | tuple | np.ndarray) else []
    finite = [float(end) for end in ends if isinstance(end, Real) and math.isfinite(end)]
    if len(ends) != 2 or len(finite) != 2 or finite[0] >= finite[1]:
        raise UlamValueError(f"between must be two finite numbers (low, high), not {between!r}")
    return finite[0], finite[1]
