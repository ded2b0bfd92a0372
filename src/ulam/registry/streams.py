"""From the user's `rng` and `seed` to streams."""

from typing import Any

import numpy as np

from ulam._util.validation import whole_number
from ulam.random.seeding import Seed, Streams, settle_seed
from ulam.random.stream import Stream
from ulam.registry.names import resolve


def resolve_streams(rng: Any, seed: Seed) -> Streams:
    """The streams of a run, for everything that the `rng` and `seed` options accept."""
    if isinstance(rng, np.random.BitGenerator):
        rng = np.random.Generator(rng)
    if isinstance(rng, np.random.Generator):
        # Workers cannot share its state, so it lends its kind and, if none is given, the seed.
        seed = int.from_bytes(rng.bytes(16), "little") if seed is None else seed
        rng = getattr(rng.bit_generator, "ulam_rng", type(rng.bit_generator))
    return Streams(resolve("rng", rng), settle_seed(seed))


def stream(rng: Any = "pcg64", seed: Seed = None, *, replicate: int | None = None) -> Stream:
    """A stream of a generator.

    With `replicate=i` it is the stream that replicate `i` gets in a run with this seed. Without,
    it is seeded directly, so NumPy's generators give what NumPy gives for that seed.
    """
    streams = resolve_streams(rng, seed)
    if replicate is not None:
        return streams.replicate(whole_number("replicate", replicate, least=0))
    root = streams.seed
    return Stream(streams.rng, np.random.SeedSequence(root) if isinstance(root, int) else root)
