"""Finding the peaks in a weighted sample, and the ellipsoid and radial spread of each."""

import math

import numpy as np

from ulam._util.typing import Floats
from ulam.core.transform import PilotSample
from ulam.stats.mixture import Mixture
from ulam.stats.weights import effective_size, from_logs, log_sum, temper
from ulam.transforms.clusters import clusters, is_parted
from ulam.transforms.ellipsoid import fit_contours

_MOST_PEAKS = 12
# A fitted spread is widened by this factor, since one too narrow costs far more than one too wide.
_WIDER = 1.2
# A point with this many times the mean weight may belong to a peak that is not yet known.
_OUTLIER = 6


def log_lengths(z: Floats) -> Floats:
    return np.asarray(np.log(np.einsum("...dm,...dm->...m", z, z) + 1e-300) / 2)


def first_guess(sample: PilotSample) -> tuple[Floats, Floats]:
    """Which peak each point belongs to, and a rough size for each peak."""
    s, logs = sample.points("real"), sample.log_values("real")
    # Rounding keeps an indicator's equal heights in the points' order, which is spread evenly.
    ranked = np.argsort(-np.round(logs, 3), kind="stable")
    ranked = ranked[: min(len(logs) // 8, np.count_nonzero(logs > -np.inf))]
    groups = [
        ranked[each] for each in clusters(sample, "real", s[:, ranked], logs[ranked], _MOST_PEAKS)
    ]
    low, high = np.quantile(s, [0.25, 0.75], axis=1)
    tops = s[:, [group[0] for group in groups]].T[:, :, None]
    distances = (((s - tops) / (high - low)[:, None]) ** 2).sum(axis=1)
    # A peak is no wider than the distance to the first point that is far below its top.
    lower = logs < logs[[group[0] for group in groups], None] - 2
    widths = np.sqrt(np.where(lower, distances, sample.dim).min(axis=1) / sample.dim)
    chances = np.eye(len(groups))[:, distances.argmin(axis=0)]
    return chances, np.diag(high - low) * widths[:, None, None]


def with_further_peaks(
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


def fit_peak(
    sample: PilotSample, chances: Floats, root: Floats, peaks: int
) -> tuple[Floats, Floats, float]:
    """One component's centre, root and slope. `root` fills out a fit to few points."""
    own = np.flatnonzero((chances > 1e-3) & (sample.log_values("real") > -np.inf))
    own = own if len(own) else np.array([(chances * sample.weights).argmax()])
    s, logs, chances = sample.points("real")[:, own], sample.log_values("real")[own], chances[own]
    dim = len(s)
    wanted = max(0.03 * len(sample.weights) / peaks, 2 * dim + 4)
    weights = temper(np.log(sample.weights[own] * chances), wanted)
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
    radii = log_lengths(np.linalg.solve(root, s - centre))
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


def merged(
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
