"""Inverse transform sampling."""

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ulam._util.caller import by_caller
from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam.core.sampler import Pilot, Sampler
from ulam.random.stream import Stream
from ulam.samplers.cube import needs_unit_map
from ulam.targets import Density, Target
from ulam.targets.base import spread_points
from ulam.targets.batch import Batch
from ulam.targets.function import BatchFunction
from ulam.targets.inverted_density import InvertedDensity


class Inversion(Sampler):
    """Puts uniform numbers through the inverse CDF.

    Args:
        inverse_cdf: your own, from `u` to `x`. By default it is the distribution's `ppf`, or
            for a `Density` of one variable a numerical inverse.
    """

    _inverse: BatchFunction | None = None
    _inverted: InvertedDensity | None = None

    def __init__(self, inverse_cdf: Callable[..., Any] | None = None) -> None:
        self.inverse_cdf = inverse_cdf

    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        for m in target.batch_sizes(n):
            u = stream.points(target.dim, m)
            if self._inverse is not None:
                yield Batch(self._inverse(u))
            elif self._inverted is not None:
                batch, log_mass = self._inverted.from_unit(u), self._inverted.log_mass
                yield batch.reweighted(log_mass, log=True) if target.needs_mass else batch
            else:
                yield target.from_unit(u)

    def refusal(self, target: Target) -> str | None:
        if self.inverse_cdf is not None:
            advice = (
                "an inverse CDF draws from a distribution. Write the integrand as g times that "
                "distribution's density, and "
                + by_caller(python="call expect(g, distribution)", command="average g in Python")
            )
            return advice if target.needs_mass else None
        if isinstance(target, Density) and target.dim > 1:
            return "only a density of one variable can be inverted numerically"
        return needs_unit_map(target)

    def adapt(self, pilot: Pilot) -> Sampler:
        target, ready = pilot.target, copy.copy(self)
        ready._inverse = ready._inverted = None
        if self.inverse_cdf is not None:
            inverse = BatchFunction(self.inverse_cdf, scalar=target.scalar, role="the inverse CDF")
            _require_match(inverse, target)
            ready._inverse = inverse
        elif isinstance(target, Density):
            ready._inverted = InvertedDensity(target)
        return ready

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        slow = [] if self._inverse is None else self._inverse.warnings()
        diagnostics = {} if self._inverted is None else {"resolution": self._inverted.resolution}
        return diagnostics, {warning.code: warning.message for warning in slow}


def _require_match(inverse: BatchFunction, target: Target) -> None:
    """Raise if the inverse CDF plainly belongs to another distribution."""
    u = spread_points(target.dim, 24)
    x = inverse(u)
    if len(x) != target.dim or not np.isfinite(x).all() or (target.logpdf(x) == -np.inf).any():
        raise UlamValueError(
            f"the inverse CDF must give points of {target}, but for u = {u[0, :3].round(3)}, … "
            f"it gave {x[0, :3]}, …; check its formula"
        )
    if target.dim > 50 or target.on_surface:
        return
    steps = 1e-6 * np.eye(target.dim)[:, :, None]
    jacobians = np.array([inverse(u + step) - inverse(u - step) for step in steps]).T / 2e-6
    signs, log_volumes = np.linalg.slogdet(jacobians)
    logs: Floats
    if np.count_nonzero(signs) > len(signs) / 2:
        # dx/du times the density is the same everywhere.
        logs = np.maximum(log_volumes, -1e300) + target.logpdf(x)
    elif target.dim > 1:
        return
    else:
        # Each value's share of the unit interval is its probability.
        values, times = np.unique(inverse((np.arange(8192)[None] + 0.5) / 8192), return_counts=True)
        logs = (target.logpdf(values[None]) - np.log(times / 8192))[times >= min(200, times.max())]
    misfit = np.abs(logs - (0 if target.normalized else np.median(logs)))
    if (misfit > 0.05).mean() > 0.25:
        raise UlamValueError(
            f"the inverse CDF is not that of {target}: the density it implies is off by a factor "
            f"of up to {np.exp(min(misfit.max(), 700)):.3g}; check its formula"
        )
