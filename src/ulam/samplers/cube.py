"""What the samplers that work in the unit cube share."""

from abc import abstractmethod
from collections.abc import Iterator

from ulam._util.typing import Floats
from ulam.core.sampler import Sampler
from ulam.random.stream import Stream
from ulam.samplers.sequence import PointSequence
from ulam.targets import Target
from ulam.targets.base import block_size
from ulam.targets.batch import Batch

# Long replicates are more accurate, and many give a steadier error bar.
FEWEST_REPLICATES = 6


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


class SequenceSampler(Sampler):
    """The first points of a randomised low-discrepancy sequence, a fresh one for each replicate."""

    independent = False
    divisible = True

    @abstractmethod
    def sequence(self, dim: int, length: int, stream: Stream) -> PointSequence:
        """A fresh one of at least this length. A longer one from the same stream begins alike."""

    @abstractmethod
    def spectrum(self, terms: Floats) -> Floats:
        """From values at the first 2**j points, their squared coefficients but the constant's.

        The error of the mean is the sum of the integrand's coefficients that these points cannot
        tell from a constant. Each discrete coefficient is a like sum, so they show its size.
        """

    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        return self.extend(target, 0, n, stream)

    def extend(self, target: Target, done: int, n: int, stream: Stream) -> Iterator[Batch]:
        sequence = self.sequence(target.dim, done + n, stream)
        return map(target.from_unit, sequence.blocks(done, n, stretch_length(target)))

    def refusal(self, target: Target) -> str | None:
        return needs_unit_map(target)

    def layout(self, n: int, replicates: int | None) -> list[int]:
        """Powers of two, since the points after one spoil the balance that gives the accuracy."""
        return powers_of_two(n, replicates, FEWEST_REPLICATES)


def stretch_length(target: Target) -> int:
    """The points in a batch of a sequence. A distribution's lie in the cache beside the cube's.

    They cost so little that Python's overhead would show in a single block.
    """
    return 2 * block_size(target.dim * (1 + target.normalized))


def powers_of_two(n: int, replicates: int | None, fewest: int) -> list[int]:
    size = 1 << max(n // (replicates or fewest), 1).bit_length() - 1
    return [size] * (replicates or n // size)
