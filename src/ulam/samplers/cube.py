"""What the samplers that work in the unit cube share."""

from abc import abstractmethod
from collections.abc import Iterator

from ulam._util.typing import Floats
from ulam.core.sampler import Sampler
from ulam.random.stream import Stream
from ulam.targets import Target
from ulam.targets.batch import Batch


def needs_unit_map(target: Target) -> str | None:
    return None if target.has_unit_map else "it needs a map from the unit cube, and there is none"


class CubeSampler(Sampler):
    """Spreads points over the unit cube more evenly than chance, and lets the target map them."""

    independent = False

    @abstractmethod
    def unit_points(self, target: Target, n: int, stream: Stream) -> Iterator[Floats]:
        """Arrays of shape `(d, m)` inside the open unit cube, `n` points in all."""

    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        return map(target.from_unit, self.unit_points(target, n, stream))

    def refusal(self, target: Target) -> str | None:
        return needs_unit_map(target)
