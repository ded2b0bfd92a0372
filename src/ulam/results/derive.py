"""The fields of an estimate that is a function of another's value."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning, UlamTypeError, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import brief
from ulam.stats.derived import derived
from ulam.stats.intervals import ErrorShape

_CURVED = ResultWarning(
    "not_linear",
    "the function is far from linear within two standard errors of the estimate, as a ratio is "
    "when its denominator may be 0, so its error bar may be wrong. Make the estimate more precise",
)


def derived_fields(
    function: Callable[[Any], Any], value: Any, cov: Floats | None, shape: ErrorShape
) -> tuple[dict[Any, dict[str, Any]], Floats, Floats]:
    """The fields of each entry of `function(value)`, their `cov`, and the rows that they use.

    Args:
        shape: that of all the rows of `value`.
    """
    if not callable(function):
        raise UlamTypeError(f"derive needs a function of the value, not {brief(function)}")
    x = _as_rows(_entries(value), _entries(value))
    if cov is None and len(x) > 1:
        raise UlamValueError(
            "derive needs the covariance of the components, and this estimate has none; estimate "
            "those that you need together, at most 512, or derive from one alone"
        )

    def at(rows: Floats) -> dict[Any, Any]:
        given = _from_rows(rows, _entries(value))
        return _entries(function(given if isinstance(value, dict) else given[None]))

    def near(rows: Floats) -> Floats:
        try:
            return _as_rows(at(rows), result)
        except (ArithmeticError, ValueError):  # As from math.sqrt just below 0.
            return np.full(len(y), np.nan)

    with np.errstate(all="ignore"):
        result = at(x)
        y = _as_rows(result, result)
        if not np.isfinite(y).all():
            raise UlamValueError(
                f"the function gives {y[~np.isfinite(y)][0]} at {brief(value)}; it must be finite "
                "and smooth there"
            )
        found = derived(near, x, y, np.ones((1, 1)) if cov is None else cov, shape)
    fields, start = {}, 0
    for key, entry in _from_rows(y, result).items():
        rows = slice(start, start := start + np.size(entry) * (1 + np.iscomplexobj(entry)))
        own = found.shape.of_rows(rows)
        stderr = np.hypot.reduce(np.reshape(own.stderr, (*np.shape(entry), -1)), axis=-1)
        fields[key] = {
            "value": entry if np.ndim(entry) else entry.item(),
            "stderr": stderr if np.ndim(entry) else float(stderr),
            "cov": found.cov[rows, rows],
            "warnings": (_CURVED,) * bool(found.is_curved[rows].any()),
            "_shape": own,
        }
    return fields, found.cov, found.is_used


def _entries(value: Any) -> dict[Any, Any]:
    named = dict(value) if isinstance(value, Mapping) else {None: value}
    try:
        arrays = {key: np.asarray(each) for key, each in named.items()}
    except ValueError:
        arrays = {}
    if not arrays or not all(each.size and each.dtype.kind in "iufc" for each in arrays.values()):
        raise UlamTypeError(
            f"the function returned {brief(value)}; it must be smooth, and return a number, an "
            "array or a dict of those"
        )
    return arrays


def _as_rows(entries: dict[Any, Any], like: dict[Any, Any]) -> Floats:
    """Real numbers, with real and imaginary parts side by side."""
    rows = []
    for key, model in like.items():
        entry = entries[key].ravel()
        if np.iscomplexobj(model):
            rows.append(entry.astype(complex).view(float))
        else:
            rows.append(np.where(entry.imag == 0, entry.real, np.nan))
    return np.concatenate(rows)


def _from_rows(rows: Floats, like: dict[Any, Any]) -> dict[Any, Any]:
    entries, start = {}, 0
    for key, model in like.items():
        own = rows[start : (start := start + model.size * (1 + np.iscomplexobj(model)))].copy()
        own = (own.view(complex) if np.iscomplexobj(model) else own).reshape(model.shape)
        entries[key] = own if model.ndim else own[()]
    return entries
