"""The named inputs of `propagate`, as one target."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ulam._kernels import kernels
from ulam._util.errors import ResultWarning, UlamError, UlamTypeError, UlamValueError
from ulam._util.floats import BELOW_ONE, SMALLEST
from ulam._util.typing import Floats, Mask
from ulam._util.validation import brief
from ulam.simulation.correlation import mixing_matrix
from ulam.targets import Target
from ulam.targets.base import Pile, spread_points
from ulam.targets.batch import Batch
from ulam.targets.distributions import is_distribution, is_univariate
from ulam.targets.independent import Independent


class Column(Target):
    """Data, each value of which is equally likely."""

    dim, normalized, discrete = 1, True, True

    def __init__(self, values: Floats) -> None:
        self.values = np.sort(values)
        self.low, self.high = self.values[:1], self.values[-1:]

    def from_unit(self, u: Floats) -> Batch:
        count = len(self.values)
        return Batch(self.values[np.minimum((u * count).astype(int), count - 1)])

    def logpdf(self, x: Floats) -> Floats:
        ties = np.searchsorted(self.values, x[0], "right") - np.searchsorted(self.values, x[0])
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(ties / len(self.values)))


class Inputs(Target):
    """The inputs that vary, each a coordinate, joined by a Gaussian copula.

    Attributes:
        keywords: the names of the coordinates.
        constants: the other inputs.
        mixing: turns independent normal scores into correlated ones; `None` without correlation.
    """

    normalized = True

    def __init__(self, given: Any, correlation: Any, n: int) -> None:
        if not hasattr(given, "items") or not all(isinstance(k, str) for k, _ in given.items()):
            raise UlamTypeError(
                'inputs must map names to distributions, columns or constants, as {"x": '
                f"scipy.stats.norm()}}, not {brief(given)}"
            )
        marginals = {name: _marginal(name, value, n) for name, value in given.items()}
        self.constants = {name: given[name] for name, each in marginals.items() if each is None}
        varying = {name: each for name, each in marginals.items() if each is not None}
        if not varying:
            raise UlamValueError("no input varies; give at least one distribution or column")
        self.keywords, self._marginals = list(varying), list(varying.values())
        self.dim = len(varying)
        self.low = np.concatenate([each.low for each in self._marginals])
        self.high = np.concatenate([each.high for each in self._marginals])
        self.mixing = mixing_matrix(correlation, varying, self.constants)

    def __repr__(self) -> str:
        return f"the inputs {', '.join(self.keywords)}"

    @property
    def has_density(self) -> bool:
        return False

    def logpdf(self, x: Floats) -> Floats:
        raise UlamValueError(f"{self} have no joint density")

    def from_unit(self, u: Floats) -> Batch:
        if self.mixing is not None:
            return Batch(self.from_scores(kernels.ndtri(np.clip(u, SMALLEST, BELOW_ONE))))
        pairs = zip(self._marginals, u, strict=True)
        return Batch(np.concatenate([each.from_unit(row[None]).points for each, row in pairs]))

    def from_scores(self, z: Floats) -> Floats:
        pairs = zip(self._marginals, z if self.mixing is None else self.mixing @ z, strict=True)
        return np.concatenate([each.from_scores(row[None]) for each, row in pairs])

    @property
    def is_smooth_unbounded(self) -> Mask:
        return np.asarray(self.unbounded & [not each.discrete for each in self._marginals])

    def warnings(self) -> list[ResultWarning]:
        return [warning for each in self._marginals for warning in each.warnings()]

    def piles(self) -> list[Pile]:
        usual, found = self.from_unit(spread_points(self.dim, 1)).points, []
        for axis, marginal in enumerate(self._marginals):
            for pile in marginal.piles():
                points = usual.repeat(2, axis=1)
                points[axis] = pile.points
                found.append(pile._replace(points=points))
        return found

    def show(self, point: Floats) -> str:
        return ", ".join(f"{name}={x:.6g}" for name, x in zip(self.keywords, point, strict=True))


@dataclass(frozen=True)
class ByName:
    """The model as a function of points."""

    model: Callable[..., Any]
    names: list[str]
    constants: dict[str, Any]

    def __call__(self, x: Floats) -> Any:
        return self.model(**dict(zip(self.names, x, strict=True)), **self.constants)


def require_names(fn: Any, names: Iterable[str], role: str, leading: int = 0) -> None:
    """Raise unless `fn` takes these keywords, after so many other arguments."""
    if not callable(fn):
        raise UlamTypeError(f"the first argument must be a function, not {brief(fn)}")
    try:
        signature = inspect.signature(fn, follow_wrapped=False)
    except ValueError:  # Some compiled functions have no signature.
        return
    keywords = dict.fromkeys(names)
    try:
        # A misspelt name is both unknown and missing, and the first says more.
        signature.bind_partial(*range(leading), **keywords)
        signature.bind(*range(leading), **keywords)
    except TypeError as error:
        raise UlamTypeError(
            f"the function takes ({', '.join(signature.parameters)}), but the {role} are "
            f"{brief(list(keywords))}: {error}. They are passed by name"
            + ", after the stream"
            * bool(leading)
        ) from None


def _marginal(name: str, value: Any, n: int) -> Target | None:
    """`None` for a constant."""
    if is_univariate(value) and not isinstance(value, type):
        try:
            return Independent([value]).prepared(n)
        except UlamError as error:
            raise type(error)(f"the input {name!r}: {error}") from error
    if is_distribution(value):
        raise UlamTypeError(
            f"the input {name!r} is no univariate distribution with its parameters; give each "
            "variable an input of its own, and join them with correlation="
        )
    if isinstance(value, str | Mapping) or not (isinstance(value, Iterable) and _has_axes(value)):
        if isinstance(value, Real | np.ndarray) and value != value:
            raise UlamValueError(f"the input {name!r} is NaN; give it a value")
        return None
    return Column(_data(name, value))


def _has_axes(value: Any) -> bool:
    return getattr(value, "ndim", 1) > 0


def _data(name: str, column: Any) -> Floats:
    given = np.ma.asarray(
        column if hasattr(column, "__array__") else np.array(list(column), object)
    )
    if given.ndim != 1 or not given.size:
        raise UlamValueError(
            f"the input {name!r} has shape {given.shape}, where a column of data is due. To hand "
            "an array to the function whole, bind it with functools.partial"
        )
    missing = np.ma.getmaskarray(given) | np.asarray(getattr(column, "isna", lambda: False)())
    present = np.ma.getdata(given)[~missing]
    try:
        if present.dtype.kind not in "biufO" or any(isinstance(x, str) for x in present[:100]):
            raise TypeError
        values = present.astype(float)
    except (TypeError, ValueError):
        raise UlamTypeError(
            f"the input {name!r} must hold real numbers, not {brief(present[:3].tolist())}"
        ) from None
    if bad := int(missing.sum() + np.count_nonzero(~np.isfinite(values))):
        raise UlamValueError(
            f"the input {name!r} has {bad:,} missing or infinite value{'s' * (bad > 1)} among its "
            f"{given.size:,}. Fill them in, or drop them if they are missing at random, as "
            ".dropna() does"
        )
    return np.asarray(values)
