"""`fit`: the posterior of a model's parameters, given data with normal errors."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ulam._util.blas import one_blas_thread
from ulam._util.errors import UlamError, UlamValueError, issue_warnings
from ulam._util.typing import Floats
from ulam.execution.options import Options
from ulam.inference.fit_checks import needed_limits, poor_fit, unbounded_warnings
from ulam.inference.fit_data import Data
from ulam.inference.fit_model import Model
from ulam.inference.fit_parameters import Parameters
from ulam.inference.fit_posterior import Posterior
from ulam.inference.fit_search import TIE, best_fit, polished
from ulam.inference.least_squares import LeastSquares
from ulam.integration.sample import draw
from ulam.random.seeding import Seed
from ulam.results.best_fit import BestFit
from ulam.results.draws import Draws

# The draws whose posterior is compared with the best fit's.
_COMPARED = 256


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

    Their attribute `best` has the best fit, with its covariance and χ².

    Args:
        x, y: arrays, lists or pandas columns. With several predictors `x` has a row for each.
        sigma: the standard deviation of `y`, as a number or one for each point, or its covariance
            matrix. It is taken at face value. Without it, one unknown standard deviation is
            assumed and integrated out.
        start: a first guess, as a list or a dict by name. Without one, or if it leads to a
            poor fit, many others are tried.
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
    squares = LeastSquares(curve, parameters, data)
    with np.errstate(all="ignore"), one_blas_thread:
        theta = _checked_best(squares)
        limits = needed_limits(squares, theta)
    try:
        draws = draw(Posterior(squares, theta, limits), options)
    except UlamError as error:
        error.add_note(f"the best fit is {parameters.show(theta)}")
        raise
    with np.errstate(all="ignore"), one_blas_thread:
        # The chains may have come upon a higher mode than the search did.
        some = draws.points[:, :: max(draws.n // _COMPARED, 1)]
        highest = some[:, squares.heights(some).argmax()]
        if squares.height(highest) > squares.height(theta) + TIE:
            theta = polished(squares, highest)
        warnings = [*poor_fit(squares, theta), *unbounded_warnings(parameters.names, limits)]
        best = _described(squares, theta)
    fitted = (data.x, data.y, data.errors, curve.at)
    draws = replace(draws, best=best, warnings=(*warnings, *draws.warnings), _fitted=fitted)
    issue_warnings(draws.warnings)
    return draws


def _checked_best(squares: LeastSquares) -> Floats:
    parameters, data = squares.parameters, squares.data
    flat = len(parameters.names) - sum(len(axes) for axes, _ in parameters.priors)
    if data.errors is None and len(data.y) <= flat:
        raise UlamValueError(
            f"{len(data.y)} points cannot give both {flat} parameters and the size of the "
            "errors; give sigma, or more data"
        )
    is_hopeless = not parameters.guessed and squares.height(parameters.start) == -np.inf
    theta = parameters.start if is_hopeless else best_fit(squares)
    if squares.height(theta) == -np.inf:
        raise UlamValueError(
            f"the posterior is 0 or the model is NaN at {parameters.show(theta)}; give a start= at "
            "which the model is finite and the prior is above 0"
        )
    rounding = 32 * np.spacing(np.abs(data.y).max())
    if data.errors is None and np.abs(squares.residuals(theta)).max() <= rounding:
        raise UlamValueError(
            f"the model meets the data exactly at {parameters.show(theta)}, so the residuals "
            "cannot show the size of the errors; give sigma"
        )
    return theta


def _described(squares: LeastSquares, theta: Floats) -> BestFit:
    (root, flat), residuals = squares.root(theta), squares.residuals(theta)
    cov = np.where(flat | flat[:, None], np.nan, root @ root.T)
    cov[flat, flat] = np.inf
    values = dict(zip(squares.parameters.names, theta.tolist(), strict=True))
    return BestFit(values, cov, float(residuals @ residuals), len(residuals) - len(theta))
