"""The result of `simulate`: performance measures with their Monte Carlo errors.

The measures and errors are those of Morris, White and Crowther (2019), except that the error of
a spread allows for the kurtosis, where theirs assumes a normal distribution.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ulam._util import files
from ulam._util.errors import ResultWarning
from ulam._util.json_codec import decode
from ulam._util.tables import Table
from ulam.results.cell import Cell, exact_by_component, shapes_of
from ulam.results.distribution import with_distribution
from ulam.results.estimate import Estimate, Failure
from ulam.results.named import components_of, failures_from
from ulam.results.study import Row, Study, setting
from ulam.stats.rounding import rounded

# Each measure's column, and that of its Monte Carlo error.
MEASURES = {"value": "stderr", "sd": "sd_stderr", "bias": "stderr", "rms_error": "rms_error_stderr"}
_FIGURES = ("value", "stderr", "sd", "sd_stderr", "replicates", "failed")
_FROM_EXACT = ("bias", "rms_error", "rms_error_stderr")
_OWN_COLUMNS = {"rng", "component", *_FIGURES, *_FROM_EXACT, "seed", "warnings", "failure"}
# These are about a whole simulation, and are issued. The others are marked beside their figures.
_ISSUED = (
    "outside_randomness",
    "replicates_disagree",
    "rng_period",
    "function_warned",
    "unfinished",
)
_UNMARKED = {"replicates_failed", *_ISSUED}
# Up to this many outputs stand side by side.
_MOST_ABREAST = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulationCell(Cell):
    """One condition with one generator. `n` is the number of replicates that was asked for.

    Attributes:
        failures: as on an `Estimate`, even if every replicate failed.
    """

    failures: tuple[Failure, ...] = ()

    def __str__(self) -> str:
        return self.label(with_rng=True)

    def label(self, *, with_rng: bool) -> str:
        parts = [f"{name}={value}" for name, value in self.params.items()]
        return ", ".join(parts + [self.rng] * (with_rng or not parts))

    @property
    def failed(self) -> int:
        if self.result is None:
            return len(self.failures)
        return int(next(iter(self.result._by_name().values())).diagnostics.get("failed", 0))

    def metrics(self) -> list[dict[str, Any]]:
        if self.result is None:
            return [{"replicates": 0, "failed": self.failed, "warnings": ""}]
        truths = exact_by_component(self.exact, shapes_of(self.result))
        return [
            _measures(each, truth)
            | {"failed": self.failed, "warnings": " ".join(w.code for w in each.warnings)}
            for (_, each), truth in zip(components_of(self.result), truths, strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        own = [vars(each).copy() for each in self.failures] if self.result is None else []
        return super().to_dict() | {"failures": own}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        cell = super().from_dict(data)
        if cell.result is None:
            return replace(cell, failures=failures_from(data))
        return replace(cell, result=with_distribution(cell.result), failures=cell.result.failures)


@dataclass(frozen=True, eq=False, repr=False)
class SimulationStudy(Study):
    """One simulation under several conditions and generators."""

    cells: tuple[SimulationCell, ...]

    @cached_property
    def rows(self) -> list[Row]:
        """A dict for each condition, generator and output, with `None` where nothing applies."""
        has_exact = any(cell.exact is not None for cell in self.cells)
        blank = dict.fromkeys([*_FIGURES, *_FROM_EXACT * has_exact, "seed", "warnings", "failure"])
        usual = next((cell for cell in self.cells if cell.result), self.cells[0]).components()
        rows = []
        for cell in self.cells:
            settings = {column: cell.params.get(name) for name, column in self._columns.items()}
            names, metrics = cell.components(), cell.metrics()
            if cell.result is None:  # It has a row for each output too, so the table stays full.
                names, metrics = usual, metrics * len(usual)
            last = {"seed": cell.seed, "failure": cell.failure}
            for name, own in zip(names, metrics, strict=True):
                rows.append(settings | {"rng": cell.rng, "component": name} | blank | own | last)
        return rows

    @cached_property
    def slopes(self) -> list[Row]:
        """None: all conditions have the same budget."""
        return []

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        """What bears on whole conditions. Each output's own warnings are in `rows`."""
        found = list(super().warnings)
        for code in ("replicates_failed", *_ISSUED):
            cases = [
                (cell, warning)
                for cell in self.cells
                if cell.result is not None
                for warning in next(iter(cell.result._by_name().values())).warnings
                if warning.code == code
            ]
            if cases:
                cell, warning = max(cases, key=lambda case: case[0].failed)
                others = f" and {len(cases) - 1} more" if len(cases) > 1 else ""
                found.append(ResultWarning(code, f"under {cell}{others}: {warning.message}"))
        return tuple(found)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | files.header("simulation")

    @cached_property
    def _columns(self) -> dict[str, str]:
        """Each parameter's column."""
        names = dict.fromkeys(name for cell in self.cells for name in cell.params)
        return {name: f"param_{name}" if name in _OWN_COLUMNS else name for name in names}

    @cached_property
    def _settings(self) -> list[str]:
        """The columns that tell conditions apart."""
        has_several = len({cell.rng for cell in self.cells}) > 1 or not self._columns
        return [*self._columns.values(), *["rng"] * has_several]

    @cached_property
    def _by_component(self) -> dict[str | None, list[Row]]:
        groups: dict[str | None, list[Row]] = {}
        for row in self.rows:
            groups.setdefault(row["component"], []).append(row)
        return groups

    def _tables(self) -> list[Table]:
        """The means of all outputs, and then the errors of each that has an exact value."""
        groups = self._by_component
        title = f"Mean ± Monte Carlo error, from {self._replicates()} replicates a condition"
        if len(groups) > _MOST_ABREAST or len({len(rows) for rows in groups.values()}) > 1:
            measures = ["value", "sd", *["bias", "rms_error"] * ("bias" in self.rows[0])]
            columns = {"output": [row["component"] for row in self.rows]}
            columns |= {_heading(name): _figures(self.rows, name) for name in measures}
            return [self._table(self.rows, columns, title, with_failed=True)]
        means = {name or "mean": _figures(rows, "value") for name, rows in groups.items()}
        if len(groups) == 1:
            means["sd"] = _figures(self.rows, "sd")
        tables = [self._table(next(iter(groups.values())), means, title, with_failed=True)]
        for name, rows in groups.items():
            if any(row.get("bias") is not None for row in rows):
                columns = {_heading(m): _figures(rows, m) for m in ("bias", "sd", "rms_error")}
                tables.append(
                    self._table(rows, columns, f"{name or 'The output'} against its exact value")
                )
        return tables

    def _table(
        self, rows: list[Row], figures: dict[str, list[Any]], title: str, with_failed: bool = False
    ) -> Table:
        columns = [(name, [_shown(row[name]) for row in rows]) for name in self._settings]
        columns += figures.items()
        if with_failed and any(row["failed"] for row in rows):
            columns.append(("failed", [row["failed"] for row in rows]))
        names, cells = zip(*columns, strict=True)
        return Table(names, list(zip(*cells, strict=True)), title)

    def _replicates(self) -> str:
        counts = {cell.result.replicates + cell.failed for cell in self.cells if cell.result}
        return " to ".join(
            f"{n:,}" for n in sorted({min(counts, default=0), max(counts, default=0)})
        )

    def _messages(self) -> list[str]:
        agreement = self._agreement
        messages = [f"{agreement.message}."] if agreement and not agreement.disagree else []
        marked: dict[str, str] = {}
        for cell in self.cells:
            for key, entry in cell.result._by_name().items() if cell.result else ():
                where = f"{cell}" if key is None else f"{key} under {cell}"
                for each in entry.warnings:
                    if each.code not in _UNMARKED:
                        marked.setdefault(
                            each.code, f"* {each.code}, as for {where}: {each.message}"
                        )
        return [*marked.values(), *messages, *(f"warning {each}" for each in self.warnings)]


