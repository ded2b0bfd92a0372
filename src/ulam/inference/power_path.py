"""The way from a prior to its posterior, through powers of the likelihood."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ulam._util.errors import ResultWarning, UlamTypeError, UlamValueError
from ulam._util.typing import Floats, Mask
from ulam._util.validation import show_point
from ulam.random.stream import Stream
from ulam.samplers.mcmc.ladder import LOGLIKE, LOGREF, Path, Replicas
from ulam.samplers.mcmc.space import Space, walk_refusal
from ulam.targets import Box, as_target
from ulam.targets.function import BatchFunction

# Programs write "impossible" as a huge negative number. A log-likelihood counts as -inf below the
# first of these, and below the second if it has the very same value all over some region.
_ZERO, _HUGE = -1e29, -1e8


class Posterior(NamedTuple):
    """Unweighted draws `(d, m)` and their log-likelihoods; `grid` as in `Draws`."""

    points: Floats
    loglike: Floats
    grid: tuple[int, int] | None


class PowerPath:
    """A ladder's path whose reference is the prior, and whose target is the posterior.

    Attributes:
        calls: evaluations of the log-likelihood so far; more than `cap` are refused.
    """

    def __init__(
        self, loglike: Callable[..., Any], prior: Any, args: Any, vectorized: bool | None
    ) -> None:
        if isinstance(prior, Mapping):
            raise UlamTypeError(
                "evidence takes its priors by position, not by name; pass list(prior.values()), "
                "and read the parameters as p[0], p[1], ... in loglike"
            )
        target = as_target(prior)
        if not (target.normalized or (isinstance(target, Box) and target.is_plain)):
            raise UlamValueError(
                f"the prior is {target}, but the evidence needs one of mass 1 that can be drawn "
                "from: a SciPy distribution, a list of them, or fixed, finite bounds. For another "
                "prior, add the logarithm of its ratio to one of those to loglike"
            )
        if (reason := walk_refusal(target)) is not None:
            raise UlamValueError(f"chains cannot explore the prior, {target}: {reason}")
        self.dim, self.calls, self.cap = target.dim, 0, float("inf")
        self._space = Space(target, smooth=True)
        self._function = BatchFunction(
            loglike,
            scalar=target.scalar,
            role="the log-likelihood",
            args=args if isinstance(args, tuple) else (args,),
            vectorized=vectorized,
        )
        self._function.probe(target.probe_points(8))
        self.target, self.function, self._zero = target, loglike, _ZERO

    def draw(self, m: int, stream: Stream) -> Floats:
        return self._space.draw(m, stream)

    def evaluate(self, x: Floats, cold: int) -> tuple[Floats, Floats]:
        logref = self._space.logpdf(x)
        # Rounding can put a point on a singularity of the prior, which no chain would leave.
        inside = np.isfinite(logref)
        return np.where(inside, logref, -np.inf), self.loglike(self.points(x), inside)

    def points(self, x: Floats) -> Floats:
        """The prior's points for the states `x`."""
        return self._space.points(x)

    def loglike(self, points: Floats, wanted: Mask) -> Floats:
        """At the `wanted` points, and -inf at the others."""
        self.calls += int(wanted.sum())
        if self.calls > self.cap:
            raise UlamValueError(
                f"n={self.cap} ran out on the way from prior to posterior; raise n, to ten times "
                "that or more"
            )
        if wanted.all():
            return self._checked(points)
        loglike = np.full(len(wanted), -np.inf)
        if wanted.any():
            loglike[wanted] = self._checked(points[:, wanted])
        return loglike

    def fingerprint(self) -> dict[str, Any]:
        target = self._space.target
        probes = target.probe_points(8)
        return {"prior": [repr(target), probes], "loglike": self._function.numbers(probes)}

    def warnings(self) -> list[ResultWarning]:
        return self._function.warnings()

    def _checked(self, points: Floats) -> Floats:
        values = self._function.numbers(points)
        if not values.max() < np.inf:
            worst = int((values < np.inf).argmin())
            raise UlamValueError(
                f"the log-likelihood is {values[worst]} at {show_point(points[:, worst])}; return "
                "-np.inf where the likelihood is 0, or choose a prior that keeps such points out"
            )
        return np.where(values <= self._zero, -np.inf, values)

    def find_floor(self) -> None:
        """Look for a huge negative constant that stands for a likelihood of 0."""
        points = self.target.probe_points(64)
        values, self.calls = self._function.numbers(points), self.calls + points.shape[1]
        least = values.min(initial=0, where=values > _ZERO)
        if least < _HUGE and np.count_nonzero(values == least) > 1:
            self._zero = least


def first_replicas(path: Path, size: int, stream: Stream) -> Replicas:
    """Draws from the prior, among which the likelihood is not 0 everywhere."""
    for _ in range(32):
        x = path.draw(size, stream)
        logref, loglike = path.evaluate(x, 0)
        if np.isfinite(loglike).any():
            return {"x": x[None], LOGREF: logref[None], LOGLIKE: loglike[None]}
    raise UlamValueError(
        f"the likelihood is 0 at all of {32 * size} draws from the prior; check loglike, or "
        "narrow the prior to where the likelihood lives and add the log of that share to log Z"
    )
