"""Numbers that were read once, kept in a temporary file so that every test can start afresh."""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulam._util.errors import UlamValueError
from ulam._util.floats import BELOW_ONE
from ulam._util.typing import Floats, Ints
from ulam.random.buffer import Buffer
from ulam.random.rng import RNG
from ulam.rng_audit.battery.source import SkippedError, Supply
from ulam.rng_audit.supplied import fractions
from ulam.rng_audit.supplied.integers import Integers, offsets_from
from ulam.rng_audit.supplied.numbers import BLOCK, Numbers

_IN_MEMORY = 1 << 24  # Bytes. A longer spool moves to the disk.
# The resolution is found from the first numbers that hold so many different ones. That is all
# numbers of up to five decimals, whose frequencies the tests could tell apart.
_MOST_DISTINCT = 100_001
_DITHER_KEY = 0xD17BE2  # Keeps the dither apart from what a user makes with the same seed.


class Spool(RNG):
    """Every stream of this generator is the same numbers, from the first to the last."""

    def __init__(self, file: "tempfile.SpooledTemporaryFile[bytes]") -> None:
        self._file = file
        self._blocks: list[tuple[int, np.dtype[Any]]] = []

    def append(self, block: NDArray[Any]) -> None:
        """Keep a block of 8-byte numbers."""
        try:
            self._file.write(block.tobytes())
        except OSError as error:
            raise UlamValueError(
                f"the numbers cannot be kept in {tempfile.gettempdir()} while they are tested "
                f"({error}); make room there, or name another folder in TMPDIR"
            ) from None
        self._blocks.append((block.nbytes, block.dtype))

    def __iter__(self) -> Iterator[NDArray[Any]]:
        at = 0
        for size, dtype in self._blocks:
            self._file.seek(at)
            yield np.frombuffer(self._file.read(size), dtype)
            at += size

    def overwrite(self, blocks: Iterable[Floats]) -> None:
        """Replace each block by as many floats, which may be made from it."""
        at = 0
        for index, block in enumerate(blocks):
            self._file.seek(at)
            at += self._file.write(block.tobytes())
            self._blocks[index] = (block.nbytes, block.dtype)

    def blocks(self, seed: np.random.SeedSequence) -> Iterator[Floats]:
        yield from self
        raise SkippedError(1 + sum(size for size, _ in self._blocks) // 8)


class Excerpt(RNG):
    """The first numbers of a spool, which outlive it."""

    def __init__(self, spool: Spool, count: int) -> None:
        self._numbers = Buffer(spool, np.random.SeedSequence(0)).take(count)

    def blocks(self, seed: np.random.SeedSequence) -> Iterator[Floats]:
        yield self._numbers


@dataclass(frozen=True)
class Spooled:
    """Numbers that are ready for the tests.

    Attributes:
        kind: what they were taken for, such as "integers from 1 to 6".
        has_more: their source went on beyond them.
    """

    rng: Spool
    supply: Supply
    bits: int
    kind: str
    is_constant: bool
    has_more: bool


@contextlib.contextmanager
def spooled(numbers: Numbers, most: int, seed: np.random.SeedSequence) -> Iterator[Spooled]:
    """Read up to `most` numbers, and turn them into uniform ones.

    A rounded number, or an integer, stands for an interval of [0, 1). It becomes a random point of
    that interval, so that good numbers of any resolution become exactly uniform ones.
    """
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as file:
        spool, extent, has_more = Spool(file), _Extent(numbers.name), False
        for block in numbers.blocks:
            has_more = len(block) > most - extent.count
            for first in range(0, min(len(block), most - extent.count), BLOCK):
                spool.append(extent.add(block[first : first + min(BLOCK, most - extent.count)]))
            if has_more:
                break
        model = _fit(spool, extent)
        key = (*seed.spawn_key, _DITHER_KEY)
        dither = np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=key))
        spool.overwrite(np.clip(model.uniform(block, dither), 0, BELOW_ONE) for block in spool)
        supply = Supply(extent.count, model.values, extent.are_whole)
        is_constant = extent.low == extent.high
        kind = f"all {extent.low}" if is_constant else str(model)
        yield Spooled(spool, supply, model.bits, kind, is_constant, has_more)


class _Extent:
    """The count and the extremes of the numbers so far, which are checked as they come."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.count, self.are_whole = 0, True
        self.low: Any = np.inf
        self.high: Any = -np.inf

    def add(self, block: NDArray[Any]) -> NDArray[Any]:
        """Take note of a block, and return it as 8-byte numbers."""
        block = block.astype({"f": float, "u": np.uint64}.get(block.dtype.kind, np.int64))
        if not (is_finite := np.isfinite(block)).all():
            at = int(is_finite.argmin())
            raise UlamValueError(
                f"number {self.count + at + 1:,} of {self.name} is {block[at]}; leave out "
                "missing and infinite values"
            )
        self.count += len(block)
        self.low = min(self.low, block.min().item())
        self.high = max(self.high, block.max().item())
        self.are_whole &= block.dtype.kind != "f" or bool((block == np.rint(block)).all())
        if not self.are_whole and (self.low < 0 or self.high > 1):
            raise UlamValueError(
                f"{self.name} has numbers from {self.low:.6g} to {self.high:.6g}, but an audit "
                "needs uniform numbers between 0 and 1, or integers. Scale uniform numbers to "
                "that interval, and put others through their distribution function"
            )
        if self.high >= 2 ** (64 - (self.low < 0)) or self.low < -(2**63):
            raise UlamValueError(
                f"{self.name} has integers from {self.low:.6g} to {self.high:.6g}, which do not "
                "fit in 64 bits; split them into shorter words, or divide them by their range"
            )
        return block


def _fit(spool: Spool, extent: _Extent) -> Integers | fractions.Fractions:
    if not extent.count:
        raise UlamValueError(f"{extent.name} has no numbers")
    if not extent.are_whole:
        return fractions.fit(*_distinct(spool))
    low, high = int(extent.low), int(extent.high)
    if low == high:
        return Integers(low, 1, 2)  # A coin that always shows heads.
    offsets, _ = _distinct(offsets_from(low, block) for block in spool)
    return Integers.fit(low, high, offsets, extent.count)


def _distinct(blocks: Iterable[NDArray[Any]]) -> tuple[NDArray[Any], Ints]:
    """The different values in the first blocks, in order, and how often each came."""
    values, counts = np.empty(0, np.uint8), np.empty(0, int)
    for block in blocks:
        more, times = np.unique(block, return_counts=True)
        values, where = np.unique(np.append(values, more), return_inverse=True)
        counts = np.bincount(where, np.append(counts, times)).astype(int)
        if len(values) > _MOST_DISTINCT:
            break
    return values, counts
