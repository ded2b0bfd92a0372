"""Where chains begin."""

from typing import Any

import numpy as np

from ulam._util.caller import by_caller
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import show_point
from ulam.random.stream import Stream
from ulam.samplers.mcmc.space import Space

# The sizes at which an unbounded coordinate is tried, until the density is above 0 somewhere.
_RADII = (1.0, 1.0, 0.1, 10.0, 1e-2, 1e2, 1e-3, 1e3, 1e4, 1e6)


def read_numbers(name: str, given: Any) -> Floats:
    """A setting as an array of finite floats."""
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise UlamTypeError(f"{name} must be a number or a list of them, not {given!r}") from None
    if not numbers.size or not np.isfinite(numbers).all():
        raise UlamValueError(f"{name} must hold finite numbers, not {given!r}")
    return numbers


def given_starts(space: Space, start: Any, count: int) -> Floats:
    """The user's starts, dealt out to `count` chains in turn."""
    points, dim = read_numbers("start", start), space.target.dim
    if points.ndim == 0:
        points = np.full(dim, points)
    if points.ndim <= 2 and (points.shape[-1] == dim or (dim == 1 and points.ndim == 1)):
        points = points.reshape(-1, dim).T
    if points.ndim != 2 or len(points) != dim:
        raise UlamValueError(
            f"start has shape {np.shape(start)}, but the target has {dim} coordinate(s); give one "
            "point or a list of points"
            + by_caller(python=". A Density takes its dimension from dim= or bounds=", command="")
        )
    empty = np.isneginf(space.logpdf(points))
    if empty.any():
        raise UlamValueError(
            f"the density is 0 at the start {show_point(points[:, empty.argmax()])}; start where "
            "it is above 0, or leave start out"
        )
    return points[:, np.arange(count) % points.shape[1]]


def found_starts(space: Space, count: int, stream: Stream) -> Floats:
    """Points of positive density, spread widely so that separate modes show as disagreement."""
    target = space.target
    if hasattr(target, "chain_starts"):
        return np.asarray(target.chain_starts(count, stream))
    if space.can_draw:
        x = space.draw(count, stream)
    elif target.dim == 1:
        # The map of a density of one variable follows its mass. Its far tails are left out.
        x = target.from_unit(0.02 + 0.96 * stream.points(1, count)).points
    else:
        x = np.empty((target.dim, 0))
    x = x[:, space.logpdf(x, strict=0) > -np.inf] if x.size else x
    for attempt, radius in enumerate(_RADII):
        if x.shape[1] >= (count if attempt < 2 else 1):
            break
        tried = _scattered(space, count if attempt == 0 else 4096, radius, stream)
        x = np.hstack([x, tried[:, space.logpdf(tried, strict=0) > -np.inf]])
    if not x.size:
        space.logpdf(_scattered(space, count, 1.0, stream))  # Names a NaN, if that is the cause.
        raise UlamValueError(
            f"no start was found: the density of {target} is 0 at every point that was tried. "
            "Give narrower bounds, or a point where it is not, as in "
            + by_caller(python="Metropolis(start=...)", command='--sampler "metropolis(start=...)"')
        )
    return x[:, np.arange(count) % x.shape[1]]


def _scattered(space: Space, count: int, radius: float, stream: Stream) -> Floats:
    low, high = space.low[:, None], space.high[:, None]
    u = stream.points(len(low), count)
    size = radius * 30 ** stream.uniform(count)
    with np.errstate(invalid="ignore"):
        x = np.select(
            [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)],
            [low + (high - low) * u, low + size * u, high - size * u],
            size * (2 * u - 1),
        )
    return np.asarray(x)
