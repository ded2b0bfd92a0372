"""The running state of `replicate`, and the estimate that follows from it."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning, UlamValueError
from ulam._util.json_codec import storable
from ulam._util.typing import Floats
from ulam.execution.checksums import agree
from ulam.integration import standard_error
from ulam.integration.builder import build_estimate
from ulam.integration.output import Output
from ulam.results.distribution import with_distribution
from ulam.results.estimate import Estimate, NamedEstimates
from ulam.simulation.incidents import Incidents
from ulam.simulation.labels import Labelled, Labels, aligned
from ulam.simulation.outputs import entries, require_like
from ulam.stats.moments import Moments, rescale
from ulam.stats.tail_diagnostics import TailDiagnostics
from ulam.stats.tails import tail_length
from ulam.stats.values import ValueAccumulator

_PROBES = 32
_ROWS_WITH_EXTREMES = 8
_MOST_ROWS_WITH_TAILS = 1 << 13


@storable("Ledger", outputs="quantities", values="tally")
@dataclass
class OutputAccumulator:
    """Results are summarised in blocks that depend only on their indices.

    Attributes:
        total: the replicates that the run is heading for.
        recent: for each output, its values since the last full block.
        kept: the full blocks, if the values are to be kept.
        probes: some indices with a sketch of their results, to recognise the function by.
        varied: a result has differed from the first, and heads `probes`.
        drawn: the most random numbers that a replicate used.
        labels: those of the first replicate, for each output that is a Series or a DataFrame.
        extremes: the least and greatest values of the first rows, each with its replicate and
            that one's first rows. Rare events show there.
        skipped: for each failure since the last full block, how many recent values came before it.
    """

    total: int
    kept: list[Floats] | None
    outputs: list[Output] = field(default_factory=list)
    block: int = 0
    recent: list[list[Any]] = field(default_factory=list)
    values: ValueAccumulator | None = None
    probes: list[tuple[int, Any]] = field(default_factory=list)
    varied: bool = False
    drawn: int = 0
    labels: dict[Any, Labels] = field(default_factory=dict, compare=False)
    extremes: dict[int, tuple[float, int, Floats]] = field(default_factory=dict, compare=False)
    incidents: Incidents = field(default_factory=Incidents)
    skipped: list[int] = field(default_factory=list)

    @property
    def merged(self) -> int:
        """The replicates so far, failed ones included."""
        full = 0 if self.values is None else self.values.moments.count
        return full + (len(self.recent[0]) if self.recent else 0) + self.incidents.failed

    def merge(self, index: int, result: tuple[Any, ...]) -> "OutputAccumulator":
        """Args: result: what was returned, the numbers drawn, and any `Incident`."""
        returned, drawn = result[0], result[1]
        if drawn > self.drawn:
            self.drawn = drawn
        if len(result) > 2:
            self.incidents.add(index, result[2])
            if returned is None:
                self.skipped.append(len(self.recent[0]) if self.recent else 0)
                return self
        values = entries(returned)
        if not self.outputs:
            self.labels = {k: v.labels for k, v in values.items() if isinstance(v, Labelled)}
            values = self._aligned(values, index)
            self.outputs = [Output.of(key, value) for key, value in values.items()]
            self.recent = [[] for _ in values]
            self.block = min(max((1 << 19) // sum(q.rows for q in self.outputs), 8), 1024)
        if len(values) != len(self.outputs):
            raise self._other_keys(index, values)
        for output, column in zip(self.outputs, self.recent, strict=True):
            value = values.get(output.key)
            if value is None:
                raise self._other_keys(index, values)
            if (type(value) is not float and type(value) is not bool) or output.shape:
                value = aligned(value, self.labels.get(output.key), index)
                require_like(output, value, index)
            column.append(value)
        if index < _PROBES or not self.varied:
            self._remember(index, sketch(returned))
        if len(self.recent[0]) == self.block:
            rows = self._recent_rows()
            self.extremes = self._with_extremes(rows)
            self.values, self.recent = self._with_block(rows), [[] for _ in self.recent]
            self.skipped = []
            if self.kept is not None:
                self.kept.append(rows)
        return self

    def estimate(
        self, seed: int | np.random.SeedSequence, warnings: list[ResultWarning], method: Any
    ) -> Estimate:
        """The estimate so far, with these `warnings` besides its own."""
        rest = [self._recent_rows()] if self.recent[0] else []
        values = self._with_block(rest[0]) if rest else self.values
        assert values is not None
        kept = None if self.kept is None else np.concatenate([*self.kept, *rest], axis=1)
        cov, start, estimates = standard_error.covariance_of_simulation(values), 0, {}
        failures, warnings = (
            self.incidents.failures(),
            [*self.incidents.warnings(self.merged), *warnings],
        )
        if values.moments.count == 1:
            warnings.append(ResultWarning("too_few_replicates", "one gives no error bar. Run more"))
        for output in self.outputs:
            rows = slice(start, start := start + output.rows)
            own = values.of_rows(rows)
            moments = own.moments
            mean = rescale(moments.mean, moments.exponent)
            spread = rescale(np.sqrt(moments.variance), moments.exponent)
            estimate = build_estimate(
                output,
                mean,
                standard_error.of_simulation(output, own),
                own,
                TailDiagnostics.of(own),
                cov=None if cov is None else cov[rows, rows].copy(),
                per_replicate=None if kept is None else kept[rows],
                replicates=moments.count,
                seed=seed,
                diagnostics={"spread_between": output.by_component(spread)}
                | self._labels_of(output)
                | self.incidents.diagnostics(),
                warnings=no_hits(
                    output,
                    moments,
                    mean,
                    "replicates",
                    "Run more replicates",
                    alone=len(values.hits) == 1,
                ),
            )
            found = (*estimate.warnings, *warnings)
            estimates[output.key] = replace(
                estimate, warnings=found, method=method, failures=failures
            )
        is_one = list(estimates) == [None]
        return with_distribution(estimates[None] if is_one else NamedEstimates.of(estimates, cov))

    def headline(self) -> str:
        return replace(self, kept=None, incidents=Incidents()).estimate(0, [], {})._headline()

    def essence(self) -> list[Any]:
        """What the same replicates give again, in however many stages they were run."""
        moments = None if self.values is None else self.values.moments
        return [self.outputs, moments, self.recent, self.incidents.replicates]

    def witnesses(self) -> list[tuple[int, Callable[[Any], bool]]]:
        """Replicates that are worth replaying, rare ones first, each with a test of its result."""
        extremes = self._with_extremes(self._recent_rows()) if self.recent[0] else self.extremes
        rare_first = sorted(extremes.values(), key=lambda extreme: -extreme[1])
        tests = {index: partial(self._has_rows, index, rows) for _, index, rows in rare_first}
        for index, stored in self.probes:
            tests.setdefault(index, partial(_has_sketch, stored))
        return list(tests.items())

    def _has_rows(self, index: int, rows: Floats, returned: Any) -> bool:
        try:
            values = self._aligned(entries(returned), index)
            found = np.concatenate([each.as_rows([values[each.key]]) for each in self.outputs])
        except (KeyError, TypeError, ValueError):
            return False
        return agree(rows, found[: len(rows), 0])

    def _with_extremes(self, rows: Floats) -> dict[int, tuple[float, int, Floats]]:
        start = self.merged - rows.shape[1] - len(self.skipped)
        head, extremes = rows[:_ROWS_WITH_EXTREMES], dict(self.extremes)
        for number, row in enumerate([*head, *-head]):
            column = int(row.argmax())
            if number not in extremes or row[column] > extremes[number][0]:
                index = start + column + bisect_right(self.skipped, column)
                extremes[number] = float(row[column]), index, head[:, column].copy()
        return extremes

    def _aligned(self, values: dict[Any, Any], index: int) -> dict[Any, Any]:
        return {key: aligned(value, self.labels.get(key), index) for key, value in values.items()}

    def _labels_of(self, output: Output) -> dict[str, Any]:
        labels = self.labels.get(output.key)
        return {} if labels is None else {"labels": labels[0] if len(labels) == 1 else labels}

    def _remember(self, index: int, seen: Any) -> None:
        # Most results of a rare event are alike under any function; one that differs is not.
        if self.probes and not self.varied and seen != self.probes[0][1]:
            self.probes.insert(0, (index, seen))
            self.varied = True
        elif index < _PROBES or not self.probes:
            self.probes.append((index, seen))

    def _recent_rows(self) -> Floats:
        pairs = zip(self.outputs, self.recent, strict=True)
        return np.ascontiguousarray(np.concatenate([q.as_rows(column) for q, column in pairs]))

    def _with_block(self, rows: Floats) -> ValueAccumulator:
        keep = tail_length(self.total, len(rows)) if len(rows) <= _MOST_ROWS_WITH_TAILS else 1
        values = self.values or ValueAccumulator.empty(len(rows), keep)
        return replace(values, keep=max(keep, values.keep)).add(rows)

    def _other_keys(self, index: int, values: dict[Any, Any]) -> UlamValueError:
        now, first = (
            "no dict" if keys == [None] else f"the keys {keys}"
            for keys in (list(values), [output.key for output in self.outputs])
        )
        return UlamValueError(
            f"replicate {index} returned {now} where the first returned {first}; "
            "every replicate must return the same keys"
        )


def _has_sketch(stored: Any, returned: Any) -> bool:
    return agree(stored, sketch(returned))


def sketch(returned: Any) -> Any:
    """A few numbers that stand for a result of any size."""
    if type(returned) is float or type(returned) is bool:
        return returned
    if isinstance(returned, dict):
        return {key: sketch(value) for key, value in returned.items()}
    if isinstance(returned, Labelled):
        return sketch(returned.values)
    if not isinstance(returned, np.ndarray):
        return returned
    step = 1 + returned.size // 64
    return [returned.shape, returned.flat[::step].tolist(), int(np.count_nonzero(returned))]


def no_hits(
    output: Output, moments: Moments, mean: Floats, what: str, remedy: str, *, alone: bool
) -> list[ResultWarning]:
    """Args: alone: there is no other output. Beside others, an indicator that is always true, like
    a power of 1, gets no warning: its interval holds, and pins it to within 3 / n.
    """
    n, level = moments.count, np.abs(output.magnitudes(mean))
    rows = output.never_varied(moments) & ((level == 0) | (output.is_boolean and alone))
    if not rows.any() or n < 2:
        return []
    is_true = bool(level[rows][0])
    rows = rows & ((level > 0) == is_true)
    message = (
        f"{output.name(rows)}all {n:,} {what} gave "
        f"{is_true if output.is_boolean else 0}; with 95% confidence the chance of anything else "
        f"is below {1 - 0.05 ** (1 / n):.2g}. {remedy}, or make the event likelier and "
        "weight it"
    )
    return [ResultWarning("no_hits", message)]
