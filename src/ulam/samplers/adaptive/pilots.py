"""Making pilot runs, within the budget for adaptation."""

import math
from contextlib import suppress

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.core.sampler import LogValues, Pilot, Sampler
from ulam.core.transform import Space
from ulam.samplers.adaptive.boundary import Boundary
from ulam.samplers.adaptive.composition import Composition
from ulam.samplers.adaptive.pilot_run import PilotRun, error_and_rate
from ulam.samplers.adaptive.ranking import Ranking
from ulam.samplers.adaptive.spaces import Spaces
from ulam.samplers.cube import SequenceSampler
from ulam.stats.weights import log_sum
from ulam.targets import Batch

# A term or a weight below this share of the usual counts for nothing.
NEGLIGIBLE = math.log(1e-12)
# A point whose weight is below this share of the largest is not evaluated: it has underflowed.
_UNDERFLOW = -700.0
# About as far as the unit cube reaches on an infinite range, and a distance far beyond that.
_FAR = (1e15, 1e40)


class BudgetSpent(Exception):
    """More evaluations were asked for than adaptation has left."""


class IntegrandFailed(Exception):
    """The user's formula fails at points where only some transform goes."""


class Pilots:
    """Evaluates the integrand through transforms.

    Attributes:
        allowance: the evaluations that adaptation may have spent.
    """

    def __init__(self, pilot: Pilot, allowance: float) -> None:
        self.pilot, self.target, self.allowance = pilot, pilot.target, allowance
        self.spaces, self.boundary = Spaces.of(self.target), Boundary.unknown(self.target)
        self.ranking = Ranking(self.spaces, float(pilot.n))

    @property
    def spare(self) -> int:
        return int(self.allowance - self.pilot.spent)

    def run(self, composition: Composition, sampler: Sampler, m: int, periodic: bool) -> PilotRun:
        if m > self.spare:
            raise BudgetSpent
        dim, stream = self.target.dim, self.pilot.stream
        if isinstance(sampler, SequenceSampler):
            y = next(sampler.sequence(dim, m, stream).blocks(0, m, m))
        else:
            y = stream.points(dim, m)
        outer, inner = composition.transforms[:-1], composition.transforms[-1:]
        placed, space = Composition(inner, composition.margins).forward(Batch(y))
        last, last_space = Composition(outer, composition.margins).forward(placed, space)
        batch = composition.to_target(self.target, last, last_space)
        (signs, logs, margins), log_weights = self._at(batch, is_plain=not inner)
        top, failed = logs.max(axis=1), False
        if np.count_nonzero(top < np.inf) < len(top):
            failing = ~(logs < np.inf).all(axis=0)
            logs[:, failing], signs[:, failing] = -np.inf, 0
            failed = bool((log_weights[failing] > log_weights.max() + NEGLIGIBLE).any())
            top = logs.max(axis=1)

        terms = signs * np.exp(logs - np.maximum(top, -1e300)[:, None])
        mass = np.maximum(np.abs(terms).sum(axis=1) / m, 1e-300)
        terms /= mass[:, None]
        mass = np.log(mass) + top
        self.ranking.rows = self.ranking.rows | _distinct(terms)
        rows = self.ranking.rows & (top > -np.inf)
        log_terms, steering = log_sum((logs - mass[:, None])[rows]), terms[rows]
        error, rate = np.array([[1.0], [0.5]]).repeat(len(terms), axis=1)
        error[rows], rate[rows] = error_and_rate(sampler, steering, periodic)
        self.ranking.remember(last, last_space, logs, log_terms)
        return PilotRun(
            composition,
            sampler,
            y,
            placed,
            space,
            log_terms,
            margins,
            rows,
            np.log(np.abs(terms.sum(axis=1) / m)) + mass,
            mass,
            top,
            np.log(error),
            rate,
            terms=steering,
            last=last.points,
            failed=failed,
        )

    def evaluate(self, composition: Composition, x: Floats, space: Space) -> LogValues:
        """The integrand, as a density in a space inside these transforms."""
        if x.shape[1] > self.spare:
            raise BudgetSpent
        return self._at(composition.to_target(self.target, *composition.forward(Batch(x), space)))[
            0
        ]

    def probe_boundary(self, run: PilotRun) -> None:
        """From a high point of a run. It is a cheap safeguard, so it may exceed the allowance."""

        def evaluate(u: Floats) -> Floats:
            try:
                return np.asarray(
                    self._at(self.target.from_unit(u), is_plain=True)[0].logs[run.rows]
                )
            except (ValueError, ArithmeticError):
                return np.full((1, u.shape[1]), np.nan)

        if Boundary.cost(self.target.dim) <= self.pilot.n // 16:
            # Not the highest, which may sit on a singularity of its own.
            high = run.log_terms.argsort()[-(run.hits // 8) - 1]
            anchor = self.spaces.convert(Batch(run.placed.points[:, high, None]), run.space, "unit")
            self.boundary = self.boundary.probed(self.target, anchor.points[:, 0], evaluate)
            with suppress(IntegrandFailed):
                self._probe_far(anchor, run)

    def _probe_far(self, anchor: Batch, run: PilotRun) -> None:
        """Tell a power tail at an infinite end from a peak beyond the reach of the unit cube."""
        if self.spaces.infinite is None:
            return
        ends, axes = (self.spaces.infinite & (self.boundary.unreachable > 0)).nonzero()
        if len(axes):
            s = np.repeat(self.spaces.convert(anchor, "unit", "real").points, 2 * len(axes), axis=1)
            signs = np.where(self.spaces.infinite[1 - ends, axes], 2 * ends - 1, 1)
            s[np.tile(axes, 2), np.arange(s.shape[1])] = np.outer(_FAR, signs).ravel()
            plain = Composition((), self.boundary.margins)
            logs = self._at(plain.to_target(self.target, Batch(s), "real"))[0].logs[run.rows]
            near, far = log_sum(logs).reshape(2, -1) + np.log(_FAR)[:, None]
            self.boundary.ends_in_peak[ends, axes] = ~(far > near + math.log(1e-3))

    def _at(self, batch: Batch, is_plain: bool = False) -> tuple[LogValues, Floats]:
        """The weighted values, and the logarithms of the weights.

        Args:
            is_plain: no transform chose the points, so an error at them is the user's to see.
        """
        log_weights = batch.log_magnitudes()
        live = log_weights > (-np.inf if is_plain else log_weights.max() + _UNDERFLOW)
        is_whole = np.count_nonzero(live) == len(live)
        x = batch.points if is_whole else batch.points[:, live]
        try:
            # One point is evaluated in any case, which gives the number of rows.
            found = self.pilot.evaluate_logs(x if x.size else self.target.probe_points(8)[:, :1])
        except (ValueError, ArithmeticError) as error:
            if is_plain:
                raise
            raise IntegrandFailed from error
        signs, logs, margins = found
        if not logs.size:  # The bounds enclose nothing, so there was no such point.
            signs, logs = np.zeros((2, len(logs), 1))
        if not is_whole:
            columns = np.maximum(np.cumsum(live) - 1, 0)
            signs, logs = signs[:, columns], np.where(live, logs[:, columns], -np.inf)
            margins = None if margins is None else np.where(live, margins[columns], -np.inf)
        if batch.weights is not None:
            signs = signs * np.sign(batch.weights)
        return LogValues(signs, logs + log_weights, margins), log_weights


def _distinct(terms: Floats) -> Mask:
    """The rows that are not zero, and not just a multiple or a piece of the fullest row.

    So the bins of a histogram have no say, and adding them leaves the total as it was.
    """
    rows = terms.any(axis=1)
    if len(terms) > 1 and rows.any():
        fullest = int(np.count_nonzero(terms, axis=1).argmax())
        ratios = terms / terms[fullest]
        first = ratios[np.arange(len(terms)), np.abs(terms).argmax(axis=1), None]
        alike = np.abs(ratios - first) <= 1e-9 * np.abs(first)
        rows &= (~alike & (np.abs(terms) > 1e-100)).any(axis=1)
        rows[fullest] = True
    return np.asarray(rows)
