"""One segment of an integral: stream to sampler to integrand to accumulator."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ulam._kernels import kernels
from ulam._util.errors import PluginError
from ulam._util.typing import Floats
from ulam.execution.probing import PROBE_CUT, off_zero, probe_size, summary
from ulam.integration import contract
from ulam.integration.accumulator import ReplicateAccumulator
from ulam.integration.problem import NotFiniteError, Problem, Terms
from ulam.integration.segments import Segments
from ulam.stats.chain_sums import ChainSums
from ulam.stats.jumps import jump_size
from ulam.targets.batch import Batch, add_counts
from ulam.targets.routing import cut_by

# Values are summarised about so many at a time: more save calls, and fewer stay in the cache.
_CHUNK = 1 << 18
# Summarising so few values is nearly all fixed cost, so the merge does it for several replicates.
_FEW_VALUES = 1 << 12
# Sorting this many points to look for jumps costs little beside a replicate.
_JUMP_POINTS = 4096

# glibc hands large blocks back to the system until it has seen a larger one freed. Showing it one
# saves the page faults of allocating every batch's arrays afresh.
np.empty(24 << 20, dtype=np.uint8)


@dataclass(frozen=True)
class Stage:
    """Sends each of the segments through the integrand."""

    problem: Problem
    segments: Segments
    keep: int

    @cached_property
    def blank(self) -> ReplicateAccumulator:
        """What every segment starts from."""
        return ReplicateAccumulator.empty(1, self.problem, self.keep)

    def __call__(self, index: int, state: dict[str, Any] | None = None) -> ReplicateAccumulator:
        segments, state = self.segments, dict(state or {})
        collector = _Collector(self, index)
        with cut_by(segments.cut):
            batches, stream = segments.batches(index, state)
            for batch in batches:
                add_counts(collector.result.counts, batch.counts)
                for piece in _pieces(batch, self.problem):
                    try:
                        collector.add(piece)
                    except NotFiniteError:
                        contract.blame_points(segments.sampler, piece.points)
                        raise
        collector.finish()
        collector.result.drawn = stream.drawn
        if segments.is_sequential:
            collector.result.states = {segments.locate(index)[0]: state}
        return collector.result

    def describe(self, index: int) -> str:
        return self.segments.describe(index)

    def look_ahead(self, start: int) -> Iterator[None]:
        """Make the calls that the segments from `start` on will make, a batch at each step."""
        for index in range(start, len(self.segments)):
            for batch in self.segments.cut_batches(index):
                with cut_by(self.segments.cut):
                    for piece in _pieces(batch, self.problem):
                        self.problem.terms(piece)
                yield

    def probe(self) -> list[Any]:
        """The terms of a very short replicate."""
        problem, segments = self.problem, self.segments
        sampler, n = segments.sampler, probe_size(sum(segments.sizes), problem.rows)
        with np.errstate(all="ignore"), cut_by(PROBE_CUT):
            batches = sampler.draw(problem.target, n, segments.streams.replicate(0))
            found = map(problem.terms, contract.checked(sampler, problem.target, n, batches))
            return [np.append(summary(each.rows), each.exponent) for each in found]

    def recheck(self, seen: ReplicateAccumulator, merged: int) -> tuple[Any, Any]:
        """For a checkpoint: its replicates' sizes, and in the first stage one segment's values."""
        seen, sizes = seen.settled(), np.array(self.segments.done)
        for replicate, part in map(self.segments.locate, range(merged)):
            sizes[replicate] += len(part)
        if self.segments.first_round:
            return seen.sizes, sizes
        fresh = ReplicateAccumulator.empty(1, self.problem).merge(0, self(0)).settled()
        size = fresh.values.mass / fresh.sizes
        was, now = (
            [off_zero(levels, size), exponents]
            for levels, exponents in (each.first_segment() for each in (seen, fresh))
        )
        return [seen.sizes, was], [sizes, now]


class _Collector:
    def __init__(self, stage: Stage, index: int) -> None:
        self.sampler, self.problem = stage.segments.sampler, stage.problem
        self.replicate, self.part = stage.segments.locate(index)
        self.whole, n = stage.segments.sizes[self.replicate], len(self.part)
        rows, dim = self.problem.rows, self.problem.target.dim
        self.look_for_jumps = index == 0 and dim == 1 and not self.sampler.independent
        self.result = stage.blank.sharing_arrays()
        self.buffer = kernels.empty(rows, min(n, max(_CHUNK // rows, 1)))
        self.filled = self.seen = 0
        self.exponent: Floats | float = 0.0

    def add(self, batch: Batch) -> None:
        result, x = self.result, batch.points
        terms = self.problem.terms(batch)
        rows, m = terms.rows, x.shape[1]
        if not self.seen:
            self._inspect_first_batch(batch, terms)
        exponent = terms.exponent
        same = exponent == self.exponent
        if self.filled and (
            self.filled + m > self.buffer.shape[1] or not (same is True or np.all(same))
        ):
            self._flush()
        if m > self.buffer.shape[1]:
            self.buffer = kernels.empty(len(rows), m)
        if not self.filled:
            # The largest term of each row in the buffer, and where it was.
            self.largest, self.largest_at = np.zeros(len(rows)), np.zeros((len(rows), len(x)))
        self.exponent = exponent
        place = self.buffer[:, self.filled : self.filled + m]
        if not kernels.store_terms(rows, x, place, self.largest, self.largest_at):
            self.problem.explain(terms, x)
        self.filled += m
        weight = 1.0 if batch.weights is None else batch.weights
        is_one_number = batch.log_weights is None and isinstance(weight, float)
        result.weight = (
            float(weight) if is_one_number and result.weight in (None, weight) else math.nan
        )
        if batch.chains is not None or result.chains:
            self._follow_chains(batch.chains, terms)
        self.seen += m
        result.overflowed += terms.overflowed

    def finish(self) -> None:
        result, is_short = (
            self.result,
            self.filled == self.whole and self.buffer.size <= _FEW_VALUES,
        )
        if is_short and isinstance(self.exponent, float) and not self.exponent:
            result.pending = {self.replicate: self.buffer}
            result.peak, result.peak_at = self._peaks(), self.largest_at
        else:
            self._flush()

    def _flush(self) -> None:
        result = self.result
        result.values = result.values.add(self.buffer[:, : self.filled], self.exponent)
        result.note_peaks(self._peaks() + self.exponent, self.largest_at)
        self.filled = 0

    def _peaks(self) -> Floats:
        return np.array([math.log2(each) if each else -math.inf for each in self.largest.tolist()])

    def _follow_chains(self, chains: int | None, terms: Terms) -> None:
        sums = self.result.chains
        if not self.seen and chains is not None:
            # The halves are those of the whole replicate.
            steps = len(self.part) // chains
            early = min(max(self.whole // chains // 2 - self.part.start // chains, 0), steps)
            empty = ChainSums.empty(len(terms.rows), chains, steps)
            sums.append(replace(empty, steps=[early, steps - early]))
        if not sums or sums[0].chains != chains:
            raise PluginError(f"{self.sampler!r} changed its number of chains midway")
        sums[0] = sums[0].add(terms.rows, terms.exponent)

    def _inspect_first_batch(self, batch: Batch, terms: Terms) -> None:
        x = batch.points
        self.result.signature = zlib.crc32(x[:8, :64].tobytes())
        if self.look_for_jumps and batch.chains is None and np.isfinite(terms.rows).all():
            some = slice(0, None, 1) if x.shape[1] <= _JUMP_POINTS else _spread(x.shape[1])
            problem, values = self.problem, terms.values[:, some]
            values = np.exp(values - values.max(initial=-1e300)) if problem.log else values
            values = np.concatenate([values, np.ones((int(problem.ratio), values.shape[1]))])
            if not problem.target.normalized:
                logs = problem.target.logpdf(x[:, some])
                values = values * np.exp(logs - logs.max(initial=-1e300))
            with np.errstate(divide="ignore"):
                sizes = jump_size(x[0, some], values, terms.rows[:, some])
                self.result.jumps = np.log2(sizes) + terms.exponent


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
