"""Markov chain samplers: one driver, and kernels that supply only their move."""

from ulam.core.hooks import hookimpl


@hookimpl
def ulam_samplers() -> dict[str, object]:
    from ulam.samplers.chains.gibbs import Gibbs
    from ulam.samplers.chains.metropolis import Metropolis
    from ulam.samplers.chains.tempering import Tempering

    return {"metropolis": Metropolis, "gibbs": Gibbs, "tempering": Tempering}
