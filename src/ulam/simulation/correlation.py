"""From the rank correlations that a user gives to the matrix that mixes normal scores."""

import math
from collections.abc import Collection, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import brief
from ulam.stats.copula import Ranks
from ulam.targets import Target

# Ties are looked for among this many quantiles.
_GRID = 1 << 13
# A correlation is met to within this, which allows for a matrix that was rounded to print.
_SLACK = 0.005


def mixing_matrix(
    correlation: Any, inputs: dict[str, Target], constants: Collection[str]
) -> Floats | None:
    """`M` such that `M @ z` has the correlations that are due; `None` if they are all 0."""
    pairs = {} if correlation is None else _pairs(correlation, inputs, constants)
    pairs = {pair: value for pair, value in pairs.items() if value}
    if not pairs:
        return None
    names = list(inputs)
    ranks = {name: _ranks(name, inputs[name]) for name in names if any(name in p for p in pairs)}
    wanted, normal = np.eye(len(names)), np.eye(len(names))
    for (one, other), value in pairs.items():
        least, most = ranks[one].limits(ranks[other])
        # ±1 asks for inputs that move as one, whatever ties do to the figure.
        if abs(value) < 1 and not least - _SLACK <= value <= most + _SLACK:
            raise UlamValueError(
                f"a rank correlation of {value:g} between {one!r} and {other!r} is impossible: "
                f"their tied values allow {least:.3g} to {most:.3g}"
            )
        at = [names.index(one), names.index(other)]
        wanted[at, at[::-1]] = value
        normal[at, at[::-1]] = ranks[one].normal_correlation(ranks[other], value)
    _require_possible(wanted, names, "contradict each other")
    _require_possible(normal, names, "are too near a contradiction for a Gaussian copula")
    return _factor(normal)


def _pairs(
    correlation: Any, inputs: Collection[str], constants: Collection[str]
) -> dict[tuple[str, str], float]:
    pairs: dict[tuple[str, str], float] = {}
    for one, other, value in _entries(correlation):
        for name in (one, other):
            if name not in inputs:
                what = "a constant" if name in constants else "no input"
                raise UlamValueError(
                    f"correlation names {name!r}, which is {what}; those that vary are "
                    f"{brief(list(inputs))}"
                )
        about = f"the correlation of {one!r} and {other!r}"
        if not isinstance(value, Real) or not abs(float(value)) <= 1 + 1e-12:
            raise UlamValueError(f"{about} must lie between -1 and 1, not {brief(value)}")
        pair = (one, other) if one < other else (other, one)
        due = 1.0 if one == other else pairs.setdefault(pair, float(value))
        if not math.isclose(due, value, abs_tol=1e-9):
            raise UlamValueError(
                f"{about} is given as {value:g} where {due:g} is due; a correlation matrix is "
                "symmetric, with 1 on its diagonal"
            )
    return pairs


def _entries(correlation: Any) -> Iterator[tuple[Any, Any, Any]]:
    advice = (
        'correlation must be pairs, as {("a", "b"): 0.6}, or a matrix with the inputs\' names on '
        f'both axes, as frame.corr("spearman") gives, not {brief(correlation)}'
    )
    if not hasattr(correlation, "items"):
        raise UlamTypeError(advice)
    for key, value in correlation.items():
        if isinstance(key, tuple) and len(key) == 2:
            yield key[0], key[1], value
        elif isinstance(value, Mapping) or hasattr(value, "items"):
            yield from ((key, other, each) for other, each in value.items())
        else:
            raise UlamTypeError(advice)


def _ranks(name: str, marginal: Target) -> Ranks:
    quantiles = marginal.from_unit((np.arange(_GRID)[None] + 0.5) / _GRID).points[0]
    if quantiles.min() == quantiles.max():
        raise UlamValueError(
            f"the input {name!r} all but never varies, so it has no rank correlation; leave it "
            "out of correlation"
        )
    return Ranks.of(quantiles)


def _require_possible(matrix: Floats, names: list[str], fault: str) -> None:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_SLACK:
        weights = np.abs(vectors[:, 0])
        culprits = [name for name, w in zip(names, weights, strict=True) if w > weights.max() / 10]
        raise UlamValueError(
            f"the correlations among {brief(culprits)} are impossible together: they {fault}, as "
            f"their matrix is not positive semi-definite (eigenvalue {values[0]:.2g}). Weaken "
            "them, or give the pairs that were left out, which count as 0"
        )


def _factor(matrix: Floats) -> Floats:
    """The symmetric root, which is unique, and leaves an uncorrelated input its own coordinate."""
    values, vectors = np.linalg.eigh(matrix)
    root = (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))
