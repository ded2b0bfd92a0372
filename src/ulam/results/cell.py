"""One run of a study, and the metrics that it contributes to the table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.json_codec import decode, encode, from_lists, to_lists
from ulam._util.typing import Floats
from ulam._util.validation import brief
from ulam.results.estimate import Estimate
from ulam.results.named import components_of, estimate_from_dict, flattened

METRICS = ("value", "stderr", "time", "efficiency", "spread_between", "spread_within")
METRICS_FROM_EXACT = ("bias", "z", "rms_error", "coverage")
# The `failure` of a cell in a study that was loaded from an unfinished checkpoint.
NOT_RUN = "the run has not come to it yet"
_NORMAL_95 = 1.959963984540054


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell:
    """One sampler with one generator, budget and set of parameters.

    Attributes:
        sampler, rng: their labels.
        seed: with the same settings, `integrate` or `expect` gives `result` again from it.
        exact: the true value, if it is known.
        result: `None` if the run failed.
        time: the seconds that the run took on one core.
        independent: the sampler's points were independent of each other.
        failure: the error that ended the run, as text.
    """

    sampler: str
    rng: str
    n: int
    params: dict[str, Any]
    seed: int
    exact: Any = None
    result: Estimate | None = None
    time: float | None = None
    independent: bool = False
    failure: str | None = None

    def __str__(self) -> str:
        settings = "".join(f", {name}={value}" for name, value in self.params.items())
        return f"{self.sampler} with {self.rng}, n = {self.n:,}{settings}"

    def components(self) -> list[str | None]:
        """A name for each of the value's components; `None` for a single number."""
        return [None] if self.result is None else [name for name, _ in components_of(self.result)]

    def metrics(self) -> list[dict[str, Any]]:
        """For each component, the metrics that apply to it."""
        if self.result is None or (result := flattened(self.result)).per_replicate is None:
            return [{}]
        value, stderr = np.ravel(result.value), np.ravel(result.stderr)
        between, within = (
            np.ravel(result.diagnostics.get(name, np.nan * stderr))
            for name in ("spread_between", "spread_within")
        )
        if result.replicates < 2:
            between = np.full(len(value), np.nan)
        with np.errstate(all="ignore"):
            time = np.full(len(value), self.time)
            columns = [value, stderr, time, 1 / (stderr**2 * time), between, within]
            if self.exact is not None:
                truths = exact_by_component(self.exact, shapes_of(self.result))
                exact = np.array([np.nan if each is None else each for each in truths])
                bias = _difference(value, exact)
                errors = _difference(result.per_replicate.reshape(-1, len(value)), exact)
                rounding = by_component(result._shape.rounding, value)
                size = np.abs(bias) if np.iscomplexobj(bias) else bias
                z = np.where(np.abs(bias) <= rounding, 0.0, size / stderr)
                predicted = within if self.independent else None
                columns += [
                    bias,
                    z,
                    _root_mean_square(errors),
                    np.where(np.isnan(exact), np.nan, _coverage(errors, predicted, rounding)),
                ]
        names = (METRICS + METRICS_FROM_EXACT)[: len(columns)]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]

    def to_dict(self) -> dict[str, Any]:
        return {
            "sampler": self.sampler,
            "rng": self.rng,
            "n": self.n,
            "params": encode(self.params, readable=True),
            "seed": self.seed,
            "exact": _exact_to_json(self.exact),
            "time": self.time,
            "independent": self.independent,
            "failure": self.failure,
            "result": None if self.result is None else self.result.to_dict(),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(
            **{name: data[name] for name in ("sampler", "rng", "n", "seed", "time", "failure")},
            independent=data["independent"],
            params=decode(data["params"]),
            exact=_exact_from_json(data["exact"]),
            result=None if data["result"] is None else estimate_from_dict(data["result"]),
        )


def shapes_of(result: Estimate) -> dict[Any, tuple[int, ...]]:
    return {key: np.shape(each.value) for key, each in result._by_name().items()}


def exact_by_component(exact: Any, shapes: dict[Any, tuple[int, ...]]) -> list[Any]:
    """Each component's true value, or `None`.

    Args:
        shapes: those of a dict's entries by key; that of anything else, under the key `None`.
    """
    if isinstance(exact, dict) and not exact.keys() <= shapes.keys():
        returned = "no dict" if None in shapes else f"the keys {brief(list(shapes))}"
        raise UlamValueError(
            f"exact has the keys {brief(list(exact))}, but the function returns {returned}"
        )
    truths = []
    for key, shape in shapes.items():
        own: Any = exact.get(key) if isinstance(exact, dict) else exact
        if np.shape(own) not in ((), shape):
            raise UlamValueError(
                f"exact has shape {np.shape(own)} but the function's value has shape {shape}"
                + (
                    "; give one exact value for each component"
                    if key is None
                    else f" for {key!r}; give a dict by name"
                )
            )
        truths += np.broadcast_to(np.array(own), shape).ravel().tolist()
    return truths


def _exact_to_json(exact: Any) -> Any:
    if isinstance(exact, dict):
        return {"entries": [[encode(k, readable=True), to_lists(v)] for k, v in exact.items()]}
    return None if exact is None else to_lists(exact)


def _exact_from_json(data: Any) -> Any:
    if isinstance(data, dict) and "entries" in data:
        return {decode(key): from_lists(each) for key, each in data["entries"]}
    return None if data is None else from_lists(data)


def by_component(rows: Any, value: Floats) -> Floats:
    """The largest of a quantity that is kept for each real part of `value`."""
    parts = 1 + np.iscomplexobj(value)
    return np.asarray(np.broadcast_to(rows, len(value) * parts).reshape(-1, parts).max(axis=1))


def _difference(values: Floats, exact: Floats) -> Floats:
    # The logarithm of an integral of 0 is -inf, and is right.
    return np.where(values == exact, 0, values - exact)


def _root_mean_square(errors: Floats) -> Floats:
    return np.asarray(np.hypot.reduce(np.abs(errors), axis=0) / np.sqrt(len(errors)))


def _coverage(errors: Floats, predicted: Floats | None, rounding: Floats) -> Floats:
    """The share of replicates whose own 95% interval holds the exact value.

    Where nothing within a replicate predicts its spread, that of all the others stands in.
    """
    from scipy.special import stdtrit

    count = len(errors)
    if predicted is not None:
        half_width = _NORMAL_95 * predicted
    elif count < 3:
        return np.full(errors.shape[1], np.nan)
    else:
        deviations = np.abs(errors - errors.mean(axis=0))
        unit = np.maximum(deviations.max(axis=0), np.finfo(float).tiny)
        squares = (deviations / unit) ** 2
        others = np.maximum(squares.sum(axis=0) - squares * count / (count - 1), 0) / (count - 2)
        half_width = stdtrit(count - 2, 0.975) * unit * np.sqrt(others)
    return np.asarray((np.abs(errors) <= half_width + rounding).mean(axis=0))
