"""One interface to SciPy's classic distributions, its newer ones, and objects that mimic them."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ulam._util.component import describe
from ulam._util.errors import ResultWarning, UlamValueError
from ulam._util.typing import Floats

_GENERIC = ("rv_generic", "rv_continuous", "rv_discrete")
_NEWER_NAMES = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf"}
# What the newer kind calls the formulas from which it has each function without a search.
_FORMULAS = {
    "pdf": ("pdf", "logpdf", "pmf", "logpmf"),
    "cdf": ("cdf", "ccdf", "logcdf", "logccdf"),
    "ppf": ("icdf", "iccdf", "ilogcdf", "ilogccdf"),
}
# Families whose own CDF or quantile function takes up to a millisecond or more for each point.
_CRAWLING = ("ksone", "kstwo", "levy_stable", "studentized_range")
# Python's warning filters are global: two threads that swap them could leave all warnings off.
_FILTERS = threading.RLock()


class Univariate:
    """A distribution without its shift and scale, whose rounding would blur every check.

    Attributes:
        loc, scale: the user's variable is `loc + scale * x`.
        low, high: the support of `x`.
        name: that of the family, if it is one of SciPy's own.
    """

    def __init__(self, distribution: Any) -> None:
        self.given, self.family = distribution, getattr(distribution, "dist", distribution)
        _require_parameters(distribution)
        kinds = {kind.__name__ for kind in type(self.family).__mro__}
        self._is_classic = "rv_generic" in kinds
        self.discrete = not kinds.isdisjoint({"rv_discrete", "DiscreteDistribution"}) or (
            hasattr(distribution, "pmf") and not hasattr(distribution, "pdf")
        )
        self.name: str | None = None
        if type(self.family).__module__.startswith("scipy.") and self._is_classic:
            self.name = type(self.family).__name__.removesuffix("_gen")
        self._source, self.loc, self.scale = distribution, 0.0, 1.0
        self.shapes: tuple[Any, ...] = ()
        # A family that replaces SciPy's public methods may shift and scale in its own way.
        if self._is_classic and (self.discrete or not self._defines("pdf", "cdf", "ppf")):
            self._split_parameters()
        elif type(distribution).__module__.startswith("scipy.") and "Normal" in kinds:
            self.name, self.loc = "norm", float(distribution.mean())
            self.scale = float(distribution.standard_deviation())
        self.low, self.high = map(float, self._source.support(*self.shapes))
        if self.name == "vonmises":  # SciPy repeats its density along the whole line.
            self.low, self.high = -np.pi, np.pi

    def __str__(self) -> str:
        return describe(self.given)

    def has(self, function: str) -> bool:
        """Whether "pdf", "cdf" or "ppf" is a formula, and not derived from another by SciPy."""
        if self.name in _CRAWLING:
            return function == "pdf"
        if self._is_classic:
            names = _FORMULAS["pdf"] if function == "pdf" else (function, f"log{function}")
            return self._defines(*names, *(f"_{name}" for name in names))
        if hasattr(self.given, "components"):
            return function != "ppf"
        inner = self.given
        while hasattr(inner, "_dist"):
            inner = inner._dist
        if hasattr(inner, "_overrides"):
            found = {name for name in _FORMULAS[function] if inner._overrides(f"_{name}_formula")}
            # With a formula for one tail only, SciPy finds the other by a search over integrals.
            is_half = function == "ppf" and not found >= {"icdf", "iccdf"} and self.has("pdf")
            return bool(found) and not is_half
        return any(hasattr(self.given, name) for name in (function, *_FORMULAS[function]))

    def logpdf(self, x: Floats) -> Floats:
        plain = "pmf" if self.discrete else "pdf"
        if hasattr(self._source, f"log{plain}") and not self._defines(plain):
            return self._call(f"log{plain}", x)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self._call(plain, x))

    def tail(self, x: Floats, upper: bool) -> Floats:
        """The probability above `x`, or else that up to and including it."""
        x = np.floor(x) if self.discrete else x
        if upper and not self._offers("sf"):
            return 1 - self._call("cdf", x)
        return self._call("sf" if upper else "cdf", x)

    def quantile(self, tail: Floats, upper: bool) -> Floats:
        """The inverse of `tail`, as SciPy has it, and NaN where that raises."""
        if upper and not self._offers("isf"):
            return self.quantile(1 - tail, upper=False)
        try:
            return self._call("isf" if upper else "ppf", tail)
        except (ArithmeticError, RuntimeError, ValueError, TypeError):
            return np.full(tail.shape, np.nan)

    def mismatch(self, finding: str) -> ResultWarning:
        message = f"in {self}, {finding}. Check its formulas against each other"
        return ResultWarning("distribution_mismatch", message)

    def unnormalized(self, mass: float) -> UlamValueError:
        return UlamValueError(
            f"the {'probabilities' if self.discrete else 'density'} of {self} came to a total of "
            f"{mass:.6g}, not 1. Normalise it, give it a support (a=, b=) close around its mass, "
            "or pass its logarithm as ulam.Density(logpdf, bounds)"
        )

    def _offers(self, name: str) -> bool:
        return hasattr(self._source, name) or hasattr(self._source, _NEWER_NAMES[name])

    def _call(self, name: str, x: Floats) -> Floats:
        method = getattr(self._source, name, None) or getattr(self._source, _NEWER_NAMES[name])
        with np.errstate(all="ignore"):
            return np.asarray(method(x, *self.shapes), dtype=float)

    def _defines(self, *names: str) -> bool:
        methods = (getattr(type(self.family), name, None) for name in names)
        owners = (getattr(each, "__qualname__", "") for each in methods if each is not None)
        return self._is_classic and any(owner.split(".")[0] not in _GENERIC for owner in owners)

    def _split_parameters(self) -> None:
        names = (self.family.shapes or "").replace(",", " ").split()
        given = dict(zip([*names, "loc", "scale"], getattr(self.given, "args", ()), strict=False))
        given |= getattr(self.given, "kwds", {})
        self._source, self.shapes = self.family, tuple(given[name] for name in names)
        self.loc, self.scale = float(given.get("loc", 0)), float(given.get("scale", 1))


@contextmanager
def probing() -> Iterator[None]:
    """For trying a distribution at extremes, where SciPy warns of what the checks will find."""
    with _FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def _require_parameters(distribution: Any) -> None:
    try:
        with np.errstate(all="ignore"):
            low, high = distribution.support()
    except TypeError:
        raise UlamValueError(
            f"the distribution {getattr(distribution, 'name', '')} has no parameters yet; "
            "call it with them, as in scipy.stats.gamma(2)"
        ) from None
    if np.ndim(low) or np.ndim(high):
        raise UlamValueError(
            f"{describe(distribution)} has array parameters; give a list with one "
            "distribution for each coordinate"
        )
    if not low <= high or low == np.inf or high == -np.inf:
        raise UlamValueError(
            f"{describe(distribution)} has parameters that SciPy does not allow; check them"
        )
