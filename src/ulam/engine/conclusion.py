"""From merged replicates to an `Estimate` with its warnings."""

import math
from typing import Any

import numpy as np

from ulam.core.arrays import Floats, Mask
from ulam.core.errors import Notice, UlamValueError
from ulam.core.sampler import Sampler
from ulam.core.seeding import Streams
from ulam.core.targets import Box
from ulam.core.targets.base import EPSILON
from ulam.engine import consistency, drawing, far_field, verdict
from ulam.engine.errorbar import ErrorBar
from ulam.engine.estimate import Estimate
from ulam.engine.problem import LN2, Problem
from ulam.engine.totals import Totals
from ulam.stats.intervals import ErrorShape
from ulam.stats.moments import rescale
from ulam.stats.symptoms import Symptoms


class Conclusion:
    """Reads the totals of a run. `estimate` is the outcome."""

    def __init__(self, problem: Problem, sampler: Sampler, totals: Totals) -> None:
        assert totals.tally is not None
        self.problem, self.sampler, self.totals, self.tally = problem, sampler, totals, totals.tally
        self.shape, self.is_complex = problem.function.shape, problem.function.is_complex
        self.bar = ErrorBar.of(problem, totals, sampler.independent)
        self.figures, self.sampler_notices = drawing.review(sampler, totals.counts)
        moments = self.tally.moments
        self.all_equal = (moments.least == moments.most)[: problem.outputs]
        if self.is_complex:
            # A real or imaginary part that is 0 throughout is no sign of a missed region.
            self.all_equal = np.repeat(self.all_equal.reshape(-1, 2).all(axis=1), 2)
        target = problem.target
        self.is_empty = isinstance(target, Box) and bool((target.low == target.high).any())

    def estimate(self, streams: Streams, stream_count: int, spent: int) -> Estimate:
        """Args: spent: the evaluations that adaptation took."""
        bar, problem = self.bar, self.problem
        symptoms = Symptoms.of(self.tally, reweighted=math.isnan(self.totals.weight or 0))
        if not (self.sampler.independent or self.totals.lanes or len(problem.known)):
            bar.allow_for_tails(self.tally, symptoms.tail_index)
        exact = bar.variance == 0
        self._floor_at_rounding(exact & self.all_equal)
        below, above = (side + self._unseen_by_controls() for side in self._unseen())
        value, per_replicate = self._values()
        stderr = self._as_reported(np.sqrt(bar.variance))
        rounding = 4 * EPSILON * math.sqrt(problem.target.dim) + np.zeros(problem.outputs)
        rounding = rounding if problem.log else rounding * np.abs(value)
        shape = ErrorShape(stderr, bar.dof, bar.skew, rounding, below, above, problem.log)
        notices = [
            *self.sampler_notices,
            *self._nothing_seen(above),
            *verdict.tail_notices(
                self.tally, symptoms, self.shape, self.is_complex, self.totals.peak_at
            ),
            *consistency.replicate_notices(problem, self.totals, bar),
            *consistency.control_notices(problem, self.totals),
            *far_field.notices(self.totals.overflowed),
            *drawing.period_notices(streams.rng, stream_count, self.totals.drawn),
            *problem.notices(),
        ]
        if self.is_complex:
            value, per_replicate = value.view(complex), per_replicate.view(complex)
        return Estimate(
            value=verdict.shaped(value, self.shape),
            stderr=self._combined(stderr),
            cov=self._covariance(stderr),
            n=self.tally.moments.count + spent,
            replicates=len(per_replicate),
            per_replicate=per_replicate.reshape(-1, *self.shape),
            seed=streams.seed,
            warnings=verdict.once_each(notices),
            diagnostics=self._diagnostics(symptoms),
            sampler=self.sampler,
            _shape=shape,
        )

    def _floor_at_rounding(self, constant: Mask) -> None:
        bar = self.bar
        # Logarithms are rounded before they are exponentiated, which costs more digits.
        in_logs = self.problem.log or math.isnan(self.totals.weight or 0)
        exponent = self.tally.moments.exponent
        digits = np.abs(exponent[np.abs(exponent) < 1e200]).max(initial=0) * in_logs
        bar.floor(EPSILON * (2 + math.sqrt(self.problem.target.dim) + digits))
        bar.variance[constant] = 0
        bar.floor(self.figures.get("resolution", 0.0))
        if (unreachable := self.problem.target._unreachable()) > 4 * EPSILON:
            bar.floor(unreachable)

    def _values(self) -> tuple[Floats, Floats]:
        bar, problem = self.bar, self.problem
        scaled = bar.linear.value + np.concatenate([0 * bar.deviations[:1], bar.deviations])
        if problem.ratio and not len(problem.known):
            means = self.totals.replicate_levels()[0]
            with np.errstate(divide="ignore", invalid="ignore"):
                scaled[1:] = means[:, :-1] / means[:, -1:]
        if problem.log:
            if (scaled[0] < 0).any():
                raise UlamValueError(
                    "the integral is negative, so it has no logarithm; with log=True give each "
                    "pair of bounds as (low, high)"
                )
            with np.errstate(divide="ignore", invalid="ignore"):
                values = np.log(scaled) + bar.linear.exponent * LN2
        else:
            values = bar.absolute(scaled) + problem.centre[: problem.outputs]
            lost = np.isinf(values[0]) | ((values[0] == 0) & (np.abs(scaled[0]) > 0))
            if (lost & (problem.centre[: problem.outputs] == 0)).any():
                row = int(lost.argmax())
                power = (np.log2(abs(scaled[0, row])) + bar.linear.exponent[row]) * math.log10(2)
                raise UlamValueError(
                    f"the answer is about 1e{power:.0f}, which no float can hold; return the "
                    "logarithm of the integrand and pass log=True"
                )
        return values[0].copy(), values[1:]

    def _as_reported(self, scaled: Floats) -> Floats:
        """An error in the units of the result: relative, when the result is a logarithm."""
        if not self.problem.log:
            return self.bar.absolute(scaled)
        value = self.bar.linear.value
        return np.asarray(scaled / np.where(value > 0, value, 1))

    def _combined(self, errors: Floats) -> Any:
        if self.is_complex:
            errors = np.hypot(errors[::2], errors[1::2])
        return verdict.shaped(errors, self.shape)

    def _covariance(self, stderr: Floats) -> Floats | None:
        products = self.bar.products
        if products is None:
            return stderr[:, None] ** 2 if len(stderr) == 1 else None
        sizes = np.sqrt(np.maximum(self.bar.variance, np.diag(products)))
        sizes = np.where(sizes > 0, sizes, np.inf)
        correlation = products / sizes / sizes[:, None]
        np.fill_diagonal(correlation, 1)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            return np.asarray(correlation * stderr * stderr[:, None])

    def _unseen(self) -> tuple[Floats, Floats]:
        """How far below and above one unseen point could move each row whose values were equal."""
        problem, function, n = self.problem, self.problem.function, self.tally.moments.count
        none = np.zeros(problem.outputs)
        certain = self.is_empty or (function.constant and problem.where is None)
        if not self.all_equal.any() or (certain and (self.is_empty or self._level().all())):
            return none, none
        level = np.abs(self._level())
        if problem.log:
            reach = np.where(level > 0, 1 / n, np.inf) * np.ones_like(level)
            return np.where(self.all_equal, reach, 0), np.where(self.all_equal, reach, 0)
        # What a hit adds is known when the function is an indicator and all weights are equal.
        weight = 1.0 if problem.ratio and self.totals.weight == 1 else self.totals.weight
        hit = np.full(problem.outputs, np.nan)
        if function.is_boolean:
            hit[:] = weight
        elif function.constant and not self.is_complex and not problem.ratio:
            hit = function(np.zeros((problem.target.dim, 1)))[:, 0] * weight
        is_indicator = ~np.isnan(hit) & (hit != 0)
        step = np.where(level > 0, -self._level(), hit) / n
        unknown = np.where(level > 0, level / n, np.inf)
        below = np.where(is_indicator, np.maximum(-step, 0), unknown)
        above = np.where(is_indicator, np.maximum(step, 0), unknown)
        return np.where(self.all_equal, below, 0), np.where(self.all_equal, above, 0)

    def _unseen_by_controls(self) -> Floats:
        """Controls that matched every value seen may still differ where no point fell."""
        moments, outputs = self.tally.moments, self.problem.outputs
        if not len(self.problem.known):
            return np.zeros(outputs)
        mass = self.bar.linear.mass
        matched = self.bar.linear.scatter()[0] * mass**2 < 1e-13 * moments.m2[:outputs]
        span = (moments.most - moments.least)[:outputs] / abs(mass)
        return self.bar.absolute(matched * span / moments.count)

    def _level(self) -> Floats:
        """The value of each output row, on a scale where only 0 is 0."""
        linear = self.bar.linear
        if self.problem.log:
            return linear.value
        level = rescale(linear.value, linear.exponent) + self.problem.centre[: len(linear.value)]
        return np.repeat(np.hypot(level[::2], level[1::2]), 2) if self.is_complex else level

    def _nothing_seen(self, above: Floats) -> list[Notice]:
        if not self.all_equal.any() or self.is_empty:
            return []
        n, zero = self.tally.moments.count, self.all_equal & (self._level() == 0)
        remedy = "Aim at that region with sampler=ulam.Importance(proposal), or narrow the bounds"
        if zero.any():
            bound = 3 * above[zero].max()
            finding = (
                f"the answer is below {bound:.2g}"
                if 0 < bound < np.inf
                else f"if it is non-zero anywhere, under {3 / n:.2g} of the points would fall there"
            )
            rows, message = zero, f"all {n:,} values were 0; with 95% confidence {finding}"
        elif self.problem.function.is_boolean and not self.problem.function.constant:
            rows = self.all_equal
            message = (
                f"all {n:,} values were True; with 95% confidence the chance of False is below "
                f"{3 / n:.2g}"
            )
        else:
            return []
        which = verdict.name_rows(rows, self.shape, self.is_complex)
        return [Notice("no_hits", f"{which}{message}. {remedy}")]

    def _diagnostics(self, symptoms: Symptoms) -> dict[str, Any]:
        bar, outputs = self.bar, self.problem.outputs
        rows = verdict.tally_figures(self.tally, symptoms)
        figures = {name: each[:outputs] for name, each in rows.items()}
        if bar.rhat is not None:
            figures["rhat"] = bar.rhat
            independent = bar.within**2 / len(bar.deviations) * self.tally.moments.count
            figures["ess"] = independent / np.where(bar.variance > 0, bar.variance, np.inf)
        shape = (*self.shape, 2) if self.is_complex else self.shape
        diagnostics = {name: verdict.shaped(each, shape) for name, each in figures.items()}
        if self.problem.ratio and not self.totals.lanes:
            diagnostics["weight_ess"] = float(rows["ess"][-1])
        return diagnostics | {
            "spread_between": self._combined(self._as_reported(bar.between)),
            "spread_within": self._combined(self._as_reported(bar.within)),
            **self.figures,
        }
