"""Telling an integrand's peaks apart, and fitting a frame to each."""

from collections.abc import Callable

import numpy as np

from ulam._util.typing import Floats, Ints, Mask
from ulam.samplers.adaptive.frames import Peaks
from ulam.samplers.adaptive.link import Link
from ulam.samplers.adaptive.marginals import effective_size, tempered
from ulam.samplers.adaptive.trials import Judge, Trial
from ulam.targets.batch import Batch

_CANDIDATES = 128
_MOST_ROOTS = 12
_MOST_PEAKS = 8
# Where the way between two peaks is tried: its middle may be a third peak.
_STOPS = (0.27, 0.5, 0.76)
# The most evaluations that `first_peaks` makes.
COST = _CANDIDATES + len(_STOPS) * _MOST_ROOTS**2 // 2


def first_peaks(link: Link, trial: Trial, judge: Judge) -> Peaks:
    """From a first trial: a frame for each group of high points that a valley parts."""
    everywhere = link.from_unit(trial.u)
    dim, m = everywhere.shape
    # Rounding keeps an indicator's equal heights in the net's order, which is spread evenly.
    high = np.argsort(-np.round(np.log(trial.heights + 5e-324), 3), kind="stable")
    high = high[: min(_CANDIDATES, m // 8, trial.hits)]
    s, sizes = everywhere[:, high], trial.heights[high]

    def parted(lower: Ints, higher: Ints, stops: tuple[float, ...]) -> Mask:
        if not len(lower):
            return np.zeros(0, dtype=bool)
        way = np.hstack([s[:, lower] + stop * (s[:, higher] - s[:, lower]) for stop in stops])
        found = judge.sizes_at(Batch(link.to_unit(way)[0]), trial).reshape(len(stops), -1)
        return np.asarray(found.min(axis=0) < 0.7 * sizes[lower])

    groups = _group(trial.u[:, high], parted)
    roots = np.unique(groups)[:_MOST_PEAKS]
    weights = tempered(trial.sizes, _wanted(trial, len(roots)))[0]
    centre, whole = moments(everywhere, weights)
    if effective_size(weights) < 2 * dim + 2:
        # Too few points to show a size: add the room that each point of the trial stands for.
        middle = np.subtract(*np.quantile(everywhere, [0.75, 0.25], axis=1))
        whole = whole + np.diag(middle**2) * m ** (-2 / dim)
    fits = [(centre, whole)] if len(roots) == 1 else []
    for root in roots if len(roots) > 1 else ():
        own = groups == root
        mean, covariance = moments(s[:, own], tempered(trial.sizes[high[own]], 2 * dim + 4)[0])
        trust = own.sum() / (own.sum() + dim + 2)
        fits.append((mean, trust * covariance + (1 - trust) * whole / 2))
    means, covariances = map(np.array, zip(*fits, strict=True))
    return Peaks.fitted(link, means, covariances, np.ones(len(roots)))


def _group(u: Floats, parted: Callable[[Ints, Ints, tuple[float, ...]], Mask]) -> Ints:
    """For points in falling order, the index of the highest point of each one's peak."""
    squares = (u * u).sum(axis=0)
    distances = squares + squares[:, None] - 2 * u.T @ u
    index = np.arange(len(squares))
    distances[index[:, None] <= index] = np.inf
    # Each point joins the nearest higher one, unless the integrand dips between them.
    parents = distances.argmin(axis=1)
    roots = np.r_[0, index[1:][parted(index[1:], parents[1:], (0.5,))]][:_MOST_ROOTS]
    parents[roots] = roots
    lower, higher = (roots[each] for each in np.tril_indices(len(roots), -1))
    joined = ~parted(lower, higher, _STOPS)
    parents[lower[joined][::-1]] = higher[joined][::-1]
    for point in index:
        parents[point] = parents[parents[point]]
    return np.asarray(parents)


def refitted(peaks: Peaks, trial: Trial) -> tuple[Peaks, bool]:
    """Better frames from a trial of these, and whether all could follow the weights in full."""
    s = peaks.link.from_unit(trial.u)
    count, dim = len(peaks.shares), len(s)
    owners = peaks.log_components(s).argmax(axis=0) if count > 1 else np.zeros(s.shape[1])
    fits, masses, settled = [], [], True
    for peak in range(count):
        own = np.flatnonzero((owners == peak) & (trial.sizes > 0))
        if not len(own):
            continue
        weights, ample = tempered(trial.sizes[own], _wanted(trial, count))
        mean, covariance = moments(s.take(own, axis=1), weights)
        # A covariance from few points is too flat in some direction; the old one fills it out.
        doubt = min((dim / effective_size(weights)) ** 2, 1) / 8
        old = peaks.matrices[peak]
        fits.append((mean, covariance + doubt * old @ old.T))
        masses.append(trial.sizes[own].sum())
        # A peak with a small share has few points, however well its frame fits.
        is_flat = effective_size(trial.sizes[own]) > 0.3 * int((owners == peak).sum())
        settled &= ample or is_flat
    means, covariances = map(np.array, zip(*fits, strict=True))
    # A peak that is still being climbed may hold more than it has shown.
    shares = (np.array(masses) / sum(masses)) ** 0.7 + 0.01 if settled else np.ones(len(masses))
    return Peaks.fitted(peaks.link, means, covariances, shares), settled


def _wanted(trial: Trial, peaks: int) -> float:
    return max(0.03 * len(trial.sizes) / peaks, 4 * len(trial.u) + 8)


def moments(s: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean = (s @ weights / weights.sum())[:, None]
    centred = s - mean
    return mean, (centred * weights) @ centred.T / weights.sum()
