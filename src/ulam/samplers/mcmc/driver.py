"""The driver that every Markov chain kernel shares."""

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.caller import by_caller, option
from ulam._util.errors import PluginError, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import whole_number
from ulam.core.sampler import Pilot, Sampler, SequentialSampler
from ulam.random.stream import Stream
from ulam.samplers.mcmc.covariance import RanOff
from ulam.samplers.mcmc.diagnostics import diagnose_run
from ulam.samplers.mcmc.plan import Plan, population_for
from ulam.samplers.mcmc.space import Space, walk_refusal
from ulam.samplers.mcmc.starts import found_starts, given_starts, read_numbers
from ulam.samplers.mcmc.state import Chains
from ulam.samplers.mcmc.warmup import Warmup
from ulam.stats.convergence import SplitDiagnostics, centre_and_spread
from ulam.targets import Target
from ulam.targets.batch import Batch
from ulam.targets.names import with_names
from ulam.targets.routing import CHAIN_STEP, cut_by

_BATCH_NUMBERS = 1 << 16
# A segment has at least enough moves to repay its set-up, and at most what takes a cheap density a
# second or so. Between those, a replicate has this many.
_FEWEST_MOVES, _MOST_MOVES, _SEGMENTS = 256, 4096, 32


@dataclass(frozen=True)
class WarmupResult:
    """What warm-up leaves to the replicates.

    Attributes:
        fault: why the chains cannot be trusted to have forgotten their starts, if so.
        trace: step numbers, and the first few chains' points then.
    """

    chains: Chains
    plan: Plan
    centre: Floats
    spread: Floats
    steps: int
    tau: float
    fault: str | None
    trace: tuple[Floats, Floats]


