"""Pictures of generators, and the audit's HTML report."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.files import PathLike
from ulam._util.tables import Table
from ulam.random.buffer import StuckError
from ulam.random.seeding import Seed
from ulam.registry.streams import resolve_streams, stream
from ulam.report.canvas import INK, axes, detached_axes, literal
from ulam.report.html import Heading, write_page
from ulam.results.audit import SUSPECT, Audit, summary, tables
from ulam.rng_audit.audit import label
from ulam.rngs.lcg import LCG

_DOTS = 3000
_RANDU_NORMAL = (9, -6, 1)
_PLANES_IN_A_SLICE = 24
_NAME_LENGTH = 36
_VERDICT_COLOURS = {"pass": "#dcefe0", "suspect": "#fbdd8a", "fail": "#b3261e"}
_UNDECIDED = "#e4e4e4"


def pairs(rng: Any, seed: Seed = None, *, ax: Any = None) -> Any:
    """Successive pairs of a generator's outputs. Returns the axes."""
    streams = resolve_streams(rng, seed)
    dots = stream(streams.rng, streams.seed).points(2, _DOTS)
    ax = _scatter(ax, dots, label(rng, streams.rng))
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="x", ylabel="y, the next output", aspect="equal")
    return ax


def triples(rng: Any, seed: Seed = None, *, ax: Any = None) -> Any:
    """Successive triples of a generator's outputs, seen edge-on. Returns the axes.

    An LCG is seen along its most widely spaced planes, and any other generator along RANDU's.
    """
    streams = resolve_streams(rng, seed)
    source = stream(streams.rng, streams.seed)
    made = streams.rng
    normal = made.spectral_test().vectors[3] if isinstance(made, LCG) else _RANDU_NORMAL
    across = np.cross(np.eye(3)[np.argmin(np.abs(normal))], np.array(normal, float))
    view = np.array([across / np.linalg.norm(across), normal])
    slices = sum(map(abs, normal)) / _PLANES_IN_A_SLICE
    middle = 0
    if slices <= 2:
        dots = view @ source.points(3, _DOTS)
    else:
        # The planes are too close to tell apart, so show a slice through the cube's middle.
        middle, kept = sum(normal) // 2, []
        for _ in range(min(math.ceil(slices / 20), 100)):
            seen = view @ source.points(3, 20 * _DOTS) - [[0], [middle]]
            kept.append(seen[:, np.abs(seen[1]) < (_PLANES_IN_A_SLICE - 1) / 2])
        dots = np.hstack(kept)[:, :_DOTS]
    ax = _scatter(ax, dots, label(rng, streams.rng))
    formula = " ".join(
        f"{'−' if k < 0 else '+'} {'' if abs(k) == 1 and name else abs(k)}{name}"
        for k, name in [*zip(normal, "xyz", strict=True), (-middle, "")]
        if k
    )
    ax.set_xlabel("along the planes" + ", in a slice of the cube" * (slices > 2))
    ax.set_ylabel(formula.removeprefix("+ "), fontsize=10 if len(formula) < 30 else 7)
    ax.yaxis.get_major_locator().set_params(integer=True)
    return ax


def audit_grid(audits: Audit | Iterable[Audit], *, ax: Any = None) -> Any:
    """The verdict and p-value of every test for every generator. Returns the axes."""
    found = _audits(audits)
    names = list(dict.fromkeys(test.name for audit in found for test in audit.tests))
    if ax is None:
        ax = axes(None)
        ax.figure.set_size_inches(_grid_size(found))
    for row, audit in enumerate(found):
        for test in audit.tests:
            column, colour = names.index(test.name), _VERDICT_COLOURS[test.verdict]
            if audit.outcome == "inconclusive" and test.verdict == "pass":
                colour = _UNDECIDED
            ax.barh(row, 1, 1, column - 0.5, color=colour, edgecolor="white", linewidth=1.5)
            failed = test.verdict == "fail"
            text, ink = ("fail", "white") if failed else (f"{test.p_value:.2g}", "black")
            ax.text(column, row, text, ha="center", va="center", fontsize=8, color=ink)
    ax.set_xticks(range(len(names)), list(map(literal, names)), rotation=35, ha="right")
    ax.set_yticks(range(len(found)), [literal(audit.name, _NAME_LENGTH) for audit in found])
    ax.set(xlim=(-0.5, len(names) - 0.5), ylim=(len(found) - 0.5, -0.5), frame_on=False)
    grey = ", grey has too few numbers" * any(audit.outcome == "inconclusive" for audit in found)
    ax.set_title(f"p-values: green passes, yellow is suspect, red fails{grey}", fontsize=10)
    ax.tick_params(length=0, labelsize=9)
    return ax


