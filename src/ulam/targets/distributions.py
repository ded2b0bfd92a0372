"""SciPy's distributions as targets."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from ulam._util.component import describe
from ulam._util.errors import UlamTypeError, UlamValueError, UnsupportedError
from ulam._util.typing import Floats
from ulam.random.stream import Stream
from ulam.targets.base import Target
from ulam.targets.batch import Batch
from ulam.targets.marginal import Marginal


class Independent(Target):
    """One univariate distribution for each coordinate."""

    normalized = True

    def __init__(self, distributions: Sequence[Any], *, scalar: bool = False) -> None:
        # `[dist] * 100` is wrapped once, and mapped in one call.
        wrapped: dict[int, tuple[Marginal, list[int]]] = {}
        for axis, distribution in enumerate(distributions):
            if id(distribution) not in wrapped:
                wrapped[id(distribution)] = (Marginal(distribution), [])
            wrapped[id(distribution)][1].append(axis)
        self._groups = list(wrapped.values())
        self.dim, self.scalar = len(distributions), scalar
        self.low, self.high = np.empty(self.dim), np.empty(self.dim)
        self.discrete_axes = np.empty(self.dim, dtype=bool)
        for marginal, axes in self._groups:
            self.low[axes], self.high[axes] = marginal.low, marginal.high
            self.discrete_axes[axes] = marginal.discrete
        self.discrete = bool(self.discrete_axes.all())
        self.is_normal = all(marginal.is_normal for marginal, _ in self._groups)

    def __repr__(self) -> str:
        if self.dim == 1:
            return f"the distribution {describe(self._groups[0][0].distribution)}"
        return f"{self.dim} independent distributions"

    def from_unit(self, u: Floats) -> Batch:
        u = self._as_columns(u)
        if len(self._groups) == 1:
            return Batch(self._groups[0][0].quantile(u))
        x = np.empty_like(u)
        for marginal, axes in self._groups:
            x[axes] = marginal.quantile(u[axes])
        return Batch(x)

    def logpdf(self, x: Floats) -> Floats:
        x = self._as_columns(x)
        logs = [marginal.logpdf(x[axes]).sum(axis=0) for marginal, axes in self._groups]
        return np.asarray(np.sum(logs, axis=0))

    def from_scores(self, z: Floats) -> Floats:
        if len(self._groups) == 1:
            return self._groups[0][0].from_scores(z)
        x = np.empty_like(z)
        for marginal, axes in self._groups:
            x[axes] = marginal.from_scores(z[axes])
        return x

    def prepared(self, n: int) -> Target:
        prepared = copy.copy(self)
        prepared._groups = [(each.prepared(n * len(axes)), axes) for each, axes in self._groups]
        return prepared


class Multivariate(Target):
    """A frozen multivariate distribution, which has `rvs` and `logpdf` or `logpmf`."""

    normalized = True
    has_unit_map = False

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.discrete = hasattr(distribution, "logpmf")
        self._name = type(distribution).__name__.removesuffix("_frozen")
        trial = np.asarray(distribution.rvs(size=3, random_state=np.random.default_rng(0)))
        if trial.ndim > 2:
            raise UnsupportedError(
                f"{self._name} draws matrices, and a point must be a vector; use ulam.replicate "
                "with its rvs(random_state=stream.generator)"
            )
        self.dim = trial.size // 3
        self.low, self.high = np.full(self.dim, -np.inf), np.full(self.dim, np.inf)
        # These have no density over all their coordinates: the points lie on a surface.
        self.on_surface = self._name in ("dirichlet", "vonmises_fisher", "uniform_direction")

    def __repr__(self) -> str:
        return f"the distribution {self._name} in {self.dim} dimensions"

    def draw(self, m: int, stream: Stream) -> Batch:
        if self.has_unit_map:
            return super().draw(m, stream)
        return Batch(self._variates(m, stream.generator))

    def logpdf(self, x: Floats) -> Floats:
        x = self._as_columns(x)
        if self.discrete:
            return np.reshape(self.distribution.logpmf(x.T), -1)
        return np.reshape(self.distribution.logpdf(x if self._name == "dirichlet" else x.T), -1)

    def _variates(self, m: int, generator: np.random.Generator) -> Floats:
        rows = np.reshape(self.distribution.rvs(size=m, random_state=generator), (m, self.dim))
        return np.ascontiguousarray(rows.T, dtype=float)

    def probe_points(self, count: int) -> Floats:
        return self._variates(count, np.random.default_rng(0))


class MultivariateNormal(Multivariate):
    """Mapped from the cube along its principal axes, the widest first, which suits Sobol points."""

    has_unit_map = is_normal = True

    def __init__(self, distribution: Any) -> None:
        super().__init__(distribution)
        variances, axes = np.linalg.eigh(np.atleast_2d(distribution.cov))
        self.on_surface = distribution.cov_object.rank < self.dim
        self._root = np.ascontiguousarray((axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1])
        self._mean = np.reshape(distribution.mean, (-1, 1))

    def from_unit(self, u: Floats) -> Batch:
        from scipy.special import ndtri

        return Batch(self.from_scores(ndtri(self._as_columns(u))))

    def from_scores(self, z: Floats) -> Floats:
        return np.asarray(self._mean + self._root @ z)


def is_univariate(candidate: Any) -> bool:
    return hasattr(candidate, "support") and (
        hasattr(candidate, "ppf") or hasattr(candidate, "icdf")
    )


def from_distribution(distribution: Any) -> Target:
    if isinstance(distribution, type):
        raise UlamTypeError(
            f"{distribution.__name__} is a class; call it, as in {distribution.__name__}(...)"
        )
    if is_univariate(distribution):
        return Independent([distribution], scalar=True)
    name = type(distribution).__name__
    if name.endswith("_gen"):
        raise UlamValueError(
            f"{name.removesuffix('_gen')} has no parameters yet; call it with them first"
        )
    kind = MultivariateNormal if name == "multivariate_normal_frozen" else Multivariate
    return kind(distribution)
