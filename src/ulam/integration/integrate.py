"""`integrate` and `expect`."""

from dataclasses import replace
from typing import Any

from ulam import registry
from ulam._util.component import digest
from ulam._util.errors import UlamTypeError, issue_warnings
from ulam._util.files import PathLike
from ulam._util.floats import ignoring_underflow
from ulam._util.validation import brief, whole_number
from ulam.core.integrand import Integrand
from ulam.execution.options import Controls, Function, Options
from ulam.execution.run import Run
from ulam.integration.entries import named_estimates
from ulam.integration.estimation import estimate
from ulam.integration.output import NamedOutput
from ulam.integration.problem import Problem
from ulam.integration.stopping import DEFAULT_N, Budget
from ulam.random.seeding import Seed
from ulam.registry.method import describe_component, describe_method
from ulam.results.estimate import Estimate
from ulam.targets import Box, Target, as_target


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
    rtol: Any = None,
    atol: Any = None,
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    args: Any = (),
    vectorized: bool | None = None,
    log: bool = False,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Estimate:
    """The integral of `f`, with an error bar and warnings.

    Args:
        f: takes `x` of shape `(d, m)`, or `(m,)` with a single pair of bounds, and returns shape
            `(m,)` or `(..., m)`, or a dict of those, which gives `NamedEstimates`. Or an
            `Integrand`, or the name of a registered one.
        bounds: `(low, high)` or a list of such pairs. A limit may be infinite, or a function of
            the earlier coordinates. Given a distribution or a `Density`, `f` is integrated against
            its density as it stands, normalised or not.
        where: only points at which this is true count, and `f` is called at no others.
        controls: pairs of a function that resembles `f` and its known integral.
        sampler, rng: a registered name or a configured object.
        n: the budget of evaluations of `f`; 2**20 by default, or 2**27 as a tolerance's cap.
        replicates: how many independent replicates share the budget.
        rtol, atol: stop once the 95% half-width is within `max(atol, rtol * |value|)`. A list
            or a dict gives each component its own.
        seed: an int or a `SeedSequence`. A fresh one is kept in the result.
        n_jobs: workers, as in joblib; "auto" starts them only when that pays.
        args: further arguments for `f`.
        vectorized: whether `f` takes many points at once; by default that is found out.
        log: `f` returns the logarithm of the integrand, and the result is a logarithm too.
        progress: show a bar; by default, for long runs on terminals and in notebooks.
        checkpoint: a file in which finished replicates are kept, and from which a run resumes.
    """
    options = Options(
        where=where,
        controls=controls,
        sampler=sampler,
        rng=rng,
        n=n,
        replicates=replicates,
        rtol=rtol,
        atol=atol,
        seed=seed,
        n_jobs=n_jobs,
        args=args,
        vectorized=vectorized,
        log=log,
        progress=progress,
        checkpoint=checkpoint,
    )
    result = evaluate(f, bounds, options, integral=None if bounds is None else True, by_name=True)
    issue_warnings(result.warnings)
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
    rtol: Any = None,
    atol: Any = None,
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    args: Any = (),
    vectorized: bool | None = None,
    log: bool = False,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Estimate:
    """The expectation of `f`, with an error bar and warnings.

    Args:
        target: a SciPy distribution, a list of independent ones, a `Density` (normalised or
            not), or bounds, which stand for the uniform distribution between them.
        controls: pairs of a function that resembles `f` and its known expectation.

    The other arguments are those of `integrate`.
    """
    options = Options(
        controls=controls,
        sampler=sampler,
        rng=rng,
        n=n,
        replicates=replicates,
        rtol=rtol,
        atol=atol,
        seed=seed,
        n_jobs=n_jobs,
        args=args,
        vectorized=vectorized,
        log=log,
        progress=progress,
        checkpoint=checkpoint,
    )
    result = evaluate(f, target, options, integral=False, by_name=True)
    issue_warnings(result.warnings)
    return result


@ignoring_underflow
def evaluate(
    f: Function | str,
    target: Any,
    options: Options,
    *,
    integral: bool | None = None,
    by_name: bool = False,
) -> Estimate:
    """`integrate` or `expect`, with the warnings left on the result and not issued.

    Args:
        integral: `None` means the integral over bounds, and the expectation under anything else.
        by_name: a dict gives `NamedEstimates`, and not the vector of its entries.
    """
    # A tolerance by component can be read only once the function has been tried.
    expected = DEFAULT_N if options.n is None else whole_number("n", options.n, least=2)
    if options.rtol is not None or options.atol is not None:
        expected = min(expected, DEFAULT_N)
    sampler = registry.resolve("sampler", options.sampler)
    is_named = isinstance(f, str | Integrand) or (isinstance(f, type) and issubclass(f, Integrand))
    function: Any = registry.resolve("integrand", f) if is_named else f
    measure = _target(function, target, integral, expected)
    if sampler.keeps_mass and isinstance(measure, Box):
        measure = measure.with_unit_mass()
    problem = Problem(function, measure, options)
    output = problem.output
    entries = output.entries if isinstance(output, NamedOutput) else (output,)
    budget = Budget.of(options, entries=entries, precision=problem.function.precision)

    def identity() -> dict[str, Any]:
        return {**budget.identity(options), "sampler": digest(sampler), **problem.fingerprint()}

    with Run(options, identity, (function, target, sampler, options.user_code)) as run:
        result = estimate(problem, sampler, budget, run)
    method = describe_method(options.sampler, sampler, result.sampler, options.rng, run.streams.rng)
    named = describe_component("integrand", f, function) if is_named else None
    result = replace(result, method=method | {"integrand": named})
    return (
        named_estimates(result, output) if by_name and isinstance(output, NamedOutput) else result
    )


def _target(f: Any, spec: Any, integral: bool | None, expected: int) -> Target:
    if not callable(f):
        raise UlamTypeError(
            f"the integrand must be a function or a registered name, not {brief(f)}; it comes "
            "first, and the bounds or the distribution second"
        )
    if spec is None:
        spec = f.target if isinstance(f, Integrand) else None
        if spec is None:
            raise UlamTypeError(
                "give bounds such as (0, 1), or a distribution, as the second argument"
            )
    return as_target(spec, integral=integral).prepared(expected)
