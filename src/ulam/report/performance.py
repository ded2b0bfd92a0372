"""Pictures of a simulation study's measures across its conditions."""

from itertools import cycle
from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.tables import show
from ulam._util.validation import brief
from ulam.report.canvas import GREY, axes, detached_axes, literal
from ulam.report.html import Heading, message_parts
from ulam.results.simulation_study import MEASURES, SimulationStudy
from ulam.results.study import Row, Study

_NAMES = {"value": "mean", "rms_error": "RMSE", "sd": "standard deviation", "bias": "bias"}
_MOST_COMPONENTS, _MOST_IN_LEGEND = 12, 24
_NORMAL_95 = 1.959963984540054
_LEGEND = (
    "Each ± is a Monte Carlo standard error, and each bar is 1.96 of those. The mean of an output "
    "that is true or false is a rate, such as a coverage or a power. sd is the spread of one "
    "replicate, and RMSE its root-mean-square distance from the exact value."
)


def performance(
    study: Study,
    measure: str = "value",
    component: str | None = None,
    *,
    x: str | None = None,
    reference: float | None = None,
    ax: Any = None,
) -> Any:
    """A measure of `simulate` across the conditions, with 95% error bars. Returns the axes.

    Args:
        measure: `"value"`, `"sd"`, `"bias"` or `"rms_error"`. An output's name means its value.
        component: the output. By default, all that have the measure.
        x: the parameter along the axis, by default that with the most values. The other
            parameters and the generators each get a line.
        reference: a level to mark, such as 0.05 for a test's size. A bias has 0.
    """
    if not isinstance(study, SimulationStudy):
        raise UlamTypeError(
            f"this plot needs what ulam.simulate returns, not {type(study).__name__}"
        )
    if measure not in MEASURES and component is None and measure in study._by_component:
        measure, component = "value", measure
    rows = _rows(study, measure, component)
    x = _axis(study, x)
    settings = [*study._settings, "component"]
    others = [name for name in settings if name != x and len(_levels(rows, name)) > 1]
    lines: dict[str, list[Row]] = {}
    for row in rows:
        parts = (
            show(row[n]) if n in ("rng", "component") else f"{n}={show(row[n])}" for n in others
        )
        lines.setdefault(", ".join(parts), []).append(row)

    ax, levels = axes(ax), _levels(rows, x)
    is_numeric = all(
        isinstance(v, int | float) and not isinstance(v, bool) and abs(v) < np.inf for v in levels
    )
    is_log = is_numeric and len(levels) > 2 and 0 < 10 * min(levels) <= max(levels)
    places = np.array(levels if is_numeric else range(len(levels)), dtype=float)
    scaled = np.log(places) if is_log else places
    # Lines stand a little apart, so that their bars do not hide each other.
    gap = np.diff(np.sort(scaled)).min() if len(levels) > 1 else 1
    step = min(0.5 * gap / len(lines), 0.012 * (np.ptp(scaled) or 1) if is_numeric else 0.08)
    for number, ((label, own), marker) in enumerate(zip(lines.items(), cycle("osD^vP*"))):
        at = scaled[[levels.index(row[x]) for row in own]] + step * (number - (len(lines) - 1) / 2)
        values, errors = (
            np.array([row[name] for row in own], dtype=float)
            for name in (measure, MEASURES[measure])
        )
        order = np.argsort(at)
        ax.errorbar(
            (np.exp(at) if is_log else at)[order],
            values[order],
            _NORMAL_95 * np.nan_to_num(errors, posinf=0)[order],
            marker=marker,
            ms=4,
            capsize=2,
            linewidth=1.2,
            linestyle="-" if is_numeric else "",
            label=literal(label, 60),
        )
    if is_log:
        ax.set_xscale("log")
    if len(levels) <= 10 or not is_numeric:
        texts = [literal(show(each), 20) for each in levels]
        is_long = sum(map(len, texts)) > 50
        ax.set_xticks(places, texts, **({"rotation": 30, "ha": "right"} if is_long else {}))
        ax.set_xticks([], minor=True)
    if not is_numeric:
        ax.set_xlim(-0.5, len(levels) - 0.5)
    if reference is not None or measure == "bias":
        ax.axhline(reference or 0, color=GREY, linestyle="--", linewidth=1)
    names = _levels(rows, "component")
    subject = f" of {literal(names[0])}" if len(names) == 1 and names[0] else ""
    title = f"{_NAMES[measure][0].upper()}{_NAMES[measure][1:]}{subject}"
    ax.set(
        xlabel=literal(x), ylabel=f"{_NAMES[measure]}, with 95% Monte Carlo interval", title=title
    )
    ax.grid(alpha=0.25)
    if 1 < len(lines) <= _MOST_IN_LEGEND:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax


def simulation_parts(study: SimulationStudy) -> list[Any]:
    """The parts of a report."""
    parts: list[Any] = [*study._tables(), _LEGEND, *message_parts(study._messages())]
    for name, rows in list(study._by_component.items())[:_MOST_COMPONENTS]:
        if any(isinstance(row["value"], float) for row in rows):
            has_exact = any(row.get("bias") is not None for row in rows)
            measures = ["bias", "rms_error"] if has_exact else ["value"]
            panels = detached_axes(len(measures), height=3.8)
            for measure, ax in zip(measures, panels, strict=True):
                performance(study, measure, name, ax=ax)
            parts += [Heading(name or "The output"), panels[0].figure]
    return [*parts, f"Seed: {' '.join(str(study.seed).split())}"]


def _rows(study: SimulationStudy, measure: str, component: str | None) -> list[Row]:
    if measure not in MEASURES:
        raise UlamValueError(
            f"measure must be one of {[*MEASURES]} or an output's name, not {brief(measure)}"
        )
    if component is not None and component not in study._by_component:
        raise UlamValueError(
            f"there is no output {brief(component)}; there are {brief([*study._by_component])}"
        )
    groups = study._by_component.values() if component is None else [study._by_component[component]]
    rows = [row for own in groups if any(r.get(measure) is not None for r in own) for row in own]
    if not rows:
        raise UlamValueError(f"{measure} needs the true value; give simulate exact=")
    if any(isinstance(row[measure], complex) for row in rows):
        raise UlamTypeError("a complex figure cannot be drawn; return its parts by name")
    return rows


def _axis(study: SimulationStudy, x: str | None) -> str:
    if x is None:
        names = list(study._columns.values()) or ["rng"]
        x = max(names, key=lambda name: len(_levels(study.rows, name)))
        return x if len(_levels(study.rows, x)) > 1 else study._settings[-1]
    if (column := study._columns.get(x, x)) not in [*study._columns.values(), "rng"]:
        raise UlamValueError(f"x must be one of {[*study._columns, 'rng']}, not {brief(x)}")
    return column


def _levels(rows: list[Row], name: str) -> list[Any]:
    return list(dict.fromkeys(row[name] for row in rows))
