"""Proposals for rejection and importance sampling, and their checks against a target."""

from typing import Any

import numpy as np

from ulam._util.caller import option
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import show_point
from ulam.core.sampler import Pilot
from ulam.targets import Box, Density, Target, as_target
from ulam.targets.base import tail_points
from ulam.targets.batch import Batch
from ulam.targets.inverted_density import InvertedDensity

# The most points, and evaluations of the integrand, that the check of the support may use.
_SUPPORT_PROBES = 1024
_SUPPORT_EVALUATIONS = 128
# Below this logarithm a density is 0 as a float.
_LOG_UNDERFLOW = -745


def as_proposal(spec: Any) -> Target:
    """A normalised target that can be drawn from, or a plain box."""
    try:
        proposal = as_target(spec)
    except UlamTypeError as error:
        raise UlamTypeError(
            "a proposal must be a SciPy distribution, a list of them, finite bounds, a Density of "
            f"one variable, or an object with rvs(size, random_state) and logpdf(x) ({error})"
        ) from None
    if isinstance(proposal, Density) and proposal.dim == 1:
        return InvertedDensity(proposal)
    if not (proposal.normalized or (isinstance(proposal, Box) and proposal.is_plain)):
        raise UlamValueError(f"{proposal} cannot be drawn from directly, so it is no proposal")
    return proposal


def mismatch(proposal: Target, target: Target) -> str | None:
    """Why the two densities cannot be compared, if they cannot."""
    if proposal.dim != target.dim:
        return (
            f"the proposal has {proposal.dim} coordinate(s) and the target {target.dim}; a list "
            "of distributions gives one for each"
        )
    # A Density is read as a mass function when the proposal is discrete.
    kinds = [getattr(each, "discrete_axes", each.discrete) for each in (proposal, target)]
    if not isinstance(target, Density) and np.any(kinds[0] != kinds[1]):
        return "one of the proposal and the target is discrete and the other is not"
    if not isinstance(target, Density) and proposal.on_surface != target.on_surface:
        return "one of the proposal and the target lives on a surface and the other does not"
    return None


def log_volume(box: Target) -> float:
    return float(np.log(box.high - box.low).sum())


def orientation(target: Target, x: Floats) -> Floats | None:
    """The sign that reversed limits give to each point of an integral."""
    is_signed = isinstance(target, Box) and (target.sign < 0 or not target.is_plain)
    return target.orientation(x) if isinstance(target, Box) and is_signed else None


def support_warning(proposal: Target, pilot: Pilot) -> dict[str, str]:
    """Look for points that matter to the answer and that the proposal never draws."""
    target = pilot.target
    x = _support_probes(proposal, pilot)
    with np.errstate(all="ignore"):
        x = x[:, proposal.logpdf(x) == -np.inf]
    if x.size:
        logs = target.logpdf(x)
        x = x[:, logs > _LOG_UNDERFLOW]
    if x.size and pilot.integrand is not None:
        # Where the integrand is 0 nothing is missed: that is how rare events are sampled.
        count = min(x.shape[1], _SUPPORT_EVALUATIONS, max((pilot.n - pilot.spent) // 8, 1))
        # The probes at tails and edges come last, and are the likeliest to show a gap.
        x = x[:, -count:]
        x = x[:, pilot.evaluate(Batch(x))[0].any(axis=0)]
    if not x.size:
        return {}
    message = (
        f"the proposal never draws {show_point(x[:, 0], 4)}, which counts towards the answer, so "
        "that part is missing from it. Use a proposal whose support covers the whole target"
    )
    return {"support": message}


def _support_probes(proposal: Target, pilot: Pilot) -> Floats:
    """Draws from the target, and points just beyond each edge of the proposal."""
    target = pilot.target
    count = min(_SUPPORT_PROBES, max((1 << 18) // target.dim, 16))
    drawn = target.draw(count, pilot.stream).points
    if target.normalized and target.has_unit_map:
        tails = target.from_unit(tail_points(target.dim, 32)).points
        drawn = np.hstack([drawn, tails])
    if proposal.on_surface and not target.on_surface:
        return drawn[:, :0]
    if proposal.discrete:
        drawn = np.round(drawn)
    inner = proposal.draw(12, pilot.stream).points
    probes = [drawn]
    for side, edges, limits in ((-1, proposal.low, target.low), (1, proposal.high, target.high)):
        for axis in np.flatnonzero(side * edges < side * limits)[:16]:
            x, width = inner.copy(), np.ptp(inner[axis]) + abs(edges[axis]) * 1e-6
            steps = np.arange(1, 13) if proposal.discrete else width * np.geomspace(1e-8, 3, 12)
            x[axis] = edges[axis] + side * steps
            probes.append(x)
    x = np.concatenate(probes, axis=1)
    inside = ((x > target.low[:, None]) & (x < target.high[:, None])).all(axis=0)
    return x[:, inside | target.discrete]


def clip_inside(proposal: Target, x: Floats) -> Floats:
    """Draws that rounded onto the boundary, moved inside: at a singularity their weight is 0."""
    ends = np.array([proposal.low, proposal.high])
    if np.any(getattr(proposal, "discrete_axes", proposal.discrete)) or np.isinf(ends).all():
        return x
    low, high = np.nextafter(ends, ends[::-1]) + np.array([[1e-300], [-1e-300]])
    return np.asarray(np.clip(x, low[:, None], high[:, None]))


def log_ratio(target: Target, proposal: Target, x: Floats) -> Floats:
    """The target's log-density less the proposal's, at points that the proposal drew."""
    above, below = target.logpdf(x), proposal.logpdf(x)
    with np.errstate(invalid="ignore"):
        ratio = np.where(above > -np.inf, above - below, -np.inf)
    if not ratio.max() < np.inf:
        at = int((ratio < np.inf).argmin())
        raise UlamValueError(
            f"at {show_point(x[:, at])}, which the proposal drew, its log-density is {below[at]} "
            f"and the target's is {above[at]}; the proposal's draws and density must agree"
        )
    return ratio


def fitted(pilot: Pilot) -> Any:
    """A Student-t distribution with the weighted mean and variances of a pilot sample."""
    from scipy.stats import multivariate_t

    target = pilot.target
    batch = target.draw(min(max(pilot.n // 8, 1), 4096), pilot.stream)
    logs = batch.log_magnitudes()
    weights = np.exp(logs - max(logs.max(), -1e300))
    if pilot.integrand is not None:
        sizes = np.abs(pilot.evaluate(batch)[0])
        weights = (sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)).sum(axis=0)
    x = batch.points
    if np.count_nonzero(weights) <= 2 * target.dim:
        weights = np.ones(x.shape[1])
    # While one point would outweigh the rest, flatter weights give a wider, safer fit.
    while weights.sum() ** 2 < min(10, np.count_nonzero(weights) / 2) * (weights**2).sum():
        weights = np.sqrt(weights)
    mean = np.average(x, axis=1, weights=weights)
    variance = np.average((x - mean[:, None]) ** 2, axis=1, weights=weights)
    if not variance.all():
        raise UlamValueError(
            f"{option('n', pilot.n)} is too small to fit a proposal; raise {option('n')}, "
            "or give one"
        )
    return multivariate_t(mean, np.diag(variance), df=4)
