"""The table that describes draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ulam._util.errors import import_extra
from ulam._util.tables import Table
from ulam._util.typing import Floats
from ulam._util.validation import confidence_level, positive_number


class Summary(dict[str, dict[str, float]]):
    """Statistics by name, as in `summary["a"]["mean"]`. It prints as a table."""

    def _repr_html_(self) -> str:
        return self._table().to_html()

    def to_pandas(self) -> Any:
        return import_extra("pandas", "pandas").DataFrame.from_dict(self, orient="index")

    def _table(self) -> Table:
        columns = ["", *next(iter(self.values()), {})]
        return Table(columns, [[name, *_cells(statistics)] for name, statistics in self.items()])

    def __str__(self) -> str:
        return str(self._table())

    __repr__ = __str__


def summarise(
    names: Sequence[str],
    rows: Floats,
    weights: Floats | None,
    precision: Sequence[dict[str, float]],
    level: float,
) -> Summary:
    confidence_level(positive_number("level", level))
    tails = [(1 - level) / 2, (1 + level) / 2]
    summary = Summary()
    for name, row, more in zip(names, rows, precision, strict=True):
        exact = weights is not None or row.dtype.kind == "i"
        method: Any = "inverted_cdf" if exact else "linear"
        low, high = np.quantile(row, tails, weights=weights, method=method)
        mean = np.average(row, weights=weights)
        bessel = 1 - (1 / len(row) if weights is None else weights @ weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            sd = np.sqrt(np.average((row - mean) ** 2, weights=weights) / bessel)
            statistics = {"mean": mean, "sd": sd, "low": low, "high": high, "t": mean / sd}
        summary[name] = {key: float(value) for key, value in (statistics | more).items()}
    return summary


def _cells(statistics: dict[str, float]) -> list[str]:
    """A location gets the digits that show a hundredth of the standard deviation, or more."""
    with np.errstate(divide="ignore", invalid="ignore"):
        extra = np.nan_to_num(np.log10(np.abs(statistics["t"])), nan=0, posinf=0, neginf=0)
    location = f".{int(np.clip(extra + 4, 4, 16))}g"
    formats = {"mean": location, "low": location, "high": location, "mcse": ".2g", "tau": ".1f"}
    formats |= {"ess_bulk": ".0f", "ess_tail": ".0f", "rhat": ".3f"}
    return [format(value, formats.get(key, ".4g")) for key, value in statistics.items()]
