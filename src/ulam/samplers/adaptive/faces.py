"""Finding the faces of the cube towards which an integrand grows without bound."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats, Ints
from ulam.core.sampler import Pilot
from ulam.samplers.adaptive.axes import AxisMap
from ulam.samplers.adaptive.chart import onto
from ulam.samplers.adaptive.trials import Trial
from ulam.targets import Target
from ulam.targets.batch import Batch

# Plain sampling comes about as near a face as the last of these.
_DEPTHS = (0.1, 1e-4, 1e-7)
# No chart goes nearer to a face than this, unless the integrand grows there.
_USUAL_MARGIN = 1e-12
# If it does, these are tried in turn, since a formula may fail so near.
_MARGINS = (1e-100, 1e-30, 1e-15, _USUAL_MARGIN)
_MILDEST, _STRONGEST = 0.01, 0.95


@dataclass(frozen=True)
class Faces:
    """For the lower and the upper face of each axis: shape `(2, dim)`.

    Attributes:
        orders: the integrand grows like the distance to the power `-order`; 0 if it does not grow.
        last_orders: the same at the margins. A lognormal tail's order falls on the way there.
        margins: how near the integrand may be evaluated.
        unreachable: the share of the integral that lies nearer still, over all faces.
    """

    orders: Floats
    last_orders: Floats
    margins: Floats
    unreachable: float = 0.0

    @classmethod
    def unknown(cls, target: Target) -> "Faces":
        orders, last_orders = np.zeros((2, 2, target.dim))
        return cls(orders, last_orders, np.maximum(target.unit_margins(), _USUAL_MARGIN))

    @staticmethod
    def cost(dim: int) -> int:
        """The most evaluations that `surveyed` makes."""
        return 2 * dim * (len(_DEPTHS) + 2 * len(_MARGINS))

    @classmethod
    def surveyed(cls, trial: Trial, pilot: Pilot) -> "Faces":
        """Walk from a high point of a trial towards each face."""
        faces, dim = cls.unknown(pilot.target), pilot.target.dim
        # Not the highest, which may sit on a pole of its own.
        anchor = trial.u[:, [np.argsort(trial.sizes)[-(trial.hits // 8) - 1]]]

        def log_sizes(ends: Ints, axes: Ints, depths: Floats) -> Floats:
            """Shape `(rows, depths, faces)`."""
            u = np.repeat(anchor, depths.size, axis=1)
            u[np.tile(axes, len(depths)), np.arange(depths.size)] = np.abs(ends - depths).ravel()
            values, exponents = pilot.evaluate(onto(pilot.target, Batch(u)))
            logs = np.log(np.abs(values[trial.rows])) + exponents[trial.rows, None] * np.log(2)
            return np.asarray(logs.reshape(-1, *depths.shape))

        if faces.margins.max() > _DEPTHS[-1]:
            return faces
        ends, axes = np.divmod(np.arange(2 * dim), dim)
        with suppress(UlamValueError, ArithmeticError), np.errstate(all="ignore"):
            depths = np.repeat(np.array(_DEPTHS)[:, None], 2 * dim, axis=1)
            logs = log_sizes(ends, axes, depths)
            orders = _orders(logs[:, 1:], depths[1:])
            grows = orders.max(axis=0) > _MILDEST
            ends, axes = ends[grows], axes[grows]
            # Value times distance is the mass within that distance, but for a factor 1/(1 - order).
            most = (logs + np.log(depths)).max(axis=1)[:, grows]
            for margin in _MARGINS if len(axes) else ():
                with suppress(UlamValueError, ArithmeticError):
                    floors = np.array(pilot.target.unit_margins())[ends, axes]
                    depths = np.maximum(floors, margin) * np.array([[1e3], [1]])
                    logs = log_sizes(ends, axes, depths)
                    beyond = np.exp(logs[:, 1] + np.log(depths[1]) - most)
                    last = _orders(logs, depths)
                    beyond /= np.maximum(1 - last, 1e-3)
                    faces.orders[ends, axes] = orders.max(axis=0)[grows]
                    faces.last_orders[ends, axes] = np.fmax(last.max(axis=0), 0)
                    faces.margins[ends, axes] = depths[1]
                    return replace(
                        faces, unreachable=float(np.nan_to_num(beyond).max(axis=0).sum())
                    )
        return faces

    def absorbed(self, axes: AxisMap) -> AxisMap:
        """The map with a power law at each growing face, steep enough to leave no pole."""
        poles = (self.orders > 0) & (self.orders < _STRONGEST)
        if not poles.any():
            return axes
        covering = axes.covering(np.flatnonzero(poles.any(axis=0)))
        depths = np.ones_like(self.orders)
        depths[:, covering.axes] = covering.outer_widths
        # With 2 the terms fall linearly to 0, which is smoothest; less adds less variance.
        excess = 2 if self.orders.shape[1] <= 2 else 1.4
        powers = np.where(poles, excess / (1 - self._orders_at(depths) * poles), 1)
        if np.allclose(powers, axes.powers, rtol=0.01):
            return axes
        return replace(covering, powers=powers, margins=self.margins)

    def _orders_at(self, depths: Floats) -> Floats:
        """Too steep a law would crowd its bin's mass into a spike that most replicates miss."""
        # A lognormal tail's order is proportional to this function of the depth.
        first, here, last = (
            1 / np.sqrt(-np.log(np.minimum(depth, _DEPTHS[1])))
            for depth in ((_DEPTHS[1] * _DEPTHS[2]) ** 0.5, depths, self.margins)
        )
        way = np.clip((first - here) / np.maximum(first - last, 1e-9), 0, 1)
        return np.asarray(self.orders - way * np.maximum(self.orders - self.last_orders, 0))


def _orders(logs: Floats, depths: Floats) -> Floats:
    growth = np.where(logs[:, 0] > -np.inf, logs[:, 1] - logs[:, 0], 0)
    return np.asarray(growth / np.log(depths[0] / depths[1]))
