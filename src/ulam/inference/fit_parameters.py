"""The parameters of a fit: names, start, bounds and priors."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Floats
from ulam.samplers.mcmc.space import discrete_axes
from ulam.samplers.mcmc.starts import read_numbers
from ulam.targets import Box, Target, as_target, is_distribution
from ulam.targets.distributions import is_univariate


class Parameters:
    """What is known of the parameters before the data.

    Attributes:
        low, high: their range, from bounds and priors together.
        priors: each prior with the parameters that it covers.
        start: the first guess; `guessed` says that the user left some of it out.
    """

    def __init__(self, model: Callable[..., Any], start: Any, bounds: Any, priors: Any) -> None:
        if not callable(model):
            raise UlamTypeError(f"model must be a function model(x, a, b, ...), not {model!r}")
        if start is not None and not isinstance(start, Mapping):
            start = read_numbers("start", start).ravel().tolist()
        self.names = _names(model, start)
        self.priors = self._read_priors(priors)
        pairs = self._by_name("bounds", self._as_pairs(bounds))
        box = Box([_closed(name, pair) for name, pair in zip(self.names, pairs, strict=True)])
        self.low, self.high = box.low, box.high
        usual = np.full(len(self.names), np.nan)
        for axes, prior in self.priors:
            self.low[axes] = np.maximum(self.low[axes], prior.low)
            self.high[axes] = np.minimum(self.high[axes], prior.high)
            usual[axes] = np.median(prior.probe_points(33), axis=1)
        for name, low, high in zip(self.names, self.low, self.high, strict=True):
            if not low < high:
                raise UlamValueError(
                    f"the bounds of {name} lie outside its prior; widen one of them"
                )
        given = self._by_name("start", start)
        self.guessed = any(each is None for each in given)
        self.start = np.array([self._first(at, given[at], usual[at]) for at in range(len(given))])

    def logprior(self, theta: Floats) -> Floats:
        logs = (prior.logpdf(theta[axes]) for axes, prior in self.priors)
        return sum(logs, np.zeros(theta.shape[1]))

    def prior_root(self, theta: Floats) -> Floats:
        """Rows whose Gram matrix is the curvature of minus the log-prior, where that is above 0."""
        rows = np.zeros((len(theta), len(theta)))
        for axes, prior in self.priors:
            spreads = np.ptp(np.quantile(prior.probe_points(33), [0.25, 0.75], axis=1), axis=0)
            steps = np.diag(1e-3 * spreads)
            corners = [
                prior.logpdf(
                    theta[axes, None]
                    + (a * steps[:, :, None] + b * steps[:, None]).reshape(len(axes), -1)
                )
                for a, b in ((1, -1), (-1, 1), (1, 1), (-1, -1))
            ]
            bends = (corners[0] + corners[1] - corners[2] - corners[3]).reshape(steps.shape) / 4e-6
            sizes, turn = np.linalg.eigh(np.nan_to_num(bends, posinf=0, neginf=0))
            rows[np.ix_(axes, axes)] = np.sqrt(np.maximum(sizes, 0))[:, None] * turn.T / spreads
        return rows

    def show(self, theta: Floats) -> str:
        return ", ".join(f"{name} = {v:.6g}" for name, v in zip(self.names, theta, strict=True))

    def _first(self, at: int, given: Any, usual: float) -> float:
        low, high = float(self.low[at]), float(self.high[at])
        if given is None:
            middle = (low + high) / 2 if np.isfinite([low, high]).all() else np.nan
            inward = max(abs(low), 1) + low if np.isfinite(low) else high - max(abs(high), 1)
            return float(next(value for value in (usual, middle, 1, inward) if low < value < high))
        value = read_numbers(f"the start of {self.names[at]}", given).item()
        if not low <= value <= high:
            raise UlamValueError(
                f"the start {self.names[at]} = {value:g} lies outside ({low:g}, {high:g}), the "
                "range of its bounds and prior; start inside"
            )
        return float(value)

    def _by_name(self, role: str, given: Any) -> list[Any]:
        listed = ", ".join(self.names)
        if given is None or isinstance(given, Mapping):
            for name in given or ():
                if name not in self.names:
                    raise UlamValueError(f"{role} names {name!r}, but the parameters are {listed}")
            return [(given or {}).get(name) for name in self.names]
        if not isinstance(given, list | tuple | np.ndarray) or len(given) != len(self.names):
            raise UlamValueError(
                f"{role} must be a list with an entry for each parameter ({listed}), or a dict by "
                f"name, not {given!r}"
            )
        return list(given)

    def _as_pairs(self, bounds: Any) -> Any:
        """Also read SciPy's `(lows, highs)`, where a number stands for all parameters."""
        count = len(self.names)
        if hasattr(bounds, "lb"):
            return _transposed((bounds.lb, bounds.ub), count)
        if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
            return bounds
        if count != 2 or any(end is not None and np.ndim(end) == 0 for end in bounds):
            return _transposed(bounds, count)
        if not isinstance(bounds, tuple) or any(
            end is None or isinstance(end, tuple) for end in bounds
        ):
            return bounds
        # With two parameters, a tuple of two lists may be meant either way.
        readings = [[tuple(pair) for pair in bounds], _transposed(bounds, count)]
        valid = [each for each in readings if all(_ordered(pair) for pair in each)]
        if len(valid) == 2 and valid[0] != valid[1]:
            raise UlamValueError(
                f"bounds={bounds!r} can be read as (lows, highs) or as one pair for each "
                f"parameter; give a dict, as in {{{self.names[0]!r}: (low, high), ...}}"
            )
        return valid[0] if valid else bounds

    def _read_priors(self, priors: Any) -> list[tuple[list[int], Target]]:
        count = len(self.names)
        if is_distribution(priors):
            joint = as_target([priors] * count if is_univariate(priors) else priors)
            if joint.dim != count:
                raise UlamValueError(
                    f"the prior has {joint.dim} coordinates for {count} parameters; give one each"
                )
            found = [(list(range(count)), joint)]
        else:
            given = self._by_name("priors", priors)
            for name, each in zip(self.names, given, strict=True):
                if each is not None and not is_univariate(each):
                    raise UlamTypeError(
                        f"the prior of {name} must be a SciPy distribution of one variable, not "
                        f"{each!r}; a range goes in bounds="
                    )
            axes = [at for at, each in enumerate(given) if each is not None]
            found = [(axes, as_target([given[at] for at in axes]))] if axes else []
        for _, prior in found:
            if discrete_axes(prior).any() or prior.on_surface:
                raise UlamValueError(
                    f"fit needs continuous priors with a density, which {prior} lacks; fit each "
                    "discrete case apart, or write the posterior as a Density for ulam.sample"
                )
        return found


