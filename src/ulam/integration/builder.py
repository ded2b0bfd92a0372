"""The one builder of an `Estimate` from accumulated values, for integrals and simulations."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ulam._util.caller import option, own_sampler
from ulam._util.errors import ResultWarning, once_each
from ulam._util.typing import Floats
from ulam._util.validation import show_point
from ulam.integration.output import Output
from ulam.results.estimate import Estimate
from ulam.stats.intervals import ErrorShape
from ulam.stats.tail_diagnostics import FEWEST_EFFECTIVE, TailDiagnostics
from ulam.stats.values import ValueAccumulator


def build_estimate(
    output: Output,
    mean: Floats,
    error: ErrorShape,
    values: ValueAccumulator,
    tails: TailDiagnostics,
    *,
    cov: Floats | None,
    per_replicate: Floats | None,
    replicates: int,
    seed: int | np.random.SeedSequence,
    diagnostics: dict[str, Any],
    warnings: Iterable[ResultWarning],
    peak_at: Floats | None = None,
    is_weighted: bool = False,
) -> Estimate:
    """Give rows the output's shape, and add the diagnostics and warnings that all values have.

    Args:
        mean, per_replicate: shapes `(rows,)` and `(rows, replicates)`.
        peak_at: for an integral, the point of each row's largest term.
        is_weighted: the points had unequal weights.
    """
    value = output.from_rows(mean[:, None])[0]
    common = {
        "ess": values.ess,
        "hits": values.hits,
        "tail_index": tails.tail_index,
        "skewness": values.moments.skewness,
        "kurtosis": values.moments.kurtosis,
    }
    return Estimate(
        value=value if output.shape else value.item(),
        stderr=output.by_component(np.asarray(error.stderr)),
        cov=cov,
        n=values.moments.count,
        replicates=replicates,
        per_replicate=None if per_replicate is None else output.from_rows(per_replicate),
        seed=seed,
        warnings=once_each(
            [*warnings, *_tail_warnings(output, values, tails, peak_at, is_weighted)]
        ),
        diagnostics={name: output.by_row(rows) for name, rows in common.items()} | diagnostics,
        _shape=error,
    )


def _tail_warnings(
    output: Output,
    values: ValueAccumulator,
    tails: TailDiagnostics,
    peak_at: Floats | None,
    is_weighted: bool,
) -> Iterable[ResultWarning]:
    def remedy(row: int, otherwise: str) -> str:
        if peak_at is None:
            return otherwise
        return (
            f"The largest values lie near {show_point(peak_at[row], 3)}; try "
            f"{option('sampler', 'auto')} with a larger {option('n')}, or importance sampling "
            "there, with tails at least as heavy as the integrand's: "
            f"{own_sampler('ulam.Importance(proposal)')}"
        )

    if tails.heavy_tail.any():
        row = int(np.where(tails.heavy_tail, tails.tail_index, -np.inf).argmax())
        index = tails.tail_index[row]
        # The fit sees only the values that were drawn. A bounded peak, or a bounded function
        # under unequal weights, can look the same.
        meaning = f"the variance is {'infinite' if index >= 0.5 else 'all but infinite'}"
        if index > 0.9 and not is_weighted:
            meaning += " and the mean may not exist"
        advice = remedy(row, "Average a bounded quantity, or report a quantile")
        message = (
            f"the largest values have tail index {index:.2f}, so the error bar may be too small; "
            f"if their tail goes on like this, {meaning}. {advice}"
        )
        yield ResultWarning("heavy_tail", output.name(tails.heavy_tail) + message)
    if tails.low_ess.any():
        row = int(np.where(tails.low_ess, values.ess, np.inf).argmin())
        is_sum = values.ess[row] < FEWEST_EFFECTIVE
        few, what = (values.ess[row], "sum") if is_sum else (values.variance_ess[row], "variance")
        message = (
            f"the {what} of {values.moments.count:,} values has an effective sample size of only "
            f"{few:.3g}, so larger ones may have been missed. {remedy(row, 'Run more replicates')}"
        )
        yield ResultWarning("low_ess", output.name(tails.low_ess) + message)
