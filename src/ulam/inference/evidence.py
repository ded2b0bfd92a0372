"""`evidence`: the logarithm of a model's marginal likelihood."""

import os
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ulam._util.errors import UlamValueError, issue_warnings, once_each
from ulam._util.floats import ignoring_underflow
from ulam.execution.options import Options
from ulam.execution.run import Run
from ulam.inference.importance import Unsound, by_importance
from ulam.inference.ladders import by_ladders
from ulam.inference.power_path import Posterior, PowerPath
from ulam.integration.stopping import Budget
from ulam.random.seeding import Seed
from ulam.registry.method import describe_method
from ulam.results.draws import Draws
from ulam.results.estimate import Estimate
from ulam.results.evidence import Evidence
from ulam.samplers.auto import Auto
from ulam.samplers.mcmc.tempering import Tempering
from ulam.targets import Target
from ulam.targets.names import default_names


@ignoring_underflow
def evidence(
    loglike: Callable[..., Any],
    prior: Any,
    *,
    sampler: str = "auto",
    n: float | None = None,
    replicates: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    rng: Any = "pcg64",
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    args: Any = (),
    vectorized: bool | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Evidence:
    """log Z, where Z is the average of the likelihood over the prior.

    A population is annealed from prior to posterior, and transforms that are fitted to it give an
    importance sample. Where their weights are unsound, log Z comes from thermodynamic integration
    along ladders instead. The result's `draws` are from the posterior.

    Args:
        loglike: the log-likelihood, with its constant terms; `-inf` where the likelihood is 0.
        prior: a SciPy distribution, a list of independent ones, or finite bounds.
        sampler: `"tempering"` asks for the ladders in any case.
        n: the budget of evaluations of `loglike`, warm-up included; by default 2**20, and 2**18
            more for each parameter beyond four.
        replicates: the number of independent replicates or ladders, at least 2.
        rtol, atol: stop once the 95% half-width of log Z is within either; as with `log=True`
            elsewhere, both bound the relative error of Z.

    The other arguments are those of `integrate`.
    """
    if not (isinstance(sampler, str) and sampler in ("auto", "tempering")):
        raise UlamValueError(f'the sampler of evidence is "auto" or "tempering", not {sampler!r}')
    path = PowerPath(loglike, prior, args, vectorized)
    options = Options(
        n=n,
        replicates=replicates,
        rtol=rtol,
        atol=atol,
        rng=rng,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        checkpoint=checkpoint,
        args=args,
        vectorized=vectorized,
        log=True,
    )
    usual = max(path.dim, 4) << 18
    budget = Budget.of(options, default_n=usual, fewest=2)

    def identity() -> dict[str, Any]:
        return {"task": "evidence", **budget.identity(options), **path.fingerprint()}

    with Run(options, identity, (loglike, prior, args)) as run:
        first = min(budget.n, usual) if budget.tolerance else budget.n
        path.cap = budget.n
        path.find_floor()
        try:
            if sampler == "tempering":
                raise Unsound
            result, posterior = by_importance(path, options, budget, first, run)
            least = None
        except Unsound as outcome:
            least = outcome.least
        if least is not None:
            first = min(first + path.calls, budget.n)
            result, posterior = by_ladders(path, budget, first, run, least)
    name, used = ("auto", Auto()) if least is None else ("tempering", Tempering())
    method = describe_method(name, used, result.sampler, rng, run.streams.rng)
    if least is not None:
        length = len(result.diagnostics["betas"])
        method["sampler"]["chosen"] = f"{result.replicates} ladders of {length} temperatures"
    warnings = once_each([*path.warnings(), *result.warnings])
    issue_warnings(warnings)
    result = replace(result, method=method | {"integrand": None}, warnings=warnings)
    own = {each.name: getattr(result, each.name) for each in fields(result)}
    return Evidence(**own, draws=_as_draws(posterior, path.target, result))


def _as_draws(posterior: Posterior, prior: Target, result: Estimate) -> Draws:
    points = posterior.points
    log_density = posterior.loglike + prior.logpdf(points)
    if prior.discrete and not (points % 1).any():
        points = points.astype(np.int64)
    return Draws(
        points=points[0] if prior.scalar else points,
        weights=None,
        _log_density=log_density,
        names=default_names(prior.dim, scalar=prior.scalar),
        seed=result.seed,
        warnings=result.warnings,
        method=result.method,
        _grid=posterior.grid,
        _independent=False,
    )
