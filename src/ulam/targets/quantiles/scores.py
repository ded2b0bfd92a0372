"""Normal scores and the tail probabilities that they stand for."""

import math

import numpy as np

from ulam._util.typing import Floats

# The tail beyond this score, 5e-308, is about the least that a float holds in full.
FARTHEST = 37.5


def tail_of(z: Floats) -> Floats:
    """The probability beyond each score, on its own side."""
    from scipy.special import ndtr

    return np.asarray(ndtr(-np.minimum(np.abs(z), FARTHEST)))


def score_of(below: Floats, above: Floats) -> Floats:
    """The score that has these probabilities on its two sides; the smaller is the more exact."""
    from scipy.special import ndtri

    return np.asarray(np.where(below < above, 1, -1) * ndtri(np.minimum(below, above)))


def normal_density(z: Floats) -> Floats:
    return np.asarray(np.exp(-z * z / 2) / math.sqrt(2 * math.pi))


def cut_scores(masses: Floats) -> Floats:
    """The scores between neighbouring masses, along the last axis. They need not sum to 1."""
    below = np.cumsum(masses, axis=-1)
    above = np.cumsum(masses[..., ::-1], axis=-1)[..., ::-1]
    total = below[..., -1:]
    return score_of(below[..., :-1] / total, above[..., 1:] / total)
