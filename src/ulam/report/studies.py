"""Pictures of a study, and the page that reports a study or an estimate."""

from itertools import cycle
from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError
from ulam._util.files import PathLike
from ulam._util.tables import Table, show
from ulam.report.canvas import GREY, INK, axes, detached_axes, literal
from ulam.report.distributions import distribution_parts
from ulam.report.html import Heading, write_page
from ulam.report.performance import simulation_parts
from ulam.report.replicates import histogram, running
from ulam.results.distribution import OutputDistribution
from ulam.results.estimate import Estimate, NamedEstimates
from ulam.results.simulation_study import SimulationStudy
from ulam.results.study import Row, Study

_MOST_COMPONENTS = 6
_COLUMNS = (
    "time is in seconds on one core, and efficiency is 1 / (variance × time). between is the "
    "spread of the replicates' estimates, and within the spread that independent points would give."
)
_COLUMNS_FROM_EXACT = (
    " z is the bias in standard errors, rms the root-mean-square error of one replicate, and "
    "coverage the share of replicates whose 95% interval holds the exact value."
)


def convergence(study: Study, *, ax: Any = None) -> Any:
    """Standard error against evaluations on log axes, with the n^-1/2 guide. Returns the axes.

    Given the exact value, an actual error that chance cannot explain is marked with a cross.
    """
    methods = _methods(study)
    ax = axes(ax)
    slopes = {repr({**row, "slope": 0, "slope_stderr": 0}): row["slope"] for row in study.slopes}
    drawn, any_biased = [], False
    for (method, label, rows), marker in zip(methods, cycle("osD^vP*")):
        rows = sorted(rows, key=lambda row: row["evaluations"])
        shown = [(row["evaluations"], row["stderr"]) for row in rows if 0 < row["stderr"] < np.inf]
        slope = slopes.get(repr({**method, "slope": 0, "slope_stderr": 0}))
        note = "no error bar" if not shown else None if slope is None else f"slope {slope:.2f}"
        label = f"{label} ({note})" if note else label
        (line,) = ax.plot(*np.reshape(shown, (-1, 2)).T, marker=marker, ms=5, label=label)
        drawn += shown
        biased = [(r["evaluations"], abs(r["bias"])) for r in rows if _is_biased(r)]
        if biased:
            ax.plot(*np.transpose(biased), "x:", color=line.get_color(), ms=8, mew=1.8)
            any_biased = True
    if any_biased:
        ax.plot([], [], "x:", color="black", label="actual error, where biased")
    if drawn:
        n, errors = np.transpose(drawn)
        ends = np.array([n.min() / 1.3, n.max() * 1.3])
        height = 1.8 * (errors * np.sqrt(n)).max()
        ax.plot(ends, height / np.sqrt(ends), "--", color=GREY, linewidth=1, label="$n^{-1/2}$")
        ax.set(xscale="log", yscale="log")
    ax.set(xlabel="evaluations n", ylabel="standard error", title="Error against n")
    ax.grid(alpha=0.25)
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 2, "frameon": False}
    ax.legend(fontsize="small", **(below if len(methods) > 4 else {}))
    return ax


def efficiency(study: Study, *, ax: Any = None) -> Any:
    """Each method's 1 / (variance × time) at its largest budget. Returns the axes."""
    best = [(max(rows, key=lambda row: row["n"]), label) for _, label, rows in _methods(study)]
    best.sort(key=lambda pair: pair[0]["efficiency"])
    efficiencies = np.array([row["efficiency"] for row, _ in best])
    finite = efficiencies[(efficiencies > 0) & (efficiencies < np.inf)]
    low, high = (finite.min() / 10, finite.max() * 10) if len(finite) else (0.1, 10)
    ax = axes(ax)
    flagged = [bool(row["warnings"]) or _is_biased(row) for row, _ in best]
    for flag, name in ((False, None), (True, "biased, or with a warning")):
        at = np.flatnonzero(np.equal(flagged, flag))
        if len(at):
            style = {"color": GREY, "hatch": "//", "alpha": 0.6} if flag else {"color": INK}
            bars = ax.barh(
                at, np.clip(efficiencies[at], low, high) - low, 0.7, low, label=name, **style
            )
            ax.bar_label(
                bars, [f"{each:.2g}" for each in efficiencies[at]], padding=3, fontsize="small"
            )
    ax.set_yticks(range(len(best)), [label for _, label in best], fontsize="small")
    ax.set(xscale="log", xlim=(low, high * (high / low) ** 0.1))
    ax.set(xlabel="1 / (variance × seconds)", title="Efficiency at the largest n")
    if any(flagged):
        ax.legend(loc="lower right", fontsize="small")
    return ax


