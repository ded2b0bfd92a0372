"""A generator's blocks as one checked sequence of numbers."""

import reprlib
from collections.abc import Iterator

import numpy as np

from ulam._util.component import name_of
from ulam._util.errors import PluginError, UlamValueError
from ulam._util.floats import ABOVE_ZERO
from ulam._util.typing import Floats
from ulam.random.rng import RNG

_STUCK_AFTER = 1 << 16
_MOST_EMPTY_BLOCKS = 10_000
_LEAST_FETCH = 256


class StuckError(PluginError):
    """A generator repeats one value, or a few, without end."""


class Buffer:
    """The numbers of one generator and seed, in order, however its blocks and requests are cut.

    It reads ahead, but a fault is raised only when the numbers before it are used up, and then
    at every later request.
    """

    def __init__(self, rng: RNG, seed: np.random.SeedSequence) -> None:
        self.rng = rng
        self._seed = seed
        self._blocks: Iterator[object] | None = None
        self._fault: BaseException | None = None
        self._values: Floats = np.empty(0)
        self._at = 0
        self._before = 0

    @property
    def drawn(self) -> int:
        return self._before + self._at

    def one(self) -> float:
        """The next number."""
        if self._at == len(self._values):
            self._refill()
        self._at += 1
        return float(self._values.item(self._at - 1))

    def take(self, count: int) -> Floats:
        """The next `count` numbers, in an array of the caller's own."""
        out = np.empty(count)
        filled = 0
        while filled < count:
            if self._at == len(self._values):
                self._refill()
            piece = self._values[self._at : self._at + count - filled]
            _copy(piece, out[filled : filled + len(piece)])
            filled += len(piece)
            self._at += len(piece)
        return out

    def skip(self, count: int) -> None:
        """Use up `count` numbers."""
        if self._at + count <= len(self._values):
            self._at += count
        else:
            self.take(count)

    def ahead(self, count: int) -> Floats:
        """A look at the next `count` numbers, or at those before a fault, without using them."""
        while len(self._values) - self._at < count and self._fault is None:
            values = np.concatenate([self._values[self._at :], self._fetch()])
            self._before, self._at, self._values = self.drawn, 0, values
        return self._values[self._at : self._at + count]

    def bits(self) -> int:
        """The generator's `bits`, or fewer if its numbers plainly have fewer."""
        declared = self.rng.bits
        if not isinstance(declared, int | np.integer) or declared < 1:
            raise self.blame(f"has bits={declared!r}; that must be a whole number of at least 1")
        if declared < RNG.bits:
            return int(declared)
        words = (self.ahead(_LEAST_FETCH) * 2.0**53).astype(np.int64)
        varying = int(np.bitwise_or.reduce(words ^ words[:1]))
        return 54 - (varying & -varying).bit_length() if varying else RNG.bits

    def blame(self, fault: str, kind: type[PluginError] = PluginError) -> PluginError:
        name = name_of(self.rng)
        return kind(
            f"the generator {name!r} ({self.rng!r}) {fault}. Its blocks(seed) must yield, without "
            "end, one-dimensional arrays of random floats in [0, 1); mend it or choose another rng"
        )

    def _refill(self) -> None:
        self._before, self._at, self._values = self.drawn, 0, np.empty(0)
        if self._fault is None:
            self._values = self._fetch()
        if self._fault is not None and not len(self._values):
            raise self._fault

    def _fetch(self) -> Floats:
        """Some more good numbers. If a fault follows them, it is kept for later."""
        values = self._gather(_LEAST_FETCH)
        if len(values) > 1 and values[-1] == values[-2]:
            values = self._unstick(values)
        if len(values):
            lowest = values.min()
            if not (lowest >= 0 and values.max() < 1):
                first = int(np.argmin((values >= 0) & (values < 1)))
                self._fault = self.blame(f"gave {float(values[first])}, which is not in [0, 1)")
                # The numbers beside a wrong one are likely to be wrongly scaled too.
                return np.empty(0)
            if lowest == 0:
                values[values == 0] = ABOVE_ZERO
        return values

    def _unstick(self, values: Floats) -> Floats:
        """Read on until a final run of equal values ends, or is too long to be chance."""
        last = values[-1]
        if not (values[-_LEAST_FETCH // 4 :] == last).all():
            return values
        more = self._gather(_STUCK_AFTER)
        if self._fault is not None or (more != last).any():
            return np.concatenate([values, more])
        self._fault = self.blame(f"is stuck on the value {float(last)}", StuckError)
        differing = np.flatnonzero(values != last)
        return values[: differing[-1] + 2] if len(differing) else values[: int(not 0 <= last < 1)]

    def _gather(self, least: int) -> Floats:
        pieces: list[Floats] = []
        count = empty = 0
        try:
            while count < least and self._fault is None:
                block = self._next_block()
                pieces.append(block)
                count += len(block)
                empty = 0 if len(block) else empty + 1
                if empty == _MOST_EMPTY_BLOCKS:
                    raise self.blame(f"gave {empty:,} empty blocks in a row")
        except Exception as error:
            self._fault = error  # A Python generator that has raised cannot go on.
        except BaseException:
            self._fault = UlamValueError("this stream was interrupted; make a new one")
            raise
        return pieces[0] if len(pieces) == 1 else np.concatenate([np.empty(0), *pieces])

    def _next_block(self) -> Floats:
        if self._blocks is None:
            blocks = self.rng.blocks(self._seed)
            if isinstance(blocks, np.ndarray) or not hasattr(blocks, "__iter__"):
                raise self.blame(f"returned {reprlib.repr(blocks)} instead of yielding")
            self._blocks = iter(blocks)
        try:
            given = next(self._blocks)
        except StopIteration:
            raise self.blame("ended, and more numbers were needed") from None
        try:
            block = np.asarray(given)
        except ValueError:
            raise self.blame(f"gave the ragged block {reprlib.repr(given)}") from None
        if block.dtype.kind not in "fiu":
            raise self.blame(f"gave {reprlib.repr(given)}, which is no array of floats")
        if block.ndim != 1:
            raise self.blame(f"gave a block of shape {block.shape}")
        return _copy(block, np.empty(len(block)))  # The generator may write to its buffer again.


def _copy(source: Floats, out: Floats) -> Floats:
    # On some AMD processors memcpy is ten times slower than this for buffers of these sizes.
    np.add(source, 0.0, out=out)
    return out
