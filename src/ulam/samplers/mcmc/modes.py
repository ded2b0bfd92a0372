"""Separate modes in an ensemble of states, and jumps between them."""

import numpy as np

from ulam._util.typing import Floats
from ulam.random.stream import Stream
from ulam.stats.convergence import centre_and_spread
from ulam.stats.mixture import Mixture


def clusters(ensemble: Floats, depth: int = 4) -> list[Floats]:
    """The ensemble cut wherever one coordinate shows a wide gap."""
    dim, size = ensemble.shape
    least = max(2 * dim + 8, size // 100)
    if depth and size > 3 * least:
        ordered = np.sort(ensemble, axis=1)[:, least:-least]
        gaps = np.diff(ordered) / (np.ptp(ordered, axis=1, keepdims=True) + 1e-300)
        axis, place = np.unravel_index(gaps.argmax(), gaps.shape)
        if gaps[axis, place] > 0.15:
            below = ensemble[axis] <= ordered[axis, place]
            return [
                part for side in (below, ~below) for part in clusters(ensemble[:, side], depth - 1)
            ]
    return [ensemble]


def within_modes(ensemble: Floats) -> Floats:
    """Each point less the mean of its cluster."""
    return np.hstack([part - part.mean(axis=1, keepdims=True) for part in clusters(ensemble)])


def find_modes(ensemble: Floats) -> Mixture:
    """A component for each cluster."""
    parts = clusters(ensemble)
    x, dim = np.hstack(parts), len(ensemble)
    members = np.repeat(np.eye(len(parts)), [part.shape[1] for part in parts], axis=1)
    centres, spreads = map(np.array, zip(*map(centre_and_spread, parts), strict=True))
    modes = Mixture(members.mean(axis=1), centres, spreads * np.eye(dim))
    for _ in range(2):
        # A few far points of a heavy tail must not set the size.
        weights = members / np.maximum(_distances(modes.whitened(x)) / (4 * dim + 30), 1)
        modes = Mixture.fit(x, weights, modes.covariances, dim)
    return modes


def jump(modes: Mixture, x: Floats, stream: Stream) -> tuple[Floats, Floats]:
    """The matching points of other modes, and the log-ratio that accepting them needs.

    Hot chains find modes, but weigh a narrow one against a wide one only over many round trips.
    A jump does it in one step.
    """
    z = modes.whitened(x)
    here = _distances(z).argmin(axis=0)
    there = (here + 1 + (stream.uniform(len(here)) * (len(modes) - 1)).astype(int)) % len(modes)
    proposed = modes.placed(z[here, :, np.arange(len(here))].T, there)
    # The way back exists only if the new point belongs to the mode that it was sent to.
    reversible = _distances(modes.whitened(proposed)).argmin(axis=0) == there
    log_ratio = modes.log_volumes[there] - modes.log_volumes[here]
    return proposed, np.where(reversible, log_ratio, -np.inf)


def _distances(z: Floats) -> Floats:
    """Squared Mahalanobis distances, from `Mixture.whitened`."""
    return np.asarray((z * z).sum(axis=1))
