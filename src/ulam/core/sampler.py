"""The Sampler interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ulam._util.caller import option
from ulam._util.component import Component
from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam.random.stream import Stream
from ulam.targets import Target
from ulam.targets.batch import Batch


@dataclass
class Pilot:
    """What a sampler may use while it adapts, before the replicates.

    Attributes:
        target: what is to be sampled.
        stream: random numbers that no replicate shares.
        n: the run's budget; with a tolerance, its cap. In `sample`, the number of draws.
        replicates: the number that the user asked for, if any.
        integrand: gives a batch's weighted values; `None` in `sample`. Call it by `evaluate`.
        tolerance: gives the half-width that each row of `evaluate` may have, from its mean;
            `None` when the run has a fixed budget.
        spent: integrand evaluations so far. They come out of `n`.
        forecast: a sampler may set this to the points that it expects the tolerance to need.
        log_integrand: what `evaluate_logs` calls.
    """

    target: Target
    stream: Stream
    n: int
    replicates: int | None = None
    integrand: Callable[[Batch], tuple[Floats, Floats]] | None = None
    tolerance: Callable[[Floats, Floats], Floats] | None = None
    spent: int = 0
    forecast: float = 0.0
    log_integrand: Callable[[Floats], "LogValues"] | None = None

    def evaluate(self, batch: Batch) -> tuple[Floats, Floats]:
        """The integrand times the weights, as `(values, exponents)`.

        `values` has shape `(k, m)`, and row `i` stands for `values[i] * 2**exponents[i]`.
        """
        self._spend(batch.points)
        assert self.integrand is not None
        return self.integrand(batch)

    def evaluate_logs(self, x: Floats) -> "LogValues":
        """The integrand alone, in a form that no weight can overflow. A NaN is no error here."""
        self._spend(x)
        assert self.log_integrand is not None
        return self.log_integrand(x)

    def _spend(self, x: Floats) -> None:
        if self.integrand is None:
            raise UlamValueError("this sampler adapts to an integrand: use integrate or expect")
        self.spent += x.shape[-1]
        if self.spent > self.n:
            raise UlamValueError(
                f"{option('n', self.n)} is too small for this sampler to adapt, which needs at "
                f"least {self.spent} evaluations; raise {option('n')}"
            )


class LogValues(NamedTuple):
    """The integrand's rows at some points, shape `(k, m)`.

    Attributes:
        margins: for the probability of an event, how far each point is beyond its threshold.
    """

    signs: Floats
    logs: Floats
    margins: Floats | None = None


class Sampler(Component, ABC):
    """A way to place points. Only `draw` is required.

    Attributes:
        independent: the points of a replicate are independent and identically distributed. If
            not, the error bar comes from the spread between replicates, or between chains.
        keeps_mass: it can integrate over any bounds, so an average over them is best taken as an
            integral over their known volume, and not as a ratio of two estimates.
        divisible: a long replicate may be cut into segments that run apart. The first comes from
            `draw`, and each later one from `extend`. A subclass with its own `draw` has to
            set it again.
    """

    independent: bool = True
    keeps_mass: bool = False
    divisible: bool = False

    @abstractmethod
    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        """One replicate: yield batches until exactly `n` points are out."""

    def refusal(self, target: Target) -> str | None:
        """Why this sampler cannot serve `target`, or `None` if it can."""
        return None

    def adapt(self, pilot: Pilot) -> "Sampler":
        """The sampler that the replicates use. It is a new object if anything was learned."""
        return self

    def layout(self, n: int, replicates: int | None) -> list[int]:
        """The points of each replicate, at most `n` in all; `replicates` is the user's wish."""
        if self.independent:
            count = replicates or min(
                max(n // 2, 1), 8 if n < 1 << 16 else 16 * min(max(n >> 25, 1), 16)
            )
            return [n // count + (index < n % count) for index in range(count)]
        count = replicates or min(max(n // 2, 2), 16)
        return [n // count] * count

    def extend(self, target: Target, done: int, n: int, stream: Stream) -> Iterator[Batch] | None:
        """The `n` points after a replicate's first `done`, given its stream as `draw` got it.

        Runs to a tolerance call this, and so do the segments of a `divisible` sampler.
        `None` asks for a fresh `draw` on a new stream.
        """
        return None

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        """From the summed `Batch.counts`: the result's diagnostics, and warnings by their code."""
        return {}, {}

    def warmup_trace(self) -> Any:
        """The record of a warm-up, from a sampler that lays out and diagnoses its own chains."""
        return None


class SequentialSampler(Sampler):
    """One whose segments each go on from the state that the one before has left, as chains do."""

    @abstractmethod
    def segment_starts(self, n: int) -> list[int]:
        """Where to cut a replicate of `n` points. The first is 0."""

    @abstractmethod
    def segment(
        self, target: Target, part: range, n: int, stream: Stream, state: dict[str, Any]
    ) -> Iterator[Batch]:
        """This `part` of a replicate of `n` points.

        Args:
            state: empty at first. The segment leaves in it, as data, what the next one needs.
        """
