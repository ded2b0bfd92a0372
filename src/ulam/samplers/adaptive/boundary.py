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

    @staticmethod
    def cost(dim: int) -> int:
        """The most evaluations that `probed` makes."""
        return 2 * dim * (len(_DEPTHS) + 1 + 2 * len(_MARGINS))

    @classmethod
    def probed(
        cls, target: Target, anchor: Floats, evaluate: Callable[[Floats], Floats]
    ) -> "Boundary":
        """Go from a point towards each end of each axis.

        Args:
            evaluate: the logarithms of the integrand's rows on the cube; NaN where it fails.
        """
        found, dim = cls.unknown(target), target.dim

        def log_sizes(ends: Ints, axes: Ints, depths: Floats) -> Floats:
            """Shape `(rows, depths, ends)`."""
            u = np.repeat(anchor[:, None], depths.size, axis=1)
            u[np.tile(axes, len(depths)), np.arange(depths.size)] = np.abs(ends - depths).ravel()
            return evaluate(u).reshape(-1, *depths.shape)

        if found.margins.max() > _DEPTHS[-1]:
            return found
        ends, axes = np.divmod(np.arange(2 * dim), dim)
        depths = np.repeat(np.array(_DEPTHS)[:, None], 2 * dim, axis=1)
        logs = log_sizes(ends, axes, np.vstack([depths, found.margins.ravel()]))
        logs, fails = logs[:, :-1], ~(logs[:, -1] < np.inf).all(axis=0)
        found.margins[ends[fails], axes[fails]] = _DEPTHS[-1]
        orders = _orders(logs[:, 1:], depths[1:]).max(axis=0)
        grows = orders > _MILDEST_ORDER
        ends, axes = ends[grows], axes[grows]
        found.orders[ends, axes] = orders[grows]
        # Value times distance is the mass within that distance, but for a factor 1/(1 - order).
        most = (logs + np.log(depths)).max(axis=1)[:, grows]
        for margin in _MARGINS if len(axes) else ():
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
    growth = np.where(np.isfinite(logs).all(axis=1), logs[:, 1] - logs[:, 0], 0)
    return np.asarray(growth / np.log(depths[0] / depths[1]))
