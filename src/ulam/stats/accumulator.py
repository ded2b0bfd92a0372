"""What every streaming summary offers."""

from typing import Protocol, Self

from ulam._util.typing import Floats


class Accumulator(Protocol):
    """A summary of `k` rows of values, whose size does not grow with their number.

    Neither method changes it. Sums depend on their order in the last bit, so a run adds batches
    and merges replicates in an order that does not depend on its workers.
    """

    def add(self, values: Floats, exponent: Floats | float = 0.0) -> Self:
        """The summary with a batch of finite `values * 2**exponent` more, shape `(k, m)`."""

    def merge(self, other: Self) -> Self:
        """The summary of the values of both."""
