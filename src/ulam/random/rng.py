"""The RNG interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from ulam._util.component import Component
from ulam._util.typing import Floats

LONGEST_BLOCK = 1 << 13  # Longer blocks cost page faults: malloc maps them afresh each time.


class RNG(Component, ABC):
    """A source of uniform random numbers. Only `blocks` is required.

    Attributes:
        bits: how many leading bits of each output the generator really makes.
        period: the length of its cycle, or `None` if that is unknown or out of reach.
    """

    bits: int = 53
    period: int | None = None

    @abstractmethod
    def blocks(self, seed: np.random.SeedSequence) -> Iterator[Floats]:
        """Yield, without end, arrays of any length of floats in [0, 1)."""

    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator | None:
        """The same sequence as a NumPy bit generator, if there is one: it is then used directly."""
        return None

    def for_stream(self, number: int) -> "RNG":
        """The generator for a run's stream `number`, for one that ignores seeds.

        Replicates count from 0, and -1 is the stream for adaptation.
        """
        return self

    def room(self, streams: int) -> int | None:
        """How many numbers each of so many streams can draw before some must repeat."""
        return None if self.period is None else self.period // streams


class NumpyRNG(RNG):
    """A generator that comes as a NumPy `BitGenerator` class."""

    def __init__(self, kind: Callable[[np.random.SeedSequence], np.random.BitGenerator]) -> None:
        self.kind = kind

    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator:
        return self.kind(seed)

    def blocks(self, seed: np.random.SeedSequence) -> Iterator[Floats]:
        generator = np.random.Generator(self.kind(seed))
        while True:
            yield generator.random(LONGEST_BLOCK)


def block_lengths() -> Iterator[int]:
    """Lengths for `RNG.blocks` that start short, since many streams draw only a few numbers."""
    yield from (256, 2048)
    while True:
        yield LONGEST_BLOCK
