"""Growing a k-d tree by halving the cells in which the integrand is roughest."""

from dataclasses import dataclass

import numpy as np

from ulam._util.floats import ABOVE_ZERO, BELOW_ONE
from ulam._util.typing import Floats, Ints
from ulam.core.transform import PilotSample

# A cell that looks flat keeps this share of its parent's spread, in case a ridge passes unseen.
_INHERITED = 0.08
# The generating vector of a small lattice for the points inside a cell.
_VECTOR = np.array([1, 5, 7, 3])[:, None]
# Corners are moved this far into their cell, since the boundary may be singular.
_INSET = 1e-3


def points_a_cell(dim: int) -> int:
    return 16 if dim <= 3 else 32


@dataclass
class Cells:
    """Each field has one cell in each place of its last axis.

    Attributes:
        corners, widths: shape `(d, cells)`.
        spreads: what a linear fit leaves of the integrand.
        gains: how much halving along each axis promises, shape `(d, cells)`.
        tops, peaks: the largest value that was seen, and where.
    """

    corners: Floats
    widths: Floats
    spreads: Floats
    gains: Floats
    tops: Floats
    peaks: Floats

    @classmethod
    def grown(cls, sample: PilotSample, count: int) -> "Cells":
        """Halve the cells with the most volume times spread, a quarter of them at a time."""
        cells = cls._measured(sample, np.zeros((sample.dim, 1)), np.ones((sample.dim, 1)))
        # Earlier points have met features that the few points of a cell would miss.
        seen, heights = sample.points(), np.exp(np.minimum(sample.log_values(), 300))
        owners = np.zeros(len(heights), dtype=np.intp)
        while (have := len(cells.spreads)) < count:
            split = np.argsort(-cells.spreads * cells.widths.prod(axis=0))
            split = split[: have if have < 16 else min(have // 4, count - have)]
            axes, pairs = cells.gains[:, split].argmax(axis=0), np.arange(len(split))
            lower, widths = cells.corners[:, split], cells.widths[:, split]
            widths[axes, pairs] /= 2
            upper = lower.copy()
            upper[axes, pairs] += widths[axes, pairs]
            halves = cls._measured(sample, np.hstack([lower, upper]), np.tile(widths, 2))

            seen, owners = np.hstack([seen, cells.peaks[:, split]]), np.append(owners, split)
            heights = np.append(heights, cells.tops[split])
            pair_of = np.full(have, -1)
            pair_of[split] = pairs
            moved = np.flatnonzero(pair_of[owners] >= 0)
            pair = pair_of[owners[moved]]
            half = pair + len(split) * (seen[axes[pair], moved] >= upper[axes[pair], pair])
            places = np.append(split, have + pairs)
            owners[moved] = places[half]
            highest = np.zeros(len(places))
            np.maximum.at(highest, half, heights[moved])
            missed = np.where(highest > 2 * halves.tops, highest / 3, 0)
            inherited = _INHERITED * np.tile(cells.spreads[split], 2)
            halves.spreads = np.max([halves.spreads, missed, inherited], axis=0)
            cells = cells._with(halves, places)
        return cells

    @classmethod
    def _measured(cls, sample: PilotSample, corners: Floats, widths: Floats) -> "Cells":
        dim, each = len(corners), points_a_cell(len(corners))
        # An edge that cuts a cell nearly always parts its corners.
        ends = np.clip(np.indices((2,) * dim).reshape(dim, -1), _INSET, 1 - _INSET)
        steps = np.arange(each - 2**dim) / (each - 2**dim)
        local = np.hstack([ends, (_VECTOR[:dim] * steps + sample.stream.uniform((dim, 1))) % 1])
        x = np.clip(
            corners[:, :, None] + widths[:, :, None] * local[:, None], ABOVE_ZERO, BELOW_ONE
        )
        signs, logs = sample.evaluate(x.reshape(dim, -1))
        values = (signs * np.exp(np.minimum(logs, 300))).reshape(len(signs), -1, each)
        centred = 2 * local - 1
        basis = np.linalg.qr(np.vstack([np.ones(each), centred]).T)[0]
        slopes = values @ basis
        spreads = np.sqrt(((values - slopes @ basis.T) ** 2).mean(axis=2).sum(axis=0))
        squares = centred**2 - (centred**2).mean(axis=1, keepdims=True)
        bends = values @ (squares / np.linalg.norm(squares, axis=1, keepdims=True)).T
        # Where the points favour no axis, the longest side is halved.
        gains = (
            (slopes[..., 1:] ** 2 + bends**2).sum(axis=0).T + 2 * spreads**2 + 1e-300
        ) * widths**0.5
        sizes = np.abs(values).sum(axis=0)
        peaks = x[:, np.arange(len(sizes)), sizes.argmax(axis=1)]
        return cls(corners, widths, spreads, gains, sizes.max(axis=1), peaks)

    def _with(self, others: "Cells", places: Ints) -> "Cells":
        """With other cells in these places, of which the second half are new."""
        fields = []
        for old, new in zip(vars(self).values(), vars(others).values(), strict=True):
            fields.append(np.concatenate([old, new[..., len(places) // 2 :]], axis=-1))
            fields[-1][..., places] = new
        return Cells(*fields)
