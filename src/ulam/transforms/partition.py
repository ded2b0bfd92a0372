"""A k-d partition of the cube, for edges and ridges that no smooth map follows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ulam._util.floats import ABOVE_ZERO, BELOW_ONE
from ulam._util.typing import Floats, Ints
from ulam.core.transform import PilotSample, Transform
from ulam.targets import Batch
from ulam.transforms.cells import Cells, points_a_cell

# A faster rate than this shows an integrand that is already smooth.
_SMOOTH_RATE = 1.4
# In more dimensions nearly every cell touches the edge.
_MOST_DIMENSIONS = 4
# The points that a cell should get on average, in a replicate and in a pilot run.
_POINTS_A_CELL, _PILOT_POINTS_A_CELL = 48, 16
_FEWEST_CELLS, _MOST_CELLS = 32, 2048
# At a lower efficiency the few points of a cell would miss the mass.
_SPARSE = 0.005
# A cell's share is its volume times its residual spread to this power. For errors that fall as
# 1/n the best is 2/3; a little less allows for spreads that were measured on few points.
_POWER = 0.6
# No cell gets less than this part of its share of the mass, which bounds the terms.
_LEAST_FOR_MASS = 0.125
# If the highest cells keep this share of the variance, halving has met a pole. Its heavy tail would
# rule the error, and yet be too small beside the other terms for the diagnostics to see.
_RULING = 0.5


@dataclass(frozen=True, eq=False)
class Partition(Transform):
    """Gives each cell a net of its own, with more points where the integrand is rougher.

    The first coordinate picks the cell. Shares are powers of two, the largest first, so the points
    of a net that pick one cell are again a net.

    Attributes:
        corners, widths: shape `(d, cells)`.
    """

    corners: Floats | None = None
    widths: Floats | None = None
    shares: Floats | None = None
    fewest_points: int = 1

    stage = 2

    def __repr__(self) -> str:
        return f"a partition into {0 if self.shares is None else len(self.shares)} cells"

    def fit(self, sample: PilotSample) -> "Partition | None":
        suits = sample.dim <= _MOST_DIMENSIONS and sample.outer_rate < _SMOOTH_RATE
        if (
            self.shares is not None
            or not (suits and sample.explored)
            or sample.outer_efficiency < _SPARSE
        ):
            return None
        wanted = min(sample.replicate_size / _POINTS_A_CELL, _MOST_CELLS)
        count = int(
            min(wanted, sample.spare / (2 * points_a_cell(sample.dim) + _PILOT_POINTS_A_CELL))
        )
        if count < max(_FEWEST_CELLS, wanted / 3):
            return None
        cells = Cells.grown(sample, count)
        size = 1 << (count * _PILOT_POINTS_A_CELL // 2).bit_length()
        volumes = cells.widths.prod(axis=0)
        variances = (volumes * cells.spreads) ** 2
        if variances[np.argsort(cells.tops)[-2:]].sum() > _RULING * variances.sum():
            return None
        errors, masses = (volumes * cells.spreads + 1e-300) ** _POWER, volumes * cells.tops + 1e-300
        wishes = np.maximum(errors / errors.sum(), _LEAST_FOR_MASS * masses / masses.sum())
        shares = _powers_of_two(wishes, 2 / size)
        order = np.argsort(-shares, kind="stable")
        return Partition(cells.corners[:, order], cells.widths[:, order], shares[order], size)

    def forward(self, y: Floats) -> Batch:
        assert self.corners is not None and self.widths is not None and self.shares is not None
        cells = self._cell_at[(y[0] * len(self._cell_at)).astype(np.intp)]
        u = y.copy()
        u[0] = (y[0] - self._starts[cells]) / self.shares[cells]
        u *= self.widths.take(cells, axis=1)
        u += self.corners.take(cells, axis=1)
        return Batch(np.clip(u, ABOVE_ZERO, BELOW_ONE, out=u), self._weights[cells])

    def inverse(self, x: Floats) -> Batch:
        assert self.corners is not None and self.widths is not None and self.shares is not None
        inside = np.ones((x.shape[1], len(self.shares)), dtype=bool)
        for row, corners, widths in zip(x[:, :, None], self.corners, self.widths, strict=True):
            inside &= (row >= corners) & (row < corners + widths)
        cells = inside.argmax(axis=1)
        y = (x - self.corners[:, cells]) / self.widths[:, cells]
        y[0] = self._starts[cells] + y[0] * self.shares[cells]
        return Batch(np.clip(y, ABOVE_ZERO, BELOW_ONE), 1 / self._weights[cells])

    @cached_property
    def _starts(self) -> Floats:
        assert self.shares is not None
        return np.asarray(np.cumsum(self.shares) - self.shares)

    @cached_property
    def _weights(self) -> Floats:
        assert self.widths is not None
        return np.asarray(self.widths.prod(axis=0) / self.shares)

    @cached_property
    def _cell_at(self) -> Ints:
        assert self.shares is not None
        return np.repeat(np.arange(len(self.shares)), (self.shares / self.shares[-1]).astype(int))


def _powers_of_two(wishes: Floats, least: float) -> Floats:
    """Powers of two with sum 1, none below `least`, nearly in proportion to `wishes`."""
    wishes = wishes / wishes.sum()
    while (shares := np.maximum(np.exp2(np.floor(np.log2(wishes))), least)).sum() > 1:
        wishes *= 0.9
    while (left := 1 - shares.sum()) > 0:
        order = np.argsort(np.where(shares <= left, shares / wishes, np.inf), kind="stable")
        shares[order[np.cumsum(shares[order]) <= left]] *= 2
    return np.asarray(shares)