def _names(model: Callable[..., Any], start: Any) -> tuple[str, ...]:
    """From the signature. Parameters with defaults are fitted if `start` reaches them."""
    try:
        listed = list(inspect.signature(model).parameters.values())
    except ValueError:
        listed = [inspect.Parameter("p", inspect.Parameter.VAR_POSITIONAL)]
    named = [p for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][1:]
    rest = next((p.name for p in listed if p.kind == p.VAR_POSITIONAL), None)
    names = [p.name for p in named]
    needed = sum(p.default is p.empty for p in named)
    if isinstance(start, list):
        if len(start) < needed or (len(start) > len(names) and rest is None):
            raise UlamValueError(
                f"start has {len(start)} value(s), but the model has the {len(names)} parameter(s) "
                f"{', '.join(names)}; write it as model(x, a, b, ...), with a start for each"
            )
        names = (names + [f"{rest}[{at}]" for at in range(len(start))])[: len(start)]
    elif start is not None:
        names = names[: max([needed, *(at + 1 for at, name in enumerate(names) if name in start)])]
    if not names:
        raise UlamValueError(
            "the model's signature shows no parameters; write it as model(x, a, b, ...), or give "
            "start as a list with a value for each"
        )
    return tuple(names)


def _transposed(bounds: Any, count: int) -> Any:
    try:
        return list(zip(*(np.broadcast_to(end, count).tolist() for end in bounds), strict=True))
    except ValueError:
        return bounds


def _ordered(pair: Any) -> bool:
    return len(pair) == 2 and (any(end is None for end in pair) or bool(pair[0] < pair[1]))


def _closed(name: str, pair: Any) -> tuple[float, float]:
    """`None` stands for no limit."""
    if pair is None:
        return -np.inf, np.inf
    if (
        np.shape(pair) != (2,)
        or any(callable(end) or isinstance(end, str) for end in pair)
        or not _ordered(pair)
    ):
        raise UlamValueError(
            f"the bounds of {name} must be (low, high) with low < high, not {pair!r}"
        )
    return -np.inf if pair[0] is None else pair[0], np.inf if pair[1] is None else pair[1]
