"""Randomised quasi-Monte Carlo on Sobol points."""

from collections.abc import Iterator

from ulam._util.typing import Floats
from ulam._util.validation import whole_number
from ulam.core.sampler import Sampler
from ulam.random.stream import Stream
from ulam.samplers.cube import needs_unit_map
from ulam.samplers.nets import Net
from ulam.targets import Target
from ulam.targets.base import block_size
from ulam.targets.batch import Batch


class Sobol(Sampler):
    """Scrambled Sobol points, a fresh scramble for each replicate.

    Args:
        order: 2 or 3 gives a higher-order net, for smooth integrands in a few dimensions.
    """

    independent = False
    # Long replicates are more accurate, and many give a steadier error bar.
    _fewest_replicates = 6

    def __init__(self, order: int = 1) -> None:
        self.order = whole_number("order", order)

    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        return self.extend(target, 0, n, stream)

    def extend(self, target: Target, done: int, n: int, stream: Stream) -> Iterator[Batch]:
        net = Net(target.dim, done + n, stream, self.order)
        for u in net.blocks(done, n, block_size(target.dim)):
            yield self._place(target, u)

    def _place(self, target: Target, u: Floats) -> Batch:
        return target.from_unit(u)

    def refusal(self, target: Target) -> str | None:
        return needs_unit_map(target)

    def layout(self, n: int, replicates: int | None) -> list[int]:
        """Powers of two, since the points after one spoil the balance that makes a net accurate."""
        size = 1 << max(n // (replicates or self._fewest_replicates), 1).bit_length() - 1
        return [size] * (replicates or n // size)
