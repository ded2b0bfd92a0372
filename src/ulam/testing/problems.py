"""Problems with known answers, one for each kind of target.

The functions lie between -1 and 1 and vary gently, so that a small bias stands out and no sound
sampler has trouble with them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam import registry
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Floats
from ulam.execution.options import Options
from ulam.integration.integrate import evaluate
from ulam.results.estimate import Estimate
from ulam.targets import Density

_DIM = 10


@dataclass(frozen=True)
class KnownProblem:
    """`exact` is the integral over bounds, or the expectation under any other target."""

    name: str
    f: Callable[..., Any]
    target: Any
    exact: Any

    def run(self, sampler: Any, n: int, seed: np.random.SeedSequence, **options: Any) -> Estimate:
        given = Options(sampler=sampler, n=n, seed=seed, n_jobs=1, progress=False, **options)
        return evaluate(self.f, self.target, given)

    def covered(self, result: Estimate, level: float, slack: float = 1e-9) -> Floats:
        """For each real component, whether the interval holds the exact value."""
        if np.shape(self.exact) != np.shape(result.value):
            raise UlamValueError(
                f"the exact value of {self.name} has shape {np.shape(self.exact)}, but its "
                f"function's values have shape {np.shape(result.value)}"
            )
        low, high, exact = (
            np.ravel([np.real(z), np.imag(z)] if np.iscomplexobj(result.value) else z)
            for z in (*result.interval(level), self.exact)
        )
        margin = slack * np.abs(exact)
        return np.asarray((low - margin <= exact) & (exact <= high + margin))

    def discrepancy(self, result: Estimate) -> str:
        """The component that is furthest off, in words."""
        value, stderr, exact = map(np.ravel, (result.value, result.stderr, self.exact))
        row = int((np.abs(value - exact) / (stderr + 1e-300 + 1e-15 * np.abs(value))).argmax())
        error = abs(value[row] / exact[row] - 1) if exact[row] else 0
        share = f", off by {error:.2%}" if error >= 1e-4 else ""
        return f"{value[row]:.7g} ± {stderr[row]:.2g} where {exact[row]:.7g} is exact{share}"


def read_problems(problems: Sequence[Any]) -> list[KnownProblem]:
    if isinstance(problems, str) or not isinstance(problems, Sequence) or not problems:
        raise UlamTypeError(
            "problems must be a list of integrands, their names, or triples (f, target, exact), "
            f"not {problems!r}"
        )
    known = []
    for index, spec in enumerate(problems):
        if isinstance(spec, tuple) and len(spec) == 3:
            problem = KnownProblem(f"problem {index}", *spec)
        else:
            f = registry.resolve("integrand", spec)
            name = str(registry.origin("integrand", f)["name"])
            problem = KnownProblem(name, f, f.target, f.exact)
        if problem.target is None or problem.exact is None:
            raise UlamValueError(f"{problem.name} needs both a target and an exact value")
        known.append(problem)
    return known


def standard_problems() -> list[KnownProblem]:
    from scipy import stats

    # Under a normal law with mean m and variance v, E[cos x] is cos(m) exp(-v/2), and so for sin.
    cos_and_sin = np.array([math.cos(1), math.sin(1)])
    return [
        KnownProblem("an interval", lambda x: [x / 2, np.exp(-x)], (0, 2), [1, -math.expm1(-2)]),
        KnownProblem(
            "a box",
            lambda x: [x[0] * x[1] / 2, (x[2] + 1) / 3, np.cos(x[0] - x[2] / 3)],
            [(0, 1), (1, 2), (-1, 2)],
            [9 / 8, 3 / 2, 6 * math.cos(1 / 3) * (1 - math.cos(1))],
        ),
        KnownProblem(
            "a half-line", lambda x: [np.exp(-x), np.exp(-x * x)], (0, np.inf), [1, np.pi**0.5 / 2]
        ),
        KnownProblem(
            "a normal distribution",
            _cos_and_sin,
            stats.norm(1, 0.5),
            cos_and_sin * math.exp(-1 / 8),
        ),
        KnownProblem(
            "a bounded density",
            lambda x: [x, x * x],
            Density(lambda x: np.log1p(x), (0, 1)),
            [5 / 9, 7 / 18],
        ),
        KnownProblem(
            "a correlated density",
            lambda x: [*_cos_and_sin(x[0]), np.cos(x[0] - x[1])],
            Density(lambda x: -2 * (x[0] - 1) ** 2 - 2 * (x[1] - x[0] / 2) ** 2, dim=2),
            [*cos_and_sin * math.exp(-1 / 8), math.cos(1 / 2) * math.exp(-5 / 32)],
        ),
        KnownProblem("a box in 10 dimensions", _pairs, [(0, 1)] * _DIM, np.zeros(_DIM) + 1 / 4),
        KnownProblem(
            "a discrete distribution",
            lambda k: [k / 10, 0.8**k],
            stats.binom(10, 0.3),
            [0.3, 0.94**10],
        ),
    ]


def _pairs(x: Floats) -> Floats:
    """Each coordinate times the mean of the others, which shows any two that move together."""
    return np.asarray(x * (x.sum(axis=0) - x) / (_DIM - 1))


def _cos_and_sin(x: Floats) -> list[Floats]:
    return [np.cos(x), np.sin(x)]
