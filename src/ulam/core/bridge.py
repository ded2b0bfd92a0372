"""A `numpy.random.Generator` that draws from any generator's numbers.

NumPy calls back for every number through ctypes, which cannot pass an exception on. So a callback
that fails keeps its exception and serves spare numbers, which end any rejection loop, and the
`Generator` method raises the exception in place of its result.
"""

import functools
import random
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from randomgen import UserBitGenerator

from ulam.core.errors import UlamTypeError
from ulam.core.feed import Feed, StuckError

_CHECK_EVERY = 1 << 18
_CHECKED = 1 << 12


class _Callbacks:
    """Doubles and words from a feed, one at a time."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.fault: BaseException | None = None
        self.served = 0
        # NumPy's samplers lean on the low bits of a word, and those of an output are often the
        # generator's worst. So words are made of the leading bits of several outputs.
        bits = feed.bits()
        self._width = 16 if bits >= 24 else max(bits // 2, 1)

    def bit_generator(self) -> Any:
        spare = random.Random(0)
        word64 = self._guarded(lambda: self._word(64), lambda: spare.getrandbits(64))
        word32 = self._guarded(lambda: self._word(32), lambda: spare.getrandbits(32))
        double = self._guarded(self.feed.one, spare.random)
        return UserBitGenerator(word64, 64, next_64=word64, next_32=word32, next_double=double)

    def _word(self, size: int) -> int:
        word, width, one = 0, self._width, self.feed.one
        scale = float(1 << width)
        for _ in range(0, size, width):
            word = word << width | int(one() * scale)
        return word >> (-size % width)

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
                    while self.fault is None:
                        self.served += 1
                        if self.served % _CHECK_EVERY == 0:
                            self._check_variety()
                        yield make()
                    yield spare()
                except GeneratorExit:
                    return
                except BaseException as error:
                    self.fault = error

        server = serve()
        next(server)
        return functools.partial(next, server)

    def _check_variety(self) -> None:
        """During a long call, make sure that the numbers could end a rejection loop at all."""
        ahead = self.feed.ahead(_CHECKED)
        if len(ahead) < _CHECKED:
            return
        cells = 2 ** min(self._width, 4)
        half = _CHECKED // 2
        repeats = np.flatnonzero(ahead[1:half] == ahead[0]) + 1
        cycle = next((k for k in repeats if np.array_equal(ahead[k:], ahead[:-k])), None)
        if cycle is not None:
            fault = f"repeats itself every {cycle} numbers"
        elif len(np.unique((ahead * cells).astype(int))) < cells:
            fault = f"left part of [0, 1) empty for {_CHECKED} numbers"
        else:
            return
        raise self.feed.blame(f"{fault}, on which NumPy's samplers may never finish", StuckError)


class BridgedGenerator(np.random.Generator):
    """A NumPy `Generator` whose methods raise whatever its source raised."""

    def __init__(self, feed: Feed) -> None:
        self._callbacks = _Callbacks(feed)
        super().__init__(self._callbacks.bit_generator())

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if out is not None or np.dtype(dtype) != np.float64:
            return _checked_random(self, size, dtype, out)
        # The same numbers as the callbacks would give, a hundred times faster.
        if size is None:
            return self._callbacks.feed.one()
        shape = np.broadcast_shapes(size)
        return self._callbacks.feed.take(int(np.prod(shape))).reshape(shape)

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        """Generators that take turns on this one's source, since all numbers must come from it."""
        return [BridgedGenerator(self._callbacks.feed) for _ in range(n_children)]

    def __deepcopy__(self, memo: object) -> "BridgedGenerator":
        # SciPy copies the generators that it is given. The source cannot be copied, only shared.
        return self

    def __reduce__(self) -> NoReturn:
        raise UlamTypeError(
            f"a stream of {self._callbacks.feed.rng!r} cannot be pickled; send the rng and a seed, "
            "and call ulam.stream(rng, seed) where it is needed"
        )


def _raising(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: BridgedGenerator, *args: Any, **options: Any) -> Any:
        callbacks = self._callbacks
        callbacks.served = 0
        try:
            return method(self, *args, **options)
        finally:
            fault, callbacks.fault = callbacks.fault, None
            if fault is not None:
                raise fault

    return call


_checked_random = _raising(np.random.Generator.random)
for _name, _method in vars(np.random.Generator).items():
    if callable(_method) and not _name.startswith("_") and _name not in vars(BridgedGenerator):
        setattr(BridgedGenerator, _name, _raising(_method))
