"""Hamiltonian Monte Carlo (Neal 2011), and MALA as its case of one leapfrog step."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

import ulam
from ulam_gradient.drift import drift
from ulam_gradient.gradients import Array, Gradient, GradientError

# An energy error this large means that the integrator has left the true path.
_DIVERGENT = 1000.0
# In tuning, a divergence counts as this many rejections. One in as many paths gives a warning.
_DIVERGENCE_COST = 400
_MOST_STEPS = 32
# A normal target, in the units of its own covariance, has the period 2π.
_DURATION = 2.2


class HMC(ulam.ChainSampler):
    """Hamiltonian Monte Carlo. The inverse mass matrix is the covariance learned in warm-up.

    Args:
        gradient: takes points as the log-density does, and returns an array of their shape.
            Without it, central differences are used.
        steps: the most leapfrog steps in a move. Each move takes from half to all of them, so
            that no path keeps closing on itself. By default, a path lasts about a quarter of
            a normal target's period.
        acceptance_goal: a higher one gives shorter steps and fewer divergences.
        start, chains, warmup, thin: see `ulam.ChainSampler`.
    """

    acceptance_goal = 0.8
    patience = 512

    def __init__(
        self,
        gradient: Callable[..., Any] | None = None,
        *,
        steps: int | None = None,
        acceptance_goal: float | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(**settings)
        if gradient is not None and not callable(gradient):
            raise GradientError(f"gradient must be a function, not {gradient!r}")
        if steps is not None and (not isinstance(steps, Integral) or steps < 1):
            raise GradientError(f"steps must be a whole number of at least 1, not {steps!r}")
        self.gradient, self.steps = gradient, steps
        if acceptance_goal is not None:
            self.acceptance_goal = acceptance_goal

    def refusal(self, target: ulam.Target) -> str | None:
        if np.any(getattr(target, "discrete_axes", target.discrete)):
            return "a discrete target has no gradient"
        return super().refusal(target)

    def prepare(self, chains: ulam.Chains) -> None:
        chains.tuned.update(gradient=Gradient(self.gradient, chains), duration=_DURATION)

    def move(self, chains: ulam.Chains, stream: ulam.Stream) -> Array:
        if "grad" not in chains.carried:
            chains.carried["grad"] = chains.tuned["gradient"](chains, chains.x)
        x, grad, kinetic_gain, gave_up = self._leapfrog(chains, stream)
        logp = chains.logpdf(x, strict=False)
        stable = kinetic_gain < _DIVERGENT
        # A stable path that leaves the target is rejected, and is no fault of the step size.
        outside = stable & np.isneginf(logp)
        if outside.any():
            chains.logpdf(x[:, outside])  # Raises if the density is NaN there, and not 0.
        with np.errstate(invalid="ignore"):
            diverged = ~(outside | (kinetic_gain + chains.logp - logp < _DIVERGENT))
        faulty = diverged & ~gave_up
        chains.count("divergences", int(faulty.sum()))
        chains.count("slow_gradient", chains.tuned["gradient"].slow)
        if chains.warming:
            longer = np.exp(0.05 - 0.5 * outside.mean())
            chains.tuned["duration"] = np.clip(chains.tuned["duration"] * longer, 1e-3, _DURATION)
        log_ratio = np.where(diverged | gave_up, -np.inf, -kinetic_gain)
        accepted = chains.accept(x, stream, log_ratio, logp)
        chains.carried["grad"] = np.where(accepted, grad, chains.carried["grad"])
        if chains.warming and not np.ndim(chains.scale):
            # A step that suits the bulk can be too long for a tail. Divergences show that.
            return np.asarray(accepted - min(_DIVERGENCE_COST * faulty.mean(), 4))
        return accepted

    def _leapfrog(
        self, chains: ulam.Chains, stream: ulam.Stream
    ) -> tuple[Array, Array, Array, Array]:
        """The paths' ends, the gradient there, the kinetic energy gained, and who gave up."""
        x, grad, root = chains.x, chains.carried["grad"], chains.root
        momentum = stream.normal(x.shape[::-1]).T
        kinetic = (momentum**2).sum(axis=0) / 2
        # Now and then a much shorter step lets a chain into, and out of, a narrow place.
        size = chains.scale * np.minimum(1.5 * np.sqrt(stream.uniform(len(kinetic))), 1.1)
        gave_up, lost = np.zeros((2, len(kinetic)), dtype=bool)
        with np.errstate(all="ignore"):
            kick = size / 2 * (root.T @ grad)
            for _ in range(self._length(chains, stream)):
                x, momentum, bounced_out = drift(chains, x, momentum + kick, size)
                gave_up |= bounced_out
                lost |= ~np.isfinite(x).all(axis=0)
                x = np.where(lost, chains.x, x)
                grad = chains.tuned["gradient"](chains, x)
                kick = size / 2 * (root.T @ grad)
                momentum = momentum + kick
            gain = np.where(lost, np.inf, (momentum**2).sum(axis=0) / 2 - kinetic)
        return x, grad, gain, gave_up

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        diagnostics, warnings = super().review(counts)
        diagnostics["divergences"] = divergences = int(counts.get("divergences", 0))
        if divergences * _DIVERGENCE_COST > counts.get("proposed", 0):
            warnings["divergences"] = (
                f"{divergences:,} of {counts['proposed']:,} paths diverged, so the chains may "
                "avoid a place where the density bends sharply. Pass acceptance_goal=0.95, or "
                "change variables so that its scale is the same everywhere"
            )
        if counts.get("slow_gradient"):
            warnings["slow_integrand"] = (
                "the gradient works only on one point at a time, which is much slower; write it "
                "for x of shape (d, m), as the log-density is"
            )
        return diagnostics, warnings

    def _length(self, chains: ulam.Chains, stream: ulam.Stream) -> int:
        if self.steps is not None:
            most = self.steps
        elif np.ndim(chains.scale):
            # While each chain still seeks the mass, a long path only repeats a poor step.
            most = 3
        else:
            most = min(math.ceil(chains.tuned["duration"] / chains.scale), _MOST_STEPS)
        return most - int(stream.uniform() * (most // 2 + 1))


class MALA(HMC):
    """The Metropolis-adjusted Langevin algorithm: a random walk that drifts uphill.

    Its settings are those of `HMC`, without `steps`.
    """

    acceptance_goal = 0.574
    patience = 2048

    def __init__(self, gradient: Callable[..., Any] | None = None, **settings: Any) -> None:
        super().__init__(gradient, steps=1, **settings)
