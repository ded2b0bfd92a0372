"""The result of `propagate`: the distribution of an output."""

import html
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ulam._util import files, notebook
from ulam._util.errors import (
    ResultWarning,
    UlamTypeError,
    UlamValueError,
    all_harmless,
    issue_warnings,
    once_each,
)
from ulam._util.floats import ignoring_underflow
from ulam._util.json_codec import from_lists, to_lists
from ulam._util.tables import Table, show
from ulam._util.typing import Floats
from ulam._util.validation import brief, confidence_level, flag, whole_number
from ulam.results.estimate import Estimate, NamedEstimates, UnknownNameError, warnings_to_list
from ulam.results.named import components_of, estimate_from_dict
from ulam.results.statistics import ABOUT_THE_MEAN, estimate_like, joint_covariance
from ulam.stats.binned import Binned, Statistic
from ulam.stats.histogram import Histogram
from ulam.stats.rounding import rounded
from ulam.stats.tail_diagnostics import FEWEST_EFFECTIVE

# With fewer values beyond a quantile, the count there is too far from normal for its interval.
_FEWEST_BEYOND = 10
_SHOWN_QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)
MOST_SHOWN = 12


@dataclass(frozen=True)
class _Row:
    """One real component of the output.

    Attributes:
        indices: the first-order Sobol' index of each input, and then the total ones.
    """

    bins: Binned
    mean: float
    sd: float
    indices: list[Statistic] | None


