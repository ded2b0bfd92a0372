"""Steps and proposals that the user supplies, read and checked."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import show_point
from ulam.random.stream import Stream
from ulam.samplers.mcmc.space import discrete_axes
from ulam.samplers.mcmc.starts import read_numbers
from ulam.samplers.mcmc.state import Chains
from ulam.targets import Target, as_target, is_distribution


def read_step(step: Any) -> Floats | None:
    if step is None:
        return None
    sizes = read_numbers("step", step)
    if sizes.ndim < 2 and not (sizes > 0).all():
        raise UlamValueError(f"step must be above 0, not {step!r}")
    return sizes


def step_root(step: Floats, dim: int) -> Floats:
    """The matrix that turns unit steps into the user's."""
    if step.shape in ((), (dim,)):
        return np.eye(dim) * step
    if step.shape != (dim, dim):
        raise UlamValueError(
            f"step has shape {step.shape}, but the target has {dim} coordinate(s); give one "
            "number, one for each coordinate, or a covariance matrix"
        )
    return covariance_root("step", step)


def covariance_root(name: str, matrix: Floats) -> Floats:
    """The Cholesky factor of a matrix that the user gave as a covariance."""
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(sizes, sizes)).any():
        raise UlamValueError(
            f"the covariance matrix {name} is not symmetric; it must be symmetric and positive "
            "definite"
        )
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise UlamValueError(
            f"the covariance matrix {name} is not positive definite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Check that no correlation reaches ±1"
        ) from None


def as_given(chains: Chains) -> Floats:
    """A copy of the states in the layout that users' functions take."""
    return np.array(chains.x[0] if chains.target.scalar else chains.x)


def read_states(role: str, given: Any, rows: int, chains: Chains) -> Floats:
    """What a user's function returned, as `rows` coordinates of every chain."""
    shape = (rows, chains.x.shape[1])
    try:
        states = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise UlamTypeError(f"{role} must return an array of numbers, not {given!r}") from None
    if states.shape != shape and (rows > 1 or states.shape != shape[1:]):
        raise UlamValueError(
            f"{role} returned shape {states.shape} where {shape[rows == 1 :]} was due. It gets "
            "all chains at once, along the last axis of x, and must draw anew for each, as in "
            "stream.normal(x.shape[-1])"
        )
    states = states.reshape(shape)
    _require(np.isfinite(states).all(axis=0), f"{role} returned a value that is not finite", chains)
    return states


class FunctionProposal:
    """The user's `(x, stream) -> (y, log_ratio)`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, chains: Chains, stream: Stream) -> tuple[Floats, Floats]:
        result = self._function(as_given(chains), stream)
        if not isinstance(result, tuple) or len(result) != 2:
            raise UlamTypeError(
                "the proposal must return a pair (y, log q(x | y) - log q(y | x)); "
                "if it is symmetric, return (y, 0)"
            )
        proposed = read_states("the proposal", result[0], len(chains.x), chains)
        log_ratio = np.asarray(result[1], dtype=float)
        if log_ratio.shape not in ((), chains.logp.shape):
            raise UlamValueError(
                f"the proposal's log-ratio has shape {log_ratio.shape}, not one number for each "
                f"of {len(chains.logp)} chains; sum it over the coordinates with sum(axis=0)"
            )
        if not (log_ratio < np.inf).all():
            # Outside the target the ratio need not be defined: the proposal is refused anyway.
            outside = np.isneginf(chains.logpdf(proposed))
            log_ratio = np.where(outside, 0.0, log_ratio)
            _require(log_ratio < np.inf, "the proposal's log-ratio is NaN or +inf", chains)
        return proposed, log_ratio

    def refusal(self, target: Target) -> str | None:
        return None

    def check(self, chains: Chains, *, has_start: bool) -> None:
        if not has_start and not chains.target.normalized:
            raise UlamValueError(
                "only you know which states your proposal moves among; give one of them, as in "
                "Metropolis(start=..., proposal=...)"
            )


class DistributionProposal:
    """Draws from one distribution, whatever the current state."""

    def __init__(self, distribution: Any) -> None:
        self._source = as_target(distribution)

    def __call__(self, chains: Chains, stream: Stream) -> tuple[Floats, Floats]:
        proposed = self._source.draw(len(chains.logp), stream).points
        return proposed, self._source.logpdf(chains.x) - self._source.logpdf(proposed)

    def refusal(self, target: Target) -> str | None:
        source = self._source
        if source.dim != target.dim:
            return f"the proposal has {source.dim} coordinate(s) and the target has {target.dim}"
        if (source.low > target.low).any() or (source.high < target.high).any():
            return "the proposal does not reach all of the target's range"
        if target.normalized and (discrete_axes(source) != discrete_axes(target)).any():
            return "one of proposal and target is discrete and the other is not"
        return None

    def check(self, chains: Chains, *, has_start: bool) -> None:
        if self._source.discrete and not has_start and not chains.target.normalized:
            raise UlamValueError("a discrete proposal needs a start among its values; give start=")


def read_proposal(proposal: Any) -> FunctionProposal | DistributionProposal | None:
    """`None` stands for the built-in random walk."""
    if isinstance(proposal, str) and proposal in ("normal", "uniform"):
        return None
    if is_distribution(proposal) or isinstance(proposal, list | tuple):
        if all(map(is_distribution, proposal if isinstance(proposal, list | tuple) else [])):
            return DistributionProposal(proposal)
    elif callable(proposal):
        return FunctionProposal(proposal)
    raise UlamValueError(
        f'proposal must be "normal", "uniform", a distribution or a function, not {proposal!r}'
    )


def _require(fine: Floats, fault: str, chains: Chains) -> None:
    if not fine.all():
        raise UlamValueError(
            f"{fault} from {show_point(chains.x[:, fine.argmin()])}; mend it there"
        )
