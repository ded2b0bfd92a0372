"""Evaluating a costly function on workers, while the sampler runs in this process.

Timing decides who evaluates a piece and which pieces travel together. It never decides the pieces.
"""

import contextlib
import math
import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count, pairwise
from typing import Any

from ulam._util.typing import Floats
from ulam.execution.checksums import agree
from ulam.execution.journal import Call, Journal, key_of
from ulam.execution.meter import COSTLY_CALL, SURE_SECONDS, Meter
from ulam.execution.parallel.index_queue import IndexQueue
from ulam.execution.parallel.pickling import PicklingError
from ulam.execution.parallel.pool import Assignment, Pool
from ulam.execution.pieces import Edges, Functions, Task, bounds_of, probe_task, task_of
from ulam.execution.probing import FEWEST_POINTS
from ulam.targets.function import BatchFunction
from ulam.targets.routing import Routed

# Measured: the caller's cost to draw a point twice, hash it and send it, in a few dimensions.
_SECONDS_A_POINT = 3e-7
# A checkpoint keeps numbers that took this long each, so it grows by at most 3 MB a second.
_WORTH_KEEPING = 4e-6
# A task, and so the work that a kill loses, lasts about this long if the pieces allow.
_TASK_SECONDS = 0.25
_PROBE_SECONDS = 0.05
# A checkpoint and a progress bar should not wait longer for a segment.
_LONG_SEGMENT = 2.0


