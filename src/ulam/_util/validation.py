"""Checks of plain arguments, worded alike everywhere."""

import math
import reprlib
from decimal import Decimal
from numbers import Integral, Real

import numpy as np

from ulam._util.caller import option, variables
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.floats import LARGEST
from ulam._util.typing import Floats

# The most that each count may be; docs/api.md states them. Each is beyond any real use: 1e15
# evaluations take months on a hundred cores, and the others fill gigabytes before any work.
_LIMITS = {"n": 10**15, "replicates": 10**7, "dim": 10**6, "chains": 10**7, "rungs": 10**4}
_LIMITS |= {"warmup": 10**15, "thin": 10**15, "bins": 10**6}
# `replicate` keeps no record of each replicate, and `sample` keeps every number.
MOST_SIMULATIONS, MOST_KEPT_NUMBERS = 10**12, 10**10


def require_within_limit(name: str, count: int, most: int | None = None) -> None:
    """Args: most: in place of the limit that goes with the name."""
    most = most or _LIMITS.get(name)
    if most is not None and count > most:
        raise UlamValueError(
            f"{option(name)} is {Decimal(count):.3g}, above Ulam's limit of {most:,}; ask for less"
        )


def brief(value: object) -> str:
    """A user's value as it appears in messages, in a line or two however large it is."""
    short = reprlib.Repr()
    short.maxlevel, short.maxstring, short.maxother = 2, 80, 120
    try:
        return short.repr(value)
    except ValueError:  # Python refuses to print an int of thousands of digits.
        return f"a huge {type(value).__name__}"


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """`value` as an int, within its limit; a float such as 1e6 is accepted when it is whole."""

    def advice() -> str:
        return f"{option(name)} must be a whole number of at least {least}, not {brief(value)}"

    if isinstance(value, bool) or not isinstance(value, int | float | Real):
        raise UlamTypeError(advice())
    is_integer = isinstance(value, int | Integral)
    if not (is_integer or float(value).is_integer()):
        raise UlamValueError(advice())
    number = int(value) if is_integer else int(float(value))  # type: ignore[arg-type]
    if number < least:
        raise UlamValueError(advice())
    require_within_limit(name, number, most)
    return number


def positive_number(name: str, value: object, *, zero_ok: bool = False) -> float:
    """`value` as a finite float above zero."""
    advice = f"{option(name)} must be a finite number {'of at least' if zero_ok else 'above'} 0"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise UlamTypeError(f"{advice}, not {brief(value)}")
    number = math.inf if isinstance(value, int) and abs(value) > LARGEST else float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero_ok):
        raise UlamValueError(f"{advice}, not {brief(value)}")
    return number


def confidence_level(level: object) -> float:
    """`level` as a float strictly between 0 and 1."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise UlamValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
    return float(level)


def show_point(point: Floats, digits: int = 6) -> str:
    """A point as it appears in messages: `x = 0.5`, `x = (0.5, 0.25)` or `r = 1, t = 2`."""
    parts = [f"{value:.{digits}g}" for value in np.ravel(point)[:8]]
    if np.size(point) > 8:
        parts.append("…")
    if names := variables(np.size(point))[:8]:
        return ", ".join([*map("{} = {}".format, names, parts), *parts[8:]])
    return f"x = {parts[0]}" if len(parts) == 1 else f"x = ({', '.join(parts)})"


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise UlamTypeError(f"{name} must be True or False, not {brief(value)}")
    return bool(value)
