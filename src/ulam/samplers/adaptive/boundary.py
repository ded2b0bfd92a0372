"""Finding the parts of the boundary towards which an integrand grows without bound."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats, Ints, Mask
from ulam.targets import Target

# Plain sampling comes about as near the boundary as the last of these.
_DEPTHS = (0.1, 1e-4, 1e-7)
# No transform goes nearer than this, unless the integrand grows there.
USUAL_MARGIN = 1e-12
# If it does, these are tried in turn, since a formula may fail so near.
_MARGINS = (1e-100, 1e-30, 1e-15, USUAL_MARGIN, _DEPTHS[-1])
# Less than this is the curvature of a smooth function.
_MILDEST_ORDER = 0.01


@dataclass(frozen=True)
class Boundary:
    """For the lower and the upper end of each axis of the unit cube: shape `(2, dim)`.

    Attributes:
        orders: the integrand grows like the distance to the power `-order`; 0 if it does not grow.
        margins: how near the integrand may be evaluated.
        unreachable: the share of the integral that lies nearer still.
        ends_in_peak: at an infinite end, that share is no power tail, and can be reached.
    """

    orders: Floats
    margins: Floats
    unreachable: Floats
    ends_in_peak: Mask

    @classmethod
    def unknown(cls, target: Target) -> "Boundary":
        orders, unreachable = np.zeros((2, 2, target.dim))
        margins = np.maximum(target.unit_margins(), USUAL_MARGIN)
        return cls(orders, margins, unreachable, np.zeros(orders.shape, dtype=bool))

    @property
    def highest_order(self) -> float:
        return float(self.orders.item(self.orders.argmax()))

    @staticmethod
    def cost(dim: int) -> int:
        """The most evaluations that `probed` makes."""
        return 2 * dim * (len(_DEPTHS) + 1 + 2 * len(_MARGINS))

    def probed(
        self, target: Target, anchor: Floats, evaluate: Callable[[Floats], Floats]
    ) -> "Boundary":
        """Go from a point towards each end of each axis, with nothing known of them yet.

        Args:
            evaluate: the logarithms of the integrand's rows on the cube; NaN where it fails.
        """
        found, dim = Boundary(*(each.copy() for each in vars(self).values())), target.dim

        def log_sizes(ends: Ints, axes: Ints, depths: Floats) -> Floats:
            """Shape `(rows, depths, ends)`."""
            is_moved = np.arange(dim)[:, None, None] == axes
            u = np.where(is_moved, np.abs(ends - depths), anchor[:, None, None])
            return evaluate(u.reshape(dim, -1)).reshape(-1, *depths.shape)

        if found.margins.max() > _DEPTHS[-1]:
            return found
        ends, axes = np.divmod(np.arange(2 * dim), dim)
        depths = np.array([[depth] * 2 * dim for depth in _DEPTHS] + [found.margins.ravel()])
        logs = log_sizes(ends, axes, depths)
        found.margins.ravel()[~(logs[:, -1].max(axis=0) < np.inf)] = _DEPTHS[-1]
        logs, depths = logs[:, :-1], depths[:-1]
        orders = _orders(logs[:, 1:], depths[1:]).max(axis=0)
        grows = orders > _MILDEST_ORDER
        if not np.count_nonzero(grows):
            return found
        ends, axes = ends[grows], axes[grows]
        found.orders[ends, axes] = orders[grows]
        # Value times distance is the mass within that distance, but for a factor 1/(1 - order).
        most = (logs + np.log(depths)).max(axis=1)[:, grows]
        for margin in _MARGINS:
            floors = np.array(target.unit_margins())[ends, axes]
            depths = np.maximum(floors, margin) * np.array([[1e3], [1]])
            logs = log_sizes(ends, axes, depths)
            if (logs < np.inf).all():
                last = _orders(logs, depths)
                beyond = np.exp(logs[:, 1] + np.log(depths[1]) - most) / np.maximum(1 - last, 1e-3)
                found.margins[ends, axes] = depths[1]
                found.unreachable[ends, axes] = np.nan_to_num(beyond).max(axis=0)
                break
        return found


def _orders(logs: Floats, depths: Floats) -> Floats:
    growth = logs[:, 1] - logs[:, 0]
    growth[~np.isfinite(growth)] = 0
    return np.asarray(growth / np.log(depths[0] / depths[1]))
