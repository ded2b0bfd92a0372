"""The result of `compare`, on which that of `simulate` builds."""

import html
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ulam._util import files, notebook
from ulam._util.errors import ResultWarning, import_extra
from ulam._util.json_codec import decode, encode, to_lists
from ulam._util.tables import Table, show
from ulam.results.agreement import Agreement, agreement_of
from ulam.results.cell import METRICS, METRICS_FROM_EXACT, NOT_RUN, Cell
from ulam.results.estimate import warnings_to_list
from ulam.stats.rounding import rounded

Row = dict[str, Any]
_LAST_COLUMNS = ("evaluations", "replicates", "seed", "warnings", "failure")
_OWN_COLUMNS = {"sampler", "rng", "n", "component", "slope", "slope_stderr"}
_OWN_COLUMNS |= {*METRICS, *METRICS_FROM_EXACT, *_LAST_COLUMNS}
_SHORT_NAMES = {"spread_between": "between", "spread_within": "within", "rms_error": "rms"}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """One problem solved with several samplers, generators, budgets and parameters.

    Attributes:
        cells: one for each combination, with its own `Estimate` as `result`.
        seed: gives every number again, except the times.
    """

    cells: tuple[Cell, ...]
    seed: int | np.random.SeedSequence

    @cached_property
    def rows(self) -> list[Row]:
        """A dict for each cell and component, with `None` where a metric does not apply."""
        has_exact = any(cell.exact is not None for cell in self.cells)
        blank = dict.fromkeys(METRICS + METRICS_FROM_EXACT * has_exact)
        has_components = any(cell.components() != [None] for cell in self.cells)
        rows = []
        for cell in self.cells:
            result = cell.result
            settings = {_column_for(name): value for name, value in cell.params.items()}
            last = (
                result and result.n,
                result and result.replicates,
                cell.seed,
                " ".join(warning.code for warning in result.warnings) if result else "",
                cell.failure,
            )
            for component, metrics in zip(cell.components(), cell.metrics(), strict=True):
                rows.append(
                    {"sampler": cell.sampler, "rng": cell.rng, **settings}
                    | ({"component": component} if has_components else {})
                    | {"n": cell.n, **blank, **metrics}
                    | dict(zip(_LAST_COLUMNS, last, strict=True))
                )
        return rows

    @cached_property
    def slopes(self) -> list[Row]:
        """For each method, the `slope` of log standard error against log evaluations."""
        slopes = []
        for method, rows in self._by_method():
            usable = [row for row in rows if 0 < row["stderr"] < math.inf]
            x, y = (
                np.log([row[name] * 1.0 for row in usable]) for name in ("evaluations", "stderr")
            )
            if len(set(x)) < 2:
                continue
            x, y = x - x.mean(), y - y.mean()
            slope = float(x @ y / (x @ x))
            scatter = float(((y - slope * x) ** 2).sum() / (x @ x))
            error = math.sqrt(scatter / (len(x) - 2)) if len(x) > 2 else None
            slopes.append(method | {"slope": slope, "slope_stderr": error})
        return slopes

    @property
    def generators_disagree(self) -> bool | None:
        """Whether generators gave significantly different answers; `None` if none compare."""
        return None if self._agreement is None else self._agreement.disagree

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        """Failed cells and generators that disagree. A cell's own warnings are on its result."""
        warnings = [ResultWarning("cell_failed", failure) for failure in self._failures()]
        if self._agreement is not None and self._agreement.disagree:
            warnings.append(ResultWarning("generators_disagree", self._agreement.message))
        return tuple(warnings)

    def to_pandas(self) -> Any:
        """`rows` as a `DataFrame`."""
        return import_extra("pandas", "pandas").DataFrame(self.rows)

    def to_csv(self, path: files.PathLike | None = None) -> str:
        """`rows` as CSV text, which is also written to `path` if one is given."""
        return _written(_table_of(self.rows).to_csv(), path)

    def to_json(self, path: files.PathLike | None = None) -> str:
        """`to_dict()` as JSON text, which is also written to `path` if one is given."""
        return _written(json.dumps(self.to_dict(), allow_nan=False), path)

    def to_dict(self) -> dict[str, Any]:
        """The study as plain values that `json.dumps` takes."""
        return files.header("study") | {
            "seed": encode(self.seed, readable=True),
            "generators_disagree": self.generators_disagree,
            "warnings": warnings_to_list(self.warnings),
            "rows": [_plain(row) for row in self.rows],
            "slopes": [_plain(row) for row in self.slopes],
            "cells": [cell.to_dict() for cell in self.cells],
        }

    def save(self, path: files.PathLike) -> None:
        """Write the study as JSON, for `ulam.load`."""
        files.save(self.to_dict(), path)

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.cells)

    def __str__(self) -> str:
        parts = [*map(str, self._tables()), *map(show, self._messages())]
        return notebook.shown("\n\n".join(parts))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        messages = (f"<p>{html.escape(message)}</p>" for message in self._messages())
        return "\n".join([*(table.to_html() for table in self._tables()), *messages])

    @cached_property
    def _agreement(self) -> Agreement | None:
        return agreement_of(self.cells)

    def _by_method(self) -> list[tuple[Row, list[Row]]]:
        """The rows that have a result, grouped by all their settings but the budget."""
        columns = list(self.rows[0])
        groups: dict[str, tuple[Row, list[Row]]] = {}
        for row in self.rows:
            if row["failure"] is None:
                method = {name: row[name] for name in columns[: columns.index("n")]}
                groups.setdefault(repr(method), (method, []))[1].append(row)
        return list(groups.values())

    def _tables(self) -> list[Table]:
        """What people read: the rows with rounded numbers, then the slopes."""
        has_warnings = any(row["warnings"] or row["failure"] for row in self.rows)
        slopes = [
            {name: setting(value) for name, value in row.items()}
            | {
                "slope": round(row["slope"], 2) + 0.0,
                "slope_stderr": _digits(row["slope_stderr"], 1),
            }
            for row in self.slopes
        ]
        tables = [_table_of([_for_reading(row, has_warnings) for row in self.rows])]
        return tables + ([_table_of(slopes, "Convergence: stderr ∝ n^slope")] if slopes else [])

    def _failures(self) -> list[str]:
        """One sentence for all the cells whose errors differ only in their numbers."""
        alike: dict[str, list[Cell]] = {}
        for cell in self.cells:
            if cell.failure is not None:
                alike.setdefault(re.sub(r"[\d.,e+-]+", "", cell.failure), []).append(cell)
        return [
            f"{first} {'is missing' if first.failure == NOT_RUN else 'failed'}"
            f"{f', like {len(others)} more' if others else ''}: {first.failure}"
            for first, *others in alike.values()
        ]

    def _messages(self) -> list[str]:
        messages = [] if self._agreement is None else [f"{self._agreement.message}."]
        messages += self._failures()
        first: dict[str, str] = {}
        for cell in self.cells:
            for warning in cell.result.warnings if cell.result else ():
                first.setdefault(
                    warning.code, f"warning {warning.code} ({cell}): {warning.message}"
                )
        return messages + list(first.values())


