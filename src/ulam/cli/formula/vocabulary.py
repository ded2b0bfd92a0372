"""Everything that a formula may use."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

MAX_LENGTH, MAX_DEPTH = 10_000, 50

CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e, "inf": np.inf, "∞": np.inf}
KEYWORDS = frozenset({"and", "or", "not", "if", "else"})

# How tightly each operator binds.
CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER = range(1, 10)
OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    "or": (OR, np.logical_or),
    "|": (OR, np.logical_or),
    "and": (AND, np.logical_and),
    "<": (COMPARISON, operator.lt),
    "<=": (COMPARISON, operator.le),
    ">": (COMPARISON, operator.gt),
    ">=": (COMPARISON, operator.ge),
    "==": (COMPARISON, operator.eq),
    "!=": (COMPARISON, operator.ne),
    "+": (SUM, operator.add),
    "-": (SUM, operator.sub),
    "*": (PRODUCT, operator.mul),
    "/": (PRODUCT, operator.truediv),
    "//": (PRODUCT, operator.floordiv),
    "%": (PRODUCT, operator.mod),
    "^": (POWER, operator.pow),
}

# Other ways to type a sign, and what word processors put in its place.
SPELLINGS = {
    "**": "^", "&&": "and", "&": "and", "~": "not",
    "−": "-", "–": "-", "‐": "-", "‑": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/",
    "≤": "<=", "≥": ">=", "≠": "!=",
}  # fmt: skip


def cot(x: Any) -> Any:
    return 1 / np.tan(x)


def sec(x: Any) -> Any:
    return 1 / np.cos(x)


def csc(x: Any) -> Any:
    return 1 / np.sin(x)


def sech(x: Any) -> Any:
    return 1 / np.cosh(x)


def as_number(condition: Any) -> Any:
    """NumPy would take `+` between two conditions for `or`."""
    return condition * 1.0


_NUMPY_NAMES = (
    "sqrt cbrt exp expm1 log log2 log10 log1p abs sign floor ceil real imag "
    "sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh "
    "asin acos atan asinh acosh atanh"
)
# Each function with its number of arguments. A text is a name in scipy.special, which is slow
# to import. `min` and `max` are applied over and over, so they take any number from two up.
FUNCTIONS: dict[str, tuple[Callable[..., Any] | str, int]] = {
    **{name: (getattr(np, name), 1) for name in _NUMPY_NAMES.split()},
    **{function.__name__: (function, 1) for function in (cot, sec, csc, sech)},
    **{name: (name, 1) for name in ("erf", "erfc", "gamma")},
    "lgamma": ("gammaln", 1),
    "ln": (np.log, 1),
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "pow": (operator.pow, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
