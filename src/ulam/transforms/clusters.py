"""Telling the separate regions or peaks of an integrand apart."""

import math

import numpy as np

from ulam._util.floats import ABOVE_ZERO, BELOW_ONE
from ulam._util.typing import Floats, Ints, Mask
from ulam.core.transform import PilotSample, Space
from ulam.stats.weights import log_sum

CANDIDATES = 96
# Where the way between two points is tried: its middle may be a third peak.
_STOPS = np.array([0.27, 0.5, 0.76])
# The integrand must fall to this share of the heights on both sides for the way to be a valley.
_DIP = math.log(0.7)
_POWER = 3


def clusters(sample: PilotSample, space: Space, x: Floats, logs: Floats, most: int) -> list[Ints]:
    """The first points, best first, in groups that no valley parts. Each starts with its best."""
    levels = logs - _base(x, space)
    left, allowed = np.arange(len(logs))[:CANDIDATES], sample.spare // 4
    groups: list[Ints] = []
    while len(left) and len(groups) < most and (allowed >= 0 or not groups):
        root, left = left[0], left[1:]
        spare = sample.spare
        parted = is_parted(sample, space, x[:, root], levels[root], x[:, left], levels[left])
        groups.append(np.append(root, left[~parted]))
        left, allowed = left[parted], allowed - (spare - sample.spare)
    return groups


def is_parted(
    sample: PilotSample, space: Space, start: Floats, level: float, ends: Floats, levels: Floats
) -> Mask:
    """Whether the integrand dips on the straight way from one point to each of some others."""
    path = np.full((len(_STOPS) + 2, len(levels)), np.nan)
    path[0], path[-1] = level, levels
    parted = np.zeros(len(levels), dtype=bool)
    for stop in (1, 0, 2):  # The middle settles most.
        if parted.all():
            break
        way = start[:, None] + _STOPS[stop] * (ends[:, ~parted] - start[:, None])
        path[stop + 1, ~parted] = log_sum(sample.evaluate(way, space)[1]) - _base(way, space)
        walls = np.minimum(np.fmax.accumulate(path), np.fmax.accumulate(path[::-1])[::-1])
        parted |= (path < walls + _DIP).any(axis=0)
    return parted


def _base(x: Floats, space: Space) -> Floats | float:
    """In normal scores the valleys that count are the function's, without the normal density."""
    return -(x * x).sum(axis=0) / 2 if space == "normal" else 0.0


def pick_component(y: Floats, shares: Floats) -> tuple[Ints, Floats]:
    """The component that each uniform number picks, and the uniform rest of that number."""
    starts = np.cumsum(shares) - shares
    picks = np.searchsorted(starts, y, side="right") - 1
    return picks, np.clip((y - starts[picks]) / shares[picks], ABOVE_ZERO, BELOW_ONE)


def mixture_log_weights(log_components: Floats, picks: Ints) -> Floats:
    """The weight of each point as a draw from the component that it was picked for.

    Components share each point in proportion to a power of their densities (Veach and Guibas,
    1995). With the power 1, a heavy tail would claim a little of every other peak, through points
    so rare that most runs would have none and be wrong by more than their error bar.
    """
    own = log_components[picks, np.arange(len(picks))]
    return np.asarray((_POWER - 1) * own - log_sum(_POWER * log_components))


def join_component(picks: Ints, rest: Floats, shares: Floats) -> Floats:
    """The inverse of `pick_component`."""
    y = (np.cumsum(shares) - shares)[picks] + rest * shares[picks]
    return np.asarray(np.clip(y, ABOVE_ZERO, BELOW_ONE))


def shares_for(masses: Floats, tempered: bool) -> Floats:
    """Flatter than the masses, since a small component's net is short and so less accurate.

    While the weights are tempered a component may hold more than it has shown, and all are equal.
    """
    shares = np.ones(len(masses)) if tempered else (masses / masses.sum()) ** 0.7 + 0.01
    return np.asarray(shares / shares.sum())
