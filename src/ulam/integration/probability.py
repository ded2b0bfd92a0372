"""`probability`: the chance that a function passes a threshold."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError, UlamValueError, issue_warnings, once_each
from ulam._util.files import PathLike
from ulam._util.typing import Floats
from ulam._util.validation import brief
from ulam.execution.options import Controls, Function, Options
from ulam.integration.integrate import evaluate
from ulam.random.seeding import Seed
from ulam.results.estimate import Estimate
from ulam.targets import as_target
from ulam.targets.function import BatchFunction


def probability(
    f: Function,
    target: Any,
    *,
    above: float | None = None,
    below: float | None = None,
    controls: Controls = None,
    sampler: Any = "auto",
    rng: Any = "pcg64",
    n: float | None = None,
    replicates: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    args: Any = (),
    vectorized: bool | None = None,
    log: bool = False,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Estimate:
    """P(f(X) > above) or P(f(X) < below), with an error bar and warnings.

    The values of `f` lead the default sampler to an event that is too rare to be met by chance.

    Args:
        f: returns one real number for each point.
        target: the distribution of X, as in `expect`.
        above, below: the threshold. Give one of them.
        log: the result is the logarithm of the probability. `f` is used as it is.

    The other arguments are those of `expect`.
    """
    distribution = as_target(target)
    options = Options(
        controls=controls,
        sampler=sampler,
        rng=rng,
        n=n,
        replicates=replicates,
        rtol=rtol,
        atol=atol,
        seed=seed,
        n_jobs=n_jobs,
        args=args,
        vectorized=vectorized,
        log=log,
        progress=progress,
        checkpoint=checkpoint,
    )
    function = BatchFunction(
        f, scalar=distribution.scalar, role="f", args=options.extra_args, vectorized=vectorized
    )
    event = _Event(function, distribution.dim, *_threshold(above, below), log)
    result = evaluate(
        event, distribution, replace(options, args=(), margin=event.margin), integral=False
    )
    result = replace(result, warnings=once_each([*result.warnings, *function.warnings()]))
    issue_warnings(result.warnings)
    return result


class _Event:
    """The indicator that `sign * (f - threshold)` is above 0, or its logarithm."""

    def __init__(
        self, function: BatchFunction, dim: int, sign: int, threshold: float, log: bool
    ) -> None:
        self.function, self.dim = function, dim
        self.sign, self.threshold, self.log = sign, threshold, log

    def margin(self, x: Floats) -> Floats:
        return self.sign * (self.function.numbers(np.reshape(x, (self.dim, -1))) - self.threshold)

    def __call__(self, x: Floats) -> Floats:
        margins = self.margin(x)
        values = np.where(margins > 0, 0.0, -np.inf) if self.log else margins > 0
        # A comparison would turn a NaN into False, and so hide it.
        undefined = np.isnan(margins)
        return np.where(undefined, np.nan, values) if undefined.any() else values


def _threshold(above: Any, below: Any) -> tuple[int, float]:
    if (above is None) == (below is None):
        raise UlamTypeError(
            "give one of above= and below=. For a range or any other event, pass its indicator to "
            "expect, as in expect(lambda x: (1 < f(x)) & (f(x) < 2), target)"
        )
    name, sign, value = ("above", 1, above) if below is None else ("below", -1, below)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise UlamTypeError(f"{name} must be one real number, not {brief(value)}")
    if not math.isfinite(value):
        raise UlamValueError(f"{name} must be finite, not {value}")
    return sign, float(value)
