"""Adaptive importance sampling after Lepage (1978), on pseudo-random points."""

from dataclasses import replace

from ulam.core.sampler import Pilot, Sampler
from ulam.samplers.adaptive.search import Search
from ulam.samplers.cube import needs_unit_map
from ulam.samplers.mapped import Mapped
from ulam.samplers.uniform import Uniform
from ulam.targets import Target


class Vegas(Uniform):
    """Independent points, gathered along each axis to where the integrand is large."""

    def refusal(self, target: Target) -> str | None:
        return needs_unit_map(target)

    def adapt(self, pilot: Pilot) -> Sampler:
        best = None if pilot.integrand is None else Search(pilot, quasi_random=False).run()
        if best is None:
            return Uniform()
        chart = best.chart
        if best.efficiency < 0.9 and len(chart.axes.axes) and chart.axes.powers.max() == 1:
            # What is no product has mass off the axes' own peaks, where a tight map starves it.
            chart = replace(chart, axes=chart.axes.relaxed())
        return Mapped(chart)
