"""`integrate` and `expect`."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ulam.core import registry
from ulam.core.checks import whole_number
from ulam.core.component import digest
from ulam.core.errors import UlamTypeError, UlamValueError, issue
from ulam.core.integrand import Integrand
from ulam.core.seeding import Seed
from ulam.core.targets import as_target
from ulam.engine import drawing
from ulam.engine.estimate import Estimate
from ulam.engine.estimation import Budget, estimate
from ulam.engine.problem import Problem
from ulam.engine.run import Run
from ulam.engine.stopping import Tolerance

DEFAULT_N = 1 << 20
DEFAULT_CAP = 1 << 27

Function = Callable[..., Any]
Controls = Sequence[tuple[Function, Any]] | None


def integrate(
    f: Function | str,
    bounds: Any = None,
    *,
    where: Function | None = None,
    controls: Controls = None,
    sampler: Any = "auto",
    rng: Any = "pcg64",
    n: float | None = None,
    replicates: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    args: Any = (),
    vectorized: bool | None = None,
    log: bool = False,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Estimate:
    """The integral of `f`, with an error bar and warnings.

    Args:
        f: takes `x` of shape `(d, m)`, or `(m,)` with a single pair of bounds, and returns shape
            `(m,)` or `(..., m)`. Or an `Integrand`, or the name of a registered one.
        bounds: `(low, high)` or a list of such pairs. A limit may be infinite, or a function of
            the earlier coordinates. Given a distribution or a `Density`, `f` is integrated against
            its density as it stands, normalised or not.
        where: only points at which this is true count, and `f` is called at no others.
        controls: pairs of a function that resembles `f` and its known integral.
        sampler, rng: a registered name or a configured object.
        n: the budget of evaluations of `f`; 2**20 by default, or 2**27 as a tolerance's cap.
        replicates: how many independent replicates share the budget.
        rtol, atol: stop once the 95% half-width is within `max(atol, rtol * |value|)`.
        seed: an int or a `SeedSequence`. A fresh one is kept in the result.
        n_jobs: workers, as in joblib; "auto" starts them only when that pays.
        args: further arguments for `f`.
        vectorized: whether `f` takes many points at once; by default that is found out.
        log: `f` returns the logarithm of the integrand, and the result is a logarithm too.
        progress: show a bar; by default, for long runs on terminals and in notebooks.
        checkpoint: a file in which finished replicates are kept, and from which a run resumes.
    """
    options = dict(locals())
    integral = True if bounds is not None else None
    result = evaluate(options.pop("f"), options.pop("bounds"), integral=integral, **options)
    issue(result.warnings)
    return result


def expect(
    f: Function | str,
    target: Any = None,
    *,
    controls: Controls = None,
    sampler: Any = "auto",
    rng: Any = "pcg64",
    n: float | None = None,
    replicates: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    args: Any = (),
    vectorized: bool | None = None,
    log: bool = False,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Estimate:
    """The expectation of `f`, with an error bar and warnings.

    Args:
        target: a SciPy distribution, a list of independent ones, a `Density` (normalised or
            not), or bounds, which stand for the uniform distribution between them.
        controls: pairs of a function that resembles `f` and its known expectation.

    The other arguments are those of `integrate`.
    """
    options = dict(locals())
    result = evaluate(options.pop("f"), options.pop("target"), integral=False, **options)
    issue(result.warnings)
    return result


def evaluate(
    f: Function | str,
    target: Any = None,
    *,
    integral: bool | None,
    sampler: Any = "auto",
    rng: Any = "pcg64",
    n: float | None = None,
    replicates: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **problem_options: Any,
) -> Estimate:
    """`integrate` or `expect`, with the warnings left on the result and not issued.

    Args:
        integral: `None` means the integral over bounds, and the expectation under anything else.
    """
    tolerance = Tolerance.of(rtol, atol, bool(problem_options.get("log")))
    budget = Budget(
        (DEFAULT_CAP if tolerance else DEFAULT_N) if n is None else whole_number("n", n, least=2),
        None if replicates is None else whole_number("replicates", replicates),
        tolerance,
    )
    chosen = registry.resolve("sampler", sampler)
    is_named = isinstance(f, str | Integrand) or (isinstance(f, type) and issubclass(f, Integrand))
    function = registry.resolve("integrand", f) if is_named else f
    problem = _problem(function, target, integral, budget, problem_options)

    def identity() -> dict[str, Any]:
        limits = {"n": budget.n, "replicates": replicates, "rtol": rtol, "atol": atol}
        return {**limits, "sampler": digest(chosen), **problem.fingerprint()}

    with Run(
        rng=rng,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        checkpoint=checkpoint,
        identity=identity,
    ) as run:
        result = estimate(problem, chosen, budget, run)
    method = drawing.method(sampler, chosen, result.sampler, rng, run.streams.rng)
    named = registry.origin("integrand", f) | {"settings": repr(function)} if is_named else None
    return replace(result, method=method | {"integrand": named})


def _problem(
    f: Any, spec: Any, integral: bool | None, budget: Budget, options: dict[str, Any]
) -> Problem:
    if not callable(f):
        raise UlamTypeError(
            f"the integrand must be a function or a registered name, not {f!r}; it comes first, "
            "and the bounds or the distribution second"
        )
    if spec is None:
        spec = f.target if isinstance(f, Integrand) else None
        if spec is None:
            raise UlamTypeError(
                "give bounds such as (0, 1), or a distribution, as the second argument"
            )
    target = as_target(spec, integral=integral)
    if options.get("where") is not None and not (target.needs_mass or target.normalized):
        raise UlamValueError("where= restricts an integral; use it with integrate")
    expected = budget.n if budget.tolerance is None else min(budget.n, DEFAULT_N)
    return Problem(f, target._prepared(expected), **options)
