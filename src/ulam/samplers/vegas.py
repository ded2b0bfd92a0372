"""Adaptive importance sampling after Lepage (1978), on pseudo-random points."""

from ulam.core.sampler import Pilot, Sampler
from ulam.core.targets import Target
from ulam.samplers.adaptive.search import Search
from ulam.samplers.cube import needs_unit_map
from ulam.samplers.mapped import Mapped
from ulam.samplers.uniform import Uniform


class Vegas(Uniform):
    """Independent points, gathered along each axis to where the integrand is large."""

    def refusal(self, target: Target) -> str | None:
        return needs_unit_map(target)

    def adapt(self, pilot: Pilot) -> Sampler:
        best = None if pilot.integrand is None else Search(pilot, quasi_random=False).run()
        return Uniform() if best is None else Mapped(best.chart)
