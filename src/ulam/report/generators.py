"""Pictures of generators, and the audit's HTML report."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.errors import UlamTypeError, UlamValueError, import_extra
from ulam.core.feed import StuckError
from ulam.core.seeding import Seed, Streams, stream
from ulam.core.stream import Stream
from ulam.core.tables import Table
from ulam.engine.saving import PathLike
from ulam.report.html import Heading, write_page
from ulam.rngs.lcg import LCG
from ulam.studies.audit_result import FAIL, SUSPECT, Audit, summary, tables
from ulam.studies.auditing import label

_DOTS = 3000
_RANDU_NORMAL = (9, -6, 1)
_MOST_PLANES = 24
_INK = "#1f4e8c"
_VERDICT_COLOURS = {"pass": "#dcefe0", "suspect": "#fbdd8a", "fail": "#b3261e", None: "#ffffff"}


def pairs(rngs: Any, seed: Seed = None) -> Any:
    """A figure of successive pairs of outputs, with a panel for each generator or audit."""
    return _dot_panels(rngs, seed, _draw_pairs)


def triples(rngs: Any, seed: Seed = None) -> Any:
    """A figure of successive triples seen edge-on, with a panel for each generator or audit.

    An LCG is seen along its most widely spaced planes, and any other generator along RANDU's.
    """
    return _dot_panels(rngs, seed, _draw_triples)


def audit_grid(audits: Audit | Iterable[Audit]) -> Any:
    """A figure of the verdict and p-value of every test for every generator."""
    found = _audits(audits)
    names = list(dict.fromkeys(test.name for audit in found for test in audit.tests))
    margin = 0.08 * max(len(_short(audit.name)) for audit in found)
    figure, (ax,) = _figure(1, 0.72 * len(names) + margin + 0.5, 0.36 * len(found) + 1.6)
    for row, audit in enumerate(found):
        tests = {test.name: test for test in audit.tests}
        for column, name in enumerate(names):
            test = tests.get(name)
            verdict = None if test is None else test.verdict
            colour = _VERDICT_COLOURS[verdict]
            ax.barh(row, 1, 1, column - 0.5, color=colour, edgecolor="white", linewidth=1.5)
            if test is not None:
                text = "fail" if verdict == "fail" else f"{test.p_value:.2g}"
                ink = "white" if verdict == "fail" else "black"
                ax.text(column, row, text, ha="center", va="center", fontsize=8, color=ink)
    ax.set_xticks(range(len(names)), map(_short, names), rotation=35, ha="right")
    ax.set_yticks(range(len(found)), [_short(audit.name) for audit in found])
    ax.set(xlim=(-0.5, len(names) - 0.5), ylim=(len(found) - 0.5, -0.5), frame_on=False)
    ax.set_title("p-values: green passes, yellow is suspect, red fails", fontsize=10)
    ax.tick_params(length=0, labelsize=9)
    return figure


def audit_errors(audits: Audit | Iterable[Audit]) -> Any:
    """A figure of error against trials on each known answer. A biased generator levels off."""
    found = [audit for audit in _audits(audits) if audit.damage]
    if not found:
        raise UlamValueError("these audits have no known answers to draw: the generators stuck")
    figure, axes = _figure(len(found[0].damage), 4.6, 3.3, columns=2)
    for at, (ax, problem) in enumerate(zip(axes, found[0].damage, strict=True)):
        for number, audit in enumerate(found):
            n, error = np.array(audit.damage[at].errors).T
            style = {"marker": "os^Dv"[number % 5], "markersize": 3.5, "linewidth": 1.2}
            ax.loglog(n, np.where(error > 0, error, np.nan), label=_short(audit.name), **style)
        ends = np.array([problem.errors[0][0], max(audit.damage[at].n for audit in found)])
        ideal = problem.stderr * np.sqrt(problem.n / ends)
        ax.loglog(ends, ideal, "k--", linewidth=1.2, label="a perfect generator")
        ax.set_ylim(bottom=ideal[1] / 5)
        ax.set(xlabel="trials", ylabel="root mean square error")
        ax.set_title(_short(problem.description), fontsize=10)
    lines = axes[0].get_lines()
    names = [line.get_label() for line in lines]
    columns = max(1, min(6, 90 // (max(map(len, names)) + 4)))
    figure.legend(lines, names, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def audit_report(audits: Audit | Iterable[Audit], path: PathLike) -> None:
    """Write one self-contained HTML page with the audits' tables and pictures."""
    found = _audits(audits)
    parts: list[Any] = [
        verdict_table(found),
        f"A perfect generator has a failed test in {FAIL:g} of audits, and a suspect one in "
        f"{SUSPECT:g}. A pass shows that these tests found no fault, not that there is none.",
        audit_grid(found),
    ]
    if any(audit.damage for audit in found):
        parts += [
            Heading("What it does to an answer"),
            "A good generator's error keeps falling along the dashed line. A poor one's levels "
            "off at its bias, which no number of trials removes. The last points of a curve rest "
            "on one or two runs, and so they scatter.",
            audit_errors(found),
        ]
    if drawable := [audit for audit in found if audit.rng is not None]:
        parts += [Heading("Successive pairs"), pairs(drawable)]
        parts += [
            Heading("Successive triples, edge-on"),
            "An LCG is seen along its most widely spaced planes, and other generators along "
            "RANDU's. Where the planes are many, only a slice of the cube is shown.",
            triples(drawable),
        ]
    for audit in found:
        parts += [Heading(audit.name), *summary(audit), *tables(audit)]
    write_page(path, "Generator audit", parts)


