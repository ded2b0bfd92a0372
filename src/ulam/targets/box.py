"""Bounds: finite, infinite, reversed, or dependent on earlier coordinates."""

import copy
import math
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from ulam._kernels import kernels
from ulam._util.caller import by_caller, coordinate
from ulam._util.errors import ResultWarning, UlamTypeError, UlamValueError
from ulam._util.floats import EPSILON, LARGEST
from ulam._util.typing import Floats
from ulam._util.validation import brief, require_within_limit, show_point
from ulam.targets.base import Target
from ulam.targets.batch import Batch
from ulam.targets.function import BatchFunction

Limit = float | BatchFunction
_FORMS = "a pair (low, high), or a list with one pair for each coordinate"


class Box(Target):
    """The region between limits, with density 1.

    Attributes:
        is_plain: all limits are finite numbers.
    """

    def __init__(self, bounds: Any) -> None:
        pairs = _as_list(bounds)
        self.scalar = not any(isinstance(item, list | tuple | np.ndarray) for item in pairs)
        self.limits = [
            _read_pair(pair, axis) for axis, pair in enumerate([pairs] if self.scalar else pairs)
        ]
        self.dim, self._log_height = len(self.limits), 0.0
        rows, self._dependent_axes, self._curved_axes = [], [], []
        # Reversed limits that depend on the point get their sign in from_unit.
        self.sign = 1.0
        for axis, (start, end) in enumerate(self.limits):
            if not (isinstance(start, float) and isinstance(end, float)):
                self._dependent_axes.append(axis)
                start, end = -math.inf, math.inf
            elif start > end:
                start, end, self.sign = end, start, -self.sign
            if math.isfinite(end - start):
                rows.append((start, end, start, end - start))
            else:
                self._curved_axes.append(axis)
                rows.append((start, end, 0.0, 1.0))
        self.low, self.high, starts, widths = np.array(rows).T.copy()
        self._start, self._width = starts[:, None], widths[:, None]
        self.rectangular, self.is_plain = not self._dependent_axes, not self._curved_axes
        self.is_empty = any(low == high for low, high, *_ in rows)
        self._is_unit = all(row[2:] == (0, 1) for row in rows)
        sides = widths.tolist()
        logs = [math.log(side) if side else -math.inf for side in sides]
        self._log_volume, self._volume = math.fsum(logs), math.prod(sides) if all(sides) else 0.0
        self._volume_fits = sum(map(abs, logs)) < 200 or not all(sides)

    def __repr__(self) -> str:
        return f"bounds in {self.dim} dimension{'s' * (self.dim > 1)}"

    def mass_range(self) -> tuple[float, float]:
        """Bounds on the signed volume of any part of the region."""
        if self._dependent_axes:
            return -np.inf, np.inf
        whole = self.sign * (self._volume if self.is_plain and self._volume_fits else np.inf)
        return min(whole, 0.0), max(whole, 0.0)

    def require_volume(self) -> None:
        """Raise unless there is a uniform distribution on the region."""
        for axis, pair in enumerate(self.limits):
            if pair[0] == pair[1] or any(end in (-np.inf, np.inf) for end in pair):
                raise UlamValueError(
                    f"there is no uniform distribution on the bounds {pair} of {coordinate(axis)}; "
                    "give finite bounds that enclose something"
                    + by_caller(python=", or a distribution, or use integrate", command="")
                )

    def with_unit_mass(self) -> "Box":
        """An average over fixed finite limits, as an integral. Other regions stay as they are."""
        if self.needs_mass or not self.is_plain:
            return self
        box = copy.copy(self)
        box.needs_mass, box._log_height = True, -self._log_volume
        box.sign, box._volume, box._volume_fits = 1.0, 1.0, True
        return box

    def from_unit(self, u: Floats) -> Batch:
        u = self._as_columns(u)
        x = u
        if not (self._is_unit and self.is_plain):
            x = kernels.affine(u, self._width[:, 0], self._start[:, 0])
        if self._volume_fits:
            weight = self.sign * self._volume
            batch = Batch(x, None if weight == 1 else weight)
        else:
            batch = Batch(x, self.sign, log_weights=self._log_volume)
        if self.is_plain:
            return batch
        jacobians = np.empty((len(self._curved_axes), u.shape[1]))
        for row, axis in enumerate(self._curved_axes):
            if axis in self._dependent_axes:
                start, end = self._limits_at(axis, x)
                x[axis], jacobians[row] = _between(u[axis], start, end)
            else:
                x[axis], jacobians[row] = _unbounded(u[axis], self.low[axis], self.high[axis])
        with np.errstate(over="ignore", under="ignore", invalid="ignore", divide="ignore"):
            product = jacobians.prod(axis=0)
            size = np.abs(product)
            if size.max() < 1e100 and size.min() > 1e-100:
                return batch.reweighted(product)
            batch = batch.reweighted(np.sign(jacobians).prod(axis=0))
            return batch.reweighted(np.log(np.abs(jacobians)).sum(axis=0), log=True)

    def logpdf(self, x: Floats) -> Floats:
        return np.where(self.orientation(x) != 0, self._log_height, -np.inf)

    def orientation(self, x: Floats) -> Floats:
        """0 outside the region; inside, -1 where an odd number of limits is reversed, else 1."""
        x = self._as_columns(x)
        inside = ((x >= self.low[:, None]) & (x <= self.high[:, None])).all(axis=0)
        signs = np.where(inside, self.sign, 0.0)
        for axis in self._dependent_axes:
            # A limit may be undefined where the earlier coordinates are already outside.
            kept = np.flatnonzero(signs)
            if len(kept):
                start, end = self._limits_at(axis, x[:, kept])
                at = x[axis, kept]
                between = (at >= np.minimum(start, end)) & (at <= np.maximum(start, end))
                signs[kept] *= between * np.sign(end - start)
        return signs

    def _limits_at(self, axis: int, x: Floats) -> tuple[Floats, Floats]:
        start, end = (
            np.full(x.shape[1], limit) if isinstance(limit, float) else limit.numbers(x[:axis])
            for limit in self.limits[axis]
        )
        undefined = np.isnan(start) | np.isnan(end)
        if undefined.any():
            raise UlamValueError(
                f"a limit of {coordinate(axis)} is NaN at "
                f"{show_point(x[:axis, undefined.argmax()])}; "
                "it must be a number wherever the earlier coordinates can lie"
            )
        return start, end

    def warnings(self) -> list[ResultWarning]:
        limits = (limit for pair in self.limits for limit in pair if not isinstance(limit, float))
        return [warning for limit in limits for warning in limit.warnings()]

    def unit_margins(self) -> tuple[Floats, Floats]:
        sizes = np.abs([self.low, self.high])
        sizes[sizes == np.inf] = 1
        shares = 2 * EPSILON * sizes / np.maximum(self._width.T, 1e-300)
        lower, upper = np.minimum(shares, 1e-3)
        return np.maximum(lower, 1e-100), np.maximum(upper, EPSILON)


