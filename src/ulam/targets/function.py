"""Finding out whether a user's function takes batches, so that it is never misread."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from ulam._util.caller import by_caller, option
from ulam._util.errors import ResultWarning, UlamError, UlamValueError
from ulam._util.typing import Floats
from ulam.random import outside
from ulam.targets.calling import Caller
from ulam.targets.routing import WHOLE, current

_REAL_BATCH = 32
# Calls on the probe points of a function that makes a generator. They show 2% noise at odds of 99%.
_REPEATS = 48


class BatchFunction(Caller):
    """Takes `(d, m)` and returns `(k, m)`, however the function inside is written.

    How it must be called is found by `probe`, or on the first points that it is called with.

    Attributes:
        shape: the shape of the value at one point; `k` is its size.
        slow: the function works only on one point at a time.
        random_source: where it takes random numbers from, if it does.
        passes_on: it is Ulam's own and calls another `BatchFunction`, which a run shares out.
    """

    passes_on = False

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        scalar: bool,
        role: str = "the integrand",
        args: tuple[Any, ...] = (),
        vectorized: bool | None = None,
    ) -> None:
        super().__init__(function, scalar, role, args)
        self.vectorized = vectorized
        self.slow = self.is_complex = self.is_boolean = False
        self._batches = 0
        self.random_source: str | None = None
        self.shape: tuple[int, ...] = ()

    def __call__(self, x: Floats) -> Floats:
        if not self.probed:
            self.probe(x)
        m = x.shape[1]
        cut, evaluator = route = current.route
        if self.passes_on:
            evaluator = None
        edges = (
            None
            if self.slow
            else (0, m)
            if self.constant or self.passes_on
            else cut.edges(*x.shape)
        )
        is_ahead = evaluator is not None and evaluator.is_looking_ahead
        if evaluator is not None and is_ahead and evaluator.expect(self, x, edges):
            return np.ones((math.prod(self.shape), m), complex if self.is_complex else float)
        current.route = route if self.passes_on else (WHOLE, None)  # For any that this one calls.
        try:
            with np.errstate(all="ignore"):
                if evaluator is None or is_ahead:
                    values = self.evaluate(x, edges)
                else:
                    values = evaluator.values(self, x, edges, cut.may_split)
                is_sure = self.slow or self.vectorized or self.constant
                if m >= _REAL_BATCH and not (is_sure or is_ahead):
                    values = self._spot_checked(x, values)
        finally:
            current.route = route
        if values.dtype.kind != "c":
            return values.reshape(-1, m).astype(float, copy=False)
        if not self.is_complex:
            raise UlamValueError(
                f"{self.role} returned real numbers at first and complex ones later; "
                "if complex values are meant, add 0j to what it returns"
            )
        return values.reshape(-1, m).astype(complex, copy=False)

    def evaluate(self, x: Floats, edges: Sequence[int] | None) -> Floats:
        """The values from a call on each piece between `edges`, or with `None` on each point."""
        m = x.shape[1]
        if edges is None or len(edges) == 2:
            whole = self._one_by_one(x) if edges is None else self._at_once(x)
            # The order in memory decides that of later sums, and must not show who evaluated.
            return np.ascontiguousarray(self._shaped(whole, x))
        values = None
        for start, stop in pairwise(edges):
            part = self._at_once(piece := x[:, start:stop])
            if values is None:
                values = np.empty((*self.shape, m), part.dtype)
            elif part.dtype != values.dtype:
                values = values.astype(np.result_type(part, values))
            values[..., start:stop] = self._shaped(part, piece)
        assert values is not None
        return values

    def _shaped(self, values: Floats, x: Floats) -> Floats:
        m = x.shape[1]
        if values.shape == (due := (*self.shape, m)):
            return values
        if m <= 1 and values.size == math.prod(self.shape):
            return values.reshape(due)
        raise UlamValueError(
            f"{self.role} returned shape {values.shape} for {m} points, where {due} was due. "
            f"{self._layout(len(x))}"
        )

    def numbers(self, x: Floats) -> Floats:
        """The values, shape `(m,)`, of a function that must give one real number a point."""
        values = self(x)
        if len(values) != 1 or self.is_complex:
            raise UlamValueError(
                f"{self.role} must return one real number for each point, not "
                f"{'complex numbers' if self.is_complex else f'shape {self.shape}'}. "
                f"{self._layout(len(x))}"
            )
        return np.asarray(values[0])

    def warnings(self) -> list[ResultWarning]:
        if self.random_source is not None:
            message = (
                f"{self.role} is random: it draws from {self.random_source}, so the seed does not "
                "fix the result and the error bar may be wrong. Make each random number one more "
                "coordinate of x"
                + by_caller(
                    python=", or use ulam.replicate and draw from stream.generator",
                    command=", with a range such as u=0:1",
                )
            )
            return [ResultWarning(outside.CODE, message)]
        if not self.slow or self.vectorized is False:
            return []
        message = (
            f"{self.role} works only on one point at a time, which is about 100 times slower. "
            "Write it for arrays (np.where for if, np.sqrt for math.sqrt, sum(axis=0) over the "
            f"coordinates), or pass {option('vectorized', False)} to accept this"
        )
        if self.scalar:
            message += by_caller(
                python=". To sum over a single coordinate, give the bounds as a list, [(a, b)]",
                command=". With one variable there are no coordinates to sum over",
            )
        return [ResultWarning("slow_integrand", message)]

    def probe(self, candidates: Floats) -> None:
        """Learn the calling style and the shape of the values from a few points."""
        dim = len(candidates)
        if isinstance(self.function, np.ufunc):  # It would take a further argument as its output.
            self._check_signature(dim)
        # With as many points as coordinates, a transposed reading would go unnoticed.
        x = candidates[:, np.arange(6 if dim == 5 else 5) % candidates.shape[1]]
        before, generators = x.copy(), outside.OutsideGenerators(self.function, self.args)
        with np.errstate(all="ignore"):
            try:
                values = self._probe_values(x)
            except Exception:
                self._check_signature(dim)
                raise
            if x.tobytes() != before.tobytes():  # Compiled code can ignore the flag.
                self._needs_copies, self.slow = True, False
                values = self._probe_values(before)
            if not self.constant:
                self.random_source = self._random_source(before, values, generators)
        self.shape = values.shape[:-1]
        if values.size == 0:
            raise UlamValueError(f"{self.role} returned no values; it must return at least one")
        self.is_complex, self.is_boolean = values.dtype.kind == "c", values.dtype.kind == "b"
        self.probed = True

    def probe_beside(self, x: Floats, outliers: Floats) -> None:
        """After `probe`: a point's value must not change when extreme points join its batch.

        That is how `np.max(x) > 3`, with no axis, gives itself away.
        """
        if self.slow or self.vectorized or self.constant or not outliers.size:
            return
        with np.errstate(all="ignore"), suppress(Exception):
            beside = self._at_once(np.concatenate([x[:, :1], outliers], axis=1))[..., :1]
            self.slow = not self._keeps_points_apart(x[:, :1], beside, rtol=1e-4)

    def _probe_values(self, x: Floats) -> Floats:
        if self.constant:
            return self._at_once(x)
        if self.vectorized is False:
            self.slow = True
            return self._one_by_one(x)
        batch = None
        try:
            batch = self._at_once(x)
        except Exception:
            if self.vectorized:
                raise
        fits = batch is not None and batch.shape[-1:] == x.shape[1:]
        if batch is not None and fits and (self.vectorized or self._keeps_points_apart(x, batch)):
            return batch
        if self.vectorized:
            raise self._misshapen(x, batch)
        try:
            singly = self._one_by_one(x)
        except UlamError:
            raise
        except Exception as error:
            misread = batch is not None and isinstance(error, IndexError | TypeError)
            if misread or self._wants_rows(x):
                raise self._misshapen(x, batch) from error
            if isinstance(error, IndexError):
                error.add_note(self._layout(len(x)))
            raise
        self.slow = True
        return singly

    def _random_source(
        self, x: Floats, values: Floats, generators: outside.OutsideGenerators
    ) -> str | None:
        def again() -> Floats:
            return self._one_by_one(x) if self.slow else self._at_once(x.copy())

        if generators.have_moved() and (source := generators.drawn_by(again)):
            return source
        # Any other function that is called in batches has already repeated its values.
        repeats = _REPEATS if generators.may_make_more else int(self.slow or bool(self.vectorized))
        if all(_agree(again(), values, 1e-4) for _ in range(repeats)):
            return None
        return "a source of its own"

    def _spot_checked(self, x: Floats, values: Floats) -> Floats:
        """Probes cannot meet every condition, and `np.max(x) > 3` holds for any large batch."""
        self._batches += 1
        if self._batches not in (1, 16):
            return values
        sizes = np.abs(values.reshape(-1, x.shape[1]) * 1.0)
        columns = [0, x.shape[1] // 2, int(sizes.max(axis=0).argmax())]
        if self._keeps_points_apart(x.take(columns, 1), values.take(columns, -1), rtol=1e-4):
            return values
        if self._batches > 1 and self.random_source is None:
            raise UlamValueError(
                f"{self.role} gives a point one value alone and another in a batch. Give every "
                f"sum, max, any or all in it axis=0, or pass {option('vectorized', False)}"
            )
        self.slow = True
        return self.evaluate(x, None)

    def _keeps_points_apart(self, x: Floats, batch: Floats, rtol: float = 1e-7) -> bool:
        """Whether each point gives alone what it gave in the batch."""
        for alone in (self._as_batches_of_one, self._one_by_one):
            try:
                values = alone(x)
            except Exception:
                continue
            if values.size == batch.size and _agree(values.reshape(batch.shape), batch, rtol):
                return True
        return False

    def _wants_rows(self, x: Floats) -> bool:
        try:
            return bool(np.shape(self.function(x.T.copy(), *self.args))[:1] == x.shape[1:])
        except Exception:
            return False

    def _misshapen(self, x: Floats, batch: Floats | None) -> UlamValueError:
        outcome = "failed" if batch is None else f"returned shape {batch.shape}"
        return UlamValueError(
            f"{self.role} {outcome} for {x.shape[1]} points. {self._layout(len(x))}"
        )


def _agree(alone: Floats, batch: Floats, rtol: float) -> bool:
    rtol = 1e-3 if batch.dtype in (np.float32, np.complex64) else rtol
    alone, batch = alone * 1.0, batch * 1.0
    gaps, sizes = np.abs(alone - batch), np.abs(alone)
    if np.count_nonzero(gaps < rtol * sizes) == gaps.size:
        return True
    largest = np.where(np.isfinite(batch), np.abs(batch), 0).max(axis=-1, keepdims=True)
    close = gaps <= rtol * (sizes + 1e-6 * largest)
    same = (alone == batch) | (np.isnan(alone) & np.isnan(batch))
    return bool((same | (close & np.isfinite(alone))).all())