def overview(result: Estimate | Study, exact: Any = None) -> Any:
    """One figure: a study's error and efficiency, or an estimate's running mean and histogram."""
    if isinstance(result, Study):
        left, right = detached_axes(2, height=min(4.4 + 0.15 * len(_methods(result)), 40))
        convergence(result, ax=left)
        efficiency(result, ax=right)
        return left.figure
    return _replicates_figure(result, exact, 0)


def report(
    result: Estimate | Study | OutputDistribution, path: PathLike, title: str | None = None
) -> None:
    """Write one self-contained HTML page with the numbers, warnings and pictures of a result."""
    if isinstance(result, OutputDistribution):
        write_page(path, title or "The distribution of the output", distribution_parts(result))
    elif isinstance(result, SimulationStudy):
        write_page(path, title or "Simulation study", simulation_parts(result))
    elif isinstance(result, Study):
        write_page(path, title or "Comparison of Monte Carlo methods", _study_parts(result))
    elif isinstance(result, Estimate):
        write_page(path, title or "Monte Carlo estimate", _estimate_parts(result))
    else:
        raise UlamTypeError(
            f"report needs an Estimate, a Study or a distribution, not {type(result).__name__}"
        )


def _methods(study: Study) -> list[tuple[Row, str, list[Row]]]:
    """Each method's settings, a label from those that tell it apart, and its rows."""
    if not isinstance(study, Study) or isinstance(study, SimulationStudy):
        raise UlamTypeError(
            f"this plot needs what ulam.compare returns, not {type(study).__name__}"
        )
    groups = study._by_method()

    def label(method: Row) -> str:
        varied = [name for name in method if len({repr(other[name]) for other, _ in groups}) > 1]
        return ", ".join(
            literal(
                method[name] if name in ("sampler", "rng") else f"{name}={show(method[name])}", 32
            )
            for name in varied or ["sampler"]
        )

    return [(method, label(method), rows) for method, rows in groups]


def _is_biased(row: Row) -> bool:
    from scipy.special import stdtrit

    return bool(abs(row.get("z") or 0) > stdtrit(max(row["replicates"] - 1, 1), 0.9995))


def _replicates_figure(result: Estimate, exact: Any, component: int) -> Any:
    left, right = detached_axes(2)
    running(result, exact, component=component, ax=left)
    histogram(result, exact, component=component, ax=right)
    return left.figure


def _study_parts(study: Study) -> list[Any]:
    cells, *slopes = study._tables()
    legend = _COLUMNS + _COLUMNS_FROM_EXACT * ("bias" in study.rows[0])
    pictures = [overview(study)] if study._by_method() else []
    seed = f"Seed: {' '.join(str(study.seed).split())}"
    return [*study._messages(), *pictures, Heading("Cells"), cells, legend, *slopes, seed]


def _digits(end: Any, result: Estimate) -> str:
    """An end of the interval, with two digits beyond those that the error leaves certain."""
    with np.errstate(all="ignore"):
        certain = np.log10(np.max(np.abs(result.value) / result.stderr))
    digits = int(np.clip(np.nan_to_num(certain), 0, 13)) + 3
    return np.array2string(np.asarray(end), formatter={"all": lambda x: f"{x:.{digits}g}"})


def _estimate_parts(result: Estimate) -> list[Any]:
    if isinstance(result, NamedEstimates):
        named = ([Heading(str(name)), *_estimate_parts(part)] for name, part in result.items())
        return [part for parts in named for part in parts]
    low, high = result.interval()
    facts: list[tuple[str, Any]] = [
        ("95% interval", " to ".join(_digits(end, result) for end in (low, high))),
        ("error bar", "reliable" if result.reliable else "in doubt: see the warnings"),
        ("evaluations", f"{result.n:,}"),
        ("replicates", f"{result.replicates:,}"),
        ("seed", " ".join(str(result.seed).split())),
    ]
    for kind, used in result.method.items():
        if used is not None:
            made_by = " ".join(filter(None, [used["package"], used["version"]]))
            facts.append(
                (kind, f"{used['name']} ({made_by}): {used.get('chosen', used['settings'])}")
            )
    parts: list[Any] = [result._headline(), *(f"Warning {warning}" for warning in result.warnings)]
    parts.append(Table(["", ""], facts))
    if result.per_replicate is not None and result.replicates > 1:
        count = np.size(result.value) * (1 + np.iscomplexobj(result.value))
        finite = np.isfinite(result.per_replicate.reshape(result.replicates, -1)).sum(axis=0) > 1
        for component in range(min(count, _MOST_COMPONENTS) if finite.all() else 0):
            parts += [Heading(f"Component {component}")] * (count > 1)
            parts.append(_replicates_figure(result, None, component))
    return parts
