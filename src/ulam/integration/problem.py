"""An integrand on a target, as rows of numbers whose means give the answer."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ulam._kernels import kernels
from ulam._util.caller import by_caller, option
from ulam._util.component import digest
from ulam._util.errors import ResultWarning, UlamTypeError, UlamValueError
from ulam._util.typing import Floats, Mask
from ulam._util.validation import brief, show_point
from ulam.core.sampler import LogValues
from ulam.execution.options import Function, Options
from ulam.integration.integrand_function import IntegrandFunction
from ulam.integration.overflow import FAR, without_overflow, without_weightless
from ulam.integration.piles import PileBias
from ulam.stats.delta_method import Linearised
from ulam.stats.moments import Moments, rescale
from ulam.targets import Box, Density, Target
from ulam.targets.batch import Batch
from ulam.targets.function import BatchFunction

LN2 = math.log(2)
_quiet_product = np.errstate(over="ignore", invalid="ignore")(np.multiply)


class Terms(NamedTuple):
    """A batch's terms of the sum, `rows * 2**exponent`, and the unweighted values behind them."""

    rows: Floats
    exponent: Floats | float
    values: Floats
    overflowed: int = 0


class NotFiniteError(UlamValueError):
    """A function gave NaN or an infinity."""


class Problem:
    """What is to be estimated.

    The rows are the integrand's real components, then the controls', then for a `ratio` the weight.

    Attributes:
        outputs: the number of the integrand's rows.
        linked: the number of rows after those.
        ratio: the target's mass is unknown, so the answer is a ratio of two means.
        centre: taken from each row's values before a ratio weights them, so that a large offset
            does not cancel in the variance.
        known: the controls' known values.
        piles: what the answer may lose where floats cannot resolve the target.
    """

    def __init__(
        self, f: Function, target: Target, options: Options, role: str = "the integrand"
    ) -> None:
        def wrap(function: Any, role: str) -> BatchFunction:
            return BatchFunction(
                function, scalar=target.scalar, role=role, vectorized=options.vectorized
            )

        where, log = options.where, options.log
        self.target, self.log, self._margin = target, log, options.margin
        self.ratio = not (target.normalized or target.needs_mass)
        if where is not None and self.ratio:
            raise UlamValueError(
                by_caller(
                    python="where= restricts an integral; use it with integrate",
                    command="--where restricts an integral, and this is an average; leave it out",
                )
            )
        self.function = IntegrandFunction(
            f,
            scalar=target.scalar,
            role=role,
            args=options.extra_args,
            vectorized=options.vectorized,
        )
        self.where = None if where is None else wrap(where, "the where function")
        pairs = _read_controls(options.controls, log)
        self.controls = [wrap(g, f"control {index}") for index, (g, _) in enumerate(pairs)]
        self.probes = self._probe()
        self.output = self.function.output()
        self.outputs = self.output.rows
        self.known = np.concatenate(
            [[], *(_known_values(g, pair[1]) for g, pair in zip(self.controls, pairs, strict=True))]
        )
        self.linked = len(self.known) + self.ratio
        self.rows = self.outputs + self.linked
        self.centre = np.zeros(self.outputs + len(self.known))
        self.piles = list(self._pile_biases())
        if log and self.function.is_complex:
            raise UlamValueError(
                f"with {option('log', True)} the integrand must be real; it returned complex"
            )
        if self.ratio and not log and self.probes.size:
            values = self._values(self.probes)
            with np.errstate(invalid="ignore"):
                level = np.ptp(values, axis=1) < 1e-4 * np.abs(values[:, 0])
            self.centre = np.where(level, values[:, 0], 0)

    def warnings(self) -> list[ResultWarning]:
        functions = [self.function, *self.controls, *filter(None, [self.where])]
        return [
            warning for each in functions for warning in each.warnings()
        ] + self.target.warnings()

    @property
    def is_empty(self) -> bool:
        """The bounds enclose nothing."""
        return isinstance(self.target, Box) and self.target.is_empty

    def linearised(self, moments: Moments) -> Linearised:
        """The estimate that follows from the moments of the rows."""
        if self.ratio and moments.mean[-1] == 0:
            raise UlamValueError(
                f"the target has no mass at any of the {moments.count:,} points that were drawn; "
                "give it bounds close around its mass, or a sampler that reaches there"
            )
        known = self.known - self.centre[self.outputs :]
        return Linearised.of(moments, self.outputs, known, self.ratio)

    def uncentred(self, linear: Linearised) -> Floats:
        return np.asarray(rescale(linear.value, linear.exponent) + self.centre[: self.outputs])

    def level(self, linear: Linearised) -> Floats:
        """The value of each output row, on a scale where only 0 is 0."""
        return linear.value if self.log else self.output.magnitudes(self.uncentred(linear))

    def fingerprint(self) -> dict[str, Any]:
        """What tells this problem from another, for a checkpoint."""
        target = self.target
        # A payoff may be 0 everywhere but in the tails.
        x = np.hstack([target.probe_points(16), target.tail_probes(16)])
        entries = getattr(self.output, "entries", ())
        inside = x if self.where is None else x[:, self._inside(x)]
        with np.errstate(all="ignore"):
            return {
                "target": [repr(target), target.needs_mass, target.low, target.high, x],
                "density": target.logpdf(x) if x.size and target.has_density else None,
                "where": inside.shape[1],
                "function": [self._values(at) for at in (self.probes, inside) if at.size],
                **({"keys": [str(each.key) for each in entries]} if entries else {}),
                "args": digest(self.function.args),
                "controls": self.known,
                "log": self.log,
            }

    def terms(self, batch: Batch) -> Terms:
        x, weights, logs = batch.points, batch.weights, batch.log_weights
        exponent = 0.0
        if logs is not None and not self.log:
            factors, exponents = _from_logs(np.atleast_1d(logs)[None])
            factor = factors[0] if np.ndim(logs) else float(factors[0, 0])
            weights, logs = factor if weights is None else weights * factor, None
            exponent = float(exponents[0])
        values = self._masked_values(x, self._live(x, weights, logs))
        if self.log:
            rows, exponents = self._from_log_values(values, x, logs)
            if batch.score is not None:
                raise UlamValueError(
                    f"this sampler needs the integrand's own values; drop {option('log', True)}"
                )
            return Terms(rows if weights is None else rows * weights, exponents, values)
        overflowed = 0
        if not kernels.is_finite(values):
            values, overflowed = without_weightless(values, weights)
            if not overflowed and isinstance(self.target, Box):
                values, overflowed = without_overflow(
                    values, x, self.target, self._values_in_region, self.probes
                )
        if batch.score is not None:
            self.require_finite(values, x)
            values = np.concatenate([batch.score(values[: self.outputs]), values[self.outputs :]])
        rows = values
        if self.ratio:
            rows = np.concatenate([values - self.centre[:, None], np.ones((1, x.shape[1]))])
        if weights is None:
            return Terms(rows, exponent, values, overflowed)
        if isinstance(weights, float) and weights != 0 and not 1e-20 < abs(weights) < 1e20:
            weights, power = math.frexp(weights)
            exponent += power
        return Terms(_quiet_product(rows, weights), exponent, values, overflowed)

    def log_values(self, x: Floats) -> LogValues:
        """The unweighted rows, less the controls', for a sampler to adapt to."""
        margins = None if self._margin is None else self._margin(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            if margins is not None:
                logs = np.log(np.heaviside(margins, 0))[None]
                signs, margins = np.ones_like(logs), np.nan_to_num(margins, nan=-np.inf)
            elif self.log:
                logs = self._masked_values(x, self._live(x, None, None))
                signs = np.ones_like(logs)
            else:
                rows = self.terms(Batch(x)).rows[: self.outputs]
                signs, logs = np.sign(rows), np.log(np.abs(rows))
        if self.ratio:
            signs, logs = (
                np.pad(each, ((0, 1), (0, 0)), constant_values=last)
                for each, last in ((signs, 1), (logs, 0))
            )
        return LogValues(signs, logs, margins)

    def checked_terms(self, batch: Batch) -> Terms:
        terms = self.terms(batch)
        if not np.isfinite(terms.rows).all():
            self.explain(terms, batch.points)
        return terms

    def explain(self, terms: Terms, x: Floats) -> None:
        """Raise the error for terms that are not all finite."""
        self.require_finite(terms.values, x)
        column = int(np.isfinite(terms.rows).all(axis=0).argmin())
        raise NotFiniteError(
            f"the integrand times its weight overflows at {show_point(x[:, column])}; "
            f"scale the integrand down, or give its logarithm and pass {option('log', True)}"
        )

    def require_finite(self, values: Floats, x: Floats) -> None:
        fine = values < np.inf if self.log else np.isfinite(values)
        if fine.all():
            return
        column = int(fine.all(axis=0).argmin())
        row = int(fine[:, column].argmin())
        if np.isnan(x[:, column]).any():
            raise NotFiniteError(
                f"{self.target} gave a point that is NaN; check its parameters, which may be too "
                "extreme for SciPy"
            )
        who = "the integrand" if row < self.outputs else "a control"
        far = np.abs(x[:, column]).max() > FAR and self.target.unbounded.any()
        remedy = (
            "Far out a factor may have overflowed: join its exponentials, or use closer bounds"
            if far
            else "Mend the function or the bounds, or leave such points out with "
            + by_caller(python="where=", command="--where")
        )
        raise NotFiniteError(
            f"{who} is {values[row, column]} at {show_point(x[:, column], 17)}, and dropping "
            f"points would bias the answer. {remedy}"
        )

    def _from_log_values(
        self, values: Floats, x: Floats, logs: Floats | float | None
    ) -> tuple[Floats, Floats]:
        self.require_finite(values, x)
        if self.ratio:
            values = np.concatenate([values, np.zeros((1, x.shape[1]))])
        return _from_logs(values if logs is None else values + logs)

    def _live(self, x: Floats, weights: Any, logs: Any) -> Mask | None:
        """The points at which the integrand counts; `None` for all."""
        if not x.size:
            return np.zeros(0, dtype=bool)
        live = None
        if weights is not None and kernels.has_zero(np.asarray(weights)):
            live = np.broadcast_to(weights != 0, x.shape[1:]).copy()
        if logs is not None and np.min(logs) == -np.inf:
            live = np.broadcast_to(logs > -np.inf, x.shape[1:]) & (True if live is None else live)
        if self.where is None:
            return live
        if live is None:
            return self._inside(x)
        if live.any():
            live[live] = self._inside(x[:, live])
        return live

    def _inside(self, x: Floats) -> Mask:
        assert self.where is not None
        answers = self.where.numbers(x)
        inside = answers == 1
        if not self.where.is_boolean and not (inside | (answers == 0)).all():
            column = int((inside | (answers == 0)).argmin())
            raise UlamValueError(
                f"the where function gave {answers[column]} at {show_point(x[:, column])}; it must "
                "give True or False, as a comparison does"
            )
        return np.asarray(inside)

    def _masked_values(self, x: Floats, live: Mask | None) -> Floats:
        if live is None:
            return self._values(x)
        values = np.full((self.rows - self.ratio, x.shape[1]), -np.inf if self.log else 0.0)
        columns = np.flatnonzero(live)
        if len(columns):
            found = self._values(x.take(columns, axis=1))
            if len(found) != len(values) or self.function.shape != self._shape:
                raise UlamValueError(
                    "the integrand has several components, but none of the probe points fell in "
                    "its region, so they could not be counted; draw the bounds closer around it"
                )
            values[:, columns] = found
        return values

    def _values_in_region(self, x: Floats) -> Floats:
        live = self._live(x, None, self.target.logpdf(x) if x.size else None)
        values = self._masked_values(x, live)
        return values if live is None else np.where(live, values, np.nan)

    def _values(self, x: Floats) -> Floats:
        rows = _real_rows(self.function(x))
        if not self.controls:
            return rows
        return np.concatenate([rows, *(_real_rows(control(x)) for control in self.controls)])

    def _pile_biases(self) -> Iterator[PileBias]:
        for pile in self.target.piles():
            # A function may refuse points this extreme, which the run need never draw.
            with suppress(Exception):
                values = self._masked_values(pile.points, self._live(pile.points, None, None))
                yield PileBias.of(pile, values[: self.outputs], self.log)

    def _probe(self) -> Floats:
        """Try the functions on a few points where they are defined, and return those."""
        x = self.target.probe_points(8)
        if self.where is not None and x.size:
            x = x[:, self._inside(x)]
            for count in (256, max((1 << 20) // self.target.dim, 256)):
                if x.shape[1] < 5:
                    x = self.target.probe_points(count)
                    x = x[:, self._inside(x)]
        x = x[:, :6]
        if x.size or self.function.constant:
            for function in (self.function, *(self.controls if x.size else ())):
                function.probe(x if x.size else np.zeros((self.target.dim, 1)))
        if x.size and not isinstance(self.target, Density) and self.target.has_unit_map:
            corners = self.target.from_unit(np.array([[1e-7, 1 - 1e-7]] * self.target.dim))
            (self.where or self.function).probe_beside(x, corners.weighty_points())
        self._shape = self.function.shape
        return x


def _real_rows(values: Floats) -> Floats:
    if values.dtype.kind != "c":
        return values
    return np.stack([values.real, values.imag], axis=1).reshape(-1, values.shape[1])


def _from_logs(logs: Floats) -> tuple[Floats, Floats]:
    """`exp(logs)` as rows of order one and a power of two for each."""
    top = logs.max(axis=1)
    top = np.where(top > -np.inf, top, 0)
    # Coarse powers let successive batches share one, and keep ordinary numbers as they are.
    exponent = np.round(top / (64 * LN2)) * 64
    remainder = np.clip(top - exponent * LN2, -64, 64)
    return np.exp(logs - top[:, None]) * np.exp(remainder)[:, None], exponent


def _read_controls(controls: Any, log: bool) -> list[tuple[Any, Any]]:
    if controls is None:
        return []
    if isinstance(controls, tuple) and len(controls) == 2 and callable(controls[0]):
        controls = [controls]
    if not isinstance(controls, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in controls
    ):
        raise UlamTypeError(
            f"controls must be a list of pairs (function, its known value), not {brief(controls)}"
        )
    if log and controls:
        raise UlamValueError("controls are subtracted from the integrand, so they need log=False")
    return list(controls)


def _known_values(control: BatchFunction, value: Any) -> Floats:
    known = np.asarray(value)
    fits = known.dtype.kind in ("biufc" if control.is_complex else "biuf")
    if not fits or known.shape != control.shape or not np.isfinite(known).all():
        raise UlamValueError(
            f"the known value of {control.role} must be finite and of its shape "
            f"{control.shape}, not {value!r}"
        )
    return _real_rows(known.astype(complex if control.is_complex else float).reshape(-1, 1))[:, 0]
