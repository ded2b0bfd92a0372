"""A mixture of heavy-tailed ellipsoids, one around each peak."""

import math
from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats
from ulam.core.transform import PilotSample, Transform
from ulam.stats.mixture import Mixture
from ulam.stats.weights import effective_size, from_logs, log_sum, temper
from ulam.targets import Batch
from ulam.transforms.clusters import (
    clusters,
    is_parted,
    join_component,
    mixture_log_weights,
    pick_component,
    shares_for,
)
from ulam.transforms.ellipsoid import fit_contours
from ulam.transforms.sphere import from_sphere, log_area, to_sphere

_MOST_PEAKS, _MOST_DIMENSIONS = 12, 48
# A plain run with this efficiency has no peak worth a mixture.
_FLAT = 0.6
# The log-radius is `slope * t + _BEND * t * |t|` for a logistic `t`. The bend makes the far tail
# heavier than any power, so no Student-t tail is lost, and takes the weights to 0 at both ends.
_BEND = 0.03
_WIDER = 1.2
_OUTLIER = 6
# The share of a wide component, while regions that got no hit may exist.
_DEFENCE = 0.4


@dataclass(frozen=True, eq=False)
class Peaks(Transform):
    """Polar coordinates around each peak: the first picks the peak and the radius.

    An integrand with ellipsoidal contours is then a function of that coordinate alone.

    Attributes:
        slopes: for each component, the spread of its log-radius. Its median radius is 1.
        defensive: the last component is wide and is not fitted again.
    """

    mixture: Mixture | None = None
    slopes: Floats | None = None
    defensive: bool = False

    gives = "real"

    def __repr__(self) -> str:
        count = 0 if self.mixture is None else len(self.mixture) - self.defensive
        return f"polar coordinates around {count} peak{'s' * (count != 1)}"

    def fit(self, sample: PilotSample) -> "Peaks | None":
        if sample.dim > _MOST_DIMENSIONS or (self.mixture is None and sample.efficiency > _FLAT):
            return None
        s = sample.points("real")
        if self.mixture is None:
            chances, roots = _first_guess(sample)
        else:
            logs = self._log_components(s)
            chances = np.exp(logs - log_sum(logs))[: len(logs) - self.defensive]
            roots = self.mixture.roots[: len(chances)] / math.sqrt(sample.dim)
            chances, roots = _with_further_peaks(
                sample, self.mixture.centres[: len(roots)], chances, roots
            )
        masses = chances @ sample.weights
        fits = [
            (mass, *_fit_peak(sample, own, root, len(chances)))
            for mass, own, root in zip(masses, chances, roots, strict=True)
            if mass > 0
        ]
        if not fits:
            return None
        masses, centres, roots, slopes = map(np.array, zip(*_merged(fits), strict=True))
        shares = shares_for(masses, sample.tempered)
        if sample.explored:
            return Peaks(Mixture(shares, centres, roots), slopes)
        if self.mixture is None:
            wide = np.full((sample.dim, 1), 0.5), np.eye(sample.dim) * sample.dim**0.5
        else:
            wide = self.mixture.centres[-1], self.mixture.roots[-1]
        shares = np.append(shares * (1 - _DEFENCE), _DEFENCE)
        mixture = Mixture(shares, np.array([*centres, wide[0]]), np.array([*roots, wide[1]]))
        return Peaks(mixture, np.append(slopes, 0.8), defensive=True)

    def forward(self, y: Floats) -> Batch:
        mixture, dim = self.mixture, len(y)
        assert mixture is not None and self.slopes is not None
        # In one dimension each side of a peak is picked like a component.
        sides = 2 if dim == 1 else 1
        picks, rest = pick_component(y[0], np.repeat(mixture.shares / sides, sides))
        t = np.log(rest / (1 - rest))
        z = to_sphere(y[1:]) if dim > 1 else (2.0 * (picks % 2) - 1)[None]
        picks //= sides
        log_radii = t * (self.slopes[picks] + _BEND * np.abs(t))
        z *= np.exp(log_radii)
        if len(mixture) == 1:
            logs = self._log_radial(t, log_radii, dim)[0]
            return Batch(mixture.centres[0] + mixture.roots[0] @ z, log_weights=-logs)
        for index, (centre, root) in enumerate(zip(mixture.centres, mixture.roots, strict=True)):
            own = np.flatnonzero(picks == index)
            z[:, own] = centre + root @ z.take(own, axis=1)
        return Batch(z, log_weights=mixture_log_weights(self._log_components(z), picks))

    def inverse(self, x: Floats) -> Batch:
        """As the component that is likeliest to have given each point."""
        assert self.mixture is not None
        logs, columns = self._log_components(x), np.arange(x.shape[1])
        picks, shares = logs.argmax(axis=0), self.mixture.shares
        z = self.mixture.whitened(x)
        rest = 1 / (1 + np.exp(-self._logits(_log_lengths(z))[picks, columns]))
        z = z[picks, :, columns].T
        if len(x) == 1:
            y = join_component(2 * picks + (z[0] > 0), rest, np.repeat(shares / 2, 2))[None]
        else:
            y = np.vstack([join_component(picks, rest, shares), from_sphere(z)])
        return Batch(y, log_weights=-mixture_log_weights(logs, picks))

    def _log_components(self, s: Floats) -> Floats:
        assert self.mixture is not None
        log_radii = _log_lengths(self.mixture.whitened(s))
        return self._log_radial(self._logits(log_radii), log_radii, len(s))

    def _logits(self, log_radii: Floats) -> Floats:
        assert self.slopes is not None
        slopes = self.slopes[:, None]
        return np.asarray(
            2 * log_radii / (slopes + np.sqrt(slopes**2 + 4 * _BEND * np.abs(log_radii)))
        )

    def _log_radial(self, t: Floats, log_radii: Floats, dim: int) -> Floats:
        """The logarithm of each component's term of the density."""
        assert self.mixture is not None and self.slopes is not None
        heights = np.log(self.mixture.shares) - self.mixture.log_volumes - log_area(dim)
        size = np.abs(t)
        spread = (self.slopes[:, None] + 2 * _BEND * size) * (1 + np.exp(-size)) ** 2
        return np.asarray(heights[:, None] - size - np.log(spread) - dim * log_radii)


