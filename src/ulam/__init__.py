"""Monte Carlo integrals, expectations and samples with honest error bars."""

from importlib import import_module
from typing import TYPE_CHECKING

from ulam.core.version import __version__ as __version__

if TYPE_CHECKING:
    pass

# Names load on first use, so that `import ulam` and every worker start quickly.
_HOMES = {
    "core.batch": ["Batch"],
    "core.errors": ["UlamError", "UlamWarning"],
    "core.hooks": ["hookimpl"],
    "core.integrand": ["Integrand"],
    "core.registry": ["available", "register"],
    "core.rng": ["RNG"],
    "core.sampler": ["Pilot", "Sampler"],
    "core.stream": ["Stream"],
    "core.seeding": ["stream"],
    "core.targets": ["Density", "Target"],
    "samplers.hit_or_miss": ["HitOrMiss"],
    "samplers.importance": ["Importance"],
    "samplers.inversion": ["Inversion"],
    "samplers.rejection": ["Rejection"],
    "samplers.chains.driver": ["ChainSampler"],
    "samplers.chains.gibbs": ["Gibbs"],
    "samplers.chains.metropolis": ["Metropolis"],
    "samplers.chains.tempering": ["Tempering"],
    "rngs.lcg": ["LCG"],
    "engine.draws": ["Draws"],
    "engine.estimate": ["Estimate"],
    "engine.integration": ["expect", "integrate"],
    "engine.replication": ["replicate"],
    "engine.sampling": ["sample"],
    "studies.auditing": ["audit"],
    "studies.comparison": ["compare"],
    "studies.study": ["Study"],
    "studies.fitting": ["fit"],
    "studies.evidence": ["evidence"],
    "studies.loading": ["load"],
    "studies.tuning": ["tune_proposal"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> object:
    if name in ("plot", "testing"):
        return import_module(f"ulam.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'ulam' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"ulam.{_HOME_OF[name]}"), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "plot", "testing"]
