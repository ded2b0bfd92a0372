"""Targets: what is integrated over or drawn from."""

import copy
from typing import Any

from ulam._util.errors import UlamTypeError
from ulam._util.validation import brief
from ulam.targets.base import Target
from ulam.targets.batch import Batch
from ulam.targets.box import Box
from ulam.targets.density import Density
from ulam.targets.distributions import from_distribution, is_distribution, is_univariate
from ulam.targets.independent import Independent

__all__ = ["Batch", "Box", "Density", "Target", "as_target", "is_distribution"]


def as_target(spec: Any, *, integral: bool | None = False) -> Target:
    """The target for anything that users may pass as one.

    Args:
        integral: the run wants the integral against it, not the average over it. `None` means
            the integral for bounds, and the average for anything else.
    """
    if isinstance(spec, Target):
        target = copy.copy(spec)
    elif is_distribution(spec):
        target = from_distribution(spec)
    elif isinstance(spec, list | tuple) and any(map(is_distribution, spec)):
        for item in spec:
            if not is_univariate(item):
                raise UlamTypeError(
                    f"a list of distributions must hold only univariate ones, not {brief(item)}; "
                    "write a range as scipy.stats.uniform(low, high - low)"
                )
        target = Independent(spec)
    elif callable(spec):
        raise UlamTypeError(
            f"the target is a bare function, {spec!r}; wrap a log-density as ulam.Density(logpdf)"
        )
    else:
        target = Box(spec)
    if isinstance(target, Box):
        target.needs_mass = integral is not False
        if not target.needs_mass:
            target.require_volume()
    else:
        target.needs_mass = bool(integral) and not target.normalized
    return target
