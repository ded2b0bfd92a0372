"""Plain Monte Carlo: the mean-value method."""

from collections.abc import Iterator

from ulam.core.sampler import Sampler
from ulam.random.stream import Stream
from ulam.targets import Target
from ulam.targets.batch import Batch


class Uniform(Sampler):
    """Independent points: uniform between bounds, or plain draws from a distribution."""

    divisible = True

    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        for m in target.batch_sizes(n):
            yield target.draw(m, stream)