class Spreader:
    """The `Evaluator` of a run.

    Attributes:
        may_use_workers: the pool is not busy with whole segments.
        budget: roughly the evaluations that the run will make, if that is known.
    """

    def __init__(self, pool: Pool, journal: Journal) -> None:
        self._pool, self._journal = pool, journal
        self.is_looking_ahead, self.may_use_workers, self.budget = False, True, 0
        self._can_send, self._is_journal_checked = True, False
        self._meters: dict[int, Meter] = {}
        self._probes: dict[int, Task] = {}
        self._assignment: Assignment | None = None
        self._arrivals: Iterator[tuple[int, Any]] = iter(())
        self._numbers = count()
        self._sent: dict[int, tuple[Meter, Call, int]] = {}
        self._ahead: Iterator[object] | None = None
        self._expected: dict[str, int] = {}

    @property
    def points(self) -> int:
        """The evaluations so far, of the function that has had most."""
        return max([0] + [meter.points for meter in [*self._meters.values()]])

    @property
    def rate(self) -> float:
        """The seconds that a point takes."""
        return sum(meter.rate for meter in self._meters.values())

    @property
    def has_used_workers(self) -> bool:
        return bool(self._probes)

    def values(self, function: BatchFunction, x: Floats, edges: Edges, may_split: bool) -> Floats:
        meter, m = self._meter(function), x.shape[1]
        meter.size, meter.pieces = m, m if edges is None else len(edges) - 1
        is_known_cheap = meter.rates and not meter.may_be_costly(m)
        if not m or (is_known_cheap and not (self._journal.inherited or self._expected)):
            began = time.perf_counter()
            values = function.evaluate(x, edges)
            meter.note(m, time.perf_counter() - began)
            return values
        may_recur = self._journal.is_kept or self._ahead is not None or self._expected
        key = key_of(function.role, x, edges) if may_recur else str(next(self._numbers))
        self._look_ahead()
        if self._expected.pop(key, None) is None and meter.is_costly(m):
            self._ahead = None  # The points depend on the values, so looking ahead wastes work.
        call = self._call(key, meter, x, edges)
        while call.awaited:
            self._receive()
            self._look_ahead()
        if may_split and edges is not None and not call.parts:
            self._split(meter, call, x, edges)
        may_send = True
        while (gap := next(call.gaps(m), None)) is not None:
            if may_send and self._send(meter, call, x, edges, is_awaited=True):
                while call.awaited:
                    self._receive()
                may_send = False
            else:
                self._evaluate_here(meter, call, x, edges, gap)
        self._journal.use(key)
        return call.joined()

    def expect(self, function: BatchFunction, x: Floats, edges: Edges) -> bool:
        meter = self._meter(function)
        # One timing may be a stall, and made-up values of a cheap `where` would waste work.
        is_sure = len(meter.rates) > 1 or meter.rate > self.rate / 2
        if not (is_sure and meter.is_costly(x.shape[1])):
            return False
        key = key_of(function.role, x, edges)
        if key not in self._expected:
            with Routed():
                call = self._call(key, meter, x, edges)
                self._send(meter, call, x, edges, is_awaited=False)
            self._expected[key] = call.awaited
        return True

    def look_ahead(self, steps: Iterator[object] | None) -> None:
        """Args: steps: each makes the run's next calls, and ignores their values."""
        if self._ahead is None and not self._expected:
            self._ahead = steps

    def beats_segments(self, left: int, width: int, points_each: float, looks_ahead: bool) -> bool:
        """Whether to spread evaluations, when the other way is to give workers whole segments.

        Args:
            left, width: the segments to come, and how many of them can run at once.
        """
        meter = max(self._meters.values(), key=lambda each: each.rate, default=None)
        if meter is None or not meter.is_costly(int(points_each)) or not self._is_worth_it(meter):
            return False
        if self._expected:  # Workers have begun on later segments' points.
            return True
        workers = self._pool.size
        gain = min(workers, meter.rate / _SECONDS_A_POINT)
        if not looks_ahead:
            gain = min(gain, self._best_tasks(meter.rate * meter.size, meter.pieces))
        by_segments = left / math.ceil(left / min(workers, width))
        is_long = meter.rate * points_each > _LONG_SEGMENT
        return gain > (max(by_segments / 2, 1) if is_long else by_segments)

    def stop(self) -> None:
        """Forget what workers are doing."""
        for _, call, _ in self._sent.values():
            call.awaited = 0
        if self._sent:
            self._assignment, self._arrivals = None, iter(())
        self._sent, self._expected, self._ahead = {}, {}, None

    @contextlib.contextmanager
    def afresh(self) -> Iterator[None]:
        """A context for checks, in which nothing comes from the checkpoint or goes there."""
        journal, self._journal = self._journal, Journal(is_kept=False)
        try:
            yield
        finally:
            self._journal = journal

    def _meter(self, function: BatchFunction) -> Meter:
        return self._meters.get(id(function)) or self._meters.setdefault(
            id(function), Meter(function)
        )

    def _call(self, key: str, meter: Meter, x: Floats, edges: Edges) -> Call:
        journal = self._journal
        if key in journal.inherited and not self._is_journal_checked:
            self._is_journal_checked = True
            start, stored = next(iter(journal.calls[key].parts.items()))
            size = min(stored.shape[-1], FEWEST_POINTS)
            fresh = Functions({0: meter.function})(0, probe_task(0, x[:, start:], edges, size))
            if fresh is None or not agree(fresh[0], stored[..., :size], 1e-7):
                journal.disinherit()
            else:
                meter.note(size, fresh[1])
        call = journal.calls.setdefault(key, Call())
        if key in journal.inherited:
            journal.inherited.discard(key)
            meter.points += sum(values.shape[-1] for values in call.parts.values())
        return call

    def _evaluate_here(
        self, meter: Meter, call: Call, x: Floats, edges: Edges, gap: tuple[int, int]
    ) -> None:
        """The start of a gap: a task's worth, or enough to time the function by."""
        bounds = bounds_of(edges, *gap)
        seconds = _TASK_SECONDS if meter.is_timed and len(meter.rates) > 1 else 4 * COSTLY_CALL
        points = seconds / max(meter.rate, 1e-12) if meter.rates else 0
        pieces = max(int(points * (len(bounds) - 1) / (gap[1] - gap[0])), 1)
        task, began = task_of(0, x, edges, bounds[: pieces + 1]), time.perf_counter()
        values = meter.function.evaluate(task.x, task.edges).copy()
        self._add(meter, call, gap[0], values, time.perf_counter() - began)

    def _split(self, meter: Meter, call: Call, x: Floats, edges: Sequence[int]) -> None:
        """Complete a call from finer pieces than `edges`, if those are as good and quicker."""
        m, points, pieces = x.shape[1], meter.points, Call()
        if not (meter.is_costly(m) and self._is_worth_it(meter)):
            return
        if (split := meter.splits.of(m, self._pool.size)) is None:
            return
        finer, comparison = split
        meter.pieces = len(finer) - 1
        if not self._send(meter, pieces, x, finer, is_awaited=True):
            return
        began = time.perf_counter()
        whole = meter.function.evaluate(x, edges).copy() if comparison.is_open else None
        seconds = time.perf_counter() - began
        while pieces.awaited:
            self._receive()
        values = None if any(pieces.gaps(m)) else pieces.joined()
        if whole is not None and values is not None:
            is_same = whole.tobytes() == values.tobytes()
            comparison.add(m, seconds, meter.rate * m / meter.pieces, is_same=is_same)
        if (values := values if whole is None else whole) is not None:
            points += m
            self._keep(meter, call, 0, values)
        meter.points = points

    def _add(self, meter: Meter, call: Call, start: int, values: Floats, seconds: float) -> None:
        meter.note(values.shape[-1], seconds)
        self._keep(meter, call, start, values)

    def _keep(self, meter: Meter, call: Call, start: int, values: Floats) -> None:
        is_worth_keeping = meter.rate * values.shape[-1] > _WORTH_KEEPING * values.size
        self._journal.add(call, start, values, is_worth_keeping=is_worth_keeping)

    def _is_worth_it(self, meter: Meter) -> bool:
        pool = self._pool
        if not (pool.may_spread and self._can_send) or meter.function.random_source is not None:
            return False
        if not pool.is_automatic or self.has_used_workers:
            return True
        to_come = max(self.budget - meter.points, meter.points)
        return meter.seconds > SURE_SECONDS and pool.pays(meter.rate * to_come)

    def _best_tasks(self, seconds: float, pieces: int) -> int:
        """Into how many tasks at once to group a call, so that it ends soonest."""
        each, most = self._pool.seconds_a_task, min(self._pool.size, pieces)

        def duration(tasks: int) -> float:
            return seconds * math.ceil(pieces / tasks) / pieces + each * (
                tasks + 2 if tasks > 1 else 0
            )

        return min(range(most, 0, -1), key=duration, default=1)

    def _send(self, meter: Meter, call: Call, x: Floats, edges: Edges, *, is_awaited: bool) -> bool:
        """Queue the gaps of a call for workers, unless they are better done here."""
        m = x.shape[1]
        if not (self.may_use_workers and meter.is_costly(m) and self._is_worth_it(meter)):
            return False
        gaps = [*call.gaps(m)]
        missing = sum(stop - start for start, stop in gaps)
        tasks = math.ceil(meter.rate * missing / _TASK_SECONDS)
        if is_awaited:
            seconds, pieces = meter.rate * missing, math.ceil(meter.pieces * missing / m)
            at_once = self._best_tasks(seconds, pieces)
            if at_once < 2:
                return False
            tasks = at_once * math.ceil(tasks / at_once)
        queue = self._queue_for(meter, x, edges)
        for gap in gaps:
            bounds = bounds_of(edges, *gap)
            pieces = len(bounds) - 1
            groups = min(math.ceil(tasks * (gap[1] - gap[0]) / missing), pieces)
            for first, last in pairwise(pieces * group // groups for group in range(groups + 1)):
                task = task_of(id(meter.function), x, edges, bounds[first : last + 1])
                self._sent[number := next(self._numbers)] = meter, call, bounds[first]
                queue.add(number, task._replace(x=task.x.copy("K")))
                call.awaited += 1
        return True

    def _queue_for(self, meter: Meter, x: Floats, edges: Edges) -> IndexQueue:
        if (key := id(meter.function)) not in self._probes:
            while self._sent:  # Workers are about to get another job.
                self._receive()
            size = max(int(_PROBE_SECONDS / meter.rate), FEWEST_POINTS)
            self._probes[key] = probe_task(key, x, edges, min(size, 1024))
            self._assignment = None
        if self._assignment is None:
            work = Functions({key: self._meters[key].function for key in self._probes})
            probe = partial(work.probe, [*self._probes.values()])
            self._assignment = Assignment(work, probe, IndexQueue(0, 0), is_short=True, pays=True)
            self._arrivals = iter(())
        return self._assignment.queue

    def _receive(self) -> None:
        assert self._assignment is not None
        try:
            with Routed():
                arrival = next(self._arrivals, None)
        except PicklingError:  # A run that needs no whole segments on workers can do without them.
            self._can_send = False
            return self.stop()
        if arrival is None:
            self._arrivals = self._pool.results(self._assignment, alone=False)
            return None
        number, result = arrival
        del self._assignment.queue.inputs[number]
        meter, call, start = self._sent.pop(number)
        call.awaited -= 1
        return None if result is None else self._add(meter, call, start, *result)

    def _look_ahead(self) -> None:
        """Keep a task in the queue for each that is with a worker, and bound what waits for use."""
        if self._ahead is None:
            return
        most, self.is_looking_ahead = 3 * self._pool.size, True
        try:
            with Routed(evaluator=self):
                while len(self._sent) < most and len(self._expected) < 4 * most:
                    next(self._ahead)
        except Exception:  # The end, or an error that the run will meet for itself.
            self._ahead = None
        finally:
            self.is_looking_ahead = False
