"""Monte Carlo integrals, expectations and samples with honest error bars."""

from importlib import import_module
from typing import TYPE_CHECKING

from ulam.core.version import __version__ as __version__

if TYPE_CHECKING:
    from ulam import plot as plot
    from ulam import testing as testing
    from ulam.core.batch import Batch as Batch
    from ulam.core.errors import UlamError as UlamError
    from ulam.core.errors import UlamWarning as UlamWarning
    from ulam.core.hooks import hookimpl as hookimpl
    from ulam.core.integrand import Integrand as Integrand
    from ulam.core.registry import available as available
    from ulam.core.registry import register as register
    from ulam.core.rng import RNG as RNG
    from ulam.core.sampler import Pilot as Pilot
    from ulam.core.sampler import Sampler as Sampler
    from ulam.core.seeding import stream as stream
    from ulam.core.stream import Stream as Stream
    from ulam.core.targets import Density as Density
    from ulam.core.targets import Target as Target
    from ulam.engine.draws import Draws as Draws
    from ulam.engine.estimate import Estimate as Estimate
    from ulam.engine.integration import expect as expect
    from ulam.engine.integration import integrate as integrate
    from ulam.engine.replication import replicate as replicate
    from ulam.engine.sampling import sample as sample
    from ulam.rngs.lcg import LCG as LCG
    from ulam.samplers.chains.driver import ChainSampler as ChainSampler
    from ulam.samplers.chains.gibbs import Gibbs as Gibbs
    from ulam.samplers.chains.metropolis import Metropolis as Metropolis
    from ulam.samplers.chains.state import Chains as Chains
    from ulam.samplers.chains.tempering import Tempering as Tempering
    from ulam.samplers.hit_or_miss import HitOrMiss as HitOrMiss
    from ulam.samplers.importance import Importance as Importance
    from ulam.samplers.inversion import Inversion as Inversion
    from ulam.samplers.rejection import Rejection as Rejection
    from ulam.studies.audit_result import Audit as Audit
    from ulam.studies.auditing import audit as audit
    from ulam.studies.comparison import compare as compare
    from ulam.studies.evidence import evidence as evidence
    from ulam.studies.fitting import fit as fit
    from ulam.studies.loading import load as load
    from ulam.studies.study import Study as Study
    from ulam.studies.tuning import tune_proposal as tune_proposal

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
    "samplers.chains.state": ["Chains"],
    "samplers.chains.tempering": ["Tempering"],
    "rngs.lcg": ["LCG"],
    "engine.draws": ["Draws"],
    "engine.estimate": ["Estimate"],
    "engine.integration": ["expect", "integrate"],
    "engine.replication": ["replicate"],
    "engine.sampling": ["sample"],
    "studies.auditing": ["audit"],
    "studies.audit_result": ["Audit"],
    "studies.comparison": ["compare"],
    "studies.study": ["Study"],
    "studies.fitting": ["fit"],
    "studies.evidence": ["evidence"],
    "studies.loading": ["load"],
    "studies.tuning": ["tune_proposal"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
if not TYPE_CHECKING:
    __all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> object:
    if name in ("plot", "testing"):
        return import_module(f"ulam.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'ulam' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"ulam.{_HOME_OF[name]}"), name)
    return found


def __dir__() -> list[str]:
    return [*_HOME_OF, "plot", "testing"]
