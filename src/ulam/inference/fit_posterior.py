"""The posterior of a fit, as a target."""

import contextlib
from functools import partial

import numpy as np

from ulam._util.errors import ResultWarning, UlamValueError
from ulam._util.typing import Floats
from ulam.inference.fit_data import Data
from ulam.inference.fit_model import Model
from ulam.inference.fit_parameters import Parameters
from ulam.random.stream import Stream
from ulam.targets import Density
from ulam.targets.base import spread_points

# Predictions in one call of the model: few enough to stay in the cache.
_BLOCK = 1 << 16


class Posterior(Density):
    """Likelihood times prior. Its chains start around the least-squares solution."""

    def __init__(self, model: Model, parameters: Parameters, data: Data) -> None:
        bounds = list(zip(parameters.low, parameters.high, strict=True))
        super().__init__(partial(_log_posterior, model, parameters, data), bounds)
        # The model was tried near its start. Arbitrary probe points might make it raise.
        self._function.probed = True
        self._model, self._parameters, self._data = model, parameters, data
        flat = len(parameters.names) - sum(len(axes) for axes, _ in parameters.priors)
        if data.errors is None and len(data.y) <= flat:
            raise UlamValueError(
                f"{len(data.y)} points cannot give both {flat} parameters and the size of the "
                "errors; give sigma, or more data"
            )
        if np.isneginf(self.logpdf(parameters.start[:, None])[0]):
            raise UlamValueError(
                f"the posterior is 0 at the start {parameters.show(parameters.start)}; give a "
                "start at which the model is finite and the prior is above 0"
            )

    def logpdf(self, x: Floats) -> Floats:
        x = self._as_columns(x)
        values = self.unchecked_logpdf(x)
        if np.isnan(values).any():
            raise UlamValueError(
                f"the model is NaN at {self._parameters.show(x[:, np.isnan(values).argmax()])}; "
                "keep the parameters where it is defined, with bounds= or priors="
            )
        if np.isposinf(values).any():
            raise UlamValueError(
                f"the posterior is infinite at {self._parameters.show(x[:, values.argmax()])}. If "
                "the model meets the data exactly there, give sigma; else keep the prior finite"
            )
        return values

    def warnings(self) -> list[ResultWarning]:
        return self._model.warnings()

    def probe_points(self, count: int) -> Floats:
        start = self._parameters.start[:, None]
        offsets = spread_points(self.dim, count) - 0.5
        offsets[:, 0] = 0
        x = start + 0.1 * (np.abs(start) + 0.1) * offsets
        return np.asarray(x[:, self.unchecked_logpdf(x) > -np.inf])

    def chain_starts(self, count: int, stream: Stream) -> Floats:
        """Twice as widely spread as the normal approximation, as far as the posterior allows."""
        from scipy.optimize import least_squares

        parameters, data = self._parameters, self._data
        guesses = [parameters.start]
        if parameters.guessed:
            guesses += list(self._other_guesses(stream).T)
        best, root = parameters.start, np.zeros((self.dim, self.dim))
        for guess in guesses:
            # A failed search costs only time: warm-up finds the mass from the plain start too.
            with contextlib.suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
                found = least_squares(
                    lambda theta: data.residuals(self._model(theta[:, None])[0]),
                    guess,
                    bounds=(self.low, self.high),
                    x_scale="jac",
                )
                old, new = self.unchecked_logpdf(np.transpose([best, found.x]))
                if new >= old:
                    best = found.x
                    noise = 2 * found.cost / len(data.y) if data.errors is None else 1.0
                    root = np.sqrt(noise) * _inverse_root(found.jac)
        top = self.logpdf(best[:, None])[0]
        if data.errors is None:
            misfit = np.abs(data.residuals(self._model(best[:, None]))).max()
            if misfit <= 1e-13 * np.abs(data.y).max():
                raise UlamValueError(
                    f"the model meets the data exactly at {parameters.show(best)}, so the "
                    "residuals cannot show the size of the errors; give sigma"
                )
        x = np.repeat(best[:, None], count, axis=1)
        waiting = np.arange(count)
        for size in (2, 0.5, 0.1, 1e-2, 1e-4):
            tried = best[:, None] + size * root @ stream.normal((self.dim, len(waiting)))
            fine = self.unchecked_logpdf(tried) > top - 20 - 4 * self.dim
            x[:, waiting[fine]] = tried[:, fine]
            waiting = waiting[~fine]
        return x

    def _other_guesses(self, stream: Stream) -> Floats:
        """The best few of many points from the priors and the finite bounds."""
        x = np.repeat(self._parameters.start[:, None], 512, axis=1)
        width = self.high - self.low
        boxed = np.isfinite(width)
        if not boxed.any() and not self._parameters.priors:
            return x[:, :0]
        u = stream.points(self.dim, 512)[boxed]
        x[boxed] = self.low[boxed, None] + width[boxed, None] * u
        for axes, prior in self._parameters.priors:
            x[axes] = prior.draw(512, stream).points
        logs = self.unchecked_logpdf(x)
        order = np.argsort(-logs)[:8]
        return x[:, order[np.isfinite(logs[order])]]


def _log_posterior(model: Model, parameters: Parameters, data: Data, theta: Floats) -> Floats:
    logs = parameters.logprior(theta)
    possible = np.flatnonzero(logs > -np.inf)
    size = max(_BLOCK // len(data.y), 1)
    for start in range(0, len(possible), size):
        block = possible[start : start + size]
        logs[block] += data.loglike(model(theta[:, block]))
    return logs


def _inverse_root(jacobian: Floats) -> Floats:
    """A root of the inverse of JᵀJ, with no extent where the data say nothing."""
    sizes = np.linalg.norm(jacobian, axis=0)
    sizes[sizes == 0] = 1
    padded = np.vstack([jacobian / sizes, np.zeros((len(sizes), len(sizes)))])
    _, strengths, axes = np.linalg.svd(padded, full_matrices=False)
    return np.asarray(axes.T / np.where(strengths > 1e-7, strengths, np.inf) / sizes[:, None])
