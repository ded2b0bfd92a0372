"""`fit`: the posterior of a model's parameters, given data with normal errors."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ulam._util.errors import issue_warnings
from ulam.execution.options import Options
from ulam.inference.fit_data import Data
from ulam.inference.fit_model import Model
from ulam.inference.fit_parameters import Parameters
from ulam.inference.fit_posterior import Posterior
from ulam.integration.sample import draw
from ulam.random.seeding import Seed
from ulam.results.draws import Draws


def fit(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    sigma: Any = None,
    start: Any = None,
    *,
    bounds: Any = None,
    priors: Any = None,
    n: int = 100_000,
    sampler: Any = "metropolis",
    rng: Any = "pcg64",
    replicates: int | None = None,
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    vectorized: bool | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Draws:
    """Draws of the parameters of `model(x, a, b, ...)`, named as in its signature.

    Args:
        x, y: arrays, lists or pandas columns. With several predictors `x` has a row for each.
        sigma: the standard deviation of `y`, as a number or one for each point, or its covariance
            matrix. It is taken at face value. Without it, one unknown standard deviation is
            assumed and integrated out.
        start: a first guess, as a list or a dict by name. Least squares improves on it.
        bounds: a pair `(low, high)` for each parameter, as a list or a dict by name.
        priors: a SciPy distribution for each parameter, as a list or a dict by name, or one
            multivariate distribution. A parameter that has none has a flat prior.
        n: the number of draws.
        vectorized: whether `model` takes columns of parameter values; by default that is found out.

    The other arguments are those of `sample`.
    """
    data = Data(x, y, sigma)
    parameters = Parameters(model, start, bounds, priors)
    curve = Model(model, parameters, data, vectorized)
    options = Options(
        sampler=sampler,
        rng=rng,
        n=n,
        replicates=replicates,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        checkpoint=checkpoint,
    )
    draws = draw(Posterior(curve, parameters, data), options)
    issue_warnings(draws.warnings)
    return replace(draws, names=parameters.names, _fitted=(data.x, data.y, data.errors, curve.at))
