"""The ways to call a user's function, and to read what it returns."""

import dis
import inspect
from collections.abc import Callable
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from ulam._util.caller import by_caller
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import show_point
from ulam.random.outside import OutsideGenerators

_REFUSED = object()


class Caller:
    """Calls a function on points of shape `(d, m)`. It may change its argument without harm.

    Attributes:
        scalar: it takes `(m,)` and not `(1, m)`.
        role: what messages call it.
        constant: it ignores its argument.
        probed: it has been tried, so an exception is no longer a sign of how to call it.
    """

    def __init__(
        self, function: Callable[..., Any], scalar: bool, role: str, args: tuple[Any, ...]
    ) -> None:
        if not callable(function):
            raise UlamTypeError(f"{role} must be a function, not {function!r}")
        self.function, self.scalar, self.role, self.args = function, scalar, role, args
        self.constant = _ignores_argument(function, args)
        self.probed = self._needs_copies = False

    def _at_once(self, x: Floats) -> Floats:
        result = self._guarded(x[0] if self.scalar else x[:])
        if self.constant:
            values = self._numeric(result)
            return np.broadcast_to(values[..., None], (*values.shape, x.shape[1]))
        is_plain = type(result) is np.ndarray and result.dtype == float
        return result if is_plain else self._stacked(result, x.shape[1])

    def _guarded(self, view: Floats) -> Any:
        """Call the function on a view that it cannot change, or on a copy if it tries to."""
        if self._needs_copies:
            return self.function(view.copy(), *self.args)
        view.flags.writeable = False
        try:
            result = self.function(view, *self.args)
        except Exception as error:
            if self.probed and "read-only" not in str(error):
                raise
            result = _REFUSED
        if result is _REFUSED:
            result = self.function(view.copy(), *self.args)
            self._needs_copies = True
        # A view of the points would change with them.
        is_view = isinstance(result, np.ndarray) and not result.flags.writeable
        return result.copy() if is_view else result

    def _as_batches_of_one(self, x: Floats) -> Floats:
        return np.array([self._at_once(point[:, None]).flatten() for point in x.T.copy()]).T

    def _one_by_one(self, x: Floats) -> Floats:
        function, args, results = self.function, self.args, []
        points = x[0] if self.scalar else x.T.copy()
        try:
            for point in points:
                result = function(point, *args)
                # A function may return the same buffer every time.
                results.append(_detached(result))
        except Exception as error:
            error.add_note(f"{self.role} raised this at {show_point(x[:, len(results)])}")
            raise
        values = self._numeric(results)
        return values if values.ndim == 1 else np.moveaxis(values, 0, -1)

    def _stacked(self, result: Any, m: int) -> Floats:
        if not isinstance(result, list | tuple) or not any(map(_has_axes, result)):
            return self._numeric(result)
        # A plain number among arrays is a constant component. A NumPy scalar is left to fail:
        # it comes from a reduction that mixed the points.
        parts = [
            np.multiply.outer(part, np.ones(m)) if _is_literal(part) else self._stacked(part, m)
            for part in result
        ]
        return self._numeric(parts)

    def _numeric(self, result: Any) -> Floats:
        if hasattr(result, "filled") and isinstance(result, np.ma.MaskedArray):  # A slow import.
            result = (result * 1.0).filled(np.nan)
        try:
            values = np.asarray(result)
            if values.dtype.kind == "O" and not any(item is None for item in values.flat):
                values = values.astype(float)
        except (TypeError, ValueError, OverflowError) as error:
            raise UlamValueError(
                f"{self.role} must return numbers within floats, in one shape throughout ({error})"
            ) from None
        if values.dtype.kind not in "biufc":
            raise UlamTypeError(
                f"{self.role} must return numbers, not {values.ravel().tolist()[:3]!r}; "
                "check that every path through it ends in a return"
            )
        return values

    def _check_signature(self, dim: int) -> None:
        given = 1 + len(self.args)
        if isinstance(self.function, np.ufunc):
            fits = self.function.nin == given
        else:
            try:
                inspect.signature(self.function, follow_wrapped=False).bind(*range(given))
            except TypeError:
                fits = False
            except ValueError:  # Some compiled functions have no signature.
                fits = True
            else:
                fits = True
        if not fits:
            raise UlamTypeError(
                f"{self.role} cannot be called as f(x{', *args' if self.args else ''}). "
                f"{self._layout(dim)} "
                + by_caller(
                    python="For a function f(x, y) pass `lambda x: f(*x)`; give parameters with "
                    "args=(...).",
                    command="All coordinates come in the first argument; give parameters with "
                    "--args.",
                )
            ) from None

    def _layout(self, dim: int) -> str:
        if self.scalar:
            return (
                "With one variable x has shape (m,), one entry a point: use x itself, not x[0] "
                "or x[:, 0], and return shape (m,) or (k, m)."
            ) + by_caller(
                python=" For x of shape (d, m), give a list of bounds such as [(0, 1)], or dim= to "
                "a Density.",
                command="",
            )
        return (
            f"Points come as one array x of shape (d, m) = ({dim}, m): x[0] is the first "
            "coordinate of all m points, and the result has shape (m,) or (k, m). Use x[0] for "
            "x[:, 0] and sum(axis=0) for sum(axis=1), or "
            + by_caller(python="pass `lambda x: f(x.T)`.", command="begin with x = x.T.")
        )


def _detached(result: Any) -> Any:
    if isinstance(result, dict):
        return {key: _detached(each) for key, each in result.items()}
    return result.copy() if isinstance(result, np.ndarray | list) else result


def _has_axes(part: Any) -> bool:
    return any(map(_has_axes, part)) if isinstance(part, list | tuple) else np.ndim(part) > 0


def _is_literal(part: Any) -> bool:
    if isinstance(part, list | tuple):
        return all(map(_is_literal, part))
    return type(part) in (int, float, complex)


def _ignores_argument(function: Callable[..., Any], args: tuple[Any, ...]) -> bool:
    """Whether the code provably never reads x.

    One number for a whole batch is no proof: `np.all(x < 0.1)` gives that too.
    """
    if not inspect.isfunction(function) or _may_read_first_argument(function.__code__):
        return False
    # A function that makes its own noise ignores x and still is not constant.
    outside = OutsideGenerators(function, args)
    try:
        first = function(None, *args)
        repeats = all(np.array_equal(first, function(None, *args)) for _ in range(16))
        return repeats and not (outside.may_make_more or outside.have_moved())
    except Exception:
        return False


@lru_cache(maxsize=64)
def _may_read_first_argument(code: CodeType) -> bool:
    if code.co_argcount == 0 or (name := code.co_varnames[0]) in code.co_cellvars:
        return True
    return any(
        "FAST" in step.opname
        and name in (step.argval if isinstance(step.argval, tuple) else (step.argval,))
        for step in dis.get_instructions(code)
    )
