"""Parting the estimate of a dict's flattened entries into one estimate for each."""

from dataclasses import replace
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.typing import Ints
from ulam.integration.output import NamedOutput, Output
from ulam.results.estimate import Estimate, NamedEstimates

_BY_ROW = ("ess", "hits", "tail_index", "skewness", "kurtosis", "rhat")
_BY_COMPONENT = ("spread_between", "spread_within")


def named_estimates(flat: Estimate, output: NamedOutput) -> NamedEstimates:
    entries = {entry.key: _entry(flat, output, entry, rows) for entry, rows in output.entry_rows()}
    kept = np.concatenate([rows for _, rows in output.entry_rows()])
    cov = None if flat.cov is None else flat.cov[np.ix_(kept, kept)]
    return replace(NamedEstimates.of(entries, cov), sampler=flat.sampler)


def _entry(flat: Estimate, output: NamedOutput, entry: Output, rows: Ints) -> Estimate:
    def own(by_row: Any) -> Any:
        return np.ravel(by_row)[rows] if np.ndim(by_row) else by_row

    components = np.unique(rows // (1 + output.is_complex))
    shape = flat._shape.of_rows(rows)
    diagnostics = dict(flat.diagnostics)
    for name, found in flat.diagnostics.items():
        if name in _BY_ROW and np.size(found) == output.rows:
            diagnostics[name] = entry.by_row(own(found))
        elif name in _BY_COMPONENT:
            diagnostics[name] = found[components].reshape(entry.shape)[()]
    value = entry.from_rows(output.as_rows([flat.value])[rows])[0]
    assert flat.per_replicate is not None
    return replace(
        flat,
        value=value if entry.shape else value.item(),
        stderr=entry.by_component(np.asarray(shape.stderr)),
        cov=None if flat.cov is None else flat.cov[np.ix_(rows, rows)],
        per_replicate=entry.from_rows(output.as_rows(list(flat.per_replicate))[rows]),
        warnings=_own_warnings(flat, output, entry, rows),
        diagnostics=diagnostics,
        _shape=shape,
    )


def _own_warnings(
    flat: Estimate, output: NamedOutput, entry: Output, rows: Ints
) -> tuple[ResultWarning, ...]:
    parsed = ((each.code, *output.parse_name(each.message)) for each in flat.warnings)
    return tuple(
        ResultWarning(code, text if about is None else entry.name(about[rows]) + text)
        for code, about, text in parsed
        if about is None or about[rows].any()
    )
