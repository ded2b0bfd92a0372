"""Independent coordinates, each with a univariate distribution."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ulam._util.component import describe
from ulam._util.errors import ResultWarning
from ulam._util.typing import Floats
from ulam._util.validation import require_within_limit
from ulam.targets.base import Pile, Target, spread_points, tail_points
from ulam.targets.batch import Batch
from ulam.targets.marginal import Marginal


class Independent(Target):
    """One univariate distribution for each coordinate."""

    normalized = True

    def __init__(self, distributions: Sequence[Any], *, scalar: bool = False) -> None:
        require_within_limit("dim", len(distributions))
        # `[dist] * 100` is checked once, and mapped in one call.
        wrapped: dict[Any, tuple[Marginal, list[int]]] = {}
        for axis, distribution in enumerate(distributions):
            if (key := _identity(distribution)) not in wrapped:
                wrapped[key] = (Marginal(distribution), [])
            wrapped[key][1].append(axis)
        self._groups = list(wrapped.values())
        self.dim, self.scalar = len(distributions), scalar
        self.low, self.high = np.empty(self.dim), np.empty(self.dim)
        self.discrete_axes = np.empty(self.dim, dtype=bool)
        for marginal, axes in self._groups:
            self.low[axes], self.high[axes] = marginal.low, marginal.high
            self.discrete_axes[axes] = marginal.discrete
        self.discrete = bool(self.discrete_axes.all())

    def __repr__(self) -> str:
        if self.dim == 1:
            return f"the distribution {describe(self._groups[0][0].distribution)}"
        return f"{self.dim} independent distributions"

    def from_unit(self, u: Floats) -> Batch:
        return Batch(self._mapped(Marginal.quantile, u))

    def from_scores(self, z: Floats) -> Floats:
        return self._mapped(Marginal.from_scores, z)

    def probe_points(self, count: int) -> Floats:
        return self._mapped(Marginal.probe, spread_points(self.dim, count))

    def tail_probes(self, count: int) -> Floats:
        return self._mapped(Marginal.probe, tail_points(self.dim, count))

    def logpdf(self, x: Floats) -> Floats:
        x = self._as_columns(x)
        logs = [marginal.logpdf(x[axes]).sum(axis=0) for marginal, axes in self._groups]
        return np.asarray(np.sum(logs, axis=0))

    @property
    def has_density(self) -> bool:
        return all(marginal.has_density for marginal, _ in self._groups)

    def prepared(self, n: int) -> "Independent":
        prepared = copy.copy(self)
        prepared._groups = [(each.prepared(n * len(axes)), axes) for each, axes in self._groups]
        return prepared

    def unreachable_mass(self) -> float:
        return max(marginal.resolution for marginal, _ in self._groups)

    def warnings(self) -> list[ResultWarning]:
        return [warning for marginal, _ in self._groups for warning in marginal.warnings()]

    def piles(self) -> list[Pile]:
        found = [
            (pile, axis) for each, axes in self._groups for pile in each.piles() for axis in axes
        ]
        if not found:
            return []
        usual, piles = self.from_unit(spread_points(self.dim, 1)).points, []
        for pile, axis in found:
            points = np.repeat(usual, 2, axis=1)
            points[axis] = pile.points
            piles.append(pile._replace(points=points))
        return piles

    def _mapped(self, function: Callable[[Marginal, Floats], Floats], given: Floats) -> Floats:
        given = self._as_columns(given)
        if len(self._groups) == 1:
            return function(self._groups[0][0], given)
        x = np.empty_like(given)
        for marginal, axes in self._groups:
            x[axes] = function(marginal, given[axes])
        return x


def _identity(distribution: Any) -> Any:
    """Equal for one of SciPy's families frozen twice with the same numbers."""
    family = type(getattr(distribution, "dist", None))
    if family.__module__.endswith(("_continuous_distns", "_discrete_distns")):
        numbers = (*distribution.args, *distribution.kwds.values())
        if family.__name__.endswith("_gen") and all(isinstance(x, int | float) for x in numbers):
            return family, distribution.dist.a, distribution.dist.b, *distribution.kwds, *numbers
    return id(distribution)
