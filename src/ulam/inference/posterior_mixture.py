"""Mixtures fitted to draws from a posterior, as transforms."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ulam._util.typing import Floats
from ulam.core.transform import PilotSample
from ulam.random.stream import Stream
from ulam.samplers.mcmc.covariance import refit
from ulam.samplers.mcmc.independence import fit_mixture
from ulam.samplers.mcmc.modes import find_modes
from ulam.stats.mixture import Mixture
from ulam.stats.weights import log_sum
from ulam.targets import Batch
from ulam.transforms import Peaks
from ulam.transforms.clusters import pick_component

# A point costs time in proportion to the components.
_MOST_COMPONENTS, _FEW_COMPONENTS = 32, 8
# With one draw for each parameter, components shrink onto the draws and leave gaps between them.
# Three for each halved the error on curved ridges at n = 100,000.
_SPARE = 3
# Fewer effective points than this hardly give a scale for each axis.
_FEWEST_FITTED = 15
# Coordinates at a time, so that their copies for all components stay in the cache.
_BLOCK = 1 << 12
# The log-radius of a normal density spreads like a logistic of scale 0.39 / √d. This is wider.
_SLOPE = 0.5


class Resampled(NamedTuple):
    """Unweighted points `(d, m)`, of which some repeat, and their effective number."""

    x: Floats
    effective: float

    @property
    def can_be_fitted(self) -> bool:
        return self.effective >= _FEWEST_FITTED


@dataclass(frozen=True, eq=False)
class PeaksAtModes(Peaks):
    """Stands for `Peaks`, whose first fit is already made."""

    @classmethod
    def of(cls, draws: Floats) -> "PeaksAtModes":
        return cls(*_polar(find_modes(draws)))

    def fit(self, sample: PilotSample) -> Peaks:
        return Peaks(self.mixture, self.slopes)


@dataclass(frozen=True, eq=False)
class Overlapping(Peaks):
    """Many components that overlap, which follow a posterior of any shape."""

    def __repr__(self) -> str:
        return f"a mixture of {len(self.mixture or ())} components"

    @classmethod
    def of(cls, draws: Resampled, stream: Stream, *, is_settled: bool) -> "Overlapping":
        """For draws from the whole posterior. Until a fit has settled, it may lack a component for
        some mode, and so gets as many as the draws allow."""
        dim, spare = len(draws.x), _SPARE if is_settled else 1
        count = draws.effective / (spare * dim * (dim + 3) / 2 + 8)
        return cls._fitted(draws, int(np.clip(count, 1, _MOST_COMPONENTS)), stream)

    @classmethod
    def few(cls, draws: Resampled, stream: Stream) -> "Overlapping":
        """For draws from the places where another sampler is thin. Those lie far apart, so they
        need their own components however few the draws are."""
        return cls._fitted(draws, _FEW_COMPONENTS, stream)

    @classmethod
    def _fitted(cls, draws: Resampled, count: int, stream: Stream) -> "Overlapping":
        x = np.ascontiguousarray(draws.x)
        root = np.diag(x.std(axis=1))
        for _ in range(3):
            root = refit(root, x - x.mean(axis=1, keepdims=True), draws.effective)
        return cls(*_polar(fit_mixture(x, root, count, stream)))

    def joined(self, other: "Overlapping", share: float) -> "Overlapping":
        """With the components of `other`, which get this share of the points."""
        a, b = self.mixture, other.mixture
        assert a is not None and b is not None and self.slopes is not None
        shares = np.append((1 - share) * a.shares, share * b.shares)
        both = Mixture(shares, np.vstack([a.centres, b.centres]), np.vstack([a.roots, b.roots]))
        return Overlapping(both, np.resize(self.slopes, len(both)))

    def forward(self, y: Floats) -> Batch:
        """Weighted by the whole density, which is the most even way where components overlap."""
        assert self.mixture is not None and self.slopes is not None
        dim, (picks, rest) = len(y), pick_component(y[0], self.mixture.shares)
        standard = Mixture(np.ones(1), np.zeros((1, dim, 1)), np.eye(dim)[None])
        z = Peaks(standard, self.slopes[:1]).forward(np.vstack([rest, y[1:]])).points
        x = self.mixture.placed(z, picks)
        return Batch(x, log_weights=-self.log_density(x))

    def inverse(self, x: Floats) -> Batch:
        return Batch(super().inverse(x).points, log_weights=self.log_density(x))

    def log_density(self, x: Floats) -> Floats:
        assert self.mixture is not None
        # One product whitens the points for all components.
        dim, inverses, middle = len(x), self.mixture.inverses, self.mixture.centres[0]
        both = np.concatenate([inverses, inverses @ (middle - self.mixture.centres)], axis=2)
        logs = []
        for block in np.array_split(x - middle, 1 + x.size // _BLOCK, axis=1):
            z = both.reshape(-1, dim + 1) @ np.vstack([block, np.ones(block.shape[1])])
            z = z.reshape(len(both), dim, -1)
            log_radii = np.log(np.einsum("kdm,kdm->km", z, z) + 1e-300) / 2
            logs.append(log_sum(self._log_radial(self._logits(log_radii), log_radii, dim)))
        return np.concatenate(logs)


def _polar(mixture: Mixture) -> tuple[Mixture, Floats]:
    """Covariances as `Peaks` takes them: with a median radius of 1, and the slopes."""
    size = math.sqrt(mixture.roots.shape[-1])
    scaled = Mixture(mixture.shares, mixture.centres, mixture.roots * size)
    return scaled, np.full(len(mixture), _SLOPE / size)
