"""From one seed to an independent stream for each replicate of a run."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from ulam._util.caller import option
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam.random.rng import RNG
from ulam.random.stream import Stream

Seed = int | np.random.SeedSequence | None
_REPLICATE, _PILOT = 0, 1


@dataclass(frozen=True)
class Streams:
    """The streams of one run. Each is addressed by number, so any one can be replayed alone."""

    rng: RNG
    seed: int | np.random.SeedSequence

    def replicate(self, index: int, stage: int = 0, replicates: int = 0) -> Stream:
        """The stream of a replicate. A run that grows its `replicates` has later stages too."""
        number = stage * replicates + index
        return Stream(self.rng.for_stream(number), self._child(_REPLICATE, number), index)

    def pilot(self) -> Stream:
        """The stream for adaptation."""
        return Stream(self.rng.for_stream(-1), self._child(_PILOT, 0), -1)

    def _child(self, *key: int) -> np.random.SeedSequence:
        # SeedSequence.spawn would change the user's object.
        seed = self.seed
        if isinstance(seed, int):
            return np.random.SeedSequence(seed, spawn_key=key)
        return np.random.SeedSequence(
            seed.entropy, spawn_key=(*seed.spawn_key, *key), pool_size=seed.pool_size
        )


def settle_seed(seed: object) -> int | np.random.SeedSequence:
    """The seed that a result records: the user's, or a fresh one."""
    if seed is None:
        # Within 53 bits, so that any JSON reader keeps it whole.
        return int(np.random.SeedSequence().generate_state(1, np.uint64)[0]) >> 11
    if isinstance(seed, ISeedSequence):
        seed = getattr(seed, "seed_sequence", seed)  # Inside `replicate` it may be a stand-in.
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise UlamTypeError(
            f"seed must be an int, a numpy.random.SeedSequence or None, not {seed!r}; "
            "a NumPy Generator goes in rng="
        )
    if int(seed) < 0:
        raise UlamValueError(f"{option('seed')} must be 0 or more, not {seed}")
    return int(seed)