def _unbounded(u: Floats, low: Any, high: Any) -> tuple[Floats, Floats]:
    """Rational maps: their tails are heavy enough for any integrand that falls like 1/x²."""
    if low == high:
        return np.zeros_like(u), np.zeros_like(u)
    if np.isfinite(low):
        far = 1 / (1 - u)
        return low + u * far, far * far
    near = 1 / u
    if np.isfinite(high):
        return high - (1 - u) * near, near * near
    far = 1 / (1 - u)
    return (far - near) / 4, (far * far + near * near) / 4


def _between(u: Floats, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore"):
        width = np.where(start == end, 0.0, end - start)
        if np.isfinite(width).all() and np.isfinite(start).all():
            return start + width * u, width
        low, high = np.minimum(start, end), np.maximum(start, end)
        x, jacobian = np.where(np.isfinite(low), low, 0) + np.abs(width) * u, np.abs(width)
    for ends in ((0.0, np.inf), (-np.inf, 0.0), (-np.inf, np.inf)):
        kind = (np.isinf(low) == np.isinf(ends[0])) & (np.isinf(high) == np.isinf(ends[1]))
        kind &= width != 0
        offset = low[kind] if ends[0] == 0 else high[kind] if ends[1] == 0 else 0.0
        mapped, jacobian[kind] = _unbounded(u[kind], *ends)
        x[kind] = offset + mapped
    return x, jacobian * np.sign(width)


def _as_list(bounds: Any) -> list[Any]:
    if not isinstance(bounds, list | tuple | np.ndarray) or getattr(bounds, "ndim", 1) == 0:
        raise UlamTypeError(f"bounds must be {_FORMS}, not {brief(bounds)}")
    if len(bounds) == 0:
        raise UlamValueError(f"bounds are empty; give {_FORMS}")
    require_within_limit("dim", len(bounds))
    return list(bounds)


def _read_pair(pair: Any, axis: int) -> tuple[Limit, Limit]:
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise UlamValueError(f"bounds must be {_FORMS}; {brief(pair)} is no pair")
    start, end = _read_limit(pair[0], axis), _read_limit(pair[1], axis)
    if isinstance(start, float) and isinstance(end, float) and _is_too_wide(start, end):
        infinity = by_caller(python="np.inf", command="inf")
        raise UlamValueError(f"the bounds {pair!r} are too far apart for a float; use {infinity}")
    return start, end


def _is_too_wide(start: float, end: float) -> bool:
    return math.isinf(end - start) and math.isfinite(start) and math.isfinite(end)


def _read_limit(limit: Any, axis: int) -> Limit:
    if callable(limit):
        if axis == 0:
            raise UlamValueError(
                "a limit of the first coordinate is a function, but a limit sees only earlier "
                "coordinates; put the coordinate with fixed limits first"
            )
        return BatchFunction(limit, scalar=False, role=f"a limit of {coordinate(axis)}")
    if not isinstance(limit, int | float | Real):
        raise UlamTypeError(
            f"a limit must be a real number, ±np.inf or a function of the earlier coordinates, "
            f"not {brief(limit)}"
        )
    if isinstance(limit, int) and abs(limit) > LARGEST:
        raise UlamValueError(f"a limit of x[{axis}] is too large for a float; use ±np.inf")
    if math.isnan(limit):
        raise UlamValueError(f"a limit of x[{axis}] is NaN; bounds must be numbers or ±np.inf")
    return float(limit)


@lru_cache(maxsize=8)
def unit_cube(dim: int) -> Box:
    return Box([(0.0, 1.0)] * dim)
