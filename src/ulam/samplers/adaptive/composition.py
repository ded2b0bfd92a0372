"""Transforms applied one after another, between the unit cube and a target."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ulam._util.caller import by_caller
from ulam._util.errors import PluginError
from ulam._util.typing import Floats
from ulam.core.transform import Space, Transform
from ulam.samplers.adaptive.spaces import FARTHEST_SCORE, Spaces
from ulam.targets import Batch, Target

BETWEEN_TRANSFORMS = Spaces()


@dataclass(frozen=True, eq=False)
class Composition:
    """A chain of transforms, and how far towards the target's limits it may go.

    Attributes:
        transforms: the one nearest to the target first.
        margins: how near the lower and the upper boundary of the target's cube a point may come.
        reach: the largest normal score that a distribution is asked for.
    """

    transforms: tuple[Transform, ...]
    margins: Floats
    reach: float = FARTHEST_SCORE

    def __repr__(self) -> str:
        return ", then ".join(map(str, reversed(self.transforms))) or "no transform"

    @property
    def gives(self) -> Space:
        return self.transforms[0].gives if self.transforms else "unit"

    def forward(self, batch: Batch, space: Space = "unit") -> tuple[Batch, Space]:
        """Weighted points after every transform, and the space that they are then in."""
        for transform in reversed(self.transforms):
            batch = BETWEEN_TRANSFORMS.convert(batch, space, transform.takes)
            batch, space = _moved(batch, transform, transform.forward), transform.gives
        return batch, space

    def inverse(self, batch: Batch) -> Batch:
        """From the space that it `gives` back to the unit cube."""
        space = self.gives
        for transform in self.transforms:
            batch = BETWEEN_TRANSFORMS.convert(batch, space, transform.gives)
            batch, space = _moved(batch, transform, transform.inverse), transform.takes
        return BETWEEN_TRANSFORMS.convert(batch, space, "unit")

    def to_target(self, target: Target, batch: Batch, space: Space) -> Batch:
        """The last step after `forward`."""
        spaces = BETWEEN_TRANSFORMS if space == "unit" else Spaces.of(target)
        return spaces.to_target(target, batch, space, self.margins, self.reach)


def _moved(batch: Batch, transform: Transform, method: Callable[[Floats], Batch]) -> Batch:
    step = method(batch.points)
    if not isinstance(step, Batch) or np.shape(step.points) != batch.points.shape:
        kit = by_caller(python="ulam.testing.check_transform", command="`ulam check`")
        raise PluginError(
            f"{type(transform).__name__}.{method.__name__} must return ulam.Batch(points, "
            f"weights), with points of shape {batch.points.shape}. {kit} tests a transform"
        )
    return batch.moved(step)
