"""Tests of dependence along runs of hundreds of outputs."""

import math

import numpy as np

from ulam._util.typing import Ints
from ulam.rng_audit.battery.p_values import Outcome, chi_square, goodness_of_fit
from ulam.rng_audit.battery.source import Source


def autocorrelation(source: Source) -> Outcome:
    """Outputs 1 to 256 places apart are uncorrelated."""
    lags, length, rounds = 256, 1 << 14, 64 * source.scale
    power = sum(np.abs(np.fft.rfft(source.centred(length))) ** 2 for _ in range(rounds))
    sums = np.fft.irfft(power)[1 : lags + 1]
    return chi_square((sums**2).sum() / (length * rounds), lags)


def gap(source: Source) -> Outcome:
    """The waits between outputs below 1/64 are geometric."""
    width, longest = 6, 400
    counts: Ints = np.zeros(longest + 1, int)
    last = -1
    for _ in range(8 * source.scale):
        hits = np.append(last, np.flatnonzero(source.words(1 << 20, width) == 0))
        counts += np.bincount(np.minimum(np.diff(hits) - 1, longest), minlength=len(counts))
        last = hits[-1] - (1 << 20)
    counts[-1] += -last // longest  # Else a wait that never ends would go unseen.
    at_least = (1 - 2.0**-width) ** np.arange(longest + 1)
    return goodness_of_fit(counts, at_least - np.append(at_least[1:], 0))


def random_walk(source: Source) -> Outcome:
    """Walks of 1,024 steps, each steered by one bit place of the outputs, end binomially."""
    steps, reach, width = 1024, 48, min(source.bits, 30)
    ends = np.clip(np.arange(steps + 1), steps // 2 - reach, steps // 2 + reach)
    cell_of = ends - ends[0]
    counts: Ints = np.zeros(2 * reach + 1, int)
    for _ in range(32 * source.scale * (30 // width)):
        words = source.words(64 * steps, width).astype(np.uint32).reshape(-1, steps)
        for place in range(width):
            ups = np.count_nonzero(words & (1 << place), axis=1)
            counts += np.bincount(cell_of[ups], minlength=len(counts))
    chances = [math.comb(steps, ups) / 2**steps for ups in range(steps + 1)]
    return goodness_of_fit(counts, np.bincount(cell_of, chances))
