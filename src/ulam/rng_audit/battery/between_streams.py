"""Tests of the streams that a run's adaptation and first replicates really get."""

import numpy as np

from ulam.rng_audit.battery.p_values import Outcome, chi_square, poisson
from ulam.rng_audit.battery.repeats import count_repeats, expected_repeats
from ulam.rng_audit.battery.source import Source

_NUMBERS = range(-1, 31)


def correlation(source: Source) -> Outcome:
    """The outputs of 32 streams, place by place, are uncorrelated."""
    sources = [source.replicate(number) for number in _NUMBERS]
    length, rounds = 1 << 12, 8 * source.scale
    sums = np.zeros((len(sources), len(sources)))
    for _ in range(rounds):
        x = np.array([each.centred(length) for each in sources])
        sums += np.einsum("ik,jk", x, x)  # BLAS would round differently in a worker.
    pairs = sums[np.triu_indices(len(sources), 1)]
    return chi_square((pairs**2).sum() / (length * rounds), len(pairs))


def overlap(source: Source) -> Outcome:
    """32 streams share no more 30-bit words than chance has it, so none runs into another."""
    length, width = 1 << 15, 30
    found = 0
    for group in range(source.scale):
        sources = [source.replicate(number + group * len(_NUMBERS)) for number in _NUMBERS]
        found += count_repeats(np.concatenate([each.words(length, width) for each in sources]))
    return poisson(found, source.scale * expected_repeats(length * len(_NUMBERS), width))
