"""Choosing a proposal's parameter by least variance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.errors import Notice, UlamTypeError, UlamValueError, issue
from ulam.core.seeding import Seed, Streams
from ulam.engine.estimate import Estimate
from ulam.engine.integration import evaluate
from ulam.samplers.importance import Importance

_GRID = 9


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The outcome of `tune_proposal`.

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
    warnings: tuple[Notice, ...]

    def __repr__(self) -> str:
        lines = [f"least variance {self.variance:.3g} at parameter {self.parameter:.3g}"]
        return "\n".join([*lines, *(f"warning {notice}" for notice in self.warnings)])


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
    if not callable(proposal) or hasattr(proposal, "rvs"):
        raise UlamTypeError(
            "proposal must be a function of the parameter, such as "
            f"lambda a: scipy.stats.expon(scale=1 / a), not {proposal!r}"
        )
    streams, runs = Streams.of(rng, seed), dict[float, Estimate]()
    options = {"n": n, "args": args, "vectorized": vectorized, "progress": False}

    def variance(parameter: float) -> float:
        if parameter not in runs:
            sampler = Importance(proposal(parameter))
            runs[parameter] = evaluate(
                f,
                target,
                integral=None,
                sampler=sampler,
                rng=streams.rng,
                seed=streams.seed,
                **options,
            )
        return float(np.sum(np.square(runs[parameter].stderr)) * runs[parameter].n)

    def rank(parameter: float) -> tuple[bool, float]:
        # A variance that is flagged is small only because the large values were missed.
        found = variance(parameter)
        return not runs[parameter].reliable, found

    grid = np.linspace(low, high, _GRID).tolist()
    at = grid.index(min(grid, key=rank))
    around = grid[max(at - 1, 0)], grid[min(at + 1, _GRID - 1)]
    minimize_scalar(variance, bounds=around, options={"xatol": 1e-3 * (around[1] - around[0])})
    best, tried = min(runs, key=rank), sorted(runs)
    notices = runs[best].warnings
    issue(notices)
    variances = np.array([variance(parameter) for parameter in tried])
    sampler = Importance(proposal(best))
    return Tuning(float(best), variance(best), sampler, np.array(tried), variances, notices)


def _read_range(between: Any) -> tuple[float, float]:
    ends = list(between) if isinstance(between, list | tuple | np.ndarray) else []
    finite = [float(end) for end in ends if isinstance(end, Real) and math.isfinite(end)]
    if len(ends) != 2 or len(finite) != 2 or finite[0] >= finite[1]:
        raise UlamValueError(f"between must be two finite numbers (low, high), not {between!r}")
    return finite[0], finite[1]
