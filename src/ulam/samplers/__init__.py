"""The built-in samplers that place points directly. Markov chains are in `chains`."""

from ulam.registry.hooks import hookimpl
from ulam.samplers.antithetic import Antithetic
from ulam.samplers.auto import Auto
from ulam.samplers.hit_or_miss import HitOrMiss
from ulam.samplers.importance import Importance
from ulam.samplers.inversion import Inversion
from ulam.samplers.latin_hypercube import LatinHypercube
from ulam.samplers.lattice import Lattice
from ulam.samplers.rejection import Rejection
from ulam.samplers.sobol import Sobol
from ulam.samplers.stratified import Stratified
from ulam.samplers.uniform import Uniform
from ulam.samplers.vegas import Vegas


@hookimpl
def ulam_samplers() -> dict[str, object]:
    return {
        "antithetic": Antithetic,
        "auto": Auto,
        "hit-or-miss": HitOrMiss,
        "importance": Importance,
        "inversion": Inversion,
        "lattice": Lattice,
        "latin-hypercube": LatinHypercube,
        "rejection": Rejection,
        "sobol": Sobol,
        "stratified": Stratified,
        "uniform": Uniform,
        "vegas": Vegas,
    }
