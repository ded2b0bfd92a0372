"""A randomised net or lattice, any stretch of whose points can be made."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import starmap

from ulam._kernels import AxisMap, Kind, kernels
from ulam._util.typing import Floats, Ints
from ulam.targets.batch import Batch
from ulam.targets.routing import CACHE_LINE


@dataclass(eq=False)
class PointSequence:
    """Attributes:
    generator: the shift, and then the word that each bit of a point's index joins to it.
    """

    kind: Kind
    generator: Ints

    def blocks(self, start: int, n: int, size: int) -> Iterator[Floats]:
        """Points `start` to `start + n`, in arrays of about `size`; in one if that holds them."""
        return kernels.sequence_points(self.kind, self.generator, _stretches(start, n, size))

    def mapped_blocks(self, start: int, n: int, size: int, by: AxisMap) -> Iterator[Batch]:
        """The same after a map of their axes, in one pass."""
        stretches = _stretches(start, n, size)
        return starmap(Batch, kernels.mapped_points(self.kind, self.generator, stretches, by))


def _stretches(start: int, n: int, size: int) -> Iterator[range]:
    """By turns a little longer and shorter than `size`, so that `Cut` can leave them whole."""
    end, off = start + n, CACHE_LINE * (size >= 8 * CACHE_LINE)
    while start < end:
        m = min(size + off, end - start)
        yield range(start, start + m)
        start, off = start + m, -off