def _log_lengths(z: Floats) -> Floats:
    return np.asarray(np.log(np.einsum("...dm,...dm->...m", z, z) + 1e-300) / 2)


def _first_guess(sample: PilotSample) -> tuple[Floats, Floats]:
    """Which peak each point belongs to, and a rough size for each peak."""
    s, logs = sample.points("real"), sample.log_values("real")
    # Rounding keeps an indicator's equal heights in the points' order, which is spread evenly.
    ranked = np.argsort(-np.round(logs, 3), kind="stable")
    ranked = ranked[: min(len(logs) // 8, np.count_nonzero(logs > -np.inf))]
    groups = clusters(sample, "real", ranked, _MOST_PEAKS)
    low, high = np.quantile(s, [0.25, 0.75], axis=1)
    tops = s[:, [group[0] for group in groups]].T[:, :, None]
    distances = (((s - tops) / (high - low)[:, None]) ** 2).sum(axis=1)
    # A peak is no wider than the distance to the first point that is far below its top.
    lower = logs < logs[[group[0] for group in groups], None] - 2
    widths = np.sqrt(np.where(lower, distances, sample.dim).min(axis=1) / sample.dim)
    chances = np.eye(len(groups))[:, distances.argmin(axis=0)]
    return chances, np.diag(high - low) * widths[:, None, None]


def _with_further_peaks(
    sample: PilotSample, centres: Floats, chances: Floats, roots: Floats
) -> tuple[Floats, Floats]:
    """A new component for a heavy point that a valley parts from all that are known."""
    s, logs, weights = sample.points("real"), sample.log_values("real"), sample.weights
    heaviest = np.argsort(-weights)[:_MOST_PEAKS]
    heaviest = heaviest[weights[heaviest] > _OUTLIER / np.count_nonzero(weights)]
    if not len(heaviest) or len(centres) >= _MOST_PEAKS:
        return chances, roots
    tops = [int(np.where(own > 0.5, logs, -np.inf).argmax()) for own in chances]
    new: list[int] = []
    while len(heaviest) and len(tops) + len(new) < _MOST_PEAKS:
        for top in new[-1:] or tops:
            heaviest = heaviest[
                is_parted(sample, "real", s[:, top], logs[top], s[:, heaviest], logs[heaviest])
            ]
        new += heaviest[:1].tolist()
        heaviest = heaviest[1:]
    for top in new:
        owner = chances[:, top].argmax()
        inverse = np.linalg.inv(roots[owner])
        own, other = (
            (inverse @ (s - place)) ** 2 for place in (s[:, [top]], s[:, [[*tops, *new][owner]]])
        )
        nearer = own.sum(axis=0) < other.sum(axis=0)
        chances = np.vstack([chances, chances[owner] * nearer])
        chances[owner] *= ~nearer
        roots = np.concatenate([roots, roots[[owner]]])
    return chances, roots


def _fit_peak(
    sample: PilotSample, chances: Floats, root: Floats, peaks: int
) -> tuple[Floats, Floats, float]:
    """One component's centre, root and slope. `root` fills out a fit to few points."""
    own = np.flatnonzero((chances > 1e-3) & (sample.log_values("real") > -np.inf))
    own = own if len(own) else np.array([(chances * sample.weights).argmax()])
    s, logs, chances = sample.points("real")[:, own], sample.log_values("real")[own], chances[own]
    dim = len(s)
    wanted = max(0.03 * len(sample.weights) / peaks, 2 * dim + 4)
    weights = temper(np.log(sample.weights[own] * chances), wanted)[0]
    # Student-t weights keep a heavy tail from ruling the moments.
    robust = weights
    for _ in range(3):
        fitted = Mixture.fit(
            s, robust[None], root @ root.T, min(dim**2 / effective_size(weights) / 4, dim)
        )
        z = fitted.whitened(s)[0]
        squares = (z * z).sum(axis=0)
        robust = weights / (2 * (weights @ squares) / dim + squares + 1e-300)
    centre, root = fitted.centres[0], fitted.roots[0]
    pure = chances > 0.9
    if sample.tempered:
        pure &= logs >= np.sort(logs)[-min(max(2 * dim * (dim + 3), 128), len(logs))]
    else:
        pure &= weights > 1e-4 * weights.max()
    contours = fit_contours(z[:, pure], logs[pure])
    if contours is not None:
        # A region may hold only a flank of the peak that its contours belong to.
        top = centre + root @ contours[0]
        if log_sum(sample.evaluate(top, "real")[1])[0] > np.median(logs[pure]):
            centre, root = top, root @ contours[1]
        else:
            contours = None
    radii = _log_lengths(np.linalg.solve(root, s - centre))
    if contours is not None and sample.tempered:
        radii, weights = _profile_weights(sample, centre, root, radii[pure])
    if effective_size(weights) < 4:
        return centre, root * math.sqrt(dim), 0.8 / math.sqrt(dim)
    order = radii.argsort()
    low, middle, high = np.interp(
        [0.12, 0.5, 0.88], np.cumsum(weights[order]) - weights[order] / 2, radii[order]
    )
    slope = _WIDER * max(middle - low, high - middle, 0.02) / 2
    variances, axes = np.linalg.eigh(root @ root.T)
    root = (axes * np.sqrt(np.maximum(variances, 1e-28 * variances[-1])))[:, ::-1]
    return centre, root * math.exp(middle), float(slope)


def _profile_weights(
    sample: PilotSample, centre: Floats, root: Floats, seen: Floats
) -> tuple[Floats, Floats]:
    """Log-radii and the mass at each, from values along a ray: the points have not got there."""
    radii = np.linspace(seen.min() - 9, seen.max() + 3, 96)
    ray = centre + root[:, -1:] * np.exp(radii)
    weights = from_logs(log_sum(sample.evaluate(ray, "real")[1]) + len(root) * radii)
    fine = np.linspace(radii[0], radii[-1], 1024)
    weights = np.interp(fine, radii, weights) + 1e-300
    return fine, weights / weights.sum()


def _merged(
    fits: list[tuple[float, Floats, Floats, float]],
) -> list[tuple[float, Floats, Floats, float]]:
    """Without components that have come to lie on a heavier one."""
    kept: list[tuple[float, Floats, Floats, float]] = []
    for fit in sorted(fits, key=lambda fit: -fit[0]):
        for index, (mass, centre, root, slope) in enumerate(kept):
            gaps = (np.linalg.solve(each, fit[1] - centre) for each in (root, fit[2]))
            if max(np.linalg.norm(gap) for gap in gaps) * math.sqrt(len(root)) < 1.5:
                kept[index] = mass + fit[0], centre, root, slope
                break
        else:
            kept.append(fit)
    return kept
