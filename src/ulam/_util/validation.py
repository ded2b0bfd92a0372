"""Checks of plain arguments, worded alike everywhere."""

import math
from numbers import Integral, Real

import numpy as np

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Floats


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int; a float such as 1e6 is accepted when it is whole."""
    advice = f"{name} must be a whole number of at least {least}, not {value!r}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise UlamTypeError(advice)
    if not isinstance(value, Integral) and not float(value).is_integer():
        raise UlamValueError(advice)
    number = int(value) if isinstance(value, Integral) else int(float(value))
    if number < least:
        raise UlamValueError(advice)
    return number


def positive_number(name: str, value: object, *, zero_ok: bool = False) -> float:
    """`value` as a finite float above zero."""
    advice = f"{name} must be a finite number {'of at least' if zero_ok else 'above'} 0"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise UlamTypeError(f"{advice}, not {value!r}")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero_ok):
        raise UlamValueError(f"{advice}, not {value!r}")
    return number


def confidence_level(level: object) -> float:
    """`level` as a float strictly between 0 and 1."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise UlamValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
    return float(level)


def show_point(point: Floats, digits: int = 6) -> str:
    """A point as it appears in messages: `x = 0.5` or `x = (0.5, 0.25)`."""
    parts = [f"{value:.{digits}g}" for value in np.ravel(point)[:8]]
    if np.size(point) > 8:
        parts.append("…")
    return f"x = {parts[0]}" if len(parts) == 1 else f"x = ({', '.join(parts)})"
