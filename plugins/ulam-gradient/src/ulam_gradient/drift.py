"""The position update of leapfrog, reflected at a target's bounds."""

from __future__ import annotations

import numpy as np

import ulam
from ulam_gradient.gradients import Array


def drift(
    chains: ulam.Chains, x: Array, momentum: Array, time: Array
) -> tuple[Array, Array, Array]:
    """Move for `time`, reflecting at finite bounds.

    Gives the new position and momentum, and which chains were reflected so often that they gave up.
    """
    root, low, high = chains.root, chains.target.low[:, None], chains.target.high[:, None]
    end = x + time * (root @ momentum)
    active = np.flatnonzero(((end < low) | (end > high)).any(axis=0))
    gave_up = np.zeros(len(time), dtype=bool)
    if not len(active):
        return end, momentum, gave_up
    momentum = momentum.copy()
    at, left = x[:, active], time[active]
    for _ in range(3 + len(x)):
        velocity = root @ momentum[:, active]
        waits = np.where(velocity == 0, np.inf, (np.where(velocity > 0, high, low) - at) / velocity)
        axis, wait = waits.argmin(axis=0), waits.min(axis=0)
        end[:, active] = at = np.clip(at + np.minimum(wait, left) * velocity, low, high)
        hit = wait < left
        active, at, left, normal = active[hit], at[:, hit], (left - wait)[hit], root[axis[hit]].T
        if not len(active):
            break
        along = (normal * momentum[:, active]).sum(axis=0) / (normal**2).sum(axis=0)
        momentum[:, active] -= 2 * along * normal
    gave_up[active] = True
    return end, momentum, gave_up
