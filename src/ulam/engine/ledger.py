"""The running state of `replicate`, and the estimate that follows from it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ulam.core.arrays import Floats, Mask
from ulam.core.errors import Notice, UlamValueError
from ulam.core.storage import storable
from ulam.core.targets.base import EPSILON
from ulam.engine import verdict
from ulam.engine.errorbar import shape_of_sum
from ulam.engine.estimate import Estimate
from ulam.engine.named import NamedEstimates
from ulam.engine.outcomes import Quantity, entries
from ulam.stats.intervals import ErrorShape
from ulam.stats.moments import MOST_COVARIANCES, rescale
from ulam.stats.symptoms import Symptoms
from ulam.stats.tails import tail_length
from ulam.stats.tally import Tally

_PROBES = 32
_MOST_ROWS_WITH_TAILS = 1 << 13


@storable
@dataclass
class Ledger:
    """Outcomes are summarised in blocks that depend only on their indices.

    Attributes:
        recent: for each quantity, its values since the last full block.
        kept: the full blocks, if the values are to be kept.
        probes: some indices with a sketch of their outcomes, to recognise the function by.
        varied: an outcome has differed from the first, and heads `probes`.
        drawn: the most random numbers that a replicate used.
    """

    total: int
    kept: list[Floats] | None
    quantities: list[Quantity] = field(default_factory=list)
    block: int = 0
    recent: list[list[Any]] = field(default_factory=list)
    tally: Tally | None = None
    probes: list[tuple[int, Any]] = field(default_factory=list)
    varied: bool = False
    drawn: int = 0

    def merge(self, index: int, part: tuple[Any, int]) -> "Ledger":
        outcome, drawn = part
        values = entries(outcome)
        if index == 0:
            self.quantities = [Quantity.of(key, value) for key, value in values.items()]
            self.recent = [[] for _ in values]
            self.block = min(max((1 << 19) // sum(q.rows for q in self.quantities), 8), 1024)
        if len(values) != len(self.quantities):
            raise self._other_keys(index, values)
        for quantity, column in zip(self.quantities, self.recent, strict=True):
            value = values.get(quantity.key)
            if value is None:
                raise self._other_keys(index, values)
            if type(value) is not float or quantity.shape:
                quantity.require(value, index)
            column.append(value)
        if drawn > self.drawn:
            self.drawn = drawn
        if index < _PROBES or not self.varied:
            self._remember(index, sketch(outcome))
        if len(self.recent[0]) == self.block:
            rows = self._recent_rows()
            self.tally, self.recent = self._tally_with(rows), [[] for _ in self.recent]
            if self.kept is not None:
                self.kept.append(rows)
        return self

    def estimate(self, **common: Any) -> Estimate:
        """The estimate so far. `common` holds the fields that do not depend on the values."""
        tally, rest = self.tally, []
        if self.recent[0]:
            rest = [self._recent_rows()]
            tally = self._tally_with(rest[0])
        assert tally is not None
        kept = None if self.kept is None else np.concatenate([*self.kept, *rest], axis=1)
        cov, start, parts = _covariance(tally), 0, {}
        for quantity in self.quantities:
            rows = slice(start, start := start + quantity.rows)
            own = _estimate(quantity, _rows_of(tally, rows), common)
            parts[quantity.key] = replace(
                own,
                cov=own.cov if cov is None else cov[rows, rows].copy(),
                per_replicate=None if kept is None else quantity.from_rows(kept[rows]),
            )
        return parts[None] if list(parts) == [None] else NamedEstimates.of(parts, cov)

    def headline(self) -> str:
        return replace(self, kept=None).estimate(seed=0, warnings=())._headline()

    def _remember(self, index: int, seen: Any) -> None:
        # Most outcomes of a rare event are alike under any function; one that differs is not.
        if self.probes and not self.varied and seen != self.probes[0][1]:
            self.probes.insert(0, (index, seen))
            self.varied = True
        elif index < _PROBES:
            self.probes.append((index, seen))

    def _recent_rows(self) -> Floats:
        pairs = zip(self.quantities, self.recent, strict=True)
        return np.ascontiguousarray(np.concatenate([q.as_rows(column) for q, column in pairs]))

    def _tally_with(self, rows: Floats) -> Tally:
        keep = tail_length(self.total, len(rows)) if len(rows) <= _MOST_ROWS_WITH_TAILS else 1
        return Tally.of(rows, keep=keep, earlier=self.tally)

    def _other_keys(self, index: int, values: dict[Any, Any]) -> UlamValueError:
        now, first = (
            "no dict" if keys == [None] else f"the keys {keys}"
            for keys in (list(values), [quantity.key for quantity in self.quantities])
        )
        return UlamValueError(
            f"replicate {index} returned {now} where replicate 0 returned {first}; "
            "every replicate must return the same keys"
        )


def sketch(outcome: Any) -> Any:
    """A few numbers that stand for an outcome of any size."""
    if isinstance(outcome, dict):
        return {key: sketch(value) for key, value in outcome.items()}
    if not isinstance(outcome, np.ndarray):
        return outcome
    step = 1 + outcome.size // 64
    return [outcome.shape, outcome.flat[::step].tolist(), int(np.count_nonzero(outcome))]


def _rows_of(tally: Tally, rows: slice) -> Tally:
    moments = tally.moments
    sliced = {
        name: getattr(moments, name)[rows]
        for name in ("exponent", "mean", "m2", "m3", "m4", "cross", "least", "most")
    }
    tails = np.concatenate([side[rows] for side in np.split(tally.tails, 2)])
    return Tally(replace(moments, **sliced), tally.hits[rows], tally.mass[rows], tails, tally.keep)


def _covariance(tally: Tally) -> Floats | None:
    moments, n = tally.moments, tally.moments.count
    if len(moments.mean) > MOST_COVARIANCES or n < 2:
        return None
    return rescale(moments.cross / (n * (n - 1)), moments.exponent[:, None] + moments.exponent)


def _estimate(quantity: Quantity, tally: Tally, common: dict[str, Any]) -> Estimate:
    moments, n, shape = tally.moments, tally.moments.count, quantity.shape

    def combined(errors: Floats) -> Any:
        return verdict.shaped(
            np.hypot(errors[::2], errors[1::2]) if quantity.is_complex else errors, shape
        )

    mean = rescale(moments.mean, moments.exponent)
    stderr = rescale(np.sqrt(moments.variance / n), moments.exponent)
    value = quantity.from_rows(mean[:, None])[0]
    level, equal = np.abs(value).ravel(), moments.least == moments.most
    if quantity.is_complex:
        level, equal = np.repeat(level, 2), np.repeat(equal.reshape(-1, 2).all(axis=1), 2)
    if quantity.is_boolean:
        below, above = level / n, (level == 0) / n
    else:
        below = above = np.where(level > 0, level / n, np.inf)
    symptoms = Symptoms.of(tally)
    notices = [
        *_nothing_seen(quantity, equal & ((level == 0) | quantity.is_boolean), level, n),
        *verdict.tail_notices(tally, symptoms, shape, quantity.is_complex),
    ]
    by_row = (*shape, 2) if quantity.is_complex else shape
    figures = verdict.tally_figures(tally, symptoms)
    return Estimate(
        value=value if shape else value.item(),
        stderr=combined(stderr),
        cov=None,
        n=n,
        replicates=n,
        per_replicate=None,
        diagnostics={name: verdict.shaped(rows, by_row) for name, rows in figures.items()}
        | {"spread_between": combined(rescale(np.sqrt(moments.variance), moments.exponent))},
        _shape=ErrorShape(
            stderr,
            *shape_of_sum(tally, quantity.rows, False, n - 1),
            rounding=4 * EPSILON * np.abs(mean),
            unseen_below=np.where(equal, below, 0),
            unseen_above=np.where(equal, above, 0),
        ),
        warnings=(*notices, *common["warnings"]),
        seed=common["seed"],
        method=common.get("method", {}),
    )


def _nothing_seen(quantity: Quantity, rows: Mask, level: Floats, n: int) -> list[Notice]:
    if not rows.any() or n < 2:
        return []
    is_true = bool(level[rows][0])
    rows = rows & ((level > 0) == is_true)
    message = (
        f"{verdict.name_rows(rows, quantity.shape, quantity.is_complex)}all {n:,} replicates gave "
        f"{is_true if quantity.is_boolean else 0}; with 95% confidence the chance of anything else "
        f"is below {1 - 0.05 ** (1 / n):.2g}. Run more replicates, or make the event likelier and "
        "weight it"
    )
    return [Notice("no_hits", message)]
