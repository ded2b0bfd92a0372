"""The search for the chart that leaves the least error."""

from dataclasses import replace

import numpy as np

from ulam._util.typing import Floats
from ulam.core.sampler import Pilot
from ulam.samplers.adaptive import modes
from ulam.samplers.adaptive.axes import AxisMap
from ulam.samplers.adaptive.chart import Chart
from ulam.samplers.adaptive.faces import Faces
from ulam.samplers.adaptive.frames import Peaks, Rotation
from ulam.samplers.adaptive.link import Link
from ulam.samplers.adaptive.marginals import corrections, effective_size, tempered
from ulam.samplers.adaptive.trials import Judge, Trial

# Points in a trial: a 128th of the budget, within these limits. A tolerance starts from the third.
_SMALLEST, _LARGEST, _FIRST_WITH_TOLERANCE = 1 << 8, 1 << 14, 1 << 10
_MOST_COORDINATES = 1 << 20
_MOST_FRAME_DIMENSIONS = 48
_FEWEST_HITS = 60
# Up to this order, a pole may be left as it is.
_PLAIN_POLE = 0.2
# A run that needs no more coordinates than this is over before further trials would pay.
_SHORT_RUN = 1 << 18


class _EnoughError(Exception):
    """The budget for adaptation is spent, or a chart is good enough for the tolerance."""


