"""The accuracy that a run is asked for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.caller import by_caller, option
from ulam._util.errors import ResultWarning, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import brief, positive_number
from ulam.integration.output import Output
from ulam.results.estimate import Estimate
from ulam.stats.moments import rescale

# Warnings about the problem as it was posed, which no number of points removes.
_INCURABLE = frozenset({"control_mismatch", "distribution_mismatch", "rng_period", "support"})
# With a standard error within this factor of its floor, more points gain next to nothing.
_NEAR_THE_FLOOR = 1.1
ONE_NUMBER = (Output(None, (), False, False),)


@dataclass(frozen=True)
class Tolerance:
    """The 95% half-width must come within `max(atol, rtol * |value|)`, in every component.

    With `log`, either one bounds the error of the logarithm, which is the relative error.

    Attributes:
        rtol, atol: one for each component of the flattened value.
        is_complex: each component has two rows.
        precision: the relative rounding of the values, below which no sampler need aim.
    """

    rtol: Floats
    atol: Floats
    log: bool
    is_complex: bool = False
    precision: float = 0.0

    @classmethod
    def of(
        cls,
        rtol: Any,
        atol: Any,
        log: bool,
        entries: Sequence[Output] = ONE_NUMBER,
        precision: float = 0.0,
    ) -> "Tolerance | None":
        """Args: entries: what the function returns."""
        if rtol is None and atol is None:
            return None
        rtols, atols = _by_component("rtol", rtol, entries), _by_component("atol", atol, entries)
        if not (rtols + atols).all():
            raise UlamValueError(
                f"a tolerance of 0 can never be met; give {option('rtol')} or {option('atol')} "
                "above 0" + " for every component" * (len(rtols) > 1)
            )
        return cls(rtols, atols, log, any(entry.is_complex for entry in entries), precision)

    def for_rows(self, means: Floats, exponents: Floats) -> Floats:
        """The half-width allowed to rows of terms, in their own units.

        A last row of weights is held to the strictest tolerance.
        """
        rtol, atol = (
            np.r_[each.repeat(1 + self.is_complex), each.min()][: len(means)]
            for each in (self.rtol, self.atol)
        )
        rtol = np.maximum(rtol, self.precision)
        if self.log:
            return np.asarray(np.maximum(rtol, atol) * np.abs(means))
        return np.asarray(np.maximum(rtol * np.abs(means), rescale(atol, -exponents)))

    def shortfall(self, estimate: Estimate) -> float:
        """The half-width over the tolerance, for the worst component."""
        return float(self._shortfalls(estimate).max())

    def is_out_of_reach(self, estimate: Estimate) -> bool:
        """Whether more points cannot help: the problem is at fault, or only rounding is left."""
        if any(warning.code in _INCURABLE for warning in estimate.warnings):
            return True
        shape = estimate._shape
        stderr, floor = (
            np.hypot.reduce(
                np.reshape(each * np.ones_like(shape.stderr), (len(self.rtol), -1)), axis=1
            )
            for each in (shape.stderr, shape.floor)
        )
        is_stuck = (floor > 0) & (stderr <= _NEAR_THE_FLOOR * floor)
        shortfalls = self._shortfalls(estimate)
        is_short = shortfalls > 1
        return bool(is_short.any() and (is_stuck & (shortfalls > _NEAR_THE_FLOOR))[is_short].all())

    def warning(self, estimate: Estimate, cap: int | None, name: str = "n") -> ResultWarning:
        """Args: cap, name: what stopped the run, or `None` if the tolerance is out of reach."""
        shortfall = self.shortfall(estimate)
        loosen = f"the tolerance, or give {option('atol')} if the answer may be 0"
        if cap is None and not estimate.reliable:
            state = "the fault that the other warnings name"
        elif cap is None:
            state = (
                f"the rounding of the values, which keeps the 95% half-width at {shortfall:.3g} "
                f"times the tolerance. Loosen {loosen}"
            )
        elif shortfall <= 1:
            state = "the error bar is within the tolerance but in doubt; see the other warnings"
        elif math.isinf(shortfall):
            state = "the error is still unknown; see the other warnings"
        else:
            state = (
                f"the 95% half-width is {shortfall:.3g} times the tolerance. "
                f"Raise {option(name)}, loosen {loosen}"
            )
        opening = (
            "the run stopped, as more points cannot cure"
            if cap is None
            else "at the cap of " + by_caller(python=f"{name}={cap:,}", command=option(name, cap))
        )
        return ResultWarning("tolerance_not_met", f"{opening} {state}")

    def _shortfalls(self, estimate: Estimate) -> Floats:
        low, high = (np.ravel(end) for end in estimate.interval())
        value = np.ravel(estimate.value)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            allowed = np.maximum(self.atol, self.rtol * (1 if self.log else np.abs(value)))
            reach = np.maximum(np.abs(high - value), np.abs(value - low))
            ratios = np.where(reach == 0, 0, reach / allowed)
        return np.asarray(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf))


def _by_component(name: str, given: Any, entries: Sequence[Output]) -> Floats:
    """From one number, an array like the value, or for a dict a list or a dict of those."""
    keys = [entry.key for entry in entries]
    is_named = keys != [None]
    if isinstance(given, Mapping):
        if not is_named or not set(given) <= set(keys):
            returned = f"the keys {brief(keys)}" if is_named else "no dict"
            raise UlamValueError(
                f"{name} has the keys {brief(list(given))}, but the function returns {returned}"
            )
        parts = [given.get(key) for key in keys]
    elif is_named and _is_list(given):
        if len(given) != len(keys):
            raise UlamValueError(
                f"{name} has {len(given)} entries for the keys {brief(keys)}; give one for each"
            )
        parts = list(given)
    else:
        parts = [given] * len(keys)
    return np.concatenate([_like(name, *pair) for pair in zip(parts, entries, strict=True)])


def _like(name: str, given: Any, entry: Output) -> Floats:
    items = np.array(0 if given is None else given, dtype=object)
    if items.shape not in ((), entry.shape):
        raise UlamValueError(
            f"{name} has shape {items.shape} where the value has shape {entry.shape}; give one "
            "number, or one for each component"
        )
    numbers = [positive_number(name, item, zero_ok=True) for item in items.flat]
    return np.broadcast_to(np.reshape(numbers, items.shape), entry.shape).ravel()


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)
