"""What multivariate distributions share."""

import copy
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ulam._kernels import kernels
from ulam._util.blas import one_blas_thread
from ulam._util.errors import UlamValueError, UnsupportedError
from ulam._util.typing import Floats
from ulam._util.validation import require_within_limit
from ulam.random.stream import Stream
from ulam.targets.base import Pile, Target
from ulam.targets.batch import Batch
from ulam.targets.independent import Independent


class Multivariate(Target):
    """Any object with `rvs`, and for samplers that weight their points `logpdf` or `logpmf`."""

    normalized = True
    has_unit_map = False

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.discrete = hasattr(distribution, "logpmf")
        self._name = type(distribution).__name__.removesuffix("_frozen")
        self._draws_columns = self._draws_tuples = False
        self.dim = self._read()
        require_within_limit("dim", self.dim)
        self.low, self.high = np.full(self.dim, -np.inf), np.full(self.dim, np.inf)

    def __repr__(self) -> str:
        return f"the distribution {self._name} in {self.dim} dimensions"

    @classmethod
    def serves(cls, distribution: Any) -> bool:
        """Whether this class can map a distribution of its family."""
        return True

    def draw(self, m: int, stream: Stream) -> Batch:
        if not hasattr(self.distribution, "rvs"):
            return super().draw(m, stream)
        return Batch(self._variates(m, stream.generator))

    @property
    def has_density(self) -> bool:
        return self.has_unit_map or self.discrete or hasattr(self.distribution, "logpdf")

    def logpdf(self, x: Floats) -> Floats:
        if not self.has_density:
            raise UnsupportedError(f'{self} has no logpdf; give it one, or use sampler="uniform"')
        x = self._as_columns(x)
        method = self.distribution.logpmf if self.discrete else self.distribution.logpdf
        if self._draws_tuples:
            try:
                return np.reshape(method(*x), -1)
            except TypeError:  # It takes the tuple whole.
                pass
        return np.reshape(method(x if self._draws_columns else x.T), -1)

    def probe_points(self, count: int) -> Floats:
        if not hasattr(self.distribution, "rvs"):
            return super().probe_points(count)
        with one_blas_thread:
            return self._variates(count, np.random.default_rng(0))

    def tail_probes(self, count: int) -> Floats:
        """None: stored checkpoints know these distributions by their draws alone."""
        return np.empty((self.dim, 0))

    def _read(self) -> int:
        """Take in the parameters, and return the number of coordinates."""
        # Only a second size tells the axis of the draws from that of the coordinates.
        trials = [
            self.distribution.rvs(size=size, random_state=np.random.default_rng(0))
            for size in (2, 3)
        ]
        two, three = (np.asarray(trial) for trial in trials)
        if three.ndim > 2:
            raise UnsupportedError(
                f"{self._name} draws matrices, and a point must be a vector; use ulam.replicate "
                "with its rvs(random_state=stream.generator)"
            )
        dim = three.size // 3
        shapes = (two.shape, three.shape)
        self._draws_columns = shapes == ((dim, 2), (dim, 3))
        self._draws_tuples = self._draws_columns and isinstance(trials[0], tuple)
        if not (self._draws_columns or shapes in (((2,), (3,)), ((2, dim), (3, dim)))):
            raise UlamValueError(
                f"{self._name}.rvs gave shape {two.shape} for size=2 and {three.shape} for "
                "size=3; it must give one point for each, as shape (size, d)"
            )
        if three.dtype.kind not in "biuf":
            raise UlamValueError(f"{self._name}.rvs must give real numbers, not {three.dtype}")
        return dim

    def _variates(self, m: int, generator: np.random.Generator) -> Floats:
        drawn = np.asarray(self.distribution.rvs(size=m, random_state=generator), dtype=float)
        columns = drawn.reshape(-1, m) if self._draws_columns else drawn.reshape(m, -1).T
        return np.ascontiguousarray(columns)


class Mapped(Multivariate):
    """A distribution whose points are a function of normal scores."""

    has_unit_map = True

    def from_unit(self, u: Floats) -> Batch:
        return Batch(self.from_scores(kernels.ndtri(self._as_columns(u))))

    @abstractmethod
    def from_scores(self, z: Floats) -> Floats: ...


class Composed(Mapped):
    """A distribution whose points are a function of independent variables, its `_parts`."""

    _expected = 0

    def from_scores(self, z: Floats) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            return self._compose(self._parts.from_scores(z[: self._parts.dim]))

    def prepared(self, n: int) -> Target:
        ready = copy.copy(self)
        ready._expected = n
        vars(ready).pop("_parts", None)
        return ready

    def unreachable_mass(self) -> float:
        return self._parts.unreachable_mass()

    def piles(self) -> list[Pile]:
        with np.errstate(over="ignore", under="ignore"):
            return [
                each._replace(points=self._compose(each.points)) for each in self._parts.piles()
            ]

    @cached_property
    def _parts(self) -> Independent:
        """Made when first needed: a proposal takes plain draws, and never does."""
        return Independent(self._distributions()).prepared(self._expected)

    @abstractmethod
    def _distributions(self) -> list[Any]:
        """Those of the independent variables."""

    @abstractmethod
    def _compose(self, parts: Floats) -> Floats:
        """The points, from the independent variables, which it may overwrite."""
