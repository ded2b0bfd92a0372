"""Shifted normal distributions, for rare events in any number of dimensions."""

from dataclasses import dataclass, replace

import numpy as np

from ulam._kernels import kernels
from ulam._util.floats import ABOVE_ZERO, BELOW_ONE
from ulam._util.typing import Floats
from ulam.core.transform import PilotSample, Transform
from ulam.stats.weights import log_sum, temper
from ulam.targets import Batch
from ulam.transforms.clusters import join_component, mixture_log_weights, pick_component, shares_for
from ulam.transforms.region import Region

# An event that is commoner than this needs no shift.
RARE = 0.1
# The share of a component that is not shifted, while regions that got no hit may exist.
_DEFENCE = 0.4
# Regions, each with its mass.
Fits = list[tuple[float, Region]]


@dataclass(frozen=True, eq=False)
class Shift(Transform):
    """Moves the points to where the mass is, with the first axis pointing at it.

    Attributes:
        defensive: the last component is not shifted, and is not fitted again.
    """

    regions: tuple[Region, ...] = ()
    shares: Floats | None = None
    defensive: bool = False

    gives = "normal"

    def __repr__(self) -> str:
        count = len(self.regions) - self.defensive
        return "a shift" if count < 2 else f"shifts to {count} regions"

    def fit(self, sample: PilotSample) -> "Shift | None":
        has_edge = not sample.weights.all()
        if (
            sample.unbounded.any()
            or sample.outer_efficiency > RARE
            or not (sample.is_normal or has_edge)
        ):
            return None
        fits = self._refitted(sample) if self.regions else self._first_guess(sample)
        if not fits:
            return None
        fits = _merged(fits)
        if has_edge and sample.dim > 1:
            budget = sample.spare // 3 // len(fits)
            fits = _merged([(mass, region.aligned(sample, budget)) for mass, region in fits])
        fits = self._completed(sample, fits) if has_edge else fits
        masses, regions = zip(*fits, strict=True)
        shares = shares_for(np.array(masses), sample.tempered or not self.regions)
        if sample.explored or not sample.efficiency:
            return replace(self, regions=regions, shares=shares, defensive=False)
        plain = Region.at(np.eye(sample.dim)[0], 0.0, 1.0)
        shares = np.append(shares * (1 - _DEFENCE), _DEFENCE)
        return replace(self, regions=(*regions, plain), shares=shares, defensive=True)

    def forward(self, y: Floats) -> Batch:
        assert self.shares is not None
        picks, rest = pick_component(y[0], self.shares)
        w = kernels.ndtri(y)
        w[0] = np.log(rest / (1 - rest))
        if len(self.regions) == 1:
            logs = self.regions[0].logpdf(w)
            return Batch(self.regions[0].placed(w), log_weights=-logs)
        for index, region in enumerate(self.regions):
            own = np.flatnonzero(picks == index)
            w[:, own] = region.placed(w.take(own, axis=1))
        return Batch(w, log_weights=mixture_log_weights(self._log_components(w), picks))

    def inverse(self, x: Floats) -> Batch:
        """As the component that is likeliest to have given each point."""
        from scipy.special import expit, ndtr

        assert self.shares is not None
        logs, w = self._log_components(x), np.empty_like(x)
        picks = logs.argmax(axis=0)
        for index in np.unique(picks):
            w[:, picks == index] = self.regions[index].standardised(x[:, picks == index])
        y = np.clip(ndtr(w), ABOVE_ZERO, BELOW_ONE)
        y[0] = join_component(picks, expit(w[0]), self.shares)
        return Batch(y, log_weights=-mixture_log_weights(logs, picks))

    def _log_components(self, z: Floats) -> Floats:
        assert self.shares is not None
        logs = [region.logpdf(region.standardised(z)) for region in self.regions]
        return np.asarray(logs + np.log(self.shares)[:, None])

    def _completed(self, sample: PilotSample, fits: Fits) -> Fits:
        """With any regions that these leave out. A single shift has no others."""
        return fits

    def _first_guess(self, sample: PilotSample) -> Fits:
        z = sample.points("normal")
        first = Region.around(z[:, sample.weights > 0])
        # Tempered weights may come from wider scores, whose spread must not be copied.
        return [(1.0, first if sample.tempered else first.refitted(z, sample.weights, False))]

    def _refitted(self, sample: PilotSample) -> Fits:
        z = sample.points("normal")
        logs = self._log_components(z)[: len(self.regions) - self.defensive]
        wanted = max(0.03 * len(sample.weights) / len(logs), 12)
        return [
            (weights.sum(), region.refitted(z, temper(np.log(weights), wanted), sample.tempered))
            for weights, region in zip(
                np.exp(logs - log_sum(logs)) * sample.weights, self.regions, strict=False
            )
            if weights.any()
        ]


def _merged(fits: Fits) -> Fits:
    """Without components that have come within one score of a heavier one."""
    kept: Fits = []
    for mass, region in sorted(fits, key=lambda fit: -fit[0]):
        place = region.direction * region.distance
        gaps = [np.linalg.norm(place - each.direction * each.distance) for _, each in kept]
        if gaps and gaps[nearest := int(np.argmin(gaps))] < 1:
            kept[nearest] = kept[nearest][0] + mass, kept[nearest][1]
        else:
            kept.append((mass, region))
    return kept
