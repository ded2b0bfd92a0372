"""Adaptive importance sampling after Lepage (1978), on pseudo-random points."""

from ulam.core.sampler import Pilot, Sampler
from ulam.samplers.adaptive.composition import Composition
from ulam.samplers.adaptive.freezing import frozen
from ulam.samplers.adaptive.selection import Selection
from ulam.samplers.cube import needs_unit_map
from ulam.samplers.uniform import Uniform
from ulam.targets import Target
from ulam.transforms import Axes, EndpointPower, Peaks, Widen
from ulam.transforms.smooth_axes import SmoothAxes


class Vegas(Uniform):
    """Independent points, gathered along each axis to where the integrand is large."""

    def refusal(self, target: Target) -> str | None:
        return needs_unit_map(target)

    def adapt(self, pilot: Pilot) -> Sampler:
        if pilot.integrand is None:
            return Uniform()
        # Left to itself an axis map settles on the peak that was hit best, so all are found first.
        transforms = [Widen(), EndpointPower(), Peaks(), SmoothAxes(), Axes()]
        selection = Selection(pilot, transforms, Uniform(), _is_separable)
        best = selection.best()
        return Uniform() if best is None else frozen(selection.pilots, best)


def _is_separable(composition: Composition) -> bool:
    return not any(isinstance(each, Peaks) for each in composition.transforms)