@dataclass(frozen=True, eq=False, repr=False)
class OutputDistribution:
    """How an output is distributed. Each statistic is an `Estimate`, with its Monte Carlo error.

    The ± of `mean` says how well the mean was computed. The uncertainty of the output itself is
    `sd` or `coverage_interval()`. For a dict of outputs `out[name]` is that one's distribution,
    and for an array `out[i]` is that component's.
    """

    mean: Estimate
    _rows: tuple[_Row, ...]
    _inputs: tuple[str, ...] = ()

    @classmethod
    def _of(
        cls,
        means: dict[Any, Estimate],
        bins: list[Binned],
        sds: Floats,
        inputs: Sequence[str],
        constants: Sequence[str],
        indices: list[list[Statistic]] | None,
    ) -> "OutputDistribution":
        values = np.concatenate([np.ravel(each.value) for each in means.values()])
        rows = []
        for at, own in enumerate(bins):
            found = None
            if indices is not None:
                none = [Statistic(0, 0, 1, 0, 0 * indices[at][0].deviations)] * len(constants)
                found = [*indices[at][: len(inputs)], *none, *indices[at][len(inputs) :], *none]
            rows.append(_Row(own, float(values[at]), float(sds[at]), found))
        errors = np.concatenate([np.ravel(each.stderr) for each in means.values()])
        cov = joint_covariance([each.mean() for each in bins], errors) if len(means) > 1 else None
        mean = means[None] if None in means else NamedEstimates.of(means, cov)
        return cls(mean, tuple(rows), (*inputs, *constants))

    @cached_property
    def sd(self) -> Estimate:
        """The output's standard deviation: its standard uncertainty."""
        return self._estimate(lambda row: row.bins.sd(row.mean, row.sd), least=0)

    def quantile(self, p: Any) -> Estimate:
        """The value that a share `p` of the outputs is at or below.

        For one output, `p` may be a list.
        """
        if isinstance(p, list | tuple | np.ndarray) and np.ndim(p) == 1 and len(p):
            row, shares = self._only("quantile of a list"), [_share(each) for each in p]
            found = [row.bins.quantile(each) for each in shares]
            sparse = self._sparse(max(shares, key=lambda each: abs(each - 0.5)), "quantile")
            return _issued(
                estimate_like(
                    self.mean, (len(p),), found, sparse, **self._open_ends(np.array(shares))
                ),
                sparse,
            )
        share = _share(p)
        sparse = self._sparse(share, "quantile")
        ends = self._open_ends(share)
        return _issued(self._estimate(lambda row: row.bins.quantile(share), sparse, **ends), sparse)

    def shortfall(self, p: float, *, lower: bool = False) -> Estimate:
        """The expected shortfall: the mean of the outputs above the `p` quantile.

        An atom at the quantile counts with as much of its mass as fills the share `1 - p`.

        Args:
            lower: the mean of those below it, as for the worst 1% of profits with `p=0.01`.
        """
        share = _share(p)

        def tail_mean(row: _Row) -> Statistic:
            if not lower:
                return row.bins.shortfall(share)
            found = row.bins.mirrored().shortfall(1 - share)
            return found._replace(
                value=-found.value, skew=-found.skew, deviations=-found.deviations
            )

        beyond = share if flag("lower", lower) else 1 - share
        sparse = self._sparse(share, "shortfall", beyond, FEWEST_EFFECTIVE)
        result = self._estimate(tail_mean, sparse, **self._open_ends(share))
        return _issued(result, [w for w in result.warnings if w not in self.mean.warnings])

    def coverage_interval(self, level: float = 0.95, shortest: bool = False) -> tuple[Any, Any]:
        """`(low, high)`, between which this share of the outputs falls.

        Args:
            shortest: the shortest such interval, and not the one with equal tails.
        """
        level = confidence_level(level)
        issue_warnings(self._sparse((1 + level) / 2, "quantile"))
        starts = [
            row.bins.shortest(level) if flag("shortest", shortest) else (1 - level) / 2
            for row in self._rows
        ]
        ends = [row.bins.at(np.r_[p, p + level]) for row, p in zip(self._rows, starts, strict=True)]
        low, high = map(self._shaped, np.transpose(ends))
        return low, high

    def histogram(self, bins: Any = 50) -> tuple[Estimate, Floats]:
        """The probability of each bin, as an `Estimate`, and the bins' edges.

        Args:
            bins: rising edges, or a number of equal bins. Those leave out 0.1% on each side, and
                more of a long tail. A bin holds its lower edge, and the last one both.
        """
        own = self._only("histogram").bins
        if np.ndim(bins) == 0:
            edges = own.equal_bins(whole_number("bins", bins))
        else:
            edges = np.array(bins, dtype=float)
            if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
                raise UlamValueError(f"bins must be a number or rising edges, not {brief(bins)}")
        found = own.shares(edges)
        estimate = estimate_like(self.mean, (len(found),), found, (), least=0, most=1)
        is_empty = np.equal(estimate.value, 0)
        return replace(
            estimate, _shape=replace(estimate._shape, unseen_above=is_empty / own.n)
        ), edges

    @cached_property
    def sensitivity(self) -> dict[str, tuple[Estimate, Estimate]]:
        """For each input, its first-order and its total Sobol' index.

        The first is the share of the variance that the input explains alone, and the total adds
        its interactions with others.
        """
        if self._rows[0].indices is None:
            raise UlamValueError("there are no Sobol' indices; pass sensitivity=True to propagate")
        means = self.mean._by_name().values()
        doubts = once_each(
            warning
            for each in [*self.sd._by_name().values(), *means]
            for warning in each.warnings
            if warning.code in ABOUT_THE_MEAN and len(means) == 1
        )

        def index(at: int) -> Estimate:
            return self._estimate(lambda row: (row.indices or [])[at], doubts, least=0, most=1)

        count = len(self._inputs)
        return {name: (index(at), index(count + at)) for at, name in enumerate(self._inputs)}

    @property
    def n(self) -> int:
        """The evaluations that were used."""
        return self.mean.n

    @property
    def seed(self) -> int | np.random.SeedSequence:
        return self.mean.seed

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        """Those of the run and of the mean. Every other statistic has its own."""
        return self.mean.warnings

    @property
    def reliable(self) -> bool:
        return all_harmless(self.warnings)

    def __getitem__(self, name: Any) -> "OutputDistribution":
        if isinstance(self.mean, NamedEstimates):
            mean = self.mean[name]
            return replace(self, mean=mean, _rows=self._rows[self._slices()[name]])
        try:
            at = int(np.arange(len(self._rows)).reshape(np.shape(self.mean.value))[name])
        except (IndexError, TypeError):
            raise UnknownNameError(
                f"there is no output {name!r}; the output has shape {np.shape(self.mean.value)}"
            ) from None
        return self._components()[at][1]

    def __iter__(self) -> Iterator[Any]:
        if not isinstance(self.mean, NamedEstimates):
            raise UlamTypeError("this is the distribution of one output, with no names to list")
        return iter(self.mean)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values that `json.dumps` takes; docs/formats.md lists them."""
        rows = [
            {
                "sd": to_lists(row.sd),
                "bins": {name: to_lists(getattr(row.bins, name)) for name in _BIN_FIELDS},
                "indices": row.indices
                and [[to_lists(part) for part in each[:5]] for each in row.indices],
            }
            for row in self._rows
        ]
        return files.header("distribution") | {
            "warnings": warnings_to_list(self.warnings),
            "mean": self.mean.to_dict(),
            "inputs": list(self._inputs),
            "components": rows,
        }

    def save(self, path: files.PathLike) -> None:
        """Write the result as JSON, for `ulam.load`."""
        files.save(self.to_dict(), path)

    def __str__(self) -> str:
        parts = (str(part) if isinstance(part, Table) else show(part) for part in self._parts())
        return notebook.shown("\n\n".join(parts))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return "\n".join(
            part.to_html() if isinstance(part, Table) else f"<p>{html.escape(show(part))}</p>"
            for part in self._parts()
        )

    def _components(self) -> list[tuple[str | None, "OutputDistribution"]]:
        """Each component's name and distribution."""
        return [
            (name, replace(self, mean=mean, _rows=(row,)))
            for (name, mean), row in zip(components_of(self.mean), self._rows, strict=True)
        ]

    def _parts(self) -> list[str | Table]:
        """What people read: the spread first, and then the figures with their errors."""
        components = self._components()
        parts = [part for name, one in components[:MOST_SHOWN] for part in one._own_parts(name)]
        if len(components) > MOST_SHOWN:
            parts.append(f"{len(components) - MOST_SHOWN} more components are not shown.")
        return parts + [f"warning {warning}" for warning in self._all_warnings()]

    def _all_warnings(self) -> list[ResultWarning]:
        known = {each.code for each in self.warnings}
        of_sd = (each for each in self.sd.warnings if each.code not in known)
        return [*self.warnings, *(replace(w, message=f"in the sd: {w.message}") for w in of_sd)]

    @property
    def _is_true_or_false(self) -> bool:
        bins = self._rows[0].bins
        seen = {*bins.low, *bins.high}
        is_rate = np.all(self.mean._shape.most == 1)  # Then all true, or all false, counts too.
        return np.array_equal(bins.low, bins.high) and (
            seen == {0, 1} or bool(is_rate and seen < {0, 1})
        )

    def _show(self, value: float) -> str:
        """A value of one output, to a thousandth of its spread, which an offset so cannot hide."""
        low, high = self._rows[0].bins.at(np.array([0.025, 0.975]))
        size = min(abs(value), abs(high)) / (high - low) if high > low else 0
        digits = min(4 + int(math.log10(max(size, 1))), 17)
        rounded_off = float(f"{value:.{digits}g}")
        return f"{rounded_off:,.{15 if abs(value) < 1e15 else digits}g}"

    def _own_parts(self, name: str | None) -> list[str | Table]:
        low, median, high = map(self._show, self._rows[0].bins.at(np.array([0.025, 0.5, 0.975])))
        subject = "The output" if name is None else f"Output {name}"
        spread = (
            f"{subject} has sd {self._show(self.sd.value)}, and 95% "
            f"of its values lie between {low} and {high} (median {median})."
        )
        figures = {"sd": self.sd, "mean": self.mean} | {
            f"{p:.0%} quantile": self._estimate(lambda row, p=p: row.bins.quantile(p))  # type: ignore[misc]
            for p in _SHOWN_QUANTILES
            if not self._sparse(p, "quantile")
        }
        if self._is_true_or_false:  # Its quantiles would all be 0 or 1.
            spread = f"{subject} is true, or 1, in {100 * self.mean.value:.4g}% of cases."
            figures = {"mean": self.mean, "sd": self.sd}
        rows = [[label, rounded(each.value, each.stderr)] for label, each in figures.items()]
        parts: list[str | Table] = [spread, Table(["", "value ± Monte Carlo error"], rows)]
        if self._rows[0].indices is not None:
            ranked = sorted(self.sensitivity.items(), key=lambda item: -item[1][1].value)
            rows = [[key, *(rounded(e.value, e.stderr) for e in pair)] for key, pair in ranked]
            parts.append(Table(["share of the variance", "alone", "with interactions"], rows))
        return parts

    @ignoring_underflow
    def _estimate(
        self,
        statistic: Callable[[_Row], Statistic],
        warnings: Sequence[ResultWarning] = (),
        **ends: Any,
    ) -> Estimate:
        found = [statistic(row) for row in self._rows]
        entries = {
            key: estimate_like(mean, np.shape(mean.value), found[rows], warnings, **ends)
            for (key, mean), rows in zip(
                self.mean._by_name().items(), self._slices().values(), strict=True
            )
        }
        if not isinstance(self.mean, NamedEstimates):
            return entries[None]
        errors = np.array([each.stderr for each in found])
        return NamedEstimates.of(entries, joint_covariance(found, errors))

    def _slices(self) -> dict[Any, slice]:
        slices, start = {}, 0
        for key, entry in self.mean._by_name().items():
            slices[key] = slice(start, start + np.size(entry.value))
            start = slices[key].stop
        return slices

    def _shaped(self, rows: Floats) -> Any:
        shaped = {
            key: rows[own].reshape(np.shape(self.mean._by_name()[key].value))
            for key, own in self._slices().items()
        }
        shaped = {key: each if each.ndim else each.item() for key, each in shaped.items()}
        return shaped if isinstance(self.mean, NamedEstimates) else shaped[None]

    def _only(self, what: str) -> _Row:
        if isinstance(self.mean, NamedEstimates) or len(self._rows) > 1:
            first = next(iter(self.mean)) if isinstance(self.mean, NamedEstimates) else 0
            raise UlamTypeError(f"a {what} is of one output; pick it, as out[{first!r}]")
        return self._rows[0]

    def _open_ends(self, p: Floats | float) -> dict[str, Any]:
        """With under three values due beyond a quantile, the sample may well end before it."""
        shares = {"unseen_below": p, "unseen_above": 1 - p}
        n = self._rows[0].bins.n
        return {end: np.where(n * share < 3, np.inf, 0)[()] for end, share in shares.items()}

    def _sparse(
        self, p: float, what: str, beyond: float | None = None, fewest: int = _FEWEST_BEYOND
    ) -> list[ResultWarning]:
        n, beyond = self._rows[0].bins.n, beyond or min(p, 1 - p)
        if n * beyond * (1 + 1e-9) >= fewest:
            return []
        message = (
            f"only about {n * beyond:.2g} of the {n:,} values lie beyond the {p:.12g} quantile, "
            f"too few for a {what} and its error. That takes {fewest / beyond:.2g} values or more; "
            "for the chance of passing a given level, ulam.probability reaches much further"
        )
        return [ResultWarning("beyond_sample", message)]


