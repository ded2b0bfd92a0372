"""Markov chain samplers: one driver, and kernels that supply only their move."""

from ulam.registry.hooks import hookimpl


@hookimpl
def ulam_samplers() -> dict[str, object]:
    from ulam.samplers.mcmc.gibbs import Gibbs
    from ulam.samplers.mcmc.metropolis import Metropolis
    from ulam.samplers.mcmc.tempering import Tempering

    return {"metropolis": Metropolis, "gibbs": Gibbs, "tempering": Tempering}
