"""What the integrands share: a dimension, and checked settings."""

from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

import ulam

Floats: TypeAlias = NDArray[Any]


class SettingError(ulam.UlamError, ValueError):
    """A setting that an integrand cannot use."""


class Scalable(ulam.Integrand):
    """An integrand in `dim` dimensions, on the unit cube unless it says otherwise."""

    def __init__(self, dim: int = 4) -> None:
        self.dim = whole("dim", dim, least=1)

    @property
    def target(self) -> Any:
        return [(0.0, 1.0)] * self.dim

    def _require_representable(self, remedy: str) -> None:
        with np.errstate(all="ignore"):
            size = abs(self.exact)
        if not 1e-300 < size < 1e300:
            raise SettingError(
                f"the integral of {type(self).__name__} with dim={self.dim} is outside the range "
                f"of a float; {remedy}"
            )


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SettingError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def numbers(name: str, value: Any, count: int, low: float, high: float = np.inf) -> Floats:
    """`count` numbers strictly between `low` and `high`; one number stands for them all."""
    try:
        values = np.broadcast_to(np.asarray(value, dtype=float), count).copy()
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not ((values > low) & (values < high)).all():
        form = "a number" if count == 1 else f"one number or {count}, each"
        raise SettingError(f"{name} must be {form} in ({low}, {high}), not {value!r}")
    return values


def positive(name: str, value: Any) -> float:
    return float(numbers(name, value, 1, 0)[0])