def verdict_table(audits: Iterable[Audit]) -> Table:
    """One row for each generator."""
    rows = []
    for audit in audits:
        worst = max(audit.damage, key=lambda damage: abs(damage.bias), default=None)
        rows.append(
            [
                audit.name,
                "passed" if audit.passed else "FAILED",
                sum(test.verdict == "fail" for test in audit.tests),
                sum(test.verdict == "suspect" for test in audit.tests),
                worst and f"{worst.bias:+.1f} on {worst.description}",
            ]
        )
    return Table(
        ["generator", "result", "failed", "suspect", "largest bias, in standard errors"], rows
    )


def _dot_panels(rngs: Any, seed: Seed, draw: Any) -> Any:
    subjects = []
    for given in rngs if isinstance(rngs, list | tuple) else [rngs]:
        if not isinstance(given, Audit):
            streams = Streams.of(given, seed)
            subjects.append((label(given, streams.rng), streams.rng, streams.seed))
        elif given.rng is None:
            raise UlamValueError(f"a loaded audit cannot draw numbers; pass {given.name!r} itself")
        else:
            subjects.append((given.name, given.rng, given.seed if seed is None else seed))
    if not subjects:
        raise UlamValueError("there is nothing to draw: the list of generators is empty")
    figure, axes = _figure(len(subjects), 3.3, 3.3, columns=3)
    for ax, (name, rng, its_seed) in zip(axes, subjects, strict=True):
        ax.set_title(_short(name), fontsize=10)
        ax.tick_params(labelsize=8)
        try:
            draw(ax, rng, stream(rng, its_seed))
        except StuckError:
            ax.text(0.5, 0.5, "stuck on one value", ha="center", transform=ax.transAxes)
    return figure


def _draw_pairs(ax: Any, rng: object, source: Stream) -> None:
    ax.scatter(*source.points(2, _DOTS), s=2, color=_INK, linewidths=0)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="x", ylabel="y, the next output", aspect="equal")


def _draw_triples(ax: Any, rng: object, source: Stream) -> None:
    normal = rng.spectral_test().vectors[3] if isinstance(rng, LCG) else _RANDU_NORMAL
    planes = sum(map(abs, normal))
    # A slice through the cube's middle shows planes that are too close to tell apart in the
    # whole. Past a point, too few triples fall in the slice.
    rounds = min(math.ceil(planes / _MOST_PLANES / 20), 100) if planes > 2 * _MOST_PLANES else 0
    across = np.cross(np.array(normal, float), np.eye(3)[np.argmin(np.abs(normal))])
    view = np.array([across / np.linalg.norm(across), normal])
    dots = view @ source.points(3, 0 if rounds else _DOTS)
    middle = sum(normal) // 2
    for _ in range(rounds):
        seen: Floats = view @ source.points(3, 20 * _DOTS) - [[0], [middle]]
        dots = np.hstack([dots, seen[:, np.abs(seen[1]) < _MOST_PLANES / 2]])
    ax.scatter(*dots[:, :_DOTS], s=2, color=_INK, linewidths=0)
    terms = [*zip(normal, "xyz", strict=True), (-middle if rounds else 0, "")]
    formula = " ".join(
        f"{'−' if k < 0 else '+'} {'' if abs(k) == 1 and name else abs(k)}{name}"
        for k, name in terms
        if k
    )
    ax.set_xlabel("along the planes" + (" (a slice of the cube)" if rounds else ""), fontsize=9)
    ax.set_ylabel(formula.removeprefix("+ "), fontsize=9 if len(formula) < 34 else 7)
    ax.yaxis.get_major_locator().set_params(integer=True)


def _audits(given: Audit | Iterable[Audit]) -> list[Audit]:
    found = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    audits = [audit for audit in found if isinstance(audit, Audit)]
    if not found or len(audits) < len(found):
        raise UlamTypeError(f"give what ulam.audit returns, or a list of such, not {given!r:.80}")
    return audits


def _figure(panels: int, width: float, height: float, columns: int = 1) -> tuple[Any, list[Any]]:
    columns = min(columns, panels)
    rows = math.ceil(panels / columns)
    size = (width * columns, height * rows)
    figure = import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(panels)]


def _short(name: str) -> str:
    """A name that fits a panel, and that matplotlib does not read as mathematics."""
    return (name if len(name) <= 38 else f"{name[:37]}…").replace("$", r"\$")