class ChainSampler(SequentialSampler):
    """Markov chains that advance together as one array. A kernel supplies only `move`.

    The driver finds starts, tunes in warm-up, freezes the tuning, and diagnoses the run.

    Args:
        start: one point, or a list of points that the chains take in turn.
        chains: the number of chains in all; by default as many as `n` gives a sound length.
        warmup: steps that each chain takes and discards; by default, until the chains agree.
        thin: steps for each draw. By default 1, or more where `n` is too small for a sound length.

    Attributes:
        acceptance_goal: the rate that `Chains.scale` is tuned for. With `None` nothing is tuned,
            and on a discrete target the move gets, and must propose, the target's own values.
        patience: warm-up gives up after a window of this many moves; more for large `n` or `dim`.
        vector_size: chains times coordinates in one array, enough to repay a Python call.
    """

    independent = False
    acceptance_goal: float | None = 0.3
    patience: int = 4096
    vector_size: int = 1 << 14
    # These defaults serve a subclass whose __init__ does not call this one.
    start: Any = None
    chains: int | None = None
    warmup: int | None = None
    thin: int | None = None
    _warmed: WarmupResult | None = None
    _redone_by_adapt = ("_warmed",)

    def __init__(
        self,
        start: Any = None,
        *,
        chains: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
    ) -> None:
        self.start = None if start is None else read_numbers("start", start)
        self.chains = None if chains is None else whole_number("chains", chains)
        self.warmup = None if warmup is None else whole_number("warmup", warmup, least=0)
        self.thin = None if thin is None else whole_number("thin", thin)

    @abstractmethod
    def move(self, chains: Chains, stream: Stream) -> Any:
        """Advance every chain by one step that leaves the target invariant.

        Returns which chains accepted, shape `(k,)`, as `chains.accept` gives it.
        """

    def prepare(self, chains: Chains) -> None:
        """Called once with the starts, before any move: check settings, or set `chains.scale`."""

    def start_warmup(self, warmup: Warmup) -> None:
        """The first stage of warm-up, which finds the mass and the scale of each coordinate."""
        if warmup.goal is not None:
            warmup.find_widths()
            warmup.search(span=max(8, len(warmup.chains.x) // 2))

    def after_window(self, warmup: Warmup) -> bool:
        """Learn from a window of warm-up, and say whether that changed the move."""
        return False

    def tuning_goal(self, dim: int) -> float | None:
        """The acceptance rate to tune for in `dim` dimensions; `None` turns tuning off."""
        if self.acceptance_goal is not None and not 0 < self.acceptance_goal < 1:
            raise UlamValueError(
                f"acceptance_goal must lie between 0 and 1, not {self.acceptance_goal!r}"
            )
        return self.acceptance_goal

    def takes_continuous_steps(self) -> bool:
        """Whether the move needs a density on all of space, and so a smoothed discrete one."""
        return self.acceptance_goal is not None

    def convergence_advice(self) -> str:
        """The remedy that ends a `not_converged` warning."""
        return (
            f"If the density has separate modes, use {option('sampler', 'tempering')}; otherwise "
            f"raise {option('n')}, or change variables so that it is closer to a normal density"
        )

    def frozen_chains(self) -> Chains | None:
        """The chains as warm-up left them, for `review` to read; `None` before `adapt`."""
        return None if self._warmed is None else self._warmed.chains

    def refusal(self, target: Target) -> str | None:
        if target.needs_mass:
            return "chains give averages, and an integral needs the total mass too" + by_caller(
                python="; use expect", command=""
            )
        return walk_refusal(target) if self.takes_continuous_steps() else None

    def adapt(self, pilot: Pilot) -> Sampler:
        with cut_by(CHAIN_STEP):
            return self._warmed_up(pilot)

    def _warmed_up(self, pilot: Pilot) -> Sampler:
        Plan.check(pilot, self.chains)
        warmup = self._begin(pilot)
        dim = pilot.target.dim
        longest = self.patience * int(max(1, dim / 16, min(pilot.n >> 18, 16)))
        try:
            self.start_warmup(warmup)
            warmup.settle(longest, self.after_window)
        except RanOff as error:
            raise UlamValueError(with_names(str(error), pilot.target.names)) from None
        plan = Plan.of(pilot, warmup, self.chains, self.thin, self.vector_size)
        population, warmup.chains.warming = len(warmup.chains.logp), False
        warmup.chains = warmup.chains._take(np.arange(plan.chains) % population)
        if self.warmup is None and warmup.settled:
            # Copies of one chain must decorrelate, and slow directions adjust to the frozen move.
            decorrelation = 6 * warmup.tau if plan.chains > population else 0
            for _ in range(math.ceil(max(decorrelation, 24 * warmup.slow_tau))):
                warmup.step()
        frozen = copy.copy(self)
        frozen._warmed = WarmupResult(
            warmup.chains,
            plan,
            *centre_and_spread(warmup.recent[:dim]),
            warmup.steps,
            warmup.tau,
            warmup.fault(),
            warmup.trace(),
        )
        return frozen

    def layout(self, n: int, replicates: int | None) -> list[int]:
        if self._warmed is None:
            return super().layout(n, replicates or 1)
        return self._warmed.plan.layout(n, replicates)

    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        if self._warmed is None:
            yield from self.adapt(Pilot(target, stream, n, 1)).draw(target, n, stream)
        else:
            yield from self.segment(target, range(n), n, stream, {})

    def segment_starts(self, n: int) -> list[int]:
        if self._warmed is None:
            return [0]
        plan = self._warmed.plan
        count = plan.chains // plan.replicates
        moves = n // count * plan.thin
        steps = max(min(max(moves // _SEGMENTS, _FEWEST_MOVES), _MOST_MOVES) // plan.thin, 1)
        # A short first segment is what a checkpoint runs again to recognise the call.
        first = min(max(n // count // _SEGMENTS, 1), steps)
        # Only a replicate of several segments leaves its state, which further draws start from.
        last = min(max(n // count - steps // 2, first + 1), n // count)
        return [0, *(step * count for step in range(first, last, steps))]

    def segment(
        self, target: Target, part: range, n: int, stream: Stream, state: dict[str, Any]
    ) -> Iterator[Batch]:
        assert self._warmed is not None
        warmed, plan = self._warmed, self._warmed.plan
        start = warmed.chains._take(plan.members(stream.index))
        chains, (dim, count) = copy.copy(start), start.x.shape
        chains.carried, chains.counts = dict(start.carried), {}
        halves = SplitDiagnostics(warmed.centre, warmed.spread, count, n // count)
        moved = np.zeros(count, dtype=bool)
        if state:
            earlier = copy.deepcopy(state)
            vars(chains).update(earlier["chains"])
            moved = earlier["moved"]
            if part.start:
                halves.running = earlier["halves"]
            else:  # The chains of an earlier stage go on, with diagnostics of their own.
                chains.counts = {}
        steps, extra = divmod(len(part), count)
        batch_steps = max(_BATCH_NUMBERS // (dim * count), 4)
        for done in range(0, steps, batch_steps):
            block, logp = self._advance(chains, min(batch_steps, steps - done), plan.thin, stream)
            halves.add(block)
            if not moved.all():
                moved |= (block != start.x).any(axis=(0, 1))
            counts = None
            if done + batch_steps >= steps and part.stop == n:
                counts = chains.counts | halves.counts() | {"stuck": count - int(moved.sum())}
            points = chains._space.points(block.transpose(1, 0, 2).reshape(dim, -1))
            yield Batch(points, chains=count, counts=counts, log_density=logp.ravel())
        if extra:
            block, logp = self._advance(chains, 1, plan.thin, stream)
            yield Batch(chains._space.points(block[0, :, :extra]), log_density=logp[0, :extra])
        changed = {k: v for k, v in vars(chains).items() if v is not getattr(start, k, None)}
        state.update(chains=changed, halves=halves.running, moved=moved)

    def warmup_trace(self) -> Any:
        return None if self._warmed is None else self._warmed.trace

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        if self._warmed is None:
            return {}, {}
        warmed, plan = self._warmed, self._warmed.plan
        diagnostics, fault = diagnose_run(counts, warmed.tau / plan.thin, warmed.fault)
        diagnostics |= {"chains": plan.chains, "warmup": warmed.steps, "thin": plan.thin}
        if fault is None:
            return diagnostics, {}
        fault = with_names(fault, warmed.chains.target.names)
        return diagnostics, {"not_converged": f"{fault}. {self.convergence_advice()}"}

    def _advance(
        self, chains: Chains, steps: int, thin: int, stream: Stream
    ) -> tuple[Floats, Floats]:
        """The states after each step, and their log-densities."""
        block, logp = np.empty((steps, *chains.x.shape)), np.empty((steps, len(chains.logp)))
        accepted = proposed = 0
        with cut_by(CHAIN_STEP):
            for step in range(steps):
                for _ in range(thin):
                    outcome = self.move(chains, stream)
                    chains.age += 1
                    if outcome is not None:
                        accepted += int(np.count_nonzero(outcome))
                        proposed += outcome.size
                block[step], logp[step] = chains.x, chains.logp
        chains.count("accepted", accepted)
        chains.count("proposed", proposed)
        return block, logp

    def _begin(self, pilot: Pilot) -> Warmup:
        space = Space(pilot.target, smooth=self.takes_continuous_steps())
        count = max(population_for(pilot, self.start), self.chains or 1, pilot.replicates or 1)
        if self.start is None:
            x = found_starts(space, count, pilot.stream)
        else:
            x = given_starts(space, self.start, count)
        chains = Chains(space, x, space.logpdf(x))
        chains._searching = True
        if self.start is None and hasattr(pilot.target, "chain_starts"):
            # Steps of the starts' own size keep a fit in the mode that least squares found.
            chains.root = np.diag(centre_and_spread(x)[1][:, 0])
        self.prepare(chains)
        limit = np.inf if self.warmup is None else self.warmup
        return Warmup(chains, self._checked_move, pilot.stream, self.tuning_goal(len(x)), limit)

    def _checked_move(self, chains: Chains, stream: Stream) -> Any:
        shape = chains.x.shape
        accepted = self.move(chains, stream)
        unreported = accepted is None and not (chains._searching and self.tuning_goal(shape[0]))
        if chains.x.shape != shape or not (unreported or np.shape(accepted)[-1:] == shape[1:]):
            raise PluginError(
                f"{type(self).__name__}.move must keep chains.x at shape {shape} and return which "
                "chains accepted; end it with `return chains.accept(proposed, stream)`"
            )
        return accepted
