"""Free flight between the walls of a target's bounds."""

from __future__ import annotations

import numpy as np

import ulam
from ulam_gradient.gradients import Array


def drift(
    chains: ulam.Chains, x: Array, momentum: Array, time: Array
) -> tuple[Array, Array, Array]:
    """Fly for `time`, bouncing off finite bounds.

    Gives the new position and momentum, and which chains met so many walls that they gave up.
    """
    root, low, high = chains.root, chains.target.low[:, None], chains.target.high[:, None]
    end = x + time * (root @ momentum)
    flying = np.flatnonzero(((end < low) | (end > high)).any(axis=0))
    gave_up = np.zeros(len(time), dtype=bool)
    if not len(flying):
        return end, momentum, gave_up
    momentum = momentum.copy()
    at, left = x[:, flying], time[flying]
    for _ in range(3 + len(x)):
        velocity = root @ momentum[:, flying]
        waits = np.where(velocity == 0, np.inf, (np.where(velocity > 0, high, low) - at) / velocity)
        wall, wait = waits.argmin(axis=0), waits.min(axis=0)
        end[:, flying] = at = np.clip(at + np.minimum(wait, left) * velocity, low, high)
        hit = wait < left
        flying, at, left, normal = flying[hit], at[:, hit], (left - wait)[hit], root[wall[hit]].T
        if not len(flying):
            break
        along = (normal * momentum[:, flying]).sum(axis=0) / (normal**2).sum(axis=0)
        momentum[:, flying] -= 2 * along * normal
    gave_up[flying] = True
    return end, momentum, gave_up
