"""A whole change of variables: an axis map, then perhaps a frame."""

from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats
from ulam.samplers.adaptive.axes import AxisMap
from ulam.samplers.adaptive.frames import Peaks, Rotation
from ulam.targets import Target
from ulam.targets.batch import Batch


@dataclass(frozen=True, eq=False)
class Chart:
    """From `y`, where points are spread evenly, to `u`, which the target maps.

    Attributes:
        unreachable: the share of the integral that lies too near a face for floats to reach.
        unvisited: the share that was seen while adapting and that the run is likely to miss.
    """

    axes: AxisMap
    frame: Peaks | Rotation | None = None
    unreachable: float = 0.0
    unvisited: float = 0.0

    def __repr__(self) -> str:
        parts = []
        if self.frame is not None:
            parts.append(str(self.frame))
        if count := len(self.axes.axes):
            parts.append(f"a map of {count} {'axis' if count == 1 else 'axes'}")
        if count := int((self.axes.powers > 1).sum()):
            parts.append(f"power laws at {count} face{'s' * (count > 1)}")
        return f"<{', '.join(parts) or 'no map'}>"

    @property
    def dim(self) -> int:
        return int(self.axes.powers.shape[1])

    @property
    def handicap(self) -> float:
        """Added to the logarithm of its forecast error, for detail too fine for a trial to show.

        That matters most in few dimensions, where a long net resolves it.
        """
        changes = bool(len(self.axes.axes)) + isinstance(self.frame, Peaks)
        return changes * (0.9 if self.dim <= 3 else 0.4)

    def to_unit(self, y: Floats) -> Batch:
        v, jacobian = self.axes(y)
        u, logs = (v, None) if self.frame is None else self.frame(v)
        return Batch(u, jacobian, log_weights=logs)

    def place(self, target: Target, y: Floats) -> Batch:
        if isinstance(self.frame, Rotation) and target.is_normal:
            v, jacobian = self.axes(y)
            return Batch(target.from_scores(self.frame.scores(v)), jacobian)
        return onto(target, self.to_unit(y))

    def log_jacobian_at(self, u: Floats) -> Floats:
        v, logs = (u, 0.0) if self.frame is None else self.frame.inverse(u)
        return np.asarray(self.axes.log_jacobian_at(v) + logs)


def onto(target: Target, unit: Batch) -> Batch:
    """Weighted points of the unit cube, carried on to the target."""
    batch = target.from_unit(unit.points)
    if unit.weights is not None:
        batch = batch.reweighted(unit.weights)
    return batch if unit.log_weights is None else batch.reweighted(unit.log_weights, log=True)
