"""One replicate of an integral: stream to sampler to integrand to tally."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.batch import Batch
from ulam.core.errors import PluginError
from ulam.core.sampler import Sampler
from ulam.core.seeding import Streams
from ulam.engine import drawing
from ulam.engine.problem import NotFiniteError, Problem, Terms
from ulam.stats.jumps import jump_size
from ulam.stats.lanes import Lanes
from ulam.stats.tally import Tally

# Values are tallied in chunks of about this many: few Python calls, yet within the cache.
_CHUNK = 1 << 18
_JUMP_POINTS = 4096

# glibc hands large blocks back to the system until it has seen a larger one freed. Showing it one
# saves the page faults of allocating every batch's arrays afresh.
np.empty(24 << 20, dtype=np.uint8)


@dataclass
class Outcome:
    """What one replicate reports.

    Attributes:
        peak: for each row, the log2 of its largest absolute term; `peak_at` holds that point.
        jumps: the log2 of the size of each row's jumps, where that was looked for.
        weight: the weight of every point, if all had the same one; else NaN.
        signature: a checksum of the first points, to notice replicates that are copies.
    """

    peak: Floats
    peak_at: Floats
    jumps: Floats
    tally: Tally | None = None
    lanes: Lanes | None = None
    counts: dict[str, Any] = field(default_factory=dict)
    weight: float | None = None
    signature: int = 0
    drawn: int = 0
    overflowed: int = 0


@dataclass(frozen=True)
class Stage:
    """Gives replicate `index` its next `sizes[index]` points, after the `done[index]` it has."""

    problem: Problem
    sampler: Sampler
    streams: Streams
    number: int
    done: Sequence[int]
    sizes: Sequence[int]
    keep: int

    def __call__(self, index: int) -> Outcome:
        problem, sampler, n = self.problem, self.sampler, self.sizes[index]
        stream, batches = self.streams.replicate(index), None
        if self.number:
            batches = sampler.extend(problem.target, self.done[index], n, stream)
            if batches is None:
                stream = self.streams.replicate(index, self.number, len(self.sizes))
        if batches is None:
            batches = sampler.draw(problem.target, n, stream)
        collector = _Collector(self, n, look_for_jumps=index == 0 and not sampler.independent)
        for batch in drawing.checked(sampler, problem.target, n, batches):
            drawing.add_counts(collector.outcome.counts, batch.counts)
            for piece in _pieces(batch, problem):
                try:
                    collector.add(piece)
                except NotFiniteError:
                    drawing.blame_points(sampler, piece.points)
                    raise
        collector.flush()
        collector.outcome.drawn = stream.drawn
        return collector.outcome


class _Collector:
    def __init__(self, stage: Stage, n: int, look_for_jumps: bool) -> None:
        self.stage, self.problem, self.n = stage, stage.problem, n
        rows, dim = self.problem.rows, self.problem.target.dim
        self.look_for_jumps = look_for_jumps and dim == 1
        self.outcome = Outcome(
            np.full(rows, -np.inf), np.zeros((rows, dim)), np.full(rows, -np.inf)
        )
        self.buffer = np.empty((rows, min(n, max(_CHUNK // rows, 1))))
        self.filled = self.seen = 0
        self.exponent: Floats | float = 0.0
        # The largest term of each row in the buffer, and where it was.
        self.largest, self.largest_at = np.zeros(rows), np.zeros((rows, dim))

    def add(self, batch: Batch) -> None:
        outcome, x = self.outcome, batch.points
        terms = self.problem.terms(batch)
        rows, m = terms.rows, x.shape[1]
        if not self.seen:
            self._first_look(batch, terms)
        exponent = terms.exponent
        same = exponent == self.exponent
        if self.filled and (
            self.filled + m > self.buffer.shape[1] or not (same is True or np.all(same))
        ):
            self.flush()
        if m > self.buffer.shape[1]:
            self.buffer = np.empty((len(rows), m))
        self.exponent = exponent
        self.buffer[:, self.filled : self.filled + m] = rows
        self.filled += m
        self._note_largest(terms, x)
        weight = 1.0 if batch.weights is None else batch.weights
        is_one_number = batch.log_weights is None and isinstance(weight, float)
        outcome.weight = (
            float(weight) if is_one_number and outcome.weight in (None, weight) else math.nan
        )
        if batch.chains is not None or outcome.lanes is not None:
            self._follow_chains(batch.chains, terms)
        self.seen += m
        outcome.overflowed += terms.overflowed

    def flush(self) -> None:
        outcome = self.outcome
        outcome.tally = Tally.of(
            self.buffer[:, : self.filled],
            self.exponent,
            keep=self.stage.keep,
            linked=self.problem.linked,
            earlier=outcome.tally,
        )
        peak = np.log2(np.maximum(self.largest, 5e-324)) + self.exponent
        higher = (peak > outcome.peak) & (self.largest > 0)
        outcome.peak[higher], outcome.peak_at[higher] = peak[higher], self.largest_at[higher]
        self.largest[:] = self.filled = 0

    def _follow_chains(self, chains: int | None, terms: Terms) -> None:
        outcome = self.outcome
        if not self.seen and chains is not None:
            outcome.lanes = Lanes.empty(len(terms.rows), chains, self.n // chains)
        if outcome.lanes is None or outcome.lanes.chains != chains:
            raise PluginError(f"{self.stage.sampler!r} changed its number of chains midway")
        outcome.lanes.add(terms.rows, terms.exponent, self.seen // outcome.lanes.chains)

    def _note_largest(self, terms: Terms, x: Floats) -> None:
        if len(terms.rows) == 1:
            row, record = terms.rows[0], self.largest[0]
            # NaN fails the comparison, so this also finds every value that is not finite.
            if row[row.argmax()] <= record and -row[row.argmin()] <= record:
                return
        sizes = np.abs(terms.rows)
        columns = sizes.argmax(axis=1)
        tops = sizes[np.arange(len(sizes)), columns]
        if not np.isfinite(tops).all():
            self.problem.explain(terms, x)
        higher = tops > self.largest
        self.largest[higher], self.largest_at[higher] = tops[higher], x[:, columns[higher]].T

    def _first_look(self, batch: Batch, terms: Terms) -> None:
        x = batch.points
        self.outcome.signature = zlib.crc32(x[:8, :64].tobytes())
        if self.look_for_jumps and batch.chains is None and np.isfinite(terms.rows).all():
            some = slice(0, None, 1) if x.shape[1] <= _JUMP_POINTS else _spread(x.shape[1])
            problem, values = self.problem, terms.values[:, some]
            values = np.exp(values - values.max(initial=-1e300)) if problem.log else values
            values = np.concatenate([values, np.ones((int(problem.ratio), values.shape[1]))])
            if not problem.target.normalized:
                logs = problem.target.logpdf(x[:, some])
                values = values * np.exp(logs - logs.max(initial=-1e300))
            with np.errstate(divide="ignore"):
                self.outcome.jumps = np.log2(jump_size(x[0, some], values, terms.rows[:, some]))
            self.outcome.jumps += terms.exponent


def _spread(m: int) -> slice:
    # An odd stride stays evenly spread on sorted points and on Sobol points alike.
    return slice(0, None, m // _JUMP_POINTS | 1)


def _pieces(batch: Batch, problem: Problem) -> Iterator[Batch]:
    """The batch in slices that keep the integrand's arrays small."""
    m = batch.points.shape[1]
    most = max(min(1 << 16, (1 << 21) // max(problem.rows, problem.target.dim)), 1)
    if m <= most or batch.score is not None:
        if m:
            yield batch
        return
    step = batch.chains or 1
    most = max(most // step, 1) * step
    for start in range(0, m, most):
        part = slice(start, start + most)
        weights, logs = (
            given[part] if isinstance(given, np.ndarray) and given.ndim else given
            for given in (batch.weights, batch.log_weights)
        )
        yield replace(batch, points=batch.points[:, part], weights=weights, log_weights=logs)
