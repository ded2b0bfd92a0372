"""The data of a fit and their errors, read and checked."""

from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Floats
from ulam.samplers.mcmc.user_proposals import covariance_root


class Data:
    """Observations `y` at `x`.

    Attributes:
        errors: each point's standard deviation; `None` when it is unknown.
    """

    def __init__(self, x: Any, y: Any, sigma: Any) -> None:
        self.x, self.y = _finite("x", x), _finite("y", y)
        if self.y.ndim != 1 or not len(self.y):
            raise UlamValueError(
                f"y must be a flat list of observations, but has shape {self.y.shape}; "
                "pass one column, or np.ravel(y)"
            )
        size = len(self.y)
        if size not in self.x.shape[:1] + self.x.shape[-1:]:
            found = f"length {len(self.x)}" if self.x.ndim == 1 else f"shape {self.x.shape}"
            raise UlamValueError(
                f"x has {found} but y has length {size}; the lengths must be equal"
            )
        self.errors: Floats | None = None
        self._whitener: Floats | None = None
        if sigma is None:
            return
        sigma = _finite("sigma", sigma)
        if sigma.shape == (size, size):
            self._whitener = np.linalg.inv(covariance_root("sigma", sigma)).T
            self.errors = np.sqrt(np.diag(sigma))
        elif sigma.shape not in ((), (1,), (size,)):
            raise UlamValueError(
                f"sigma has shape {sigma.shape} but y has length {size}; give one number, one for "
                f"each point, or a {size} × {size} covariance matrix"
            )
        elif not (sigma > 0).all():
            where = f"[{sigma.argmin()}]" * (sigma.size > 1)
            raise UlamValueError(
                f"sigma{where} is {sigma.min():g}; a standard deviation must be above 0"
            )
        else:
            self.errors = np.broadcast_to(sigma, size)

    def residuals(self, predicted: Floats) -> Floats:
        """For predictions along the last axis: residuals that are independent, with variance 1."""
        residuals = predicted - self.y
        if self._whitener is not None:
            return np.asarray(residuals @ self._whitener)
        if self.errors is not None:
            residuals /= self.errors
        return np.asarray(residuals)

    def loglike(self, predicted: Floats) -> Floats:
        """Up to a constant. An unknown sigma is integrated out under the prior 1 / sigma."""
        residuals = self.residuals(predicted)
        squares = np.einsum("mi,mi->m", residuals, residuals)
        if self._whitener is not None:
            # An infinite prediction has likelihood 0, but meets zeros in the matrix.
            squares[np.isinf(predicted).any(axis=1)] = np.inf
        return np.asarray(
            -len(self.y) / 2 * np.log(squares) if self.errors is None else -squares / 2
        )


def _finite(name: str, given: Any) -> Floats:
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    try:
        if np.asarray(given).dtype.kind in "cmM":
            raise TypeError(f"it holds {np.asarray(given).dtype}")
        if hasattr(given, "to_numpy"):
            given = given.to_numpy(dtype=float, na_value=np.nan)
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise UlamTypeError(
            f"{name} must hold real numbers, in rows of equal length ({error}); convert it first"
        ) from None
    bad = np.argwhere(~np.isfinite(values))
    if len(bad):
        kind = "NaN" if np.isnan(values[tuple(bad[0])]) else "infinite"
        where = str(bad[0].tolist()) * (values.ndim > 0)
        raise UlamValueError(
            f"{name}{where} is {kind} ({len(bad)} of {values.size} values are not finite); "
            "drop those points from x, y and sigma, or fill them in"
        )
    return values
