"""The one source of every random number in a replicate."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ulam._kernels import kernels
from ulam._util.floats import ABOVE_ZERO
from ulam._util.typing import Floats
from ulam._util.validation import whole_number
from ulam.random.buffer import Buffer
from ulam.random.rng import RNG

if TYPE_CHECKING:
    from ulam.random.bridge import Callbacks

Size = int | tuple[int, ...] | None
_NUMPY_OWN = frozenset(
    {np.random.PCG64, np.random.PCG64DXSM, np.random.SFC64, np.random.Philox, np.random.MT19937}
)


class Stream:
    """Random numbers from one generator and one seed.

    Attributes:
        index: the replicate that this stream belongs to; -1 during adaptation.
    """

    def __init__(self, rng: RNG, seed: np.random.SeedSequence, index: int = 0) -> None:
        self.index = index
        self._buffer: Buffer | None = None
        self._callbacks: Callbacks | None = None
        self._generator: np.random.Generator | None = None
        native = rng.bit_generator(seed)
        self._any_order = type(native) in _NUMPY_OWN
        if native is None:
            self._buffer = Buffer(rng, seed)
        elif isinstance(native, np.random.BitGenerator):
            self._generator = np.random.Generator(native)
        else:
            raise Buffer(rng, seed).blame(
                f"returned {native!r} from bit_generator, not a NumPy BitGenerator or None"
            )

    @property
    def generator(self) -> np.random.Generator:
        """A NumPy `Generator` on the same source."""
        if self._generator is None:
            from ulam.random.bridge import (
                BridgedGenerator,  # Slow to import.
                Callbacks,  # Slow to import.
            )

            assert self._buffer is not None
            self._callbacks = Callbacks(self._buffer)
            self._generator = BridgedGenerator(self._callbacks)
        return self._generator

    @property
    def drawn(self) -> int:
        """How many of the generator's numbers were used; NumPy bit generators are not counted."""
        if self._callbacks is not None:
            # Code that took the bare bit generator hears of no fault. Every run asks this last.
            self._callbacks.raise_fault()
        return 0 if self._buffer is None else self._buffer.drawn

    def uniform(self, size: Size = None) -> Any:
        """Numbers strictly between 0 and 1."""
        buffer = self._buffer
        if size is None:
            return (self.generator.random() or ABOVE_ZERO) if buffer is None else buffer.one()
        shape = _shape(size)
        if buffer is not None:
            return buffer.take(math.prod(shape)).reshape(shape)
        return kernels.uniform(self.generator, shape)

    def normal(self, size: Size = None) -> Any:
        """Standard normal numbers. Other generators than NumPy's spend one output on each."""
        if self._buffer is None:
            if size is None:
                return self.generator.standard_normal()
            return kernels.normal(self.generator, _shape(size))
        z = kernels.ndtri(np.asarray(self.uniform(size)))
        return float(z) if size is None else z

    def points(self, d: int, m: int) -> Floats:
        """`m` points of the open unit cube, shape `(d, m)`."""
        if self._any_order:
            points: Floats = self.uniform((d, m))
            return points
        # Successive outputs make one point; filling by rows would hide a lattice's planes.
        return np.ascontiguousarray(self.uniform((m, d)).T)


def _shape(size: Any) -> tuple[int, ...]:
    if isinstance(size, np.ndarray):
        size = size.tolist()
    shape = tuple(size) if isinstance(size, (tuple, list)) else (size,)
    for length in shape:
        if type(length) is not int or length < 0:
            return tuple(whole_number("size", length, least=0) for length in shape)
    return shape
