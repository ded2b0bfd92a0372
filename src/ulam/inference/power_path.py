"""The way from a prior to its posterior, through powers of the likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import show_point
from ulam.random.stream import Stream
from ulam.samplers.mcmc.ladder import LOGLIKE, LOGREF, Replicas
from ulam.samplers.mcmc.space import Space, walk_refusal
from ulam.targets import Box, as_target
from ulam.targets.function import BatchFunction


class PowerPath:
    """A ladder's path whose reference is the prior, and whose target is the posterior.

    Attributes:
        calls: evaluations of the log-likelihood so far; more than `cap` are refused.
    """

    def __init__(
        self, loglike: Callable[..., Any], prior: Any, args: Any, vectorized: bool | None
    ) -> None:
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

    def draw(self, m: int, stream: Stream) -> Floats:
        return self._space.draw(m, stream)

    def evaluate(self, x: Floats, cold: int) -> tuple[Floats, Floats]:
        logref = self._space.logpdf(x)
        # Rounding can put a point on a singularity of the prior, which no chain would leave.
        inside = np.isfinite(logref)
        self.calls += int(inside.sum())
        if self.calls > self.cap:
            raise UlamValueError(
                f"n={self.cap} ran out while the ladder from prior to posterior was still being "
                "built; raise n, to ten times that or more"
            )
        if inside.all():
            return logref, self._loglike(x)
        loglike = np.full(len(logref), -np.inf)
        if inside.any():
            loglike[inside] = self._loglike(x[:, inside])
        return np.where(inside, logref, -np.inf), loglike

    def first_replicas(self, size: int, stream: Stream) -> Replicas:
        """Draws from the prior, among which the likelihood is not 0 everywhere."""
        for _ in range(32):
            x = self.draw(size, stream)
            logref, loglike = self.evaluate(x, 0)
            if np.isfinite(loglike).any():
                return {"x": x[None], LOGREF: logref[None], LOGLIKE: loglike[None]}
        raise UlamValueError(
            f"the likelihood is 0 at all of {32 * size} draws from the prior; check loglike, or "
            "narrow the prior to where the likelihood lives and add the log of that share to log Z"
        )

    def fingerprint(self) -> dict[str, Any]:
        target = self._space.target
        probes = target.probe_points(8)
        return {"prior": [repr(target), probes], "loglike": self._function.numbers(probes)}

    def warnings(self) -> list[ResultWarning]:
        return self._function.warnings()

    def _loglike(self, x: Floats) -> Floats:
        points = self._space.points(x)
        values = self._function.numbers(points)
        if not values.max() < np.inf:
            worst = int((values < np.inf).argmin())
            raise UlamValueError(
                f"the log-likelihood is {values[worst]} at {show_point(points[:, worst])}; return "
                "-np.inf where the likelihood is 0, or choose a prior that keeps such points out"
            )
        return values
