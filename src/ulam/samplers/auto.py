"""The default sampler."""

from contextlib import suppress

from ulam._util.errors import UnsupportedError
from ulam.core.sampler import Pilot, Sampler
from ulam.samplers.adaptive.search import Search
from ulam.samplers.adaptive.trials import Trial
from ulam.samplers.inversion import Inversion
from ulam.samplers.mapped import MappedSobol
from ulam.samplers.mcmc.metropolis import Metropolis
from ulam.samplers.sobol import Sobol
from ulam.samplers.uniform import Uniform
from ulam.targets import Density

# A density goes to Markov chains beyond this many dimensions, or if no chart puts this share of
# the points to use.
_MOST_DENSITY_DIMENSIONS = 12
_LEAST_EFFICIENCY = 0.2


class Auto(Uniform):
    """Sobol points through the change of variables that short trials find best, if any is."""

    def adapt(self, pilot: Pilot) -> Sampler:
        target = pilot.target
        if not target.has_unit_map:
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
        search = Search(pilot, quasi_random=True)
        best = search.run()
        if may_use_chains and (best is None or best.efficiency < _LEAST_EFFICIENCY):
            return Metropolis().adapt(pilot)
        if best is None:
            return Sobol(2 if target.dim == 1 else 1)
        return MappedSobol(best.chart, _net_order(best, search.planned))


def _net_order(best: Trial, n: float) -> int:
    """Order 2 pays in few dimensions, when the integrand is smooth and the net long."""
    dim, is_smooth = best.chart.dim, best.steepness > 1.25
    if dim == 2:
        return 2 if is_smooth or best.rate[best.rows].min(initial=2) > 1.5 else 1
    return 2 if dim == 1 or (dim <= 4 and is_smooth and n >= 1 << 18) else 1
