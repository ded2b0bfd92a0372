"""A map of each axis that follows the marginals of a weighted sample, as in Lepage's VEGAS."""

import math
from functools import cache

import numpy as np

from ulam._kernels import BINS
from ulam._util.typing import Floats, Ints
from ulam.core.transform import PilotSample
from ulam.transforms.axis_table import AxisTable, TabulatedAxes

# Standard deviations of the smoothing kernels to choose from, in bins.
_WIDTHS = (1.5, 3, 6, 12, 24, 48)
# No bin loses more than this share of its points in one step.
_FLOOR = 0.05
# An axis with less than this share of the strongest one's variance waits for a later fit. A net
# integrates it well as it is, and a map of it would add noise.
_WEAKEST = 0.04
# What is no product has mass off the axes' own peaks, where a tight map would starve it. So the
# densities are flattened, by up to this power, and by less on many axes, whose waste multiplies.
_RELAXED = 0.5


class Axes(TabulatedAxes):
    """Gathers the points along each axis to where the integrand is large."""

    def __repr__(self) -> str:
        count = 0 if self.table is None else len(self.table.axes)
        return f"a map of {count} {'axis' if count == 1 else 'axes'}"

    def fit(self, sample: PilotSample) -> "Axes | None":
        if not sample.explored:
            return None
        table = self.table or AxisTable.identity()
        axes, densities = _corrections(table.inverse(sample.points()).points, sample.weights)
        if not len(axes):
            return None
        share = _RELAXED * math.sqrt((1 - sample.efficiency) / len(axes))
        return Axes(table.refined(axes, densities).relaxed(axes, share))


def _corrections(y: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """The axes along which the weights truly vary, and their smoothed mean in each bin.

    Each half of the sample picks the smoothing for the other. An axis that neither half can
    predict is left alone, or in many dimensions the noise would add up and swamp the gain.
    """
    dim, m = y.shape
    bins = (y * BINS).astype(np.intp)
    bins[:, m // 2 :] += BINS
    sums = np.array([np.bincount(row, weights * m, 2 * BINS) for row in bins])
    # In the cosine basis, smoothing is a multiplication.
    basis, gains = _cosines()
    spectra = (sums.reshape(-1, BINS) @ basis).reshape(dim, 2, -1) / (m / 2 / BINS)
    shared = spectra[:, 0] * spectra[:, 1]
    whole = spectra.mean(axis=1)
    noise = (spectra[:, 0] - spectra[:, 1]) ** 2 / 4
    benefit = shared @ (2 * gains).T - whole**2 @ (gains**2).T
    best = benefit.argmax(axis=1)
    gain = gains[best]
    signal = (whole**2 * gain**2).sum(axis=1)
    # Noise is pooled over the axes too: a few low frequencies estimate it poorly.
    chance = (np.maximum(noise, noise.mean(axis=0) * 0.5) * gain**2).sum(axis=1)
    is_real = signal > (1.2 + 0.5 * np.log(dim)) * chance + 1e-24
    axes = np.flatnonzero(is_real & (signal > _WEAKEST * signal.max()))
    if np.count_nonzero(weights) < 16 and dim <= 32:
        axes, gain = np.arange(dim), gains[np.full(dim, -1)]
    means = 1 + (whole * gain)[axes] @ basis.T
    return axes, np.maximum(means, _FLOOR)


@cache
def _cosines() -> tuple[Floats, Floats]:
    """The orthonormal cosine basis less its constant, and each kernel's gain on it."""
    frequencies = np.pi * np.arange(1, BINS // 2) / BINS
    basis = np.cos((np.arange(BINS)[:, None] + 0.5) * frequencies) * np.sqrt(2 / BINS)
    return basis, np.exp(-0.5 * (np.array(_WIDTHS)[:, None] * frequencies) ** 2)