def audit_errors(
    audits: Audit | Iterable[Audit], problem: str | None = None, *, ax: Any = None
) -> Any:
    """Error against trials on a known answer; a biased generator levels off. Returns the axes.

    Args:
        problem: "disc", "ball", "corner" or "mean"; by default the one with the largest bias.
    """
    results = [(audit.name, damage) for audit in _audits(audits) for damage in audit.damage]
    if not results:
        raise UlamValueError("these audits have no known answers to draw; see their notes")
    if problem is None:
        problem = max((damage for _, damage in results), key=lambda d: abs(d.bias)).name
    curves = [(name, damage) for name, damage in results if damage.name == problem]
    if not curves:
        known = ", ".join(dict.fromkeys(repr(damage.name) for _, damage in results))
        raise UlamValueError(f"problem must be one of {known}, not {problem!r}")
    ax = axes(ax)
    for number, (name, damage) in enumerate(curves):
        n, error = np.array(damage.errors).T
        style = {"marker": "os^"[number % 3], "markersize": 3.5, "linewidth": 1.2}
        ax.loglog(n, np.where(error > 0, error, np.nan), label=literal(name, 24), **style)
    longest = max((damage for _, damage in curves), key=lambda d: d.n)
    ends = np.array([longest.errors[0][0], longest.n])
    ideal = longest.stderr * np.sqrt(longest.n / ends)
    ax.loglog(ends, ideal, "k--", linewidth=1.2, label="a perfect generator")
    ax.set_ylim(bottom=ideal[1] / 10)
    ax.set(xlabel="trials", ylabel="root mean square error", title=literal(longest.description))
    ax.legend(loc="lower left", fontsize=8, ncols=1 + (len(curves) > 4), frameon=False)
    return ax


def audit_report(audits: Audit | Iterable[Audit], path: PathLike, title: str | None = None) -> None:
    """Write one self-contained HTML page with the audits' tables and pictures."""
    found = _audits(audits)
    parts: list[Any] = [
        verdict_table(found),
        f"A perfect generator has a suspect test in one audit of {1 / SUSPECT:.0f}, and hardly "
        "ever a failed one. A pass shows that these tests found no fault, not that there is none.",
        audit_grid(found, ax=detached_axes(1, *_grid_size(found))[0]).figure,
    ]
    curves = (damage for audit in found for damage in audit.damage if len(damage.errors) > 1)
    if problems := dict.fromkeys(damage.name for damage in curves):
        parts += [
            Heading("What it does to an answer"),
            "A good generator's error keeps falling along the dashed line. A poor one's levels "
            "off at its bias, which no number of trials removes. The last points of a curve rest "
            "on one or two runs, and so they scatter.",
            *(audit_errors(found, name, ax=detached_axes()[0]).figure for name in problems),
        ]
    if drawable := [audit for audit in found if audit.rng is not None]:
        parts += [
            Heading("Successive pairs"),
            *(_panel(pairs, audit) for audit in drawable),
            Heading("Successive triples, edge-on"),
            "An LCG is seen along its most widely spaced planes, and other generators along "
            "RANDU's. Where the planes are many, only a slice of the cube is shown.",
            *(_panel(triples, audit) for audit in drawable),
        ]
    for audit in found:
        parts += [Heading(audit.name), *summary(audit), *tables(audit)]
    write_page(path, title or "Generator audit", parts)


def verdict_table(audits: Iterable[Audit]) -> Table:
    """One row for each generator."""
    rows = []
    for audit in audits:
        verdicts = [test.verdict for test in audit.tests]
        worst = max(audit.damage, key=lambda damage: abs(damage.bias), default=None)
        bias = None if worst is None else f"{worst.bias:+.1f} on {worst.description}"
        result = audit.outcome if audit.passed else "FAILED"
        rows.append([audit.name, result, verdicts.count("fail"), verdicts.count("suspect"), bias])
    columns = ["generator", "result", "failed", "suspect", "largest bias, in standard errors"]
    return Table(columns, rows, marked=[at for at, row in enumerate(rows) if row[1] == "FAILED"])


def _scatter(ax: Any, dots: Any, name: str) -> Any:
    ax = axes(ax)
    ax.scatter(*dots, s=2, color=INK, linewidths=0)
    ax.set_title(literal(name, _NAME_LENGTH), fontsize=10)
    return ax


def _panel(draw: Callable[..., Any], audit: Audit) -> Any:
    (ax,) = detached_axes(1, 3.9, 3.9)
    try:
        draw(audit.rng, audit.seed, ax=ax)
    except StuckError:
        ax.text(0.5, 0.5, "stuck on one value", ha="center")
    ax.set_title(literal(audit.name, _NAME_LENGTH), fontsize=10)
    return ax.figure


def _grid_size(audits: list[Audit]) -> tuple[float, float]:
    margin = 0.08 * min(max(len(audit.name) for audit in audits), _NAME_LENGTH)
    return 0.72 * max(len(audit.tests) for audit in audits) + margin + 0.5, 0.36 * len(audits) + 1.6


def _audits(given: Audit | Iterable[Audit]) -> list[Audit]:
    found = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    audits = [audit for audit in found if isinstance(audit, Audit)]
    if not found or len(audits) < len(found):
        raise UlamTypeError(f"give what ulam.audit returns, or a list of such, not {given!r:.80}")
    return audits
