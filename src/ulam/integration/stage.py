"""One replicate of an integral: stream to sampler to integrand to accumulator."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ulam._kernels import kernels
from ulam._util.errors import PluginError
from ulam._util.typing import Floats
from ulam.core.sampler import Sampler
from ulam.execution.probing import off_zero, probe_size, summary
from ulam.integration import contract
from ulam.integration.accumulator import ReplicateAccumulator
from ulam.integration.problem import NotFiniteError, Problem, Terms
from ulam.random.seeding import Streams
from ulam.stats.chain_sums import ChainSums
from ulam.stats.jumps import jump_size
from ulam.targets.batch import Batch, add_counts

# Values are accumulated in chunks of about this many: few Python calls, yet within the cache.
_CHUNK = 1 << 18
# Sorting this many points to look for jumps costs little beside a replicate.
_JUMP_POINTS = 4096

# glibc hands large blocks back to the system until it has seen a larger one freed. Showing it one
# saves the page faults of allocating every batch's arrays afresh.
np.empty(24 << 20, dtype=np.uint8)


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

    def __call__(self, index: int) -> ReplicateAccumulator:
        problem, sampler, n = self.problem, self.sampler, self.sizes[index]
        stream, batches = self.streams.replicate(index), None
        if self.number:
            batches = sampler.extend(problem.target, self.done[index], n, stream)
            if batches is None:
                stream = self.streams.replicate(index, self.number, len(self.sizes))
        if batches is None:
            batches = sampler.draw(problem.target, n, stream)
        collector = _Collector(self, n, look_for_jumps=index == 0 and not sampler.independent)
        for batch in contract.checked(sampler, problem.target, n, batches):
            add_counts(collector.result.counts, batch.counts)
            for piece in _pieces(batch, problem):
                try:
                    collector.add(piece)
                except NotFiniteError:
                    contract.blame_points(sampler, piece.points)
                    raise
        collector.flush()
        collector.result.drawn = stream.drawn
        return collector.result

    def probe(self) -> list[Any]:
        """The terms of a very short replicate."""
        problem, n = self.problem, probe_size(sum(self.sizes), self.problem.rows)

        with np.errstate(all="ignore"):
            batches = self.sampler.draw(problem.target, n, self.streams.replicate(0))
            found = map(problem.terms, contract.checked(self.sampler, problem.target, n, batches))
            return [np.append(summary(each.rows), each.exponent) for each in found]

    def recheck(self, seen: ReplicateAccumulator, merged: int) -> tuple[Any, Any]:
        """For a checkpoint: the sizes of its replicates, and in the first stage one's values."""
        sizes = np.add(self.done, self.sizes)[:merged]
        if self.number:
            return seen.sizes[:merged], sizes
        fresh = ReplicateAccumulator.empty(1, self.problem).merge(0, self(0))
        size = fresh.values.mass / fresh.sizes
        was, now = (
            [off_zero(each.levels[:, 0], size), each.exponents[0]] for each in (seen, fresh)
        )
        return [seen.sizes[:merged], was], [sizes, now]


class _Collector:
    def __init__(self, stage: Stage, n: int, look_for_jumps: bool) -> None:
        self.stage, self.problem, self.n = stage, stage.problem, n
        rows, dim = self.problem.rows, self.problem.target.dim
        self.look_for_jumps = look_for_jumps and dim == 1
        self.result = ReplicateAccumulator.empty(1, self.problem, stage.keep)
        self.buffer = np.empty((rows, min(n, max(_CHUNK // rows, 1))))
        self.filled = self.seen = 0
        self.exponent: Floats | float = 0.0
        # The largest term of each row in the buffer, and where it was.
        self.largest, self.largest_at = np.zeros(rows), np.zeros((rows, dim))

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
            self.flush()
        if m > self.buffer.shape[1]:
            self.buffer = np.empty((len(rows), m))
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

    def flush(self) -> None:
        result = self.result
        result.values = result.values.add(self.buffer[:, : self.filled], self.exponent)
        peak = np.log2(np.maximum(self.largest, 5e-324)) + self.exponent
        higher = (peak > result.peak) & (self.largest > 0)
        result.peak[higher], result.peak_at[higher] = peak[higher], self.largest_at[higher]
        self.largest[:] = self.filled = 0

    def _follow_chains(self, chains: int | None, terms: Terms) -> None:
        sums = self.result.chains
        if not self.seen and chains is not None:
            sums.append(ChainSums.empty(len(terms.rows), chains, self.n // chains))
        if not sums or sums[0].chains != chains:
            raise PluginError(f"{self.stage.sampler!r} changed its number of chains midway")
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
                self.result.jumps = np.log2(jump_size(x[0, some], values, terms.rows[:, some]))
            self.result.jumps += terms.exponent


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
