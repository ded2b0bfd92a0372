"""How a weighted sample says that each axis should be sampled next."""

from functools import cache

import numpy as np

from ulam._util.typing import Floats, Ints
from ulam.samplers.adaptive.axes import BINS

# Standard deviations of the smoothing kernels to choose from, in bins.
_WIDTHS = (1.5, 3, 6, 12, 24, 48)
# No bin loses more than this share of its points in one step.
_FLOOR = 0.05


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def tempered(sizes: Floats, wanted: float) -> tuple[Floats, bool]:
    """The highest power of `sizes`, up to 1, that `wanted` points carry; and if they were ample."""
    weights = sizes / sizes.max()
    ample = effective_size(weights) >= wanted
    wanted = min(wanted, 0.6 * np.count_nonzero(weights))
    while effective_size(weights) < wanted:
        root = np.sqrt(weights)
        halfway = root * np.sqrt(root)
        weights = halfway if effective_size(halfway) >= wanted else root
    return weights, ample


def corrections(y: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """The axes along which the weights truly vary, and their smoothed mean in each bin.

    Each half of the sample picks the smoothing for the other. An axis that neither half can
    predict is left alone, or in many dimensions the noise would add up and swamp the gain.
    """
    dim, m = y.shape
    bins = (y * BINS).astype(np.intp)
    bins[:, m // 2 :] += BINS
    excess = weights / weights.mean() - 1
    sums = np.array([np.bincount(row, excess, 2 * BINS) for row in bins])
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
    hiss = (np.maximum(noise, noise.mean(axis=0) * 0.5) * gain**2).sum(axis=1)
    axes = np.flatnonzero(signal > (1.2 + 0.5 * np.log(dim)) * hiss + 1e-24)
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
