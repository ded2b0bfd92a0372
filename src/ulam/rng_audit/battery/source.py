"""What an audit test draws from."""

import math

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats, Ints
from ulam._util.validation import whole_number
from ulam.random.seeding import Streams
from ulam.random.stream import Size

# As in TestU01. Generators of 31 or 32 bits whose modulus is no power of two get this many right.
_TRUSTED_BITS = 30
_CHUNK = 1 << 15


class Source:
    """One stream of the generator under audit.

    Attributes:
        stream: the `Stream` itself.
        bits: how many leading bits of an output are the generator's own.
        scale: how much work to do: 1 at the quick level, more at the thorough one.
    """

    def __init__(self, streams: Streams, number: int, bits: int, scale: int) -> None:
        self._streams = streams
        self.stream = streams.pilot() if number == -1 else streams.replicate(number)
        self.bits = bits
        self.scale = scale

    def replicate(self, index: int) -> "Source":
        """The stream that replicate `index` gets in a run; -1 is the one for adaptation."""
        return Source(self._streams, index, self.bits, self.scale)

    def uniform(self, size: Size) -> Floats:
        """The next outputs."""
        return np.asarray(self.stream.uniform(size))

    def words(self, count: int, width: int, *, each: int | None = None, skip: int = 0) -> Ints:
        """`count` random integers of `width` bits, made of as many successive outputs as it takes.

        An output gives at most `each` bits, which follow its first `skip`.
        """
        if whole_number("width", width) > 63 or not 0 <= skip < self.bits:
            raise UlamValueError(
                f"words need a width of at most 63 and a skip below the generator's {self.bits} "
                f"bits, not width={width} and skip={skip}"
            )
        each = min(each or _TRUSTED_BITS, width, self.bits - skip)
        outputs = -(-width // each)
        words = np.empty(whole_number("count", count), np.int64)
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
        width = min(self.bits, _TRUSTED_BITS)
        spread = math.sqrt((4**width - 1) / 12)
        return np.asarray((self.words(count, width) - (2**width - 1) / 2) / spread)
