"""The multivariate normal and Student's t."""

import math
from typing import Any

import numpy as np

from ulam._util.blas import one_blas_thread
from ulam._util.typing import Floats
from ulam.targets.base import Target
from ulam.targets.multivariate.base import Composed, Mapped

# A root must give back every correlation to this, which allows for rounding in 10,000 dimensions.
_FAITHFUL = 1e-12
# Student's points are held within this, so that their squares and sums stay floats.
_FARTHEST = 1e150


class Normal(Mapped):
    """Mapped along its principal axes, the widest first, which suits Sobol points."""

    draw, tail_probes = Target.draw, Target.tail_probes

    def from_scores(self, z: Floats) -> Floats:
        return np.asarray(self._mean + self._root @ z)

    def _read(self) -> int:
        distribution = self.distribution
        self._mean = np.reshape(distribution.mean, (-1, 1))
        with one_blas_thread:  # SciPy may compute `cov` only now.
            self._root = principal_root(np.atleast_2d(distribution.cov))
        self.on_surface = distribution.cov_object.rank < len(self._mean)
        return len(self._mean)


class Student(Composed):
    """Along principal axes, each coordinate is a t variable scaled by those before it."""

    def _read(self) -> int:
        distribution = self.distribution
        self._centre, self._df = np.reshape(distribution.loc, (-1, 1)), float(distribution.df)
        dim = len(self._centre)
        self._root = principal_root(np.atleast_2d(distribution.shape))
        self.on_surface = distribution.shape_info.rank < dim
        return dim

    def _distributions(self) -> list[Any]:
        from scipy.stats import t

        return [t(self._df + axis) for axis in range(self.dim)]

    def _compose(self, parts: Floats) -> Floats:
        squares = np.full(parts.shape[1], self._df)
        for axis, row in enumerate(parts):
            row *= np.sqrt(squares) / math.sqrt(self._df + axis)
            np.clip(row, -_FARTHEST, _FARTHEST, out=row)
            squares += row * row
        return np.asarray(self._centre + self._root @ parts)


def principal_root(cov: Floats) -> Floats:
    """`root @ root.T == cov`, with orthogonal columns in descending order of length."""
    # SciPy reads the lower triangle alone.
    cov = np.tril(cov) + np.tril(cov, -1).T.astype(float)
    sizes = np.sqrt(np.maximum(np.diag(cov), 0))
    units = np.where(sizes > 0, sizes, 1)
    with one_blas_thread:
        root = _eigen_root(cov)
        if (np.abs(root @ root.T - cov) > _FAITHFUL * np.outer(sizes, sizes)).any():
            # Eigenvalues are exact only beside the largest, so narrow coordinates were lost. The
            # correlations have no such scales, and a rotation keeps each row's digits.
            root = sizes[:, None] * _eigen_root(cov / units / units[:, None])
            root = root @ np.linalg.svd(root)[2].T
    return np.ascontiguousarray(root)


def _eigen_root(cov: Floats) -> Floats:
    variances, axes = np.linalg.eigh(cov)
    return np.asarray((axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1])
