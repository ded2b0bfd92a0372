"""The page that reports an estimate, and what other pages say of a run."""

import re
from typing import Any

import numpy as np

from ulam._util.tables import Table
from ulam.report.canvas import detached_axes
from ulam.report.distributions import draw_distribution
from ulam.report.html import Heading, warning_parts
from ulam.report.replicates import histogram, running
from ulam.results.draws import Draws
from ulam.results.estimate import Estimate
from ulam.results.named import components_of

_MOST_ROWS, _MOST_PICTURES = 100, 12
# With fewer replicates, under 10 lie beyond each end of a 95% coverage interval.
_FEWEST_FOR_COVERAGE = 400
_CALL = re.compile(r"(\w+)\((.*)\)", re.DOTALL)
_KINDS = {"rng": "generator"}


def estimate_parts(result: Estimate) -> list[Any]:
    """The summary table, the warnings, pictures of the replicates, and the method."""
    components, is_simulation = components_of(result), _is_simulation(result)
    legend = "Each ± is one standard error, and the interval is for the true value."
    if is_simulation:
        legend = (
            "Each ± is the Monte Carlo standard error of a mean, and the interval is for that "
            "mean. sd is the spread of single replicates. The mean of true and false is a rate."
        )
    elif result._shape.log:
        legend += " All figures are natural logarithms."
    parts: list[Any] = [_summary(components[:_MOST_ROWS], is_simulation), legend]
    if len(components) > _MOST_ROWS:
        parts.append(f"{len(components) - _MOST_ROWS:,} more components are not shown.")
    parts += warning_parts(result.warnings)
    drawable = [(name, each) for name, each in components if _has_replicates(each)]
    for name, each in drawable[:_MOST_PICTURES]:
        for part in range(1 + np.iscomplexobj(each.value)):
            parts += [Heading(name)] if name is not None and not part else []
            parts.append(replicates_figure(each, part))
    if len(drawable) > _MOST_PICTURES:
        parts.append(f"{len(drawable) - _MOST_PICTURES:,} more components are not drawn.")
    if is_simulation and result.per_replicate is None:
        parts.append("For pictures of the replicates, call replicate with keep=True.")
    counts = [("evaluations", result.n)] * (not is_simulation) + [("replicates", result.replicates)]
    return [*parts, *method_parts(result, counts)]


def replicates_figure(result: Estimate, component: int = 0) -> Any:
    """The running estimate of one number, beside the distribution of its replicates."""
    left, right = detached_axes(2, height=3.8)
    running(result, component=component, ax=left)
    # Nothing makes the output of a simulation normal, as it does the mean of many points.
    is_output = _is_simulation(result) and not np.iscomplexobj(result.value)
    if is_output and result.replicates >= _FEWEST_FOR_COVERAGE:
        draw_distribution(result.distribution, "value of one replicate", ax=right)
    else:
        histogram(result, component=component, ax=right)
    return left.figure


def method_parts(result: Estimate | Draws, counts: list[tuple[str, int]]) -> list[Any]:
    rows = [(name, f"{count:,}") for name, count in counts]
    rows.append(("seed", " ".join(str(result.seed).split())))
    rows += [(_KINDS.get(k, k), _in_words(used)) for k, used in result.method.items() if used]
    return [Heading("Method"), Table(["", ""], rows)]


def _in_words(used: dict[str, Any]) -> str:
    """A name with its settings. The classes behind it, which a record also holds, are left out.

    The record from a checkpoint of format version 1 has only the settings.
    """
    call = _CALL.fullmatch(used["settings"])
    maker, settings = call.groups() if call else ("", used["settings"])
    if maker == "NumpyRNG":
        maker, settings = settings.removeprefix("kind="), ""
    text = str(used.get("name", maker)) + f" ({settings})" * bool(settings)
    if "chosen" in used and not _CALL.fullmatch(used["chosen"]):
        text += f", which chose {used['chosen']}"
    made_by = " ".join(filter(None, [used.get("package"), used.get("version")]))
    return text + f"; from {made_by}" * bool(made_by)


def _summary(components: list[tuple[str | None, Estimate]], is_simulation: bool) -> Table:
    rows = []
    for name, each in components:
        row: dict[str, Any] = {} if name is None else {"output": name}
        row["mean" if is_simulation else "estimate"] = each._headline()
        row["95% interval"] = _interval(each)
        if is_simulation:
            row["sd"] = float(each.diagnostics.get("spread_between", np.nan))
        rows.append(row | {"error bar": "reliable" if each.reliable else "in doubt"})
    doubtful = [at for at, (_, each) in enumerate(components) if not each.reliable]
    return Table(list(rows[0]), [list(row.values()) for row in rows], marked=doubtful)


def _interval(result: Estimate) -> str:
    """Both ends are rounded at the same place, which gives the width two or three digits."""
    ends = result.interval()
    with np.errstate(all="ignore"):
        places = np.floor(np.log10(np.abs(ends))) - np.floor(np.log10(abs(ends[1] - ends[0]) / 3))
    digits = np.clip(np.nan_to_num(places, nan=1) + 2, 1, 17).astype(int)
    texts = (f"{end:#.{count}g}" if end else "0" for end, count in zip(ends, digits, strict=True))
    return " to ".join(re.sub(r"\.(?!\d)", "", text) for text in texts)


def _is_simulation(result: Estimate) -> bool:
    return result._describe is not None


def _has_replicates(result: Estimate) -> bool:
    return result.per_replicate is not None and np.isfinite(result.per_replicate).sum() > 1
