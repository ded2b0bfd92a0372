"""Tests of dependence along runs of hundreds of outputs."""

import math

import numpy as np

from ulam._util.typing import Ints
from ulam.rng_audit.battery.p_values import Outcome, chi_square, goodness_of_fit
from ulam.rng_audit.battery.source import Source, pieces

_LEAST_IN_A_CELL = 10  # Cells in a tail that expect fewer counts are joined.


def autocorrelation(source: Source) -> Outcome:
    """Outputs 1 to 256 places apart are uncorrelated."""
    _, count = source.fit(1 << 20, [1], least=lambda _: 256, outputs=lambda _: 1)
    # The sums at different lags are independent only while the lags are few beside the count.
    lags, rounds = min(256, math.isqrt(count) // 4), -(-count // (1 << 14))
    length = count // rounds
    power = sum(np.abs(np.fft.rfft(source.centred(length))) ** 2 for _ in range(rounds))
    sums = np.fft.irfft(power, length)[1 : lags + 1]
    # Each sum moves in steps, which are largest for single bits: 4.
    step = lags * 4.0 ** (3 - source.bits) / count
    statistic = float((sums**2).sum() / (length * rounds))
    # In simulations, what dependence is left raised its third moment by 14 lags / count.
    scale = 1 + 7 * lags / count
    return statistic, chi_square(statistic / scale, lags / scale, step)[1]


def gap(source: Source) -> Outcome:
    """The waits between outputs below 1/64 are geometric."""
    width, count = source.fit(
        1 << 23,
        range(6, 0, -1),
        least=lambda width: 8 * _LEAST_IN_A_CELL * 4**width,
        outputs=source.outputs,
    )
    chance, longest = 2.0**-width, 400
    if source.supply is not None:
        rarest = _LEAST_IN_A_CELL / (count * chance**2)
        longest = min(longest, 1 + int(math.log(rarest) / math.log1p(-chance)))
    counts: Ints = np.zeros(longest + 1, int)
    last = -1
    for n in pieces(count, 1 << 20):
        hits = np.append(last, np.flatnonzero(source.words(n, width) == 0))
        counts += np.bincount(np.minimum(np.diff(hits) - 1, longest), minlength=len(counts))
        last = hits[-1] - n
    counts[-1] += -last // longest  # Else a wait that never ends would go unseen.
    at_least = (1 - chance) ** np.arange(longest + 1)
    return goodness_of_fit(counts, at_least - np.append(at_least[1:], 0))


def random_walk(source: Source) -> Outcome:
    """Walks of 1,024 steps, each steered by one bit place of the outputs, end binomially."""
    width = min(source.bits, 30)
    steps, count = source.fit(
        2048 * (30 // width),
        [1024, 256, 64, 16],
        # With so many walks, the cells within two standard deviations of the middle stay apart.
        least=lambda steps: 10 * _LEAST_IN_A_CELL * steps**0.5 / width,
        outputs=lambda steps: steps,
    )
    chances = np.array([math.comb(steps, ups) / 2**steps for ups in range(steps + 1)])
    reach = min(48, int((chances * count * width >= _LEAST_IN_A_CELL).sum()) // 2)
    ends = np.clip(np.arange(steps + 1), steps // 2 - reach, steps // 2 + reach)
    cell_of = ends - ends[0]
    counts: Ints = np.zeros(2 * reach + 1, int)
    for n in pieces(count, (1 << 16) // steps):
        words = source.words(n * steps, width).astype(np.uint32).reshape(-1, steps)
        for place in range(width):
            ups = np.count_nonzero(words & (1 << place), axis=1)
            counts += np.bincount(cell_of[ups], minlength=len(counts))
    return goodness_of_fit(counts, np.bincount(cell_of, chances))
