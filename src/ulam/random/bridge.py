"""A `numpy.random.Generator` that draws from any generator's numbers.

NumPy calls back for every number through ctypes, which cannot pass an exception on. So a callback
that fails keeps its exception and serves spare numbers, which end any rejection loop, and the
`Generator` method raises the exception in place of its result.
"""

import functools
import random
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, Self

import numpy as np
from randomgen import UserBitGenerator

from ulam._util.errors import UlamTypeError
from ulam.random.buffer import Buffer, StuckError

_CHECK_EVERY = 1 << 18
_CHECKED = 1 << 12


class _Words:
    """Words of `size` bits, each made of the leading bits of several successive outputs.

    NumPy's samplers lean on the low bits of a word, and an output's own are often its worst.
    """

    def __init__(self, buffer: Buffer, size: int, width: int) -> None:
        self._buffer, self._size, self._width = buffer, size, width
        self._span = -(-size // width)
        # The word at every position ahead, since doubles may be drawn between words.
        self._ready: list[int] = []
        self._first = 0

    def __call__(self) -> int:
        at = self._buffer.drawn - self._first
        if at >= len(self._ready):
            self._prepare()
            at = 0
        self._buffer.skip(self._span)
        return self._ready[at]

    def _prepare(self) -> None:
        ahead = self._buffer.ahead(4 * self._span + min(self._buffer.drawn, 1024))
        digits = (ahead * 2.0**self._width).astype(np.uint64)
        count = max(len(digits) - self._span + 1, 0)
        words = np.zeros(count, np.uint64)
        for place in range(self._span):
            words = words << np.uint64(self._width) | digits[place : place + count]
        self._first, self._ready = (
            self._buffer.drawn,
            (words & np.uint64(2**self._size - 1)).tolist(),
        )


class Callbacks:
    """Doubles and words from a buffer, one at a time, and the exception that they last met."""

    def __init__(self, buffer: Buffer) -> None:
        self.buffer = buffer
        self.served = 0
        self._fault: BaseException | None = None
        bits = buffer.bits()
        self._width = width = 16 if bits >= 24 else max(bits // 2, 1)
        spare = random.Random(0)
        self.word64 = self._guarded(_Words(buffer, 64, width), lambda: spare.getrandbits(64))
        self.word32 = self._guarded(_Words(buffer, 32, width), lambda: spare.getrandbits(32))
        self.double = self._guarded(buffer.one, spare.random)

    def raise_fault(self) -> None:
        fault, self._fault = self._fault, None
        if fault is not None:
            raise fault

    def spawn(self, n_children: int) -> list[Self]:
        """As a seed sequence's. Children take turns, since all numbers come from the buffer."""
        return [self] * n_children

    def _guarded(self, make: Callable[[], float], spare: Callable[[], float]) -> Callable[..., Any]:
        # A generator resumes inside its `try`, so it catches even a Ctrl-C that arrived while
        # NumPy was running. A function would meet that on entry, before any `try`.
        def serve() -> Iterator[float]:
            started = False
            while True:
                try:
                    if not started:
                        started = True
                        yield 0
                    while self._fault is None:
                        self.served += 1
                        if self.served % _CHECK_EVERY == 0:
                            self._check_variety()
                        yield make()
                    yield spare()
                except GeneratorExit:
                    return
                except BaseException as error:
                    self._fault = error

        server = serve()
        next(server)
        return functools.partial(next, server)

    def _check_variety(self) -> None:
        """During a long call, make sure that the numbers could end a rejection loop at all."""
        ahead = self.buffer.ahead(_CHECKED)
        if len(ahead) < _CHECKED:
            return
        cells = 2 ** min(self._width, 4)
        returns = np.flatnonzero(ahead[1 : _CHECKED // 2] == ahead[0]) + 1
        cycle = next((k for k in returns if np.array_equal(ahead[k:], ahead[:-k])), None)
        if cycle is not None:
            fault = f"repeats itself every {cycle} numbers"
        elif len(np.unique((ahead * cells).astype(int))) < cells:
            fault = f"left part of [0, 1) empty for {_CHECKED} numbers"
        else:
            return
        raise self.buffer.blame(f"{fault}, on which NumPy's samplers may never finish", StuckError)


class BridgedBits(UserBitGenerator):  # type: ignore[misc]
    """The bit generator. SciPy's QMC engines spawn and copy it; all that they get is shared."""

    def __init__(self, callbacks: Callbacks) -> None:
        word = callbacks.word64
        super().__init__(
            word, 64, next_64=word, next_32=callbacks.word32, next_double=callbacks.double
        )
        self._callbacks = callbacks
        self.ulam_rng = callbacks.buffer.rng  # What `rng=stream.generator` stands for.

    @property
    def _seed_seq(self) -> Callbacks:
        return self._callbacks

    def spawn(self, n_children: int) -> list[Self]:
        return [self] * n_children

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> NoReturn:
        raise UlamTypeError(
            f"a stream of {self._callbacks.buffer.rng!r} cannot be pickled; send the rng and a "
            "seed, and call ulam.stream(rng, seed) where it is needed"
        )


class BridgedGenerator(np.random.Generator):
    """A NumPy `Generator` whose methods raise whatever its source raised."""

    def __init__(self, callbacks: Callbacks) -> None:
        self._callbacks = callbacks
        super().__init__(BridgedBits(callbacks))

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if out is not None or np.dtype(dtype) != np.float64:
            return _checked_random(self, size, dtype, out)
        # The same numbers as the callbacks would give, a hundred times faster.
        if size is None:
            return self._callbacks.buffer.one()
        shape = np.broadcast_shapes(size)
        return self._callbacks.buffer.take(int(np.prod(shape))).reshape(shape)

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        return [self] * n_children

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _raising(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: BridgedGenerator, *args: Any, **options: Any) -> Any:
        self._callbacks.served = 0
        try:
            return method(self, *args, **options)
        finally:
            self._callbacks.raise_fault()

    return call


_checked_random = _raising(np.random.Generator.random)
for _name, _method in vars(np.random.Generator).items():
    if callable(_method) and not _name.startswith("_") and _name not in vars(BridgedGenerator):
        setattr(BridgedGenerator, _name, _raising(_method))
