"""A power law at each end of an axis towards which the integrand grows without bound."""

from dataclasses import dataclass

import numpy as np

from ulam._util.floats import BELOW_ONE
from ulam._util.typing import Floats, Ints
from ulam.core.transform import PilotSample, Transform
from ulam.targets import Batch

# From about this order the integral barely exists, and no power would flatten it within floats.
_STRONGEST = 0.95
# A little more than the power that flattens the terms takes them to 0, even if the order is off.
_EXCESS = 1.1


@dataclass(frozen=True, eq=False)
class EndpointPower(Transform):
    """Kumaraswamy's map `u = 1 - (1 - y**a)**b` on the axes that have a singularity.

    Attributes:
        powers: `a` and `b` for each of `axes`, shape `(2, axes, 1)`.
    """

    axes: Ints | None = None
    powers: Floats | None = None

    def __repr__(self) -> str:
        count = 0 if self.powers is None else int((self.powers > 1).sum())
        return f"power laws at {count} endpoint{'s' * (count != 1)}"

    def fit(self, sample: PilotSample) -> "EndpointPower | None":
        orders = np.where(sample.endpoint_orders < _STRONGEST, sample.endpoint_orders, 0)
        axes = np.flatnonzero(orders.any(axis=0))
        if self.axes is not None or not len(axes):
            return None
        orders = orders[:, axes, None]
        return EndpointPower(axes, np.where(orders > 0, _EXCESS / (1 - orders), 1))

    def forward(self, y: Floats) -> Batch:
        assert self.powers is not None
        (a, b), u = self.powers, y.copy()
        log_y = np.log(y[self.axes])
        log_rest = _log_complement(a * log_y)
        u[self.axes] = np.clip(-np.expm1(b * log_rest), 1e-300, BELOW_ONE)
        slopes = np.log(a * b) + (a - 1) * log_y + (b - 1) * log_rest
        return Batch(u, log_weights=slopes.sum(axis=0))

    def inverse(self, x: Floats) -> Batch:
        assert self.powers is not None
        (a, b), y = self.powers, x.copy()
        log_y = _log_complement(np.log1p(-x[self.axes]) / b) / a
        y[self.axes] = np.clip(np.exp(log_y), 1e-300, BELOW_ONE)
        return Batch(y, log_weights=-self.forward(y).log_magnitudes())


def _log_complement(logs: Floats) -> Floats:
    """log(1 - p) from log(p), without cancellation at either end."""
    near_one = np.log(-np.expm1(logs))
    return np.where(logs > -0.7, near_one, np.log1p(-np.exp(np.minimum(logs, -0.7))))
