"""Recognising SciPy's distributions, and objects that mimic them."""

from typing import Any

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam.targets.base import Target
from ulam.targets.independent import Independent
from ulam.targets.multivariate import counts, directions, elliptical, mixtures
from ulam.targets.multivariate.base import Multivariate

_MAPPED: dict[str, type[Multivariate]] = {
    "dirichlet": mixtures.Dirichlet,
    "dirichlet_multinomial": counts.DirichletMultinomial,
    "multinomial": counts.Multinomial,
    "multivariate_hypergeom": counts.Hypergeometric,
    "multivariate_normal": elliptical.Normal,
    "multivariate_t": elliptical.Student,
    "normal_inverse_gamma": mixtures.NormalInverseGamma,
    "uniform_direction": directions.UniformDirection,
    "vonmises_fisher": directions.VonMisesFisher,
}


def is_distribution(candidate: Any) -> bool:
    return is_univariate(candidate) or hasattr(candidate, "rvs") or _family(candidate) in _MAPPED


def is_univariate(candidate: Any) -> bool:
    return hasattr(candidate, "support") and (
        hasattr(candidate, "ppf") or hasattr(candidate, "icdf")
    )


def from_distribution(distribution: Any) -> Target:
    if isinstance(distribution, type):
        raise UlamTypeError(
            f"{distribution.__name__} is a class; call it, as in {distribution.__name__}(...)"
        )
    if is_univariate(distribution):
        return Independent([distribution], scalar=True)
    name = type(distribution).__name__
    if name.endswith("_gen"):
        raise UlamValueError(
            f"{name.removesuffix('_gen')} has no parameters yet; call it with them first"
        )
    kind = _MAPPED.get(_family(distribution), Multivariate)
    return (kind if kind.serves(distribution) else Multivariate)(distribution)


def _family(candidate: Any) -> str:
    kind = type(candidate)
    name = kind.__name__.removesuffix("_frozen").removesuffix("_gen")
    return name if kind.__module__.startswith("scipy.") else ""