class Search:
    """Spends up to a quarter of the budget on trials of charts.

    Args:
        quasi_random: the charts are for Sobol points. If not, only an axis map can win.
    """

    def __init__(self, pilot: Pilot, *, quasi_random: bool) -> None:
        self.pilot, self.dim = pilot, pilot.target.dim
        self.judge = Judge(pilot, quasi_random)
        self.plain = Chart(AxisMap.identity(self.dim))
        self.faces, self._surveyed = Faces.unknown(pilot.target), False
        self.link = Link.of(pilot.target, self.faces.margins)
        self.may_frame = quasi_random and not pilot.target.discrete
        self.allowance = min(pilot.n // 4, pilot.n - 16 * (pilot.replicates or 0))
        self.largest = min(max(pilot.n // 128, _SMALLEST), _LARGEST, _MOST_COORDINATES // self.dim)
        self.largest = 1 << max(self.largest, 1).bit_length() - 1
        self.m = min(self.largest, _FIRST_WITH_TOLERANCE if pilot.tolerance else _LARGEST)
        # The points that the run proper is expected to take.
        self.planned = float(pilot.n)

    def run(self) -> Trial | None:
        """The best trial, or `None` if the budget allows none."""
        if self.m < _SMALLEST or self.allowance < 4 * self.m:
            return None
        try:
            self._explore()
            while self.m < self.largest and self.planned > 512 * self.m:
                self.m = min(8 * self.m, self.largest)
                self._explore()
        except _EnoughError:
            pass
        best = self.judge.best(self.planned)
        if self.planned < self.pilot.n:
            self.pilot.forecast = self.planned
        if len(best.chart.axes.axes) and best.chart.frame is None:
            # A map that squeezes a pole into its outermost bin would hide it from the diagnostics.
            self._survey(best)
            best.chart = replace(best.chart, axes=self.faces.absorbed(best.chart.axes))
        unreachable = self.faces.unreachable if best.chart.handicap else 0.0
        if isinstance(best.chart.frame, Peaks):
            unreachable += best.sizes[self.link.at_margin(best.u)].sum() / best.sizes.sum()
        unvisited = self.judge.unvisited(best, self.planned)
        best.chart = replace(best.chart, unreachable=unreachable, unvisited=unvisited)
        return best

    def _explore(self) -> None:
        first = self._first_look()
        # A chart fitted to a few hits would shut out the regions that happened to get none.
        if first.hits < _FEWEST_HITS:
            return
        if np.ptp(first.lead) == 0 and np.ptp(first.sizes) == 0:
            raise _EnoughError
        self._survey(first)
        # A frame's tails are too light for a pole.
        may_frame = self.may_frame and self.dim <= _MOST_FRAME_DIMENSIONS
        may_frame &= self.link.normal or bool(self.faces.orders.max() < 0.3)
        is_peaked = may_frame and (first.efficiency < 0.1 or first.chart is not self.plain)
        if self.may_frame and self.link.normal and self.dim > 1:
            self._rotate(first)
        if is_peaked:
            self._climb(first)
        mapped = self._flatten(first if self.judge.quasi_random else self._on_all_peaks(first), 8)
        if self.judge.quasi_random and len(mapped.chart.axes.axes):
            # A map wider than the integrand takes it smoothly to 0, which can suit a net better.
            self._attempt(replace(mapped.chart, axes=mapped.chart.axes.relaxed()))
        if may_frame and not is_peaked and self.dim > 1 and _is_tilted(mapped):
            self._climb(first)

    def _survey(self, trial: Trial) -> None:
        """Look at the faces, once. It is cheap and a safeguard, so it may exceed the allowance."""
        if not self._surveyed and trial.hits and Faces.cost(self.dim) <= self.pilot.n // 16:
            self.faces, self._surveyed = Faces.surveyed(trial, self.pilot), True
            self.link = Link.of(self.pilot.target, self.faces.margins)
        # A short net hardly feels a pole, and would promise a rate that a long one cannot keep.
        if (order := self.faces.orders.max()) > _PLAIN_POLE:
            for each in self.judge.trials:
                if each.chart is self.plain:
                    each.rate = np.minimum(each.rate, max(1 - order, 0.5))

    def _first_look(self) -> Trial:
        """A trial that was fitted to nothing, looking harder while few points carry its sum."""
        plain = self._attempt(self.plain)
        if plain.carriers >= 30 and plain.hits >= _FEWEST_HITS:
            return plain
        if self.dim <= _MOST_FRAME_DIMENSIONS:
            scout = self._attempt(Chart(AxisMap.towards_faces(self.dim)))
            is_better = plain.hits < _FEWEST_HITS or scout.carriers > 2 * plain.carriers + 5
            if scout.hits >= _FEWEST_HITS and scout.hits > plain.hits / 2 and is_better:
                return scout
        m = self.m
        while plain.hits < _FEWEST_HITS and 4 * m * self.dim <= _MOST_COORDINATES:
            m *= 4
            if not self._affords(2 * m):
                break
            plain = self._attempt(self.plain, m)
        return plain

    def _attempt(self, chart: Chart, m: int | None = None) -> Trial:
        pilot, judge = self.pilot, self.judge
        if not self._affords(self.m):
            raise _EnoughError
        trial, short_run = judge.trial(chart, m or self.m), _SHORT_RUN // max(self.dim, 4)
        if pilot.tolerance is not None and chart is self.plain and trial.hits >= _FEWEST_HITS:
            self._survey(trial)
            # The plain net would be flagged at a pole, and so could not stop.
            if self.faces.orders.max() > _PLAIN_POLE:
                return trial
        if pilot.tolerance is not None and judge.points_needed(trial) < self.planned:
            self.planned = min(max(judge.points_needed(judge.best(self.planned)), self.m), pilot.n)
        if pilot.tolerance is not None and self.planned < max(short_run, 8 * pilot.spent):
            raise _EnoughError
        return trial

    def _affords(self, evaluations: int) -> bool:
        return self.pilot.spent + evaluations <= self.allowance

    def _flatten(self, trial: Trial, rounds: int) -> Trial:
        """Refit the axis map until that stops paying."""
        before = np.inf
        for _ in range(rounds):
            weights, ample = _weights(trial)
            chart = trial.chart
            axes, densities = corrections(trial.y, weights)
            if len(axes):
                chart = replace(chart, axes=chart.axes.refined(axes, densities))
            if (absorbed := self.faces.absorbed(chart.axes)) is not chart.axes and not chart.frame:
                chart = replace(chart, axes=absorbed)
            if chart is trial.chart and ample:
                break
            following = self._attempt(chart)
            if not following.rows.any():
                break
            trial = following
            # Closing in further on a region would starve a sliver along its edge.
            if not self.judge.quasi_random and _hugs_an_edge(trial):
                break
            spread = 1 / trial.efficiency - 1
            if ample and spread > 0.7 * before:
                break
            before = spread if ample else np.inf
        return trial

    def _on_all_peaks(self, first: Trial) -> Trial:
        """A start for an axis map, which left to itself settles on the peak that was hit best."""
        if (
            not 1 < self.dim <= _MOST_FRAME_DIMENSIONS
            or self.pilot.target.discrete
            or (first.efficiency > 0.1 and first.chart is self.plain)
            or not self._affords(modes.COST + 12 * self.m)
        ):
            return first
        peaks = modes.first_peaks(self.link, first, self.judge)
        if len(peaks.shares) == 1:
            return first
        framed = self._refit(peaks)
        if not framed.rows.any():
            return first
        axes, densities = corrections(framed.u, _weights(framed)[0])
        if not len(axes):
            return first
        start = self._attempt(Chart(self.plain.axes.refined(axes, densities)))
        return start if start.rows.any() else first

    def _climb(self, trial: Trial) -> None:
        """Fit a frame to each peak."""
        if not self._affords(modes.COST + self.m):
            return
        trial = self._refit(modes.first_peaks(self.link, trial, self.judge))
        frame = trial.chart.frame
        if (
            trial.rows.any()
            and isinstance(frame, Peaks)
            and len(frame.shares) == 1
            and self.dim > 3
        ):
            self._flatten(trial, 2)

    def _refit(self, peaks: Peaks) -> Trial:
        """Try and improve the frames until the weights need no tempering."""
        steady = 0
        for _ in range(14):
            trial = self._attempt(Chart(self.plain.axes, peaks))
            if not trial.rows.any() or steady >= 2:
                break
            peaks, settled = modes.refitted(peaks, trial)
            steady += settled
        return trial

    def _rotate(self, trial: Trial) -> None:
        """Turn the first axis along the integrand's mean gradient, if that explains enough."""
        values = trial.lead - trial.lead.mean()
        direction = self.link.from_unit(trial.u) @ values / len(values)
        if direction @ direction < (0.15 + 2 * self.dim / self.m) * values.var():
            return
        axes = self.plain.axes
        for _ in range(3):
            trial = self._attempt(Chart(axes, Rotation(self.link, direction)))
            if not trial.rows.any():
                return
            gradient = self.link.from_unit(trial.u) @ trial.lead
            direction = gradient * np.copysign(1, gradient @ direction)
            along, densities = corrections(trial.y[:1], _weights(trial)[0])
            axes = axes.refined(along, densities) if len(along) else axes


def _weights(trial: Trial) -> tuple[Floats, bool]:
    return tempered(trial.sizes, max(0.04 * len(trial.sizes), 24))


def _hugs_an_edge(trial: Trial) -> bool:
    """Most points are inside a region outside which the integrand is 0, and not by underflow."""
    if not 0.5 < trial.hits / len(trial.sizes) < 1:
        return False
    heights = trial.heights[trial.sizes > 0]
    return bool(heights.min() > 1e-9 * heights.max())


def _is_tilted(trial: Trial) -> bool:
    """Whether what the axis map left is more correlated than chance would make it."""
    weights = _weights(trial)[0]
    covariance = modes.moments(trial.y, weights)[1] + 1e-12 * np.eye(len(trial.y))
    sizes = np.sqrt(np.diag(covariance))
    extremes = np.linalg.eigvalsh(covariance / sizes / sizes[:, None])[[0, -1]]
    chance = 2 * np.sqrt(len(sizes) / effective_size(weights))
    return bool(np.abs(extremes - 1).max() > 0.25 + chance)