def study_from_dict(data: Mapping[str, Any]) -> Study:
    return Study(tuple(map(Cell.from_dict, data["cells"])), decode(data["seed"]))


def _column_for(parameter: str) -> str:
    return f"param_{parameter}" if parameter in _OWN_COLUMNS else parameter


def _table_of(rows: list[Row], title: str = "") -> Table:
    return Table(list(rows[0]), [list(row.values()) for row in rows], title)


def _plain(row: Row) -> Row:
    return {
        name: to_lists(value)
        if isinstance(value, float | complex)
        else encode(value, readable=True)
        for name, value in row.items()
    }


def _for_reading(row: Row, has_warnings: bool) -> Row:
    shown: Row = {}
    for name, value in row.items():
        if name == "value":
            shown["estimate"] = None if value is None else rounded(value, row["stderr"])
        elif name in METRICS + METRICS_FROM_EXACT and name != "stderr":
            shown[_SHORT_NAMES.get(name, name)] = _digits(value, 3 if name == "z" else 2)
        elif name not in ("stderr", *_LAST_COLUMNS):
            shown[name] = setting(value)
    state = {None: row["warnings"], NOT_RUN: "not run"}.get(row["failure"], "failed")
    return shown | ({"warnings": state} if has_warnings else {})


def setting(value: Any) -> Any:
    return f"{value:.10g}" if isinstance(value, float) else value


def _digits(number: Any, count: int) -> Any:
    return None if number is None or number != number else type(number)(f"{number:z.{count}g}")


def _written(text: str, path: files.PathLike | None) -> str:
    if path is not None:
        files.write_whole(path, text)
    return text
