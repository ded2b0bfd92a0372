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
    """The region between limits, with density 1."""

    def __init__(self, bounds: Any) -> None:
        pairs = _as_list(bounds)
        self.scalar = not any(isinstance(item, list | tuple | np.ndarray) for item in pairs)
        self.limits = [
            _read_pair(pair, axis) for axis, pair in enumerate([pairs] if self.scalar else pairs)
        ]
        self.dim, self._log_height = len(self.limits), 0.0
        ends = np.array(
            [[end if isinstance(end, float) else np.nan for end in pair] for pair in self.limits]
        )
        self._dependent = np.isnan(ends).any(axis=1)
        self.low = np.where(self._dependent, -np.inf, ends.min(axis=1))
        self.high = np.where(self._dependent, np.inf, ends.max(axis=1))
        self.rectangular = not self._dependent.any()
        self._dependent_axes: list[int] = np.flatnonzero(self._dependent).tolist()
        finite = np.isfinite(ends).all(axis=1)
        self._curved_axes: list[int] = np.flatnonzero(~finite).tolist()
        self._start = np.where(finite, self.low, 0)[:, None]
        self._width = np.where(finite, self.high, 1)[:, None] - self._start
        self._is_unit = not self._start.any() and bool((self._width == 1).all())
        # Reversed limits that depend on the point get their sign in from_unit.
        self.sign = float(np.prod(np.where(ends[:, 0] > ends[:, 1], -1.0, 1.0)))
        with np.errstate(divide="ignore"):
            self._log_volume = float(np.log(self._width).sum())
            self._volume_fits = np.abs(np.log(self._width)).sum() < 200 or not self._width.all()
        self._volume = math.prod(self._width.ravel().tolist()) if self._width.all() else 0.0

    def __repr__(self) -> str:
        return f"bounds in {self.dim} dimension{'s' * (self.dim > 1)}"

    @property
    def is_plain(self) -> bool:
        """All limits are finite numbers."""
        return not len(self._curved_axes)

    @property
    def is_empty(self) -> bool:
        return bool((self.low == self.high).any())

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
            if self._dependent[axis]:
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
        def margin(end: Floats) -> Floats:
            size = np.where(np.isfinite(end), np.abs(end), 1.0)
            width = np.maximum(self._width[:, 0], 1e-300)
            return np.asarray(np.clip(2 * EPSILON * size / width, 1e-100, 1e-3))

        return margin(self.low), np.maximum(margin(self.high), EPSILON)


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
    start, end = (_read_limit(limit, axis) for limit in pair)
    finite = [limit for limit in (start, end) if isinstance(limit, float) and math.isfinite(limit)]
    if len(finite) == 2 and math.isinf(finite[1] - finite[0]):
        infinity = by_caller(python="np.inf", command="inf")
        raise UlamValueError(f"the bounds {pair!r} are too far apart for a float; use {infinity}")
    return start, end


def _read_limit(limit: Any, axis: int) -> Limit:
    if callable(limit):
        if axis == 0:
            raise UlamValueError(
                "a limit of the first coordinate is a function, but a limit sees only earlier "
                "coordinates; put the coordinate with fixed limits first"
            )
        return BatchFunction(limit, scalar=False, role=f"a limit of {coordinate(axis)}")
    if not isinstance(limit, Real):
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