def simulation_study_from_dict(data: Mapping[str, Any]) -> SimulationStudy:
    return SimulationStudy(
        tuple(map(SimulationCell.from_dict, data["cells"])), decode(data["seed"])
    )


def _measures(estimate: Estimate, exact: Any) -> dict[str, Any]:
    """Those of one component. A complex one has no error for its spreads."""
    n, sd = estimate.replicates, float(estimate.diagnostics["spread_between"])
    found = {"value": estimate.value, "stderr": estimate.stderr, "sd": sd, "replicates": n}
    is_real = not np.iscomplexobj(estimate.value) and not np.iscomplexobj(exact) and n > 1
    if is_real:
        skewness, kurtosis = (float(estimate.diagnostics[k]) for k in ("skewness", "kurtosis"))
        found["sd_stderr"] = sd / 2 * math.sqrt(max(kurtosis - (n - 3) / (n - 1), 0) / n)
    if exact is not None:
        bias, spread = estimate.value - exact, sd * math.sqrt(1 - 1 / n) if n > 1 else 0.0
        rms = math.hypot(abs(bias), spread)
        found |= {"bias": bias, "rms_error": rms}
        if is_real:
            # The variance of the squared errors, over the fourth power of their root mean.
            b, s = (bias / rms, spread / rms) if 0 < rms < math.inf else (0, 0)
            variance = s * s * (s * s * (kurtosis - 1) + 4 * b * s * skewness + 4 * b * b)
            found["rms_error_stderr"] = rms / 2 * math.sqrt(max(variance, 0) / (n - 1))
    return found


def _heading(measure: str) -> str:
    return {"value": "mean", "rms_error": "RMSE"}.get(measure, measure)


def _shown(label: Any) -> Any:
    """Numbers stay numbers, and so stand to the right, unless printing would round them."""
    if label is None:
        return "None"
    return label if isinstance(label, float) and float(f"{label:.4g}") == label else setting(label)


def _figures(rows: list[Row], measure: str) -> list[str | None]:
    def figure(row: Row) -> str | None:
        value, error = row.get(measure), row.get(MEASURES[measure])
        if value is None:
            return None
        mark = " *" if set(row["warnings"].split()) - _UNMARKED else ""
        return (f"{value:.4g}" if error is None else rounded(value, error)) + mark

    # The ± signs stand under each other.
    texts = [figure(row) for row in rows]
    width = max((text.find(" ±") for text in texts if text), default=0)
    return [text and " " * (width - text.find(" ±")) * (" ±" in text) + text for text in texts]
