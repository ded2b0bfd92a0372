"""A fit's model, called on many parameter values at once where it allows that."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning, UlamValueError
from ulam._util.typing import Floats
from ulam.inference.fit_data import Data
from ulam.inference.fit_parameters import Parameters
from ulam.targets.function import BatchFunction


class Model:
    """`model(x, a, b, ...)`. A model that broadcasts gets each parameter as a column."""

    def __init__(
        self,
        function: Callable[..., Any],
        parameters: Parameters,
        data: Data,
        vectorized: bool | None,
    ) -> None:
        self._function, self._parameters, self._vectorized = function, parameters, vectorized
        self._x, self._size = data.x, len(data.y)
        self._one(data.x, parameters.start, self._size)
        self._slow = vectorized is False or (vectorized is None and not self._broadcasts())
        # In this form a run can share the sets of parameters among its workers.
        self.one_by_one: BatchFunction | None = None
        if self._slow:
            self.one_by_one = BatchFunction(
                self._on_data, scalar=False, role="the model", vectorized=False
            )
            self.one_by_one.probed = self.one_by_one.slow = True
            self.one_by_one.shape = (self._size,)

    def __call__(self, theta: Floats) -> Floats:
        """The predictions `(m, N)` at the data's `x`, for parameters `(p, m)`."""
        if self.one_by_one is not None and theta.size:
            return np.ascontiguousarray(self.one_by_one(theta).T)
        return self.at(self._x, theta, self._size)

    def at(self, x: Floats, theta: Floats, size: int) -> Floats:
        if self._slow:
            return np.array([self._one(x, column, size) for column in theta.T])
        return self._many(x, theta, size)

    def warnings(self) -> list[ResultWarning]:
        if not self._slow or self._vectorized is False:
            return []
        message = (
            "the model works only on one set of parameters at a time, which is much slower. Write "
            "it so that columns of parameters broadcast against x (np.exp for math.exp, np.where "
            "for if), or pass vectorized=False to accept this"
        )
        return [ResultWarning("slow_integrand", message)]

    def _on_data(self, theta: Floats) -> Floats:
        return self._one(self._x, theta, self._size)

    def _one(self, x: Floats, theta: Floats, size: int) -> Floats:
        try:
            with np.errstate(all="ignore"):
                values = np.array(self._function(x.copy(), *theta))
        except Exception as error:
            error.add_note(f"the model raised this at {self._parameters.show(theta)}")
            raise
        if values.dtype.kind not in "biuf" or values.shape not in ((), (1,), (size,)):
            raise UlamValueError(
                f"the model must return a real number for each of the {size} values of y, but "
                f"returned {values.dtype} of shape {values.shape} at {self._parameters.show(theta)}"
            )
        return np.broadcast_to(values, size).astype(float)

    def _many(self, x: Floats, theta: Floats, size: int) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(self._function(x.copy(), *theta[:, :, None].copy()), dtype=float)
        return np.broadcast_to(values, (theta.shape[1], size))

    def _broadcasts(self) -> bool:
        """Whether columns give what each set of parameters gives alone, near the start."""
        parameters = self._parameters
        start, low, high = (v[:, None] for v in (parameters.start, parameters.low, parameters.high))
        count = 4 if self._size == 3 else 3
        shares = 0.1 + 0.8 * (np.sqrt(2 + np.arange(len(start) * count)).reshape(-1, count) % 1)
        radius = 0.1 * np.where(start == 0, 1, np.abs(start))
        near, far = np.maximum(start - radius, low), np.minimum(start + radius, high)
        theta = near + (far - near) * shares
        try:
            together = self._many(self._x, theta, self._size)
            alone = np.array([self._one(self._x, column, self._size) for column in theta.T])
        except Exception:
            return False
        slack = 1e-12 * np.abs(alone[np.isfinite(alone)]).max(initial=0)
        return bool(np.allclose(together, alone, rtol=1e-9, atol=slack, equal_nan=True))
