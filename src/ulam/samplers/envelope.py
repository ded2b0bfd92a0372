"""The envelope of rejection sampling, and the checks that it really is one."""

import math
from dataclasses import dataclass

import numpy as np

from ulam._util.caller import option
from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import show_point
from ulam.core.sampler import Pilot
from ulam.random.stream import Stream
from ulam.samplers import proposals
from ulam.targets import Box, Target
from ulam.targets.base import block_size

# Coordinates proposed in a row, and all rejected, before giving up.
_MOST_REJECTED = 20_000_000
# A density that equals its bound may exceed it by this much in the logarithm, through rounding.
_ROUNDING = 1e-9
# A search falls short of the true maximum, so the bound is set about 10% above what it found.
_LOG_MARGIN = 0.1


@dataclass(frozen=True)
class Envelope:
    """`exp(log_bound)` times the density of `source`; a box has density 1."""

    source: Target
    log_bound: float

    @classmethod
    def given(cls, source: Target | None, bound: float | None, target: Target) -> "Envelope":
        return cls(source or Box(np.column_stack([target.low, target.high])), math.log(bound or 1))

    @property
    def log_mass(self) -> float:
        return self.log_bound + (0 if self.source.normalized else proposals.log_volume(self.source))

    def propose(self, m: int, stream: Stream) -> tuple[Floats, Floats]:
        """Points, and a uniform height for each."""
        if not self.source.has_unit_map:
            return self.source.draw(m, stream).points, stream.uniform(m)
        u = stream.points(self.source.dim + 1, m)
        return self.source.from_unit(u[:-1]).points, u[-1]

    def log_acceptance(self, target: Target, x: Floats) -> Floats:
        """The log-probability of accepting each point: the target's density over the envelope."""
        shares = proposals.log_ratio(target, self.source, x) - self.log_bound
        worst = int(shares.argmax())
        if shares[worst] > _ROUNDING:
            with np.errstate(over="ignore"):
                bound, needed = np.exp(self.log_bound + np.array([0, shares[worst]]))
            raise UlamValueError(
                f"the bound {bound:.6g} is too low, so the draws would be wrong: at "
                f"{show_point(x[:, worst])} the density needs a bound of at least {needed:.6g}. "
                "Give the sampler a larger bound. If that surprises you, "
                "check that a Density was given the logarithm of the density"
            )
        return shares

    def check_progress(self, rejected: int) -> None:
        if rejected * self.source.dim > _MOST_REJECTED:
            raise UlamValueError(
                f"none of {rejected:,} proposals in a row was accepted. Use a proposal nearer to "
                "the target and with heavier tails, or a lower bound, or "
                f"{option('sampler', 'metropolis')}"
            )

    def searched(self, pilot: Pilot) -> "Envelope":
        """With a bound a little above the highest ratio that a random search finds."""
        target, source, stream = pilot.target, self.source, pilot.stream
        x = self.propose(block_size(target.dim), stream)[0]
        radius = x.std(axis=1, keepdims=True)
        ratios = proposals.log_ratio(target, source, x)
        for _ in range(0 if source.discrete or source.on_surface else 20):
            best = x[:, np.argsort(ratios)[-8:]]
            radius /= 1.5
            near = np.repeat(best, 64, axis=1) + radius * stream.normal((target.dim, 512))
            near = near[:, source.logpdf(near) > -np.inf]
            x = np.concatenate([best, near], axis=1)
            ratios = proposals.log_ratio(target, source, x)
        if ratios.max() == -np.inf:
            raise UlamValueError(
                "the density is 0 at every point that was proposed; use a proposal or bounds "
                "nearer to its mass"
            )
        return Envelope(source, float(ratios.max()) + _LOG_MARGIN)
