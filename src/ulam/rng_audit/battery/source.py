"""What an audit test draws from."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats, Ints
from ulam._util.validation import whole_number
from ulam.random.seeding import Streams
from ulam.random.stream import Size

# As in TestU01. Generators of 31 or 32 bits whose modulus is no power of two get this many right.
TRUSTED_BITS = 30
_CHUNK = 1 << 15


@dataclass(frozen=True)
class Supply:
    """What the tests must know of numbers that were handed in, which come to an end.

    Attributes:
        values: how many different values a number can take.
        are_integers: whether they came as integers, whose last bits people use too.
    """

    count: int
    values: int
    are_integers: bool


class SkippedError(UlamValueError):
    """A test cannot run on a supply. It `needs` so many numbers, or with `None` other streams."""

    def __init__(self, needs: int | None) -> None:
        super().__init__(f"this needs {'several streams' if needs is None else f'{needs} numbers'}")
        self.needs = needs


class Source:
    """One stream of the generator under audit.

    Attributes:
        stream: the `Stream` itself.
        bits: how many leading bits of an output are the generator's own.
        scale: how much work to do: 1 at the quick level, more at the thorough one.
        supply: `None` for a generator, which never ends.
        full_size: how many outputs the test would like, once it has called `fit`.
    """

    def __init__(
        self, streams: Streams, number: int, bits: int, scale: int, supply: Supply | None = None
    ) -> None:
        self._streams = streams
        self.stream = streams.pilot() if number == -1 else streams.replicate(number)
        self.bits = bits
        self.scale = scale
        self.supply = supply
        self.full_size: int | None = None

    def fit(
        self,
        count: int,
        sizes: Iterable[int],
        least: Callable[[int], float],
        outputs: Callable[[int], int],
    ) -> tuple[int, int]:
        """The first of `sizes` that the supply allows, and how many observations to make with it.

        Args:
            count: the observations of the full test at the quick level.
            sizes: values of a setting of the test, from that of the full test downwards.
            least: the fewest observations that a size needs for its p-value to hold.
            outputs: how many outputs one observation takes with a size.
        """
        sizes, count = list(sizes), count * self.scale
        self.full_size = count * outputs(sizes[0])
        if self.supply is None:
            return sizes[0], count
        needs = {size: math.ceil(least(size)) * outputs(size) for size in sizes}
        for size in sizes:
            if needs[size] <= self.supply.count:
                return size, min(count, self.supply.count // outputs(size))
        raise SkippedError(min(needs.values()))

    def replicate(self, index: int) -> "Source":
        """The stream that replicate `index` gets in a run; -1 is the one for adaptation."""
        if self.supply is not None:
            raise SkippedError(None)
        return Source(self._streams, index, self.bits, self.scale)

    def uniform(self, size: Size) -> Floats:
        """The next outputs."""
        self._require(int(np.prod(size or 1)))
        return np.asarray(self.stream.uniform(size))

    def outputs(self, width: int, each: int | None = None, skip: int = 0) -> int:
        """How many outputs one of `words` takes."""
        return -(-width // self._each(width, each, skip))

    def words(self, count: int, width: int, *, each: int | None = None, skip: int = 0) -> Ints:
        """`count` random integers of `width` bits, made of as many successive outputs as it takes.

        An output gives at most `each` bits, which follow its first `skip`.
        """
        if whole_number("width", width) > 63 or not 0 <= skip < self.bits:
            raise UlamValueError(
                f"words need a width of at most 63 and a skip below the generator's {self.bits} "
                f"bits, not width={width} and skip={skip}"
            )
        each, outputs = self._each(width, each, skip), self.outputs(width, each, skip)
        words = np.empty(whole_number("count", count), np.int64)
        self._require(len(words) * outputs)
        step = _CHUNK // outputs
        for first in range(0, len(words), step):
            chunk = words[first : first + step]
            u = self.uniform((len(chunk), outputs))
            u *= 2.0 ** (skip + each)
            digits = u.astype(np.int64)
            if skip:
                digits &= 2**each - 1
            digits[:, 0] >>= outputs * each - width
            chunk[:] = digits[:, 0]
            for column in digits.T[1:]:
                chunk <<= each
                chunk |= column
        return words

    def centred(self, count: int) -> Floats:
        """Uniform numbers of mean 0 and variance 1, exactly so however few the bits."""
        width = min(self.bits, TRUSTED_BITS)
        spread = math.sqrt((4**width - 1) / 12)
        return np.asarray((self.words(count, width) - (2**width - 1) / 2) / spread)

    def _each(self, width: int, each: int | None, skip: int) -> int:
        return min(each or TRUSTED_BITS, width, self.bits - skip)

    def _require(self, more: int) -> None:
        if self.supply is not None and self.stream.drawn + more > self.supply.count:
            raise SkippedError(self.stream.drawn + more)


def pieces(count: int, most: int) -> list[int]:
    """`count` cut into lengths of at most `most`, so that memory does not grow with it."""
    return [min(most, count - done) for done in range(0, count, most)]
