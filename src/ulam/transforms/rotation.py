"""A rotation of the normal scores onto the directions in which the integrand varies most."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ulam._util.typing import Floats
from ulam.core.transform import PilotSample, Transform
from ulam.targets import Batch

_MOST_AXES = 64
# A step in normal scores: small beside any curvature, and large beside rounding.
_STEP = 1e-3
# A difference this many times the median straddles a jump.
_OUTLIER = 5.0


@dataclass(frozen=True, eq=False)
class Rotation(Transform):
    """Puts the principal axes of the gradients first, where a net is best. No weight changes.

    It is the product of Householder reflections, held as `I - left @ right.T`.
    """

    left: Floats | None = None
    right: Floats | None = None

    takes = gives = "normal"

    def __repr__(self) -> str:
        return "a rotation"

    def fit(self, sample: PilotSample) -> "Rotation | None":
        if (
            self.left is not None
            or not sample.is_normal
            or sample.dim == 1
            or sample.outer_efficiency < 0.02
        ):
            return None
        axes = _gradient_axes(sample)
        return Rotation.onto(_moment_axes(sample) if axes is None else axes)

    @classmethod
    def onto(cls, axes: Floats) -> "Rotation":
        """The rotation whose first columns are these orthonormal ones, but for their signs."""
        left = right = np.empty((len(axes), 0))
        for index, axis in enumerate(axes.T):
            mirror = axis - right @ (left.T @ axis)
            mirror[index] += math.copysign(1, mirror[index])
            mirror *= math.sqrt(2) / np.linalg.norm(mirror)
            left = np.column_stack([left, mirror - left @ (right.T @ mirror)])
            right = np.column_stack([right, mirror])
        return cls(left, right)

    def forward(self, y: Floats) -> Batch:
        assert self.left is not None and self.right is not None
        if 2 * self.left.shape[1] >= len(y):  # One product is then no more work than two.
            return Batch(self._matrix @ y)
        x = self.left @ (self.right.T @ y)
        return Batch(np.subtract(y, x, out=x))

    @cached_property
    def _matrix(self) -> Floats:
        assert self.left is not None and self.right is not None
        return np.asarray(np.eye(len(self.left)) - self.left @ self.right.T)

    def inverse(self, x: Floats) -> Batch:
        return Rotation(self.right, self.left).forward(x)


def _gradient_axes(sample: PilotSample) -> Floats | None:
    """From forward differences at points drawn by weight; `None` if the integrand is flat there."""
    dim, z = sample.dim, sample.points("normal")
    count = min(max(2 * dim, 24), _MOST_AXES, int(0.6 * sample.spare) // (dim + 1))
    heights = (sample.log_values("normal") + (z * z).sum(axis=0) / 2)[sample.weights > 0]
    if count < 2 or np.ptp(heights) < 1e-9:
        return None
    picks = np.searchsorted(np.cumsum(sample.weights), (np.arange(count) + 0.5) / count)
    steps, gradients = _STEP * np.eye(dim, dim + 1), []
    for group in np.array_split(picks, -(-count * dim * dim // (1 << 20))):
        x = (z[:, group, None] + steps[:, None]).reshape(dim, -1)
        signs, logs = sample.evaluate(x, "normal")
        logs += (x * x).sum(axis=0) / 2 - np.median(heights)
        values = (signs * np.exp(np.minimum(logs, 300))).reshape(-1, dim + 1)
        gradients.append(values[:, :-1] - values[:, -1:])
    found = np.concatenate(gradients)
    sizes = np.linalg.norm(found, axis=1)
    if not (sizes > 1e-12).any():
        return None
    found = found[sizes < _OUTLIER * np.median(sizes[sizes > 1e-12])]
    _, sizes, axes = np.linalg.svd(found, full_matrices=False)
    return np.asarray(axes[sizes > 1e-9 * sizes[0]][:_MOST_AXES].T)


def _moment_axes(sample: PilotSample) -> Floats:
    """For an indicator: the mean of its region, then where its spread differs most from 1."""
    z = sample.points("normal")
    mean = z @ sample.weights
    change = (z * sample.weights) @ z.T - np.outer(mean, mean) - np.eye(len(z))
    sizes, axes = np.linalg.eigh(change)
    ranked = axes[:, np.argsort(-np.abs(sizes))[: _MOST_AXES - 1]]
    return np.asarray(np.linalg.qr(np.column_stack([mean, ranked]))[0])
