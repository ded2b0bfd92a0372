"""What the function of `replicate` returns, checked and laid out as rows of real numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.errors import UlamTypeError, UlamValueError
from ulam.core.storage import storable


def plain(returned: Any, index: int) -> Any:
    """A finite float, bool, complex number or array of its own, or a dict of those."""
    if isinstance(returned, (float, int, np.ndarray)) or not isinstance(returned, Mapping):
        return _numbers(returned, index, None)
    if not returned:
        raise UlamValueError(f"replicate {index} returned an empty dict; put a number in it")
    return {key: _numbers(value, index, key) for key, value in returned.items()}


def _numbers(value: Any, index: int, key: Any) -> Any:
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    if isinstance(value, (int, np.integer)) and -1e300 < value < 1e300:
        return float(value)
    if type(value) is np.ndarray and value.dtype == float and value.ndim and value.size:
        copy = value.copy()
        if np.count_nonzero(np.isfinite(copy)) == copy.size:
            return copy
    where = "" if key is None else f" for {key!r}"
    try:
        array = (value * 1.0).filled(np.nan) if np.ma.isMaskedArray(value) else np.array(value)
        if array.dtype.kind == "O" and not any(item is None for item in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(None)
    if array.dtype.kind not in "biufc" or not array.size:
        raise UlamTypeError(
            f"replicate {index} returned {value!r:.80}{where}; the function must return a number, "
            "an array of numbers, or a dict of those"
        )
    if array.dtype.kind != "b":
        array = array.astype(complex if array.dtype.kind == "c" else float, "C", copy=False)
        if not np.isfinite(array).all():
            raise UlamValueError(
                f"replicate {index} returned {array[~np.isfinite(array)][0]}{where}, and dropping "
                "it would bias the answer. Mend the function; to run this replicate alone, pass "
                f"it ulam.stream(rng, seed, replicate={index})"
            )
    return array if array.ndim else array.item()


@storable
@dataclass(frozen=True)
class Quantity:
    """One entry of the returned dict, or all that is returned if `key` is `None`."""

    key: Any
    shape: tuple[int, ...]
    is_complex: bool
    is_boolean: bool

    @classmethod
    def of(cls, key: Any, value: Any) -> "Quantity":
        kind = np.asarray(value).dtype.kind
        return cls(key, np.shape(value), kind == "c", kind == "b")

    @property
    def rows(self) -> int:
        return math.prod(self.shape) * (1 + self.is_complex)

    def require(self, value: Any, index: int) -> None:
        """Raise unless `value` is like that of replicate 0."""
        is_array = isinstance(value, np.ndarray)
        shape = value.shape if is_array else ()
        is_complex = value.dtype.kind == "c" if is_array else isinstance(value, complex)
        if shape == self.shape and (self.is_complex or not is_complex):
            return
        where = "" if self.key is None else f" for {self.key!r}"
        raise UlamValueError(
            f"replicate {index} returned shape {shape}{where} where replicate 0 returned "
            f"{self.shape}; every replicate must return the same shape"
            if shape != self.shape
            else f"replicate {index} returned complex numbers{where} where replicate 0 returned "
            "real ones; if complex values are meant, add 0j to what the function returns"
        )

    def as_rows(self, values: list[Any]) -> Floats:
        """Shape `(rows, len(values))`, with real and imaginary parts side by side."""
        array = np.array(values, dtype=complex if self.is_complex else float)
        return array.reshape(len(values), -1).view(float).T

    def from_rows(self, rows: Floats) -> Floats:
        """The inverse of `as_rows`: shape `(m, *shape)`."""
        values = np.array(rows.T, order="C")
        return (values.view(complex) if self.is_complex else values).reshape(-1, *self.shape)


def entries(outcome: Any) -> dict[Any, Any]:
    return outcome if isinstance(outcome, dict) else {None: outcome}