_BIN_FIELDS = ("low", "high", "counts", "sums", "step")


def with_distribution(result: Estimate) -> Estimate:
    """If it is a result of `replicate`, one whose `distribution` follows from the kept values."""
    if "sampler" in result.method or result.n != result.replicates:
        return result
    if isinstance(result, NamedEstimates):
        result = replace(result, _entries={k: with_distribution(e) for k, e in result.items()})
    return replace(result, _describe=_of_replicates)


def distribution_from_dict(data: Mapping[str, Any]) -> OutputDistribution:
    mean, inputs = estimate_from_dict(data["mean"]), tuple(map(str, data["inputs"]))
    means = np.concatenate([np.ravel(each.value) for each in mean._by_name().values()])
    rows = []
    for value, row in zip(means, data["components"], strict=True):
        low, high, counts, sums, step = (from_lists(row["bins"][name]) for name in _BIN_FIELDS)
        bins = Binned(low, high, counts.astype(np.int64), sums, step)
        bins.require_sound()
        indices = row["indices"] and [Statistic(*map(from_lists, each)) for each in row["indices"]]
        sd = from_lists(row["sd"])
        if sd < 0 or (indices is not None and len(indices) != 2 * len(inputs)):
            raise ValueError("sd is negative, or the indices do not fit the inputs")
        rows.append(_Row(bins, float(value), sd, indices))
    return OutputDistribution(mean, tuple(rows), inputs)


def _of_replicates(result: Estimate) -> OutputDistribution:
    rows = []
    for entry in result._by_name().values():
        if entry.per_replicate is None or "spread_between" not in entry.diagnostics:
            raise UlamValueError("the distribution needs each replicate's value; pass keep=True")
        if np.iscomplexobj(entry.value):
            raise UlamTypeError("complex values have no quantiles; return their parts by name")
        columns = entry.per_replicate.reshape(entry.replicates, -1).T
        means, sds = np.ravel(entry.value), np.ravel(entry.diagnostics["spread_between"])
        for values, mean, sd in zip(columns[:, None], means, sds, strict=True):
            (bins,) = Binned.rows_of([Histogram.like(values).add(values)])
            rows.append(_Row(bins, float(mean), float(sd), None))
    return OutputDistribution(result, tuple(rows))


def _issued(result: Estimate, warnings: Sequence[ResultWarning]) -> Estimate:
    issue_warnings(warnings)
    return result


def _share(p: Any) -> float:
    if isinstance(p, bool) or not isinstance(p, Real) or not 0 < float(p) < 1:
        raise UlamValueError(f"p must lie between 0 and 1, such as 0.99, not {brief(p)}")
    return float(p)
