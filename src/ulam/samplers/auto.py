"""The default sampler."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ulam import registry
from ulam._util.errors import UlamTypeError, UnsupportedError
from ulam.core.sampler import Pilot, Sampler
from ulam.samplers.adaptive.freezing import frozen
from ulam.samplers.adaptive.selection import Selection
from ulam.samplers.inversion import Inversion
from ulam.samplers.mcmc.metropolis import Metropolis
from ulam.samplers.sobol import Sobol
from ulam.samplers.uniform import Uniform
from ulam.targets import Box, Density
from ulam.transforms import BUILT_IN

# A density goes to Markov chains beyond this many dimensions, or if no transform gives it an
# effective sample size of this share of the points.
_MOST_DENSITY_DIMENSIONS = 12
_LEAST_EFFICIENCY = 0.2
_OWN_TRANSFORMS = [kind() for kind in BUILT_IN.values()]


class Auto(Uniform):
    """Sobol or lattice points through the transforms that short pilot runs find best, if any are.

    Args:
        transforms: the candidates, as registered names, `Transform` classes or objects. By default
            they are Ulam's own, whatever plugins are installed.
    """

    keeps_mass = True
    transforms: Sequence[Any] | None = None

    def __init__(self, transforms: Sequence[Any] | None = None) -> None:
        if transforms is not None and not isinstance(transforms, list | tuple):
            raise UlamTypeError(
                f'transforms must be a list, such as ["axes", MyTransform], not {transforms!r}'
            )
        if transforms is not None:
            self.transforms = [registry.resolve("transform", each) for each in transforms]

    def adapt(self, pilot: Pilot) -> Sampler:
        target = pilot.target
        if not target.has_unit_map or (isinstance(target, Box) and target.is_empty):
            return Uniform()
        is_density = isinstance(target, Density) and not target.needs_mass
        if pilot.integrand is None:
            # Draws are wanted, and those should be independent and unweighted where they can be.
            if target.dim == 1 or not is_density:
                with suppress(UnsupportedError):
                    return Inversion().adapt(pilot)
            return Metropolis().adapt(pilot)
        may_use_chains = is_density and target.dim > 1
        if may_use_chains and target.dim > _MOST_DENSITY_DIMENSIONS:
            return Metropolis().adapt(pilot)
        transforms = _OWN_TRANSFORMS if self.transforms is None else self.transforms
        selection = Selection(pilot, transforms, Sobol())
        best = selection.best()
        if may_use_chains and (best is None or best.ess < _LEAST_EFFICIENCY * best.size):
            return Metropolis().adapt(pilot)
        return (
            Sobol(2 if target.dim == 1 else 1) if best is None else frozen(selection.pilots, best)
        )
