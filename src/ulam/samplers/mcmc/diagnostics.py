"""The convergence diagnostics of a run of chains."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ulam.stats.convergence import Mixing, rhat_limit

# A chain of fewer autocorrelation times holds too few effective draws to be diagnosed.
_FEWEST_TIMES = 12


def diagnose_run(
    counts: Mapping[str, Any], tau: float, warmup_fault: str | None
) -> tuple[dict[str, Any], str | None]:
    """Diagnostics of the worst coordinate, and one account of what is wrong, if anything is.

    Args:
        tau: the autocorrelation time that warm-up found, in draws.
        warmup_fault: why warm-up failed, if it did.
    """
    if "halves" not in counts:
        return {}, warmup_fault
    mixing = Mixing.of(counts)
    chains, length = counts["halves"] // 2, 2 * mixing.half_length
    # A few chains measure the autocorrelation time poorly; warm-up had many.
    tau = max(float(mixing.tau.max()), 1.0) if chains >= 32 or not np.isfinite(tau) else max(tau, 1)
    moving = 1 - counts["stuck"] / chains if np.isfinite(mixing.rhat).all() else 0.0
    diagnostics = {
        "coordinate_rhat": float(mixing.rhat.max()),
        "coordinate_ess": float(moving * counts["half_draws"] / tau),
    }
    if counts["stuck"] == chains:
        # Tuning shrank the steps until rounding swallowed them, and those are no moves.
        diagnostics["acceptance"] = 0.0
    bad = mixing.rhat > rhat_limit(mixing.half_length)
    if counts["stuck"] and (length >= 32 or not moving):
        fault = f"{counts['stuck']} of {chains} chains never moved in {length:.0f} draws"
        return diagnostics, fault
    if bad.any():
        worst = int(mixing.rhat.argmax())
        which = f" in {bad.sum()} of {len(bad)} coordinates, most in x[{worst}]" * (len(bad) > 1)
        return diagnostics, (
            f"the chains disagree{which}: split R-hat is {mixing.rhat[worst]:.3g}, "
            "where chains that have mixed give about 1.01"
        )
    if warmup_fault is None and tau > 3 and length < _FEWEST_TIMES * tau:
        return diagnostics, (
            f"chains of {length:.0f} draws are short for an autocorrelation time of {tau:.0f}"
        )
    return diagnostics, warmup_fault
