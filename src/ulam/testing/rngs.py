"""The checks of a generator. A poor one can pass: they are about the contract, not quality."""

from typing import Any

import numpy as np

from ulam.random.buffer import Buffer
from ulam.random.seeding import Streams
from ulam.random.stream import Stream
from ulam.testing.subject import Failed, Skipped, Subject, global_generators_forbidden, same

_LONG, _SHORT = 1 << 19, 1 << 12


class RNGSubject(Subject):
    kind = "rng"
    checks = (
        "values",
        "uniform",
        "reproducible",
        "seed_only",
        "distinct_streams",
        "separate_streams",
        "bit_generator",
        "numpy_generator",
        "picklable",
        "workers",
        "unchanged",
    )

    def output(self, item: Any) -> Any:
        return Streams(item, self.seed(0)).replicate(0).uniform(_SHORT)

    def values(self) -> str:
        """Read from `blocks` itself, which a stream would pass over for a bit generator."""
        buffer = Buffer(self.item, self.seed(1))
        self._bits, self._numbers = buffer.bits(), buffer.take(_LONG)
        period = self.item.period
        if period is not None and not (isinstance(period, int | np.integer) and period > 0):
            raise Failed(f"period must be None or a whole number above 0, not {period!r}")
        return f"{_LONG:,} floats in [0, 1)"

    def uniform(self) -> str:
        u = np.sort(self._numbers[: self.item.period and min(self.item.period, _LONG)])
        gaps = u - (np.arange(len(u)) + 0.5) / len(u)
        worst = int(np.abs(gaps).argmax())
        # Kolmogorov's distance, with room for the correlation in a poor but conforming generator.
        if abs(gaps[worst]) > 3.2 / np.sqrt(len(u)) + 2.0**-self._bits:
            raise Failed(f"{(worst + 1) / len(u):.2%} of its numbers are at most {u[worst]:.4f}")
        return "they are spread evenly; ulam.audit tests how random they are"

    def seed_only(self) -> str:
        with global_generators_forbidden():
            self.output(self.item)
        return "the global generators are left alone"

    def distinct_streams(self) -> str:
        n = min(_SHORT, (self.item.room(64) or 1 << 30) >> 6)
        if n < 16:
            raise Skipped(f"a period of {self.item.period} leaves no room for several streams")
        # Runs of numbers, long enough that a generator of few bits does not repeat one by chance.
        width = min(-(-64 // self._bits), n // 2)
        runs = [
            set(map(bytes, np.lib.stride_tricks.sliding_window_view(stream.uniform(n), width)))
            for stream in map(self._stream, range(3))
        ]
        if any(runs[index] & runs[index - 1] for index in range(3)):
            raise Failed(
                "different replicates get the same numbers; make the whole state from the seed, "
                "for example with seed.generate_state"
            )
        return "replicates get different numbers"

    def separate_streams(self) -> str:
        if not self.row("reproducible").passed:
            raise Skipped("needs reproducible to pass")
        first, second, pieces = self._stream(0), self._stream(1), []
        for _ in range(8):
            pieces.append(first.uniform(_LONG // 64))
            second.uniform(_LONG // 64)
        if not same(np.concatenate(pieces), self._stream(0).uniform(_LONG // 8)):
            raise Failed("drawing from one stream disturbs another; keep state in local variables")
        return "streams that are used in turn do not disturb each other"

    def bit_generator(self) -> str:
        if self.item.bit_generator(self.seed(1)) is None:
            raise Skipped("it has no NumPy bit generator of its own")
        if not same(Stream(self.item, self.seed(1)).uniform(_SHORT), self._numbers[:_SHORT]):
            raise Failed("bit_generator and blocks give different numbers for one seed")
        return "it gives the same numbers as blocks"

    def numpy_generator(self) -> str:
        stream = self._stream(0)
        generator = stream.generator
        draws: list[Any] = [generator.normal(size=100), generator.gamma(2, size=100)]
        draws += [generator.integers(10, size=100), generator.permutation(100)]
        if not np.isfinite(draws).all() or stream.drawn < 0:
            raise Failed("Stream.generator gives values that are not finite")
        return "Stream.generator works on it"

    def _stream(self, index: int) -> Stream:
        return Streams(self.item, self.seed(2)).replicate(index)
