"""Separate modes in a cloud of states, and jumps between them."""

from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats, Ints
from ulam.random.stream import Stream
from ulam.samplers.mcmc.shape import refit
from ulam.stats.convergence import centre_and_spread


def clusters(cloud: Floats, depth: int = 4) -> list[Floats]:
    """The cloud cut wherever one coordinate shows a wide gap."""
    dim, size = cloud.shape
    least = max(2 * dim + 8, size // 100)
    if depth and size > 3 * least:
        ordered = np.sort(cloud, axis=1)[:, least:-least]
        gaps = np.diff(ordered) / (np.ptp(ordered, axis=1, keepdims=True) + 1e-300)
        axis, place = np.unravel_index(gaps.argmax(), gaps.shape)
        if gaps[axis, place] > 0.15:
            below = cloud[axis] <= ordered[axis, place]
            return [
                part for side in (below, ~below) for part in clusters(cloud[:, side], depth - 1)
            ]
    return [cloud]


def within_modes(cloud: Floats) -> Floats:
    """Each point less the mean of its cluster."""
    return np.hstack([part - part.mean(axis=1, keepdims=True) for part in clusters(cloud)])


@dataclass(frozen=True)
class Modes:
    """The centres `(mode, d, 1)` and covariance roots `(mode, d, d)` of the known modes.

    Hot rungs find modes, but weigh a narrow one against a wide one only over many round trips.
    A jump to the matching place in another mode does it in one step.
    """

    centres: Floats
    roots: Floats
    inverses: Floats

    @classmethod
    def of(cls, cloud: Floats) -> "Modes":
        centres, roots = [], []
        for part in clusters(cloud):
            centres.append(part.mean(axis=1, keepdims=True))
            root = np.diag(centre_and_spread(part)[1][:, 0])
            for _ in range(2):
                root = refit(root, part - centres[-1], part.shape[1] / 2)
            roots.append(root)
        return cls(np.array(centres), np.array(roots), np.linalg.inv(roots))

    def __len__(self) -> int:
        return len(self.centres)

    def propose(self, x: Floats, stream: Stream) -> tuple[Floats, Floats]:
        """For states `(rung, d, k)`: new points, and the log-ratio that accepting them needs."""
        z, here = self._locate(x)
        there = (here + 1 + (stream.uniform(here.shape) * (len(self) - 1)).astype(int)) % len(self)
        proposed = _pick(self.centres[:, None] + self.roots[:, None] @ _pick(z, here), there)
        volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        # The way back exists only if the new point belongs to the mode that it was sent to.
        reversible = self._locate(proposed)[1] == there
        return proposed, np.where(reversible, volumes[there] - volumes[here], -np.inf)

    def _locate(self, x: Floats) -> tuple[Floats, Ints]:
        z = self.inverses[:, None] @ (x - self.centres[:, None])
        return z, (z * z).sum(axis=2).argmin(axis=0)


def _pick(by_mode: Floats, modes: Ints) -> Floats:
    return np.asarray(np.take_along_axis(by_mode, modes[None, :, None], axis=0)[0])
