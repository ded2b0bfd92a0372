"""The names of a target's coordinates."""

import re
from collections.abc import Iterable
from typing import Any

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.validation import brief


def default_names(dim: int, *, scalar: bool) -> tuple[str, ...]:
    return ("x",) if scalar else tuple(f"x[{axis}]" for axis in range(dim))


def read_names(given: Any) -> tuple[str, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | set)
    names = tuple(given) if is_list else (given,)
    if not names or not all(isinstance(name, str) for name in names):
        raise UlamTypeError(f"names must be a list with a string a coordinate, not {brief(given)}")
    if len(set(names)) < len(names):
        raise UlamValueError(f"names must all differ, but are {brief(given)}")
    return tuple(map(str, names))


def with_names(message: str, names: tuple[str, ...] | None) -> str:
    """A message of Ulam's own, with each `x[i]` in it replaced by that coordinate's name."""
    return re.sub(r"\bx\[(\d+)\]", lambda at: names[int(at[1])], message) if names else message
