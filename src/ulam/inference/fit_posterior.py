"""The posterior of a fit, as a target."""

import numpy as np

from ulam._util.errors import ResultWarning, UlamValueError
from ulam._util.typing import Floats
from ulam.inference.least_squares import LeastSquares
from ulam.random.stream import Stream
from ulam.targets import Density
from ulam.targets.base import spread_points


class Posterior(Density):
    """Likelihood times prior. Its chains start around the best fit.

    Args:
        limits: lower and upper ones, `(2, p)`, that replace the bounds where they are not NaN.
    """

    def __init__(self, squares: LeastSquares, best: Floats, limits: Floats) -> None:
        self._squares, self._parameters, self._best = squares, squares.parameters, best
        bounds = np.where(np.isnan(limits), [self._parameters.low, self._parameters.high], limits)
        super().__init__(
            squares.log_posterior, list(map(tuple, bounds.T)), names=self._parameters.names
        )
        # The model was tried near its start. Arbitrary probe points might make it raise.
        self._function.probed = True
        self._function.passes_on = squares.model.one_by_one is not None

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
        return self._squares.model.warnings()

    def probe_points(self, count: int) -> Floats:
        start = np.clip(self._parameters.start, self.low, self.high)[:, None]
        offsets = spread_points(self.dim, count) - 0.5
        offsets[:, 0] = 0
        x = start + 0.1 * (np.abs(start) + 0.1) * offsets
        return np.asarray(x[:, self.unchecked_logpdf(x) > -np.inf])

    def chain_starts(self, count: int, stream: Stream) -> Floats:
        """Twice as widely spread as the normal approximation, as far as the posterior allows."""
        best, root = self._best[:, None], self._squares.root(self._best)[0]
        top = self.logpdf(best)[0]
        x, waiting = np.repeat(best, count, axis=1), np.arange(count)
        for size in (2, 0.5, 0.1, 1e-2, 1e-4):
            tried = best + size * root @ stream.normal((self.dim, len(waiting)))
            fine = self.unchecked_logpdf(tried) > top - 20 - 4 * self.dim
            x[:, waiting[fine]] = tried[:, fine]
            waiting = waiting[~fine]
        return x
