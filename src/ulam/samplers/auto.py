"""The default sampler."""


from ulam.core.sampler import Pilot, Sampler
from ulam.core.targets import Density
from ulam.samplers.inversion import Inversion
from ulam.samplers.sobol import Sobol
from ulam.samplers.uniform import Uniform


class Auto(Uniform):
    """Picks and adapts a sampler to fit the target and the integrand."""

    def adapt(self, pilot: Pilot) -> Sampler:
        target = pilot.target
        if isinstance(target, Density) and target.dim > 1 and not target.needs_mass:
            from ulam.samplers.chains.metropolis import Metropolis

            return Metropolis().adapt(pilot)
        if not target.has_unit_map:
            return Uniform()
        return Inversion().adapt(pilot) if pilot.integrand is None else Sobol()
